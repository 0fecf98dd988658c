"""The diagnosis in one figure: the evidence above, and QQ plots below."""

import datetime

import numpy as np
from matplotlib import pyplot, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.diagnosis.analysis import Analysis, Column
from simstudy.diagnosis.findings import Finding, Test
from simstudy.diagnosis.fixed import FixedTests
from simstudy.diagnosis.quantiles import draw_quantiles, list_quantiles
from simstudy.diagnosis.random import RandomTests
from simstudy.diagnosis.verdict import faults
from simstudy.lanes.number import Floats
from simstudy.lanes.streams import random_stream

DRAWS, POINTS, MOST_DOTS, MOST_UNITS = 128, 600, 5000, 40
ACCENT = "#c2410c"
_AXES = {
    "slope": ("levels of {group}, the steepest first", "sum of squared scores for the slope"),
    "serial": ("lag within {group}, in {variable}", "correlation of residuals"),
    "variance": ("{variable}", "sum of squared residuals, centred"),
    "overall": ("fitted value", "sum of residuals"),
}


def plot_diagnosis(analysis: Analysis, findings: list[Finding], seed: int, alpha: float) -> Figure:
    rng = random_stream(seed, 1)
    telling = faults(findings, alpha) or sorted(findings, key=lambda f: (f.p_adjusted, f.p_value))
    quantiles = list_quantiles(analysis, rng)
    with rc_context(
        {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = pyplot.figure(figsize=(10, 7.4), layout="constrained")
        grid = figure.add_gridspec(2)
        above, below = grid[0].subgridspec(1, 2), grid[1].subgridspec(1, len(quantiles))
        evidence, residuals = figure.add_subplot(above[0]), figure.add_subplot(above[1])
        if telling:
            _draw_test(evidence, analysis, telling[0], rng)
        else:
            evidence.set(title="Nothing can be tested", xticks=[], yticks=[])
        _draw_residuals(residuals, analysis, telling[0].test if telling else Test("", ""), rng)
        for i, each in enumerate(quantiles):
            draw_quantiles(figure.add_subplot(below[i]), each, ACCENT)
    return figure


def _draw_test(panel: Axes, analysis: Analysis, finding: Finding, rng: np.random.Generator) -> None:
    test, fixed = finding.test, FixedTests(analysis, POINTS)
    if test.part == "fixed":
        x, observed, null = fixed.curves(test, DRAWS, rng)
    else:
        tests = RandomTests(analysis, fixed.cusums.processes[0])
        x, observed, null = tests.curves(test, DRAWS, rng, POINTS)
    paths = [np.column_stack([x, draw]) for draw in null]
    panel.add_collection(LineCollection(paths, colors="0.6", linewidths=0.5, alpha=0.4))
    panel.plot([], [], color="0.6", label=f"{DRAWS} draws under the model")
    panel.plot(x, observed, "k", marker="o" * (len(x) < 25), markersize=4, label="the data")
    across, up = _AXES.get(test.test, ("{variable}", "sum of residuals"))
    column = analysis.column(test.variable)
    if test.test == "slope" and column and column.levels:
        across = "pairs of {group} and {variable}, the furthest from zero first"
    panel.set(xlabel=across.format_map(test._asdict()), ylabel=up.format_map(test._asdict()))
    panel.set_title(f"{test.part.capitalize()} part, {test}: p = {finding.p_adjusted:.2g}")
    panel.legend(edgecolor="none")
    if test.test in ("slope", "serial"):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif column:
        _name_values(panel, analysis, column)


def _draw_residuals(panel: Axes, analysis: Analysis, test: Test, rng: np.random.Generator) -> None:
    fit, y = analysis.fit, analysis.model.residuals.to_numpy()
    column = analysis.column(test.variable) or Column(
        "fitted value", analysis.model.fitted.to_numpy()
    )
    label = "residual"
    if test.test == "serial":
        [units] = [units for units in analysis.factors if units.name == test.group]
        earlier, later = analysis.neighbours(units)
        column, y = Column("the residual before it", y[earlier]), y[later]
    elif test.test == "variance":
        label, y = "size of the residual", np.abs(y)
    elif test.test == "omitted":  # the random effects would absorb a variable of the units
        label, y = "residual from the fixed part", fit.y_scale * fit.in_design_order(fit.e)
    rows = np.flatnonzero(~np.isnan(column.values))
    dots = rng.permutation(rows)[:MOST_DOTS]
    gap = np.diff(np.unique(column.values[rows])).min() if 1 < column.distinct < 30 else 0
    x = column.values[dots] + gap * rng.uniform(-0.15, 0.15, len(dots))
    panel.plot(x, y[dots], ".", color="0.55", markersize=4, alpha=0.5, markeredgewidth=0)
    title = f"Residuals against {column.name}"
    if test.test == "slope":
        title += f", with {_draw_units(panel, analysis, test, column, y, rng)} units' own lines"
    if test.test != "variance":
        panel.axhline(0, color="k", linewidth=0.6)
    panel.plot(*_smooth(column, rows, y), color=ACCENT, linewidth=2.2, label="local mean")
    panel.legend(loc="upper right", edgecolor="none")
    panel.set(xlabel=column.name, ylabel=label, title=title)
    _name_values(panel, analysis, column)


def _draw_units(
    panel: Axes, analysis: Analysis, test: Test, column: Column, y: Floats, rng: np.random.Generator
) -> int:
    [units] = [units for units in analysis.factors if units.name == test.group]
    lines: list[Floats] = []
    for unit in rng.permutation(units.levels)[: 5 * MOST_UNITS]:
        rows = (units.codes == unit) & ~np.isnan(column.values)
        if len(lines) < MOST_UNITS and len(set(x := column.values[rows])) > 1:
            if column.levels:  # they have no order, so a straight line would mean nothing
                lines.append(np.column_stack(_smooth(column, rows, y)))
            else:
                lines.append(
                    np.column_stack(np.polynomial.Polynomial.fit(x, y[rows], 1).linspace(2))
                )
    panel.add_collection(LineCollection(lines, colors="#1d4ed8", linewidths=0.8, alpha=0.4))
    return len(lines)


def _smooth(column: Column, rows: np.ndarray, y: Floats) -> tuple[Floats, Floats]:
    """The mean at each of few values, or else local lines through the nearest half of the rows."""
    x, y = column.values[rows], y[rows]
    if column.distinct < 12 or column.levels:
        places, codes = np.unique(x, return_inverse=True)
        return places, np.bincount(codes, y) / np.bincount(codes)
    places, heights = np.quantile(x, np.linspace(0.01, 0.99, 40)), []
    for place in places:
        distance = np.abs(x - place)
        reach = 1.01 * np.median(distance[distance > 0])
        root = np.clip(1 - (distance / reach) ** 3, 0, None) ** 1.5
        basis = np.column_stack([root, root * (x - place) / reach])
        heights.append(np.linalg.lstsq(basis, root * y)[0][0])
    return places, np.array(heights)


def _name_values(panel: Axes, analysis: Analysis, column: Column) -> None:
    labels = analysis.design.frame.labels.get(column.name)
    if column.levels and len(column.levels) < 12:
        panel.set_xticks(range(len(column.levels)), column.levels)
    elif not column.levels and labels and type(labels.levels[0]) is datetime.date:
        panel.xaxis.set_major_locator(locator := AutoDateLocator())  # it too counts from 1970
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif column.distinct < 7:
        panel.set_xticks(np.unique(column.values[~np.isnan(column.values)]))
