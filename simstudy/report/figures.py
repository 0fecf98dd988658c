"""One scenario's figures. All of them show the CvM statistic."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats

from simstudy.report.summary import LEVELS, PROCESSES, SCHEME_LABELS, CellSummary
from simstudy.report.tables import show

COLOURS = dict(zip(SCHEME_LABELS, sns.color_palette("colorblind"), strict=False))
MARKERS = dict(zip(SCHEME_LABELS, "os^D", strict=True))
BAND = "0.88"
MAIN_LEVEL = 0.05
MOST_BINS = 20


@contextmanager
def style() -> Iterator[None]:
    """Labels are users' text, so $ starts no mathematics."""
    with (
        sns.axes_style("ticks", {"axes.spines.top": False, "axes.spines.right": False}),
        sns.plotting_context("paper"),
        matplotlib.rc_context({"text.parse_math": False}),
    ):
        yield


def cell_name(values: Any, keys: list[str], separator: str = ", ") -> str:
    return separator.join(f"{key}={show(values[key])}" for key in keys)


def histograms(cells: list[CellSummary], keys: list[str]) -> Figure:
    def draw(panel: Axes, cell: CellSummary, test: Any) -> None:
        tally = cell.tallies[test]
        # Edges fall between possible p-values, so that a uniform p-value gives a flat line.
        edges = np.unique(np.rint(np.linspace(0, len(tally), MOST_BINS + 1))) / len(tally)
        sns.histplot(
            x=(np.arange(len(tally)) + 0.5) / len(tally),
            weights=tally,
            bins=edges.tolist(),
            stat="density",
            element="step",
            fill=False,
            color=COLOURS[test[0]],
            ax=panel,
        )

    figure = _panel_for_each_cell(cells, keys, draw, "density")
    for panel in figure.axes:
        panel.axhline(1, color="0.4", linewidth=0.6, linestyle=":")
        panel.set_ylim(0, max(1.5, panel.get_ylim()[1]))
    return figure


def ecdfs(cells: list[CellSummary], keys: list[str]) -> Figure:
    def draw(panel: Axes, cell: CellSummary, test: Any) -> None:
        ecdf = cell.ecdf(test)
        p = np.linspace(0, 1, len(ecdf))
        if not panel.lines:
            fewest = min(t.sum() for other, t in cell.tallies.items() if other[1] == test[1])
            half_width = stats.kstwo.ppf(0.95, fewest)
            panel.axhspan(-half_width, half_width, color=BAND, linewidth=0)
        panel.plot(p, ecdf - p, color=COLOURS[test[0]], linewidth=1)

    return _panel_for_each_cell(cells, keys, draw, "ECDF − p")


def _panel_for_each_cell(
    cells: list[CellSummary],
    keys: list[str],
    draw: Callable[[Axes, CellSummary, Any], None],
    y_label: str,
) -> Figure:
    tests = [test for cell in cells for test in cell.tallies if test[2] == "CvM"]
    processes = _present(PROCESSES, [test[1] for test in tests])
    figure, panels = _grid(len(processes), len(cells), 1.8, 1.75, sharex=True)
    for column, cell in zip(panels.T, cells, strict=True):
        for panel, process in zip(column, processes, strict=True):
            for test in cell.tallies:
                if test[1:] == (process, "CvM"):
                    draw(panel, cell, test)
            panel.set(xlim=(0, 1), xticks=[0, 0.5, 1], xlabel="", ylabel="")
        column[0].set_title(cell_name(cell.cell.parameters, keys, "\n"))
        column[-1].set_xlabel("p-value")
    for panel, process in zip(panels[:, 0], processes, strict=True):
        panel.set_ylabel(f"{process}: {y_label}")
    _scheme_legend(figure, [test[0] for test in tests], markers=False)
    return figure


def size_plot(rates: pd.DataFrame, keys: list[str]) -> Figure:
    cells = rates.drop_duplicates("cell")
    places = {cell: place for place, cell in enumerate(cells["cell"])}
    processes, schemes = _present(PROCESSES, rates["process"]), _present(COLOURS, rates["scheme"])
    height = 0.8 + 0.24 * len(cells)
    figure, panels = _grid(len(processes), len(LEVELS), 3.4, height, sharex="col", sharey=True)
    for (process, alpha), part in rates.groupby(["process", "alpha"]):
        panel = panels[processes.index(process), LEVELS.index(alpha)]
        tested = part.groupby("cell", sort=False)["tested"].min()
        low, high = np.array(stats.binom.interval(0.95, tested, alpha)) / tested.to_numpy()
        panel.barh(tested.index.map(places), high - low, 1, low, color=BAND, linewidth=0)
        panel.axvline(alpha, color="0.4", linewidth=0.6)
        for scheme, points in part.groupby("scheme"):
            nudge = 0.2 * (schemes.index(scheme) - (len(schemes) - 1) / 2)
            y = points["cell"].map(places) + nudge
            panel.plot(points["rate"], y, MARKERS[scheme], color=COLOURS[scheme], markersize=4)
        panel.use_sticky_edges = False
        panel.locator_params(axis="x", nbins=5)
        panel.set_title(f"{process}, α = {alpha:.2f}")
    names = [cell_name(row, keys) for row in cells.to_dict("records")]
    panels[0, 0].set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    for panel in panels[-1]:
        panel.set_xlabel("rejection rate")
    _scheme_legend(figure, schemes)
    return figure


def power_curves(rates: pd.DataFrame, along: str, others: list[str]) -> Figure:
    rates = rates[rates["alpha"] == MAIN_LEVEL]
    names = pd.Series(
        [cell_name(row, others, "\n") for row in rates.to_dict("records")], rates.index
    )
    processes, columns = _present(PROCESSES, rates["process"]), list(names.unique())
    levels = sorted(set(rates[along]))
    figure, panels = _grid(len(processes), len(columns), 2.7, 2.1, sharex=True, sharey=True)
    for (process, name, scheme), part in rates.groupby(["process", names, "scheme"]):
        panel = panels[processes.index(process), columns.index(name)]
        look = {"color": COLOURS[scheme], "marker": MARKERS[scheme], "markersize": 4}
        x = part[along].map(levels.index) if isinstance(levels[0], str) else part[along]
        panel.errorbar(x, part["rate"], 1.96 * part["se"], linewidth=1, **look)
    for (row, column), panel in np.ndenumerate(panels):
        panel.axhline(MAIN_LEVEL, color="0.4", linewidth=0.6, linestyle=":")
        panel.set(ylim=(0, 1.02), title="" if row else columns[column])
        panel.set(xlabel=along, ylabel=f"{processes[row]}: rejection rate")
        panel.label_outer()
        if isinstance(levels[0], str):
            panel.set_xticks(range(len(levels)), [fill(level, 16) for level in levels])
            panel.margins(x=0.3)
    _scheme_legend(figure, rates["scheme"])
    return figure


def heat_maps(rates: pd.DataFrame, is_size: bool) -> Figure:
    rates = rates[rates["alpha"] == MAIN_LEVEL]
    processes, schemes = _present(PROCESSES, rates["process"]), _present(COLOURS, rates["scheme"])
    width, height = 0.8 + 0.45 * rates["n_i"].nunique(), 0.8 + 0.26 * rates["n"].nunique()
    figure, panels = _grid(len(processes), len(schemes), width, height)
    scale = {"cmap": "vlag", "vmax": 2 * MAIN_LEVEL} if is_size else {"cmap": "Blues", "vmax": 1}
    for panel in panels.flat:
        panel.set_visible(False)
    for (process, scheme), part in rates.groupby(["process", "scheme"]):
        panel = panels[processes.index(process), schemes.index(scheme)]
        table = part.pivot(index="n", columns="n_i", values="rate").rename(index=show, columns=show)
        panel.set(visible=True, title=f"{SCHEME_LABELS[scheme]}:{process}")
        sns.heatmap(table, vmin=0, annot=True, fmt=".3f", cbar=False, ax=panel, **scale)
        panel.tick_params(axis="y", rotation=0)
    return figure


def _present(order: Any, found: Any) -> list[str]:
    return [name for name in order if name in set(found)]


def _grid(
    rows: int, columns: int, width: float, height: float, **sharing: Any
) -> tuple[Figure, Any]:
    size = (max(columns * width + 0.4, 3.6), rows * height + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def _scheme_legend(figure: Figure, schemes: Any, markers: bool = True) -> None:
    handles = [
        Line2D(
            [], [], color=COLOURS[s], marker=MARKERS[s] if markers else "", label=SCHEME_LABELS[s]
        )
        for s in _present(COLOURS, schemes)
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
