"""Marginal means with their confidence bands, over the data."""

import math
from collections.abc import Mapping
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.errors import SimstudyError, warn
from simstudy.formula.design import Design
from simstudy.model.estimates import Estimates
from simstudy.model.grid import Axis, Grid, as_settings, axis_of, build_grid, combinations
from simstudy.model.means import means_on, response_name, value_text
from simstudy.model.scales import link_to_undo
from simstudy.system.images import COLOURS

CURVE_POINTS = 101
FEW_VALUES = 12  # a number with no more is a schedule of visits or doses
MOST_LINES = MOST_PANELS = 12
MOST_BINS, ROWS_IN_A_BIN = 10, 20
_MARKERS = "os^Dv"
_DASHES = ("-", "--", "-.", ":")


class Look(NamedTuple):
    """Dashes and markers tell the lines apart in grey too."""

    colour: str
    marker: str
    dashes: str

    def of_line(self) -> dict[str, Any]:
        """Darker than the points, so that it stands out among them."""
        darker = tuple(0.75 * part for part in to_rgb(self.colour))
        return {"color": darker, "marker": self.marker, "linestyle": self.dashes}


class Layout(NamedTuple):
    grid: Grid
    x: Axis
    by: Axis | None
    panels: list[Axis]
    is_curve: bool


def choose_axes(design: Design, names: list[str], at: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the plot that goes with a table of these means.

    The horizontal axis goes to a number in the table: first to a covariate with no values in `at`,
    which can stand nowhere else. A lone factor is drawn along a number that it interacts with.
    """
    axes = {name: axis_of(design, name, at) for name in [*names, *at]}
    varied = [name for name, axis in axes.items() if name in names or len(axis.values) > 1]
    if len(varied) == 1 and (number := _partner(design, axes[varied[0]], at)):
        return {"x": number, "by": varied[0], "at": dict(at)}
    unset = [name for name in varied if not axes[name].is_factor and name not in at]
    x = [*unset, *(name for name in varied if _is_scale(axes[name])), *varied][0]
    others = [name for name in varied if name != x]
    panels = {name: axes[name].values for name in others[1:]}
    return {"x": x, "by": others[0] if others else None, "at": {**panels, **at}}


def _partner(design: Design, lone: Axis, at: Mapping[str, Any]) -> str | None:
    """A number that this factor interacts with, and that makes a better horizontal axis."""
    if not lone.is_factor or len(lone.values) > MOST_LINES:
        return None
    least = _count_seen(lone) if _is_scale(lone) else 2
    terms = [own for own in design.X.variables if lone.name in own]
    partners = dict.fromkeys(name for own in terms for name in sorted(own - {lone.name}))
    free = (axis_of(design, name) for name in partners if name not in at)
    return next((axis.name for axis in free if _is_scale(axis) and _count_seen(axis) > least), None)


def _count_seen(axis: Axis) -> int:
    return len(pd.unique(axis.observed))


def _is_scale(axis: Axis) -> bool:
    return not axis.is_labelled and _count_seen(axis) > 2


def lay_out(design: Design, x: str, by: str | None, at: Any) -> Layout:
    """It needs no fit, so that a bad question can be refused before one."""
    if not isinstance(x, str) or not isinstance(by, str | None) or x == by:
        raise SimstudyError("plot takes one variable's name for x, and may take another for by")
    at, along = dict(as_settings(at)), axis_of(design, x)
    has_levels = along.is_labelled or (along.is_factor and len(along.values) <= 2 * FEW_VALUES)
    if not along.is_factor:
        ends = axis_of(design, x, at).points if x in at else along.observed
        if np.nanmin(ends) < np.nanmax(ends):
            at[x] = along.at(np.linspace(np.nanmin(ends), np.nanmax(ends), CURVE_POINTS)).values
        else:
            has_levels = True
    if by is not None and by not in at and not axis_of(design, by).is_factor:
        raise SimstudyError(
            f"{by} is a covariate, so give the value of each line in at", kind="needs_values"
        )
    grid = build_grid(design, [x] if by is None else [x, by], at)
    lines, panels = (None, grid.shown[1:]) if by is None else (grid.shown[1], grid.shown[2:])
    if (lines and len(lines.values) > MOST_LINES) or _count(panels) > MOST_PANELS:
        raise SimstudyError(
            f"a plot has up to {MOST_LINES} lines and {MOST_PANELS} panels: choose fewer with at",
            kind="limit",
        )
    return Layout(grid, grid.shown[0], lines, panels, not has_levels)


def plot_means(fit: Estimates, layout: Layout, inference: str | None, level: float) -> Figure:
    grid, _, by, panels, _ = layout
    table = means_on(fit, grid, inference, level, link_to_undo(fit, "response"))
    if missing := table["estimate"].isna().sum():
        text = (
            f"{missing:,} of the {len(table):,} means are missing from the plot: means() says why"
        )
        warn("missing_means", text, stacklevel=3)
    count, lines = _count(panels), len(by.values) if by else 1
    means = table[["estimate", "lower", "upper"]].to_numpy().reshape(count, lines, -1, 3)
    looks = list(islice(map(Look, cycle(COLOURS), cycle(_MARKERS), cycle(_DASHES)), lines))
    figure, all_axes = _figure(count)
    places, offsets = combinations(panels), grid.offset.reshape(count, lines, -1)
    y_label = _y_label(fit.design, grid.offset) if fit.family else response_name(fit.design)
    for i, axes in enumerate(all_axes):
        title, is_here = _panel([(axis, places[axis.name][i]) for axis in panels], fit)
        if fit.family:
            _draw_pooled(axes, layout, fit.design, is_here, looks, offsets[i])
        else:
            _draw_data(axes, layout, fit.design.response, is_here, looks)
        for line, look in enumerate(looks):
            _draw_means(axes, layout, means[i, line], _dodge(layout, line), look)
        axes.set_title(title, fontsize=10, parse_math=False)
        _label_x(axes, layout)
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(y_label, parse_math=False)
    if fit.family:
        figure.supxlabel(_caption(fit.design), fontsize=8)
    if by:
        _add_legend(figure, by, looks, layout.is_curve)
    return figure


def _panel(setting: list[tuple[Axis, int]], fit: Estimates) -> tuple[str, np.ndarray]:
    """Its title and its rows. The title says so if those do not all have the panel's values."""
    is_here, ignored = np.ones(len(fit.rows), dtype=bool), []
    has_exposures = fit.family and not fit.family.has_trials
    for axis, place in setting:
        if has_exposures and not any(axis.name in own for own in fit.design.X.variables):
            continue  # it is only in the offset, and every count is scaled to that
        has_value = _rows_with(axis, place)
        if has_value.any() and (axis.is_factor or _count_seen(axis) <= FEW_VALUES):
            is_here &= has_value
        else:
            ignored.append(axis.name)
    title = ", ".join(f"{axis.name} = {_text(axis.values[place])}" for axis, place in setting)
    return f"{title}\n(points: any {', '.join(ignored)})" if ignored else title, is_here


def _count(axes: list[Axis]) -> int:
    return math.prod(len(axis.values) for axis in axes)


def _figure(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (5.2, 3.6) if count == 1 else (7.0, 0.4 + 2.6 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    first = figure.add_subplot(rows, columns, 1)
    for place in range(2, count + 1):
        axes = figure.add_subplot(rows, columns, place, sharex=first, sharey=first)
        axes.tick_params(labelleft=(place - 1) % columns == 0)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def _is_discrete(axis: Axis) -> bool:
    """Whether rows can be given to its values. Otherwise all the rows are shown, in grey."""
    seen = pd.unique(axis.observed)
    return axis.is_factor or (len(seen) <= FEW_VALUES and set(axis.points) <= set(seen))


def _rows_with(axis: Axis, place: int) -> np.ndarray:
    return np.isclose(axis.observed, axis.points[place], rtol=1e-14, atol=0)


def _positions(x: Axis, points: np.ndarray) -> np.ndarray:
    """Levels stand at 0, 1, 2, ..., and those that are not shown stand nowhere."""
    if not x.is_labelled:
        return points
    places = pd.Index(x.points).get_indexer(points)
    return np.where(places < 0, np.nan, places)


def _step(x: Axis) -> float:
    """The least distance between the values along x."""
    values = np.unique(x.observed[~np.isnan(x.observed)])
    return 1.0 if x.is_labelled or len(values) < 2 else np.diff(values).min()


def _dodge(layout: Layout, line: int) -> float:
    lines = len(layout.by.values) if layout.by else 1
    return 0.0 if layout.is_curve else 0.6 * _step(layout.x) * ((line + 0.5) / lines - 0.5)


def _draw_data(
    axes: Axes, layout: Layout, y: np.ndarray, is_here: np.ndarray, looks: list[Look]
) -> None:
    x, by = layout.x, layout.by
    places, colours = _positions(x, x.observed), np.full(len(y), "0.45", dtype=object)
    if by and _is_discrete(by):
        in_lines = [_rows_with(by, line) for line in range(len(looks))]
        is_here = is_here & np.any(in_lines, axis=0)
        for line, (rows, look) in enumerate(zip(in_lines, looks, strict=True)):
            places, colours[rows] = places + rows * _dodge(layout, line), look.colour
    if not x.is_labelled:
        is_here = is_here & (x.points.min() <= x.observed) & (x.observed <= x.points.max())
    if not layout.is_curve or _count_seen(x) <= FEW_VALUES:
        spread = 0.15 * _step(x) / (1 if layout.is_curve else len(looks))
        places = places + np.random.default_rng(0).uniform(-spread, spread, len(y))
    rows = np.flatnonzero(is_here & ~np.isnan(places))
    alpha = float(np.clip(6 / math.sqrt(len(rows) + 1), 0.04, 0.5))
    style: dict[str, Any] = {"alpha": alpha, "linewidths": 0, "rasterized": len(rows) > 5_000}
    axes.scatter(places[rows], y[rows], s=8, color=colours[rows].tolist(), **style)


def _draw_pooled(
    axes: Axes,
    layout: Layout,
    design: Design,
    is_here: np.ndarray,
    looks: list[Look],
    offsets: np.ndarray,
) -> None:
    """Events over trials, or counts over exposures, for each value of x or each bin of it.

    `offsets` are those of the means, as line × point. A count is scaled to that exposure.
    """
    x, by = layout.x, layout.by
    places, order = _positions(x, x.observed), x.points.argsort()
    is_inside = (x.points.min() <= x.observed) & (x.observed <= x.points.max())
    is_here = is_here & is_inside & ~np.isnan(places)
    has_own_rows = by is not None and _is_discrete(by)
    is_shared = not has_own_rows and (design.trials is not None or (offsets == offsets[0]).all())
    for line, look in enumerate(looks[:1] if is_shared else looks):
        rows = is_here & _rows_with(by, line) if by and has_own_rows else is_here
        shown = np.interp(x.observed, x.points[order], offsets[line, order])
        amounts = np.exp(design.offset - shown) if design.trials is None else design.trials
        bins = _bins(places[rows], is_exact=not layout.is_curve or _count_seen(x) <= FEW_VALUES)
        total, events = (np.bincount(bins, each[rows]) for each in (amounts, design.response))
        centres = np.bincount(bins, places[rows]) / np.bincount(bins)
        centres += 0.0 if is_shared else _dodge(layout, line)
        colour = "0.45" if is_shared else look.colour
        style: dict[str, Any] = {"marker": look.marker, "facecolors": "none", "linewidths": 1.1}
        axes.scatter(centres, events / total, s=48, edgecolors=colour, zorder=2, **style)


def _bins(places: np.ndarray, is_exact: bool) -> np.ndarray:
    """Each row's bin, counted from 0. Bins have about equally many rows, and ties stay together."""
    if not is_exact:
        count = np.clip(len(places) // ROWS_IN_A_BIN, 1, MOST_BINS)
        places = np.sort(places).searchsorted(places) * count // max(len(places), 1)
    return np.unique(places, return_inverse=True)[1]


def _y_label(design: Design, offsets: np.ndarray) -> str:
    if design.event:
        return f"probability of the event\n({design.event})"
    if np.any(design.offset) and np.ptp(offsets) == 0:
        return f"{response_name(design)}\nat an exposure of {np.exp(offsets[0]):.3g}"
    return response_name(design)


def _caption(design: Design) -> str:
    """A typical cluster's curve need not pass through data that are pooled over clusters."""
    counts = "counts at the same exposure" if np.any(design.offset) else "mean counts"
    return (
        "Fitted for a typical cluster (random effects at 0), not averaged over clusters.\n"
        f"Open points: observed {'proportions' if design.event else counts}, pooled over clusters."
    )


def _draw_means(axes: Axes, layout: Layout, means: np.ndarray, dodge: float, look: Look) -> None:
    places = _positions(layout.x, layout.x.points) + dodge
    order = places.argsort()
    places, (estimate, lower, upper) = places[order], means[order].T
    if layout.is_curve:
        axes.fill_between(places, lower, upper, color=look.colour, alpha=0.22, linewidth=0)
        axes.plot(places, estimate, **look._replace(marker="").of_line(), linewidth=1.8)
        return
    is_joined = layout.by is not None or not layout.x.is_labelled
    style = (look if is_joined else look._replace(dashes="none")).of_line()
    axes.vlines(places, lower, upper, color=style["color"], linewidth=1.6, zorder=3)
    axes.plot(places, estimate, **style, linewidth=1.1, markersize=4.5, zorder=4)


def _label_x(axes: Axes, layout: Layout) -> None:
    x = layout.x
    axes.set_xlabel(x.name, parse_math=False)
    seen = np.unique(x.observed[(x.points.min() <= x.observed) & (x.observed <= x.points.max())])
    if not layout.is_curve:
        texts = [_text(value) for value in x.values]
        is_crowded = len(texts) * max(map(len, texts)) > 48 / min(len(axes.figure.axes), 3)
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        places = _positions(x, x.points)
        axes.set_xticks(places, texts, parse_math=False, **(slant if is_crowded else {}))
        axes.set_xlim(places.min() - _step(x) / 2, places.max() + _step(x) / 2)
    elif x.is_date:  # matplotlib counts days from 1970 too
        locator = dates.AutoDateLocator(maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    elif _is_schedule(seen, x.points):
        axes.set_xticks(seen)


def _is_schedule(seen: np.ndarray, points: np.ndarray) -> bool:
    """Whether the data have a few round values, which span the axis and leave room for ticks."""
    if not 2 < len(seen) <= FEW_VALUES or np.ptp(seen) < np.ptp(points):
        return False
    return bool((seen.round(2) == seen).all() and np.diff(seen).min() > np.ptp(seen) / 15)


def _add_legend(figure: Figure, by: Axis, looks: list[Look], is_curve: bool) -> None:
    shown = [look._replace(marker="") if is_curve else look for look in looks]
    handles = [Line2D([], [], **look.of_line()) for look in shown]
    blanks = [" "] * len(handles)  # matplotlib may drop a label that starts with _
    legend = figure.legend(handles, blanks, loc="outside right center", frameon=False)
    legend.set_title(by.name)
    legend.get_title().set_parse_math(False)
    for text, value in zip(legend.get_texts(), by.values, strict=True):
        text.set(text=_text(value), parse_math=False)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else value_text(value)
