"""Cluster-robust tests of a generalised model.

Each of the n independent blocks has the score U_i, and so the influence d_i = I⁻¹U_i on β̂. The
covariance is Σ d_i d_i' · n/(n − 1). One contrast has a t test on n − 1 degrees of freedom, and q
of them have Hotelling's test, an F on q and n − q.
"""

import math

import numpy as np

from simstudy.lanes.number import Floats
from simstudy.model.estimates import Estimates, as_generalised
from simstudy.model.joint import FRatio, Hypothesis
from simstudy.model.sandwich import require_clusters


def t_tests(fit: Estimates, contrasts: Floats, names: list[str]) -> tuple[Floats, Floats]:
    influence = _influence(fit)
    se = np.linalg.norm(np.linalg.qr(influence, mode="r") @ contrasts.T, axis=0)
    return se, np.full(len(se), len(influence) - 1.0)


def f_ratios(fit: Estimates, hypotheses: list[Hypothesis]) -> list[FRatio]:
    influence = _influence(fit) @ fit.H_root.T  # where the model's covariance is I
    return [_hotelling(influence @ each.basis.T, each.z) for each in hypotheses]


def _influence(fit: Estimates) -> Floats:
    require_clusters(fit.design, fit.block_sizes, len(fit.beta))
    n = len(fit.block_sizes)
    return as_generalised(fit).influence * math.sqrt(n / (n - 1))


def _hotelling(influence: Floats, z: Floats) -> FRatio:
    n, q = influence.shape
    if q >= n:
        return FRatio(math.nan, math.nan, "there are too few clusters for a robust test")
    covariance = influence.T @ influence
    if np.linalg.eigvalsh(covariance)[0] < 1e-9:
        return FRatio(math.nan, math.nan, "its robust covariance is singular, so it has no test")
    return FRatio(z @ np.linalg.solve(covariance, z) * (n - q) / (q * (n - 1)), n - q)
