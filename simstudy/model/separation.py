"""The search for coefficients without an estimate, which serves other software's fits too."""

from simstudy.algebra.separation import without_an_estimate

__all__ = ["without_an_estimate"]
