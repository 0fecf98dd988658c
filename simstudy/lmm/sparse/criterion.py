"""The profiled criterion of large blocks, and Newton's method on it.

The factor's pivots give all of it: log|V| from the effects', log|H| from X's and e'V⁻¹e from y's.
Its gradient is exact. Its Hessian comes from differences of the gradient, which cost little while
they fill spare lanes. In the largest designs each costs a factor of its own, so there the Hessian
is carried from step to step by the BFGS update for as long as that can be trusted.
"""

from collections.abc import Iterator

import numpy as np

from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.lmm.kernels.newton import MAX_ROUNDS, SEARCHING, Search, take_steps
from simstudy.lmm.scaled import ScaledDesign
from simstudy.lmm.solver import Evaluations
from simstudy.lmm.sparse import kernels
from simstudy.lmm.sparse.factor import Factor, new_vector, transposed_times
from simstudy.lmm.sparse.pattern import Pattern

NUDGE = 1e-6  # of θ, for the Hessian
HEAVY = 3e6  # operations in a factor, past which a few points are quicker without lanes
SHORT_STEP = 0.15  # of θ's length: after a longer one, the Hessian is found anew


class Criterion:
    """Its methods may meet points that have no value: call them with numpy's warnings off."""

    def __init__(self, scaled: ScaledDesign, pattern: Pattern) -> None:
        self._pattern = pattern
        self._weights = np.ones(pattern.size)  # of each pivot's logarithm
        self._weights[pattern.effects :] = scaled.reml
        self._weights[-1] = scaled.degrees_of_freedom
        self._parameters = scaled.pattern[scaled.pattern >= 0]  # of each root but the last
        self._to_parameters = np.eye(self._parameters[-1] + 1)[:, self._parameters]
        starts, products, values = pattern.assembly
        copies = np.full(len(starts) - 1, 2.0)  # an entry off the diagonal stands for two
        copies[pattern.columns.starts[:-1]] = 1
        both_halves = values * copies.repeat(starts[1:] - starts[:-1])
        self._both_halves = kernels.Linear(starts, products, both_halves)

    def roots(self, theta: Floats) -> Floats:
        """B's entries at θ, which may have an axis of lanes."""
        roots = np.empty((self._pattern.roots, *theta.shape[1:]))
        roots[:-1], roots[-1] = theta[self._parameters], 1.0
        return roots

    def evaluate(self, thetas: Floats, summary: Floats) -> Evaluations:
        """At each row of `thetas`, for one response."""
        parts = []
        for count, factor, batch in self._factors(thetas, np.tile(summary, (len(thetas), 1)), {}):
            normal = factor.of_normal_equations()
            values, gradients = self._differentiate(factor, batch)
            parts.append((values[:count], gradients[:count], normal[:count]))
        return Evaluations.from_batches(parts)

    def minimise(self, summaries: Floats, search: Search) -> None:
        """Run every draw's search to its end. `summaries` holds the responses, in batches."""
        by_draw = summaries.transpose(0, 2, 1).reshape(-1, summaries.shape[1])
        rooms: dict[bool, Floats] = {}
        curvature = _Curvature(*search.theta.shape)
        for _ in range(MAX_ROUNDS):
            draws = (search.status == SEARCHING).nonzero()[0]
            if not len(draws):
                return
            trials, own = (search.theta + search.step)[draws], by_draw[draws]
            if self._suits_lanes(trials.size + len(trials)):
                values, gradients, hessians = self._with_hessians(trials, own, rooms)
            else:
                values, gradients = self._at(trials, own, rooms)
                stale = curvature.update(draws, trials, gradients)
                if stale.any():
                    found = self._hessians(trials[stale], gradients[stale], own[stale], rooms)
                    curvature.hessians[draws[stale]] = found
                hessians = curvature.hessians[draws]
            take_steps(search, draws, values, gradients, hessians)

    def _suits_lanes(self, points: int) -> bool:
        if self._pattern.tail < self._pattern.size:  # LAPACK takes one lane at a time
            return False
        return self._pattern.work < HEAVY or 4 * points > WIDTH

    def _with_hessians(
        self, points: Floats, summaries: Floats, rooms: dict[bool, Floats]
    ) -> tuple[Floats, Floats, Floats]:
        """Values, gradients and Hessians, with the points and their neighbours in one go."""
        count, m = points.shape
        neighbours, nudges = _neighbours(points)
        values, gradients = self._at(
            np.concatenate([points, neighbours]),
            np.concatenate([summaries, summaries.repeat(m, axis=0)]),
            rooms,
        )
        own = gradients[:count]
        return values[:count], own, _differences(own, gradients[count:], nudges)

    def _hessians(
        self, points: Floats, gradients: Floats, summaries: Floats, rooms: dict[bool, Floats]
    ) -> Floats:
        neighbours, nudges = _neighbours(points)
        _, nearby = self._at(neighbours, summaries.repeat(points.shape[1], axis=0), rooms)
        return _differences(gradients, nearby, nudges)

    def _at(
        self, points: Floats, summaries: Floats, rooms: dict[bool, Floats]
    ) -> tuple[Floats, Floats]:
        """The value and gradient at each point, for the response in the same row."""
        values, gradients, first = np.empty(len(points)), np.empty(points.shape), 0
        for count, factor, summary in self._factors(points, summaries, rooms):
            value, gradient = self._differentiate(factor, summary)
            own = slice(first, first + count)
            values[own], gradients[own] = value[:count], gradient[:count]
            first += count
        return values, gradients

    def _factors(
        self, points: Floats, summaries: Floats, rooms: dict[bool, Floats]
    ) -> Iterator[tuple[int, Factor, Floats]]:
        """How many points each serves, the factor and its summary. `rooms` keeps its memory."""
        in_lanes = self._suits_lanes(len(points))
        size = WIDTH if in_lanes else 1
        for first in range(0, len(points), size):
            own = np.arange(first, first + WIDTH) if in_lanes else first
            theta = points.take(own, axis=0, mode="clip").T  # spare lanes repeat the last point
            summary = summaries.take(own, axis=0, mode="clip").T.copy()
            if in_lanes not in rooms:
                rooms[in_lanes] = new_vector(len(self._pattern.columns.rows), theta)
            factor = Factor(self._pattern, self.roots(theta), 1.0, summary, rooms[in_lanes])
            yield min(size, len(points) - first), factor, summary

    def _differentiate(self, factor: Factor, summary: Floats) -> tuple[Floats, Floats]:
        """The value and gradient, with a row for each lane. This uses up the factor."""
        pattern, roots, links = self._pattern, factor.roots, self._pattern.links
        value = factor.log_det_V() + self._weights[pattern.effects :] @ factor.last_log_pivots()
        slopes = factor.invert(self._weights)  # with respect to the matrix
        by_product = transposed_times(self._both_halves, slopes, pattern.roots**2)
        by_product = by_product.reshape(pattern.roots, *roots.shape)
        through_y = np.zeros(roots.shape)
        kernels.add_products(links.root, pattern.last_row, links.row, slopes, summary, through_y)
        by_root = 2 * through_y + ((by_product + by_product.swapaxes(0, 1)) * roots).sum(axis=1)
        gradient = self._to_parameters @ by_root[:-1]
        return value.reshape(-1), gradient.T.reshape(-1, len(gradient))


class _Curvature:
    """Each draw's Hessian, with the point and gradient that it belongs to."""

    def __init__(self, draws: int, m: int) -> None:
        self.hessians = np.zeros((draws, m, m))
        self._points, self._gradients = np.zeros((2, draws, m))

    def update(self, draws: Integers, points: Floats, gradients: Floats) -> np.ndarray:
        """Move to new points, and return which Hessians must be found anew."""
        stale = np.ones(len(draws), dtype=bool)
        for i, draw in enumerate(draws):
            hessian, step = self.hessians[draw], points[i] - self._points[draw]
            expected, change = hessian @ step, gradients[i] - self._gradients[draw]
            is_short = np.linalg.norm(step) < SHORT_STEP * np.linalg.norm(points[i])
            if is_short and 0 < expected @ step / 2 < change @ step < 2 * expected @ step:
                hessian += np.outer(change, change) / (change @ step)
                hessian -= np.outer(expected, expected) / (expected @ step)
                stale[i] = not np.linalg.eigvalsh(hessian)[0] > 0
        self._points[draws], self._gradients[draws] = points, gradients
        return stale


def _neighbours(points: Floats) -> tuple[Floats, Floats]:
    """Each point moved a little along each axis in turn, and by how much."""
    m, nudges = points.shape[1], NUDGE * (1 + np.abs(points))
    return (points[:, None] + np.eye(m) * nudges[:, None]).reshape(-1, m), nudges


def _differences(gradients: Floats, nearby: Floats, nudges: Floats) -> Floats:
    """Symmetric Hessians, from the gradients at points and at their `_neighbours`."""
    count, m = gradients.shape
    slopes = (nearby.reshape(count, m, m) - gradients[:, None]) / nudges[:, :, None]
    return np.ascontiguousarray((slopes + slopes.swapaxes(1, 2)) / 2)
