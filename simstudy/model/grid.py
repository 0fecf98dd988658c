"""The settings at which marginal means are taken, and the rows of X that give those means.

A mean averages X over every combination of the other factors' levels. That grid may be vast, but a
column of X depends only on its own term's variables, so each term is averaged over its own grid.
"""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, list_choices, unknown
from simstudy.formula.design import Design
from simstudy.formula.frame import Frame
from simstudy.formula.functions import R
from simstudy.formula.matrices import build_matrix
from simstudy.formula.new_rows import carried, columns_of, fixed_variables, source_of
from simstudy.formula.terms import Variable
from simstudy.formula.values import (
    Columns,
    Labels,
    as_numbers,
    as_objects,
    is_factor,
    is_missing,
    labels_of,
    match,
    number_in,
    take,
    text_of,
)

MOST_NUMBERS = 50_000_000  # in the rows of X for one grid
_FIRST_DAY = datetime.date(1970, 1, 1)


class Axis(NamedTuple):
    """A column of the user's table, and the values that it takes in the grid."""

    name: str
    values: list[Any]  # as the user knows them
    points: np.ndarray  # the same as numbers: for labels, their codes
    observed: np.ndarray  # the fitted rows, on the scale of `points`
    is_factor: bool  # or counts as one
    is_labelled: bool = False
    is_date: bool = False

    def at(self, points: np.ndarray) -> "Axis":
        """The axis of a number or a date, with other points."""
        values = list(map(_day, points)) if self.is_date else points.tolist()
        return self._replace(values=values, points=points)


class Grid(NamedTuple):
    shown: list[Axis]  # a mean for each combination, in which the first varies fastest
    others: list[Axis]  # averaged over, or held at one value
    held: dict[str, Any]  # offsets, and variables such as ave(x, id), with their own means
    L: np.ndarray  # a row for each mean, over all the columns of X
    offset: np.ndarray


def combinations(axes: Sequence[Axis]) -> dict[str, np.ndarray]:
    """For each axis, the place of its value in every combination. The first varies fastest."""
    sizes = [len(axis.values) for axis in reversed(axes)]
    places = np.indices(sizes).reshape(len(axes), math.prod(sizes))[::-1]
    return {axis.name: row for axis, row in zip(axes, places, strict=True)}


def as_names(variables: Any) -> list[str]:
    is_list = isinstance(variables, Iterable) and not isinstance(variables, str | Mapping)
    names = list(variables) if is_list else [variables]
    if not all(isinstance(name, str) for name in names):
        raise SimstudyError(f"name a variable, or give a list of names, not {variables!r}")
    return list(dict.fromkeys(names))


def as_settings(at: Any) -> Mapping[str, Any]:
    if not isinstance(at, Mapping | None):
        raise SimstudyError(f"at takes a dict, as in at={{'time': [0, 3]}}, not {at!r}")
    return at or {}


def build_grid(design: Design, names: Sequence[str], at: Mapping[str, Any]) -> Grid:
    """A mean for each combination of these variables, and then of the others in `at`."""
    variables = fixed_variables(source_of(design)[0])
    asked = {name: axis_of(design, name, at) for name in [*names, *at]}
    axes = {name: axis_of(design, name) for name in columns_of(variables, design)} | asked
    _require_small(asked.values(), design)
    own_axes, values, held = {}, {}, {}
    for variable in variables:
        own = [axes[name] for name in columns_of([variable], design)]
        if (value := _unless_held(variable, own, design, asked)) is None:
            value, own = _mean_of(variable, design), []
            held[variable.name] = value
        values[variable], own_axes[variable] = value, own
    used = {axis.name: axis for own in own_axes.values() for axis in own}
    means = _Averages(design, list(asked.values()), used, own_axes, values)
    others = [axis for name, axis in used.items() if name not in asked]
    return Grid(list(asked.values()), others, held, means.of_X(), means.of_offset())


def axis_of(design: Design, name: str, at: Mapping[str, Any] | None = None) -> Axis:
    """A factor takes its fitted levels, and a covariate its mean, unless `at` says otherwise."""
    variables = fixed_variables(source_of(design)[0])
    if name not in (known := columns_of(variables, design)):
        if not known:
            raise SimstudyError(f"the fixed part has no variables, so no {name!r}", kind="unknown")
        raise unknown("variable of the fixed part", name, known)
    labels, uses = take(design.frame.labels[name], design.kept), _uses(name, variables)
    if _is_labelled(design, name, uses):
        codes = _codes(name, at[name], labels) if at and name in at else np.unique(labels.codes)
        values = as_objects(replace(labels, codes=codes)).tolist()
        return Axis(name, values, codes, labels.codes, is_factor=True, is_labelled=True)
    observed = design.frame.variables[name][design.kept]
    distinct = np.unique(observed[~np.isnan(observed)])
    fitted = source_of(design)[1].values
    makes_factor = any(uses) or any(is_factor(fitted[v]) for v in variables if name in v.columns)
    is_date = type(labels.levels[0]) is datetime.date
    axis = Axis(name, [], distinct, observed, makes_factor or len(distinct) <= 2, is_date=is_date)
    if at and name in at:
        return axis.at(pd.unique(np.array([_number(axis, x) for x in _listed(name, at[name])])))
    return axis.at(distinct if axis.is_factor else np.nanmean(observed, keepdims=True))


def _uses(name: str, variables: list[Variable]) -> list[bool]:
    """For each use of the column, whether it is read as labels."""
    return [as_label for v in variables for used, as_label in R.uses(v.node) if used == name]


def _is_labelled(design: Design, name: str, uses: list[bool]) -> bool:
    """Plain numbers stay numbers, even in factor(time), so that a plot can place them."""
    if all(uses) and not isinstance(design.frame.labels[name].levels[-1], int | float):
        return type(design.frame.labels[name].levels[-1]) is not datetime.date
    return isinstance(design.frame.variables[name], Labels)


def _listed(name: str, given: Any) -> list[Any]:
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values or any(np.ndim(value) or pd.isna(value) for value in values):
        raise SimstudyError(f"at needs one value or a list of them for {name}, not {given!r}")
    return [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]


def _codes(name: str, given: Any, labels: Labels) -> np.ndarray:
    fitted, codes = np.unique(labels.codes[labels.codes >= 0]), []
    is_logical = isinstance(labels.levels[0], bool)
    for value in _listed(name, given):
        written = value.upper() if is_logical and isinstance(value, str) else value  # True is TRUE
        codes.append(match(labels_of([written]), labels).item())
        if codes[-1] not in fitted:
            choices = list_choices(value, [text_of(labels.levels[code]) for code in fitted])
            text = f"{name} has the new level {text_of(value)!r}: {choices}"
            raise SimstudyError(text, kind="new_level")
    return pd.unique(np.array(codes))


def _number(axis: Axis, value: Any) -> float:
    number = _days(value) if axis.is_date else number_in(value)
    if number is None or not math.isfinite(number):
        kind = "dates" if axis.is_date else "numbers"
        raise SimstudyError(f"at needs {kind} for {axis.name}, not {value!r}")
    return number


def _days(value: Any) -> float | None:
    if number_in(value) is not None:  # pandas would take it for nanoseconds
        return None
    since = pd.to_datetime(value, errors="coerce", format="ISO8601", utc=True)
    return (since - pd.Timestamp(_FIRST_DAY, tz="UTC")) / pd.Timedelta(days=1)


def _day(days: float) -> datetime.date:
    if days % 1:
        return (pd.Timestamp(_FIRST_DAY) + pd.Timedelta(days=days)).round("s")
    return _FIRST_DAY + datetime.timedelta(days=days)


def _unless_held(variable: Variable, axes: list[Axis], design: Design, asked: Iterable[str]) -> Any:
    """The variable on its own grid, or None if it is to stand at its own mean.

    An offset does, and so does a number that depends on other rows, as ave(x, id) does. But neither
    can stand still while one of its columns is varied.
    """
    is_free, fitted = variable.columns.isdisjoint(asked), source_of(design)[1].values[variable]
    if is_free and variable.is_offset and len(np.unique(as_numbers(fitted))) > 2:
        return None
    try:
        return _on_grid(variable, axes, design)
    except SimstudyError as error:
        if error.kind == "not_for_new_rows" and is_free and not isinstance(fitted, Labels):
            return None
        raise


def _on_grid(variable: Variable, axes: list[Axis], design: Design) -> Any:
    """The variable at every combination of its own columns' values."""
    rows, columns = _require_small(axes, design, width=1), {}
    as_labels = {name for name, as_label in R.uses(variable.node) if as_label}
    for axis, places in zip(axes, combinations(axes).values(), strict=True):
        if axis.is_labelled:
            columns[axis.name] = np.array(axis.values, dtype=object)[places]
        elif axis.is_date and axis.name in as_labels:
            columns[axis.name] = [axis.values[place] for place in places]
        else:
            columns[axis.name] = axis.points[places]
    return carried(variable, design, Frame(columns), rows)


def _mean_of(variable: Variable, design: Design) -> Any:
    fitted = source_of(design)[1]
    value = take(fitted.values[variable], fitted.kept.searchsorted(design.kept))
    if isinstance(value, Columns):
        return replace(value, values=value.values.mean(axis=0, keepdims=True))
    return as_numbers(value).mean(keepdims=True)


def _require_small(axes: Iterable[Axis], design: Design, width: int | None = None) -> int:
    sizes = {axis.name: len(axis.values) for axis in axes}
    rows = math.prod(sizes.values())
    if rows * (width or len(design.X.names)) > MOST_NUMBERS:
        raise SimstudyError(
            f"{', '.join(sizes)} have {rows:,} combinations, which are too many for means: "
            "choose some values with at",
            kind="limit",
        )
    return rows


class _Averages(NamedTuple):
    design: Design
    shown: list[Axis]
    used: dict[str, Axis]
    own_axes: dict[Variable, list[Axis]]
    values: dict[Variable, Any]  # each on the grid of its own axes

    def of_X(self) -> np.ndarray:
        design, X = self.design, self.design.X
        L = np.empty((_require_small(self.shown, design), len(X.names)))
        terms, known = source_of(design)[0].fixed, frozenset(design.frame.variables)
        for involved in set(X.variables):
            axes = [axis for name, axis in self.used.items() if name in involved]
            rows, places = _require_small(axes, design), combinations(axes)
            values = {
                variable: take(value, _rows_at(self.own_axes[variable], places, rows))
                for variable, value in self.values.items()
            }
            is_own = [own == involved for own in X.variables]
            columns = build_matrix(terms, values, rows, known).values[:, is_own]
            for variable, value in values.items():
                if variable.columns & known <= involved:
                    columns[is_missing(value)] = np.nan
            L[:, is_own] = self._averaged(columns, axes)
        return L

    def of_offset(self) -> np.ndarray:
        total = np.zeros(_require_small(self.shown, self.design))
        for variable in source_of(self.design)[0].offsets:
            column = as_numbers(self.values[variable]).reshape(-1, 1)
            total += self._averaged(column, self.own_axes[variable])[:, 0]
        return total

    def _averaged(self, columns: np.ndarray, axes: list[Axis]) -> np.ndarray:
        """From a row for each combination of these axes, to one for each mean."""
        places = combinations(self.shown)
        kept = [axis for axis in axes if axis.name in places]
        cell_of_row = _rows_at(kept, combinations(axes), len(columns))
        by_cell = columns[np.argsort(cell_of_row, kind="stable")]
        with np.errstate(invalid="ignore"):
            means = by_cell.reshape(cell_of_row.max() + 1, -1, columns.shape[1]).mean(axis=1)
        return means[_rows_at(kept, places, _require_small(self.shown, self.design))]


def _rows_at(axes: list[Axis], places: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """Which combination of these axes has those places. An axis with none has its first value."""
    rows = np.zeros(count, dtype=int)
    for axis in reversed(axes):
        rows = rows * len(axis.values) + places.get(axis.name, 0)
    return rows
