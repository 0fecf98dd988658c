"""`diagnose`: one verdict from two families of tests. docs/method.md has the statistics.

`analysis` says what there is to test, `fixed` and `random` test it, and `findings` adjusts their
p-values. `verdict`, `advice` and `plot` put the outcome in words, formulas and a figure.
"""
