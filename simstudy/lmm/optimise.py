"""Where the Newton searches start, and what happens when one fails."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simstudy.lanes.batches import empty_batches, repeat_in_lanes
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.kernels.newton import (
    CONVERGED,
    STALLED_TOLERANCE,
    Search,
    new_search,
    snap_to_boundary,
)
from simstudy.lmm.scaled import ScaledDesign
from simstudy.lmm.solver import Solver

FEW_LEVELS = 20  # with fewer groups, up to 1 refit in 100 has a better optimum than the nearest
MOST_STARTS = 32


@dataclass(frozen=True)
class Optima:
    thetas: Floats  # in batches: batch, parameter, lane
    singular: np.ndarray  # for each draw
    failed: np.ndarray


def fit_observed(solver: Solver, start: Floats | None = None) -> Optima:
    """Fit the observed response: from `start` alone if that converges, or else from many."""
    if start is not None:
        search = _search_from(solver, start[None], repeat_in_lanes(solver.summary))
        if search.status[0] == CONVERGED:
            return _on_boundary(solver.scaled, search.theta, np.array([False]))
    theta, converged = _best_of_many_starts(solver, solver.summary)
    return _on_boundary(solver.scaled, theta[None], np.array([not converged]))


def refit(solver: Solver, start: Floats, summaries: Floats, draws: int) -> Optima:
    """Fit the first `draws` responses from `start`; those that fail get many more starts."""
    search = _search_from(solver, np.tile(start, (draws, 1)), summaries)
    for other in _other_starts(solver.scaled, start):
        rival = _search_from(solver, np.tile(other, (draws, 1)), summaries)
        better = (rival.status == CONVERGED) & (rival.value < search.value - STALLED_TOLERANCE)
        for ours, theirs in zip(search, rival, strict=True):
            ours[better] = theirs[better]
    failed = search.status != CONVERGED
    for draw in np.flatnonzero(failed):
        summary = summaries[draw // WIDTH, :, draw % WIDTH].copy()
        search.theta[draw], converged = _best_of_many_starts(solver, summary)
        failed[draw] = not converged
    return _on_boundary(solver.scaled, search.theta, failed)


def _search_from(solver: Solver, starts: Floats, summaries: Floats) -> Search:
    search = new_search(starts)
    solver.minimise(summaries, search)
    return search


def _other_starts(scaled: ScaledDesign, start: Floats) -> list[Floats]:
    if _levels(scaled) >= FEW_LEVELS:
        return []
    pattern = scaled.pattern
    scale = np.sqrt(1 + start @ start / len(pattern))
    identity = np.zeros(len(start))
    identity[pattern.diagonal()] = 1
    scattered = scale * _scatter(tuple(pattern.diagonal()))[:6]
    return [0.1 * identity, 4 * scale * identity, *scattered]


def _levels(scaled: ScaledDesign) -> float:
    """The number of groups, averaged over the random effects."""
    return scaled.effect_starts[-1] / len(scaled.pattern)


def off_boundary(scaled: ScaledDesign, theta: Floats) -> Floats:
    """A start for refits. The boundary is stationary, so keep about a standard error from it."""
    pattern = scaled.pattern
    values, vectors = np.linalg.eigh(scaled.root(theta))
    floor = 1.5 * _levels(scaled) ** -0.25
    start = np.empty_like(theta)
    start[pattern[pattern >= 0]] = ((vectors * np.maximum(values, floor)) @ vectors.T)[pattern >= 0]
    return start


def _best_of_many_starts(solver: Solver, summary: Floats) -> tuple[Floats, bool]:
    """Scattered around a crude estimate of the scale: those that it can afford, then the rest."""
    scaled, (inside, outside) = solver.scaled, solver.split_squares(summary)
    effects = scaled.effect_starts[-1]
    between, within = inside / effects, outside / max(len(scaled.y) - effects, 1)
    scale = np.sqrt(1 + between / max(within, 1e-12 * between, 1e-300))
    points = scale * _scatter(tuple(scaled.pattern.diagonal()))
    if solver.starts < MOST_STARTS:
        points[0] = off_boundary(scaled, 0 * points[0])
        points[0, scaled.pattern.diagonal()] += 0.7 * np.sqrt(scale**2 - 1)
    for starts in filter(len, np.split(points, [solver.starts])):
        search = _search_from(solver, starts, repeat_in_lanes(summary, -(-len(starts) // WIDTH)))
        values = np.where(search.status == CONVERGED, search.value, np.inf)
        best = values.argmin()
        if np.isfinite(values[best]) and values[best] < search.value.min() + STALLED_TOLERANCE:
            return search.theta[best], True
    return search.theta[search.value.argmin()], False


@lru_cache(maxsize=32)
def _scatter(diagonal: tuple[int, ...]) -> Floats:
    """The same well-spread points every time. `diagonal` says where in θ Λ's diagonal is."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.3, 0.3, (MOST_STARTS, diagonal[-1] + 1))
    points[:, diagonal] = np.exp(rng.uniform(-2.5, 0.5, (MOST_STARTS, len(diagonal))))
    return points


def _on_boundary(scaled: ScaledDesign, thetas: Floats, failed: np.ndarray) -> Optima:
    draws, parameters = thetas.shape
    batches = empty_batches(-(-draws // WIDTH), parameters)
    padded = thetas.take(np.arange(len(batches) * WIDTH), axis=0, mode="clip")
    batches[:] = padded.reshape(-1, WIDTH, parameters).transpose(0, 2, 1)
    zeros = np.empty((len(batches), WIDTH))
    snap_to_boundary(scaled.pattern, batches, zeros)
    return Optima(batches, zeros.ravel()[:draws] > 0, failed)
