"""Compiled code for the tests: multipliers, and running sums of residuals."""

from typing import NamedTuple

import numpy as np

from simstudy.lanes.batches import as_lanes
from simstudy.lanes.jit import kernel, step
from simstudy.lanes.number import Floats, Integers, LaneArray, multiply_add


@kernel
def fill_with_normals(rng: np.random.Generator, out: Floats) -> None:
    """The same numbers as `rng.standard_normal(out=out)`, in less than half the time."""
    for i in range(len(out)):
        out[i] = rng.standard_normal()


class Orderings(NamedTuple):
    """How the residuals are summed: one row for each process, one column for each place in t."""

    rows: Integers  # the row that enters the sum
    ties: Floats  # how many rows take the sum's value here: 0 until a tie ends
    expired: Integers  # how many rows have left the window
    slots: Integers  # where to record the sum for a plot, or −1


@kernel
def sum_processes(
    orderings: Orderings, residuals: Floats, statistics: Floats, paths: Floats
) -> None:
    """`statistics` is by process, batch, (KS, CvM) and lane, and `paths` likewise, by slot."""
    for batch in range(len(residuals)):
        for process in range(len(orderings.rows)):
            values, path = as_lanes(statistics)[process, batch], as_lanes(paths)[process, batch]
            _cusum(orderings, process, as_lanes(residuals)[batch], values, path)


@step
def _cusum(
    orderings: Orderings, process: int, residuals: LaneArray, statistics: LaneArray, path: LaneArray
) -> None:
    rows, ties = orderings.rows[process], orderings.ties[process]
    expired, slots = orderings.expired[process], orderings.slots[process]
    total = largest = squares = 0.0
    removed = 0
    for place in range(len(rows)):
        total += residuals[rows[place]]
        while removed < expired[place]:
            total -= residuals[rows[removed]]
            removed += 1
        if ties[place] > 0.0:
            largest = max(largest, abs(total))
            squares = multiply_add(ties[place] * total, total, squares)
            if slots[place] >= 0:
                path[slots[place]] = total
    statistics[0], statistics[1] = largest, squares
