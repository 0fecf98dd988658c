"""One scenario's tables, laid out as in the paper: a row for each level and cell."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from simstudy.report.document import Column, Row, Table
from simstudy.report.formats.spreadsheets import Numbers
from simstudy.report.text.names import full_name, method_name, series_name
from simstudy.report.text.wording import (
    decimals,
    show,
    show_difference,
    show_level,
    show_rate_and_error,
    show_values,
)
from simstudy.store.results import Test
from simstudy.summary.cells import group_by, is_cusum
from simstudy.summary.comparisons import Pair
from simstudy.summary.paper import best_z
from simstudy.summary.sample_size import TARGET, SampleSize
from simstudy.summary.study import Cells, StudySummary, by_kind

MOST_OPEN_ROWS = 12  # at one level
MOST_ROWS = 100
_COUNTS = {
    "done": "replicates",
    "missing": "missing",
    "failed": "failed",
    "warned": "with warnings",
    "singular": "singular fits",
    "singular_refits": "singular refits",
    "failed_refits": "failed refits",
}

Labelled = list[tuple[list[str], Cells]]  # rows: their labels, and the cells that they pool


@dataclass(frozen=True)
class ScenarioTables:
    study: StudySummary
    numbers: Numbers
    name: str

    @property
    def cells(self) -> Cells:
        return self.study.scenarios[self.name]

    @property
    def keys(self) -> list[str]:
        return self.study.keys[self.name]

    def by_cell(self) -> Iterator[Table]:
        rows: Labelled = [(self._labels(each, self.keys), [each]) for each in self.cells]
        kinds = list(by_kind(self.cells))
        kind = kinds[0] if len(kinds) == 1 else "Rejection rate"
        yield from self._sample_sizes()
        yield from self._rates("rates", kind, self.keys, rows)
        yield from self._published()
        for statistic in self.study.statistics:
            yield from self._adjusted_power(statistic)
            yield from self._differences(statistic)
        yield from self._costs(self.keys, rows)

    def pooled(self) -> Iterator[Table]:
        """For more cells than anyone would read."""
        yield from self._sample_sizes()
        for kind, cells in by_kind(self.cells).items():
            rows: Labelled = [(["all"], cells)]
            for key in self.keys:
                if 1 < len(groups := group_by(cells, [key])) <= MOST_ROWS // 4:
                    rows += [
                        ([show_values(g[0].cell.parameters, [key])], g) for g in groups.values()
                    ]
            name = kind.split()[0].lower()
            yield from self._rates(name, f"{kind}, pooled over cells", ["cells"], rows)
        yield from self._costs(["cells"], [(["all"], self.cells)])

    def _rates(self, name: str, kind: str, keys: list[str], rows: Labelled) -> Iterator[Table]:
        study = self.study
        stored = study.tests_in([each for _, cells in rows for each in cells])
        leading = [test for test in stored if test not in study.details]
        for statistic in study.statistics:
            tests = [test for test in leading if test.statistic in ("p", statistic)]
            caption = f"{kind}{self._under(statistic)} (Monte Carlo standard error)"
            looks = {"statistic": statistic, "folded": len(rows) > MOST_OPEN_ROWS}
            yield from self._rate_table(f"{name}-{statistic}", caption, keys, rows, tests, looks)
        details = [test for test in stored if test in study.details]
        caption = f"{kind}: the parts of a verdict (Monte Carlo standard error)"
        yield from self._rate_table(f"{name}-parts", caption, keys, rows, details, {})

    def _rate_table(
        self,
        name: str,
        caption: str,
        keys: list[str],
        rows: Labelled,
        tests: list[Test],
        looks: dict,
    ) -> Iterator[Table]:
        def entries(alpha: float) -> Iterator[list[str]]:
            rates = self.study.rates((cells for _, cells in rows), tests, alpha)
            for row, (labels, cells) in enumerate(rows):
                stored = {test for each in cells for test in each.tests}
                # A test whose denominator is not the row's usual one gives its own.
                counts = Counter(n for n in rates.tested[row] if n)
                usual = max(counts, key=lambda n: (counts[n], n), default=0)
                texts = [
                    show_rate_and_error(rates.at(row, column), self.study.digits)
                    + (f" of {n:,}" if n != usual else "")
                    if (n := rates.tested[row, column])
                    else "none tested" * (test in stored)
                    for column, test in enumerate(tests)
                ]
                yield [*labels, f"{usual:,}", *texts]

        if tests:
            columns = [Column("replicates", is_label=True), *map(_test_column, tests)]
            yield self._by_level(name, caption, keys, columns, entries, **looks)

    def _published(self) -> Iterator[Table]:
        rates = self.numbers.rates
        rates = rates[(rates["scenario"] == self.name) & rates["z"].notna()]
        texts = {
            (row.cell, Test(row.scheme, row.process, row.statistic), row.alpha): (
                f"{row.rate:.{decimals(row.tested, self.study.digits, row.se)}f} / "
                f"{row.published:.4f} ({z:+z.1f})"
            )
            for row, z in zip(rates.itertuples(), best_z(rates), strict=True)
        }
        yield from self._spread("published", "This study / the paper (z), CvM", texts, _test_column)

    def _adjusted_power(self, statistic: str) -> Iterator[Table]:
        study, texts = self.study, {}
        for each in self.cells:
            for test, powers in self.numbers.adjusted_power.get(each, {}).items():
                if test.statistic in ("p", statistic) and test not in study.details:
                    places = decimals(each.tally.tested[each.tests[test]], study.digits)
                    for alpha, power in zip(study.levels, powers, strict=True):
                        texts[each.cell.id, test, alpha] = f"{power:.{places}f}"
        caption = f"Size-adjusted power{self._under(statistic)}"
        yield from self._spread("adjusted", caption, texts, _test_column, statistic)

    def _differences(self, statistic: str) -> Iterator[Table]:
        texts = {
            (each.cell.id, pair, alpha): show_difference(change, se, tested, self.study.digits)
            for each in self.cells
            for pair, changes, errors, tested in zip(*self.numbers.differences[each], strict=True)
            if pair[1].statistic in ("p", statistic)
            for alpha, change, se in zip(self.study.levels, changes, errors, strict=True)
        }
        caption = f"Paired differences between methods{self._under(statistic)} (standard error)"
        yield from self._spread("differences", caption, texts, _pair_column, statistic)

    def _sample_sizes(self) -> Iterator[Table]:
        sizes, keys = self.numbers.sample_sizes[self.name], [k for k in self.keys if k != "n"]
        curves = len({size.cell for size in sizes})
        for statistic in self.study.statistics if curves <= MOST_ROWS else ():
            texts = {
                (size.cell.cell.id, size.test, size.alpha): show_sample_size(size)
                for size in sizes
                if size.test.statistic in ("p", statistic) and size.test not in self.study.details
            }
            caption = f"The n for {TARGET:.0%} power{self._under(statistic)} [95% interval]"
            folded = curves > MOST_OPEN_ROWS
            yield from self._spread("n", caption, texts, _test_column, statistic, keys, folded)

    def _costs(self, keys: list[str], rows: Labelled) -> Iterator[Table]:
        def table(name: str, caption: str, columns: list[Column], entries: Callable) -> Table:
            body = [Row([*labels, *entries(cells)]) for labels, cells in rows]
            return Table(f"{self.name}-{name}", caption, [*_label_columns(keys), *columns], body)

        def failures(cells: Cells) -> list[str]:
            return [f"{sum(c.failures.get(m, (0, ''))[0] for c in cells):,}" for m in failing]

        def times(cells: Cells) -> list[str]:
            own = ([c.milliseconds[s] for c in cells if s in c.milliseconds] for s in stages)
            return [f"{sum(values) / len(values):,.1f}" if values else "" for values in own]

        def counts(cells: Cells) -> list[str]:
            return [f"{sum(each.counts[name] for each in cells):,}" for name in _COUNTS]

        yield table("fits", "Fits", [Column(heading) for heading in _COUNTS.values()], counts)
        methods = {name: Column(method_name(name), (name,)) for name in self.study.methods}
        if failing := [name for name in methods if any(name in c.failures for c in self.cells)]:
            columns = [methods[name] for name in failing]
            yield table("failures", "Failed replicates, by method", columns, failures)
        timed = {"fit": Column("data and fit")} | methods
        if stages := [name for name in timed if any(name in c.milliseconds for c in self.cells)]:
            columns = [timed[name] for name in stages]
            yield table("times", "Milliseconds for one replicate", columns, times)

    def _spread(
        self,
        name: str,
        caption: str,
        texts: dict[tuple[str, Any, float], str],
        column_of: Callable[[Any], Column],
        statistic: str | None = None,
        keys: list[str] | None = None,
        folded: bool = True,
    ) -> Iterator[Table]:
        """From long to wide: `texts` has each entry by its cell, column and level."""
        keys = self.keys if keys is None else keys
        columns = list(dict.fromkeys(column for _, column, _ in texts))

        def entries(alpha: float) -> Iterator[list[str]]:
            for each in self.cells:
                if any(row := [texts.get((each.cell.id, column, alpha), "") for column in columns]):
                    yield [*self._labels(each, keys), *row]

        if texts:
            yield self._by_level(
                f"{name}-{statistic}" if statistic else name,
                *(caption, keys, [column_of(column) for column in columns], entries),
                statistic=statistic,
                folded=folded,
                page_only=statistic == "KS",
            )

    def _by_level(
        self,
        name: str,
        caption: str,
        keys: list[str],
        columns: list[Column],
        entries_at: Callable[[float], Iterable[list[str]]],
        **looks: Any,
    ) -> Table:
        rows = [
            Row(["" if place else show_level(alpha), *entries], alpha)
            for alpha in self.study.levels
            for place, entries in enumerate(entries_at(alpha))
        ]
        columns = [*_label_columns(["α", *keys]), *columns]
        return Table(f"{self.name}-{name}", caption, columns, rows, **looks)

    @staticmethod
    def _labels(summary: Any, keys: list[str]) -> list[str]:
        return [show(summary.cell.parameters[key]) for key in keys]

    @staticmethod
    def _under(statistic: str) -> str:
        return "" if statistic == "p" else f", {statistic}"


def show_sample_size(size: SampleSize) -> str:
    def text(n: float) -> str:
        beyond = f"≤{show(size.smallest)}" if n < 0 else f">{show(size.largest)}"
        return f"{n:.0f}" if math.isfinite(n) else beyond

    interval = f" [{text(size.lower)}, {text(size.upper)}]"
    return text(size.n) + interval * bool(size.lower != size.upper or math.isfinite(size.n))


def _label_columns(keys: list[str]) -> list[Column]:
    return [Column(key, is_label=True) for key in keys]


def _test_column(test: Test) -> Column:
    return Column(full_name(test), (test.scheme,))


def _pair_column(pair: Pair) -> Column:
    test, baseline = pair
    process = "" if not is_cusum(baseline) else f", {baseline.process}"
    heading = f"{series_name(test)} - {series_name(baseline)}{process}"
    return Column(heading, (test.scheme, baseline.scheme))
