"""The paper's tests of a `Fit`: orderings, null schemes, statistics and p-values.

Users call `gof.gof_test`. Studies and `diagnose` call `tests.CusumTests`.
"""
