"""QQ plots of residuals and random effects, inside envelopes simulated from the fitted model."""

from collections.abc import Callable, Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from simstudy.diagnosis.analysis import Analysis
from simstudy.formula.values import text_of
from simstudy.lanes.number import Floats, Integers
from simstudy.model.replicas import Replicas

SIMULATIONS = 99
MOST_EFFECTS, MOST_POINTS, NAMED = 3, 1500, 3


class Quantiles(NamedTuple):
    title: str
    normal: Floats
    observed: Floats
    envelope: Floats  # its lower and upper edge
    named: dict[int, str]  # the most extreme, by their place


def list_quantiles(analysis: Analysis, rng: np.random.Generator) -> list[Quantiles]:
    fit, design = analysis.fit, analysis.design

    scale = 1 / fit.sigma if design.has_error_model else 1.0

    def series(response: Floats) -> list[Floats]:
        residuals, tables = fit.split(response)
        effects = [column for table in tables for column in table.T]
        return [fit.whiten(residuals) * scale, *effects[:MOST_EFFECTS]]

    observed = series(analysis.response)
    places = [_thinned(len(values)) for values in observed]
    simulated = []
    for _ in range(SIMULATIONS):
        [response] = analysis.model.simulate(1, rng)
        simulated.append([np.sort(v)[p] for v, p in zip(series(response), places, strict=True)])

    title = "Normalised residuals" if design.has_error_model else "Residuals"
    names = [(title, lambda row: design.frame.locate(design.kept[row])), *_of_effects(analysis)]
    return [
        _quantiles(*names[i], values, [each[i] for each in simulated])
        for i, values in enumerate(observed)
        if i == 0 or np.ptp(values) > 0  # a variance of zero leaves nothing to show
    ]


def quantiles_of_effects(analysis: Analysis, replicas: Replicas) -> list[Quantiles]:
    """A generalised model's predicted effects are not normal, so only the envelope is a guide."""
    columns = [each for effects in replicas.effects for each in effects.transpose(2, 0, 1)]
    return [
        _quantiles(*name, own, [np.sort(each)[_thinned(len(own))] for each in drawn])
        for name, (own, *drawn) in zip(_of_effects(analysis), columns, strict=True)
        if np.ptp(own) > 0 and drawn
    ][:MOST_EFFECTS]


def _of_effects(analysis: Analysis) -> Iterator[tuple[str, Callable[[int], str]]]:
    """Each effect's title, and the labels of its levels."""
    for term in analysis.design.terms:
        labels = list(map(text_of, term.labels().sort_values().index))
        yield from ((f"{name} by {term.group}", labels.__getitem__) for name in term.names)


def _quantiles(
    title: str, label: Callable[[int], str], values: Floats, simulated: list[Floats]
) -> Quantiles:
    places = _thinned(len(values))
    order = np.argsort(values)[places]
    extreme = np.argsort(-np.abs(values[order]))[:NAMED]
    normal = np.array([NormalDist().inv_cdf((p + 0.5) / len(values)) for p in places])
    envelope = np.quantile(simulated, [0.025, 0.975], axis=0)
    named = {int(place): label(order[place]) for place in extreme}
    return Quantiles(title, normal, values[order], envelope, named)


def _thinned(count: int) -> Integers:
    """Both tails whole, and the middle evenly."""
    tail = np.arange(min(count, MOST_POINTS // 3))
    middle = np.linspace(0, count - 1, MOST_POINTS // 3).astype(np.int64)
    return np.unique(np.concatenate([tail, middle, count - 1 - tail]))


def draw_quantiles(panel: Axes, quantiles: Quantiles, accent: str) -> None:
    title, x, y, envelope, named = quantiles
    panel.fill_between(x, *envelope, color="0.85", linewidth=0, label="95% under the model")
    panel.plot(x, y, "k.", markersize=4)
    low = sorted(place for place in named if y[place] < 0)
    high = sorted(set(named) - set(low), reverse=True)
    _name_points(panel, quantiles, low, (0.3, 0.03, 0.07), accent)
    _name_points(panel, quantiles, high, (0.7, 0.96, -0.07), accent)
    panel.set(title=title, xlabel="normal quantile")
    if title.lower().endswith("residuals"):
        legend_below(panel)


def legend_below(panel: Axes) -> None:
    """Under the axis's label, where it can cover no data."""
    is_turned = any(label.get_rotation() for label in panel.get_xticklabels())
    anchor = (0.5, -0.32 if is_turned else -0.17)
    panel.legend(loc="upper center", bbox_to_anchor=anchor, ncols=2, frameon=False)


def _name_points(
    panel: Axes, quantiles: Quantiles, places: Sequence[int], at: Sequence[float], colour: str
) -> None:
    """In a column, so that the names never overlap."""
    across, first, step = at
    for i, place in enumerate(places):
        panel.annotate(
            quantiles.named[place],
            (quantiles.normal[place], quantiles.observed[place]),
            (across, first + i * step),
            textcoords="axes fraction",
            ha="left" if step > 0 else "right",
            va="center",
            color=colour,
            fontsize="small",
            arrowprops={
                "arrowstyle": "-",
                "color": colour,
                "linewidth": 0.5,
                "relpos": (step < 0, 0.5),
            },
        )
