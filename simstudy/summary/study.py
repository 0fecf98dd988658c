"""A stored study, reduced to what a report needs, and the questions that are asked of it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simstudy.methods.base import MethodKind
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import Parameters
from simstudy.store.folder import Store
from simstudy.store.results import read_cells
from simstudy.store.rows import Quantity
from simstudy.summary.cells import Cells, CellSummary, group_by, is_cusum, summarise
from simstudy.summary.estimates import Estimator
from simstudy.summary.measures import Measure, share
from simstudy.summary.rates import Rates, binomial_rates

MOST_SCENARIOS_APART = 4  # beyond that, scenarios that fit one formula are spoken of together
HEADLINE = "verdict"  # a p-value of this name stands for all that its function returns


class RateKind(StrEnum):
    """What a rejection rate is, by whether the test's own null hypothesis holds in the cell."""

    SIZE = "size"
    POWER = "power"
    UNKNOWN = "rejection rate"


class Question(NamedTuple):
    """What a test asks. Only tests of the same question are compared."""

    estimand: str | None  # whether this is 0, or if None whether the scenario's null holds
    stated: str  # the null hypotheses that the scenarios give it in place of that 0
    subject: str | None  # a term, a pair of models, or a model that is not the scenario's


class CellGroup(NamedTuple):
    """Cells that one finding may speak of together."""

    scenarios: tuple[str, ...]
    formula: str | None  # the model that is fitted in them, if that is what sets them apart
    cells: Cells


def _varying_truths(cells: Cells) -> set[str]:
    """The estimands whose true value differs among these cells, for the scenario or a method."""
    pairs = {pair for summary in cells for pair in summary.every_truth.items()}
    return {name for (_, name), count in Counter(key for key, _ in pairs).items() if count > 1}


class StudySummary:
    def __init__(self, store: Store, levels: Sequence[float]) -> None:
        self.manifest = manifest = store.manifest()
        self.levels = levels
        self.main_level = 0.05 if 0.05 in levels else levels[0]
        self.keys = manifest.varying_keys()
        self.cells = [
            summarise(results, manifest, levels)
            for results in read_cells(store)
            if results.cell.id in manifest.cells  # a running study may have grown since
        ]
        self.scenarios: dict[str, list[CellSummary]] = {}
        for summary in self.cells:
            self.scenarios.setdefault(summary.cell.scenario, []).append(summary)

        planned = manifest.planned_methods()
        self.described = {name: manifest.describe(name) for name in planned}
        self.methods = sorted(planned, key=lambda name: (self.described[name].order, name))
        self._formulas = self._varying_formulas()
        self.effect_keys = {name: self._effect_keys(name) for name in self.scenarios}
        self._list_estimators()
        self._list_tests()
        self._stack_counts()

    def _effect_keys(self, scenario: str) -> list[str]:
        """The varying keys that set what is true. The others set the design."""
        keys = self.keys[scenario]
        of_nulls = {key for null in self.manifest.nulls(scenario) for key in null}

        def moves_a_truth(key: str) -> bool:
            lines = group_by(self.scenarios[scenario], [k for k in keys if k != key]).values()
            return any(map(_varying_truths, lines))

        return [key for key in keys if key in of_nulls or moves_a_truth(key)]

    def design_keys(self, scenario: str) -> list[str]:
        return [key for key in self.keys[scenario] if key not in self.effect_keys[scenario]]

    def values_of(self, scenario: str, key: str) -> list[Any]:
        return [value for (value,) in group_by(self.scenarios[scenario], [key])]

    def numeric_keys(self, scenario: str) -> list[str]:
        keys = self.keys[scenario]
        return [key for key in keys if not isinstance(self.values_of(scenario, key)[-1], str)]

    def is_count(self, scenario: str, key: str) -> bool:
        """Whether a key could count units, as its values are whole and it sets no effect."""
        is_whole = all(isinstance(v, int) and v > 0 for v in self.values_of(scenario, key))
        return is_whole and key not in self.effect_keys[scenario]

    def _list_estimators(self) -> None:
        found = {estimator for summary in self.cells for estimator in summary.estimators}
        declared = dict.fromkeys(name for summary in self.cells for _, name in summary.every_truth)
        others = dict.fromkeys(e.estimand for summary in self.cells for e in summary.estimators)
        # An estimand whose true value is on the grid is what the study is about.
        varied_first = sorted(declared, key=lambda name: not self._truth_varies(name))
        contrasts = [name for name in self.manifest.contrasts() if name in others]
        self.estimands = list(dict.fromkeys([*varied_first, *contrasts, *others]))
        # Where some estimands have true values, a fit's other coefficients are of less interest.
        self.main_estimands = self.estimands[: len({*declared, *contrasts}) if declared else None]
        every = (Estimator(method, name) for name in self.estimands for method in self.methods)
        self.estimators = [estimator for estimator in every if estimator in found]

    def _truth_varies(self, estimand: str) -> bool:
        return any(estimand in _varying_truths(cells) for cells in self.scenarios.values())

    def _list_tests(self) -> None:
        def place(test: Quantity) -> tuple[int, int]:
            estimand = self.estimand_of(test)
            return self.estimands.index(estimand) if estimand else -1, self.methods.index(test[0])

        found = dict.fromkeys(test for summary in self.cells for test in summary.tests)
        self.tests = sorted(found, key=place)
        self.statistics = ["CvM", "KS"] if any(map(is_cusum, found)) else ["p"]
        headlines = {test.scheme: test.process for test in found if self._is_headline(test)}
        tested = self._tested_estimands(found)
        # These are left out of findings and figures, and get a table of their own.
        self.secondary = {
            test
            for test in found
            if test.process != headlines.get(test.scheme, test.process)
            or not (self.estimand_of(test) in (None, *tested) or self.stated_nulls(test))
        }

    def _tested_estimands(self, tests: Iterable[Quantity]) -> list[str]:
        """Beside an effect that is on the grid, the power to find a fixed one is a distraction."""
        with_tests = {self.estimand_of(test) for test in tests}
        main = [name for name in self.main_estimands if name in with_tests]
        if not any(map(self._truth_varies, main)):
            return main
        truths = (pair for each in self.cells for pair in each.every_truth.items())
        zero = {name for (_, name), truth in truths if truth == 0}
        return [name for name in main if self._truth_varies(name) or name in zero]

    def _is_headline(self, test: Quantity) -> bool:
        return test.process == (self.described[test.scheme].headline or HEADLINE)

    def _stack_counts(self) -> None:
        self._row = {summary: row for row, summary in enumerate(self.cells)}
        self._column = {test: column for column, test in enumerate(self.tests)}
        shape = len(self.cells), len(self.tests)
        self._tested = np.zeros(shape, int)
        self._rejections = np.zeros((*shape, len(self.levels)), int)
        self._kinds = np.full(shape, RateKind.UNKNOWN, object)
        for summary, row in self._row.items():
            columns = [self._column[test] for test in summary.tests]
            self._tested[row, columns] = summary.tally.tested
            self._rejections[row, columns] = summary.tally.rejections
            self._kinds[row, columns] = [self._find_kind(summary, test) for test in summary.tests]

    def _find_kind(self, summary: CellSummary, test: Quantity) -> RateKind:
        is_null = self.is_null(summary.cell, test)
        return {True: RateKind.SIZE, False: RateKind.POWER, None: RateKind.UNKNOWN}[is_null]

    def is_null(self, cell: Cell, test: Quantity) -> bool | None:
        is_estimate = self.estimand_of(test) is not None
        return self.manifest.is_null(cell, test.scheme, test.process, is_estimate)

    def stated_nulls(self, test: Quantity) -> dict[str, Parameters]:
        """By scenario, the entry of `null_for` that state the null of a test of parameters."""
        scenarios = self.manifest.scenarios if self.estimand_of(test) or self._asked(test) else ()
        stated = {name: self.manifest.stated_null(name, *test[:2]) for name in scenarios}
        return {name: null for name, null in stated.items() if null is not None}

    def kind(self, summary: CellSummary, test: Quantity) -> RateKind:
        return self._kinds[self._row[summary], self._column[test]]

    def estimand_of(self, test: Quantity) -> str | None:
        return test.process if test.process in self.estimands and not is_cusum(test) else None

    def question(self, test: Quantity) -> Question:
        described, method = self.described[test.scheme], self.manifest.method(test.scheme)
        checks_a_model = method.kind != MethodKind.FIT and (described.draws or described.headline)
        subject = method.model.formula if checks_a_model else self._asked(test)
        return Question(self.estimand_of(test), repr(self.stated_nulls(test)), subject)

    def _asked(self, test: Quantity) -> str | None:
        return self.manifest.method(test.scheme).as_fit.hypotheses.get(test.process)

    def series(self, test: Quantity) -> tuple[str, str]:
        """Equal for tests that share a line of a legend: a method's processes, or its estimands."""
        has_own_panel = is_cusum(test) or self.estimand_of(test)
        return test.scheme, "" if has_own_panel else test.process

    def tests_in(self, cells: Cells) -> list[Quantity]:
        stored = {test for summary in cells for test in summary.tests}
        return [test for test in self.tests if test in stored]

    def main_tests(
        self, cells: Cells, statistic: str | None = None, kind: RateKind | None = None
    ) -> list[Quantity]:
        """The tests to compare: those with p-values in these cells, under one cusum statistic."""
        tested = self._counts(cells, self.tests, self.main_level, kind)[1].sum(axis=0)
        shown = ("p", statistic or self.statistics[0])
        return [
            test
            for test, count in zip(self.tests, tested, strict=True)
            if count and test.statistic in shown and test not in self.secondary
        ]

    def by_kind(
        self, cells: Cells, tests: Sequence[Quantity] | None = None
    ) -> dict[RateKind, Cells]:
        """For each kind of rate, the cells in which one of the tests has such a rate."""
        tests = self.main_tests(cells) if tests is None else tests
        found: dict[RateKind, Cells] = {}
        for kind in RateKind:
            has_rate = self._counts(cells, tests, self.main_level, kind)[1].any(axis=1)
            if has_rate.any():
                found[kind] = [cells[row] for row in np.flatnonzero(has_rate).tolist()]
        return found

    def rates_of(self, test: Quantity, cells: Cells, alpha: float) -> dict[CellSummary, Measure]:
        """In those of the cells in which it has p-values."""
        rejections, tested = self._counts(cells, [test], alpha, None)
        counts = zip(cells, rejections[:, 0], tested[:, 0], strict=True)
        return {summary: share(hits, count) for summary, hits, count in counts if count}

    def measured(self, estimator: Estimator, cells: Cells, name: str) -> dict[CellSummary, Measure]:
        """In those of the cells in which the measure is a finite number with an error."""
        own = {c: c.estimators[estimator].measures for c in cells if estimator in c.estimators}
        found = {summary: measures[name] for summary, measures in own.items() if name in measures}
        return {c: each for c, each in found.items() if math.isfinite(each.value + each.mcse)}

    def cell_rates(
        self, cells: Cells, tests: Sequence[Quantity], alpha: float, kind: RateKind | None = None
    ) -> Rates:
        """[cell, test]. With a `kind`, rates of the other kinds count as not tested."""
        return binomial_rates(*self._counts(cells, tests, alpha, kind))

    def pooled_rates(
        self,
        groups: Iterable[Cells],
        tests: Sequence[Quantity],
        alpha: float,
        kind: RateKind | None = None,
    ) -> Rates:
        """[group, test], over all the replicates of each group's cells."""
        sums = [np.sum(self._counts(cells, tests, alpha, kind), axis=1) for cells in groups]
        stacked = np.array(sums, int).reshape(len(sums), 2, len(tests))
        return binomial_rates(stacked[:, 0], stacked[:, 1])

    def _counts(
        self, cells: Cells, tests: Sequence[Quantity], alpha: float, kind: RateKind | None
    ) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.ix_([self._row[c] for c in cells], [self._column[test] for test in tests])
        wanted = self._kinds[chosen] == kind if kind else True
        rejections = self._rejections[..., self.levels.index(alpha)]
        return rejections[chosen] * wanted, self._tested[chosen] * wanted

    def estimators_in(self, cells: Cells, estimand: str | None = None) -> list[Estimator]:
        """Those of one estimand, or of all the main ones."""
        stored = {estimator for summary in cells for estimator in summary.estimators}
        wanted = [estimand] if estimand else self.main_estimands
        return [each for each in self.estimators if each in stored and each.estimand in wanted]

    def peers(self, cells: Cells, estimand: str) -> list[list[Estimator]]:
        """Its estimators, in groups that have the same true value and can be compared."""
        scenarios = dict.fromkeys(summary.cell.scenario for summary in cells)
        groups: dict[tuple[str, ...], list[Estimator]] = {}
        for each in self.estimators_in(cells, estimand):
            targets = tuple(self.manifest.target(name, *each) for name in scenarios)
            groups.setdefault(targets, []).append(each)
        return list(groups.values())

    @cached_property
    def claimed_levels(self) -> list[float]:
        """The distinct levels of the intervals."""
        found = (each for summary in self.cells for each in summary.estimators.values())
        return sorted({each.level for each in found if "width" in each.measures})

    def formula_in(self, summary: CellSummary) -> str | None:
        """The scenario's own, with this cell's values filled in."""
        return self.manifest.formula_of(None, summary.cell)

    def _varying_formulas(self) -> dict[CellSummary, str]:
        """The models that tell a cell from others of its scenario, where a grid key holds them."""
        varying: dict[CellSummary, dict[str, None]] = {summary: {} for summary in self.cells}
        for cells in self.scenarios.values():
            for method in self.methods:
                formulas = [self.manifest.formula_of(method, each.cell) for each in cells]
                if len(set(formulas)) > 1:
                    for summary, formula in zip(cells, formulas, strict=True):
                        varying[summary][str(formula)] = None
        return {summary: " and ".join(own) for summary, own in varying.items() if own}

    def groups(self, cells: Cells) -> list[CellGroup]:
        """The cells by scenario, unless there are many. Formulas are never mixed."""
        has_few = len(self.scenarios) <= MOST_SCENARIOS_APART
        parts: dict[tuple[str | None, str | None], list[CellSummary]] = {}
        for summary in cells:
            shared = summary.cell.scenario if has_few else self.formula_in(summary)
            parts.setdefault((shared, self._formulas.get(summary)), []).append(summary)
        groups = []
        for (shared, formula), own in parts.items():
            scenarios = tuple(dict.fromkeys(each.cell.scenario for each in own))
            groups.append(CellGroup(scenarios, formula or (shared if scenarios[1:] else None), own))
        return groups

    def is_from_a_pilot(self) -> bool:
        return any(each.is_pilot for each in self.manifest.scenarios.values())

    def has_few_cells(self, scenario: str, most: int, most_in_all: int) -> bool:
        count = len(self.scenarios[scenario])
        return count == 1 or (count <= most and len(self.cells) <= most_in_all)

    def total(self, count: str) -> int:
        return sum(summary.counts[count] for summary in self.cells)
