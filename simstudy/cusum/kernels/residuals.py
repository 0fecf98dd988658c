"""The residuals S G e, S e and S J e, in units of σ.

All of them have one form. With b a vector of fixed coefficients and w a weight for each
eigenvector of the block, r_i = y_within − X_within b + U_i Φ_i' (w · Φ_i (u_i − T_i b)):

    residual            b                       w
    S G e               β                       (1 + λ)^(−3/2)
    S e                 β                       (1 + λ)^(−1/2)
    S J e, block        β, shifted by block     0 on Q_i, else (1 + λ)^(−1/2)
    S J e, full         from y on [X, Q]        the same
"""

from typing import NamedTuple

from simstudy.lmm.kernels.algebra import apply, diagonalise, dot, forward_solve, solve, weighted_dot
from simstudy.lmm.kernels.batches import lane_matrix, lane_vector, local
from simstudy.lmm.kernels.blocks import Blocks, for_each_block, span
from simstudy.lmm.kernels.jit import allocating, inline, outline
from simstudy.lmm.kernels.lanes import LaneArray, where
from simstudy.lmm.kernels.spectrum import (
    Regression,
    Spectrum,
    decompose,
    factorise,
    new_regression,
    new_spectrum,
)

RANK_TOLERANCE = 1.49e-8  # gofLMM's Moore-Penrose cut-off, √(machine epsilon)
ZERO_PIVOT = 1e-11  # for X's part outside Q, where X'X = I


class Recipe(NamedTuple):
    """Which residuals to form."""

    individual: bool  # F from S G e rather than S e
    full: bool  # the full J rather than its block-diagonal form
    design_rank: bool  # Q_i spans all of Z_i rather than the fitted D's part of it


class Transforms(NamedTuple):
    """S, G and J at one θ."""

    spectrum: Spectrum
    gls: Regression
    off_Q: Regression  # its weights are 0 on Q and 1 elsewhere
    QWQ_inverse: LaneArray  # stacked over blocks
    leverage: LaneArray
    b: LaneArray
    directions: LaneArray
    effects: LaneArray


@allocating
def new_transforms(blocks: Blocks) -> Transforms:
    (effects, q), p = blocks.R.shape, blocks.T.shape[1]
    spectrum = new_spectrum(blocks)
    return Transforms(
        spectrum,
        new_regression(blocks, spectrum.whitening),
        new_regression(blocks, lane_vector(effects)),
        lane_matrix(effects, q),
        lane_matrix(q, p),
        lane_vector(p),
        lane_vector(q),
        lane_vector(q),
    )


@outline
def build_transforms(blocks: Blocks, recipe: Recipe, theta: LaneArray, out: Transforms) -> None:
    decompose(blocks, theta, out.spectrum)
    factorise(blocks, out.spectrum, out.gls, 0.0)
    _build_J(blocks, recipe, out)
    if recipe.full:
        factorise(blocks, out.spectrum, out.off_Q, ZERO_PIVOT)


@for_each_block
def _build_J(
    blocks: Blocks, block: int, first: int, q: int, recipe: Recipe, out: Transforms
) -> None:
    _choose_Q(out.spectrum, first, q, recipe.design_rank, out.off_Q.weights)
    if not recipe.full:
        _invert_QWQ(first, q, out)


@inline
def _choose_Q(spectrum: Spectrum, first: int, q: int, keep_all: bool, off_Q: LaneArray) -> None:
    """Q_i leaves out the eigenvectors whose λ²/(1 + λ) is negligible in their block."""
    largest = 0.0
    for i in range(first, first + q):
        root = spectrum.eigenvalues[i] * spectrum.whitening[i]
        off_Q[i] = root * root
        largest = max(off_Q[i], largest)
    for i in range(first, first + q):
        off_Q[i] = 0.0 if keep_all else 1.0 - (off_Q[i] > RANK_TOLERANCE * largest)


@inline
def _invert_QWQ(first: int, q: int, out: Transforms) -> None:
    """(Q_i'W_iQ_i)⁺, where Q_i'W_iQ_i = diag(1 + λ) − BB' and BB' = Q_i'X_i H⁻¹ X_i'Q_i."""
    spectrum, B, p = out.spectrum, out.leverage, len(out.b)
    QWQ, vectors = local(spectrum.square, q), local(spectrum.scratch, q)
    variances, inverses = local(out.effects, q), local(out.directions, q)
    for i in range(q):
        forward_solve(out.gls.factor, spectrum.X[first + i], B[i], p)
        variances[i] = 1.0 + spectrum.eigenvalues[first + i]
        for j in range(i + 1):
            dropped = out.off_Q.weights[first + i] + out.off_Q.weights[first + j]
            entry = (variances[i] if i == j else 0.0) - dot(B[i], B[j], p)
            QWQ[i, j] = QWQ[j, i] = where(dropped, 0.0, entry)
    diagonalise(QWQ, vectors, q)
    for k in range(q):
        # Zero means that estimating β took all of this direction's variance.
        regular = QWQ[k, k] > RANK_TOLERANCE * weighted_dot(vectors[k], vectors[k], variances, q)
        inverses[k] = where(regular, 1.0 / QWQ[k, k], 0.0)
    for i in range(q):
        for j in range(i + 1):
            entry = weighted_dot(vectors[:, i], vectors[:, j], inverses, q)
            out.QWQ_inverse[first + i, j] = out.QWQ_inverse[first + j, i] = entry


@for_each_block
def write_residuals(
    blocks: Blocks,
    block: int,
    first: int,
    q: int,
    recipe: Recipe,
    overall: bool,
    at: Transforms,
    y_within: LaneArray,
    out: LaneArray,
) -> None:
    """The module's formula, once `at`'s regressions have been solved for this response."""
    spectrum, p = at.spectrum, len(at.b)
    directions, effects = local(at.directions, q), local(at.effects, q)
    b = at.gls.coefficients
    if overall and recipe.full:
        b = at.off_Q.coefficients
    elif overall:
        _shift_beta(first, at, directions, effects)
        b = at.b
    apply(spectrum.X[first:], b, p, directions)
    for i in range(q):
        w = spectrum.whitening[first + i]
        if overall:
            w *= at.off_Q.weights[first + i]
        elif recipe.individual:
            w *= w * w
        directions[i] = w * (spectrum.y[first + i] - directions[i])
    for i in range(q):
        effects[i] = dot(spectrum.Phi[first:, i], directions, q)
    start, rows = span(blocks.row_starts, block)
    X, U, y, r = blocks.X_within[start:], blocks.U[start:], y_within[start:], out[start:]
    for row in range(rows):
        r[row] = y[row] - dot(X[row], b, p) + dot(U[row], effects, q)


@inline
def _shift_beta(first: int, at: Transforms, e: LaneArray, c: LaneArray) -> None:
    """at.b = β − H⁻¹X_i'Q_i c, where c = (Q_i'W_iQ_i)⁺ Q_i'e_i"""
    spectrum, beta, p, q = at.spectrum, at.gls.coefficients, len(at.b), len(e)
    apply(spectrum.X[first:], beta, p, e)
    for i in range(q):
        e[i] = spectrum.y[first + i] - e[i]
    for i in range(q):
        c[i] = dot(at.QWQ_inverse[first + i], e, q)
    for j in range(p):
        at.b[j] = at.gls.right_side[j] - dot(spectrum.X[first:, j], c, q)
    solve(at.gls.factor, at.b, at.b, p)
