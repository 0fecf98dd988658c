"""A generalised model's data beside data sets drawn from it, each with its own fit."""

from typing import NamedTuple

import numpy as np

from simstudy.lanes.number import Floats
from simstudy.model.estimates import as_generalised
from simstudy.model.model import Model, fit_of

MOST_DRAWS, FEWEST_DRAWS, MOST_VALUES = 99, 19, 5_000_000


class Replicas(NamedTuple):
    """Each array has the data first, and then each draw whose refit converged."""

    residuals: Floats  # by row: the count or the events, less their mean given b̂
    variances: Floats  # of those, given b̂
    extra_zeros: Floats  # the number of zeros, less the sum of their chances
    effects: list[Floats]  # b̂ of each term, by level's code and column
    failed: int

    @property
    def pearson(self) -> Floats:
        return self.residuals / np.sqrt(self.variances)


def replicate(model: Model, rng: np.random.Generator) -> Replicas:
    fit = as_generalised(fit_of(model))
    draws = min(max(MOST_VALUES // model.n_rows, FEWEST_DRAWS), MOST_DRAWS)
    responses = fit.simulate(draws, rng)
    refits = fit.refit(responses, rows=True)
    assert refits.predictor is not None
    converged = np.isfinite(refits.loglik)

    def after(own: Floats | float, drawn: Floats) -> Floats:
        return np.concatenate([np.asarray(own)[None], drawn[converged]])

    y, predictor = after(fit.design.response, responses), after(fit.predictor, refits.predictor)
    family, shape = fit.family, after(fit.shape, refits.shape)[:, None]
    mean = family.link.mean(predictor)
    residuals = y - fit.trials * mean
    variances = np.maximum(family.variance(mean, fit.trials, shape), 1e-12)
    zeros = np.sum((y == 0) - family.chance_of_zero(mean, fit.trials, shape), axis=1)
    scores = residuals * fit.trials * family.link.slope(predictor) / variances
    effects = []
    for term, own, drawn in zip(fit.design.terms, fit.term_roots, refits.roots, strict=True):
        sums = np.zeros((len(y), term.levels, len(term.names)))
        np.add.at(sums.swapaxes(0, 1), term.codes, scores.T[:, :, None] * term.columns[:, None])
        roots = after(own, drawn)
        effects.append(sums @ roots @ roots.mT)  # at their mode, b = D Z' (the rows' scores)
    return Replicas(residuals, variances, zeros, effects, int(np.sum(~converged)))
