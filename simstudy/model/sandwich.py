"""Cluster-robust standard errors (CR2), with Bell and McCaffrey's degrees of freedom.

The clusters are the independent blocks. In coordinates where X'V⁻¹X = I, block i enters only
through K_i = X_i'V_i⁻¹X_i and its score s_i = X_i'V_i⁻¹e_i. For the coefficient c'β, with
u_i = (I − K_i)^(−1/2) c and b_i = K_i u_i,

    variance = Σ (u_i's_i)²,    df = tr(G)² / tr(G²),    G = diag(u_i'b_i) − B'B.

Both traces are sums over blocks, so the cost is linear in the rows.
"""

import math
from collections.abc import Iterator

import numpy as np

from simstudy.algebra.layout import connected_blocks
from simstudy.algebra.small_matrices import invert_upper
from simstudy.errors import Notice, SimstudyError, warn
from simstudy.formula.design import Design
from simstudy.lmm.fit import Fit
from simstudy.model.estimates import Estimates
from simstudy.model.joint import FRatio, Hypothesis

MOST_COEFFICIENTS = 400  # the memory grows with their cube
MOST_WEIGHTS = 6_000  # in the contrasts of an F test; the memory grows with their square
FEWEST_CLUSTERS = 3
FEW_CLUSTERS = 8  # with fewer, a standard error is itself uncertain by more than a quarter
NUMBERS_AT_ONCE = 2_000_000
NEGLIGIBLE = 1e-9  # an eigenvalue of I − K_i, or a variance as a share of the model's
WELL_SEEN = 0.95  # a robust variance whose mean is a smaller share of the truth gets a warning

TOO_FEW = FRatio(math.nan, math.nan, "there are too few clusters for a robust test")
SINGULAR = FRatio(math.nan, math.nan, "its robust covariance is singular, so it has no test")
PARTLY_UNSEEN = "it rests partly on a single cluster, so its p-value is too small"


def t_tests(fit: Fit, contrasts: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Both are NaN for a contrast that comes wholly from comparisons that no cluster repeats."""
    p = len(fit.beta)
    require_clusters(fit.design, fit.block_sizes, p)
    columns = contrasts.dot(invert_upper(fit.H_root)).T  # each contrast's c
    at_once = MOST_COEFFICIENTS**3 // max(p, 1) ** 2
    batches = np.split(columns, range(at_once, len(contrasts), at_once), axis=1)
    se, df, seen = np.hstack([_robust_errors(fit, batch) for batch in batches])
    warn_of_single_clusters(names, seen)
    return se, df


def f_ratios(fit: Fit, hypotheses: list[Hypothesis]) -> list[FRatio]:
    require_clusters(fit.design, fit.block_sizes, len(fit.beta))
    return [_hotelling(fit, each.basis.T, each.z) for each in hypotheses]


def _hotelling(fit: Fit, contrasts: np.ndarray, z: np.ndarray) -> FRatio:
    """Take the robust covariance for a Wishart matrix of the same mean and total variance (HTZ)."""
    p, q = contrasts.shape
    if q > count_clusters(fit):
        return TOO_FEW
    if p * q > MOST_WEIGHTS:
        return FRatio(math.nan, math.nan, "there are too many coefficients for a robust test")
    mean = sum((b.mT @ (u - b)).sum(axis=0) for u, b, _ in _adjusted(fit, contrasts))
    seen, axes = np.linalg.eigh(mean)
    if seen[0] < NEGLIGIBLE:
        return FRatio(math.nan, math.nan, "it rests on a single cluster, so it has no robust test")
    axes = axes / np.sqrt(seen)  # along which the mean is I
    covariance, BB, total_variance = np.zeros((q, q)), np.zeros((p * q, p * q)), 0.0
    for u, b, scores in _adjusted(fit, contrasts @ axes):
        covariance += scores.T @ scores / fit.sigma2
        ub = u.mT @ b
        rest = ub - 2 * b.mT @ b
        total_variance += (ub * rest).sum() + np.einsum("iss,itt->", ub, rest)
        BB += b.reshape(len(b), -1).T @ b.reshape(len(b), -1)
    BB = BB.reshape(p, q, p, q)
    total_variance += np.einsum("asct,asct->", BB, BB) + np.einsum("asct,atcs->", BB, BB)
    df = q * (q + 1) / total_variance
    if df <= q - 1:
        return TOO_FEW
    if np.linalg.matrix_rank(covariance, hermitian=True) < q:
        return SINGULAR
    z = z @ axes
    F = z.dot(np.linalg.solve(covariance, z)) * (df - q + 1) / (df * q)
    return FRatio(F, df - q + 1, PARTLY_UNSEEN if seen[0] < WELL_SEEN else "")


def _robust_errors(fit: Fit, contrasts: np.ndarray) -> np.ndarray:
    """Each column's standard error, its df, and its variance's mean as a share of the truth."""
    p, count = contrasts.shape
    variance, trace, trace_of_square = np.zeros((3, count))
    BB = np.zeros((count, p, p))
    for u, b, scores in _adjusted(fit, contrasts):
        ub, bb = (u * b).sum(axis=1), (b * b).sum(axis=1)
        variance += (scores**2).sum(axis=0)
        trace += (ub - bb).sum(axis=0)
        trace_of_square += (ub**2 - 2 * ub * bb).sum(axis=0)
        by_coefficient = np.ascontiguousarray(b.T)
        BB += by_coefficient @ by_coefficient.mT
    trace_of_square += (BB**2).sum(axis=(1, 2))
    seen = trace / (contrasts**2).sum(axis=0)
    trace[seen < NEGLIGIBLE] = np.nan
    se = np.where(np.isnan(trace), np.nan, fit.y_scale * np.sqrt(variance))
    return np.array([se, trace**2 / trace_of_square, seen])


def _adjusted(fit: Fit, contrasts: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """u_i, b_i and u_i's_i for each column c, for a batch of blocks at a time."""
    for K, scores in _blocks(fit, max(*contrasts.shape, 1)):
        shares, vectors = np.linalg.eigh(K)
        gains = np.where(1 - shares > NEGLIGIBLE, 1 - shares, np.inf) ** -0.5
        u = vectors @ (gains[:, :, None] * (vectors.mT @ contrasts))
        yield u, K @ u, (scores[:, None] @ u)[:, 0]


def count_clusters(fit: Estimates) -> int:
    return len(fit.block_sizes)


def require_robust_errors(design: Design) -> None:
    """Refuse, before the fit, a design for which the tests would."""
    X = design.X.values
    coefficients = X.shape[1]
    if coefficients > MOST_COEFFICIENTS:  # the fit will drop those that are aliased
        X = X / np.maximum(np.linalg.norm(X, axis=0), np.finfo(float).tiny)
        coefficients = int(np.linalg.matrix_rank(X.T @ X, hermitian=True))
    require_clusters(design, np.bincount(connected_blocks(design.terms)), coefficients)


def why_untrusted(fit: Estimates) -> Notice | None:
    """Why the robust errors do not exist, or are too rough to judge a model by. Else None."""
    clusters, coefficients = count_clusters(fit), len(fit.beta)
    try:
        require_clusters(fit.design, fit.block_sizes, coefficients)
    except SimstudyError as error:
        return Notice(error.kind, error.reason)
    if clusters <= coefficients:
        basis = f"{clusters:,} clusters for {coefficients:,} coefficients"
    elif clusters < FEW_CLUSTERS:
        basis = f"{clusters} clusters"
    elif _as_equal_clusters(fit.block_sizes) < FEW_CLUSTERS / 2:
        basis = f"{clusters:,} clusters, of which one has {_largest_share(fit.block_sizes)}"
    else:
        return None
    return Notice("few_clusters", f"robust standard errors are rough here: they rest on {basis}")


def require_clusters(design: Design, sizes: np.ndarray, coefficients: int) -> None:
    are_joined = len(sizes) < min(term.levels for term in design.terms)
    if are_joined and _as_equal_clusters(sizes) < FEW_CLUSTERS / 2:
        joined = "all the rows into one"
        if len(sizes) > 1:
            joined = f"the rows into {len(sizes):,}, of which one has {_largest_share(sizes)}"
        raise SimstudyError(
            f"robust standard errors need independent clusters, and crossed factors join {joined}: "
            "use the default inference",
            kind="joined_clusters",
        )
    if len(sizes) < FEWEST_CLUSTERS:
        raise SimstudyError(
            f"robust standard errors need at least {FEWEST_CLUSTERS} clusters, and the model has "
            f"{len(sizes)}: use the default inference",
            kind="too_few_clusters",
        )
    if coefficients > MOST_COEFFICIENTS:
        raise SimstudyError(
            f"robust standard errors are limited to {MOST_COEFFICIENTS} coefficients, and the "
            f"model has {coefficients:,}: make a factor with many levels a random effect",
            kind="limit",
        )


def _as_equal_clusters(sizes: np.ndarray) -> float:
    """How many clusters of one size would be worth as much (Kish's formula)."""
    return float(sizes.sum() ** 2 / sizes.dot(sizes))


def _largest_share(sizes: np.ndarray) -> str:
    return f"{sizes.max():,} of the {sizes.sum():,} rows"


def warn_of_single_clusters(tested: list[str], seen: np.ndarray) -> None:
    """What one cluster alone determines leaves no residual, so its variance goes unseen."""
    if names := [name for name, share in zip(tested, seen, strict=True) if share < WELL_SEEN]:
        listed = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if names[3:] else "")
        warn(
            "single_cluster",
            f"the robust standard errors of {listed} are too small or missing, because these "
            "estimates rest on a single cluster: use the default inference for them",
            stacklevel=5,
        )


def _blocks(fit: Fit, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """K_i and s_i for a batch of blocks at a time."""
    p, starts = len(fit.beta), fit.scaled.row_starts
    X = fit.scaled.X @ invert_upper(fit.scaled_H_root)
    weighted = X.copy()  # V⁻¹X
    for j in range(p):
        weighted[:, j] += fit.power_minus_identity(-1.0, X[:, j].copy())
    batch = max(1, NUMBERS_AT_ONCE // (max(p, 1) * width))
    for first in range(0, len(starts) - 1, batch):
        bounds = starts[first : first + batch + 1]
        rows, cuts = slice(bounds[0], bounds[-1]), bounds[:-1] - bounds[0]
        K = np.empty((len(cuts), p, p))
        for j in range(p):
            K[:, j] = np.add.reduceat(weighted[rows] * X[rows, j, None], cuts)
        yield K, np.add.reduceat(weighted[rows] * fit.e[rows, None], cuts)
