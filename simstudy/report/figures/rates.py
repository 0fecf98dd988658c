"""How each kind of figure is drawn. gallery.py chooses among them."""

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from simstudy.report.figures.canvas import (
    BAND,
    NARROW,
    RULE,
    WIDE,
    Looks,
    add_legend,
    fitted,
    panels,
)
from simstudy.report.text.names import cell_label, full_name
from simstudy.report.text.rates import CellGroup, LevelCheck
from simstudy.report.text.wording import decimals, show, show_level, show_values
from simstudy.store.results import Test
from simstudy.summary.cells import CellSummary, group_by, is_cusum
from simstudy.summary.study import Cells, StudySummary

MOST_BINS = 20
MOST_DOTS = 60
MOST_IN_A_PANEL = 7
MOST_TICKS = 6

Curves = tuple[str, str, Cells]  # a column of panels: its title, the key along x, and its cells


class Figures:
    """Unless it takes another, a figure shows the report's main level and the CvM statistic."""

    def __init__(self, study: StudySummary) -> None:
        self._study, self._alpha = study, study.main_level
        self._looks = Looks(test for test in study.tests if test not in study.details)

    def overview(
        self, cell_groups: list[CellGroup], tests: list[Test], alpha: float, levels: LevelCheck
    ) -> Figure:
        study, numbers = self._study, count()
        names = [fitted(full_name(test), 45) for test in tests]
        width = NARROW if len(cell_groups) == 1 and max(map(len, names)) < 20 else WIDE
        figure, axes = panels(
            1, len(cell_groups), 0.2 + 0.17 * len(tests), width=width, sharey=True
        )

        def tag(test: Test) -> str:
            """By which the page hides a method."""
            return f"m{study.methods.index(test.scheme)}-{next(numbers)}"

        for panel, group in zip(axes[0], cell_groups, strict=True):
            rates = study.cell_rates(group.cells, tests, alpha).rate
            pooled = study.rates([group.cells], tests, alpha).rate[0]
            for y, test in enumerate(tests):
                own = rates[:, y][~np.isnan(rates[:, y])]
                if len(own) > MOST_DOTS:
                    own = np.quantile(own, np.linspace(0, 1, MOST_DOTS), method="nearest")
                grey = {"color": "0.6", "markersize": 6, "markeredgewidth": 0.7}
                panel.plot(own, np.full(len(own), y), "|", gid=tag(test), **grey)
                if group.kind == "Size" and test in levels.tests:
                    high = np.unique(rates[levels.high_cells[:, levels.tests.index(test)], y])
                    panel.plot(high, np.full(len(high), y), "kx", gid=tag(test), mew=0.7)
                look = self._looks.points(test) | {"markersize": 5, "clip_on": False}
                panel.plot(pooled[y], y, gid=tag(test), **look)
            panel.axvline(alpha, **RULE)
            top = np.nanmax(rates, initial=1.5 * alpha) * 1.05 if group.kind == "Size" else 1.02
            panel.set(xlim=(-0.02 * top, top), xlabel=group.kind.lower())
            panel.set_title(fitted(group.title, 90 // len(cell_groups)))
            panel.locator_params(axis="x", nbins=4)
        axes[0, 0].set(yticks=range(len(tests)), yticklabels=names, ylim=(len(tests) - 0.4, -0.6))
        for label, test in zip(axes[0, 0].get_yticklabels(), tests, strict=True):
            label.set_gid(tag(test))
        return figure

    def dots(self, cells: Cells) -> Figure:
        rows, levels = self._rows(cells), self._study.levels
        labels = (
            cell_label(self._study, each) or ("null" if each.is_null else "") for each in cells
        )
        names = [fitted(label, 40) for label in labels]
        lines = 1 + max(name.count("\n") for name in names)
        spacing = max(0.15 * lines, 0.04 * max(len(tests) for _, tests in rows))
        height, y = 0.35 + spacing * len(cells), np.arange(len(cells))
        figure, axes = panels(len(rows), len(levels), height, sharex="col", sharey=True)
        for row, (title, tests) in zip(axes, rows, strict=True):
            for panel, alpha in zip(row, levels, strict=True):
                rates = self._study.cell_rates(cells, tests, alpha)
                fewest = np.where(rates.tested > 0, rates.tested, np.inf).min(axis=1)
                has = np.isfinite(fewest)
                low, high = np.array(stats.binom.interval(0.95, fewest[has], alpha)) / fewest[has]
                panel.barh(y[has], high - low, 1, low, color=BAND, linewidth=0)
                panel.axvline(alpha, **RULE)
                for column, test in enumerate(tests):
                    nudge = 0.7 * ((column + 0.5) / len(tests) - 0.5)
                    panel.plot(rates.rate[:, column], y + nudge, **self._looks.points(test))
                panel.use_sticky_edges = False
                panel.locator_params(axis="x", nbins=4)
                panel.set_title(f"{title}{', ' * bool(title)}α = {show_level(alpha)}")
        axes[0, 0].set(yticks=y, yticklabels=names, ylim=(len(cells) - 0.5, -0.5))
        for panel in axes[-1]:
            panel.set_xlabel("rejection rate")
        return self._with_legend(figure, rows, self._looks.points)

    def curves(self, columns: Sequence[Curves], is_size: bool = False) -> Figure:
        rows = self._rows([each for *_, cells in columns for each in cells])
        figure, axes = panels(len(rows), len(columns), 1.4, sharex="col", sharey=True)
        for column, (title, along, cells) in zip(axes.T, columns, strict=True):
            groups = group_by(cells, [along])
            values = [value for (value,) in groups]
            is_text = any(isinstance(value, str) for value in values)
            x = np.arange(len(values)) if is_text else np.array(values)
            for panel, (_, tests) in zip(column, rows, strict=True):
                rates = self._study.rates(groups.values(), tests, self._alpha)
                for place, test in enumerate(tests):
                    has = rates.tested[:, place] > 0
                    rate, _, lower, upper, *_ = rates.at(has, place)
                    colour, at = self._looks.colour(test), x[has]
                    if is_text or len(at) == 1:  # nothing lies between such values
                        at = at + is_text * 0.5 * ((place + 0.5) / len(tests) - 0.5)
                        panel.vlines(at, lower, upper, color=colour)
                        panel.plot(at, rate, **self._looks.points(test))
                    else:
                        panel.fill_between(at, lower, upper, color=colour, alpha=0.16, linewidth=0)
                        look = self._looks.curve(test)
                        panel.plot(at, rate, markevery=1 + len(at) // 12, **look)
                panel.axhline(self._alpha, **RULE)
            column[0].set_title(fitted(title, 80 // max(len(columns), 2)))
            column[-1].set_xlabel(along)
            if is_text:
                step = math.ceil(len(x) / (4 * MOST_TICKS))
                names = [fitted(show(value), 16) for value in values[::step]]
                crowded = sum(min(len(name), 16) + 2 for name in names) > 80 / max(len(columns), 2)
                column[-1].set_xticks(x[::step], names, rotation=90 * crowded)
                column[-1].set_xlim(-0.5, len(x) - 0.5)
            elif len(x) <= MOST_TICKS and (np.diff(x) > np.ptp(x) / 10).all():
                column[-1].set_xticks(x, map(show, values))
            else:
                column[-1].locator_params(axis="x", nbins=4)
        axes[0, 0].set_ylim((0, None) if is_size else (0, 1.03))
        for panel, (title, _) in zip(axes[:, 0], rows, strict=True):
            panel.set_ylabel(f"{title}{': ' * bool(title)}rejection rate")
        return self._with_legend(figure, rows, self._looks.curve)

    def heat_maps(self, cells: Cells, down: str, across: str, is_size: bool) -> Figure:
        tests = sorted(
            self._study.leading(cells), key=lambda t: (not is_cusum(t), _place(t.process))
        )
        ys, xs = ([value for (value,) in group_by(cells, [key])] for key in (down, across))
        groups = group_by(cells, [down, across])
        spots = [groups.get((y, x), []) for y in ys for x in xs]
        rates = self._study.rates(spots, tests, self._alpha)
        has_numbers = len(xs) <= MOST_TICKS and len(ys) <= 2 * MOST_TICKS
        most = 4 if len(xs) <= 4 else 3 if len(xs) == 5 or not has_numbers else 2
        columns = math.ceil(len(tests) / math.ceil(len(tests) / most))
        height = 0.3 + (0.16 * len(ys) if has_numbers else 1.3)
        figure, axes = panels(math.ceil(len(tests) / columns), columns, height)
        # One ramp from light to dark, which grey keeps.
        top = max(2 * self._alpha, np.nanmax(rates.rate)) if is_size else 1
        for place, (panel, test) in enumerate(zip(axes.flat, tests, strict=False)):
            own = rates.at(slice(None), place)
            mesh = panel.pcolormesh(own.rate.reshape(len(ys), -1), cmap="Blues", vmin=0, vmax=top)
            for spot in np.flatnonzero(own.tested) if has_numbers else ():
                places = decimals(own.tested[spot], self._study.digits)
                ink = "white" if own.rate[spot] > 0.6 * top else "black"
                look = {"ha": "center", "va": "center_baseline", "size": 7, "color": ink}
                text = f"{own.rate[spot]:.{places}f}".removeprefix("0")
                y, x = divmod(spot, len(xs))
                panel.text(x + 0.5, y + 0.5, text, in_layout=False, **look)
            panel.set(title=fitted(full_name(test), 24), ylim=(len(ys), 0), xticks=[], yticks=[])
            panel.patch.set(hatch="////", edgecolor="0.6", linewidth=0)  # shows through gaps
            if place % columns == 0:
                _label_boxes(panel.yaxis, down, ys, 2 * MOST_TICKS)
            if place + columns >= len(tests):
                _label_boxes(panel.xaxis, across, xs, MOST_TICKS)
        for panel in axes.flat[len(tests) :]:
            panel.set_axis_off()
        if not has_numbers:
            figure.colorbar(mesh, ax=axes, label="rejection rate", aspect=35)
        return figure

    def histograms(self, cells: Cells, keys: list[str]) -> Figure:
        def draw(panel: Axes, summary: CellSummary, tests: list[Test]) -> None:
            for test in tests:
                # Edges are possible p-values, so that a uniform p-value gives a flat line.
                edges = self._possible_p_values(test, MOST_BINS)
                below = np.append(0, summary.distributions[test].at_most(edges[1:] + 1e-12))
                density = np.diff(below) / np.diff(edges)
                panel.plot(edges.repeat(2)[1:-1], density.repeat(2), **self._looks.line(test))
            panel.axhline(1, **RULE)
            panel.set_ylim(0, max(2, panel.get_ylim()[1]))

        return self._panel_for_each_cell(cells, keys, draw, "density")

    def ecdfs(self, cells: Cells, keys: list[str]) -> Figure:
        def draw(panel: Axes, summary: CellSummary, tests: list[Test]) -> None:
            fewest = min(summary.tally.tested[summary.tests[test]] for test in tests)
            half_width = stats.kstwobign.ppf(0.95) / (fewest**0.5 + 0.12 + 0.11 / fewest**0.5)
            panel.axhspan(-half_width, half_width, color=BAND, linewidth=0)  # Stephens' formula
            for test in tests:
                p = self._possible_p_values(test, 200)
                excess = summary.distributions[test].at_most(p + 1e-12) - p
                panel.plot(p, excess, **self._looks.line(test))

        return self._panel_for_each_cell(cells, keys, draw, "ECDF − p")

    def _possible_p_values(self, test: Test, steps: int) -> np.ndarray:
        even, draws = np.linspace(0, 1, steps + 1), self._study.manifest.draws(test.scheme)
        if draws is None or not is_cusum(test):
            return even
        return np.unique(np.rint(even * (draws + 1))) / (draws + 1)

    def _panel_for_each_cell(
        self, cells: Cells, keys: list[str], draw: Callable[..., None], y_label: str
    ) -> Figure:
        rows = self._rows(cells)
        figure, axes = panels(len(rows), len(cells), 1 + 0.1 * len(keys) / len(rows))
        for row, (title, tests) in zip(axes, rows, strict=True):
            limits = []
            for panel, summary in zip(row, cells, strict=True):
                if own := [test for test in tests if test in summary.distributions]:
                    draw(panel, summary, own)
                    limits += panel.get_ylim()
            for panel in row:  # as shared axes would be, whose every tick is costly
                panel.set(xlim=(0, 1), ylim=(min(limits), max(limits)), xticks=[])
            for panel in row[1:]:
                panel.set_yticks([])
            row[0].locator_params(axis="y", nbins=4)
            row[0].set_ylabel(f"{title}{': ' * bool(title)}{y_label}")
        for column, summary in zip(axes.T, cells, strict=True):
            letters = 90 // max(len(cells), 2)
            pairs = (show_values(summary.cell.parameters, [key]) for key in keys)
            lines = (p if len(p) <= letters else p.replace("=", "\n=", 1) for p in pairs)
            column[0].set_title(fitted("\n".join(lines), letters), size=7)
            column[-1].set_xticks([0, 0.5, 1], ["0", ".5", "1"])
            column[-1].set_xlabel("p-value")
        return self._with_legend(figure, rows, self._looks.line)

    def _rows(self, cells: Cells) -> list[tuple[str, list[Test]]]:
        """A row of panels for each process. Rivals join every row, or if many have their own."""
        tests = self._study.leading(cells)
        others = [test for test in tests if not is_cusum(test)]
        processes = sorted({test.process for test in tests if is_cusum(test)}, key=_place)
        rows = [(p, [t for t in tests if t.process == p and is_cusum(t)]) for p in processes]
        if rows and all(len(own + others) <= MOST_IN_A_PANEL for _, own in rows):
            return [(process, own + others) for process, own in rows]
        return [
            (title, own[start : start + MOST_IN_A_PANEL])
            for title, own in [*rows, ("", others)]
            for start in range(0, len(own), MOST_IN_A_PANEL)
        ]

    @staticmethod
    def _with_legend(figure: Figure, rows: list[tuple[str, list[Test]]], look: Callable) -> Figure:
        add_legend(figure, {test: look(test) for _, tests in rows for test in tests})
        return figure


def _place(process: str) -> int:
    return {"O": 0, "F": 1}.get(process, 2)


def _label_boxes(axis: Any, key: str, values: list[Any], most: int) -> None:
    step = math.ceil(len(values) / most)
    names = [fitted(show(value), 10) for value in values[::step]]
    axis.set_ticks(np.arange(0.5, len(values), step), names)
    axis.set_label_text(key)
