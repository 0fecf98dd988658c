"""A generalised model as an `AnyFit`. docs/method.md has the formulas."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.design import is_nested
from simstudy.glmm.checks import MOST_EFFECTS, takes_quadrature
from simstudy.lanes.batches import empty_batches, repeat_in_lanes
from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.model.estimates import as_generalised
from simstudy.model.fitted import (
    LeastSquares,
    Moments,
    Null,
    ResidualBatches,
    Wanted,
    blocks_of,
)
from simstudy.model.model import Model, fit_of, refit

if TYPE_CHECKING:
    from simstudy.glmm.fit import GeneralisedFit

SETTLED = 0.1  # standard errors: if more nodes move no estimate so far, there are enough
_NO_BATCHES = np.empty((0, 0, WIDTH))


def allows_quadrature(model: Model) -> bool:
    return takes_quadrature(fit_of(model).design)


def by_quadrature(model: Model) -> Model:
    """The model itself, or a refit with enough nodes. Laplace's bias would pass for a misfit."""
    if not allows_quadrature(model):
        others = "wild or parametric" if len(fit_of(model).block_sizes) > 1 else "parametric"
        raise SimstudyError(
            f"the pan scheme fits a {model.family} model by quadrature, which needs one grouping "
            f"factor with at most {MOST_EFFECTS} random effects: use {others}",
            kind="no_quadrature",
        )
    while shift := as_generalised(fit_of(model)).shift_under_quadrature():
        if model.nodes > 1 and np.abs(shift.beta).max(initial=shift.theta) < SETTLED:
            break
        model = refit(model, nodes=shift.nodes)
    return model


class _Linearised(NamedTuple):
    """Residuals, and row × parameter minus their derivatives, in the order of `rows`."""

    values: Floats
    slopes: Floats


class FittedFamily:
    sigma = 1.0

    def __init__(self, fit: "GeneralisedFit") -> None:
        self._fit, self.design, self.kept, self.beta = fit, fit.design, fit.kept, fit.beta
        self.family, self.rows, self.block_sizes = fit.family, fit.rows, fit.block_sizes
        self.simulate = fit.simulate

    @property
    def fixed_part(self) -> Floats:
        return self._fit.fixed_part

    @cached_property
    def random_part(self) -> Floats:
        return self._fit.predictor - self._fit.fixed_part

    def whiten(self, values: Floats) -> Floats:
        return np.asarray(values, dtype=float)

    def split(self, response: Floats) -> tuple[Floats, list[Floats]]:
        self._refuse("a response's errors")

    @property
    def leverage(self) -> Floats:
        self._refuse("leverages")

    @property
    def least_squares(self) -> LeastSquares:
        self._refuse("decorrelated residuals")

    def score_terms(self, values: Floats) -> Floats | None:
        """A block's share is its own sum of values × r, less what it adds by moving θ̂."""
        fit, (basis, blocks) = self._fit, self._basis_and_blocks
        column = values - basis @ (values @ basis)
        if column @ column <= 1e-12 * (values @ values):
            return None
        moved = fit.block_scores @ (fit.inverse_information @ (column @ fit.residual_slopes))
        terms = column * fit.score_residuals - (moved / self.block_sizes)[blocks]
        return terms / np.linalg.norm(column)

    @cached_property
    def _basis_and_blocks(self) -> tuple[Floats, Integers]:
        basis = self._fit.scaled.arrays.X / math.sqrt(len(self.rows))
        return basis[self.rows.argsort()], blocks_of(self)

    def observed(self, wanted: Wanted) -> ResidualBatches:
        fit = self._fit
        values, slopes = self._residuals(wanted)
        # One more Newton step, so that a sum which the fit forces to zero is zero to rounding.
        r = repeat_in_lanes(values - slopes @ (fit.inverse_information @ fit.block_scores.sum(0)))
        if not wanted.moments:
            return ResidualBatches(r, _NO_BATCHES, 1.0)
        y, predictor = (self._in_batches(x[None]) for x in (self.design.response, fit.predictor))
        moments = self._moments(y, predictor, fit.shape)
        return ResidualBatches(r, _NO_BATCHES, 1.0, moments=moments)

    def multiplied(self, root: str | None, units: Integers | None = None) -> Null:
        """r*_j = s_i r_j − a_j' I⁻¹ Σ s_i U_i. By default the units are the blocks."""
        fit, blocks = self._fit, blocks_of(self)
        units = blocks if units is None else units
        if not is_nested(blocks, units):
            cure = "choose a unit that holds whole groups of every factor, or leave it out"
            if len(self.block_sizes) == 1:
                cure = "the crossed factors link all rows, so leave out the unit"
            raise SimstudyError(
                f"in a {self.family.name} model, rows that share a random effect must share a "
                f"sign: {cure}",
                kind="unit",
            )
        unit_of_row, count = units[self.rows], int(units.max()) + 1
        steps = np.zeros((count, len(fit.point)))  # I⁻¹U, by unit
        unit_of_block = unit_of_row[self.block_sizes.cumsum() - 1]
        np.add.at(steps, unit_of_block, fit.block_scores @ fit.inverse_information)

        def residuals(multipliers: Floats, wanted: Wanted, refits: int) -> ResidualBatches:
            values, slopes = self._residuals(wanted)
            drawn = empty_batches(len(multipliers), len(self.rows))
            np.take(multipliers, unit_of_row, axis=1, out=drawn, mode="clip")
            drawn *= values[:, None]
            drawn -= slopes @ (steps.T @ multipliers)
            return ResidualBatches(drawn, _NO_BATCHES, 1.0)

        rows = len(self.rows)
        return Null(count, residuals, rows, fit.draws_in_a_piece, lambda draws: 24 * draws * rows)

    def given(self, as_responses: bool = False) -> Null:
        if not as_responses:
            self._refuse("independent errors")
        fit, rows = self._fit, len(self.rows)

        def bytes_for(draws: int) -> int:
            return fit.bytes_for(draws) + 8 * 10 * draws * rows

        return Null(rows, self._refitted, rows, fit.draws_in_a_piece, bytes_for)

    def _refitted(self, batches: Floats, wanted: Wanted, refits: int) -> ResidualBatches:
        fit = self._fit
        responses = batches.swapaxes(1, 2).reshape(-1, len(self.rows))[:refits]
        found = fit.refit(responses, rows=True)
        assert found.score_residuals is not None
        assert found.predictor is not None
        failed = np.isnan(found.loglik) | ~np.isfinite(found.score_residuals).all(axis=1)

        def batched(drawn: Floats, of_data: Floats) -> Floats:
            drawn[failed] = of_data
            return self._in_batches(drawn)

        r, moments = batched(found.score_residuals, fit.score_residuals), None
        if wanted.moments:
            shapes = np.resize(np.where(failed, fit.shape, found.shape), (len(r), 1, WIDTH))
            y = batched(responses, self.design.response)
            moments = self._moments(y, batched(found.predictor, fit.predictor), shapes)
        return ResidualBatches(r, _NO_BATCHES, 1.0, found.singular, failed, moments)

    def _in_batches(self, draws: Floats) -> Floats:
        """From draw × the design's row. Spare lanes start again with the first draw."""
        batches = empty_batches(math.ceil(len(draws) / WIDTH), len(self.rows))
        for start, batch in zip(range(0, len(draws), WIDTH), batches, strict=True):
            batch[:] = draws.take(range(start, start + WIDTH), axis=0, mode="wrap").T[self.rows]
        return batches

    def _moments(self, responses: Floats, predictors: Floats, shapes: Floats | float) -> Moments:
        family, trials = self.family, self._fit.scaled.arrays.trials[:, None]
        of_a_trial = family.link.mean(predictors)
        zero = _NO_BATCHES
        if not family.has_trials:
            zero = family.chance_of_zero(of_a_trial, trials, shapes)
        return Moments(
            response=responses,
            mean=trials * of_a_trial,
            variance=family.variance(of_a_trial, trials, shapes),
            chance_of_zero=zero,
        )

    def _residuals(self, wanted: Wanted) -> _Linearised:
        if wanted.whole or wanted.fixed not in ("score", "marginal", None):
            self._refuse("the paper's residuals")
        return self._marginal if wanted.fixed == "marginal" else self._score

    @cached_property
    def _score(self) -> _Linearised:
        fit = self._fit
        return _Linearised(fit.score_residuals[self.rows], fit.residual_slopes[self.rows])

    @cached_property
    def _marginal(self) -> _Linearised:
        means, slopes = self._fit.marginal_means()
        return _Linearised((self.design.response - means)[self.rows], slopes[self.rows])

    def _refuse(self, what: str) -> NoReturn:
        raise SimstudyError(
            f"this needs {what}, which a {self.family.name} model does not have",
            kind="not_for_family",
        )
