"""The REML or ML fit of a design.

It offers users a `model.Model`, and the tests a `fit.Fit`, which is all that they may know of it.
"""
