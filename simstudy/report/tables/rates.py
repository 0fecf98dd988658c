"""The tables of rejection rates, laid out as in the paper: a row for each level and cell."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.report.context import Context
from simstudy.report.document import Column, Row, Table
from simstudy.report.tables.rows import MOST_OPEN_ROWS, MOST_ROWS, Lines, ScenarioRows
from simstudy.report.text.terms import caption_note
from simstudy.report.text.wording import (
    decimals,
    show_difference,
    show_level,
    show_rate_and_error,
    show_sample_size,
)
from simstudy.store.results import Test
from simstudy.summary.cells import Cells, is_cusum
from simstudy.summary.comparisons import Pair
from simstudy.summary.paper import best_z
from simstudy.summary.rate_check import LevelCheck
from simstudy.summary.sample_size import TARGET
from simstudy.summary.study import Kind
from simstudy.system.progress import counted

SIZE_MARK = "†"
ERRORS_NOTE = (
    "Monte Carlo standard errors are in parentheses, and a rate of 0 or 1 has its exact 95% "
    "interval instead."
)

Panel = tuple[str, Kind, Cells]  # a column of the opening's table and a panel of its figure


def summary_table(
    context: Context,
    panels: Sequence[Panel],
    tests: list[Test],
    alpha: float,
    statistic: str,
    checks: list[LevelCheck],
) -> Table:
    study = context.study
    columns = [Column("test", is_label=True, is_text=True)]
    entries = [[context.names.test(test)] for test in tests]
    for title, kind, cells in panels:
        rates = study.pooled_rates([cells], tests, alpha, kind).at(0)
        counts = np.count_nonzero(study.cell_rates(cells, tests, alpha, kind).tested, axis=0)
        columns.append(Column(f"{kind}, {title}"))
        for place, (row, count) in enumerate(zip(entries, counts, strict=True)):
            extent = f", {counted(int(count), 'cell')}" if count < len(cells) else ""
            row.append(
                show_rate_and_error(rates.at(place), context.digits) + extent if count else ""
            )
        if kind == Kind.SIZE:
            findings = {
                test: finding
                for each in checks
                if each.group.cells[0] in cells
                for test, finding in zip(each.tests, each.check.findings, strict=True)
            }
            columns.append(Column("level"))
            for row, test in zip(entries, tests, strict=True):
                row.append(findings.get(test, ""))
    return Table(
        "summary",
        f"Rejection rates at α = {show_level(alpha)}, pooled over cells",
        columns,
        [Row(row, methods=(test.scheme,)) for row, test in zip(entries, tests, strict=True)],
        note=f"{ERRORS_NOTE} {caption_note(context, tests, statistic)}".strip(),
        folded=False,
    )


class RateTables:
    """Those of one scenario."""

    def __init__(self, context: Context, scenario: str) -> None:
        self._context, self._study, self._scenario = context, context.study, scenario
        self._cells, self._rows = context.study.scenarios[scenario], ScenarioRows(context, scenario)
        self._title = context.names.scenario(scenario)

    def by_cell(self) -> Iterator[Table]:
        yield from self._sample_sizes()
        yield from self._rates("rates", self._rows.by_cell(), None)
        yield from self._published()
        for statistic in self._study.statistics:
            yield from self._adjusted_power(statistic)
            yield from self._differences(statistic)

    def pooled(self) -> Iterator[Table]:
        """For more cells than anyone would read. Size is never pooled with power."""
        yield from self._sample_sizes()
        for kind, cells in self._study.by_kind(self._cells).items():
            yield from self._rates(kind.split()[0], self._rows.pooled(cells), kind)

    def _rates(self, name: str, lines: Lines, kind: Kind | None) -> Iterator[Table]:
        study = self._study
        stored = study.tests_in(self._cells)
        if kind:
            stored = [test for test in stored if kind in study.by_kind(self._cells, [test])]
        for statistic in study.statistics:
            if tests := [test for test in stored if self._is_shown(test, statistic)]:
                table = self._rate_table(f"{name}-{statistic}", lines, tests, kind, statistic)
                folded = len(lines.rows) > MOST_OPEN_ROWS
                yield replace(table, statistic=statistic, folded=folded)
        if secondary := [test for test in stored if test in study.secondary]:
            table = self._rate_table(f"{name}-parts", lines, secondary, kind, "p")
            yield replace(table, caption=f"{table.caption}: the methods' other tests")

    def _rate_table(
        self, name: str, lines: Lines, tests: list[Test], kind: Kind | None, statistic: str
    ) -> Table:
        study = self._study
        kinds = [kind] if kind else list(study.by_kind(self._cells, tests))
        marks_size = Kind.SIZE in kinds and len(kinds) > 1

        def entries(alpha: float) -> Iterator[list[str]]:
            rates = study.pooled_rates((cells for _, cells in lines.rows), tests, alpha, kind)
            for row, (labels, cells) in enumerate(lines.rows):
                counts = Counter(count for count in rates.tested[row] if count)
                usual = max(counts, key=lambda count: (counts[count], count), default=0)
                texts = []
                for column, test in enumerate(tests):
                    rate = rates.at(row, column)
                    if not rate.tested:
                        was_run = not kind and test in cells[0].tests
                        texts.append("none tested" if was_run else "")
                        continue
                    text = show_rate_and_error(rate, self._context.digits)
                    if rate.tested != usual:
                        text += f" of {rate.tested:,}"
                    if marks_size and study.kind(cells[0], test) == Kind.SIZE:
                        text = SIZE_MARK + text
                    texts.append(text)
                yield [*labels, f"{usual:,}", *texts]

        others = [each for each in kinds if each != Kind.SIZE]
        named = others or kinds
        what = named[0] if len(named) == 1 else Kind.UNKNOWN
        caption = what.capitalize() + (f" and size ({SIZE_MARK})" if marks_size else "")
        caption += f" in {self._title}{_under(statistic)}" + (", pooled over cells" if kind else "")
        note = ERRORS_NOTE
        if marks_size:
            note += f" {SIZE_MARK} marks a size: the test's own null hypothesis holds there."
        columns = [*lines.columns, Column("replicates", is_label=True, optional=True)]
        columns += map(self._test_column, tests)
        return self._by_level(name, caption, self._noted(note, statistic), columns, entries)

    def _published(self) -> Iterator[Table]:
        rates = self._context.numbers.rates
        rates = rates[(rates["scenario"] == self._scenario) & rates["z"].notna()]
        texts = {}
        for row, z in zip(rates.itertuples(), best_z(rates), strict=True):
            places = decimals(row.tested, self._context.digits, row.se)
            test = Test(row.scheme, row.process, row.statistic)
            text = f"{row.rate:.{places}f} / {row.published:.4f} ({z:+z.1f})"
            texts[row.cell, test, row.alpha] = text
        caption = f"Rejection rates in {self._title}: this study / the paper (z)"
        note = self._noted("z is their difference in standard errors.", "CvM")
        yield from self._spread("published", caption, note, texts, self._test_column)

    def _adjusted_power(self, statistic: str) -> Iterator[Table]:
        texts = {}
        for each in self._cells:
            for test, powers in self._context.numbers.adjusted_power.get(each, {}).items():
                if self._is_shown(test, statistic):
                    places = decimals(each.tally.tested[each.tests[test]], self._context.digits)
                    for alpha, power in zip(self._study.levels, powers, strict=True):
                        texts[each.cell.id, test, alpha] = f"{power:.{places}f}"
        caption = f"Size-adjusted power in {self._title}{_under(statistic)}"
        note = "Each test rejects at the cut-off that gives it size α in the matching null cell."
        yield from self._spread("adjusted", caption, note, texts, self._test_column, statistic)

    def _differences(self, statistic: str) -> Iterator[Table]:
        texts = {}
        for each in self._cells:
            found = self._context.numbers.differences[each]
            for pair, changes, errors, tested in zip(*found, strict=True):
                if pair[1].statistic in ("p", statistic):
                    for alpha, change, se in zip(self._study.levels, changes, errors, strict=True):
                        text = show_difference(change, se, tested, self._context.digits)
                        texts[each.cell.id, pair, alpha] = text
        caption = f"Paired differences in rejection rate in {self._title}{_under(statistic)}"
        note = "The methods share their data sets. Monte Carlo standard errors are in parentheses."
        yield from self._spread("differences", caption, note, texts, self._pair_column, statistic)

    def _sample_sizes(self) -> Iterator[Table]:
        sizes = self._context.numbers.sample_sizes[self._scenario]
        keys = [key for key in self._study.keys[self._scenario] if key != "n"]
        curves = len({size.cell for size in sizes})
        for statistic in self._study.statistics if curves <= MOST_ROWS else ():
            texts = {
                (size.cell.cell.id, size.test, size.alpha): show_sample_size(size)
                for size in sizes
                if self._is_shown(size.test, statistic)
            }
            caption = f"The n for {TARGET:.0%} power in {self._title}{_under(statistic)}"
            note = "It is interpolated within the grid, and has its 95% interval in brackets."
            for table in self._spread(
                "n", caption, note, texts, self._test_column, statistic, keys
            ):
                yield replace(table, folded=curves > MOST_OPEN_ROWS)

    def _spread(
        self,
        name: str,
        caption: str,
        note: str,
        texts: dict[tuple[str, Any, float], str],
        column_of: Callable[[Any], Column],
        statistic: str | None = None,
        keys: list[str] | None = None,
    ) -> Iterator[Table]:
        """From long to wide: `texts` has each entry by its cell, column and level."""
        lines = self._rows.by_cell(keys)
        columns = list(dict.fromkeys(column for _, column, _ in texts))

        def entries(alpha: float) -> Iterator[list[str]]:
            for labels, (each,) in lines.rows:
                row = [texts.get((each.cell.id, column, alpha), "") for column in columns]
                if any(row):
                    yield [*labels, *row]

        if texts:
            if statistic:
                name, note = f"{name}-{statistic}", self._noted(note, statistic)
            headings = [*lines.columns, *map(column_of, columns)]
            table = self._by_level(name, caption, note, headings, entries)
            yield replace(table, statistic=statistic, page_only=statistic == "KS")

    def _by_level(
        self,
        name: str,
        caption: str,
        note: str,
        columns: list[Column],
        entries_at: Callable[[float], Iterable[list[str]]],
    ) -> Table:
        rows = [
            Row(["" if place else show_level(alpha), *entries], alpha, starts_group=not place)
            for alpha in self._study.levels
            for place, entries in enumerate(entries_at(alpha))
        ]
        columns = [Column("α", is_label=True), *columns]
        table = Table(f"{self._scenario}-{name}", caption, columns, rows, note)
        return table.without_constant_columns()

    def _is_shown(self, test: Test, statistic: str) -> bool:
        return test.statistic in ("p", statistic) and test not in self._study.secondary

    def _noted(self, note: str, statistic: str) -> str:
        tests = [] if statistic == "p" else self._study.tests_in(self._cells)
        return f"{note} {caption_note(self._context, tests, statistic)}".strip()

    def _test_column(self, test: Test) -> Column:
        return Column(self._context.names.test(test), (test.scheme,))

    def _pair_column(self, pair: Pair) -> Column:
        names, (test, baseline) = self._context.names, pair
        heading = f"{names.series(test)} − {names.series(baseline)}"
        if is_cusum(baseline) or self._study.estimand_of(baseline):
            heading += f", {names.process(baseline)}"
        return Column(heading, (test.scheme, baseline.scheme))


def _under(statistic: str) -> str:
    return "" if statistic == "p" else f", with {statistic}"
