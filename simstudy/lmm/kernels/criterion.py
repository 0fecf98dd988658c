"""The profiled REML or ML criterion, with its gradient and curvature.

Up to a constant, and with V and H in units of σ²,

    −2 log-likelihood = log|V| + log|H| (REML only) + (degrees of freedom) · log(e'V⁻¹e).
"""

import math
from typing import NamedTuple

from simstudy.lanes.algebra import (
    add_dot,
    apply,
    apply_symmetric,
    cholesky,
    copy,
    dot,
    fill,
    invert_factor,
    multiply,
    sweep,
)
from simstudy.lanes.batches import lane_matrix, lane_vector, local
from simstudy.lanes.jit import allocating, inline, outline, step
from simstudy.lanes.number import Floats, Integers, LaneArray, Lanes, any_lane, multiply_add
from simstudy.lmm.kernels.blocks import Blocks, block_covariance, fill_delta, for_each_block


class Evaluation(NamedTuple):
    """The derivatives at one θ, and the working memory needed to find them."""

    gradient: LaneArray
    hessian: LaneArray
    delta: LaneArray  # δ, the entries of Λ²
    W: LaneArray  # the stacked U_i'V_i⁻¹U_i, lower triangles only
    normal: LaneArray  # [X y]'V⁻¹[X y], then its Cholesky factor
    inverse: LaneArray  # of that factor
    delta_gradient: LaneArray  # with respect to δ
    delta_hessian: LaneArray
    rss_slope: LaneArray  # −d log(e'V⁻¹e) / dδ
    jacobian: LaneArray
    determinant: LaneArray  # |V| so far, as a factor and the logarithm of another
    scratch: LaneArray  # for the chain rule
    squares: LaneArray  # working matrices for one block
    vectors: LaneArray


@allocating
def new_evaluation(blocks: Blocks) -> Evaluation:
    effects, q = blocks.R.shape
    m, columns = len(blocks.squaring), blocks.T.shape[1] + 1
    return Evaluation(
        lane_vector(m),
        lane_matrix(m, m),
        lane_vector(m + 1),
        lane_matrix(effects, q),
        lane_matrix(columns, columns),
        lane_matrix(columns, columns),
        lane_vector(m),
        lane_matrix(m, m),
        lane_vector(m),
        lane_matrix(m, m),
        lane_vector(2),
        lane_matrix(m, m),
        lane_matrix(3 * q, q),
        lane_matrix(2, q),
    )


@outline
def evaluate(blocks: Blocks, summary: LaneArray, theta: LaneArray, out: Evaluation) -> Lanes:
    """Return the criterion at θ, and leave its derivatives in `out`."""
    p = blocks.T.shape[1]
    value = _cross_products(blocks, summary, theta, out)
    cholesky(out.normal, p + 1, 0.0)
    value -= 2.0 * blocks.degrees_of_freedom * math.log(out.normal[p, p])
    if blocks.reml:
        for j in range(p):
            value -= 2.0 * math.log(out.normal[j, j])
    _differentiate(blocks, summary, out)
    _chain_rule(blocks, theta, out)
    return value


@outline
def _cross_products(blocks: Blocks, summary: LaneArray, theta: LaneArray, out: Evaluation) -> Lanes:
    """Fill in W and the normal equations. Return log|V|."""
    effects, p = blocks.T.shape
    copy(blocks.within_gram, out.normal)
    for j in range(p + 1):
        out.normal[p, j] = summary[effects + j]
    out.determinant[0], out.determinant[1] = 1.0, 0.0
    fill_delta(blocks, theta, out.delta)
    _invert_blocks(blocks, out)
    _add_blocks(blocks, summary, out)
    return math.log(out.determinant[0]) + out.determinant[1]


@for_each_block
def _invert_blocks(blocks: Blocks, _: int, first: int, q: int, out: Evaluation) -> None:
    V = local(out.squares, q)
    block_covariance(blocks, first, out.delta, 1.0, local(out.vectors[0], q), V)
    determinant = out.determinant[0]
    for i in range(q):
        determinant *= V[i, i]
        sweep(V, i, 1.0 / V[i, i])
    for i in range(q):
        for j in range(i + 1):
            out.W[first + i, j] = -V[i, j]
    out.determinant[0] = determinant
    if any_lane(determinant > 1e60):  # logarithms are slow, so take few
        _fold_into_logarithm(out.determinant)


@for_each_block
def _add_blocks(blocks: Blocks, _: int, first: int, q: int, y: LaneArray, out: Evaluation) -> None:
    p, T, u = blocks.T.shape[1], blocks.T[first:], y[first:]
    W, solved = out.W[first:], local(out.vectors[0], q)
    for j in range(p):
        apply_symmetric(W, T[:, j], solved)
        for i in range(j + 1):
            out.normal[j, i] = add_dot(out.normal[j, i], T[:, i], solved, q)
    apply_symmetric(W, u, solved)
    for i in range(p):
        out.normal[p, i] = add_dot(out.normal[p, i], T[:, i], solved, q)
    out.normal[p, p] = add_dot(out.normal[p, p], u, solved, q)


@step
def _fold_into_logarithm(determinant: LaneArray) -> None:
    determinant[1] += math.log(determinant[0])
    determinant[0] = 1.0


@outline
def _differentiate(blocks: Blocks, summary: LaneArray, out: Evaluation) -> None:
    """Derivatives with respect to δ, in which V is linear.

    The gradient is exact. The Hessian leaves out how blocks interact through β, which vanishes
    in balanced designs and is otherwise O(1/n): that shapes the path, not where it ends.
    """
    m = len(blocks.squaring)
    fill(out.delta_hessian, 0.0)
    for a in range(m):
        out.delta_gradient[a] = out.rss_slope[a] = 0.0
    invert_factor(out.normal, out.inverse)
    _differentiate_blocks(blocks, summary, out)
    for a in range(m):
        out.delta_gradient[a] += blocks.degrees_of_freedom * out.rss_slope[a]
        for b in range(a + 1):
            out.delta_hessian[a, b] -= (
                blocks.degrees_of_freedom * out.rss_slope[a] * out.rss_slope[b]
            )
            out.delta_hessian[b, a] = out.delta_hessian[a, b]


@for_each_block
def _differentiate_blocks(
    blocks: Blocks, _: int, first: int, q: int, y: LaneArray, out: Evaluation
) -> None:
    pattern, R = blocks.patterns[first:], blocks.R[first:]
    RW, ZVZ = local(out.squares, q), local(out.squares[q:], q)
    weights, w = local(out.squares[2 * q :], q), local(out.vectors[0], q)
    for j in range(q):
        for k in range(q):
            w[k] = out.W[first + max(j, k), min(j, k)]
        for i in range(q):
            RW[i, j] = dot(R[:, i], w, i + 1)  # R is upper triangular
    _through_beta(blocks, blocks.T[first:], y[first:], RW, out, weights, w)
    gradient, rss_slope = out.delta_gradient, out.rss_slope
    for i in range(q):
        for j in range(i + 1):
            ZVZ[i, j] = ZVZ[j, i] = dot(RW[i], R[:, j], j + 1)
            ww = w[i] * w[j]
            weight = multiply_add(-2.0 * blocks.degrees_of_freedom, ww, ZVZ[i, j] - weights[i, j])
            weights[i, j] = weights[j, i] = weight
            a = pattern[i, j]
            if a >= 0:
                copies = 1.0 if i == j else 2.0
                gradient[a] = multiply_add(copies, weight, gradient[a])
                rss_slope[a] = multiply_add(copies, ww, rss_slope[a])
    for i in range(q):
        for j in range(i + 1):
            if pattern[i, j] >= 0:
                _add_curvature(pattern, i, j, ZVZ, weights, out.delta_hessian[pattern[i, j]])


@inline
def _through_beta(
    blocks: Blocks,
    T: Floats,
    u: LaneArray,
    RW: LaneArray,
    at: Evaluation,
    correction: LaneArray,
    w: LaneArray,
) -> None:
    """Find REML's correction Z'V⁻¹XH⁻¹X'V⁻¹Z, which is zero under ML, and w = Z'V⁻¹e / √(e'V⁻¹e).

    Both come from the columns of [X y], made orthonormal under V⁻¹ by the inverse factor.
    """
    p, q = T.shape[1], len(w)
    column = local(at.vectors[1], q)
    fill(correction, 0.0)
    for k in range(p if blocks.reml else 0):
        apply(T, at.inverse[k], k + 1, column)
        apply(RW, column, q, w)
        for i in range(q):
            for j in range(i + 1):
                correction[i, j] = multiply_add(w[i], w[j], correction[i, j])
    apply(T, at.inverse[p], p, column)
    for i in range(q):
        column[i] = multiply_add(u[i], at.inverse[p, p], column[i])
    apply(RW, column, q, w)


@inline
def _add_curvature(
    pattern: Integers, i: int, j: int, ZVZ: LaneArray, weights: LaneArray, out: LaneArray
) -> None:
    """−tr(ZVZ E_ij weights E_kl), where E_ij is symmetric with ones at (i, j) and (j, i)."""
    for k in range(len(ZVZ)):
        for m in range(k + 1):
            if 0 <= pattern[k, m] <= pattern[i, j]:
                total = multiply_add(-ZVZ[i, k], weights[j, m], out[pattern[k, m]])
                if i != j:
                    total = multiply_add(-ZVZ[j, k], weights[i, m], total)
                if k != m:
                    total = multiply_add(-ZVZ[i, m], weights[j, k], total)
                if i != j and k != m:
                    total = multiply_add(-ZVZ[j, m], weights[i, k], total)
                out[pattern[k, m]] = total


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
