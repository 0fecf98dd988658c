"""Fair comparisons of methods: on the same data sets, and at the same size."""

import json
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstudy.cusum.options import SCHEME_NAMES
from simstudy.scenario.cell import Cell
from simstudy.store.results import Test
from simstudy.summary.cells import CellSummary, Distribution, is_cusum, series
from simstudy.summary.study import StudySummary

MOST_FOR_ALL_PAIRS = 6

Pair = tuple[Test, Test]  # a test, and the baseline that is subtracted from it


class Differences(NamedTuple):
    pairs: list[Pair]
    difference: np.ndarray  # [pair, level]
    se: np.ndarray
    tested: np.ndarray  # [pair]


def paired_differences(study: StudySummary) -> dict[CellSummary, Differences]:
    """Methods share data sets, so the difference is far more precise than either rate."""
    pairs_of = cache(partial(_choose_pairs, study))
    return {each: _differences(each, pairs_of(frozenset(each.tests))) for each in study.cells}


def _choose_pairs(study: StudySummary, stored: frozenset[Test]) -> list[Pair]:
    """Among many methods, each is compared only with SF and with the scheme that it varies."""
    tests = sorted(
        (t for t in study.tests if t in stored - study.details), key=lambda t: not is_cusum(t)
    )
    names = list(dict.fromkeys(map(series, tests)))
    reference = ("sf", "") if ("sf", "") in names else next(iter(names), None)

    def wanted(test: Test, baseline: Test) -> bool:
        if is_cusum(test) and test[1:] != baseline[1:]:
            return False
        return (
            len(names) <= MOST_FOR_ALL_PAIRS
            or reference in (series(test), series(baseline))
            or {test.scheme, baseline.scheme} <= set(SCHEME_NAMES)
            or study.manifest.methods.get(test.scheme, {}).get("scheme") == baseline.scheme
        )

    return [(test, baseline) for baseline, test in combinations(tests, 2) if wanted(test, baseline)]


def _differences(summary: CellSummary, pairs: list[Pair]) -> Differences:
    place = summary.tests
    pairs = [(a, b) for a, b in pairs if summary.shared[place[a], place[b]] > 1]
    a, b = ([place[pair[side]] for pair in pairs] for side in (0, 1))
    n, gained, lost = summary.shared[a, b], summary.alone[:, a, b], summary.alone[:, b, a]
    variance = ((gained + lost) * n - (gained - lost) ** 2) / (n * (n - 1))
    return Differences(pairs, ((gained - lost) / n).T, np.sqrt(variance / n).T, n)


def size_adjusted_power(study: StudySummary) -> dict[CellSummary, dict[Test, np.ndarray]]:
    """Power by level, at the cut-off that gives size α in the matching null cell."""
    levels = np.array(study.levels)
    return {
        summary: {
            test: _power_at_size(levels, null.distributions[test], summary.distributions[test])
            for test in study.tests
            if test in null.distributions and test in summary.distributions
        }
        for summary, null in _with_null_cells(study)
    }


def _with_null_cells(study: StudySummary) -> Iterator[tuple[CellSummary, CellSummary]]:
    """Another scenario's will do if it is defined alike, which cannot be known of generators."""
    scenarios = study.manifest.scenarios
    designs = {
        name: name if "made_by" in s["definition"] else json.dumps(s["definition"], sort_keys=True)
        for name, s in scenarios.items()
    }
    stored = {each.cell.id: each for each in study.cells if each.distributions}
    for name, cells in study.scenarios.items():
        alike = [name, *(other for other in designs if designs[other] == designs[name])]
        for summary in (each for each in cells if each.is_null is False):
            at_null = summary.cell.parameters | scenarios[name]["null_at"]
            ids = (Cell(other, at_null).id for other in alike)
            if null := next((stored[each] for each in ids if each in stored), None):
                yield summary, null


def _power_at_size(alpha: np.ndarray, null: Distribution, other: Distribution) -> np.ndarray:
    """p-values tie, so those at the cut-off count for the share that makes the size exactly α."""
    cut = null.values[null.cumulative.searchsorted(alpha, "right") - 1]
    share = (alpha - null.below(cut)) / (null.at_most(cut) - null.below(cut))
    return (1 - share) * other.below(cut) + share * other.at_most(cut)
