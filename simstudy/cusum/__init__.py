"""The paper's tests of a `Fit`: orderings, null schemes, statistics and p-values.

It offers `tests.CusumTests`, with the `options.Options` that vary it and seeded `streams`.
"""
