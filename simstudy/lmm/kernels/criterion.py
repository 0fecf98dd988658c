"""The profiled REML or ML criterion, with its gradient and curvature.

Up to a constant, and with V and H in units of σ²,

    −2 log-likelihood = log|V| + log|H| (REML only) + (degrees of freedom) · log(e'V⁻¹e).
"""

import math
from typing import NamedTuple

from simstudy.lmm.kernels.algebra import cholesky, copy, dot, fill, forward_solve, multiply
from simstudy.lmm.kernels.blocks import Blocks, entry_at, random_covariance, span
from simstudy.lmm.kernels.jit import allocating, inline, step
from simstudy.lmm.kernels.lanes import LaneArray, Lanes, any_lane, lane_matrix, lane_vector


class Evaluation(NamedTuple):
    """The derivatives at one θ, and the room needed to find them."""

    gradient: LaneArray
    hessian: LaneArray
    ZVZ: LaneArray  # the stacked Z_i'V_i⁻¹Z_i
    ZVXy: LaneArray  # the stacked Z_i'V_i⁻¹[X_i y_i]
    normal: LaneArray  # [X y]'V⁻¹[X y], then its Cholesky factor
    delta_gradient: LaneArray  # with respect to δ, the entries of Λ²
    delta_hessian: LaneArray
    rss_slope: LaneArray  # −d log(e'V⁻¹e) / dδ
    jacobian: LaneArray
    square: LaneArray
    scratch: LaneArray
    whitened: LaneArray


@allocating
def new_evaluation(blocks: Blocks) -> Evaluation:
    effects, q = blocks.R.shape
    m, columns = len(blocks.squaring), blocks.T.shape[1] + 1
    return Evaluation(
        lane_vector(m),
        lane_matrix(m, m),
        lane_matrix(effects, q),
        lane_matrix(effects, columns),
        lane_matrix(columns, columns),
        lane_vector(m),
        lane_matrix(m, m),
        lane_vector(m),
        lane_matrix(m, m),
        lane_matrix(q, q),
        lane_matrix(max(q, m), max(q, m)),
        lane_matrix(columns, q),
    )


@step
def evaluate(blocks: Blocks, summary: LaneArray, theta: LaneArray, out: Evaluation) -> Lanes:
    """Return the criterion at θ, and leave its derivatives in `out`."""
    p = blocks.T.shape[1]
    value = _cross_products(blocks, summary, theta, out)
    cholesky(out.normal, p + 1, 0.0)
    value -= 2.0 * blocks.degrees_of_freedom * math.log(out.normal[p, p])
    if blocks.reml:
        for j in range(p):
            value -= 2.0 * math.log(out.normal[j, j])
    _differentiate(blocks, out)
    _chain_rule(blocks, theta, out)
    return value


@step
def _cross_products(blocks: Blocks, summary: LaneArray, theta: LaneArray, out: Evaluation) -> Lanes:
    """Fill in ZVZ, ZVXy and the normal equations. Return log|V|."""
    effects, p = blocks.T.shape
    copy(blocks.within_gram, out.normal)
    for j in range(p + 1):
        out.normal[p, j] = summary[effects + j]
    log_determinant, product = 0.0, 1.0
    for block in range(len(blocks.row_starts) - 1):
        first, q = span(blocks.effect_starts, block)
        factor = out.square
        random_covariance(blocks, block, theta, out.scratch, factor)
        for j in range(q):
            factor[j, j] += 1.0
        cholesky(factor, q, 0.0)
        for j in range(q):
            product *= factor[j, j]
            if any_lane(product < 1e-200):  # logarithms are slow, so take few
                log_determinant, product = log_determinant - 2.0 * math.log(product), 1.0
        _add_block(blocks, summary, first, q, factor, out)
    return log_determinant - 2.0 * math.log(product)


@inline
def _add_block(
    blocks: Blocks, summary: LaneArray, first: int, q: int, factor: LaneArray, out: Evaluation
) -> None:
    """Whiten the block's columns of Z, X and y, and take their inner products."""
    p = blocks.T.shape[1]
    Z, Xy = out.scratch, out.whitened
    for j in range(q):
        forward_solve(factor, blocks.R[first:, j], Z[j], q)
    for j in range(p):
        forward_solve(factor, blocks.T[first:, j], Xy[j], q)
    forward_solve(factor, summary[first:], Xy[p], q)
    for i in range(q):
        for j in range(i + 1):
            out.ZVZ[first + i, j] = out.ZVZ[first + j, i] = dot(Z[i], Z[j], q)
        for j in range(p + 1):
            out.ZVXy[first + i, j] = dot(Z[i], Xy[j], q)
    for i in range(p + 1):
        for j in range(i + 1):
            out.normal[i, j] += dot(Xy[i], Xy[j], q)


@step
def _differentiate(blocks: Blocks, out: Evaluation) -> None:
    """Derivatives with respect to δ, in which V is linear.

    The gradient is exact. The Hessian leaves out how blocks interact through β, which vanishes
    in balanced designs and is otherwise O(1/n): that shapes the path, not where it ends.
    """
    m = len(blocks.squaring)
    fill(out.delta_hessian, 0.0)
    for a in range(m):
        out.delta_gradient[a] = out.rss_slope[a] = 0.0
    for block in range(len(blocks.row_starts) - 1):
        _differentiate_block(blocks, block, out)
    for a in range(m):
        out.delta_gradient[a] += blocks.degrees_of_freedom * out.rss_slope[a]
        for b in range(a + 1):
            out.delta_hessian[a, b] -= (
                blocks.degrees_of_freedom * out.rss_slope[a] * out.rss_slope[b]
            )
            out.delta_hessian[b, a] = out.delta_hessian[a, b]


@inline
def _differentiate_block(blocks: Blocks, block: int, out: Evaluation) -> None:
    first, q = span(blocks.effect_starts, block)
    p = blocks.T.shape[1]
    ZVZ, solved, weights = out.ZVZ[first:], out.ZVXy[first:], out.square
    for i in range(q):
        # The last column becomes w = Z'V⁻¹e / √(e'V⁻¹e), and the others factor Z'V⁻¹XH⁻¹X'V⁻¹Z.
        forward_solve(out.normal, solved[i], solved[i], p + 1)
        for j in range(i + 1):
            ZPZ = ZVZ[i, j] - dot(solved[i], solved[j], p if blocks.reml else 0)
            ww = solved[i, p] * solved[j, p]
            weights[i, j] = weights[j, i] = ZPZ - 2.0 * blocks.degrees_of_freedom * ww
    start, stop = blocks.entry_starts[block], blocks.entry_starts[block + 1]
    for entry in range(start, stop):
        i, j, a = entry_at(blocks, entry)
        out.delta_gradient[a] += weights[i, j]
        out.rss_slope[a] += solved[i, p] * solved[j, p]
        for other in range(start, stop):
            row, column, b = entry_at(blocks, other)
            if b <= a:
                out.delta_hessian[a, b] -= ZVZ[i, column] * weights[j, row]


@step
def _chain_rule(blocks: Blocks, theta: LaneArray, out: Evaluation) -> None:
    """From δ to θ."""
    m = len(theta)
    for a in range(m):
        for c in range(m):
            out.jacobian[a, c] = dot(blocks.squaring[c, a], theta, m)
        out.gradient[a] = dot(out.jacobian[a], out.delta_gradient, m)
    multiply(out.jacobian, out.delta_hessian, out.scratch)
    for a in range(m):
        for b in range(a + 1):
            bend = dot(blocks.squaring[:, a, b], out.delta_gradient, m)
            out.hessian[a, b] = out.hessian[b, a] = dot(out.scratch[a], out.jacobian[b], m) + bend
