"""Checking one user's model: `gof.gof_test`, with its table, verdict and plot."""
