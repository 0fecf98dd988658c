"""The profiled criterion of large blocks, and Newton's method on it.

The factor's pivots give all of it: log|V| from the effects', log|H| from X's and e'V⁻¹e from y's.
Its gradient is exact, and its Hessian comes from differences of the gradient.
"""

import numpy as np

from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.lmm.kernels.newton import MAX_ROUNDS, SEARCHING, Search, take_steps
from simstudy.lmm.scaled import ScaledDesign
from simstudy.lmm.sparse import kernels
from simstudy.lmm.sparse.factor import Factor, new_vector, transposed_times
from simstudy.lmm.sparse.pattern import Pattern

NUDGE = 1e-6  # of θ, for the Hessian
HEAVY = 3e6  # operations in a factor, past which a few points are quicker without lanes


class Criterion:
    def __init__(self, scaled: ScaledDesign, pattern: Pattern) -> None:
        self._pattern, self._reml = pattern, scaled.reml
        counts = [pattern.effects, pattern.others - 1, 1]
        self._weights = np.repeat([1.0, scaled.reml, scaled.degrees_of_freedom], counts)
        self._parameters = scaled.pattern[scaled.pattern >= 0]  # of each root but the last
        self._to_parameters = np.eye(scaled.pattern.max() + 1)[:, self._parameters]
        # An entry off the diagonal stands for two.
        starts, _, values = pattern.assembly
        copies = np.full(len(starts) - 1, 2.0)
        copies[pattern.columns.starts[:-1]] = 1
        self._both_halves = pattern.assembly._replace(
            values=values * copies.repeat(np.diff(starts))
        )

    def roots(self, theta: Floats) -> Floats:
        return np.concatenate([theta[self._parameters], np.ones_like(theta[:1])])

    def evaluate(self, theta: Floats, summary: Floats, room: Floats) -> tuple[Floats, Floats]:
        pattern, roots, links = self._pattern, self.roots(theta), self._pattern.links
        factor, y = Factor(pattern, roots, 1.0, summary, room), pattern.size - 1
        value = factor.log_pivots(0, y if self._reml else pattern.effects)
        value += self._weights[y] * factor.log_pivots(y, y + 1)

        slopes = factor.invert(self._weights)  # with respect to the matrix
        by_product = transposed_times(self._both_halves, slopes, pattern.roots**2)
        by_product = by_product.reshape(pattern.roots, *roots.shape)
        by_root = np.zeros(roots.shape)
        kernels.add_products(links.root, pattern.last_row, links.row, slopes, summary, by_root)
        by_root = 2 * by_root + ((by_product + by_product.swapaxes(0, 1)) * roots).sum(axis=1)
        return value, self._to_parameters @ by_root[:-1]

    def minimise(self, summaries: Floats, search: Search) -> None:
        m = search.theta.shape[1]
        by_draw = summaries.transpose(0, 2, 1).reshape(-1, summaries.shape[1])
        rooms: dict[bool, Floats] = {}
        for _ in range(MAX_ROUNDS):
            if not len(draws := np.flatnonzero(search.status == SEARCHING)):
                return
            trial = search.theta[draws] + search.step[draws]
            nudges = NUDGE * (1 + np.abs(trial))
            points = trial[:, None] + np.eye(m + 1, m, -1) * nudges[:, None]
            with np.errstate(all="ignore"):  # a trial point may have no value
                values, slopes = self._at(
                    points.reshape(-1, m), by_draw, draws.repeat(m + 1), rooms
                )
                slopes = slopes.reshape(points.shape)
                hessians = (slopes[:, 1:] - slopes[:, :1]) / nudges[:, :, None]
                hessians = (hessians + hessians.swapaxes(1, 2)) / 2
            take_steps(search, draws, values[:: m + 1].copy(), slopes[:, 0].copy(), hessians)

    def _at(
        self, points: Floats, summaries: Floats, draws: Integers, rooms: dict[bool, Floats]
    ) -> tuple[Floats, Floats]:
        """`rooms` keeps the factor's memory from call to call."""
        pattern = self._pattern
        in_lanes = pattern.work < HEAVY or (
            pattern.tail == pattern.size and 4 * len(points) > WIDTH
        )
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        for start in range(0, len(points), WIDTH if in_lanes else 1):
            own = np.arange(start, start + WIDTH).clip(max=len(points) - 1) if in_lanes else start
            theta, summary = points[own].T.copy(), summaries[draws[own]].T.copy()
            if in_lanes not in rooms:
                rooms[in_lanes] = new_vector(len(pattern.columns.rows), theta)
            values[own], gradient = self.evaluate(theta, summary, rooms[in_lanes])
            gradients[own] = gradient.T
        return values, gradients
