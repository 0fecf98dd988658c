"""What an expression can be: numbers, labels, or several columns. NaN is a missing number."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError

LARGEST_EXACT = 2**53  # floats cannot tell all whole numbers apart from here on
MOST_COLUMNS = 2_000
MOST_VALUES = 10_000_000  # in a range or a repetition

Numbers = np.ndarray
# From a factor's levels to the columns that stand for it beside an intercept, and their names.
Contrasts = Callable[[list[Any]], tuple[Numbers, Sequence[str]]]


@dataclass(frozen=True)
class Labels:
    """R's logical, character and factor vectors."""

    codes: np.ndarray  # positions in `levels`; −1 is missing
    levels: list[Any]
    kind: Literal["logical", "text", "factor", "ordered"] = "factor"
    contrasts: Contrasts | None = None  # by default, against the first level
    spans_intercept: bool = True
    numbers: Mapping[Any, float] | None = None  # behind the value labels of a statistical file

    def look_up(self, per_level: Any, missing: Any = np.nan, dtype: Any = float) -> np.ndarray:
        """Each row's entry in a list that follows `levels`."""
        return np.fromiter([*per_level, missing], dtype)[self.codes, ...]

    def reordered(self, order: Sequence[int] | np.ndarray) -> "Labels":
        """With only these of its levels, in this order."""
        places = np.full(len(self.levels) + 1, -1)
        chosen = np.asarray(order, dtype=np.int64)
        places[chosen] = np.arange(len(chosen))
        levels = [self.levels[i] for i in chosen.tolist()]
        return replace(self, codes=places[self.codes, ...], levels=levels)

    def without_unused(self) -> "Labels":
        counts = np.bincount(self.codes.ravel() + 1, minlength=len(self.levels) + 1)[1:]
        return self if counts.all() else self.reordered(np.flatnonzero(counts))


@dataclass(frozen=True)
class Columns:
    values: Numbers
    names: Sequence[str]
    spans_intercept: bool = False  # if so, the first is left out beside an intercept


def logical(test: Any, missing: Any = False) -> Labels:
    return Labels(np.where(missing, -1, test), [False, True], "logical")


def is_worded(value: Any) -> bool:
    return isinstance(value, Labels) and value.kind != "logical"


def is_logical(value: Any) -> bool:
    return isinstance(value, Labels) and value.kind == "logical"


def is_factor(value: Any) -> bool:
    return isinstance(value, Labels) and value.kind in ("factor", "ordered")


def as_numbers(value: Any) -> Numbers:
    if isinstance(value, (np.ndarray, float, int, Real)):  # the last is slow to check
        return np.asarray(value, dtype=float)
    if isinstance(value, Columns):  # numpy would make a square of one column and a vector
        return value.values[:, 0] if value.values.shape[1] == 1 else value.values
    if not isinstance(value, Labels):
        raise SimstudyError("numbers are needed here")
    numbers = [(value.numbers or {}).get(level, number_in(level)) for level in value.levels]
    if None in numbers:
        raise SimstudyError(f"this must be numbers, but has {value.levels[numbers.index(None)]!r}")
    return value.look_up(numbers)


def as_codes(value: Any) -> Numbers:
    """As in R, a factor gives the positions of its levels, and a labelled number its codes."""
    if is_factor(value) and not value.numbers:
        return value.look_up(range(1, len(value.levels) + 1))
    return as_numbers(value)


def as_labels(value: Any) -> Labels:
    if isinstance(value, Labels):
        return value
    numbers = as_numbers(value)
    if numbers.ndim == 2 and numbers.shape[1] > 1:
        raise SimstudyError("one column is needed here, not several")
    return labels_of(numbers[:, 0] if numbers.ndim == 2 else numbers)


def labels_of(items: Any) -> Labels:
    """An array or a Series as labels, with sorted levels. As in R, case matters only in ties."""
    if _is_rising(items):  # as simulated groups are, and then a hash table is the slow way
        changes = items[1:] != items[:-1]
        codes = np.zeros(len(items), dtype=np.int64)
        codes[1:] = changes
        levels = [items.item(0), *items[1:][changes].tolist()]
        return Labels(np.add.accumulate(codes), levels, "text")
    if _are_small_counts(items):
        is_used = np.bincount(items) > 0
        return Labels((is_used.cumsum() - 1)[items], is_used.nonzero()[0].tolist(), "text")
    items = np.asarray(items, dtype=object) if isinstance(items, str | list) else items
    if isinstance(items, pd.Series):  # its array is much the quicker
        is_plain = isinstance(items.dtype, np.dtype) and items.dtype.kind in "Obiuf"
        items = items.to_numpy() if is_plain else items.array
    codes, levels = pd.factorize(items if items.ndim else items[None], sort=False)
    found = Labels(codes.reshape(items.shape), levels.tolist(), "text")
    if isinstance(levels, np.ndarray) and levels.dtype.kind in "iuf":
        return found.reordered(levels.argsort())
    keys = [_sort_key(level) for level in found.levels]
    present = [i for i, level in enumerate(found.levels) if level == level]  # Arrow keeps NaN
    return found.reordered(sorted(present, key=keys.__getitem__))


def _is_rising(items: Any) -> bool:
    is_plain = type(items) is np.ndarray and items.dtype.kind in "iuf" and items.ndim == 1
    if not is_plain or len(items) < 2:
        return False
    return bool(np.count_nonzero(items[1:] >= items[:-1]) == len(items) - 1)


def _are_small_counts(items: Any) -> bool:
    """As the numbers of groups usually are, in any order."""
    is_plain = type(items) is np.ndarray and items.dtype == np.int64 and items.ndim == 1
    return is_plain and len(items) > 1 and 0 <= items.min() <= items.max() < 4 * len(items)


def _sort_key(level: Any) -> tuple[Any, ...]:
    """Numbers come first, then other objects, and then text."""
    if isinstance(level, str):
        return 2, level.casefold(), level
    number = level if isinstance(level, Real) else number_in(level)
    return (1, str(level)) if number is None else (0, number)


def as_objects(value: Any) -> np.ndarray:
    """Python's own values, with None for the missing."""
    labels = as_labels(value)
    return labels.look_up(labels.levels, None, object)


def as_texts(value: Any) -> np.ndarray:
    labels = as_labels(value)
    return labels.look_up(map(text_of, labels.levels), None, object)


def text_of(level: Any) -> str:
    if isinstance(level, bool):
        return str(level).upper()
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


def number_in(level: Any) -> float | None:
    try:
        return float(level)
    except (TypeError, ValueError):
        return None


def is_missing(value: Any) -> np.ndarray:
    if isinstance(value, Labels):
        return value.codes < 0
    missing = np.isnan(as_numbers(value))
    return missing.any(axis=1) if missing.ndim == 2 else missing


def take(value: Any, rows: Any) -> Any:
    if isinstance(value, Labels):
        return replace(value, codes=np.atleast_1d(value.codes)[rows])
    if isinstance(value, Columns):
        return replace(value, values=value.values[rows])
    return np.atleast_1d(as_numbers(value))[rows]


def match(x: Labels, table: Labels, exact: bool = False) -> np.ndarray:
    """Each value's level in `table`, or −1. They are compared as text, to 15 digits, as in R.

    With `exact`, plain numbers are compared with each other in all their digits.
    """
    numeric = all(isinstance(level, Real) for level in x.levels)
    if x.numbers and not any(isinstance(level, str) for level in table.levels):
        return match(Labels(x.codes, [x.numbers[level] for level in x.levels]), table)
    digits = 17 if exact and _is_plain_numbers(x) and _is_plain_numbers(table) else 15
    places: dict[str, int] = {}
    for place, level in enumerate(table.levels):
        places.setdefault(_key(level, numeric, digits), place)
    return x.look_up((places.get(_key(level, numeric, digits), -1) for level in x.levels), -1, int)


def _is_plain_numbers(x: Labels) -> bool:
    return not is_factor(x) and all(isinstance(level, Real) for level in x.levels)


def _key(level: Any, numeric: bool, digits: int) -> str:
    if numeric and isinstance(level, str | bool):
        number = number_in({"TRUE": 1, "FALSE": 0}.get(text_of(level), level))
        level = level if number is None else number
    return rounded_text(level, digits)


def rounded_text(level: Any, digits: int = 15) -> str:
    """As R's as.character has it, so that 0.1 + 0.2 is "0.3"."""
    return f"{level:.{digits}g}" if isinstance(level, float) and level % 1 else text_of(level)


def require_few(count: float, most: int, things: str) -> int:
    if not count <= most:
        raise SimstudyError(f"this makes {count:,.0f} {things}, and the limit is {most:,}")
    return int(count)
