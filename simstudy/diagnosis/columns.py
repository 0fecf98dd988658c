"""The variables that a diagnosis tests, read from the model's table."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.cusum.units import Units
from simstudy.errors import SimstudyError, unknown
from simstudy.formula.design import Design, is_nested
from simstudy.formula.evaluate import Scope, evaluate
from simstudy.formula.functions import R
from simstudy.formula.spelling import spell
from simstudy.formula.tree import Node
from simstudy.formula.values import Labels, as_numbers, take, text_of
from simstudy.lanes.number import Floats

# A row's value of these depends on other rows, so it says little about its own value of x.
_ACROSS_ROWS = frozenset({"ave", "lag", "cumsum", "cumprod", "cummin", "cummax"})


@dataclass(frozen=True)
class Column:
    """A value for each fitted row, or NaN. A factor's values are the positions of its levels."""

    name: str
    values: Floats
    levels: list[str] | None = None  # a factor's
    call: Node | None = None  # if it is no column of the table, but a call such as ave(x, id)

    @cached_property
    def distinct(self) -> int:
        return len(np.unique(self.values[~np.isnan(self.values)]))

    @cached_property
    def centred(self) -> Floats:
        """With 0 for a missing value."""
        return np.nan_to_num(self.values - np.nanmean(self.values))

    @property
    def code(self) -> str:
        """How a formula refers to it."""
        return self.call.written if self.call else quoted(self.name)

    def indicators(self) -> list["Column"]:
        """A number as it is, and a factor as one 0/1 column for each level, named by the level."""
        if self.levels is None:
            return [self]
        first = 1 if len(self.levels) == 2 else 0  # two levels say the same
        missing = np.isnan(self.values)
        return [
            Column(level, np.where(missing, np.nan, self.values == position))
            for position, level in enumerate(self.levels)
            if position >= first
        ]

    def varies_within(self, units: Units) -> bool:
        known = ~np.isnan(self.values)
        return bool(known.any()) and not is_nested(units.codes[known], self.values[known])


def quoted(name: str) -> str:
    is_plain = name.replace(".", "_").isidentifier() and not name.startswith(".")
    return name if is_plain else f"`{name}`"


def unit_means(values: Floats, units: Units) -> Floats:
    """For each row, the mean of its unit."""
    return (np.bincount(units.codes, values) / np.bincount(units.codes))[units.codes]


def spans(columns: Floats, target: Floats) -> bool:
    """Whether `target` is a linear combination of the columns."""
    if any(np.array_equal(column, target) for column in columns.T):
        return True
    rest = target - columns @ np.linalg.lstsq(columns, target)[0]
    return bool(np.linalg.norm(rest) <= 1e-6 * np.linalg.norm(target))


def read_column(design: Design, name: str) -> Column:
    if name not in design.frame.variables:
        raise unknown("column", name, design.frame.variables)
    try:
        value = design.frame.variables[name]
    except SimstudyError:
        if not any(name in names for names in design.X.variables):
            raise
        value = design.frame.labels[name]  # the model has it in factor()
    return _as_column(name, take(value, design.kept))


def read_time(design: Design, name: str) -> Column:
    if name not in design.frame.variables:
        raise unknown("column", name, design.frame.variables)
    labels = take(design.frame.labels[name], design.kept)
    if labels.kind == "text" and all(hasattr(level, "timestamp") for level in labels.levels):
        return _as_column(name, labels.look_up(level.timestamp() for level in labels.levels))
    value = take(design.frame.variables[name], design.kept)
    if isinstance(value, Labels) and value.kind == "text":
        if not all(str(level).isdigit() for level in value.levels):
            raise SimstudyError(
                f"the time {name!r} is text, which has no order: give numbers or dates"
            )
        value = value.look_up(map(float, value.levels))
    return _as_column(name, value)


def is_complete(design: Design, column: Column) -> bool:
    """Whether it has a value in every row of the user's table, fitted or not."""
    if column.call:
        return not design.missing
    return bool((design.frame.labels[column.name].codes >= 0).all())


def is_text(design: Design, column: Column) -> bool:
    return not column.call and isinstance(design.frame.labels[column.name].levels[0], str)


def calls_across_rows(node: Node) -> Iterator[Node]:
    """The outermost calls in an expression that mix the rows, such as ave(y, id, FUN = lag)."""
    if node.function in _ACROSS_ROWS:
        yield node
    else:
        for child in node.children:
            yield from calls_across_rows(child)


def read_call(design: Design, call: Node) -> Column:
    with np.errstate(all="ignore"):
        value = evaluate(call, Scope(R, design.frame.variables, design.frame.labels))
    return Column(spell(call), _finite(as_numbers(value)[design.kept]), call=call)


def _as_column(name: str, value: Any) -> Column:
    if not isinstance(value, Labels):
        return Column(name, _finite(value))
    used = value.without_unused()
    return Column(name, used.look_up(range(len(used.levels))), list(map(text_of, used.levels)))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
