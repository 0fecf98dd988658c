"""Turn random multipliers into null responses."""

import math
from typing import NamedTuple

import numpy as np

from simstudy.lmm.kernels.algebra import dot
from simstudy.lmm.kernels.blocks import Blocks, span
from simstudy.lmm.kernels.jit import inline, kernel, step
from simstudy.lmm.kernels.lanes import Floats, Integers, LaneArray, as_lanes, lane_vector


class Mixing(NamedTuple):
    """A linear map from multipliers m to a response, diagonal plus low rank in each block:

    y[j] = diagonal[j] m[j] + left[j] · Σ right[l] m[l]
    """

    diagonal: Floats
    left: Floats
    right: Floats
    triangular: bool  # whether the sum stops before row j, or covers its whole block
    per_block: bool  # whether a block's rows share one multiplier


@kernel
def fill_with_normals(rng: np.random.Generator, out: Floats) -> None:
    """The same numbers as `rng.standard_normal(out=out)`, in less than half the time."""
    for i in range(len(out)):
        out[i] = rng.standard_normal()


@kernel
def draw_responses(
    blocks: Blocks, mixing: Mixing, multipliers: Floats, within: Floats, summaries: Floats
) -> None:
    """Write each batch's y_within and summary. `within` may be `multipliers` itself."""
    state = lane_vector(blocks.U.shape[1])
    for batch in range(len(multipliers)):
        source, y = as_lanes(multipliers)[batch], as_lanes(within)[batch]
        _draw_batch(blocks, mixing, source, y, as_lanes(summaries)[batch], state)


@step
def _draw_batch(
    blocks: Blocks,
    mixing: Mixing,
    multipliers: LaneArray,
    y: LaneArray,
    summary: LaneArray,
    state: LaneArray,
) -> None:
    for j in range(len(blocks.T), len(summary)):
        summary[j] = 0.0
    for block in range(len(blocks.row_starts) - 1):
        _mix(blocks, mixing, block, multipliers, y, state)
        _summarise(blocks, block, y, summary)


@inline
def _mix(
    blocks: Blocks,
    mixing: Mixing,
    block: int,
    multipliers: LaneArray,
    y: LaneArray,
    state: LaneArray,
) -> None:
    start, rows = span(blocks.row_starts, block)
    rank = min(span(blocks.effect_starts, block)[1], mixing.left.shape[1])
    for i in range(rank):
        summed_rows = 0 if mixing.triangular else rows
        state[i] = dot(mixing.right[start:, i], multipliers[start:], summed_rows)
    for row in range(start, start + rows):
        multiplier = multipliers[block if mixing.per_block else row]
        y[row] = mixing.diagonal[row] * multiplier + dot(mixing.left[row], state, rank)
        if mixing.triangular:
            for i in range(rank):
                state[i] += mixing.right[row, i] * multiplier


@inline
def _summarise(blocks: Blocks, block: int, y: LaneArray, summary: LaneArray) -> None:
    """Add the block to the summary, leaving y_within in y."""
    start, rows = span(blocks.row_starts, block)
    first, q = span(blocks.effect_starts, block)
    effects, p = blocks.T.shape
    u, part = summary[first:], y[start:]
    for i in range(q):
        u[i] = dot(blocks.U[start:, i], part, rows)
    squares = 0.0
    for row in range(start, start + rows):
        y[row] = outside = y[row] - dot(blocks.U[row], u, q)
        squares += outside * outside
    summary[effects + p] += squares
    for j in range(p):
        summary[effects + j] += dot(blocks.X_within[start:, j], part, rows)


@kernel
def cholesky_root(
    row_starts: Integers, vectors: Floats, values: Floats, e: Floats, diagonal: Floats, gain: Floats
) -> None:
    """Factor each I + E diag(λ) E' = LL' in O(rows · q²), and overwrite e with L⁻¹e.

    This is a Kalman filter over the rows: L[j, j] = diagonal[j], and L[j, l] = E[j] · gain[l].
    """
    q = vectors.shape[1]
    covariance, state = np.empty((q, q)), np.empty(q)
    for block in range(len(values)):
        for i in range(q):
            state[i] = 0.0
            for j in range(q):
                covariance[i, j] = values[block, i] if i == j else 0.0
        for row in range(row_starts[block], row_starts[block + 1]):
            for i in range(q):
                gain[row, i] = dot(covariance[i], vectors[row], q)
            diagonal[row] = math.sqrt(1.0 + dot(gain[row], vectors[row], q))
            e[row] = (e[row] - dot(vectors[row], state, q)) / diagonal[row]
            for i in range(q):
                gain[row, i] /= diagonal[row]
                state[i] += gain[row, i] * e[row]
            for i in range(q):
                for j in range(q):
                    covariance[i, j] -= gain[row, i] * gain[row, j]
