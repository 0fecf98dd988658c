"""The sums that make the statistics. Each takes batches of residuals, in the fit's order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstudy.cusum.kernels import sum_processes
from simstudy.cusum.ordering import Process, order_by, stack
from simstudy.diagnosis.columns import Column
from simstudy.diagnosis.tests import kernels
from simstudy.lanes.batches import empty_batches
from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.model.fitted import ResidualBatches

PLOTTED_LAGS = 6

Measure = Callable[[ResidualBatches], Floats]  # it gives a row for each draw


class Paths(NamedTuple):
    """What a figure shows of a test that has a curve."""

    x: Floats
    observed: Floats
    null: Floats  # a row for each draw


class Cusum:
    """The CvM statistic: the squares of a running sum, added up and divided by `divisor`."""

    def __init__(self, process: Process, divisor: int) -> None:
        self.process, self._ordering, self._divisor = process, stack([process], 0), divisor

    @classmethod
    def along(cls, column: Column, rows: Integers, divisor: int) -> "Cusum":
        return cls(order_by(column.name, column.values[rows]), divisor)

    def __call__(self, r: Floats) -> Floats:
        values = np.empty((1, len(r), 2, WIDTH))
        sum_processes(self._ordering, r, values, np.empty((1, len(r), 0, WIDTH)))
        return values[0, :, 1] / self._divisor

    def path(self, r: Floats, points: int) -> tuple[Floats, Floats]:
        places = self.process.plotted_places(points)
        return self.process.t[places], r[:, self.process.rows].cumsum(axis=1)[:, places]


class LevelSums:
    """Σ_levels (x'r)². Rows whose code is negative are in no level."""

    def __init__(self, codes: Integers, x: Floats) -> None:
        self._rows = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        self._ends = np.append(np.flatnonzero(np.diff(codes[self._rows])) + 1, len(self._rows))
        self._x = x[self._rows]

    @classmethod
    def by_size(cls, codes: Integers) -> "LevelSums":
        """Σ_levels (Σ r)² / the level's rows. It stands for a cusum where there is no order."""
        return cls(codes, 1 / np.sqrt(np.bincount(codes + 1)[codes + 1]))

    def __call__(self, r: Floats) -> Floats:
        squares = empty_batches(1, len(r))[0]
        kernels.square_unit_sums(self._rows, self._ends, self._x, r, squares)
        return squares

    def path(self, r: Floats, points: int) -> tuple[Floats, Floats]:
        """The largest levels come first, and the curve ends at the statistic."""
        terms = self._x[:, None] * r[:, self._rows]
        sums = np.add.reduceat(terms, np.append(0, self._ends[:-1]), axis=1)
        return largest_first(sums**2, points)


def largest_first(terms: Floats, points: int) -> tuple[Floats, Floats]:
    """The running sum of batches of terms, at so many of its places."""
    count = terms.shape[1]
    places = np.linspace(0, count - 1, min(points, count)).astype(int)
    return places + 1.0, np.sort(terms, axis=1)[:, ::-1].cumsum(axis=1)[:, places]


class Neighbours:
    """Σ r_j r_(j+1) within units. Rows of one visit have no order, so it is the mean over all."""

    def __init__(self, rows: Integers, units: Integers, visits: Floats) -> None:
        """`rows` run through each unit in time, and the others follow them."""
        is_new = np.append(True, (np.diff(units) != 0) | (np.diff(visits) != 0))
        self._rows, self._starts = rows, np.flatnonzero(is_new)
        self._sizes = np.diff(self._starts, append=len(rows))[:, None]
        self._units, self._has_ties = units[self._starts], not is_new.all()
        self._next = self._pairs(1)

    def _pairs(self, lag: int) -> Integers:
        earlier = np.flatnonzero(self._units[lag:] == self._units[:-lag])
        pairs = np.array([earlier, earlier + lag])
        return pairs if self._has_ties else self._rows[pairs]

    def _means(self, r: Floats) -> Floats:
        """Of each visit."""
        return np.add.reduceat(r.take(self._rows, axis=1), self._starts, axis=1) / self._sizes

    def __call__(self, r: Floats) -> Floats:
        products = empty_batches(1, len(r))[0]
        means = np.ascontiguousarray(self._means(r)) if self._has_ties else r
        kernels.multiply_neighbours(self._next, means, products)
        if self._has_ties:
            products += np.sum(self._sizes * means**2 - self._means(r**2), axis=1)
        return products

    def path(self, r: Floats, points: int) -> tuple[Floats, Floats]:
        """A correlogram, for an r of length one."""
        means = self._means(r) if self._has_ties else r
        lags = (self._pairs(lag + 1) for lag in range(PLOTTED_LAGS))
        heights = [(means[:, a] * means[:, b]).mean(axis=1) for a, b in lags if len(a)]
        return np.arange(1.0, len(heights) + 1), np.stack(heights, axis=1) * r.shape[1]


Sum = Cusum | LevelSums | Neighbours


def by_draw(batches: Floats) -> Floats:
    """From batch × entry × lane to draw × entry."""
    return batches.swapaxes(1, 2).reshape(-1, batches.shape[1])


def length_one(batches: Floats) -> Floats:
    """Scale each draw, in place. One that is all zeros stays so."""
    batches /= np.sqrt(np.maximum(np.einsum("brl,brl->bl", batches, batches), 1e-300))[:, None]
    return batches
