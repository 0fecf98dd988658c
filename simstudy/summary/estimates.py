"""What is kept of one cell's estimates: their measures, the wild ones, and some intervals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstudy.store.columns import ESTIMATE_COLUMNS
from simstudy.store.manifest import Manifest
from simstudy.store.results import CellResults
from simstudy.summary.measures import EstimateArrays, Measure, measure, paired_differences

WILD_DISTANCE = 10  # interquartile ranges from the median
WILD_SE = 100  # times the median standard error
FEWEST_TO_CALL_WILD = 20  # distinct estimates
INTERVALS_KEPT = 200


class Estimator(NamedTuple):
    method: str
    estimand: str


class Wild(NamedTuple):
    """The replicates in which an estimate, or its standard error, lies far from the others."""

    replicates: int
    worst: int  # the number of the wildest replicate
    estimate: float  # these two are that replicate's
    se: float
    tame_se: float  # the empirical standard error without the wild replicates


@dataclass(frozen=True)
class EstimatorSummary:
    truth: float  # NaN if it is not known
    target: str  # equal for the methods that estimate the same thing
    level: float  # the coverage that its intervals claim
    measures: dict[str, Measure]
    failed: int
    skewness: float
    wild: Wild | None
    intervals: np.ndarray  # [centile, end]: the limits minus the truth, the best centred first

    @property
    def replicates(self) -> int:
        """Those in which the method gave an estimate."""
        return self.measures["empirical_se"].replicates

    @property
    def shown_measures(self) -> dict[str, Measure]:
        """Beside a bias, the mean says nothing new."""
        return {k: m for k, m in self.measures.items() if k != "mean" or math.isnan(self.truth)}

    def value(self, name: str) -> float:
        return self.measures[name].value if name in self.measures else math.nan


# By estimator and the method that is subtracted from it, and then by measure.
Contrasts = dict[tuple[Estimator, str], dict[str, Measure]]


def read_estimates(
    results: CellResults, manifest: Manifest
) -> Iterator[tuple[Estimator, float, EstimateArrays, np.ndarray, int]]:
    """Each estimator's true value, its values, their replicates' numbers, and how many failed."""
    methods = {test.scheme for test in results.tests}
    truths = {method: manifest.truths(results.cell, method) for method in methods}
    columns = EstimateArrays(*(results.rows[name].to_numpy() for name in ESTIMATE_COLUMNS))
    for place, test in enumerate(results.tests):
        rows = np.flatnonzero(results.test_of_row == place)
        failed = results.failed[rows]
        own = without_failures(columns.at(rows), failed)
        truth = truths[test.scheme].get(test.process, math.nan)
        if own.has_estimate.any() or (failed.all() and not math.isnan(truth)):
            estimator = Estimator(test.scheme, test.process)
            yield estimator, truth, own, results.replicate[rows], int(failed.sum())


def without_failures(given: EstimateArrays, failed: np.ndarray) -> EstimateArrays:
    estimate = np.where(failed, np.nan, given.estimate)
    return given._replace(estimate=estimate).with_normal_limits()


def summarise_estimates(
    results: CellResults, manifest: Manifest
) -> tuple[dict[Estimator, EstimatorSummary], Contrasts]:
    summaries, stored = {}, {}
    for estimator, truth, own, replicates, failed in read_estimates(results, manifest):
        level, wild = manifest.level_of(estimator.method), _find_wild(own, replicates)
        target = manifest.target(results.cell.scenario, *estimator)
        intervals = _ranked_intervals(own, truth)
        summaries[estimator] = EstimatorSummary(
            truth, target, level, measure(own, truth), failed, _skewness(own), wild, intervals
        )
        stored[estimator] = own, replicates

    contrasts: Contrasts = {}
    for baseline, other in combinations(stored, 2):
        if len({(each.estimand, summaries[each].target) for each in (baseline, other)}) == 1:
            (first, its_replicates), (second, replicates) = stored[other], stored[baseline]
            _, i, j = np.intersect1d(its_replicates, replicates, True, return_indices=True)
            claimed = summaries[other].level - summaries[baseline].level
            contrasts[other, baseline.method] = paired_differences(
                first.at(i), second.at(j), summaries[other].truth, claimed
            )
    return summaries, contrasts


@np.errstate(all="ignore")
def _skewness(given: EstimateArrays) -> float:
    values = given.estimate[given.has_estimate]
    if len(values) < 3:
        return 0.0
    return float(np.nan_to_num(np.mean(((values - values.mean()) / values.std()) ** 3)))


@np.errstate(all="ignore")
def _find_wild(given: EstimateArrays, replicates: np.ndarray) -> Wild | None:
    given, replicates = given.at(given.has_estimate), replicates[given.has_estimate]
    distinct = _distinct(given.estimate)
    if len(distinct) < FEWEST_TO_CALL_WILD:
        return None
    low, median, high = np.quantile(distinct, [0.25, 0.5, 0.75])
    wildness = np.abs(given.estimate - median) / (WILD_DISTANCE * (high - low))
    if (positive := given.se > 0).any():
        wildness = np.fmax(wildness, given.se / (WILD_SE * np.median(given.se[positive])))
    if not (is_wild := wildness > 1).any():
        return None
    worst = wildness.argmax()
    tame = given.estimate[~is_wild].std(ddof=1)
    return Wild(int(is_wild.sum()), replicates[worst], given.estimate[worst], given.se[worst], tame)


def _distinct(values: np.ndarray) -> np.ndarray:
    """Near ties count once. Else a variance that is mostly 0 would make all its others wild."""
    if not len(values):
        return values
    step = 1e-4 * np.ptp(np.quantile(values, [0.1, 0.9]))
    return np.unique(np.round(values / step) * step if step else values)


@np.errstate(all="ignore")
def _ranked_intervals(given: EstimateArrays, truth: float) -> np.ndarray:
    """Evenly spaced in rank, by the estimate's error as a share of the interval's arm."""
    own = given.at(given.has_limits)
    if math.isnan(truth) or not len(own.estimate):
        return np.empty((0, 2))
    arm = np.where(own.estimate > truth, own.estimate - own.lower, own.upper - own.estimate)
    order = np.lexsort([np.nan_to_num(np.abs(own.estimate - truth) / arm), ~own.covers(truth)])
    count = min(len(order), INTERVALS_KEPT)
    kept = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    return np.column_stack([own.lower[kept], own.upper[kept]]) - truth
