"""Compiled code for the tests: running sums of residuals."""

from typing import NamedTuple

import numpy as np

from simstudy.lanes.batches import as_lanes, prefetch
from simstudy.lanes.jit import inline, kernel
from simstudy.lanes.number import Floats, Integers, LaneArray, multiply_add


class Orderings(NamedTuple):
    """How the residuals are summed: one row for each process, one column for each place in t."""

    rows: Integers  # the row that enters the sum
    ties: Floats  # how many rows take the sum's value here: 0 until a tie ends
    expired: Integers  # how many rows have left the window; empty without one
    slots: Integers  # where to record the sum for a plot, or −1; empty without one


@kernel
def sum_processes(
    orderings: Orderings, residuals: Floats, statistics: Floats, paths: Floats
) -> None:
    """`statistics` is by process, batch, (KS, CvM) and lane, and `paths` likewise, by slot."""
    for batch in range(len(residuals)):
        own = as_lanes(residuals)[batch]
        following = as_lanes(residuals)[(batch + 1) % len(residuals)]
        for process in range(len(orderings.rows)):
            values, path = as_lanes(statistics)[process, batch], as_lanes(paths)[process, batch]
            if orderings.expired.size or orderings.slots.size:
                _cusum(orderings, process, own, following, values, path, True)
            else:  # spelt out, so that LLVM makes a loop without them
                _cusum(orderings, process, own, following, values, path, False)


@inline
def _cusum(
    orderings: Orderings,
    process: int,
    residuals: LaneArray,
    following: LaneArray,
    statistics: LaneArray,
    path: LaneArray,
    extras: bool,
) -> None:
    rows, ties = orderings.rows[process], orderings.ties[process]
    expired, slots = orderings.expired[process], orderings.slots[process]
    total = largest = squares = 0.0
    removed = 0
    for place in range(len(rows)):
        prefetch(following, place)  # the CPU cannot foresee the order in which it will be read
        total += residuals[np.uint64(rows[place])]
        while extras and len(expired) and removed < expired[place]:
            total -= residuals[rows[removed]]
            removed += 1
        if ties[place] > 0.0:
            largest = max(largest, abs(total))
            squares = multiply_add(ties[place] * total, total, squares)
            if extras and len(slots) and slots[place] >= 0:
                path[slots[place]] = total
    statistics[0], statistics[1] = largest, squares
