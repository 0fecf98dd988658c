"""Marginal means and their pairwise differences or ratios, as emmeans gives them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.formula.new_rows import source_of
from simstudy.formula.values import number_in, rounded_text
from simstudy.glmm.families import LOG, Link
from simstudy.model.estimates import Estimates
from simstudy.model.grid import Axis, Grid, as_names, as_settings, build_grid, combinations
from simstudy.model.hypotheses import NOT_ESTIMABLE, estimable
from simstudy.model.inference import infer, with_clusters
from simstudy.model.ratios import measures_of
from simstudy.model.scales import LINKS_WITH_RATIOS, link_to_undo, transformed

MOST_PAIRS = 5_000
ROUNDING = 1e-14  # of a column's size
NOTES = {
    "undefined": "not defined: a term has no value at this setting",
    "not_estimable": NOT_ESTIMABLE,
    "fixed": "fixed by the formula, and not estimated",
    "single_cluster": "no robust error: it rests on a single cluster",
}


def grid_for(design: Design, variables: Any, at: Any, pairs: bool = False) -> Grid:
    """It needs no fit, so that a bad question can be refused before one."""
    names = as_names(variables)
    grid = build_grid(design, names, as_settings(at))
    if pairs:
        _pairs(grid, len(names))
    return grid


def means_table(
    fit: Estimates,
    variables: Any,
    at: Any,
    pairs: bool,
    inference: str | None,
    level: float,
    scale: str,
) -> pd.DataFrame:
    names, link = as_names(variables), link_to_undo(fit, scale)
    grid = grid_for(fit.design, names, at)
    if pairs:
        return _pairs_on(fit, grid, len(names), inference, level, link)
    return _beside(_settings(grid.shown), means_on(fit, grid, inference, level, link))


def means_on(
    fit: Estimates, grid: Grid, inference: str | None, level: float, link: Link | None
) -> pd.DataFrame:
    """They are averaged on the scale of the linear predictor, and `link` is then undone."""
    found = _estimates(fit, grid.L, grid.offset, mean_labels(grid.shown), inference, level)
    return transformed(found, link)


def _pairs_on(
    fit: Estimates,
    grid: Grid,
    compared: int,
    inference: str | None,
    level: float,
    link: Link | None,
) -> pd.DataFrame:
    """The first `compared` axes give the means of a family, and the others give the families."""
    from simstudy.model import tukey  # scipy.stats is slow to import

    k, first, second = _pairs(grid, compared)
    are_ratios = link in LINKS_WITH_RATIOS
    sign = "/" if are_ratios else "-"
    labels = [_enclosed(label) for label in mean_labels(grid.shown[:compared])]
    names = [f"{labels[a % k]} {sign} {labels[b % k]}" for a, b in zip(first, second, strict=True)]
    with np.errstate(invalid="ignore"):
        L, offset = _tangents(fit, grid, link) if link and not are_ratios else (grid.L, grid.offset)
        L, offset = L[first] - L[second], offset[first] - offset[second]
    found = _estimates(fit, L, offset, names, inference, level)
    estimate, se, df = (found[name].to_numpy() for name in ("estimate", "se", "df"))
    margin = np.where(se == 0, 0, se * tukey.critical_values(level, df, k))
    found["lower"], found["upper"] = estimate - margin, estimate + margin
    found.insert(5, "p_value", tukey.p_values(estimate / np.where(se > 0, se, np.nan), df, k))
    found.insert(0, "contrast", names)
    settings = _settings(grid.shown[compared:], first // k)
    table = _beside(settings, transformed(found, LOG) if are_ratios else found)
    contrast = table.columns[len(settings)]
    return table[[contrast, *table.columns.drop(contrast)]]


def _tangents(fit: Estimates, grid: Grid, link: Link) -> tuple[np.ndarray, np.ndarray]:
    """The delta method: near β̂, the means on the response's scale are Lβ + offset."""
    linear = grid.L[:, fit.kept] @ fit.beta
    slope = link.slope(linear + grid.offset)
    return slope[:, None] * grid.L, link.mean(linear + grid.offset) - slope * linear


def _estimates(
    fit: Estimates,
    L_all: np.ndarray,
    offset: np.ndarray,
    names: list[str],
    inference: str | None,
    level: float,
) -> pd.DataFrame:
    """Lβ̂ + offset with its limits. A row that has none has a note that says why."""
    is_defined = np.isfinite(L_all).all(axis=1) & np.isfinite(offset)
    is_zero = (np.abs(L_all) <= ROUNDING * np.abs(fit.design.X.values).max(axis=0)).all(axis=1)
    L, is_estimable = estimable(fit, np.where((is_defined & ~is_zero)[:, None], L_all, 0.0))
    L[~(is_defined & is_estimable)] = np.nan
    found = infer(fit, inference, level, L, names).table().reset_index(drop=True)
    table = with_clusters(found.drop(columns=["t", "p_value"]), fit, inference)
    table[["estimate", "lower", "upper"]] += offset[:, None]
    causes = [~is_defined, is_zero, ~is_estimable, table["se"].isna().to_numpy()]
    kinds = ("undefined", "fixed", "not_estimable", "single_cluster")
    notes = np.select(causes, [NOTES[kind] for kind in kinds], "")
    return table.assign(note=notes) if any(notes) else table


def family_size(grid: Grid, compared: int) -> int:
    return math.prod(len(axis.values) for axis in grid.shown[:compared])


def _pairs(grid: Grid, compared: int) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of means in a family, and the two rows of each pair."""
    k = family_size(grid, compared)
    if k < 2:
        raise SimstudyError(
            "pairs need two or more means: name a factor, or give a covariate several values in at",
            kind="one_mean",
        )
    if (count := len(grid.L) * (k - 1) // 2) > MOST_PAIRS:
        raise SimstudyError(
            f"this makes {count:,} pairs, and the limit is {MOST_PAIRS:,}: choose levels with at",
            kind="limit",
        )
    starts = np.arange(0, len(grid.L), k)[:, None]
    first, second = np.triu_indices(k, 1)
    return k, (starts + first).ravel(), (starts + second).ravel()


def _settings(axes: Sequence[Axis], rows: Any = slice(None)) -> dict[str, list[Any]]:
    places = combinations(axes)
    return {axis.name: [axis.values[i] for i in places[axis.name][rows]] for axis in axes}


def _beside(settings: dict[str, list[Any]], ours: pd.DataFrame) -> pd.DataFrame:
    """The user's columns keep their names, and ours give way."""

    def free(name: str) -> str:
        return free(f"{name}_") if name in settings else name

    return pd.concat([pd.DataFrame(settings, ours.index), ours.rename(columns=free)], axis=1)


def response_name(design: Design) -> str:
    response = source_of(design)[0].response
    return response.node.word if response.node.kind == "name" else response.name


def title_of(fit: Estimates, pairs: bool) -> str:
    """What a table of means or of pairs holds, on the response's scale."""
    name = response_name(fit.design)
    if fit.family is None:
        return f"{'Differences between means' if pairs else 'Means'} of {name}"
    means = f"means of {name}"
    if fit.design.event:
        means = f"probabilities of the event ({fit.design.event})"
    if pairs and fit.family.link in LINKS_WITH_RATIOS:
        means = f"{measures_of(fit.family)[0]}s of {fit.design.event or name}"
    elif pairs:
        means = f"differences between {means}"
    return f"For a typical cluster, and not averaged over clusters: {means}"


def value_text(value: Any) -> str:
    return "NA" if value is None else rounded_text(value)


def mean_labels(axes: Sequence[Axis]) -> list[str]:
    """Each mean's name. A number follows its variable's name, so that 0 - 3 is time0 - time3."""
    places, parts = combinations(axes), []
    for axis in axes:
        texts = [value_text(value) for value in axis.values]
        prefix = axis.name if None not in map(number_in, texts) else ""
        parts.append([prefix + texts[place] for place in places[axis.name]])
    return [" ".join(words) for words in zip(*parts, strict=True)] or ["the mean"]


def _enclosed(label: str) -> str:
    return f"({label})" if re.search(r"[-+*/]", label) else label
