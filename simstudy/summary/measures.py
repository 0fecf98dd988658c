"""How an estimator is judged: the measures of Morris, White and Crowther, with their errors.

See "Using simulation studies to evaluate statistical methods", Statistics in Medicine 38 (2019).
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from simstudy.methods.estimate import USUAL_LEVEL

MEASURES = ("bias", "relative_bias", "empirical_se", "model_se", "mse", "coverage", "width", "mean")


class Measure(NamedTuple):
    value: float
    mcse: float  # its Monte Carlo standard error
    replicates: int  # how many it rests on


UNKNOWN = Measure(math.nan, math.nan, 0)


class EstimateArrays(NamedTuple):
    """What one method gave for one estimand in one cell, with an entry for each replicate."""

    estimate: np.ndarray  # NaN where the method failed
    se: np.ndarray  # these three are NaN where it gave none
    lower: np.ndarray
    upper: np.ndarray

    def at(self, chosen: np.ndarray) -> Self:
        return type(self)(*(values[chosen] for values in self))

    def with_normal_limits(self) -> Self:
        """An estimate with a standard error and no limits gets normal 95% ones."""
        lacks = np.isnan(self.lower) & np.isnan(self.upper)
        margin = ndtri((1 + USUAL_LEVEL) / 2) * self.se
        return self._replace(
            lower=np.where(lacks, self.estimate - margin, self.lower),
            upper=np.where(lacks, self.estimate + margin, self.upper),
        )

    @property
    def has_estimate(self) -> np.ndarray:
        return ~np.isnan(self.estimate)

    @property
    def has_limits(self) -> np.ndarray:
        return self.has_estimate & ~np.isnan(self.lower) & ~np.isnan(self.upper)

    def covers(self, truth: float) -> np.ndarray:
        return (self.lower <= truth) & (truth <= self.upper)


@np.errstate(all="ignore")  # an interval may be infinite, and a wild estimate's square too
def measure(given: EstimateArrays, truth: float) -> dict[str, Measure]:
    """Every measure that can be computed, in the order of MEASURES. `truth` may be NaN."""
    estimates = given.estimate[given.has_estimate]
    errors = given.se[given.has_estimate & ~np.isnan(given.se)]
    intervals = given.at(given.has_limits)
    knows_truth = not math.isnan(truth)

    found = {"empirical_se": _standard_deviation(estimates), "mean": _mean(estimates)}
    if knows_truth:
        found["bias"] = bias = _mean(estimates - truth)
        found["mse"] = _mean((estimates - truth) ** 2)
    if knows_truth and truth != 0:
        found["relative_bias"] = bias._replace(
            value=bias.value / truth, mcse=bias.mcse / abs(truth)
        )
    if len(errors):
        found["model_se"] = root(_mean(errors**2))
    if len(intervals.estimate):
        found["width"] = _mean(intervals.upper - intervals.lower)
    if len(intervals.estimate) and knows_truth:
        found["coverage"] = share(intervals.covers(truth).sum(), len(intervals.estimate))
    return {name: found[name] for name in MEASURES if name in found}


@np.errstate(all="ignore")
def paired_differences(
    first: EstimateArrays, second: EstimateArrays, truth: float, claimed: float = 0.0
) -> dict[str, Measure]:
    """The first method's measures minus the second's, on the replicates in which both answer.

    The two must list the same replicates. A difference is then far more precise than its parts.
    `claimed` is the difference between their levels, which is taken off that of the coverages.
    """
    both = first.has_estimate & second.has_estimate
    if both.sum() < 2:
        return {}
    a = first.estimate[both]
    b = _matched(second.estimate[both], a)
    found = {"empirical_se": _mean_difference(_shares_of_sd(a), _shares_of_sd(b))}
    if math.isnan(truth):
        found["mean"] = _mean_difference(a, b)
    else:
        found["bias"] = _mean_difference(a, b)
        found["mse"] = _mean_difference((a - truth) ** 2, (b - truth) ** 2)
    if (both := first.has_limits & second.has_limits).sum() > 1:
        one, other = first.at(both), second.at(both)
        found["width"] = _mean_difference(one.upper - one.lower, other.upper - other.lower)
        if not math.isnan(truth):
            gained = _mean(one.covers(truth).astype(float) - other.covers(truth))
            found["coverage"] = gained._replace(value=gained.value - claimed)
    return {name: found[name] for name in MEASURES if name in found}


def _mean(values: np.ndarray) -> Measure:
    if not (count := len(values)):
        return UNKNOWN
    mcse = values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
    return Measure(float(values.mean()), float(mcse), count)


def _mean_difference(first: np.ndarray, second: np.ndarray) -> Measure:
    return _mean(first - _matched(second, first))


def _matched(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Rounding errors alone could look like a clear difference, so they count as none."""
    scale = np.maximum(np.abs(others), np.median(np.abs(others)))
    return np.where(np.abs(values - others) < 1e-12 * scale, others, values)


def share(hits: int, count: int) -> Measure:
    value = float(hits / count)
    return Measure(value, math.sqrt(value * (1 - value) / count), int(count))


def root(square: Measure) -> Measure:
    value = math.sqrt(square.value)
    return square._replace(value=value, mcse=square.mcse / (2 * value) if value else square.mcse)


def _standard_deviation(values: np.ndarray) -> Measure:
    """Its error comes from the fourth moment, of which two values say nothing."""
    if (count := len(values)) < 2:
        return UNKNOWN._replace(replicates=count)
    mcse = _mean(_shares_of_sd(values)).mcse if count > 2 else math.nan
    return Measure(float(values.std(ddof=1)), mcse, count)


def _shares_of_sd(values: np.ndarray) -> np.ndarray:
    """Numbers whose mean is the standard deviation, and whose spread gives its error.

    They are the delta method's linear approximation, so they can be paired as a mean's terms are.
    """
    sd, squares = values.std(ddof=1), (values - values.mean()) ** 2
    return sd + (squares - squares.mean()) / (2 * sd) if sd else np.zeros(len(values))
