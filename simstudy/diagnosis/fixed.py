"""Tests of the fixed part: residuals in several orders, against one sign for each unit.

They sum y − Xβ̂ − Zb̂, which is orthogonal to X. F's whitened residuals are not: where the size of a
unit goes with its response, their total drifts from zero, and every variable gets the blame.
"""

from typing import NamedTuple

import numpy as np

from simstudy.cusum.options import Options
from simstudy.cusum.ordering import order_by
from simstudy.cusum.schemes import WILD_SCORES
from simstudy.cusum.tests import CusumTests
from simstudy.cusum.units import choose_units
from simstudy.diagnosis.analysis import Analysis, Column
from simstudy.diagnosis.findings import Family, Test, judge
from simstudy.lanes.number import Floats

CVM = 1


class Curves(NamedTuple):
    """What a figure shows of a test."""

    x: Floats
    observed: Floats
    null: Floats  # a row for each draw


class FixedTests:
    def __init__(self, analysis: Analysis, plot_points: int = 0) -> None:
        self._left_out = {
            Test("fixed", "omitted", name): "the model has it"
            for name in analysis.no_longer_omitted
        }
        ordered = {Test("fixed", "omitted", column.name): column for column in analysis.omitted}
        for column in reversed(analysis.variables):
            if column.levels is None:
                test = Test("fixed", "form", column.name)
                if column.distinct <= max(2, own_columns(analysis, column) + 1):
                    self._left_out[test] = (
                        f"its {column.distinct} values leave no shape to get wrong"
                    )
                else:
                    ordered = {test: column} | ordered
        # Residuals vary less than errors do: this is the CR1 factor of cluster-robust variances.
        rows, columns = len(analysis.fit.e), len(analysis.fit.kept)
        self._inflations = [
            units.levels / (units.levels - 1) * (rows - 1) / (rows - columns)
            for units in choose_units(analysis.design, analysis.unit)
        ]
        self.tests = [Test("fixed", "overall"), *ordered]
        further = [order_by(c.name, c.values[analysis.fit.rows]) for c in ordered.values()]
        self.cusums = CusumTests(
            analysis.model, Options(unit=analysis.unit), [], plot_points, further
        )

    def run(self, draws: int, rng: np.random.Generator) -> Family:
        outcome = self.cusums.test(WILD_SCORES, draws, rng)
        reasons = zip(self.tests, outcome.untestable, strict=True)
        left_out = self._left_out | {test: reason for test, reason in reasons if reason}
        kept = [i for i, test in enumerate(self.tests) if test not in left_out]
        pairs = zip(outcome.nulls, self._inflations, strict=True)
        nulls = [inflation * null.values[:, kept, CVM] for null, inflation in pairs]
        tests = [self.tests[i] for i in kept]
        return Family(judge(tests, outcome.observed.values[0, kept, CVM], nulls), left_out)

    def curves(self, test: Test, draws: int, rng: np.random.Generator) -> Curves:
        outcome, i = self.cusums.test(WILD_SCORES, draws, rng), self.tests.index(test)
        process = outcome.processes[i]
        x = process.t[process.plotted_places(outcome.observed.paths.shape[-1])]
        return Curves(x, outcome.observed.paths[0, i, : len(x)], outcome.null.paths[:, i, : len(x)])


def own_columns(analysis: Analysis, column: Column) -> int:
    """How many fixed columns describe this variable alone."""
    return sum(analysis.design.X.variables[j] == {column.name} for j in analysis.fit.kept)
