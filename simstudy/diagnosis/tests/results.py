"""A battery of tests, and its p-values adjusted for their number."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simstudy.cusum.tests import SAME_STATISTIC
from simstudy.diagnosis.declared import Test
from simstudy.errors import Notice
from simstudy.lanes.number import Floats

BORDERLINE = 3  # Monte Carlo standard errors
MINOR_WEIGHT = 0.25


class TestResult(NamedTuple):
    test: Test
    value: float
    p_value: float
    p_adjusted: float
    z: float  # how far the statistic lies beyond its draws, which orders equal p-values


@dataclass
class Battery:
    results: list[TestResult] = field(default_factory=list)
    left_out: dict[Test, Notice] = field(default_factory=dict)  # with the reason
    # Of the parametric bootstrap's refits. A failed one counts as more extreme than the data.
    failed_refits: int = 0
    singular_refits: int = 0

    @property
    def p_value(self) -> float:
        """The verdict's."""
        return min((result.p_adjusted for result in self.results), default=math.nan)


def faults(results: list[TestResult], alpha: float) -> list[TestResult]:
    """The results that reject the model: the fixed part's first, and then the clearest."""
    named = [result for result in results if result.p_adjusted <= alpha]
    return sorted(named, key=lambda each: (each.test.declared.order, each.p_adjusted, -each.z))


def is_borderline(p_value: float, alpha: float, draws: int, batteries: int) -> bool:
    """Whether other draws could well put an adjusted p-value on the other side of α."""
    level = alpha / batteries
    standard_error = batteries * math.sqrt(level * (1 - level) / draws)
    return abs(p_value - alpha) <= BORDERLINE * standard_error


def judge(
    tests: list[Test],
    observed: Floats,
    nulls: list[Floats],
    batteries: int,
    minor: Collection[Test] = (),
    failed: int = 0,
) -> list[TestResult]:
    """Each of `nulls` is draws × tests. Of the p-values that they give, the largest counts.

    The `minor` tests get a smaller share of the level than the others. `failed` more draws have no
    statistics, and count as more extreme than the data.
    """
    if not tests:
        return []
    weights = np.array([MINOR_WEIGHT if test in minor else 1.0 for test in tests])
    found = [_min_p(np.vstack([observed, null]), weights) for null in nulls]
    raw, adjusted, z = zip(*found, strict=True)
    if failed:
        counted = len(nulls[0]) + 1
        raw, adjusted = (
            tuple((counted * p + failed) / (counted + failed) for p in each)
            for each in (raw, adjusted)
        )
    across_batteries = np.minimum(batteries * np.max(adjusted, axis=0), 1)
    columns = (observed, np.max(raw, axis=0), across_batteries, np.min(z, axis=0))
    return [TestResult(test, *map(float, row)) for test, *row in zip(tests, *columns, strict=True)]


def _min_p(values: Floats, weights: Floats | float = 1.0) -> tuple[Floats, Floats, Floats]:
    """The first row's own p-values, those of Westfall and Young's single step, and its z-scores.

    Equal ranks are told apart by the standardised statistic. Otherwise each test's most extreme
    draw would tie with the data, and many tests would need many more draws.
    """
    count = len(values)
    bounds, ordered = values - SAME_STATISTIC * np.abs(values), np.sort(values, axis=0)
    below = [np.searchsorted(column, own) for column, own in zip(ordered.T, bounds.T, strict=True)]
    ranks = count - np.column_stack(below)  # 1 for the largest
    z = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    untied = ranks - np.arctan(z) / np.pi  # this moves a rank by less than a half
    untied /= weights
    best_of_each_row = untied.min(axis=1, keepdims=True)
    as_extreme = np.sum(best_of_each_row <= untied[0] + 1e-7, axis=0)
    return ranks[0] / count, np.maximum(as_extreme, ranks[0]) / count, z[0]
