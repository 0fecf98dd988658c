"""Cluster-robust tests of a generalised model.

Each of the n independent blocks has the score U_i, and so the influence d_i = I⁻¹U_i on β̂. The
covariance is Σ d_i d_i' · n/(n − 1). One contrast has a t test on n − 1 degrees of freedom, and q
of them have Hotelling's test, an F on q and n − q.
"""

import math

import numpy as np

from simstudy.algebra.layout import starts_of
from simstudy.algebra.small_matrices import invert_upper
from simstudy.lanes.number import Floats
from simstudy.model.estimates import Estimates, as_generalised, basis_of
from simstudy.model.joint import FRatio, Hypothesis
from simstudy.model.sandwich import (
    NEGLIGIBLE,
    PARTLY_UNSEEN,
    SINGULAR,
    TOO_FEW,
    WELL_SEEN,
    require_clusters,
    warn_of_single_clusters,
)


def t_tests(fit: Estimates, contrasts: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Both are NaN for a contrast that comes wholly from comparisons that no cluster repeats."""
    influence, rows = _influence(fit), contrasts @ invert_upper(fit.H_root)
    se = np.linalg.norm(np.linalg.qr(influence, mode="r") @ contrasts.T, axis=0)
    seen = 1 - np.square(rows @ _unseen(fit)).sum(axis=1) / np.vecdot(rows, rows)
    warn_of_single_clusters(names, seen)
    is_known = seen >= NEGLIGIBLE
    return np.where(is_known, se, np.nan), np.where(is_known, len(influence) - 1, np.nan)


def f_ratios(fit: Estimates, hypotheses: list[Hypothesis]) -> list[FRatio]:
    influence, unseen = _influence(fit) @ fit.H_root.T, _unseen(fit)
    return [
        _hotelling(influence @ each.basis.T, each.z, each.basis @ unseen) for each in hypotheses
    ]


def _influence(fit: Estimates) -> Floats:
    require_clusters(fit.design, fit.block_sizes, len(fit.beta))
    n = len(fit.block_sizes)
    return as_generalised(fit).influence * math.sqrt(n / (n - 1))


def _unseen(fit: Estimates) -> Floats:
    """The directions of β that touch one block alone, and along which its score is therefore 0.

    They are orthonormal columns, in the coordinates where the model's covariance is I.
    """
    _, X, factor = basis_of(fit)
    starts, found = starts_of(fit.block_sizes), [np.empty((len(factor), 0))]
    leverages = np.add.reduceat(np.vecdot(X, X), starts[:-1])
    for block in np.flatnonzero(leverages > 1 - NEGLIGIBLE):
        own = X[starts[block] : starts[block + 1]]
        shares, vectors = np.linalg.eigh(own.T @ own)
        found.append(vectors[:, shares > 1 - NEGLIGIBLE])
    return np.linalg.qr(fit.H_root @ invert_upper(factor) @ np.hstack(found)).Q


def _hotelling(influence: Floats, z: Floats, unseen: Floats) -> FRatio:
    n, q = influence.shape
    if q >= n:
        return TOO_FEW
    covariance = influence.T @ influence
    if np.linalg.eigvalsh(covariance)[0] < NEGLIGIBLE:
        return SINGULAR
    F = z @ np.linalg.solve(covariance, z) * (n - q) / (q * (n - 1))
    seen = 1 - np.linalg.eigvalsh(unseen @ unseen.T)[-1]
    return FRatio(F, n - q, PARTLY_UNSEEN if seen < WELL_SEEN else "")
