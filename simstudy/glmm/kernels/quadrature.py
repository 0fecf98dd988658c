"""Adaptive Gauss–Hermite quadrature over the few effects of one level.

With M = LL' and R = L⁻ᵀ, node z stands at u = û + Rz. Its gradient is Laplace's, with each
derivative of log f replaced by its mean over the nodes, and with one more term for the turning and
stretching of the nodes as M changes. docs/method.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from simstudy.algebra.kernels.sparse import Sparsity, backward_columns
from simstudy.glmm.kernels.block import SCORE, UNUSED, A, Arrays, Block, Work
from simstudy.glmm.kernels.densities import ETA, FIELDS, SLOPE, VALUE_BY_SHAPE, Y, differentiate
from simstudy.lanes.algebra import add_dot, dot, fill
from simstudy.lanes.batches import lane_matrix
from simstudy.lanes.elementary import exp, log
from simstudy.lanes.jit import allocating, inline, step
from simstudy.lanes.number import LaneArray, Lanes, multiply_add

SHIFT, PULL, CLIMB = range(3)  # at one node: u − û, Z' times the slopes, and the gradient in u


class Sums(NamedTuple):
    """The matrices are effect × effect. Sums over the nodes are weighted by the integrand."""

    rows: LaneArray  # the block's, at one node
    at_node: LaneArray
    R: LaneArray
    shifts: LaneArray  # of length 1 × effect
    pulls: LaneArray  # of PULL SHIFT'
    turns: LaneArray  # of z (R' CLIMB)'


@allocating
def new_sums(arrays: Arrays, work: Work) -> Sums:
    width, rows = arrays.nodes.shape[1], len(work.rows) if len(arrays.nodes) else 0
    return Sums(
        rows=lane_matrix(rows, np.int64(FIELDS)),
        at_node=lane_matrix(np.int64(3), width),
        R=lane_matrix(width, width),
        shifts=lane_matrix(np.int64(1), width),
        pulls=lane_matrix(width, width),
        turns=lane_matrix(width, width),
    )


@step
def integrate(
    arrays: Arrays, work: Work, block: Block, sums: Sums, peak: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the log of the integral over Laplace's, and the mean of Σ VALUE_BY_SHAPE.

    `peak` is Σ log f − û'û/2. This also leaves the mean slopes in SCORE and minus the mean u in
    `solved`, and adds the nodes' share to `inverse` and `score`.
    """
    rows = sums.rows[: len(block.rows)]
    _find_axes(arrays, work, block, sums.R)
    fill(sums.shifts, 0.0)
    fill(sums.pulls, 0.0)
    fill(sums.turns, 0.0)
    for j in range(len(rows)):
        rows[j, Y], rows[j, VALUE_BY_SHAPE], block.rows[j, SCORE] = block.rows[j, Y], 0.0, 0.0
    total = by_shape = 0.0
    for node in range(len(arrays.nodes)):
        height = _visit(arrays, work, block, sums, node)
        weight = exp(height - peak + arrays.log_weights[node])
        total += weight
        for j in range(len(rows)):
            block.rows[j, SCORE] = multiply_add(weight, rows[j, SLOPE], block.rows[j, SCORE])
            by_shape = multiply_add(weight, rows[j, VALUE_BY_SHAPE], by_shape)
        _add_node(arrays, work, block, sums, node, weight)
    _take_means(arrays, work, block, sums, 1.0 / total)
    return log(total), by_shape / total


@inline
def _find_axes(arrays: Arrays, work: Work, block: Block, R: LaneArray) -> None:
    pattern = Sparsity(arrays.starts, arrays.factor_rows)
    for column in range(len(R)):
        for k in range(len(R)):
            work.solved[0, block.first + k] = 1.0 if k == column else 0.0
        backward_columns(pattern, block.first, block.end, UNUSED, work.factor, work.solved)
        for k in range(len(R)):
            R[k, column] = work.solved[0, block.first + k]


@inline
def _visit(arrays: Arrays, work: Work, block: Block, sums: Sums, node: int) -> Lanes:
    """Fill `sums.rows` at a node, and return Σ log f − u'u/2 there."""
    width, shift, rows = len(sums.R), sums.at_node[SHIFT], sums.rows[: len(block.rows)]
    prior = 0.0
    for k in range(width):
        shift[k] = dot(sums.R[k], arrays.nodes[node], width)
        u = work.mode[block.first + k] + shift[k]
        prior -= 0.5 * u * u
    for j in range(len(rows)):
        rows[j, ETA] = add_dot(block.rows[j, ETA], block.rows[j, A:], shift, width)
    trials = arrays.trials[block.first_row :]
    return prior + differentiate(arrays.density, trials, work.shape, rows, np.bool_(True))


@inline
def _add_node(
    arrays: Arrays, work: Work, block: Block, sums: Sums, node: int, weight: Lanes
) -> None:
    width, count = len(sums.R), len(block.rows)
    shift, pull, climb = sums.at_node[SHIFT], sums.at_node[PULL], sums.at_node[CLIMB]
    for k in range(width):
        pull[k] = dot(arrays.Z[block.first_row :, k], sums.rows[:, SLOPE], count)
    for k in range(width):
        climb[k] = dot(work.root[k], pull, width) - work.mode[block.first + k] - shift[k]
    for k in range(width):
        sums.shifts[0, k] += weight * shift[k]
        along_axis = weight * dot(sums.R[:, k], climb, width)
        for other in range(width):
            sums.pulls[other, k] += weight * pull[other] * shift[k]
            sums.turns[other, k] += arrays.nodes[node, other] * along_axis


@inline
def _take_means(arrays: Arrays, work: Work, block: Block, sums: Sums, scale: Lanes) -> None:
    width, fixed = len(sums.R), arrays.X.shape[1]
    for j in range(len(block.rows)):
        block.rows[j, SCORE] *= scale
    for k in range(width):
        work.solved[0, block.first + k] = -work.mode[block.first + k] - scale * sums.shifts[0, k]
        for other in range(width):
            if arrays.root_pattern[other, k] >= 0:
                work.score[fixed + arrays.root_pattern[other, k]] += scale * sums.pulls[other, k]
        for other in range(k + 1):
            entry = arrays.entries[block.first_row, k, other]
            work.inverse[entry] += scale * _between_rows(sums.R[k], sums.turns, sums.R[other])


@inline
def _between_rows(left: LaneArray, lower: LaneArray, right: LaneArray) -> Lanes:
    """left' C right, where C is symmetric and has this lower triangle."""
    total = 0.0
    for a in range(len(lower)):
        for b in range(len(lower)):
            total += left[a] * lower[max(a, b), min(a, b)] * right[b]
    return total
