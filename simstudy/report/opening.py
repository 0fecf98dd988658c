"""The first screen: what the study shows, in a few sentences, one figure and one table."""

import math
from collections.abc import Iterator

import numpy as np

from simstudy.report.canvas import export
from simstudy.report.claims import Arena, LevelCheck, arenas, power_sentence
from simstudy.report.digest import Digest
from simstudy.report.document import Column, Picture, Row, Table, View
from simstudy.report.figures import MOST_DOTS, Figures
from simstudy.report.sample_size import TARGET
from simstudy.report.spreadsheets import Numbers
from simstudy.report.summary import full_name
from simstudy.report.tables import show_sample_size
from simstudy.report.wording import listed, show_level, show_rate_and_error, show_values
from simstudy.store.results import Test

MOST_CURVES = 2


def views(digest: Digest, numbers: Numbers) -> list[View]:
    levels = sorted(digest.levels, key=lambda alpha: alpha != digest.main_level)
    choices = [(alpha, statistic) for alpha in levels for statistic in digest.statistics]
    return [_view(digest, numbers, *choice, number) for number, choice in enumerate(choices)]


def _view(digest: Digest, numbers: Numbers, alpha: float, statistic: str, number: int) -> View:
    setting = f"α = {show_level(alpha)}" + (f", with {statistic}" if statistic != "p" else "")
    title = f"What the study shows{' so far' * bool(digest.total('missing'))} at {setting}"
    if not (tests := digest.leading(digest.cells, statistic)):
        return View(alpha, statistic, title, ["There is no p-value to report."], None, None)
    levels, contests = LevelCheck(digest, alpha, statistic), arenas(digest)
    sentences = [
        *levels.sentences(),
        *(power_sentence(digest, arena, alpha, statistic, levels) for arena in contests),
        *_sample_size_sentences(digest, numbers, alpha, tests),
    ]
    shown = [Arena("Null cells", "Size", levels.cells)] * bool(levels.cells) + contests
    many = any(len(arena.cells) > MOST_DOTS for arena in shown)
    caption = (
        f"Rejection rates at {setting}. Grey ticks are cells"
        + f" (at most {MOST_DOTS}, evenly spaced in rank)" * many
        + ", a symbol pools their replicates, and the line is α."
        + " A cross is a null cell whose rate is too high for chance."
        * bool(levels.high_cells.any())
    )
    figure = Figures(digest).overview(shown, tests, alpha, levels)
    picture = Picture("summary", caption, export(figure, ["svg"]) if number else export(figure))
    table = Table(
        f"summary-{number}" if number else "summary",
        f"Rejection rates at {setting}, pooled over cells (Monte Carlo standard error)",
        *_summary(digest, shown, tests, alpha, levels),
        folded=False,
    )
    return View(alpha, statistic, title, sentences, table, picture)


def _summary(
    digest: Digest, shown: list[Arena], tests: list[Test], alpha: float, levels: LevelCheck
) -> tuple[list[Column], list[Row]]:
    entries = [("test", [full_name(test) for test in tests])]
    for arena in shown:
        rates = digest.rates([arena.cells], tests, alpha).at(0)
        cells = np.count_nonzero(digest.cell_rates(arena.cells, tests, alpha).tested, axis=0)
        texts = [
            show_rate_and_error(rates.at(place), digest.digits)
            + f", {count:,} of {len(arena.cells):,} cells" * int(count < len(arena.cells))
            if count
            else ""
            for place, count in enumerate(cells)
        ]
        if arena.kind == "Size":
            entries += [("size", texts), ("level", [levels.findings.get(t, "") for t in tests])]
        else:
            entries.append((f"{arena.kind.lower()}, {arena.title}", texts))
    columns = [Column(heading, is_label=not place) for place, (heading, _) in enumerate(entries)]
    rows = [
        Row([texts[place] for _, texts in entries], methods=(test.scheme,))
        for place, test in enumerate(tests)
    ]
    return columns, rows


def _sample_size_sentences(
    digest: Digest, numbers: Numbers, alpha: float, tests: list[Test]
) -> Iterator[str]:
    curves: dict[str, list] = {}
    for name, sizes in numbers.sample_sizes.items():
        keys = [key for key in digest.keys[name] if key != "n"]
        for size in (each for each in sizes if each.alpha == alpha and each.test in tests):
            values = f" with {show_values(size.cell.cell.parameters, keys)}" if keys else ""
            curves.setdefault(digest.title(name) + values, []).append(size)
    bracketed = {k: own for k, own in curves.items() if any(math.isfinite(s.n) for s in own)}
    if len(bracketed) > MOST_CURVES:
        yield f"sample_size.csv has the n for {TARGET:.0%} power in {len(bracketed):,} settings."
        return
    for where, own in bracketed.items():
        ranked = sorted((size for size in own if size.n < math.inf), key=lambda size: size.n)
        each = (f"{show_sample_size(size)} for {full_name(size.test)}" for size in ranked)
        yield f"In {where}, the n for {TARGET:.0%} power [95% interval] is {listed(each, 4)}."
