"""A design as the kernels read it, and the work on one independent block of it.

With A = ZΛ, the linear predictor is Xβ + Au + offset. The mode û maximises Σ log f − u'u/2, whose
curvature there is M = I + A'WA. M is sparse, and is stored as its Cholesky factor is.
"""

from typing import Any, NamedTuple

import numpy as np

from simstudy.algebra.kernels.sparse import (
    Sparsity,
    backward_columns,
    between,
    eliminate_columns,
    forward_columns,
    invert_columns,
)
from simstudy.glmm.kernels.densities import ETA, FIELDS, SLOPE, WEIGHT, differentiate
from simstudy.lanes.batches import lane_matrix, lane_vector
from simstudy.lanes.elementary import log
from simstudy.lanes.jit import allocating, inline
from simstudy.lanes.number import Floats, Integers, LaneArray, Lanes, any_lane, multiply_add, where

# A row has these fields after those of its density, and then its entries of A.
MOVE, SCORE, A = range(FIELDS, FIELDS + 3)
MOST_STEPS = 200
UNUSED = 1  # the factor's last row, which a normal model has for y


class Arrays(NamedTuple):
    """Rows are sorted by block. The parameters are β, θ, and then 1/√shape if there is one."""

    density: int
    rows: Integers  # the design's, in this order
    row_starts: Integers  # of the blocks
    effect_starts: Integers
    X: Floats
    offset: Floats
    trials: Floats
    Z: Floats  # each term's columns, side by side
    effects: np.ndarray  # which effect each entry of Z multiplies
    entries: np.ndarray  # for each row and each pair of those effects, their entry of M
    root_pattern: Integers  # Λ for one level of each term, as indices into θ, and −1 for a zero
    starts: Integers  # the factor's `Sparsity`
    factor_rows: Integers
    nodes: Floats  # node × effect. Laplace's approximation has none.
    log_weights: Floats  # of the nodes, over the normal density there


class Block(NamedTuple):
    first_row: Any
    rows: LaneArray  # row × field
    first: int  # of its effects
    end: int


class Work(NamedTuple):
    """Vectors of effects and of entries are the whole design's, and a block uses its own part."""

    rows: LaneArray
    root: LaneArray  # Λ for one level of each term
    shape: LaneArray  # of length 1
    mode: LaneArray
    climb: LaneArray  # the gradient in u there, which is nearly 0
    solved: LaneArray  # one vector, which `solve` overwrites
    factor: LaneArray
    inverse: LaneArray
    spare: LaneArray
    ones: Floats
    score: LaneArray  # the block's gradient


@allocating
def new_work(arrays: Arrays, parameters: int) -> Work:
    longest = 0
    for block in range(len(arrays.row_starts) - 1):
        longest = max(longest, arrays.row_starts[block + 1] - arrays.row_starts[block])
    width, effects, entries = arrays.Z.shape[1], arrays.effect_starts[-1], arrays.starts[-1]
    ones = np.empty(effects)
    for effect in range(effects):
        ones[effect] = 1.0
    return Work(
        rows=lane_matrix(longest, A + width),
        root=lane_matrix(width, width),
        shape=lane_matrix(np.int64(1), np.int64(1))[0],
        mode=lane_vector(effects),
        climb=lane_vector(effects),
        solved=lane_matrix(np.int64(1), effects),
        factor=lane_vector(entries),
        inverse=lane_vector(entries),
        spare=lane_vector(effects + 1),
        ones=ones,
        score=lane_vector(parameters),
    )


@inline
def find_mode(arrays: Arrays, work: Work, block: Block, tolerance: float) -> Lanes:
    """Newton's method from `work.mode`. Leave the derivatives and M's factor at the mode, and
    return Σ log f there. Each lane rests as soon as it meets the tolerance, so that its result
    owes nothing to its neighbours.
    """
    trials, moving = arrays.trials[block.first_row :], 1.0
    is_last: Any = np.bool_(False)  # numba would compile the densities again for a plain False
    for count in range(MOST_STEPS + 1):
        value = differentiate(arrays.density, trials, work.shape, block.rows, is_last)
        _assemble(arrays, work, block)
        pattern = Sparsity(arrays.starts, arrays.factor_rows)
        eliminate_columns(pattern, block.first, block.end, UNUSED, work.spare[:0], work.factor)
        if is_last:
            break
        solve(arrays, work, block)
        moving *= _take_step(arrays, work, block, moving) > tolerance
        is_last = count == MOST_STEPS - 1 or not any_lane(moving)
    for effect in between(block.first, block.end):
        work.climb[effect] = work.solved[0, effect]
    return where(moving, np.nan, value)


@inline
def _assemble(arrays: Arrays, work: Work, block: Block) -> None:
    """M, in `factor`, and the gradient in u, in `solved`."""
    M, gradient = work.factor, work.solved[0]
    for effect in between(block.first, block.end):
        gradient[effect] = -work.mode[effect]
        M[np.uint64(arrays.starts[effect])] = 1.0
        for entry in between(arrays.starts[effect] + 1, arrays.starts[effect + np.uint64(1)]):
            M[entry] = 0.0
    for j in range(len(block.rows)):
        row, i = block.rows[j], np.uint64(block.first_row + j)
        for k in range(arrays.Z.shape[1]):
            effect, weighted = arrays.effects[i, k], row[WEIGHT] * row[A + k]
            gradient[effect] = multiply_add(row[A + k], row[SLOPE], gradient[effect])
            for other in range(k + 1):
                entry = arrays.entries[i, k, other]
                M[entry] = multiply_add(weighted, row[A + other], M[entry])


@inline
def _take_step(arrays: Arrays, work: Work, block: Block, moving: Lanes) -> Lanes:
    """Move u and η along `solved`. Return Σ w (Δη)⁴, which bounds what further steps could gain.

    A step that moves some η by d > 1 is cut to 1 + log d. As long as |f‴| ≤ |f″|, as under the
    logit and log links, the likelihood must then rise, and so need not be computed.
    """
    step, largest, rest = work.solved[0], 0.0, 0.0
    for j in range(len(block.rows)):
        block.rows[j, MOVE] = move = times_A(arrays, block, j, step)
        largest, square = max(largest, abs(move)), move * move
        rest = multiply_add(block.rows[j, WEIGHT] * square, square, rest)
    length = moving
    if any_lane(largest > 1.0):
        length *= where(largest > 1.0, (1.0 + log(largest)) / largest, 1.0)
    for effect in between(block.first, block.end):
        work.mode[effect] = multiply_add(length, step[effect], work.mode[effect])
    for j in range(len(block.rows)):
        block.rows[j, ETA] = multiply_add(length, block.rows[j, MOVE], block.rows[j, ETA])
    return where(largest > 1.0, np.inf, rest)


@inline
def times_A(arrays: Arrays, block: Block, j: int, vector: LaneArray) -> Lanes:
    """The block's row j of A, times a vector of effects."""
    total, i = 0.0, np.uint64(block.first_row + j)
    for k in range(arrays.Z.shape[1]):
        total = multiply_add(block.rows[j, A + k], vector[arrays.effects[i, k]], total)
    return total


@inline
def solve(arrays: Arrays, work: Work, block: Block) -> None:
    """M⁻¹ times `solved`, in its place."""
    pattern = Sparsity(arrays.starts, arrays.factor_rows)
    forward_columns(pattern, block.first, block.end, UNUSED, work.factor, work.solved)
    backward_columns(pattern, block.first, block.end, UNUSED, work.factor, work.solved)


@inline
def invert(arrays: Arrays, work: Work, block: Block) -> None:
    """M⁻¹, wherever the factor has an entry."""
    for entry in between(arrays.starts[block.first], arrays.starts[block.end]):
        work.inverse[entry] = work.factor[entry]
    pattern = Sparsity(arrays.starts, arrays.factor_rows)
    invert_columns(pattern, block.first, block.end, UNUSED, work.ones, work.spare, work.inverse)
