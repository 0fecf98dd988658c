"""How each kind of fit draws responses and is fitted again: all that a bootstrap needs of it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simstudy.lanes.number import Floats
from simstudy.lmm import refits
from simstudy.lmm.fit import Fit
from simstudy.model.estimates import Estimates, as_generalised, as_normal

if TYPE_CHECKING:
    from simstudy.glmm.fit import GeneralisedFit

# A generalised model draws so many responses at once, whatever the pieces. A seed depends on them.
DRAWS_AT_ONCE, NUMBERS_AT_ONCE = 32, 2**18


class Refitted(NamedTuple):
    """The first axis of each array is the draw. A refit that failed has NaN for its `loglik`."""

    loglik: Floats
    singular: np.ndarray
    # The rest may be there only if the variances were asked for.
    roots: Sequence[Floats] = ()  # of each term's D
    others: Sequence[Floats] = ()  # the parameters that are in neither β nor D
    error_variance: Floats | float | None = None  # for an ICC, if all rows share one


class NormalRefitter:
    """Its responses are deviations from the fixed part."""

    icc = "icc"

    def __init__(self, fit: Fit) -> None:
        self.fit, self.is_batched = fit, refits.has_batched_refits(fit)

    def simulate(self, draws: int, rng: np.random.Generator) -> Floats:
        fit = self.fit
        deviations = fit.errors.colour(rng.standard_normal((draws, len(fit.rows))).T).T  # ε / σ
        fit.design.add_new_effects(deviations, fit.term_roots, rng)
        return fit.fixed_part + fit.sigma * deviations

    def draw(self, counts: Iterable[int], rng: np.random.Generator) -> Iterator[Floats]:
        """The random numbers of each piece, as draw × row. They do not depend on the counts."""
        return (rng.standard_normal((count, len(self.fit.rows))) for count in counts)

    def responses(self, drawn: Floats) -> Floats:
        return refits.deviations_from(self.fit, drawn.T).T

    def refit(self, responses: Floats, variances: bool = False) -> Refitted:
        return self._refitted(refits.refit_each(self.fit, responses.T, variances))

    def refit_thoroughly(self, responses: Floats) -> Refitted:
        return self._refitted(refits.refit_from_scratch(self.fit, responses.T))

    def estimates(self) -> Refitted:
        """The fit's own, as if it were the only refit."""
        return self._refitted(refits.estimates_of(self.fit))

    def _refitted(self, found: refits.Refits) -> Refitted:
        if found.sigma2 is None or found.error_parameters is None:
            return Refitted(found.loglik, found.singular)
        design, others = self.fit.design, [found.sigma2, *found.error_parameters.T]
        weights = np.ones(1) if design.weights is None else design.weights
        shared = None if design.sigma or np.ptp(weights) else found.sigma2 / weights[0]
        return Refitted(found.loglik, found.singular, found.roots, others, shared)


class GeneralisedRefitter:
    """Its responses are counts, and in a binomial model counts of events."""

    icc, is_batched = "latent_icc", True

    def __init__(self, fit: "GeneralisedFit") -> None:
        self.fit, self.simulate = fit, fit.simulate

    def draw(self, counts: Iterable[int], rng: np.random.Generator) -> Iterator[Floats]:
        at_once = int(np.clip(NUMBERS_AT_ONCE // len(self.fit.rows), 1, DRAWS_AT_ONCE))
        stream = chain.from_iterable(map(self.simulate, repeat(at_once), repeat(rng)))
        return (np.array(list(islice(stream, count))) for count in counts)

    def responses(self, drawn: Floats) -> Floats:
        return drawn

    def refit(self, responses: Floats, variances: bool = False) -> Refitted:
        found = self.fit.refit(responses)
        return self._refitted(found.loglik, found.singular, found.roots, found.shape)

    def refit_thoroughly(self, responses: Floats) -> Refitted:
        found = self.fit.refit(responses, thorough=True)
        return Refitted(found.loglik, found.singular)

    def estimates(self) -> Refitted:
        fit = self.fit
        loglik, singular, shape = (np.array([x]) for x in (fit.loglik, fit.singular, fit.shape))
        return self._refitted(loglik, singular, [root[None] for root in fit.term_roots], shape)

    def _refitted(
        self, loglik: Floats, singular: np.ndarray, roots: list[Floats], shape: Floats
    ) -> Refitted:
        family = self.fit.family
        others = [shape] if family.has_shape else []
        return Refitted(loglik, singular, roots, others, family.link.latent_variance)


Refitter = NormalRefitter | GeneralisedRefitter


def refitter_for(fit: Estimates) -> Refitter:
    if fit.family:
        return GeneralisedRefitter(as_generalised(fit))
    return NormalRefitter(as_normal(fit))
