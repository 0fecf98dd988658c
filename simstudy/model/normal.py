"""The normal model as a `AnyFit`. Its `Fit` works in whitened, sorted and scaled rows."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.lanes.number import Floats, Integers
from simstudy.lmm.fit import ON_X_AND_Z, Fit, ResidualForm, Responses
from simstudy.model.estimates import as_generalised, as_normal
from simstudy.model.fitted import AnyFit, LeastSquares, Null, ResidualBatches, Wanted
from simstudy.model.generalised import FittedFamily
from simstudy.model.model import Model, fit_of
from simstudy.model.refitters import NormalRefitter

_POWERS_OF_S = {None: 1, "cluster": 1, "whitened": 2, "score": 2, "individual": 3}  # G is S²


def fitted_of(model: Model) -> AnyFit:
    fit = fit_of(model)
    return FittedFamily(as_generalised(fit)) if fit.family else NormalFit(as_normal(fit))


class NormalFit:
    family = None

    def __init__(self, fit: Fit) -> None:
        self._fit, self.design, self.kept, self.beta = fit, fit.design, fit.kept, fit.beta
        self.sigma, self.rows, self.block_sizes = fit.sigma, fit.rows, fit.block_sizes

    @property
    def fixed_part(self) -> Floats:
        return self._fit.fixed_part

    @cached_property
    def random_part(self) -> Floats:
        fit = self._fit
        return fit.y_scale * fit.errors.colour(fit.in_design_order(fit.random_part))

    def simulate(self, draws: int, rng: np.random.Generator) -> Floats:
        return NormalRefitter(self._fit).simulate(draws, rng)

    def split(self, response: Floats) -> tuple[Floats, list[Floats]]:
        residuals = self._fit.residuals_of(response - self.design.offset)
        return residuals, self._fit.effects_of(residuals)

    def whiten(self, values: Floats) -> Floats:
        return self._fit.errors.whiten(np.asarray(values, dtype=float))

    @cached_property
    def leverage(self) -> Floats:
        return self._fit.in_design_order(self._fit.leverage)

    @cached_property
    def least_squares(self) -> LeastSquares:
        fit = self._fit

        def decorrelated(vector: Floats) -> Floats:
            return fit.in_design_order(vector + fit.power_minus_identity(-0.5, vector))

        X = np.array([decorrelated(column) for column in fit.scaled.X.T])
        return LeastSquares(
            residuals=decorrelated(fit.e) / math.sqrt(fit.sigma2),
            basis=np.linalg.qr(X.reshape(-1, len(fit.e)).T)[0],
            column=lambda values: decorrelated(self.whiten(values)[fit.rows]),
        )

    def score_terms(self, values: Floats) -> Floats | None:
        if (column := self.least_squares.beyond_X(values)) is None:
            return None
        return column * self.least_squares.residuals / np.linalg.norm(column)

    def observed(self, wanted: Wanted) -> ResidualBatches:
        return self._residuals(self._fit.observed(), wanted, 0)

    def multiplied(self, root: str | None, units: Integers | None = None) -> Null:
        fit = self._fit
        if units is None:
            return self._null(len(fit.e), fit.perturb(fit.e, root))
        return self._null(int(units.max()) + 1, fit.perturb(fit.e, root, units[fit.rows]))

    def given(self, as_responses: bool = False) -> Null:
        fit = self._fit
        from_errors = fit.perturb(np.ones(len(fit.e)))

        def from_responses(batches: Floats) -> Responses:
            for batch in batches:
                errors = fit.errors.whiten(batch - fit.fixed_part[:, None])
                np.divide(errors[fit.rows], fit.y_scale, out=batch)
            return from_errors(batches)

        return self._null(len(fit.e), from_responses if as_responses else from_errors)

    def _null(self, count: int, respond: Callable[[Floats], Responses]) -> Null:
        def residuals(multipliers: Floats, wanted: Wanted, refits: int) -> ResidualBatches:
            return self._residuals(respond(multipliers), wanted, refits)

        fit = self._fit
        return Null(count, residuals, len(fit.e), fit.draws_in_a_piece, fit.bytes_for)

    def _residuals(self, responses: Responses, wanted: Wanted, refits: int) -> ResidualBatches:
        fit = self._fit
        optima = fit.refit(responses, refits) if refits else None
        whole, fixed, squares = fit.residuals(responses, optima, _form(wanted))
        if wanted.fixed == "score" and self.design.has_error_model:
            for batch in fixed:
                batch[:] = self._transposed_whitening @ batch
        if optima:
            variance = squares[:, 0] / fit.degrees_of_freedom
            return ResidualBatches(fixed, whole, variance, optima.singular, optima.failed)
        is_within = wanted.whole == "within"
        return ResidualBatches(fixed, whole, squares[:, 1] if is_within else fit.sigma2)

    @cached_property
    def _transposed_whitening(self) -> Any:
        """W', for batches. V⁻¹e is W' times that of the whitened model."""
        from scipy.sparse import diags_array  # slow to import

        errors, ones = self._fit.errors, np.ones(len(self.rows))
        if errors.phi is None:
            return diags_array(errors.whiten(ones)[self.rows], format="csr")
        W = errors.whiten(diags_array(ones, format="csr"))
        return W[self.rows][:, self.rows].T


def _form(wanted: Wanted) -> ResidualForm:
    if wanted.whole == "within":
        return ON_X_AND_Z
    return ResidualForm(
        transformed=wanted.whole is not None,
        plain=wanted.fixed is not None,
        power=_POWERS_OF_S[wanted.fixed],
        full=wanted.whole == "full",
        design_rank=wanted.rank == "design",
    )
