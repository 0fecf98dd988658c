"""`Fit`: all that a test may ask of a fitted model."""

import math
from functools import cached_property

import numpy as np

from simstudy.algebra.small_matrices import solve_upper
from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.lmm.dense import DenseBlocks
from simstudy.lmm.kernels.residuals import ResidualForm, Residuals
from simstudy.lmm.optimise import Optima, fit_observed, off_boundary, refit
from simstudy.lmm.scaled import ScaledDesign, scale_design
from simstudy.lmm.solver import Evaluations, Perturbation, Responses, Solver
from simstudy.lmm.whitening import INDEPENDENT, Whitening

NO_RESIDUAL = 1e-14  # of y's variance about the least-squares fit
LARGEST_DENSE_BLOCK = 8  # in random effects, where there are several factors
ON_X_AND_Z = ResidualForm(transformed=True, plain=False, power=1, full=True, design_rank=True)


class Fit:
    """The REML or ML fit of a design.

    Vectors follow `rows`, which sorts the design's rows by independent block, and are in units
    of `y_scale`. V is in units of σ². Outside this folder, leave `scaled` and `theta` alone.

    `start` is the `term_roots` of a fit with the same random terms. The search then begins there,
    and other starting points are tried only if it fails.

    With a model of the errors, `errors` whitens the design, and vectors and V are those of the
    whitened model. Only `design`, `plain_residuals`, `residuals_of`, `effects_of` and the members
    of `Estimates` are the user's.
    """

    family = None  # as `Estimates` has it

    def __init__(
        self,
        design: Design,
        reml: bool,
        start: list[Floats] | None = None,
        errors: Whitening = INDEPENDENT,
    ) -> None:
        assert errors is not INDEPENDENT or not design.has_error_model, "use fit_design"
        self.design, self.errors = design, errors
        self.plain = scale_design(design, reml)  # before whitening
        self.scaled = scaled = self.plain.whitened(errors)
        self.rows, self.y_scale, self.kept = scaled.rows, scaled.y_scale, scaled.kept
        self.block_sizes = scaled.block_sizes
        self.degrees_of_freedom = scaled.degrees_of_freedom
        self._solver = solver = choose_solver(scaled)
        self.draws_in_a_piece = solver.draws_in_a_piece
        # lme4 asks only that no single term has an effect for every row: (x || id) may have pairs.
        rows, most_effects = len(scaled.y), max([term.effects for term in scaled.terms])
        if most_effects >= rows and self.leverage.sum() > rows - 0.5:
            raise SimstudyError(
                "no group has more rows than random effects, so they cannot be told from the "
                "errors: drop a random effect"
            )
        optimum = fit_observed(solver, None if start is None else scaled.theta_of(start))
        self.theta, self.singular = optimum.theta, optimum.singular
        self._scaled_beta, self.scaled_H_root, rss, self.log_det_V = solver.settle(self.theta)
        self.sigma2 = rss / self.degrees_of_freedom
        if optimum.failed or not self.sigma2 > NO_RESIDUAL:
            raise self._why_no_fit()
        # For the design's own columns, in the response's own units:
        self.beta = solve_upper(scaled.X_factor, scaled.y_on_X + self.y_scale * self._scaled_beta)
        self.H_root = self.scaled_H_root.dot(scaled.X_factor)  # upper triangular

    @cached_property
    def e(self) -> Floats:
        """y − Xβ̂"""
        return self.scaled.y - self.scaled.X @ self._scaled_beta

    @property
    def names(self) -> list[str]:
        """Of `beta`."""
        return [self.design.X.names[j] for j in self.kept.tolist()]

    @property
    def sigma(self) -> float:
        """The standard deviation of the whitened errors, in the response's own units."""
        return math.sqrt(self.sigma2) * self.y_scale

    @cached_property
    def term_roots(self) -> list[np.ndarray]:
        """For each term, a square root of D/σ² in the units of its own columns."""
        return self.scaled.term_roots(self.theta)

    @cached_property
    def fixed_part(self) -> Floats:
        """Xβ̂ and the offset, in the design's own order and units."""
        return self.design.X.values[:, self.kept] @ self.beta + self.design.offset

    @cached_property
    def random_part(self) -> Floats:
        """Zb̂ = (I − V⁻¹)e"""
        return -self.power_minus_identity(-1.0, self.e)

    @property
    def plain_residuals(self) -> Floats:
        """y − Xβ̂ − Zb̂, in the design's own order and units."""
        return self.errors.colour(self.y_scale * self.in_design_order(self.e - self.random_part))

    @property
    def predictor(self) -> Floats:
        return self.design.response - self.plain_residuals

    @property
    def effects(self) -> list[Floats]:
        return self.effects_of(self.plain_residuals)

    @property
    def leverage(self) -> Floats:
        """Each row's, in a regression on Z."""
        return self._solver.leverage

    def bytes_for(self, draws: int) -> int:
        """About the memory that it takes to test so many at once."""
        return 8 * (3 * draws * len(self.e) + WIDTH * self._solver.working_memory)

    def in_design_order(self, vector: Floats) -> Floats:
        return self.scaled.in_design_order(vector)

    def residuals_of(self, y: Floats) -> Floats:
        """y − Xβ̂ − Zb̂ for any response less its offset, at this θ, in the design's order."""
        X, H_root = self.scaled.X, self.scaled_H_root

        def weighted(vector: Floats) -> Floats:
            return vector + self.power_minus_identity(-1.0, vector)

        e = self.errors.whiten(y - self.design.X.values[:, self.kept] @ self.beta)[self.rows]
        half = np.linalg.solve(H_root.T, X.T @ weighted(e))
        residuals = weighted(e - X @ np.linalg.solve(H_root, half))
        return self.errors.colour(self.in_design_order(residuals))

    def effects_of(self, residuals: Floats) -> list[np.ndarray]:
        """For each term and level, b̂ = DZ'V⁻¹e, from y − Xβ̂ − Zb̂ in the design's order."""
        pairs = zip(self.spherical_effects_of(residuals), self.term_roots, strict=True)
        return [u @ root.T for u, root in pairs]

    def spherical_effects_of(self, residuals: Floats) -> list[np.ndarray]:
        """û = (ZΛ)'V⁻¹e. Summing Z's own columns would lose the digits of a distant time."""
        residuals, effects = self.errors.whiten(residuals), []
        for term, root in zip(self.design.terms, self.term_roots, strict=True):
            columns = self.errors.whiten(term.columns @ root)
            sums = [np.bincount(term.codes, z * residuals) for z in columns.T]
            effects.append(np.column_stack(sums))
        return effects

    def power_minus_identity(self, power: float, vector: Floats) -> Floats:
        """(V^power − I) vector, for the powers −1, −1/2 and 1/2."""
        return self._solver.power_minus_identity(power, vector)

    def evaluate(self, thetas: Floats) -> Evaluations:
        """The criterion of the observed response at each row of `thetas`."""
        return self._solver.evaluate(thetas)

    def observed(self) -> Responses:
        return self._solver.observed()

    def perturb(
        self, vector: Floats, root: str | None = None, units: Integers | None = None
    ) -> Perturbation:
        """Responses L Π L⁻¹ vector, where L is that root of V, or I. Rows of one unit share a
        multiplier in Π.
        """
        if units is not None:
            of_first_row = units[self.scaled.row_starts[:-1]].repeat(self.block_sizes)
            root = None if (units == of_first_row).all() else root  # L then commutes with Π
        return self._solver.perturb(vector, root, units)

    def refit(self, responses: Responses, draws: int) -> Optima:
        return refit(
            self._solver, off_boundary(self.scaled, self.theta), responses.summaries, draws
        )

    def residuals(
        self, responses: Responses, refits: Optima | None, form: ResidualForm
    ) -> Residuals:
        """The kinds asked for, under each response's refit or else this θ. They use it up."""
        return self._solver.residuals(responses, refits.thetas if refits else None, form)

    def _why_no_fit(self) -> SimstudyError:
        self._solver.settle(np.zeros(len(self.theta)))
        residual = self.residuals(self.observed(), None, ON_X_AND_Z).transformed[0, :, 0]
        if np.mean(residual**2) < 100 * NO_RESIDUAL:
            return SimstudyError(
                "the model fits the response exactly, leaving no error variance: "
                "check that the response varies within groups and is not among the covariates",
                kind="no_variation",
            )
        return SimstudyError(
            "the fit did not converge from any start: simplify the random effects",
            kind="not_converged",
        )


def choose_solver(scaled: ScaledDesign) -> Solver:
    has_one_factor = len({term.group for term in scaled.terms}) == 1
    if has_one_factor or np.diff(scaled.effect_starts).max() <= LARGEST_DENSE_BLOCK:
        return DenseBlocks(scaled)
    from simstudy.lmm.sparse.blocks import SparseBlocks  # which most models never need

    return SparseBlocks(scaled)
