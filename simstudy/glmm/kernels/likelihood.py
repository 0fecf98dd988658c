"""The log-likelihood and its exact gradient, at many points at once, one block after another.

    loglik = Σ log f − û'û/2 − ½ log det M

The last term depends on η through W, and so on û, which moves with the parameters. With s, w and b
for a row's slope, weight and bend, and h = a'M⁻¹a for its row a of A, the derivative in its offset
is the score residual

    r = s − bh/2 − w a'v,    where v = M⁻¹(A'(s − bh/2) − û).

The gradient in β is X'r, and that in the row's a is rû + sv − wM⁻¹a.
"""

from typing import NamedTuple

import numpy as np

from simstudy.algebra.kernels.sparse import between
from simstudy.glmm.kernels.block import (
    SCORE,
    A,
    Arrays,
    Block,
    Work,
    find_mode,
    invert,
    new_work,
    solve,
    times_A,
)
from simstudy.glmm.kernels.densities import (
    BEND,
    ETA,
    NEGATIVE_BINOMIAL,
    SLOPE,
    SLOPE_BY_SHAPE,
    VALUE_BY_SHAPE,
    WEIGHT,
    WEIGHT_BY_SHAPE,
    Y,
    shape_terms,
)
from simstudy.glmm.kernels.quadrature import Sums, integrate, new_sums
from simstudy.lanes.algebra import add_dot, dot
from simstudy.lanes.batches import as_floats, lane_vector
from simstudy.lanes.elementary import log
from simstudy.lanes.jit import inline, kernel, step
from simstudy.lanes.number import WIDTH, Floats, Integers, LaneArray, Lanes, multiply_add

LARGEST_SHAPE = 1e14  # stands for infinity


class Results(NamedTuple):
    """The first axis is the point. The last three are filled for as many points as they have."""

    values: Floats
    gradients: Floats
    modes: Floats  # also where their search begins
    predictors: Floats  # in the design's order
    residuals: Floats
    scores: Floats  # point × block × parameter


class Batch(NamedTuple):
    start: int  # the first of its points
    point: LaneArray
    responses: Floats
    response_of_lane: np.ndarray
    tolerance: float


@kernel
def evaluate(
    arrays: Arrays,
    points: Floats,
    responses: Floats,
    response_of: Integers,
    tolerance: float,
    out: Results,
) -> None:
    """`response_of` gives each point's row of `responses`, which are in the design's order."""
    count, parameters = points.shape
    work = new_work(arrays, parameters)
    sums = new_sums(arrays, work)
    point, totals = lane_vector(parameters), lane_vector(parameters + 1)
    of_lane, response_of_lane = np.empty(WIDTH, np.uint64), np.empty(WIDTH, np.uint64)
    for start in range(0, count, WIDTH):
        for lane in range(WIDTH):  # spare lanes repeat the last point
            of_lane[lane] = min(start + lane, count - 1)
            response_of_lane[lane] = response_of[of_lane[lane]]
        _gather(points, of_lane, point)
        _gather(out.modes, of_lane, work.mode)
        batch = Batch(start, point, responses, response_of_lane, tolerance)
        _sum_over_blocks(arrays, work, sums, batch, totals, out)
        for lane in range(min(WIDTH, count - start)):
            out.values[start + lane] = as_floats(totals)[parameters, lane]
            _copy_lane(totals, lane, out.gradients[start + lane])
            _copy_lane(work.mode, lane, out.modes[start + lane])


@step
def _sum_over_blocks(
    arrays: Arrays, work: Work, sums: Sums, batch: Batch, totals: LaneArray, out: Results
) -> None:
    """`totals` gets the gradient, and then the value."""
    _set_point(arrays, work, batch.point)
    for a in range(len(totals)):
        totals[a] = 0.0
    for number in range(len(arrays.row_starts) - 1):
        block = _load(arrays, work, number, batch)
        totals[-1] += _evaluate_block(arrays, work, sums, block, batch.point, batch.tolerance)
        for a in range(len(work.score)):
            totals[a] += work.score[a]
        _store_rows(arrays, work, block, number, batch.start, out)


@step
def _gather(table: Floats, of_lane: np.ndarray, out: LaneArray) -> None:
    for column in range(len(out)):
        for lane in range(WIDTH):
            as_floats(out)[column, lane] = table[of_lane[lane], column]


@inline
def _copy_lane(source: LaneArray, lane: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = as_floats(source)[i, lane]


@inline
def _set_point(arrays: Arrays, work: Work, point: LaneArray) -> None:
    pattern, fixed = arrays.root_pattern, arrays.X.shape[1]
    for i in range(len(pattern)):
        for j in range(len(pattern)):
            work.root[i, j] = point[fixed + pattern[i, j]] if pattern[i, j] >= 0 else 0.0
    work.shape[0] = 1.0 / (point[-1] * point[-1] + 1 / LARGEST_SHAPE)


@inline
def _load(arrays: Arrays, work: Work, number: int, batch: Batch) -> Block:
    """Fill in each row's response, its entries of A, and its η at the u in `work.mode`."""
    first_row, (fixed, width) = arrays.row_starts[number], (arrays.X.shape[1], len(work.root))
    rows = work.rows[: arrays.row_starts[number + 1] - first_row]
    block = Block(first_row, rows, arrays.effect_starts[number], arrays.effect_starts[number + 1])
    for j in range(len(rows)):
        i = np.uint64(first_row + j)
        in_design = np.uint64(arrays.rows[i])
        for lane in range(WIDTH):
            as_floats(rows)[j, Y, lane] = batch.responses[batch.response_of_lane[lane], in_design]
        for k in range(width):
            rows[j, A + k] = dot(arrays.Z[i], work.root[k], width)
        random_part = times_A(arrays, block, j, work.mode)
        rows[j, ETA] = add_dot(arrays.offset[i] + random_part, arrays.X[i], batch.point, fixed)
    return block


@inline
def _evaluate_block(
    arrays: Arrays, work: Work, sums: Sums, block: Block, point: LaneArray, tolerance: float
) -> Lanes:
    """Return the block's log-likelihood, and leave its gradient in `work.score`."""
    peak, log_width, by_shape = find_mode(arrays, work, block, tolerance), 0.0, 0.0
    for effect in between(block.first, block.end):
        peak -= 0.5 * work.mode[effect] * work.mode[effect]
        log_width += log(work.factor[arrays.starts[effect]])  # which holds the reciprocal
    invert(arrays, work, block)
    for a in range(len(point)):
        work.score[a] = 0.0
    if len(arrays.nodes):
        correction, by_shape = integrate(arrays, work, block, sums, peak)
        log_width += correction
    else:
        by_shape = _at_the_mode_alone(arrays, work, block)
    by_shape += _through_the_weights(arrays, work, block)
    solve(arrays, work, block)
    by_shape += _through_the_mode(arrays, work, block)
    for effect in between(block.first, block.end):  # what one more step to the mode would add
        peak += work.climb[effect] * work.solved[0, effect]
    if arrays.density == NEGATIVE_BINOMIAL:
        value, slope = shape_terms(work.shape, block.rows)
        work.score[-1] = -2.0 * point[-1] * work.shape[0] * (by_shape + slope)
        peak += value
    return peak + log_width


@inline
def _at_the_mode_alone(arrays: Arrays, work: Work, block: Block) -> Lanes:
    """What `integrate` would leave and return, with the mode for its only node."""
    by_shape = 0.0
    for effect in between(block.first, block.end):
        work.solved[0, effect] = -work.mode[effect]
    for j in range(len(block.rows)):
        block.rows[j, SCORE] = block.rows[j, SLOPE]
        if arrays.density == NEGATIVE_BINOMIAL:
            by_shape += block.rows[j, VALUE_BY_SHAPE]
    return by_shape


@inline
def _through_the_weights(arrays: Arrays, work: Work, block: Block) -> Lanes:
    """The terms in M⁻¹a, and the right side for v. Return their share of the shape's slope."""
    width, right_side, by_shape = len(work.root), work.solved[0], 0.0
    for j in range(len(block.rows)):
        row, i, h = block.rows[j], np.uint64(block.first_row + j), 0.0
        for k in range(width):
            solved = 0.0
            for other in range(width):
                entry = arrays.entries[i, k, other]
                solved = multiply_add(work.inverse[entry], row[A + other], solved)
            h = multiply_add(row[A + k], solved, h)
            _add_slope_in_A(arrays, work, i, k, -row[WEIGHT] * solved)
        row[SCORE] = score = multiply_add(-0.5 * row[BEND], h, row[SCORE])
        for k in range(width):
            effect = arrays.effects[i, k]
            right_side[effect] = multiply_add(row[A + k], score, right_side[effect])
        if arrays.density == NEGATIVE_BINOMIAL:
            by_shape -= 0.5 * h * row[WEIGHT_BY_SHAPE]
    return by_shape


@inline
def _through_the_mode(arrays: Arrays, work: Work, block: Block) -> Lanes:
    """The terms in v, which complete r. Return their share of the shape's slope."""
    v, by_shape = work.solved[0], 0.0
    for j in range(len(block.rows)):
        row, i, moved = block.rows[j], np.uint64(block.first_row + j), times_A(arrays, block, j, v)
        row[SCORE] = r = multiply_add(-row[WEIGHT], moved, row[SCORE])
        for a in range(arrays.X.shape[1]):
            work.score[a] = multiply_add(arrays.X[i, a], r, work.score[a])
        for k in range(len(work.root)):
            effect = arrays.effects[i, k]
            _add_slope_in_A(arrays, work, i, k, r * work.mode[effect] + row[SLOPE] * v[effect])
        if arrays.density == NEGATIVE_BINOMIAL:
            by_shape += moved * row[SLOPE_BY_SHAPE]
    return by_shape


@inline
def _add_slope_in_A(arrays: Arrays, work: Work, i: np.uint64, k: int, slope: Lanes) -> None:
    """Turn a derivative in A[i, k] into derivatives in θ."""
    for other in range(len(work.root)):
        if arrays.root_pattern[k, other] >= 0:
            a = np.uint64(arrays.X.shape[1] + arrays.root_pattern[k, other])
            work.score[a] = multiply_add(arrays.Z[i, other], slope, work.score[a])


@inline
def _store_rows(
    arrays: Arrays, work: Work, block: Block, number: int, start: int, out: Results
) -> None:
    for lane in range(min(WIDTH, len(out.residuals) - start)):
        for j in range(len(block.rows)):
            row = np.uint64(arrays.rows[block.first_row + j])
            out.predictors[start + lane, row] = as_floats(block.rows)[j, ETA, lane]
            out.residuals[start + lane, row] = as_floats(block.rows)[j, SCORE, lane]
    for lane in range(min(WIDTH, len(out.scores) - start)):
        _copy_lane(work.score, lane, out.scores[start + lane, number])
