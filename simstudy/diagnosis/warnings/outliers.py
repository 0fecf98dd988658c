"""Rows and units that are too far from the others to be chance, and what they change."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtr

from simstudy.cusum.units import Units
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.changes import LARGE_SHIFT, Comparison, of_interest
from simstudy.diagnosis.columns import Column
from simstudy.diagnosis.response import MOST_CATEGORIES, count_values
from simstudy.diagnosis.tests.p_values import run_tests
from simstudy.diagnosis.warnings.own_effects import outlying_counts, with_columns
from simstudy.errors import SimstudyError
from simstudy.lanes.number import Floats, Integers
from simstudy.lanes.streams import random_stream
from simstudy.model.estimates import as_generalised
from simstudy.model.fitted import LeastSquares
from simstudy.model.inference import covariance_root
from simstudy.model.model import Model, fit_of, refit, spec_of

LEVEL = 0.01  # once for all rows, and once for all units
MOST_ROWS = 8
GROSS = 8  # a deletion residual beyond this is more likely a slip than a heavy tail
INFLUENTIAL = 0.4  # the squared shift of β without a unit, in standard errors
FEWEST_UNITS = 5
MOST_REFITS = 999  # for the verdict of a generalised model without its outliers
LARGE_SD_RATIO = 1.1  # of the residuals, with and without the outliers


class OutlyingUnit(NamedTuple):
    group: str
    rows: Integers


@dataclass(frozen=True)
class Outliers:
    rows: list[int]  # positions in the design, the furthest out first
    unit: OutlyingUnit | None
    largest_t: float  # of the rows
    without: Model


class Influence(NamedTuple):
    """What changes when the outliers are left out."""

    outliers: Outliers
    comparison: Comparison
    residual_sds: list[float]  # with them and without, if they inflate it
    p_value: float  # the verdict's, without them


def weigh_outliers(analysis: Analysis, draws: int, seed: int, alpha: float) -> Influence | None:
    """None unless there are outliers that are gross, or that change the fit."""
    is_normal = analysis.fit.family is None
    if is_normal and count_values(analysis.response) <= MOST_CATEGORIES:
        return None  # a rare category is no outlier
    if (found := find_outliers(analysis)) is None:
        return None
    model, without = analysis.model, found.without
    sds = [float(np.sqrt(np.mean(each.residuals**2))) for each in (model, without)]
    sds = sds if is_normal and sds[0] > LARGE_SD_RATIO * sds[1] else []
    is_gross = found.unit or found.largest_t >= GROSS
    if not (is_gross or sds or _moves_estimates(analysis, without)):
        return None
    after = without.coefficients().reindex(of_interest(analysis)).dropna()
    draws = draws if is_normal else min(draws, MOST_REFITS)
    try:
        p_value = run_tests(analysis.of_model(without), draws, random_stream(seed)).p_value
    except SimstudyError:  # a column that was named may have no variation left
        p_value = math.nan
    return Influence(found, Comparison(model.coefficients(), after, alpha), sds, p_value)


def _moves_estimates(analysis: Analysis, without: Model) -> bool:
    """Whether any combination of them moves far. Unlike one coefficient, that has no coding."""
    fit = fit_of(analysis.model)
    shift = without.beta.reindex(fit.names, fill_value=0).to_numpy() - fit.beta
    return bool(np.linalg.norm(fit.H_root @ shift) >= LARGE_SHIFT * fit.sigma)


def find_outliers(analysis: Analysis) -> Outliers | None:
    """First the rows, since one of them can make its unit seem outlying."""
    t_values = outlying_counts(analysis, LEVEL) if analysis.fit.family else _outlying_rows(analysis)
    others = np.setdiff1d(np.arange(len(analysis.response)), list(t_values))
    try:
        without = refit(analysis.model, rows=others) if t_values else analysis.model
        unit = _outlying_unit(Analysis(without, analysis.tests) if t_values else analysis)
        if unit:
            codes = analysis.factor(unit.group).codes
            unit = OutlyingUnit(unit.group, np.flatnonzero(codes == codes[others[unit.rows[0]]]))
            without = refit(analysis.model, rows=np.setdiff1d(others, unit.rows))
    except SimstudyError:  # what is left cannot be fitted, so there is nothing to compare with
        return None
    if not t_values and not unit:
        return None
    rows = [row for row in t_values if not unit or row not in unit.rows]
    return Outliers(rows, unit, max(t_values.values(), default=0.0), without)


def _outlying_rows(analysis: Analysis) -> dict[int, float]:
    """Rows and their deletion residuals, by Rosner's test with Bonferroni's bound.

    The furthest row is set aside again and again, so that two outliers cannot mask each other.
    Gross outliers are given alone, so that the warning says what they alone do to the fit.
    """
    whitened, count = analysis.fit.least_squares, len(analysis.response)
    indicators = {}
    for row in _suspect_rows(analysis, whitened):
        if (column := whitened.beyond_X(np.arange(count) == row)) is not None:
            indicators[int(row)] = column / np.linalg.norm(column)
    residuals, freedom = whitened.residuals, count - len(analysis.fit.kept)
    t_values: dict[int, float] = {}
    significant = gross = 0
    for _ in range(min(MOST_ROWS, 1 + freedom // 20)):
        if not indicators or (freedom := freedom - 1) < 1:
            break
        row = max(indicators, key=lambda each: abs(indicators[each] @ residuals))
        direction = indicators.pop(row)
        distance = direction @ residuals
        residuals = residuals - distance * direction
        variance = max(float(residuals @ residuals), 1e-300) / freedom
        t_values[row] = abs(float(distance)) / math.sqrt(variance)
        if 2 * count * stdtr(freedom, -t_values[row]) <= LEVEL:
            significant = len(t_values)
            gross = significant if t_values[row] >= GROSS else gross
        indicators = _orthogonal_to(direction, indicators)
    return dict(list(t_values.items())[: gross or significant])


def _suspect_rows(analysis: Analysis, whitened: LeastSquares) -> Integers:
    """Those with the largest residuals, with and without the random effects, or leverages."""
    fit = analysis.fit
    marginal = analysis.response - fit.fixed_part
    conditional = np.abs(fit.whiten(marginal - fit.random_part))
    leverage = np.sum(whitened.basis**2, axis=1)
    places = [
        np.argsort(-conditional)[: 2 * MOST_ROWS],
        np.argsort(-np.abs(fit.whiten(marginal)))[:3],
        np.argsort(-leverage)[:3],
    ]
    return np.unique(np.concatenate(places))


def _orthogonal_to(direction: Floats, columns: dict[int, Floats]) -> dict[int, Floats]:
    rests = {row: column - (column @ direction) * direction for row, column in columns.items()}
    lengths = {row: np.linalg.norm(rest) for row, rest in rests.items()}
    return {row: rests[row] / length for row, length in lengths.items() if length > 1e-6}


def _outlying_unit(analysis: Analysis) -> OutlyingUnit | None:
    """The most influential unit of a factor, if it needs fixed effects of its own."""
    for units in reversed(analysis.factors):
        if not (FEWEST_UNITS <= units.levels < len(units.codes) and len(analysis.fit.kept)):
            continue
        influence = _influence(analysis, units.codes)
        is_member = units.codes == np.argmax(influence)
        if influence.max() >= INFLUENTIAL:
            tests = units.levels * len(analysis.factors)
            if tests * _p_value_of_own_effects(analysis, units, is_member) <= LEVEL:
                return OutlyingUnit(units.name, np.flatnonzero(is_member))
    return None


def _influence(analysis: Analysis, codes: Integers) -> Floats:
    """About how far β would move without each unit, squared and in standard errors."""
    if analysis.fit.family:
        fit = as_generalised(fit_of(analysis.model))
        columns = (fit.design.X.values[:, fit.kept] @ covariance_root(fit)).T
        return np.sum([np.bincount(codes, x * fit.score_residuals) ** 2 for x in columns], axis=0)
    whitened = analysis.fit.least_squares
    Q = whitened.basis
    scores = np.column_stack([np.bincount(codes, q * whitened.residuals) for q in Q.T])
    squares = np.sum(scores**2, axis=1)
    along_score = np.einsum("ij,ij->i", Q, scores[codes])
    leverage = np.bincount(codes, along_score**2) / np.maximum(squares, 1e-300)
    return squares / np.maximum(1 - leverage, 0.01) ** 2


def _p_value_of_own_effects(analysis: Analysis, units: Units, is_member: np.ndarray) -> float:
    """A likelihood-ratio test. Both fits estimate D, which an outlying unit inflates."""
    design, X = analysis.design, analysis.design.X
    Z = np.hstack([term.columns for term in design.terms if term.group == units.name])
    common = refit(analysis.model, reml=False) if analysis.model.reml else analysis.model
    try:
        own = Model(with_columns(design, Z * is_member[:, None]), spec_of(common))
    except SimstudyError:  # as for a unit without events, whose effect is infinite
        return 1.0
    if not (added := len(own.beta) - len(common.beta)):
        return 1.0
    # As in a regression on the units' means, Bartlett's factor keeps the level with few units.
    between = sum(not Column("", x).varies_within(units) for x in X.values.T)
    factor = max(units.levels - between - added - 0.5, 0) / units.levels
    return float(chdtrc(added, max(2 * factor * (own.loglik - common.loglik), 0)))
