"""The power curves that `solve` followed, with a panel for each setting of the other keys."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.report.context import Context
from simstudy.report.figures.canvas import (
    RULE,
    WIDE,
    Look,
    add_legend,
    every_look,
    fitted,
    looks,
    panels,
)
from simstudy.report.text.wording import show
from simstudy.store.rows import Quantity
from simstudy.store.search import Search, Solution
from simstudy.summary.rates import binomial_rates
from simstudy.summary.solutions import telling_keys

MOST_PANELS = 6


def power_curves(context: Context, search: Search) -> tuple[Figure, bool]:
    """The figure, and whether it shows every setting."""
    settings: dict[str, list[Solution]] = {}
    for each in search.solutions:
        title = ", ".join(f"{k}={show(v)}" for k, v in telling_keys(search, each).items())
        settings.setdefault(title, []).append(each)
    shown = list(settings.items())[:MOST_PANELS]
    columns = min(len(shown), 2)
    figure, grid = panels(math.ceil(len(shown) / columns), columns, 2.3, width=WIDE, sharey=True)
    usual, named = looks(context.study), dict[str, Look]()
    for panel, (title, solutions) in zip(grid.flat, shown, strict=False):
        for each, spare in zip(solutions, every_look(), strict=False):
            series = context.study.series(Quantity(each.method, each.process, each.statistic))
            look = named.setdefault(context.names.method(each.method), usual.get(series, spare))
            _draw(panel, search, each, look)
        panel.axhline(search.power, **RULE)
        panel.xaxis.set_major_locator(MaxNLocator(integer=search.is_count, steps=[1, 2, 5, 10]))
        key = context.names.key(solutions[0].scenario, search.key)
        panel.set(title=fitted(title, 45), xlabel=fitted(key, 45), ylim=(0, 1.02))
    for panel in grid[:, 0]:
        panel.set_ylabel("power")
    for panel in grid.flat[len(shown) :]:
        panel.set_visible(False)
    add_legend(figure, named, lines=True, markers=True)
    return figure, len(shown) == len(settings)


def _draw(panel: Axes, search: Search, solution: Solution, look: Look) -> None:
    values, rejections, _, replicates = np.array(solution.curve, float).T
    rates = binomial_rates(rejections, replicates)
    panel.vlines(values, rates.lower, rates.upper, look.colour, linewidth=0.6)
    panel.plot(values, rates.rate, color=look.colour, marker=look.marker, ls=look.linestyle, ms=2.5)
    if solution.value is not None:
        limits = zip((solution.lower, solution.upper), search.between, strict=True)
        ends = [edge if limit is None else limit for limit, edge in limits]
        panel.axvspan(*ends, color=look.colour, alpha=0.12, linewidth=0)
        panel.axvline(solution.value, color=look.colour, linewidth=0.6)
