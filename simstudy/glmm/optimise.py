"""Where the searches start, and what happens when one fails or ends on the boundary."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstudy.algebra.kernels.newton import CONVERGED, STALLED_TOLERANCE, ZERO_ROOT, Search
from simstudy.glmm.scaled import ScaledModel
from simstudy.glmm.search import FIRST, Deviance, bfgs, newton
from simstudy.lanes.number import Floats

LEAST_START = 0.3  # of a standard deviation. The boundary is stationary, so starts keep off it.
NEAR_BOUNDARY = 0.02  # where only the true Hessian tells a minimum from a saddle
OTHER_STARTS = (0.1, 1.0, 3.0)  # standard deviations
HUGE = 5.0  # a standard deviation past which Laplace's approximation often has several optima
MANY_POINTS = 15**2  # of quadrature, from which further starts for huge effects take too long
FEW_ROWS = 50


class Optimum(NamedTuple):
    point: Floats
    value: float
    failed: bool
    deviance: Deviance  # of this one search, with its modes


def fit_one(scaled: ScaledModel, response: Floats) -> Optimum:
    """Search from a guess. Try further starts if that fails, or if a second optimum is likely.
    Quadrature goes on from Laplace's optimum.
    """
    guess, laplace = _guess(scaled, response), scaled.with_nodes(1)
    best = _best(Deviance(laplace, response[None], FIRST), guess[None])
    if len(scaled.arrays.nodes):
        start = guess if best.failed else off_boundary(scaled, best.point)
        best = _best(best.deviance.under(scaled.arrays), start[None])
    if best.failed or _may_have_a_rival(scaled, best.point):
        starts = _other_starts(scaled, guess if best.failed else best.point)
        other = _best(Deviance(scaled.arrays, response[None], FIRST.repeat(len(starts))), starts)
        # One that failed far below the others shows that none of them is the optimum.
        margin = STALLED_TOLERANCE * (1 + 100 * (other.failed - best.failed))
        best = other if other.value < best.value - margin else best
    return best


def _may_have_a_rival(scaled: ScaledModel, point: Floats) -> bool:
    return bool(
        distance_to_boundary(scaled, point) < NEAR_BOUNDARY
        or (np.abs(point[scaled.theta]).max() > HUGE and len(scaled.arrays.nodes) < MANY_POINTS)
        or len(scaled.rows) < FEW_ROWS
    )


def _best(deviance: Deviance, starts: Floats) -> Optimum:
    search = newton(deviance, starts)
    failed = search.status != CONVERGED
    i = int((search.value + 100 * STALLED_TOLERANCE * failed).argmin())
    return Optimum(search.theta[i], search.value.item(i), failed.item(i), deviance.of(FIRST + i))


def fit_many(scaled: ScaledModel, deviance: Deviance, start: Floats, hessian: Floats) -> Search:
    """BFGS for all, then Newton's method where that is in doubt, then `fit_one` where it fails."""
    search = bfgs(deviance, start, hessian)
    is_near = distance_to_boundary(scaled, search.theta) < NEAR_BOUNDARY
    doubtful = (is_near | (search.status != CONVERGED)).nonzero()[0]
    finished = newton(deviance.of(doubtful), search.theta[doubtful])
    for ours, theirs in zip(search, finished, strict=True):
        ours[doubtful] = theirs
    return start_afresh(scaled, deviance, search, (search.status != CONVERGED).nonzero()[0])


def start_afresh(
    scaled: ScaledModel, deviance: Deviance, search: Search, draws: np.ndarray
) -> Search:
    for draw in draws:
        found = fit_one(scaled, deviance.responses[draw])
        if not found.failed and found.value < search.value[draw] + STALLED_TOLERANCE:
            search.theta[draw], search.value[draw] = found.point, found.value
            search.status[draw], deviance.modes[draw] = CONVERGED, found.deviance.modes[0]
    return search


def _guess(scaled: ScaledModel, response: Floats) -> Floats:
    """From least squares for a rough linear predictor."""
    arrays, y = scaled.arrays, response[scaled.rows]
    residual = scaled.family.rough_predictor(y, arrays.trials) - arrays.offset
    point = np.zeros(scaled.parameters)
    point[scaled.beta] = residual @ arrays.X / len(y)
    residual -= arrays.X @ point[scaled.beta]
    point[scaled.theta.stop :] = 0.7
    sds = np.empty(len(scaled.root_pattern))
    for k in range(len(sds)):
        z, effects = arrays.Z[:, k], arrays.effects[:, k]
        means = np.bincount(effects, z * residual) / (np.bincount(effects, z * z) + 1.0)
        sds[k] = np.linalg.norm(means[effects]) / np.sqrt(len(y))
    return scaled.with_root(point, np.diag(np.maximum(sds, LEAST_START)))


def _other_starts(scaled: ScaledModel, point: Floats) -> Floats:
    """Equal standard deviations; and with several, each in turn as the only large one."""
    size = len(scaled.root_pattern)
    sds = [np.full(size, sd) for sd in OTHER_STARTS]
    sds += list(0.1 + np.eye(size)) if size > 1 else []
    starts = np.array([scaled.with_root(point, np.diag(each)) for each in sds])
    starts[:, scaled.theta.stop :] = np.resize([1.0, LEAST_START], (len(starts), 1))
    if not scaled.family.has_trials:
        return starts
    # Where few groups have both outcomes, Laplace's approximation can peak again further out.
    # There β grows with the effects, which keeps the chance of an event.
    further = [scaled.with_root(2 * point, 3 * np.eye(size)), 3 * off_boundary(scaled, point)]
    return np.vstack([starts, further])


def distance_to_boundary(scaled: ScaledModel, points: Floats) -> Floats:
    """The least standard deviation of any combination of effects, or 1/√shape if that is less."""
    sds = np.linalg.eigvalsh(scaled.root(points))
    return np.abs(np.concatenate([sds, points[..., scaled.theta.stop :]], axis=-1)).min(axis=-1)


def off_boundary(scaled: ScaledModel, point: Floats) -> Floats:
    return _with_sizes(scaled, point, lambda sizes: np.maximum(sizes, LEAST_START))


def on_boundary(scaled: ScaledModel, points: Floats) -> Floats:
    """With zero for what is nearly zero."""
    return _with_sizes(scaled, points, lambda sizes: sizes * (sizes >= ZERO_ROOT))


def is_singular(scaled: ScaledModel, points: Floats) -> np.ndarray:
    return (np.abs(np.linalg.eigvalsh(scaled.root(points))) < ZERO_ROOT).any(axis=-1)


def _with_sizes(scaled: ScaledModel, points: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """Change the eigenvalues of Λ, and 1/√shape. Their signs do not matter, and are dropped."""
    values, vectors = np.linalg.eigh(scaled.root(points))
    changed = scaled.with_root(
        points, (vectors * change(np.abs(values))[..., None, :]) @ vectors.mT
    )
    changed[..., scaled.theta.stop :] = change(np.abs(points[..., scaled.theta.stop :]))
    return changed
