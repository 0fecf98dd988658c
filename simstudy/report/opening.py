"""The first screen: what the study shows, in a few sentences, one figure and one table."""

import math
from collections.abc import Iterator

import numpy as np

from simstudy.report.document import Column, Picture, Row, Table, View
from simstudy.report.figures.canvas import export
from simstudy.report.figures.rates import MOST_DOTS, Figures
from simstudy.report.formats.spreadsheets import Numbers
from simstudy.report.tables.rates import show_sample_size
from simstudy.report.text.names import full_name, scenario_title
from simstudy.report.text.rates import CellGroup, LevelCheck, cell_groups, power_sentence
from simstudy.report.text.wording import listed, show_level, show_rate_and_error, show_values
from simstudy.store.results import Test
from simstudy.summary.sample_size import TARGET
from simstudy.summary.study import StudySummary

MOST_CURVES = 2


def views(study: StudySummary, numbers: Numbers) -> list[View]:
    levels = sorted(study.levels, key=lambda alpha: alpha != study.main_level)
    choices = [(alpha, statistic) for alpha in levels for statistic in study.statistics]
    return [_view(study, numbers, *choice, number) for number, choice in enumerate(choices)]


def _view(study: StudySummary, numbers: Numbers, alpha: float, statistic: str, number: int) -> View:
    setting = f"α = {show_level(alpha)}" + (f", with {statistic}" if statistic != "p" else "")
    title = f"What the study shows{' so far' * bool(study.total('missing'))} at {setting}"
    if not (tests := study.leading(study.cells, statistic)):
        return View(alpha, statistic, title, ["There is no p-value to report."], None, None)
    levels, contests = LevelCheck(study, alpha, statistic), cell_groups(study)
    sentences = [
        *levels.sentences(),
        *(power_sentence(study, group, alpha, statistic, levels) for group in contests),
        *_sample_size_sentences(study, numbers, alpha, tests),
    ]
    shown = [CellGroup("Null cells", "Size", levels.cells)] * bool(levels.cells) + contests
    many = any(len(group.cells) > MOST_DOTS for group in shown)
    caption = (
        f"Rejection rates at {setting}. Grey ticks are cells"
        + f" (at most {MOST_DOTS}, evenly spaced in rank)" * many
        + ", a symbol pools their replicates, and the line is α."
        + " A cross is a null cell whose rate is too high for chance."
        * bool(levels.high_cells.any())
    )
    figure = Figures(study).overview(shown, tests, alpha, levels)
    picture = Picture("summary", caption, export(figure, ["svg"]) if number else export(figure))
    table = Table(
        f"summary-{number}" if number else "summary",
        f"Rejection rates at {setting}, pooled over cells (Monte Carlo standard error)",
        *_summary(study, shown, tests, alpha, levels),
        folded=False,
    )
    return View(alpha, statistic, title, sentences, table, picture)


def _summary(
    study: StudySummary, shown: list[CellGroup], tests: list[Test], alpha: float, levels: LevelCheck
) -> tuple[list[Column], list[Row]]:
    entries = [("test", [full_name(test) for test in tests])]
    for group in shown:
        rates = study.rates([group.cells], tests, alpha).at(0)
        cells = np.count_nonzero(study.cell_rates(group.cells, tests, alpha).tested, axis=0)
        texts = [
            show_rate_and_error(rates.at(place), study.digits)
            + f", {count:,} of {len(group.cells):,} cells" * int(count < len(group.cells))
            if count
            else ""
            for place, count in enumerate(cells)
        ]
        if group.kind == "Size":
            entries += [("size", texts), ("level", [levels.findings.get(t, "") for t in tests])]
        else:
            entries.append((f"{group.kind.lower()}, {group.title}", texts))
    columns = [Column(heading, is_label=not place) for place, (heading, _) in enumerate(entries)]
    rows = [
        Row([texts[place] for _, texts in entries], methods=(test.scheme,))
        for place, test in enumerate(tests)
    ]
    return columns, rows


def _sample_size_sentences(
    study: StudySummary, numbers: Numbers, alpha: float, tests: list[Test]
) -> Iterator[str]:
    curves: dict[str, list] = {}
    for name, sizes in numbers.sample_sizes.items():
        keys = [key for key in study.keys[name] if key != "n"]
        for size in (each for each in sizes if each.alpha == alpha and each.test in tests):
            values = f" with {show_values(size.cell.cell.parameters, keys)}" if keys else ""
            curves.setdefault(scenario_title(study, name) + values, []).append(size)
    bracketed = {k: own for k, own in curves.items() if any(math.isfinite(s.n) for s in own)}
    if len(bracketed) > MOST_CURVES:
        yield f"sample_size.csv has the n for {TARGET:.0%} power in {len(bracketed):,} settings."
        return
    for where, own in bracketed.items():
        ranked = sorted((size for size in own if size.n < math.inf), key=lambda size: size.n)
        each = (f"{show_sample_size(size)} for {full_name(size.test)}" for size in ranked)
        yield f"In {where}, the n for {TARGET:.0%} power [95% interval] is {listed(each, 4)}."
