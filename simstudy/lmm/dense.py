"""Small blocks, each a dense matrix in its own orthonormal basis. See `kernels.blocks.Blocks`."""

from functools import cached_property

import numpy as np

from simstudy.lanes.batches import empty_batches, repeat_in_lanes, reused_batches
from simstudy.lanes.number import DEALT, Floats, Integers
from simstudy.lmm.kernels.blocks import Blocks
from simstudy.lmm.kernels.newton import Search, minimise
from simstudy.lmm.kernels.orthogonal import orthonormalise, split
from simstudy.lmm.kernels.residuals import ResidualForm, Residuals, find_residuals
from simstudy.lmm.kernels.responses import MultiplierMap, cholesky_map, draw_responses
from simstudy.lmm.kernels.spectrum import Solution, solve_first_lane
from simstudy.lmm.layout import squaring_tensor
from simstudy.lmm.scaled import ScaledDesign
from simstudy.lmm.solver import Estimates, Perturbation, Responses


class DenseBlocks:
    """A `Solver`."""

    starts = 32

    def __init__(self, scaled: ScaledDesign) -> None:
        self.scaled, p = scaled, len(scaled.kept)
        U, within = scaled.block_columns(), np.column_stack([scaled.X, scaled.y])
        R = orthonormalise(U, scaled.row_starts, scaled.effect_starts)
        inside = split(U, scaled.row_starts, scaled.effect_starts, within)
        gram = within.T @ within
        # Leading columns of X that Z spans, such as the intercept, have no part within blocks.
        spanned = int(np.cumprod(gram.diagonal()[:p] < 1e-28).sum())
        self._blocks = Blocks(
            scaled.row_starts,
            scaled.effect_starts,
            _stack_patterns(scaled, U.shape[1]),
            U,
            R,
            inside[:, :p].copy(),
            within[:, spanned:p].copy(),
            gram[:p, :p].copy(),
            squaring_tensor(scaled.widths),
            scaled.reml,
            scaled.degrees_of_freedom,
        )
        self._y_within, self._sizes = within[:, p], np.diff(scaled.row_starts)
        self.summary = np.concatenate([inside[:, p], gram[p]])
        self.draws_in_a_piece = DEALT * max(1, 32_000 // len(U))
        self.working_memory = len(R) * (2 * U.shape[1] + p + 4)

    @cached_property
    def leverage(self) -> Floats:
        return np.einsum("ij,ij->i", self._blocks.U, self._blocks.U)

    def observed(self) -> Responses:
        return Responses(repeat_in_lanes(self._y_within), repeat_in_lanes(self.summary))

    def split_squares(self, summary: Floats) -> tuple[float, float]:
        inside = summary[: len(self._blocks.R)]
        return float(inside @ inside), summary[-1]

    def minimise(self, summaries: Floats, search: Search) -> None:
        minimise(self._blocks, summaries, search)

    def settle(self, theta: Floats) -> Estimates:
        shape, p = self._blocks.U.shape, len(self.scaled.kept)
        self._theta = repeat_in_lanes(theta)
        self._vectors, self._values = np.zeros(shape), np.zeros((len(self._sizes), shape[1]))
        found = Solution(self._vectors, self._values, np.zeros(p), np.zeros((p, p)))
        rss = solve_first_lane(
            self._blocks, repeat_in_lanes(self.summary)[0], self._theta[0], found
        )
        with np.errstate(divide="ignore"):  # in a fit that has failed
            np.fill_diagonal(found.factor, 1 / found.factor.diagonal())
        return Estimates(found.beta, found.factor.T, rss, np.log1p(self._values).sum())

    def power_minus_identity(self, power: float, vector: Floats) -> Floats:
        coordinates = np.add.reduceat(self._vectors * vector[:, None], self.scaled.row_starts[:-1])
        weighted = coordinates * ((1 + self._values) ** power - 1)
        return np.einsum("ij,ij->i", self._vectors, weighted.repeat(self._sizes, axis=0))

    def perturb(self, vector: Floats, root: str | None, units: Integers | None) -> Perturbation:
        E, shared = self._vectors, np.empty(0, dtype=np.int64) if units is None else units
        if root == "cholesky":
            mapping = cholesky_map(self.scaled.row_starts, E, self._values, vector, shared)
        elif root == "symmetric":
            whitened = vector + self.power_minus_identity(-0.5, vector)
            gain = E * (np.sqrt(1 + self._values) - 1).repeat(self._sizes, axis=0)
            mapping = MultiplierMap(whitened, E, gain * whitened[:, None], False, shared)
        else:
            mapping = MultiplierMap(vector, E[:0], E[:0], False, shared)

        def respond(multipliers: Floats) -> Responses:
            count = len(multipliers)
            within = multipliers if units is None else reused_batches("y", count, len(E))
            summaries = reused_batches("summaries", count, len(self.summary))
            draw_responses(self._blocks, mapping, multipliers, within, summaries)
            return Responses(within, summaries)

        return respond

    def residuals(
        self, responses: Responses, thetas: Floats | None, form: ResidualForm
    ) -> Residuals:
        within, none = responses.rows, responses.rows[:0]
        both = form.plain and form.transformed
        first = reused_batches("SJe", *within.shape[:2]) if both else within
        squares = empty_batches(len(within), 2)
        out = Residuals(
            first if form.transformed else none, within if form.plain else none, squares
        )
        find_residuals(
            self._blocks, form, self._theta if thetas is None else thetas, *responses, out
        )
        return out


def _stack_patterns(scaled: ScaledDesign, widest: int) -> Integers:
    """For each block's Λ_i in turn, which entry of θ stands where, and −1 for a zero."""
    if len(scaled.terms) == 1:
        return np.tile(scaled.pattern, (len(scaled.row_starts) - 1, 1))
    patterns, offset = np.full((scaled.effect_starts[-1], widest), -1), 0
    for term, first in zip(scaled.terms, scaled.first_columns, strict=True):
        i, j = np.divmod(np.arange(term.width**2), term.width)
        first_row = scaled.effect_starts[term.block_of_level] + first
        patterns[first_row[:, None] + i, first[:, None] + j] = scaled.pattern[
            offset + i, offset + j
        ]
        offset += term.width
    return patterns
