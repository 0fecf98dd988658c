"""All that a report knows of a study, and the questions that its parts ask of it."""

from collections.abc import Iterable, Sequence

import numpy as np

from simstudy.store.folder import Store
from simstudy.store.results import Test, in_order, read_cells
from simstudy.summary.cells import CellSummary, is_cusum, summarise
from simstudy.summary.rates import Rates, estimate

Cells = Sequence[CellSummary]


class StudySummary:
    def __init__(self, store: Store, levels: Sequence[float], digits: int | None) -> None:
        self.manifest = manifest = store.manifest()
        self.levels, self.digits = levels, digits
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

        found = dict.fromkeys(test for summary in self.cells for test in summary.tests)
        self.methods = in_order(test.scheme for test in found)
        self.tests = sorted(found, key=lambda test: self.methods.index(test.scheme))
        self.statistics = ["CvM", "KS"] if any(map(is_cusum, found)) else ["p"]
        # A verdict speaks for its method's other p-values, which are left to tables of their own.
        judges = {test.scheme for test in found if test.process == "verdict"}
        self.details = {t for t in found if t.scheme in judges and t.process != "verdict"}

        self._row = {summary: row for row, summary in enumerate(self.cells)}
        self._column = {test: column for column, test in enumerate(self.tests)}
        self._tested = np.zeros((len(self.cells), len(self.tests)), int)
        self._rejections = np.zeros((*self._tested.shape, len(levels)), int)
        for summary, row in self._row.items():
            columns = [self._column[test] for test in summary.tests]
            self._tested[row, columns] = summary.tally.tested
            self._rejections[row, columns] = summary.tally.rejections

    def tests_in(self, cells: Cells) -> list[Test]:
        stored = {test for summary in cells for test in summary.tests}
        return [test for test in self.tests if test in stored]

    def leading(self, cells: Cells, statistic: str | None = None) -> list[Test]:
        """The tests to compare: those with p-values in these cells, under one cusum statistic."""
        tested = self._tested[[self._row[summary] for summary in cells]].sum(axis=0)
        shown = ("p", statistic or self.statistics[0])
        return [
            test
            for test, has in zip(self.tests, tested, strict=True)
            if has and test.statistic in shown and test not in self.details
        ]

    def rates(self, groups: Iterable[Cells], tests: Sequence[Test], alpha: float) -> Rates:
        """[group, test], over all the replicates of each group's cells."""
        columns, level = [self._column[test] for test in tests], self.levels.index(alpha)
        rows = [[self._row[summary] for summary in group] for group in groups]

        def pooled(counts: np.ndarray) -> np.ndarray:
            sums = [counts[own].sum(axis=0) for own in rows]
            return np.array(sums, int).reshape(len(rows), len(self.tests))[:, columns]

        return estimate(pooled(self._rejections[..., level]), pooled(self._tested))

    def cell_rates(self, cells: Cells, tests: Sequence[Test], alpha: float) -> Rates:
        """[cell, test]"""
        rows, columns = [self._row[c] for c in cells], [self._column[test] for test in tests]
        rejections = self._rejections[rows, :, self.levels.index(alpha)]
        return estimate(rejections[:, columns], self._tested[rows][:, columns])

    def total(self, count: str) -> int:
        return sum(summary.counts[count] for summary in self.cells)


def by_kind(cells: Cells) -> dict[str, list[CellSummary]]:
    """The cells that have p-values, by what a rejection rate means in them."""
    kinds = {"Size": True, "Power": False, "Rejection rate": None}
    parts = {
        kind: [each for each in cells if each.is_null is is_null and each.distributions]
        for kind, is_null in kinds.items()
    }
    return {kind: part for kind, part in parts.items() if part}
