"""Each family and link, as numpy sees it. `kernels/densities.py` has what the fit needs of them.

A `mean` is that of one trial, and so a probability in the binomial family.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from simstudy.errors import SimstudyError, unknown
from simstudy.lanes.number import Floats

Amounts = Floats | float
LARGEST_COUNT = 1e15  # numpy cannot draw from a Poisson distribution with a far larger mean


class Link(NamedTuple):
    name: str
    of_mean: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]  # of the linear predictor
    slope: Callable[[Floats], Floats]  # of that mean
    latent_variance: float | None = None  # of the error of a response that was cut at 0


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 700))


LOG = Link("log", np.log, _exp, _exp)
LOGIT = Link(
    "logit",
    special.logit,
    special.expit,
    lambda eta: special.expit(eta) * special.expit(-eta),
    math.pi**2 / 3,
)
PROBIT = Link(
    "probit",
    special.ndtri,
    special.ndtr,
    lambda eta: np.exp(-0.5 * eta**2) / math.sqrt(2 * math.pi),
    1.0,
)
CLOGLOG = Link(
    "cloglog",
    lambda mean: np.log(-np.log1p(-mean)),
    lambda eta: -np.expm1(-_exp(eta)),
    lambda eta: _exp(eta - _exp(eta)),
    math.pi**2 / 6,
)


@dataclass(frozen=True)
class Family:
    """A law of the response, given its mean. Counts have one trial, and `shape` may be infinite."""

    link: Link
    name: ClassVar[str]
    links: ClassVar[tuple[Link, ...]] = (LOG,)  # the first is the default
    has_trials: ClassVar[bool] = False
    has_shape: ClassVar[bool] = False

    def __reduce__(self) -> tuple[Callable[[str, str], "Family"], tuple[str, str]]:
        """By name, since a link's functions cannot be pickled."""
        return family_named, (self.name, self.link.name)

    def contains(self, other: "Family | None") -> bool:
        """Whether it is this family, or the limit of this one as the shape grows."""
        return other == self or (self.has_shape and other == Poisson(self.link))

    def variance(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        raise NotImplementedError

    def chance_of_zero(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, mean: Floats, trials: Amounts, shape: float) -> Floats:
        raise NotImplementedError

    def constant(self, y: Floats, trials: Amounts) -> Floats:
        """The part of log f that the kernels leave out, since no parameter changes it."""
        raise NotImplementedError

    def rough_predictor(self, y: Floats, trials: Floats) -> Floats:
        """Each row's own guess at its linear predictor, from which a search can start."""
        raise NotImplementedError


class Binomial(Family):
    name, links, has_trials = "binomial", (LOGIT, PROBIT, CLOGLOG), True

    def variance(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        return trials * mean * (1 - mean)

    def chance_of_zero(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        return (1 - mean) ** trials

    def draw(self, rng: np.random.Generator, mean: Floats, trials: Amounts, shape: float) -> Floats:
        if np.all(trials == 1):  # five times as fast
            return (rng.random(mean.shape) < mean).astype(float)
        return np.asarray(rng.binomial(np.asarray(trials, dtype=np.int64), mean), dtype=float)

    def constant(self, y: Floats, trials: Amounts) -> Floats:
        if np.all(trials == 1):
            return np.zeros(y.shape)
        return -np.log1p(trials) - special.betaln(y + 1, trials - y + 1)

    def rough_predictor(self, y: Floats, trials: Floats) -> Floats:
        """The link's tangent at the overall chance, made less steep if events are rare."""
        chance = (y.sum() + 0.5) / (trials.sum() + 1)
        centre, moderate = self.link.of_mean(np.array([chance, min(max(chance, 0.1), 0.9)]))
        return centre + (y / trials - chance) / self.link.slope(moderate)


class Poisson(Family):
    name = "poisson"

    def variance(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        return mean

    def chance_of_zero(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        return np.exp(-mean)

    def draw(self, rng: np.random.Generator, mean: Floats, trials: Amounts, shape: float) -> Floats:
        if mean.max() > LARGEST_COUNT:
            raise SimstudyError(
                f"a count would have the mean {mean.max():.2g}, which is too large to draw. The "
                "linear predictor and the random effects are on the scale of the log mean",
                kind="huge_mean",
            )
        return np.asarray(rng.poisson(mean), dtype=float)

    def constant(self, y: Floats, trials: Amounts) -> Floats:
        return special.xlogy(y, y) - y - special.gammaln(y + 1)

    def rough_predictor(self, y: Floats, trials: Floats) -> Floats:
        return np.log(y + min((y.sum() + 0.5) / len(y), 0.5))


class NegativeBinomial(Poisson):
    """A Poisson count whose mean is multiplied by a gamma variable of this shape and mean 1."""

    name, has_shape = "negative_binomial", True

    def variance(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        return mean + mean**2 / shape

    def chance_of_zero(self, mean: Floats, trials: Amounts, shape: Amounts) -> Floats:
        shape = np.minimum(shape, 1e100)
        return np.exp(-shape * np.log1p(mean / shape))

    def draw(self, rng: np.random.Generator, mean: Floats, trials: Amounts, shape: float) -> Floats:
        if math.isfinite(shape):
            mean = mean * rng.standard_gamma(shape, mean.shape) / shape
        return super().draw(rng, mean, trials, shape)


FAMILIES = {family.name: family for family in (Binomial, Poisson, NegativeBinomial)}


def family_named(name: str, link: str | None = None) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise unknown("family", name, ["gaussian", *FAMILIES])
    links = {each.name: each for each in FAMILIES[name].links}
    if link is not None and (not isinstance(link, str) or link not in links):
        raise unknown(f"link for the {name} family", link, links)
    return FAMILIES[name](links[link] if link else FAMILIES[name].links[0])
