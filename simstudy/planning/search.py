"""`solve`: the rounds of a study that looks for the value of a key at which a test has a power."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simstudy.errors import SimstudyError, list_choices, require_within_limit, warn
from simstudy.methods.base import UNNAMED_ESTIMATE, UNNAMED_TEST
from simstudy.planning.curve import ROUNDS, PowerCurve
from simstudy.planning.precision import GO_ON, planned_results
from simstudy.planning.question import Question, with_methods_for
from simstudy.report.text.answers import doubts
from simstudy.scenario.cell import Cell, Parameters
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.store.rows import Quantity
from simstudy.store.search import Point, Search, Solution
from simstudy.study.plan import Study
from simstudy.study.runner import run
from simstudy.summary.precision import enough_replicates
from simstudy.summary.rates import tally
from simstudy.system.progress import say

UNNAMED = {UNNAMED_TEST, UNNAMED_ESTIMATE}
NULL_REJECTIONS = 10  # that a valid test is expected to make, so that its size can be told from 0
SMALLEST_ALPHA = 0.001  # for which that is worth its cost


class Line(NamedTuple):
    """The cells that differ only in the key."""

    scenario: str
    setting: tuple[tuple[str, Any], ...]

    def cell(self, values: Parameters) -> Cell:
        return Cell(self.scenario, dict(self.setting) | values)


def run_search(study: Study, question: Question, warns: bool = False) -> Search | None:
    """None unless it has finished. `warns` also gives as warnings what the answer's text says."""
    searcher = Searcher(with_methods_for(question.estimand, study), question.as_search(study))
    if study.config.dry_run:
        say(f"This is the most that it can cost, if large values of {question.key} cost most.")
        run(searcher.largest_study())
        return None
    if not run(searcher.study(), warns, searcher.rounds()):
        say(GO_ON)
        return None
    for notice in doubts(searcher.search) if warns else ():
        warn(*notice, stacklevel=3)
    return searcher.search


class Searcher:
    """Each decision rests on the replicates that it has asked for, and on no others."""

    def __init__(self, study: Study, search: Search) -> None:
        self._study, self.search = study, search
        # The design that is found gets these under each hypothesis.
        self._for_power = enough_replicates(2 * search.precision, search.power)
        self._for_size = max(
            enough_replicates(2 * search.precision, search.alpha),
            math.ceil(NULL_REJECTIONS / max(search.alpha, SMALLEST_ALPHA)),
        )
        self._for_rounds = enough_replicates(search.precision, search.power)
        require_within_limit("replications", self._for_rounds, "the search", "raise precision")
        self._cells: dict[str, Cell] = {}
        self._counts: Counter[str] = Counter()
        self._tallies: dict[str, dict[Quantity, tuple[int, int]]] = {}  # rejections and p-values
        self._values = {line: set(search.first_values) for line in self._lines()}
        for line, values in self._values.items():
            for value in sorted(values):
                self._plan(self._cell(line, value), 0)
            # A null that cannot be simulated, or is false, is then refused before the work.
            self._plan(self._cell(line, search.middle, under_null=True), 0)

    def _lines(self) -> list[Line]:
        """Every setting of the other keys, but for those that only repeat the null hypothesis."""
        key, null = self.search.key, self.search.null
        lines = dict.fromkeys(
            Line(cell.scenario, tuple(each for each in cell.parameters.items() if each[0] != key))
            for cell in self._study.cells.values()
            if not null or key in null or not null.items() <= cell.parameters.items()
        )
        if not lines:
            raise SimstudyError(
                "every cell has the values of null, so there is no effect: give one in grid",
                kind="not_null",
            )
        return list(lines)

    def _cell(self, line: Line, value: Any, under_null: bool = False) -> Cell:
        return line.cell({self.search.key: value} | (self.search.null if under_null else {}))

    def _plan(self, cell: Cell, count: int) -> None:
        if (count := max(count, self._study.config.replications)) > self._counts[cell.id]:
            self._cells[cell.id], self._counts[cell.id] = cell, count
            self._tallies.pop(cell.id, None)

    def study(self) -> Study:
        """With all the cells and replicates that are planned so far."""
        scenarios, floats = {}, {}
        for name, scenario in self._study.scenarios.items():
            # A key reaches a generator as one type, whichever of its values are tried first.
            types = scenario.types() | {self.search.key: type(self.search.step).__name__}
            types |= {k: "float" for k, v in self.search.null.items() if isinstance(v, float)}
            floats[name] = {key for key, kind in types.items() if kind == "float"}
            cells = [
                {k: [bool(v) if types.get(k) == "bool" else v] for k, v in cell.parameters.items()}
                for cell in self._cells.values()
                if cell.scenario == name
            ]
            scenarios[name] = scenario.model_copy(update={"cells": cells})
        counts = dict(self._counts)
        return Study(
            self._study.config, scenarios, self._study.methods, floats, counts, self.search
        )

    def largest_study(self) -> Study:
        """Every replicate that the later rounds can add is put at the upper limit."""
        least = self._study.config.replications
        final = max(least, self._for_power) + max(least, self._for_size) * bool(self.search.null)
        most = len(self._study.methods) * (self._for_rounds + 3 * ROUNDS * least + final)
        for line in self._values:
            self._plan(self._cell(line, self.search.between[1]), least + most)
        return self.study()

    def rounds(self) -> Iterator[Study]:
        self._read()
        tests = [(line, test) for line in self._values for test in self._tests_in(line)]
        for number in range(1, ROUNDS + 1):
            curves = [(line, self._curve(line, test)) for line, test in tests]
            before = self._counts.copy()
            for line, curve in curves:
                for value, more in curve.next_replicates(number).items():
                    cell = self._cell(line, value)
                    self._plan(cell, before[cell.id] + more)
                    self._values[line].add(value)
            if self._counts != before:
                yield self.study()
                self._read()

        answers = [self._curve(line, test).answer() for line, test in tests]
        for (line, _), answer in zip(tests, answers, strict=True):
            if (value := answer["value"]) is not None:
                self._plan(self._cell(line, value), self._for_power)
                self._values[line].add(value)
                if self.search.null:
                    self._plan(self._cell(line, value, under_null=True), self._for_size)
        yield self.study()
        self._read()
        found = (self._solution(*each, answer) for each, answer in zip(tests, answers, strict=True))
        self.search = self.search.model_copy(update={"solutions": tuple(found)})
        yield self.study()  # which stores the answer

    def _read(self) -> None:
        unread = [key for key in self._cells if key not in self._tallies]
        for results in planned_results(self.study(), unread):
            p = results.rows["p_value"].to_numpy()
            counts = tally(results.test_of_row, p, results.failed, [self.search.alpha])
            pairs = np.column_stack([counts.rejections, counts.tested]).tolist()
            self._tallies[results.cell.id] = dict(zip(results.tests, pairs, strict=True))

    def _point(self, line: Line, test: Quantity, value: Any, under_null: bool = False) -> Point:
        key = self._cell(line, value, under_null).id
        rejections, tested = self._tallies[key].get(test, (0, 0))
        return Point(value, rejections, self._counts[key] - tested, self._counts[key])

    def _points(self, line: Line, test: Quantity) -> list[Point]:
        return [self._point(line, test, value) for value in sorted(self._values[line])]

    def _curve(self, line: Line, test: Quantity) -> PowerCurve:
        return PowerCurve(self.search, self._points(line, test))

    def _solution(self, line: Line, test: Quantity, answer: dict[str, Any]) -> Solution:
        has_size = self.search.null and answer["value"] is not None
        return Solution(
            scenario=line.scenario,
            setting=dict(line.setting),
            method=test.scheme,
            process=test.process,
            statistic=test.statistic,
            curve=self._points(line, test),
            null=self._point(line, test, answer["value"], under_null=True) if has_size else None,
            **answer,
        )

    def _tests_in(self, line: Line) -> list[Quantity]:
        """Each method's test of the estimand. Of the cusum statistics, CvM is taken."""
        tallies = (self._tallies[self._cell(line, value).id] for value in self._values[line])
        given = {t for own in tallies for t in own if own[t][1] and t.statistic != "KS"}
        manifest, names = Store(self._study.config.out).manifest(), {t.process for t in given}
        declared = {
            t.process for t in given if t.process in manifest.estimands(line.scenario, t.scheme)
        }
        meant = {self.search.estimand} if self.search.estimand else declared or names - UNNAMED
        # A function's lone p-value has no name, and is taken for a test of what is meant.
        found = [
            *(t for t in given if t.process in UNNAMED),
            *(t for t in given if t.process in meant),
        ]
        if len(meant) > 1 or not found or (names - UNNAMED and not names & meant):
            raise SimstudyError(
                "estimand must name a test that has p-values: "
                + list_choices(self.search.estimand or "", sorted(names) or ["none"]),
                kind="no_test",
            )
        by_method = {test.scheme: test for test in found}
        for name in (name for name in self._study.methods if name not in by_method):
            warn("no_test", f"{name} has no such test as {found[-1].process}, and so no answer")
        tests = [by_method[name] for name in self._study.methods if name in by_method]
        self._require_true_null(manifest, line, tests)
        return tests

    def _require_true_null(self, manifest: Manifest, line: Line, tests: list[Quantity]) -> None:
        cell = self._cell(line, self.search.middle, under_null=True)
        for method, process, _ in tests if self.search.null else ():
            is_estimate = process in manifest.estimands(line.scenario, method)
            if is_estimate and manifest.is_null(cell, method, process, is_estimate) is False:
                raise SimstudyError(
                    f"the null hypothesis of {process} is false in {cell}, so that cell cannot "
                    "show a size: correct null",
                    kind="not_null",
                )
