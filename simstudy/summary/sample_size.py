"""The value of a grid key, such as the number of clusters, at which a test has a power.

A report reads it off a grid, for 80%. `solve` reads it off the cells that it has chosen.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement, groupby, product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri

from simstudy.store.rows import Quantity
from simstudy.summary.cells import Cells, group_by
from simstudy.summary.rates import Rates
from simstudy.summary.study import RateKind, StudySummary

TARGET = 0.8
# One-sided. A search makes many tests, and this keeps 95% coverage even on a flat curve.
DOUBT = 0.002
CONTRADICTION = 1e-5  # the same, for the claim that power both rises and falls


class SampleSize(NamedTuple):
    key: str
    curve: Cells  # they differ in that key alone, and are in its order
    test: Quantity
    alpha: float
    n: float  # -inf if the whole curve reaches the target, and inf if none of it does
    lower: float  # these two are infinite where they lie beyond the curve
    upper: float


def sample_sizes(study: StudySummary, scenario: str) -> list[SampleSize]:
    """For every curve of power against a numeric key, if some curve of that key has the target."""
    if study.manifest.search:  # it has its own answer, and this rougher one would differ
        return []
    found = []
    for key in study.numeric_keys(scenario):
        own = list(_along(study, scenario, key))
        found += own if any(math.isfinite(size.n) for size in own) else []
    return found


def _along(study: StudySummary, scenario: str, key: str) -> Iterator[SampleSize]:
    others = [other for other in study.keys[scenario] if other != key]
    is_count = study.is_count(scenario, key)
    for line in group_by(study.scenarios[scenario], others).values():
        line.sort(key=lambda each: each.parameters[key])
        tests, values = study.tests_in(line), np.array([c.parameters[key] for c in line], float)
        rates = {alpha: study.cell_rates(line, tests, alpha) for alpha in study.levels}
        for column, test in enumerate(tests):
            for rows, alpha in product(_curves(study, line, test), study.levels):
                if needed := value_for_target(
                    values[rows], rates[alpha].at(rows, column), is_count
                ):
                    yield SampleSize(key, [line[row] for row in rows], test, alpha, *needed)


def _curves(study: StudySummary, line: Cells, test: Quantity) -> Iterator[list[int]]:
    """Places in the line. Power rises on either side of a null cell, so each side is a curve."""
    tested = [row for row, each in enumerate(line) if test in each.distributions]
    for is_null, rows in groupby(tested, lambda row: study.kind(line[row], test) == RateKind.SIZE):
        if not is_null and len(curve := list(rows)) > 1:
            yield curve


def value_for_target(
    values: np.ndarray, rates: Rates, is_count: bool
) -> tuple[float, float, float] | None:
    """Where the rate passes the target for good, and where its 95% limits first and last do."""
    reached = rates.rate >= TARGET
    if reached.all() or not reached.any():
        return -math.inf if reached.all() else math.inf, -math.inf, math.inf
    if reached[0] and not reached[-1] and rates.lower[0] > rates.upper[-1]:  # it clearly falls
        mirrored = value_for_target(-values[::-1], rates.at(slice(None, None, -1)), is_count)
        return mirrored and (-mirrored[0], -mirrored[2], -mirrored[1])
    if not reached[-1]:
        return None
    half = 0.5 / rates.tested  # a rate of 1 does not say how soon power gets there
    scale = _straightened(values, is_count)
    found = (
        _crossing(scale, np.clip(rates.rate, half, 1 - half), _stays_from(reached)),
        _crossing(scale, rates.upper, int((rates.upper >= TARGET).argmax())),
        _crossing(scale, rates.lower, _stays_from(rates.lower >= TARGET)),
    )
    if not is_count:
        return found
    n, lower, upper = (each * abs(each) for each in found)
    return np.ceil(n - 1e-9), np.floor(lower + 1e-9), np.ceil(upper - 1e-9)


def _stays_from(reached: np.ndarray) -> int:
    return int(np.flatnonzero(~reached).max(initial=-1)) + 1


def _crossing(scale: np.ndarray, power: np.ndarray, after: int) -> float:
    """Between scale[after - 1] and scale[after], where the probit of power is taken as linear."""
    if after in (0, len(scale)):
        return math.inf if after else -math.inf
    pair = slice(after - 1, after + 1)
    low, high = power[pair]
    if not 0 < low < high:
        return float(scale[after])
    if high == 1:
        return float(scale[after - 1])
    return min(_on_line(scale[pair], power[pair], TARGET), float(scale[after]))


def _straightened(values: np.ndarray, is_count: bool) -> np.ndarray:
    """A z test's probit of power is linear in an effect, and in the root of a count."""
    return np.sign(values) * np.sqrt(np.abs(values)) if is_count else values


def _on_line(scale: np.ndarray, power: np.ndarray, target: float, weights: Any = None) -> float:
    """Where the least-squares line of the probits has the target. NaN unless it rises."""
    x, y = np.average([scale, ndtri(power)], axis=1, weights=weights)
    squares, products = np.cov(scale, ndtri(power), aweights=weights, ddof=0)[0]
    return (
        float(x + (ndtri(target) - y) * squares / products)
        if products > 1e-12 * squares
        else math.nan
    )


class Crossing(NamedTuple):
    """Where a rising curve passes a target. Each number is infinite if it lies beyond the cells."""

    value: float  # NaN if the curve clearly falls somewhere, as the limits then are
    lower: float
    upper: float


def find_crossing(values: np.ndarray, rates: Rates, target: float, is_count: bool) -> Crossing:
    """The limits are cells that are shown to lie on either side, so they assume no shape."""
    is_below, is_above = _sides(rates, target, CONTRADICTION)
    if (is_below & np.maximum.accumulate(is_above)).any():
        return Crossing(math.nan, math.nan, math.nan)
    is_below, is_above = _sides(rates, target, DOUBT)
    lower = values[is_below].max(initial=-math.inf)
    upper = values[is_above & (values > lower)].min(initial=math.inf)
    near = (lower <= values) & (values <= upper)
    own, half = rates.at(near), 0.5 / rates.tested[near]
    value = math.nan
    if near.sum() > 1:
        power = np.clip(
            own.rate, np.minimum(half, target / 2), 1 - np.minimum(half, (1 - target) / 2)
        )
        value = _on_line(_straightened(values[near], is_count), power, target, own.tested)
        value *= abs(value) if is_count else 1
    if math.isnan(value):  # flat, as far as can be seen
        value = -math.inf if own.rejections.sum() >= target * own.tested.sum() else math.inf
    if value <= values[0] and lower == -math.inf and rates.rate[0] >= target:
        return Crossing(-math.inf, lower, upper)
    if value >= values[-1] and upper == math.inf and rates.rate[-1] < target:
        return Crossing(math.inf, lower, upper)
    return Crossing(float(np.clip(value, *values[near][[0, -1]])), lower, upper)


def _sides(rates: Rates, target: float, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are shown to lie below the target, and which above, by exact binomial tests.

    Power rises, so a cell lies below if it does when pooled with any number of the next cells.
    """
    is_below, is_above = np.zeros((2, len(rates.tested)), bool)
    for first, last in combinations_with_replacement(range(len(rates.tested)), 2):
        hits, count = (
            int(each[first : last + 1].sum()) for each in (rates.rejections, rates.tested)
        )
        is_below[first] |= bdtr(hits, count, target) < level
        is_above[last] |= bdtr(count - hits, count, 1 - target) < level
    return is_below, is_above
