"""How much of the fixed part is compared between groups, and so rests on their number."""

import math

import numpy as np

from simstudy.algebra.columns import make_orthonormal_far
from simstudy.formula.design import RandomTerm
from simstudy.model.estimates import Estimates, basis_of

BETWEEN = 0.9  # the share of a column's square that the random effects must be able to take over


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

    def products(columns: np.ndarray) -> np.ndarray:
        """Z' times the columns, in each group."""
        sums = [[np.bincount(codes, z * x) for x in columns] for z in Z]
        return np.reshape(sums, (len(Z), len(columns), term.levels)).transpose(2, 0, 1)

    ZX = products(X.T)
    coefficients = np.linalg.pinv(products(Z), rcond=1e-10, hermitian=True) @ ZX
    shares = np.linalg.eigvalsh(np.tensordot(ZX, coefficients, ([0, 1], [0, 1])))
    return int(np.count_nonzero(shares > BETWEEN))
