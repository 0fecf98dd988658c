"""Checking one model: the test as users call it, with its table, verdict and plot."""
