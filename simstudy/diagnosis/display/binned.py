"""The panels of a generalised model, whose single residuals say little: bins, and a rootogram."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from simstudy.diagnosis.columns import Column
from simstudy.lanes.number import Floats, Integers
from simstudy.model.estimates import as_generalised
from simstudy.model.model import Model, fit_of
from simstudy.model.replicas import Replicas

MOST_BINS, MOST_BARS, DRAWS = 20, 30, 200
BAND = "95% under the model"


def bin_rows(column: Column, rows: Integers) -> Integers:
    """A bin for each level or each of few values, and otherwise bins of about equal size."""
    values: np.ndarray = column.values[rows]
    count = min(max(round(math.sqrt(len(rows)) / 1.5), 3), MOST_BINS)
    if not column.levels and len(np.unique(values)) > count:
        values = np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)
    return np.unique(values, return_inverse=True)[1]


def binned(
    replicas: Replicas, column: Column, rows: Integers, squared: bool = False
) -> tuple[Floats, Floats]:
    """Each bin's place, and its residual in the data and in each draw."""
    bins = bin_rows(column, rows)

    def sums(values: Floats) -> Floats:
        return np.array([np.bincount(bins, each[rows]) for each in values])

    sizes = np.bincount(bins)
    places = np.bincount(bins, column.values[rows]) / sizes
    if squared:
        return places, sums(replicas.pearson**2) / sizes
    return places, sums(replicas.residuals) / np.sqrt(sums(replicas.variances))


def draw_bins(panel: Axes, parts: Mapping[str, tuple[Floats, Floats]], colours: list[str]) -> None:
    """Each part has its own points. They are set a little apart, so that their bars all show."""
    width = np.ptp(np.concatenate([places for places, _ in parts.values()]))
    for i, (name, (places, values)) in enumerate(parts.items()):
        x, colour = places + 0.015 * width * (i - (len(parts) - 1) / 2), colours[i % len(colours)]
        if len(values) > 1:
            lower, upper = np.quantile(values[1:], [0.025, 0.975], axis=0)
            panel.vlines(x, lower, upper, color="0.82", linewidth=5, label="" if i else BAND)
        panel.plot(x, values[0], "o", color=colour, markersize=5, label=name)


def count_frequencies(model: Model, rng: np.random.Generator) -> tuple[Integers, Floats, Floats]:
    """The least count of each bar, and its rows in the data and in the fit, given b̂.

    Zero has a bar of its own, and the last bar has all counts from there on.
    """
    fit = as_generalised(fit_of(model))
    y, mean = fit.design.response, model.fitted.to_numpy()
    low, high = (int(each) for each in np.quantile(y, [0, 0.99]))
    step = math.ceil((high + 1 - low) / MOST_BARS)
    starts = np.unique([0, 1, *range(max(low, 1), high + step + 1, step)])

    def frequencies(counts: Floats) -> np.ndarray:
        return np.bincount(np.searchsorted(starts, counts, "right") - 1, minlength=len(starts))

    draws = (fit.family.draw(rng, mean, 1.0, fit.shape) for _ in range(DRAWS))
    return starts, frequencies(y), np.mean([frequencies(each) for each in draws], axis=0)


def draw_rootogram(panel: Axes, model: Model, rng: np.random.Generator, accent: str) -> None:
    """The data's bars hang from the model's curve, so one that crosses 0 has too many rows."""
    starts, observed, expected = count_frequencies(model, rng)
    places, roots = np.arange(len(starts)), np.sqrt(expected)
    widths = np.diff(starts)
    is_usual = np.append(widths == widths[-1], False)  # a line between unequal bars would jump
    panel.use_sticky_edges = False
    panel.bar(places, -np.sqrt(observed), bottom=roots, color="0.75", label="the data")
    panel.plot(places, roots, "o", color=accent, markersize=3, label="the model")
    panel.plot(places[is_usual], roots[is_usual], color=accent)
    panel.axhline(0, color="k", linewidth=0.6)
    gap = math.ceil(len(places) / 6)
    named = [*places[: -gap // 2 - 1 : gap], places[-1]]
    labels = [f"{a}–{b - 1}" if b - a > 1 else str(a) for a, b in pairwise(starts)]
    labels.append(f"{starts[-1]}+")
    panel.set_xticks(named, [labels[i] for i in named], rotation=30 if widths[-1] > 1 else 0)
    panel.set(title="Hanging rootogram", xlabel="count", ylabel="root of the number of rows")
