"""The figures of estimates: the overview, and lollipop, zip and nested-loop plots."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.report.context import Context
from simstudy.report.figures.canvas import (
    RULE,
    WIDE,
    Look,
    Series,
    add_legend,
    dodge,
    draw_lines,
    draw_points,
    fitted,
    looks,
    panels,
    separate_rows,
    thinned,
)
from simstudy.report.text.wording import MEASURE_NAMES, show
from simstudy.summary.cells import Cells, CellSummary, group_by
from simstudy.summary.estimate_checks import standardised_bias
from simstudy.summary.estimates import Estimator, EstimatorSummary
from simstudy.summary.measures import UNKNOWN

MOST_IN_THE_OVERVIEW = 24  # rows for one scenario
_FAILED = "failed"
_DRAWN = ("bias", "empirical_se", "coverage", _FAILED)
_RELATIVE_RMSE = "relative RMSE"
_AXIS_LABELS = MEASURE_NAMES | {_FAILED: "share failed"}
_COVERS, _MISSES = "#9ecae1", "#a63603"  # light and dark, so that grey keeps them apart

Score = Callable[[CellSummary, Estimator], float]


class EstimateFigures:
    def __init__(self, context: Context) -> None:
        self._study, self._names, self._looks = context.study, context.names, looks(context.study)

    def overview(self) -> Figure | None:
        """A dot for each cell, in measures that have no units, so that estimands share an axis."""
        every: dict[str, Score] = {
            "bias / empirical SE": lambda c, e: standardised_bias(c.estimators[e]),
            "coverage": lambda c, e: c.estimators[e].value("coverage"),
            _RELATIVE_RMSE: _relative_error,
        }
        study = self._study
        groups = study.groups([each for each in study.cells if study.estimators_in([each])])
        shown = [(each, study.estimators_in(each.cells)[:MOST_IN_THE_OVERVIEW]) for each in groups]
        scores = {
            title: [[_scores(group.cells, e, score) for e in own] for group, own in shown]
            for title, score in every.items()
        }
        titles = [t for t in every if any(len(row) for rows in scores[t] for row in rows)]
        if not titles:
            return None
        heights = [0.25 + 0.15 * len(own) for _, own in shown]
        layout = {"width": WIDE, "sharey": "row", "height_ratios": heights}
        figure, axes = panels(len(shown), len(titles), 0.2 + float(np.mean(heights)), **layout)
        for place, (row_of_axes, (group, own)) in enumerate(zip(axes, shown, strict=True)):
            starts = [y for y in range(1, len(own)) if own[y].estimand != own[y - 1].estimand]
            for panel, title in zip(row_of_axes, titles, strict=True):
                series = [
                    Series(self._look(own[y]), values, np.full(len(values), y))
                    for y, values in enumerate(scores[title][place])
                ]
                draw_points(panel, series, alpha=0.75)
                ideals = [self._ideal(title, estimator) for estimator in own]
                if len(set(ideals)) == 1:
                    panel.axvline(ideals[0], **RULE)
                else:
                    rows = np.arange(len(own))
                    panel.vlines(ideals, rows - 0.5, rows + 0.5, **RULE)
                panel.grid(axis="y", color="0.92", linewidth=0.5)
                separate_rows(panel, starts)
                panel.locator_params(axis="x", nbins=4)
                panel.ticklabel_format(axis="x", useOffset=False)
            labels = [self._names.estimator(estimator) for estimator in own]
            row_of_axes[0].set_yticks(range(len(own)), [fitted(label, 45) for label in labels])
            row_of_axes[0].set_ylim(len(own) - 0.4, -0.6)
            row_of_axes[0].set_title(fitted(self._names.part(group), 60), loc="left")
        for panel, title in zip(axes[-1], titles, strict=True):
            panel.set_xlabel(title)
        return figure

    def lollipops(self, cells: Cells, estimand: str) -> Figure:
        estimators = self._study.estimators_in(cells, estimand)
        measures = _measures_in(cells, estimators)
        names = [fitted(self._names.cell(each), 34) for each in cells]
        lines = 1 + max(name.count("\n") for name in names)
        spacing = max(0.15 * lines, 0.06 + 0.075 * len(estimators))
        figure, axes = panels(1, len(measures), 0.2 + spacing * len(cells), sharey=True)
        for panel, measure in zip(axes[0], measures, strict=True):
            series = []
            for place, estimator in enumerate(estimators):
                value, mcse = _values(cells, estimator, measure)
                y = np.arange(len(cells)) + dodge(place, len(estimators), 0.85)
                look = self._look(estimator)
                ideal = self._ideal(measure, estimator)
                panel.hlines(y, ideal, value, color=look.colour, linewidth=0.6)
                low, high = value - 1.96 * mcse, value + 1.96 * mcse
                panel.hlines(y, low, high, color=look.colour, linewidth=3.5, alpha=0.3)
                series.append(Series(look, value, y))
            draw_points(panel, series)
            for ideal in {self._ideal(measure, estimator) for estimator in estimators}:
                panel.axvline(ideal, **RULE)
            separate_rows(panel, range(1, len(cells)))
            panel.set_xlabel(_AXIS_LABELS[measure])
            panel.locator_params(axis="x", nbins=3)
        axes[0, 0].set(yticks=range(len(cells)), yticklabels=names, ylim=(len(cells) - 0.5, -0.5))
        self._add_legend(figure, estimators, lines=False)
        return figure

    def zips(self, cells: Cells, estimators: list[Estimator]) -> Figure:
        """A row of panels for each method, and a column for each cell."""
        figure, axes = panels(len(estimators), len(cells), 0.95)
        levels = [100 * self._ideal("coverage", estimator) for estimator in estimators]
        for column, summary in zip(axes.T, cells, strict=True):
            own = [summary.estimators.get(estimator) for estimator in estimators]
            reach = _reach([each.intervals for each in own if each])
            for panel, found, level in zip(column, own, levels, strict=True):
                if found and len(found.intervals):
                    _draw_zip(panel, found, reach)
                panel.axvline(0, **RULE)
                panel.axhline(level, linestyle="--", **RULE)
                panel.set(xlim=reach, ylim=(0, 100), yticks=[])
                panel.locator_params(axis="x", nbins=3)
                panel.xaxis.set_major_formatter("{x:.3g}")  # 0 and not 0.00, which would not fit
            for panel in column[:-1]:
                panel.set_xticks([])
            keys = self._study.keys[summary.cell.scenario]
            title = self._names.values_in(summary, keys, "\n")
            column[0].set_title(fitted(title, 90 // max(len(cells), 2)), size=7)
        for panel, (method, _), level in zip(axes[:, 0], estimators, levels, strict=True):
            panel.set(yticks=[5, 50, level], ylabel=fitted(self._names.method(method), 16))
            panel.yaxis.set_major_formatter("{x:g}")
        figure.supxlabel("interval, minus the true value", size=7.5)
        figure.supylabel("centile", size=7.5)
        return figure

    def nested_loops(self, cells: Cells, estimand: str) -> Figure:
        """All cells along one axis, in the order of nested loops over the keys."""
        scenario = cells[0].cell.scenario
        keys = self._study.keys[scenario]
        cells = [each for own in group_by(cells, keys).values() for each in own]
        estimators = self._study.estimators_in(cells, estimand)
        measures = _measures_in(cells, estimators)
        heights = [1.1] * len(measures) + [0.33 * len(keys)]
        layout = {"width": WIDE, "sharex": True, "height_ratios": heights}
        figure, axes = panels(len(heights), 1, float(np.mean(heights)), **layout)
        edges = np.arange(len(cells) + 1).repeat(2)[1:-1]  # each cell's two ends
        for panel, measure in zip(axes[:, 0], measures, strict=False):
            for estimator in estimators:  # not by seaborn, which would join across missing cells
                look, steps = self._look(estimator), _values(cells, estimator, measure)[0].repeat(2)
                panel.plot(edges, steps, color=look.colour, linestyle=look.linestyle)
            for ideal in {self._ideal(measure, estimator) for estimator in estimators}:
                panel.axhline(ideal, **RULE)
            panel.set_ylabel(_AXIS_LABELS[measure])
            panel.locator_params(axis="y", nbins=4)

        loops, series = axes[-1, 0], []
        for row, key in enumerate(keys):
            values = [value for (value,) in group_by(cells, [key])]
            rank = np.array([values.index(each.parameters[key]) for each in cells])
            height = 0.4 * rank / max(len(values) - 1, 1) - row
            series.append(Series(Look("0.3", "o", ()), edges, height.repeat(2)))
            listing = ", ".join(map(show, values if len(values) <= 8 else [*values[:7], "…"]))
            loops.text(0, 0.5 - row, fitted(f"{self._names.key(scenario, key)}: {listing}"), size=7)
        draw_lines(loops, series, linewidth=0.7)
        loops.set(xlim=(0, len(cells)), ylim=(0.9 - len(keys), 0.9), xticks=[])
        loops.set_axis_off()
        self._add_legend(figure, estimators, lines=True)
        return figure

    def _ideal(self, measure: str, estimator: Estimator) -> float:
        if measure == "coverage":
            return self._study.manifest.level_of(estimator.method)
        return 1 if measure == _RELATIVE_RMSE else 0

    def _look(self, estimator: Estimator) -> Look:
        return self._looks[estimator.method, ""]

    def _add_legend(self, figure: Figure, estimators: list[Estimator], lines: bool) -> None:
        named = {}
        for each in estimators:
            name, level = self._names.method(each.method), self._names.level(each.method)
            named[f"{name} ({level})" if level else name] = self._look(each)
        add_legend(figure, named, lines, markers=not lines)


def _scores(cells: Cells, estimator: Estimator, score: Score) -> np.ndarray:
    return thinned(np.array([score(c, estimator) for c in cells if estimator in c.estimators]))


def _relative_error(summary: CellSummary, estimator: Estimator) -> float:
    own = estimator.estimand, summary.estimators[estimator].target
    errors = [
        found.value("mse")
        for other, found in summary.estimators.items()
        if (other.estimand, found.target) == own and found.value("mse") > 0
    ]
    if len(errors) < 2:
        return math.nan
    return math.sqrt(summary.estimators[estimator].value("mse") / min(errors))


def _measures_in(cells: Cells, estimators: list[Estimator]) -> list[str]:
    """Those that are worth a panel."""
    found = []
    for measure in _DRAWN:
        values = np.array([_values(cells, estimator, measure)[0] for estimator in estimators])
        if (values > 0).any() if measure == _FAILED else np.isfinite(values).any():
            found.append(measure)
    return found or ["empirical_se"]


def _values(cells: Cells, estimator: Estimator, measure: str) -> tuple[np.ndarray, np.ndarray]:
    """A measure and its Monte Carlo error in each cell, with NaN where it is not finite."""
    pairs = []
    for summary in cells:
        own, failed = summary.estimators.get(estimator), summary.failed_for(estimator)
        if measure == _FAILED:
            tried = failed + (own.replicates if own else 0)
            pairs.append((failed / tried if tried else math.nan, math.nan))
        else:
            pairs.append((own.measures.get(measure, UNKNOWN) if own else UNKNOWN)[:2])
    values, errors = np.where(np.isfinite(pairs), pairs, np.nan).T
    return values, errors


def _reach(intervals: list[np.ndarray]) -> tuple[float, float]:
    """Limits for an axis that holds the truth and nearly all the intervals, but no wild one."""
    ends = np.concatenate([[0], *(each.ravel() for each in intervals)])
    low, high = np.quantile(ends[np.isfinite(ends)], [0.01, 0.99])
    low, high = min(low, 0), max(high, 0)
    margin = 0.1 * (high - low) or 1
    return low - margin, high + margin


def _draw_zip(panel: Axes, found: EstimatorSummary, reach: tuple[float, float]) -> None:
    lower, upper = found.intervals.T
    misses = (lower > 0) | (upper < 0)
    centile, height = 100 * np.arange(len(lower)) / len(lower), 100 / len(lower)
    # One filled shape for each colour, since a line for each interval makes large files.
    for chosen, colour in ((~misses, _COVERS), (misses, _MISSES)):
        y = np.column_stack([centile[chosen], centile[chosen] + height]).ravel()
        ends = (np.clip(end[chosen], *reach).repeat(2) for end in (lower, upper))
        panel.fill_betweenx(y, *ends, color=colour, linewidth=0)
    coverage = f"{found.value('coverage'):.3f}".removeprefix("0")
    backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    corner: dict[str, Any] = {"ha": "right", "transform": panel.transAxes, "in_layout": False}
    panel.text(0.98, 0.04, coverage, size=7, bbox=backing, **corner)
