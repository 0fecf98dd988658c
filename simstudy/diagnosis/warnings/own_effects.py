"""Outliers by their likelihood: what a row or a unit gains from fixed effects of its own."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, xlogy

from simstudy.diagnosis.advice.cures import Cures
from simstudy.diagnosis.analysis import Analysis
from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.formula.matrices import Matrix
from simstudy.lanes.number import Floats
from simstudy.model.model import Model, fit_of, refit, spec_of

MOST_ROWS = 4
SUSPECT = 3  # as a deviance residual. Other rows are not worth a fit.


def with_columns(design: Design, columns: Floats) -> Design:
    X, names = design.X, [f"own effect {j}" for j in range(columns.shape[1])]
    variables = [*X.variables, *[frozenset[str]()] * len(names)]
    return replace(design, X=Matrix(np.hstack([X.values, columns]), [*X.names, *names], variables))


def outlying_counts(analysis: Analysis, level: float) -> dict[int, float]:
    """Rows, and the roots of their likelihood ratios. Each is tested after those before it, in a
    model that allows for overdispersion, which would otherwise make outliers of many rows.
    """
    if analysis.is_binary:  # a rare event is no outlier
        return {}
    deviances = _deviances(analysis.model)
    suspects = [int(j) for j in np.argsort(-deviances)[:MOST_ROWS] if deviances[j] > SUSPECT**2]
    if not suspects:
        return {}
    try:
        model = _overdispersed(analysis)
        logliks = [model.loglik]
        logliks += [_freed(model, suspects[: count + 1]) for count in range(len(suspects))]
    except SimstudyError:  # what is left cannot be fitted, so there is nothing to compare with
        return {}
    ratios = np.maximum(2 * np.diff(logliks), 0)
    significant = np.flatnonzero(len(deviances) * chdtrc(1, ratios) <= level)
    return {suspects[j]: float(np.sqrt(ratios[j])) for j in significant}


def _deviances(model: Model) -> Floats:
    """Each row's, given the predicted effects. They are Poisson's for any count."""
    design, mean = fit_of(model).design, model.fitted.to_numpy()
    pairs = [(design.response, mean)]
    if (trials := design.trials) is not None:
        pairs = [(design.response, trials * mean), (trials - design.response, trials * (1 - mean))]
    return 2 * np.sum([xlogy(y, y / np.maximum(m, 1e-100)) - y + m for y, m in pairs], axis=0)


def _overdispersed(analysis: Analysis) -> Model:
    model = analysis.model
    cure = next(Cures(analysis).of_overdispersion(), None)
    if model.shape is not None or cure is None:
        return refit(model, nodes=1)
    return refit(model, cure.formula, nodes=1, **cure.options)


def _freed(model: Model, rows: list[int]) -> float:
    """The log-likelihood with an effect for each of these rows. At a limit of the response that
    effect is infinite, and the row is then certain, as if it were left out.
    """
    design = fit_of(model).design
    at_limit = [row for row in rows if design.response[row] in (0, _trials(design, row))]
    places = np.arange(len(design.response))
    own = places[:, None] == np.array([row for row in rows if row not in at_limit])
    return Model(with_columns(design, own).take(np.delete(places, at_limit)), spec_of(model)).loglik


def _trials(design: Design, row: int) -> float:
    return np.inf if design.trials is None else design.trials[row]
