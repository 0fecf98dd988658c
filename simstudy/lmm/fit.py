"""`Fit`: all that a test may ask of a fitted model."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.lanes.batches import empty_batches, repeat_in_lanes, reused_batches
from simstudy.lanes.number import DEALT, Floats, Integers
from simstudy.lmm.kernels.residuals import ResidualForm, Residuals, find_residuals
from simstudy.lmm.kernels.responses import MultiplierMap, cholesky_root, draw_responses
from simstudy.lmm.kernels.spectrum import Solution, solve_first_lane
from simstudy.lmm.optimise import Optima, fit_observed, off_boundary, refit, root_matrix
from simstudy.lmm.scaled import ScaledDesign, scale_design

NO_RESIDUAL = 1e-14  # of y's variance about the least-squares fit


class Responses(NamedTuple):
    """Batches of responses, in a form that only their `Fit` reads."""

    within: Floats
    summaries: Floats


Perturbation = Callable[[Floats], Responses]  # from batches of multipliers, which it uses up


class Fit:
    """Vectors follow `rows`, which sorts the design's rows by independent block, and are in units
    of `y_scale`. V is in units of σ². Outside this folder, leave `scaled` and `theta` alone.
    """

    def __init__(self, design: Design, reml: bool) -> None:
        self.design, self.scaled = design, (scaled := scale_design(design, reml))
        self.rows, self.y_scale, self.kept = scaled.layout.rows, scaled.y_scale, scaled.kept
        self.block_sizes = np.diff(scaled.layout.row_starts)
        self.degrees_of_freedom = scaled.blocks.degrees_of_freedom
        optimum = fit_observed(scaled)
        self.theta, self.singular = optimum.thetas[0, :, 0].copy(), bool(optimum.singular[0])

        shape, p = scaled.blocks.U.shape, len(scaled.kept)
        self._vectors, self._values = np.zeros(shape), np.zeros((len(self.block_sizes), shape[1]))
        found = Solution(self._vectors, self._values, np.zeros(p), np.zeros((p, p)))
        summary = repeat_in_lanes(scaled.summary)[0]
        rss = solve_first_lane(scaled.blocks, summary, optimum.thetas[0], found)
        self.sigma2 = rss / self.degrees_of_freedom
        if optimum.failed[0] or not self.sigma2 > NO_RESIDUAL:
            raise _why_no_fit(scaled)
        np.fill_diagonal(found.factor, 1 / found.factor.diagonal())
        self.log_det_V = np.log1p(self._values).sum()
        self.e = scaled.y - scaled.X @ found.beta
        # For the design's own columns, in the response's own units:
        self.beta = np.linalg.solve(scaled.X_factor, scaled.y_on_X + scaled.y_scale * found.beta)
        self.H_root = found.factor.T @ scaled.X_factor  # upper triangular

    @cached_property
    def term_roots(self) -> list[np.ndarray]:
        """For each term, a square root of D/σ² in the units of its own columns."""
        root, factors = root_matrix(self.scaled, self.theta), self.scaled.term_factors
        ends = np.cumsum([len(factor) for factor in factors])
        parts = [slice(end - len(factor), end) for end, factor in zip(ends, factors, strict=True)]
        return [
            np.linalg.solve(f, root[part, part]) for f, part in zip(factors, parts, strict=True)
        ]

    @cached_property
    def fixed_part(self) -> Floats:
        """Xβ̂ and the offset, in the design's own order and units."""
        return self.design.X.values[:, self.kept] @ self.beta + self.design.offset

    @cached_property
    def random_part(self) -> Floats:
        """Zb̂ = (I − V⁻¹)e"""
        return -self.power_minus_identity(-1.0, self.e)

    @property
    def draws_in_a_piece(self) -> int:
        """Enough to outweigh the cost of a call, and few enough to share out."""
        return DEALT * max(1, 32_000 // len(self.e))

    def bytes_for(self, draws: int) -> int:
        return 8 * draws * 4 * len(self.e)

    @cached_property
    def leverage(self) -> Floats:
        """Each row's, in a regression on Z."""
        return np.einsum("ij,ij->i", self.scaled.blocks.U, self.scaled.blocks.U)

    def in_design_order(self, vector: Floats) -> Floats:
        unsorted = np.empty_like(vector)
        unsorted[self.rows] = vector
        return unsorted

    def residuals_of(self, y: Floats) -> Floats:
        """y − Xβ̂ − Zb̂ for any response less its offset, at this θ, in the design's order."""
        X = self.design.X.values[:, self.kept]

        def weighted(vector: Floats) -> Floats:
            return vector + self.in_design_order(self.power_minus_identity(-1.0, vector[self.rows]))

        e = y - X @ self.beta
        half = np.linalg.solve(self.H_root.T, X.T @ weighted(e))
        return weighted(e - X @ np.linalg.solve(self.H_root, half))

    def effects_of(self, residuals: Floats) -> list[np.ndarray]:
        """For each term and level, b̂ = DZ'V⁻¹e, from y − Xβ̂ − Zb̂ in the design's order."""
        return [
            np.column_stack([np.bincount(term.codes, z * residuals) for z in term.columns.T])
            @ (root @ root.T)
            for term, root in zip(self.design.terms, self.term_roots, strict=True)
        ]

    def power_minus_identity(self, power: float, vector: Floats) -> Floats:
        """(V^power − I) vector"""
        starts = self.scaled.layout.row_starts[:-1]
        coordinates = np.add.reduceat(self._vectors * vector[:, None], starts)
        weighted = coordinates * ((1 + self._values) ** power - 1)
        return np.einsum("ij,ij->i", self._vectors, weighted.repeat(self.block_sizes, axis=0))

    def observed(self) -> Responses:
        return Responses(*map(repeat_in_lanes, (self.scaled.y_within, self.scaled.summary)))

    def perturb(
        self, vector: Floats, root: str | None = None, units: Integers | None = None
    ) -> Perturbation:
        """Responses L Π L⁻¹ vector, where L is that root of V, or I. Rows of one unit share a
        multiplier in Π.
        """
        E, whitened = self._vectors, vector.copy()
        diagonal, gain = np.ones(len(E)), np.zeros(E.shape)
        if root == "cholesky":
            cholesky_root(self.scaled.layout.row_starts, E, self._values, whitened, diagonal, gain)
        elif root == "symmetric":
            whitened += self.power_minus_identity(-0.5, vector)
            gain = E * (np.sqrt(1 + self._values) - 1).repeat(self.block_sizes, axis=0)
        shared = np.empty(0, dtype=np.int64) if units is None else units
        gain *= whitened[:, None]
        mapping = MultiplierMap(diagonal * whitened, E, gain, root == "cholesky", shared)

        def respond(multipliers: Floats) -> Responses:
            count = len(multipliers)
            within = multipliers if units is None else reused_batches("y", count, len(E))
            summaries = empty_batches(count, len(self.scaled.summary))
            draw_responses(self.scaled.blocks, mapping, multipliers, within, summaries)
            return Responses(within, summaries)

        return respond

    def refit(self, responses: Responses, draws: int) -> Optima:
        return refit(self.scaled, off_boundary(self.scaled, self.theta), responses.summaries, draws)

    def residuals(
        self, responses: Responses, refits: Optima | None, form: ResidualForm
    ) -> Residuals:
        """The kinds asked for, under each response's refit or else this θ. They use it up."""
        within, none = responses.within, responses.within[:0]
        first = reused_batches("SJe", *within.shape[:2]) if form.plain else within
        squares = empty_batches(len(within), 2)
        out = Residuals(
            first if form.transformed else none, within if form.plain else none, squares
        )
        thetas = refits.thetas if refits else repeat_in_lanes(self.theta)
        find_residuals(self.scaled.blocks, form, thetas, *responses, out)
        return out


def _why_no_fit(scaled: ScaledDesign) -> SimstudyError:
    X, y = scaled.blocks.X_within, scaled.y_within
    residual = y - X @ np.linalg.lstsq(X, y, rcond=1e-10)[0]
    if np.mean(residual**2) < 100 * NO_RESIDUAL:
        return SimstudyError(
            "the model fits the response exactly, leaving no error variance: "
            "check that the response varies within groups and is not among the covariates"
        )
    return SimstudyError("the fit did not converge from any start: simplify the random effects")
