"""From responses to cusum processes and their statistics."""

from typing import NamedTuple

from simstudy.cusum.kernels.residuals import (
    Recipe,
    build_transforms,
    new_transforms,
    write_residuals,
)
from simstudy.lmm.kernels.batches import as_lanes, lane_vector
from simstudy.lmm.kernels.blocks import Blocks
from simstudy.lmm.kernels.jit import kernel, step
from simstudy.lmm.kernels.lanes import Floats, Integers, LaneArray, multiply_add
from simstudy.lmm.kernels.spectrum import regress, rotate_response


class Orderings(NamedTuple):
    """How the residuals are summed: one row for each process, one column for each place in t."""

    rows: Integers  # the row that enters the sum
    ties: Floats  # how many rows take the sum's value here: 0 until a tie ends
    expired: Integers  # how many rows have left the window
    slots: Integers  # where to record the sum for a plot, or −1
    transformed: int  # this many processes, the first ones, sum S J e


class Sums(NamedTuple):
    """The results for batches of responses, before scaling by σ and √n."""

    statistics: Floats  # batch, process, (KS, CvM), lane
    paths: Floats  # batch, process, slot, lane
    rss: Floats  # batch, (e'V⁻¹e, that of y on [X, Q] under the full J), 1, lane


@kernel
def sum_processes(
    blocks: Blocks,
    recipe: Recipe,
    orderings: Orderings,
    thetas: Floats,
    within: Floats,
    summaries: Floats,
    out: Sums,
) -> None:
    """`thetas` has a batch for each batch of responses, or a single one that serves them all."""
    at, residuals = new_transforms(blocks), lane_vector(len(blocks.U))
    for batch in range(len(within)):
        if batch < len(thetas):
            build_transforms(blocks, recipe, as_lanes(thetas)[batch], at)
        y, summary = as_lanes(within)[batch], as_lanes(summaries)[batch]
        rss = as_lanes(out.rss)[batch, :, 0]
        rotate_response(blocks, summary, at.spectrum)
        rss[0] = regress(blocks, at.spectrum, summary, at.gls)
        rss[1] = regress(blocks, at.spectrum, summary, at.off_Q) if recipe.full else 0.0
        statistics, paths = as_lanes(out.statistics)[batch], as_lanes(out.paths)[batch]
        for process in range(len(orderings.rows)):
            if process <= orderings.transformed:  # the later ones share F's residuals
                write_residuals(blocks, recipe, process < orderings.transformed, at, y, residuals)
            _cusum(orderings, process, residuals, statistics[process], paths[process])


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
