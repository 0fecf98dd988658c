"""How much of the fixed part is compared between groups, and so rests on their number."""

import math

import numpy as np

from simstudy.algebra.columns import make_orthonormal_far
from simstudy.formula.design import RandomTerm
from simstudy.lanes.number import Floats, Integers
from simstudy.model.estimates import Estimates, basis_of

WITHIN = 0.01  # a column with a smaller share of its variance within clusters compares clusters


def df_between(small: Estimates, large: Estimates) -> float:
    """The degrees of freedom between groups for the coefficients that `large` adds.

    A treatment given to 10 clusters has 8, and so has a slope in two arms if it varies over 10
    subjects. They are infinite if every added column varies within the groups.
    """
    found = [math.inf]
    for term in large.design.terms:
        if (count := _count_between(large, term)) > _count_between(small, term):
            found.append(max(term.levels - math.ceil(count / len(term.names)), 0))
    return min(found)


def _count_between(fit: Estimates, term: RandomTerm) -> int:
    """The dimensions of X that lie in the span of the term's Z. No coding changes them."""
    rows, X, _ = basis_of(fit)
    codes, Z = term.codes[rows], term.columns[rows].T.copy()
    make_orthonormal_far(Z, [True] * len(Z))
    rest = within_groups(X.T, Z, codes)
    return int(np.count_nonzero(np.linalg.eigvalsh(rest @ rest.T) <= WITHIN))


def within_groups(columns: Floats, Z: Floats, codes: Integers) -> Floats:
    """What is left of each of `columns` once each group has had its own regression on `Z`."""
    rest = np.vstack([Z, columns])
    for j, z in enumerate(rest[: len(Z)]):
        squares = np.maximum(np.bincount(codes, z * z), np.finfo(float).tiny)
        for later in rest[j + 1 :]:
            later -= z * (np.bincount(codes, z * later) / squares)[codes]
    return rest[len(Z) :]
