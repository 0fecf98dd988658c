"""A user's table as the language's variables. A column's type depends on its values alone."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from simstudy.errors import SimstudyError
from simstudy.formula.functions import R
from simstudy.formula.values import LARGEST_EXACT, Labels, labels_of, logical

MOST_NUMBERED_LEVELS = 20
_TIMES = {
    "datetime": "(x - x.min()) / pd.Timedelta(days=1), or to dates with x.dt.date",
    "timedelta": "x / pd.Timedelta(days=1)",
    "time": "hours since midnight",
    "period": "x.astype('int64')",
}


class Frame:
    """A pandas, polars or Arrow table, or a dict of columns. Each is read when it is asked for."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.DataFrame | Mapping):
            self.names = [name for name in data if isinstance(name, str)]
        elif hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
            self.names = list(getattr(data, "column_names", None) or data.columns)
        else:
            raise SimstudyError(
                "data must be a pandas DataFrame, a polars or Arrow table, or a dict of columns, "
                f"not {type(data).__name__}"
            )
        # The model may read more columns later, by when the user may have changed the table.
        self.data = _own_table(data, self.names)
        self.index = self.data.index if isinstance(data, pd.DataFrame) else None
        self.rows: int | None = None
        known = [*self.names, *(filter(None, self.index.names) if self.index is not None else ())]
        self.variables = _Lazy(known, self._variable)
        self.labels = _Lazy(known, self._labels)

    def locate(self, position: int) -> str:
        if self.index is None:
            return f"row {position}"
        label = self.index[position]
        text = ", ".join(map(str, label)) if isinstance(label, tuple) else label
        return f"{self.index.name or 'row'} {text}"

    def to_pandas(self) -> pd.DataFrame:
        """Every variable, those of the index too, under a plain index."""
        table = pd.DataFrame({name: pd.Series(self._column(name)).array for name in self.variables})
        table.attrs = getattr(self.data, "attrs", {})
        return table

    def _column(self, name: str) -> np.ndarray | pd.Series:
        if name in self.names or self.index is None:
            column = self.data[name]
        else:
            column = pd.Series(self.index.get_level_values(name))
        if isinstance(column, pa.Array | pa.ChunkedArray) or hasattr(column, "to_arrow"):
            column = _from_arrow(column)
        if np.ndim(column) != 1:
            raise SimstudyError(f"{name!r} must be exactly one column: rename or drop the others")
        if self.rows not in (None, len(column)):
            raise SimstudyError(f"all columns must have the same length, but {name!r} differs")
        self.rows = len(column)
        if np.ma.isMA(column):
            column = _unmasked(column)
        if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
            return column
        column = _as_series(column)
        if str(column.dtype).startswith("dictionary"):
            column = column.array.__arrow_array__().to_pandas()
        return column

    def _labels(self, name: str) -> Labels:
        column = self._column(name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return labels_of(column)
        factor = pd.Categorical(column)
        found = Labels(factor.codes.astype(np.int64), factor.categories.tolist())
        from_file = self.data.attrs if isinstance(self.data, pd.DataFrame) else {}
        if name in from_file.get("codes", ()):
            codes = from_file["codes"][name]
            return replace(found, numbers=dict(zip(found.levels, codes, strict=True)))
        if name in from_file.get("ordered_factors", ()):
            return replace(found, kind="ordered", contrasts=R.constants["contr.poly"])
        return replace(found, kind="ordered") if factor.ordered else found

    def _variable(self, name: str) -> Any:
        column = self._column(name)
        if isinstance(column, np.ndarray):
            return column.astype(float, copy=False)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return self.labels[name]
        if types.is_any_real_numeric_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        labels = self.labels[name]
        if all(isinstance(level, bool | np.bool_) for level in labels.levels):
            return logical(labels.look_up(labels.levels) == 1, labels.codes < 0)
        if all(type(level) is datetime.date for level in labels.levels):
            return labels.look_up((day - datetime.date(1970, 1, 1)).days for day in labels.levels)
        for kind in {
            types.infer_dtype([level]) for level in labels.levels[:1] + labels.levels[-1:]
        }:
            if kind not in ("string", "bytes", "integer", "floating", "decimal", "boolean"):
                how = _TIMES.get(kind.removesuffix("64"))
                raise SimstudyError(
                    f"{name!r} holds {kind} values: convert them to numbers"
                    + (f", such as {how}" if how else "")
                )
        return self._read_text(labels, name)

    def _read_text(self, text: Labels, name: str) -> Any:
        """Text is a factor, unless it looks like a column of numbers."""
        levels = pd.Series(text.levels, dtype=object)
        numbers = text.look_up(pd.to_numeric(levels, errors="coerce").astype(float))
        words = (text.codes >= 0) & np.isnan(numbers)
        is_few = len(levels) <= MOST_NUMBERED_LEVELS
        if 2 * words.sum() > (text.codes >= 0).sum():
            if not is_few and levels.astype(str).str.match(r"\W*\d").mean() > 0.5:
                raise SimstudyError(
                    f"{name!r} holds text such as {levels[text.codes[words][0]]!r}: convert it to "
                    f"plain numbers, or write factor({name}) if these are levels"
                )
            return text
        if words.any():
            first = int(np.argmax(words))
            raise SimstudyError(
                f"{name!r} holds numbers, but {self.locate(first)} has "
                f"{levels[text.codes[first]]!r}: correct it or leave it empty, "
                f"or write factor({name}) if these are levels"
            )
        is_digits = is_few and all(isinstance(level, str) and level.isdigit() for level in levels)
        return text if is_digits else numbers


def _own_table(data: Any, names: list[str]) -> Any:
    """A copy that shares no memory with the table, or with the arrays that it was made from."""
    if not isinstance(data, pd.DataFrame):
        return {name: _own_column(data[name]) for name in names}
    table = data.copy()
    table.index = data.index.copy(deep=True)
    for j, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            table.isetitem(j, _own_column(table.iloc[:, j]))
    return table


def _own_column(column: Any) -> Any:
    """Arrow and polars take their arrays to be fixed, so their own copies share the memory."""
    if isinstance(column, np.ndarray):
        return column.copy()
    if isinstance(column, pd.Series | pd.Index):
        return pd.Series(column.array.take(np.arange(len(column))), dtype=column.dtype)
    if isinstance(column, pa.Array | pa.ChunkedArray | pd.api.extensions.ExtensionArray):
        return column.take(np.arange(len(column)))
    if hasattr(column, "gather"):
        return column.gather(np.arange(len(column)))
    if isinstance(column, Sequence) and not isinstance(column, str | bytes):
        return list(column)
    return np.array(column)


def _unmasked(column: np.ma.MaskedArray) -> np.ndarray | pd.Series:
    if column.dtype.kind == "f":
        return column.filled(np.nan)
    return _as_series(column.tolist())


def _as_series(column: Any) -> pd.Series:
    """Whole numbers beside a missing value would become floats, which merges long identifiers."""
    series = pd.Series(column)
    is_rounded = series.dtype == float and (series.abs() >= LARGEST_EXACT).any()
    return pd.Series(column, dtype=object) if is_rounded and isinstance(column, list) else series


def _from_arrow(column: Any) -> pd.Series:
    """A polars Categorical has no order of its own, only that in which it met its labels."""
    if str(getattr(column, "dtype", "")).startswith("Categorical"):
        text = labels_of(column.to_list())
        return pd.Series(pd.Categorical.from_codes(text.codes, text.levels))
    array = column.to_arrow() if hasattr(column, "to_arrow") else column
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


class _Lazy(Mapping[str, Any]):
    def __init__(self, names: list[str], read: Callable[[str], Any]) -> None:
        self._values: dict[str, Any] = dict.fromkeys(names)
        self._read = read

    def __getitem__(self, name: str) -> Any:
        if self._values[name] is None:
            self._values[name] = self._read(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
