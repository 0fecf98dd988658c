"""The parametric bootstrap's two steps: draw responses from a fit, and fit a model to each.

A response is given by its deviations from the fixed part, in a column for each draw. No variance
and no likelihood depends on β, so the same deviations serve any model whose X spans that part.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.lanes.batches import reused_batches
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.errors.model import error_parameters, error_variance
from simstudy.lmm.errors.search import fit_design
from simstudy.lmm.fit import Fit, ResidualForm
from simstudy.lmm.likelihood import log_likelihood

_ONLY_SQUARES = ResidualForm(transformed=False, plain=False, power=1, full=False, design_rank=False)


class Refits(NamedTuple):
    """The first axis of each array is the draw. A refit that failed has NaN for its `loglik`."""

    loglik: Floats
    singular: np.ndarray
    # The rest is there only if the variances were asked for.
    sigma2: Floats | None = None
    roots: Sequence[Floats] = ()  # of each term's D, in the user's units
    error_parameters: Floats | None = None


def deviations_from(fit: Fit, normals: Floats) -> Floats:
    """σ W⁻¹ V^½ z. The symmetric root owes nothing to how the terms are named, ordered or coded."""
    z = _in_whole_batches(normals[fit.rows])
    z += fit.power_minus_identity(0.5, z)
    return fit.errors.colour(fit.in_design_order(fit.sigma * z[:, : normals.shape[1]]))


def refit_each(fit: Fit, deviations: Floats, variances: bool = False) -> Refits:
    """Fit the model to each response, by the criterion that it was fitted by."""
    if not has_batched_refits(fit):
        return refit_from_scratch(fit, deviations)
    draws = deviations.shape[1]
    responses = fit.perturb(np.full(len(fit.rows), 1 / fit.y_scale))(_batches(fit, deviations))
    optima = fit.refit(responses, draws)
    # The criterion is −2 log-likelihood, but for a constant that the observed response shares.
    rise = optima.values - fit.evaluate(fit.theta[None]).values[0]
    loglik = np.where(optima.failed, np.nan, log_likelihood(fit) - rise / 2)
    if not variances:
        return Refits(loglik, optima.singular)
    squares = fit.residuals(responses, optima, _ONLY_SQUARES).squares[:, 0].ravel()[:draws]
    sigma2 = squares / fit.degrees_of_freedom * fit.y_scale**2
    thetas = np.hstack(list(optima.thetas))[:, :draws]
    # A term's root is linear in θ.
    for_each_entry = zip(*map(fit.scaled.term_roots, np.eye(len(thetas))), strict=True)
    roots = [np.tensordot((thetas * np.sqrt(sigma2)).T, parts, 1) for parts in for_each_entry]
    return Refits(loglik, optima.singular, sigma2, roots, np.empty((draws, 0)))


def refit_from_scratch(fit: Fit, deviations: Floats) -> Refits:
    """As `refit_each`, but one at a time, and with all the care that the observed fit had."""
    found = []
    for response in fit.fixed_part + deviations.T:
        try:
            design = replace(fit.design, response=response)
            found.append(estimates_of(fit_design(design, fit.scaled.reml)))
        except SimstudyError:
            found.append(estimates_of(fit)._replace(loglik=np.array([np.nan])))
    loglik, singular, sigma2, roots, errors = zip(*found, strict=True)
    join = np.concatenate
    by_term = [join(parts) for parts in zip(*roots, strict=True)]
    return Refits(join(loglik), join(singular), join(sigma2), by_term, join(errors))


def estimates_of(fit: Fit) -> Refits:
    """A fit's own estimates, as if it were the only refit."""
    return Refits(
        np.array([log_likelihood(fit)]),
        np.array([fit.singular]),
        np.array([error_variance(fit)]),
        [fit.sigma * root[None] for root in fit.term_roots],
        np.array([list(error_parameters(fit).values())]),
    )


def has_batched_refits(fit: Fit) -> bool:
    """They keep the whitening, whereas sigma() and ar() must be estimated again."""
    return fit.design.sigma is None and fit.design.serial is None


def _batches(fit: Fit, deviations: Floats) -> Floats:
    """Whitened and sorted, as batch × row × lane."""
    whitened = _in_whole_batches(fit.errors.whiten(deviations)[fit.rows])
    batches = reused_batches("deviations", whitened.shape[1] // WIDTH, len(whitened))
    batches[:] = whitened.reshape(len(whitened), -1, WIDTH).swapaxes(0, 1)
    return batches


def _in_whole_batches(columns: Floats) -> Floats:
    """Spare lanes repeat the last draw."""
    return columns.take(np.arange(WIDTH * math.ceil(columns.shape[1] / WIDTH)), 1, mode="clip")
