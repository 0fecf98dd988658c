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
    minimise,
    new_search,
    snap_to_boundary,
)
from simstudy.lmm.scaled import ScaledDesign

FEW_LEVELS = 20  # with fewer groups, up to 1 refit in 100 has a better optimum than the nearest


@dataclass(frozen=True)
class Optima:
    thetas: Floats  # in batches: batch, parameter, lane
    singular: np.ndarray  # for each draw
    failed: np.ndarray


def fit_observed(scaled: ScaledDesign) -> Optima:
    theta, converged = _best_of_many_starts(scaled, scaled.summary)
    return _on_boundary(scaled, theta[None], np.array([not converged]))


def refit(scaled: ScaledDesign, start: Floats, summaries: Floats, draws: int) -> Optima:
    """Fit the first `draws` responses from `start`; those that fail get many more starts."""
    search = _search_from(scaled, np.tile(start, (draws, 1)), summaries)
    for other in _other_starts(scaled, start):
        rival = _search_from(scaled, np.tile(other, (draws, 1)), summaries)
        better = (rival.status == CONVERGED) & (rival.value < search.value - STALLED_TOLERANCE)
        for ours, theirs in zip(search, rival, strict=True):
            ours[better] = theirs[better]
    failed = search.status != CONVERGED
    for draw in np.flatnonzero(failed):
        summary = summaries[draw // WIDTH, :, draw % WIDTH]
        search.theta[draw], converged = _best_of_many_starts(scaled, summary)
        failed[draw] = not converged
    return _on_boundary(scaled, search.theta, failed)


def _search_from(scaled: ScaledDesign, starts: Floats, summaries: Floats) -> Search:
    search = new_search(starts)
    minimise(scaled.blocks, summaries, search)
    return search


def _other_starts(scaled: ScaledDesign, start: Floats) -> list[Floats]:
    if _levels(scaled) >= FEW_LEVELS:
        return []
    pattern = scaled.layout.pattern
    scale = np.sqrt(1 + start @ start / len(pattern))
    identity = np.zeros(len(start))
    identity[pattern.diagonal()] = 1
    scattered = scale * _scatter(tuple(pattern.diagonal()))[:6]
    return [0.1 * identity, 4 * scale * identity, *scattered]


def _levels(scaled: ScaledDesign) -> float:
    """The number of groups, averaged over the random effects."""
    return len(scaled.blocks.R) / len(scaled.layout.pattern)


def off_boundary(scaled: ScaledDesign, theta: Floats) -> Floats:
    """A start for refits. The boundary is stationary, so keep about a standard error from it."""
    pattern = scaled.layout.pattern
    values, vectors = np.linalg.eigh(root_matrix(scaled, theta))
    floor = 1.5 * _levels(scaled) ** -0.25
    start = np.empty_like(theta)
    start[pattern[pattern >= 0]] = ((vectors * np.maximum(values, floor)) @ vectors.T)[pattern >= 0]
    return start


def root_matrix(scaled: ScaledDesign, theta: Floats) -> Floats:
    """Λ for one level of each term."""
    pattern = scaled.layout.pattern
    return np.where(pattern >= 0, theta[pattern], 0.0)


def _best_of_many_starts(scaled: ScaledDesign, summary: Floats) -> tuple[Floats, bool]:
    """One start in each lane, scattered around a crude estimate of the scale."""
    effects = len(scaled.blocks.R)
    between = summary[:effects] @ summary[:effects] / effects
    within = summary[-1] / max(len(scaled.y) - effects, 1)
    scale = np.sqrt(1 + between / max(within, 1e-12 * between, 1e-300))
    diagonal = tuple(scaled.layout.pattern.diagonal())
    search = _search_from(scaled, scale * _scatter(diagonal), repeat_in_lanes(summary))
    values = np.where(search.status == CONVERGED, search.value, np.inf)
    best = values.argmin()
    if np.isfinite(values[best]) and values[best] < search.value.min() + STALLED_TOLERANCE:
        return search.theta[best], True
    return search.theta[search.value.argmin()], False


@lru_cache(maxsize=32)
def _scatter(diagonal: tuple[int, ...]) -> Floats:
    """The same well-spread points every time. `diagonal` says where in θ Λ's diagonal is."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.3, 0.3, (WIDTH, diagonal[-1] + 1))
    points[:, diagonal] = np.exp(rng.uniform(-2.5, 0.5, (WIDTH, len(diagonal))))
    return points


def _on_boundary(scaled: ScaledDesign, thetas: Floats, failed: np.ndarray) -> Optima:
    draws, parameters = thetas.shape
    batches = empty_batches(-(-draws // WIDTH), parameters)
    padded = thetas.take(np.arange(len(batches) * WIDTH), axis=0, mode="clip")
    batches[:] = padded.reshape(-1, WIDTH, parameters).transpose(0, 2, 1)
    zeros = np.empty((len(batches), WIDTH))
    snap_to_boundary(scaled.layout.pattern, batches, zeros)
    return Optima(batches, zeros.ravel()[:draws] > 0, failed)
