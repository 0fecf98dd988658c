"""The profiled REML or ML criterion, with its gradient and curvature.

Up to a constant, and with V and H in units of σ²,

    −2 log-likelihood = log|V| + log|H| (REML only) + (degrees of freedom) · log(e'V⁻¹e).
"""

import math
from typing import NamedTuple

from simstudy.lanes.algebra import apply, cholesky, copy, dot, fill, multiply, solve
from simstudy.lanes.batches import lane_matrix, lane_vector, local
from simstudy.lanes.jit import allocating, inline, outline, step
from simstudy.lanes.number import Floats, Integers, LaneArray, Lanes, any_lane, multiply_add
from simstudy.lmm.kernels.blocks import Blocks, for_each_block, random_covariance


class Evaluation(NamedTuple):
    """The derivatives at one θ, and the room needed to find them."""

    gradient: LaneArray
    hessian: LaneArray
    ZVZ: LaneArray  # the stacked Z_i'V_i⁻¹Z_i, lower triangles only
    ZVXy: LaneArray  # the stacked Z_i'V_i⁻¹[X_i y_i]
    normal: LaneArray  # [X y]'V⁻¹[X y], then its Cholesky factor
    delta_gradient: LaneArray  # with respect to δ, the entries of Λ²
    delta_hessian: LaneArray
    rss_slope: LaneArray  # −d log(e'V⁻¹e) / dδ
    jacobian: LaneArray
    square: LaneArray
    scratch: LaneArray
    solved: LaneArray
    vector: LaneArray
    determinant: LaneArray  # |V|^(−1/2) so far, as a factor and the logarithm of another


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
        lane_matrix(q, columns),
        lane_vector(q),
        lane_vector(2),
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
    _differentiate(blocks, out)
    _chain_rule(blocks, theta, out)
    return value


@outline
def _cross_products(blocks: Blocks, summary: LaneArray, theta: LaneArray, out: Evaluation) -> Lanes:
    """Fill in ZVZ, ZVXy and the normal equations. Return log|V|."""
    effects, p = blocks.T.shape
    copy(blocks.within_gram, out.normal)
    for j in range(p + 1):
        out.normal[p, j] = summary[effects + j]
    out.determinant[0], out.determinant[1] = 1.0, 0.0
    _add_blocks(blocks, summary, theta, out)
    return -2.0 * (math.log(out.determinant[0]) + out.determinant[1])


@for_each_block
def _add_blocks(
    blocks: Blocks, _: int, first: int, q: int, y: LaneArray, theta: LaneArray, out: Evaluation
) -> None:
    p = blocks.T.shape[1]
    R, T, u = blocks.R[first:], blocks.T[first:], y[first:]
    V, solved = local(out.square, q), local(out.vector, q)
    random_covariance(blocks, first, q, theta, local(out.scratch, q), V)
    for i in range(q):
        V[i, i] += 1.0
    cholesky(V, q, 0.0)
    _multiply_determinant(V, out.determinant)
    for j in range(q):
        solve(V, R[:, j], solved, q)
        for i in range(j + 1):
            out.ZVZ[first + j, i] = dot(R[:, i], solved, i + 1)
    for j in range(p):
        solve(V, T[:, j], solved, q)
        _add_column(R, T, j, solved, out.ZVXy[first:], out.normal)
    solve(V, u, solved, q)
    _add_column(R, T, p, solved, out.ZVXy[first:], out.normal)
    out.normal[p, p] += dot(u, solved, q)


@inline
def _multiply_determinant(factor: LaneArray, determinant: LaneArray) -> None:
    product = determinant[0]
    for i in range(len(factor)):
        product *= factor[i, i]
        if any_lane(product < 1e-200):  # logarithms are slow, so take few
            determinant[1] += math.log(product)
            product = 1.0
    determinant[0] = product


@inline
def _add_column(
    R: Floats, T: Floats, j: int, solved: LaneArray, ZVXy: LaneArray, normal: LaneArray
) -> None:
    """`solved` is V_i⁻¹ times column j of [X y]."""
    for i in range(len(solved)):
        ZVXy[i, j] = dot(R[:, i], solved, i + 1)
    for i in range(min(j + 1, T.shape[1])):
        normal[j, i] += dot(T[:, i], solved, len(solved))


@outline
def _differentiate(blocks: Blocks, out: Evaluation) -> None:
    """Derivatives with respect to δ, in which V is linear.

    The gradient is exact. The Hessian leaves out how blocks interact through β, which vanishes
    in balanced designs and is otherwise O(1/n): that shapes the path, not where it ends.
    """
    m = len(blocks.squaring)
    fill(out.delta_hessian, 0.0)
    for a in range(m):
        out.delta_gradient[a] = out.rss_slope[a] = 0.0
    _differentiate_blocks(blocks, out)
    for a in range(m):
        out.delta_gradient[a] += blocks.degrees_of_freedom * out.rss_slope[a]
        for b in range(a + 1):
            out.delta_hessian[a, b] -= (
                blocks.degrees_of_freedom * out.rss_slope[a] * out.rss_slope[b]
            )
            out.delta_hessian[b, a] = out.delta_hessian[a, b]


@for_each_block
def _differentiate_blocks(blocks: Blocks, _: int, first: int, q: int, out: Evaluation) -> None:
    pattern = blocks.patterns[first:]
    ZVZ, weights, w = local(out.scratch, q), local(out.square, q), local(out.vector, q)
    for i in range(q):
        for j in range(i + 1):
            weights[i, j] = ZVZ[i, j] = ZVZ[j, i] = out.ZVZ[first + i, j]
    _eliminate_beta(blocks, out.ZVXy[first:], out, weights, w)
    for i in range(q):
        for j in range(i + 1):
            ww = w[i] * w[j]
            weights[i, j] = weights[j, i] = weights[i, j] - 2.0 * blocks.degrees_of_freedom * ww
            if pattern[i, j] >= 0:
                copies = 1.0 if i == j else 2.0
                out.delta_gradient[pattern[i, j]] += copies * weights[i, j]
                out.rss_slope[pattern[i, j]] += copies * ww
    for i in range(q):
        for j in range(i + 1):
            if pattern[i, j] >= 0:
                _add_curvature(pattern, i, j, ZVZ, weights, out.delta_hessian[pattern[i, j]])


@inline
def _eliminate_beta(
    blocks: Blocks, ZVXy: LaneArray, at: Evaluation, ZVZ: LaneArray, w: LaneArray
) -> None:
    """Leave Z'V⁻¹e / √(e'V⁻¹e) in w, and under REML take Z'V⁻¹XH⁻¹X'V⁻¹Z from ZVZ.

    Both come from solving ZVXy's rows against the normal equations' factor, a column at a time.
    """
    p, factor, solved = blocks.T.shape[1], at.normal, at.solved
    for column in range(p + 1):
        apply(solved, factor[column], column, w)
        for i in range(len(w)):
            w[i] = (ZVXy[i, column] - w[i]) * factor[column, column]
        if column < p:
            for i in range(len(w)):
                solved[i, column] = w[i]
                for j in range(i + 1):
                    if blocks.reml:
                        ZVZ[i, j] = multiply_add(-w[i], w[j], ZVZ[i, j])


@inline
def _add_curvature(
    pattern: Integers, i: int, j: int, ZVZ: LaneArray, weights: LaneArray, out: LaneArray
) -> None:
    """−tr(ZVZ E_ij weights E_kl), where E_ij is symmetric with ones at (i, j) and (j, i)."""
    for k in range(len(ZVZ)):
        for m in range(k + 1):
            if 0 <= pattern[k, m] <= pattern[i, j]:
                trace = ZVZ[i, k] * weights[j, m]
                if i != j:
                    trace += ZVZ[j, k] * weights[i, m]
                if k != m:
                    trace += ZVZ[i, m] * weights[j, k]
                if i != j and k != m:
                    trace += ZVZ[j, m] * weights[i, k]
                out[pattern[k, m]] -= trace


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
