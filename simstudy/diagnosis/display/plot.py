"""The diagnosis in one figure: the headline fault's test and residuals, and QQ plots below."""

import datetime
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column, unit_means
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.display.binned import binned, draw_bins, draw_rootogram
from simstudy.diagnosis.display.quantiles import (
    draw_quantiles,
    legend_below,
    list_quantiles,
    quantiles_of_effects,
)
from simstudy.diagnosis.display.verdict import name_part
from simstudy.diagnosis.tests.p_values import battery_of
from simstudy.diagnosis.tests.results import TestResult
from simstudy.diagnosis.tests.sums import Paths
from simstudy.diagnosis.verdict import Verdict
from simstudy.lanes.number import Floats
from simstudy.lanes.streams import random_stream

DRAWS, POINTS = 128, 600  # the null curves, and the points on each
MOST_DOTS, MOST_UNITS, MOST_LABELS = 5000, 40, 12
ACCENT, SECOND = "#c2410c", "#1d4ed8"
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
_AXES = {
    "slope": ("levels of {group}, the steepest first", "sum of squared scores for the slope"),
    "serial": ("lag within {group}, in {variable}", "correlation of residuals"),
    "variance": ("{variable}", "sum of squared residuals, centred"),
    "overall": ("fitted value", "sum of residuals"),
}
_PREDICTOR = "the fixed part's predictor"
_NULL = "draws under the model"  # the figure's own, and not as many as the test had
_BINNED = "observed less fitted, in standard deviations"
_MARGINAL = "residual from the fixed part"


def plot_diagnosis(verdict: Verdict, headline: TestResult | None) -> Figure:
    analysis, rng = verdict.analysis, random_stream(verdict.seed, 1)
    family, test = analysis.fit.family, headline.test if headline else Test("", "")
    if family:
        quantiles = quantiles_of_effects(analysis, verdict.replicas)
    else:
        quantiles = list_quantiles(analysis, rng)
    panels = max(len(quantiles) + bool(family), 1)
    with rc_context(_STYLE):
        figure = pyplot.figure(figsize=(10, 8), layout="constrained")
        grid = figure.add_gridspec(2)
        above, below = grid[0].subgridspec(1, 2), grid[1].subgridspec(1, panels)
        evidence, residuals = figure.add_subplot(above[0]), figure.add_subplot(above[1])
        if headline:
            _draw_test(evidence, analysis, headline, rng)
        else:
            evidence.set(title="Nothing can be tested", xticks=[], yticks=[])
        if family:
            _draw_binned(residuals, verdict, test)
            _draw_distribution(figure.add_subplot(below[0]), verdict, rng)
        else:
            _draw_residuals(residuals, analysis, test, rng)
        for i, each in enumerate(quantiles, start=bool(family)):
            draw_quantiles(figure.add_subplot(below[i]), each, ACCENT)
    return figure


def _draw_test(
    panel: Axes, analysis: Analysis, result: TestResult, rng: np.random.Generator
) -> None:
    test = result.test
    tests = battery_of(analysis, test)
    if paths := tests.paths(test, DRAWS, rng, POINTS):
        _draw_curves(panel, analysis, test, paths)
    else:
        nulls = (each[:, tests.tests.index(test)] for each in tests.nulls(8 * DRAWS, rng))
        null = max(nulls, key=lambda draws: np.sum(draws >= result.value))  # the largest p counts
        _draw_histogram(panel, null, result.value, _statistic_of(test))
    part = name_part(test.declared.blames, analysis).replace("the ", "").capitalize()
    _set_title(
        panel, f"{part}, {test}: p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{result.p_adjusted:.2g}"
    )
    legend_below(panel)


def _statistic_of(test: Test) -> str:
    if test.test in ("between", "interaction"):
        return "squared score of the missing term"
    if test.test == "dispersion":
        return "sum of the squared Pearson residuals"
    if test.test == "zeros":
        return "zeros less their expected number, in standard deviations"
    what = "squared residuals" if test.test == "variance" else "residuals"
    return f"spread of the levels' sums of {what}"


def _draw_histogram(panel: Axes, null: Floats, observed: float, label: str) -> None:
    panel.hist(null, bins="sqrt", color="0.7", label=_NULL)
    panel.axvline(observed, color="k", label="the data")
    panel.set(xlabel=label, ylabel="draws")


def _draw_curves(panel: Axes, analysis: Analysis, test: Test, curves: Paths) -> None:
    x, observed, null = curves
    across, up = _AXES.get(test.test, ("{variable}", "sum of residuals"))
    if test.test == "overall" and analysis.fit.family:
        across = _PREDICTOR
    column = analysis.column(test.variable)
    if column and test.test in ("variance", "omitted") and len(x) == 2:  # one step, then back to 0
        where = f"where {column.name} is {_label(column, x[0])}"
        _draw_histogram(panel, null[:, 0], observed[0], f"{up}, {where}")
        return
    paths = [np.column_stack([x, draw]) for draw in null]
    panel.add_collection(LineCollection(paths, colors="0.6", linewidths=0.5, alpha=0.4))
    panel.plot([], [], color="0.6", label=_NULL)
    panel.plot(x, observed, "k", marker="o" if len(x) < 25 else "", markersize=4, label="the data")
    if test.test == "slope" and column and column.levels:
        across = "pairs of {group} and {variable}, the furthest from zero first"
    panel.set(xlabel=across.format_map(test._asdict()), ylabel=up)
    if test.test in ("slope", "serial"):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif column:
        _name_values(panel, analysis, column)


def _draw_residuals(panel: Axes, analysis: Analysis, test: Test, rng: np.random.Generator) -> None:
    column, y, label = _residuals_behind(analysis, test)
    rows = np.flatnonzero(~np.isnan(column.values))
    dots = rng.permutation(rows)[:MOST_DOTS]
    gap = np.diff(np.unique(column.values[rows])).min() if 1 < column.distinct < 30 else 0
    x = column.values[dots] + gap * rng.uniform(-0.15, 0.15, len(dots))
    size = 4 if len(dots) > 200 else 8
    panel.plot(x, y[dots], ".", color="0.5", markersize=size, alpha=0.5, markeredgewidth=0)
    if test.test == "slope":
        _draw_units(panel, analysis.factor(test.group).codes, column, y, rng)
    if test.test != "variance":
        panel.axhline(0, color="k", linewidth=0.6)
    if test.test == "interaction":
        panel.set_prop_cycle(color=[ACCENT, SECOND, *colormaps["Dark2"](range(8))])
        for name, part in _split(_by_detail(analysis, test)[1]).items():
            if len(own := rows[part[rows]]):
                panel.plot(*_smooth(column, own, y), linewidth=2.2, label=name)
    elif analysis.is_nominal(column):  # a line would join levels that have no order
        panel.plot(*_means(column, rows, y), "_", color=ACCENT, ms=16, mew=2.2, label="mean")
    else:
        panel.plot(*_smooth(column, rows, y), color=ACCENT, linewidth=2.2, label="local mean")
    panel.set(xlabel=column.name, ylabel=label)
    _set_title(panel, f"Residuals against {column.name}")
    _name_values(panel, analysis, column)
    legend_below(panel)


def _residuals_behind(analysis: Analysis, test: Test) -> tuple[Column, Floats, str]:
    """What to plot against what, and its label."""
    fit, model = analysis.fit, analysis.model
    column = analysis.column(test.variable) or Column("fitted value", model.fitted.to_numpy())
    y, label = model.residuals.to_numpy(), "residual"
    if test.test in ("serial", "variance") and analysis.design.has_error_model:
        y, label = fit.whiten(y) / fit.sigma, "normalised residual"
    marginal = analysis.response - fit.fixed_part  # random effects absorb what goes by unit
    if test == Test("fixed", "overall"):
        return Column("the fixed part's fitted value", fit.fixed_part), y, label
    if test.test == "serial":
        earlier, later = analysis.neighbours(analysis.factor(test.group))
        return Column("the residual before it", y[earlier]), y[later], label
    if test.test == "variance":
        return column, np.abs(y), f"size of the {label}"
    if test.test == "omitted":
        return column, marginal, _MARGINAL
    if test.test == "interaction":
        return _by_detail(analysis, test)[0], marginal, _MARGINAL
    if test.test == "group" and (groups := column.as_groups()):
        first = np.unique(groups.codes, return_index=True)[1]
        names = [_label(column, value) for value in column.values[first]]
        return Column(column.name, groups.codes.astype(float), names), marginal, _MARGINAL
    if test.test == "between":
        units, x = analysis.factor(test.group), column.indicators()[-1]
        first = np.unique(units.codes, return_index=True)[1]
        what = f"share of {column.name} = {x.name}" if column.levels else f"mean of {column.name}"
        means = unit_means(x.centred, units)[first] + np.nanmean(x.values)
        name = f"the {what} in each {test.group}"
        return Column(name, means), unit_means(marginal, units)[first], f"mean {_MARGINAL}"
    return column, y, label


def _draw_binned(panel: Axes, verdict: Verdict, test: Test) -> None:
    """A generalised model's residuals, against the variable of this test."""
    analysis, splits = verdict.analysis, {"the data": np.ones(verdict.analysis.model.n_rows, bool)}
    column = analysis.column(test.variable) or Column(_PREDICTOR, analysis.fit.fixed_part)
    if test.test == "interaction":
        column, other = _by_detail(analysis, test)
        splits = _split(other)
    elif test.test == "group":
        column = column.as_factor()
    is_squared = test.test == "dispersion"
    parts = {
        name: binned(verdict.replicas, column, rows, is_squared)
        for name, part in splits.items()
        if len(rows := np.flatnonzero(part & ~np.isnan(column.values)))
    }
    draw_bins(panel, parts, [ACCENT, SECOND, *map(to_hex, colormaps["Dark2"](range(8)))])
    if is_squared:
        panel.set(xlabel=column.name, ylabel="mean of the squared Pearson residuals")
    else:
        panel.axhline(0, color="k", linewidth=0.6)
        panel.set(xlabel=column.name, ylabel=_BINNED)
    _set_title(panel, f"Binned residuals against {column.name}")
    _name_values(panel, analysis, column)
    legend_below(panel)


def _draw_distribution(panel: Axes, verdict: Verdict, rng: np.random.Generator) -> None:
    """A rootogram for counts. For events, what a wrong link would disturb."""
    analysis = verdict.analysis
    if analysis.design.trials is None:
        draw_rootogram(panel, analysis.model, rng, ACCENT)
    else:
        fitted = Column("", analysis.model.predict(effects=False).to_numpy())
        rows = np.arange(analysis.model.n_rows)
        draw_bins(panel, {"the data": binned(verdict.replicas, fitted, rows)}, [ACCENT])
        panel.axhline(0, color="k", linewidth=0.6)
        panel.set(
            title="Binned residuals", xlabel="probability in a typical cluster", ylabel=_BINNED
        )
    legend_below(panel)


def _by_detail(analysis: Analysis, test: Test) -> list[Column]:
    """An interaction's variables: that for the axis, and that which splits the rows."""
    return sorted(analysis.pair(test), key=lambda column: (bool(column.levels), -column.distinct))


def _split(column: Column) -> dict[str, np.ndarray]:
    values = column.values
    if column.levels or column.distinct <= 3:
        levels = np.unique(values[~np.isnan(values)])
        return {f"{column.name} = {_label(column, level)}": values == level for level in levels}
    mean = np.nanmean(values)
    return {
        f"{column.name} ≤ {mean:.3g}": values <= mean,
        f"{column.name} > {mean:.3g}": values > mean,
    }


def _label(column: Column, value: float) -> str:
    if np.isnan(value):
        return "missing"
    return column.levels[int(value)] if column.levels else f"{value:g}"


def _draw_units(
    panel: Axes, codes: np.ndarray, column: Column, y: Floats, rng: np.random.Generator
) -> None:
    lines: list[Floats] = []
    for unit in rng.permutation(codes.max() + 1)[: 5 * MOST_UNITS]:
        rows = (codes == unit) & ~np.isnan(column.values)
        x = column.values[rows]
        if len(lines) == MOST_UNITS or len(set(x)) < 2:
            continue
        if column.levels:  # they have no order, so a straight line would mean nothing
            lines.append(np.column_stack(_smooth(column, rows, y)))
        else:
            lines.append(np.column_stack(np.polynomial.Polynomial.fit(x, y[rows], 1).linspace(2)))
    label = f"{len(lines)} units' own lines"
    panel.add_collection(
        LineCollection(lines, colors=SECOND, linewidths=0.8, alpha=0.4, label=label)
    )


def _means(column: Column, rows: np.ndarray, y: Floats) -> tuple[Floats, Floats]:
    places, codes = np.unique(column.values[rows], return_inverse=True)
    return places, np.bincount(codes, y[rows]) / np.bincount(codes)


def _smooth(column: Column, rows: np.ndarray, y: Floats) -> tuple[Floats, Floats]:
    """The mean at each of few values, or else local lines through the nearest half of the rows."""
    if column.levels or len(np.unique(column.values[rows])) < MOST_LABELS:
        return _means(column, rows, y)
    x, y = column.values[rows], y[rows]
    places, heights = np.quantile(x, np.linspace(0.01, 0.99, 40)), []
    for place in places:
        distance = np.abs(x - place)
        reach = 1.01 * np.median(distance[distance > 0])
        root_weight = np.clip(1 - (distance / reach) ** 3, 0, None) ** 1.5  # tricube
        basis = np.column_stack([root_weight, root_weight * (x - place) / reach])
        heights.append(np.linalg.lstsq(basis, root_weight * y)[0][0])
    return places, np.array(heights)


def _set_title(panel: Axes, text: str) -> None:
    panel.set_title(textwrap.fill(text, 52))


def _name_values(panel: Axes, analysis: Analysis, column: Column) -> None:
    labels = analysis.design.frame.labels.get(column.name)
    if column.levels:
        named = range(0, len(column.levels), math.ceil(len(column.levels) / MOST_LABELS))
        names = [column.levels[i] for i in named]
        panel.set_xticks(named, names, rotation=45 if sum(map(len, names)) > 40 else 0)
    elif labels and type(labels.levels[0]) is datetime.date:
        panel.xaxis.set_major_locator(locator := AutoDateLocator())  # it too counts from 1970
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif column.distinct < 7 and column.name != _PREDICTOR:
        panel.set_xticks(np.unique(column.values[~np.isnan(column.values)]))
