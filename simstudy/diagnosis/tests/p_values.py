"""Run the tests of a diagnosis, with no advice, warnings or figure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simstudy.cusum.options import DIAGNOSIS_DRAWS
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.tests.fixed import FixedTests
from simstudy.diagnosis.tests.generalised import GeneralisedTests, SpreadTests
from simstudy.diagnosis.tests.random import RandomTests
from simstudy.diagnosis.tests.refits import RefittedMean
from simstudy.diagnosis.tests.results import Battery, is_borderline
from simstudy.diagnosis.tests.version_1 import FirstAnalysis
from simstudy.lanes.streams import random_stream
from simstudy.model.model import Model

MORE_DRAWS = (3_999, 15_999, 63_999)  # each halves the Monte Carlo error
MOST_REFITS = 15_999
MOST_WORK = 300_000_000  # draws × rows, beyond which no more are drawn unasked


class AdjustedPValue(NamedTuple):
    name: str
    value: float | None  # the statistic of a single test
    p_value: float


class _NormalTests:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def run(self, draws: int, rng: np.random.Generator) -> Battery:
        analysis = self._analysis
        first, second = (each(analysis).run(draws, rng) for each in (FixedTests, RandomTests))
        left_out = first.left_out | second.left_out | analysis.meaningless
        return Battery(first.results + second.results, left_out)


def _all_tests(analysis: Analysis) -> _NormalTests | GeneralisedTests:
    return GeneralisedTests(analysis) if analysis.fit.family else _NormalTests(analysis)


def battery_of(analysis: Analysis, test: Test) -> FixedTests | RandomTests | SpreadTests:
    """For a figure: it has the test's `paths`, or else a column of `nulls` for each of `tests`."""
    if test.declared.battery == "first":
        return RefittedMean(analysis) if analysis.refits_mean else FixedTests(analysis)
    return SpreadTests(analysis, test) if analysis.fit.family else RandomTests(analysis)


def run_tests(analysis: Analysis, draws: int, rng: np.random.Generator) -> Battery:
    """The results of both batteries, the fixed part's first."""
    return _all_tests(analysis).run(draws, rng)


def run_until_clear(analysis: Analysis, seed: int) -> tuple[Battery, int]:
    """Draw more while the verdict at 0.05 is in doubt. It returns the results and their draws.

    Each round starts from the seed again, so that the seed and the last draws repeat the result.
    """
    tests, draws = _all_tests(analysis), DIAGNOSIS_DRAWS
    found = tests.run(draws, random_stream(seed))
    for more in MORE_DRAWS:
        is_affordable = more * len(analysis.response) <= MOST_WORK
        if analysis.fit.family and more > MOST_REFITS:
            break
        if is_affordable and is_borderline(found.p_value, 0.05, draws, analysis.batteries):
            found, draws = tests.run(more, random_stream(seed)), more
    return found, draws


def adjusted_p_values(
    model: Model,
    draws: int,
    rng: np.random.Generator,
    *,
    tests: Sequence[str] | None,
    omitted: Sequence[str] = (),
    time: str | None = None,
    unit: str | None = None,
    version: int,
) -> tuple[list[AdjustedPValue], Battery]:
    """What a study stores: the p-value of the verdict, of each part, and of each test.

    A stored study gives the `version` of the statistics that it began with, and None for `tests`
    if it does not list them. The list is empty if the model leaves nothing to test.
    """
    analysis = (FirstAnalysis if version == 1 else Analysis)(model, tests, omitted, time, unit)
    found = run_tests(analysis, draws, rng)
    smallest: dict[str, float] = {}
    for result in found.results:
        for name in ("verdict", result.test.part):
            smallest[name] = min(smallest.get(name, 1), result.p_adjusted)
    rows = [AdjustedPValue(name, None, p_value) for name, p_value in smallest.items()]
    for result in found.results:
        name = result.test.name_in_study(with_group=len(analysis.factors) > 1)
        rows.append(AdjustedPValue(name, result.value, result.p_adjusted))
    return rows, found
