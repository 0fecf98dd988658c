"""Checking one user's model, in a table, a verdict and a plot.

It offers `diagnosis.diagnose`, with one adjusted verdict, and the paper's tests as `gof.gof_test`.
"""
