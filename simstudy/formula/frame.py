"""Take from a table the complete rows of the columns that a formula uses, and check them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from simstudy.errors import SimstudyError, unknown
from simstudy.formula.parse import Formula

MOST_NUMBERED_LEVELS = 20


@dataclass(frozen=True)
class Frame:
    columns: dict[str, Any]  # each an array of numbers or a pandas Categorical
    kept: np.ndarray  # the positions of these rows in the table
    missing: int
    index: pd.Index | None

    def locate(self, row: int) -> str:
        return _locate(self.index, self.kept[row])


def complete_rows(formula: Formula, data: pd.DataFrame | Mapping[str, Any]) -> Frame:
    if not isinstance(data, pd.DataFrame | Mapping):
        raise SimstudyError(f"data must be a pandas DataFrame, not {type(data).__name__}")
    index = data.index if isinstance(data, pd.DataFrame) else None
    names = [name for name in formula.variables if name in data or name != "pi"]
    columns = {name: _read_column(data, name, name in formula.labels, index) for name in names}
    if len({len(column) for column in columns.values()}) > 1:
        raise SimstudyError(f"the columns {', '.join(names)} must all have the same length")
    absent = {name: pd.isna(column) for name, column in columns.items()}
    incomplete = np.logical_or.reduce(list(absent.values()))
    kept = np.flatnonzero(~incomplete)
    if len(kept) == 0:
        counts = ", ".join(f"{name} {gaps.sum()}" for name, gaps in absent.items())
        raise SimstudyError(f"no complete rows among {len(incomplete)} (missing values: {counts})")
    for name, column in columns.items():
        categorical = isinstance(column, pd.Categorical)
        columns[name] = column[kept].remove_unused_categories() if categorical else column[kept]
    if "pi" in formula.variables:
        columns.setdefault("pi", np.full(len(kept), np.pi))
    return Frame(columns, kept, len(incomplete) - len(kept), index)


def _locate(index: pd.Index | None, position: int) -> str:
    if index is None:
        return f"row {position}"
    return f"{index.name or 'row'} {index[position]}"


def _read_column(data: Any, name: str, is_label: bool, index: pd.Index | None) -> Any:
    if name not in data:
        raise unknown("column", name, data.keys())
    column = data[name]
    if np.ndim(column) != 1:
        raise SimstudyError(f"{name!r} must be exactly one column: rename or drop the others")
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        return column if is_label else column.astype(float, copy=False)
    column = pd.Series(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if types.infer_dtype(column) == "boolean":
        return pd.Categorical(column.astype(object))
    if is_label and not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"):
        return _factor(column)
    if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
        return column.to_numpy() if is_label else column.to_numpy(float, na_value=np.nan)
    if not (types.is_object_dtype(column) or types.is_string_dtype(column)):
        raise SimstudyError(f"{name!r} holds {column.dtype} values: convert them to numbers")
    return _read_text(column, name, index)


def _factor(column: pd.Series) -> pd.Categorical:
    """R sorts levels without regard to case, and the first is the reference."""
    factor = pd.Categorical(column)
    if factor.categories.inferred_type != "string":
        return factor
    return factor.reorder_categories(sorted(factor.categories, key=str.casefold))


def _read_text(column: pd.Series, name: str, index: pd.Index | None) -> Any:
    """Text is a factor, unless it looks like a column of numbers."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    present = column.notna().to_numpy()
    words = present & np.isnan(numbers)
    if 2 * words.sum() > present.sum():
        levels = pd.Series(column.dropna().unique()).astype(str)
        if len(levels) > MOST_NUMBERED_LEVELS and levels.str.match(r"\W*\d").mean() > 0.5:
            raise SimstudyError(
                f"{name!r} holds text such as {levels[0]!r}: convert it to plain numbers, "
                f"or write factor({name}) if these are levels"
            )
        return _factor(column)
    if words.any():
        first = int(np.argmax(words))
        raise SimstudyError(
            f"{name!r} holds numbers, but {_locate(index, first)} has {column.iloc[first]!r}: "
            f"correct it or leave it empty, or write factor({name}) if these are levels"
        )
    numbered_levels = (
        types.infer_dtype(column) == "string"
        and column.nunique() <= MOST_NUMBERED_LEVELS
        and column.dropna().str.isdigit().all()
    )
    return pd.Categorical(column) if numbered_levels else numbers
