"""A user's table as the language's variables. A column's type depends on its values alone."""

import copy
import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from simstudy.errors import SimstudyError
from simstudy.formula.functions import R
from simstudy.formula.functions.contrasts import level_name
from simstudy.formula.values import LARGEST_EXACT, Labels, labels_of, logical, number_in

MOST_NUMBERED_LEVELS = 20
_WHOLE_OR_MORE = re.compile(r"\d+\+?")  # as in 0, 1, 2 and 3+ children
_REPEATED = np.empty((0, 2))  # stands for several columns of one name
_TIMES = {
    "datetime": "(x - x.min()) / pd.Timedelta(days=1), or to dates with x.dt.date",
    "timedelta": "x / pd.Timedelta(days=1)",
    "time": "hours since midnight",
    "period": "x.astype('int64')",
}


class Frame:
    """A copy of a pandas, polars or Arrow table, or of a dict of columns.

    A model may read more columns long after its fit, by when the user may have changed the table.
    So all are copied at once, but each is converted only when it is asked for.
    """

    def __init__(self, data: Any) -> None:
        self._columns: dict[str, Any] = {}
        for name, column in _named_columns(data):
            if isinstance(name, str):
                self._columns[name] = _REPEATED if name in self._columns else _own_copy(column)
        self.names = list(self._columns)
        self.rows: int | None = None  # known once a column has been read
        self.index: pd.Index | None = None  # None if rows are known by their positions
        self._from_file: dict[Any, Any] = {}
        self._variables = dict.fromkeys(self.names)  # None until it is asked for
        if isinstance(data, pd.DataFrame):
            self.index = None if _counts_rows(data.index) else data.index.copy(deep=True)
            self._from_file = copy.deepcopy(data.attrs) if data.attrs else {}
            self._variables |= dict.fromkeys(filter(None, data.index.names))
        self._labels = self._variables.copy()

    @property
    def variables(self) -> Mapping[str, Any]:
        """Each column as numbers, or as `Labels` if it is a factor."""
        return LazyColumns(self._variables, self._read_variable)

    @property
    def labels(self) -> Mapping[str, Labels]:
        """Each column as it was written, so that the groups 01 and 1 differ."""
        return LazyColumns(self._labels, self._read_labels)

    def locate(self, position: int) -> str:
        if self.index is None:
            return f"row {position}"
        label = self.index[position]
        text = ", ".join(map(str, label)) if isinstance(label, tuple) else label
        return f"{self.index.name or 'row'} {text}"

    def to_pandas(self) -> pd.DataFrame:
        """Every variable, those of the index too, under a plain index."""
        table = pd.DataFrame({name: self._column(name) for name in self.variables}, copy=True)
        table.attrs = copy.deepcopy(self._from_file)
        return table

    def _column(self, name: str) -> Any:
        """An array of numbers, text or objects, a Categorical, or a Series of anything else."""
        if name in self._columns or self.index is None:
            column = self._columns[name]
        else:
            column = _own_copy(self.index.get_level_values(name))
        if not _is_numeric(column) or column.ndim != 1:
            column = _converted(column, name)
        if self.rows not in (None, len(column)):
            raise SimstudyError(f"all columns must have the same length, but {name!r} differs")
        self.rows = len(column)
        return column

    def _read_labels(self, name: str) -> Labels:
        column = self._column(name)
        if not isinstance(column, pd.Categorical):
            return labels_of(column)
        found = Labels(column.codes.astype(np.int64), column.categories.tolist())
        if name in self._from_file.get("codes", ()):
            codes = self._from_file["codes"][name]
            return replace(found, numbers=dict(zip(found.levels, codes, strict=True)))
        if name in self._from_file.get("ordered_factors", ()):
            return replace(found, kind="ordered", contrasts=R.constants["contr.poly"])
        return replace(found, kind="ordered") if column.ordered else found

    def _read_variable(self, name: str) -> Any:
        column = self._column(name)
        if _is_numeric(column):
            return column.astype(float, copy=False)
        if isinstance(column, pd.Categorical):
            return self.labels[name]
        if types.is_any_real_numeric_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        labels = self.labels[name]
        if 0 < len(labels.levels) <= MOST_NUMBERED_LEVELS and all(map(_is_word, labels.levels)):
            return labels
        if all(isinstance(level, bool | np.bool_) for level in labels.levels):
            return logical(labels.look_up(labels.levels) == 1, labels.codes < 0)
        if all(type(level) is datetime.date for level in labels.levels):
            return labels.look_up((day - datetime.date(1970, 1, 1)).days for day in labels.levels)
        for level in (labels.levels[0], labels.levels[-1]):
            kind = types.infer_dtype([level])
            if kind not in ("string", "bytes", "integer", "floating", "decimal", "boolean"):
                how = _TIMES.get(kind.removesuffix("64"))
                raise SimstudyError(
                    f"{name!r} holds {kind} values: convert them to numbers"
                    + (f", such as {how}" if how else "")
                )
        return self._read_text(labels, name)

    def _read_text(self, text: Labels, name: str) -> Any:
        """Text is a factor, unless it looks like a column of numbers."""
        levels = np.fromiter(text.levels, object)
        numbers = text.look_up(pd.to_numeric(levels, errors="coerce").astype(float))
        words = (text.codes >= 0) & np.isnan(numbers)
        is_few = len(levels) <= MOST_NUMBERED_LEVELS
        if 2 * words.sum() > (text.codes >= 0).sum():
            if not is_few and np.mean([bool(re.match(r"\W*\d", str(x))) for x in levels]) > 0.5:
                raise SimstudyError(
                    f"{name!r} holds text such as {levels[text.codes[words][0]]!r}: convert it to "
                    f"plain numbers, or write factor({name}) if these are levels"
                )
            return text
        is_text = words.any() or all(isinstance(level, str) for level in levels)
        written = (x if isinstance(x, str) else level_name(x) for x in levels)  # '1.0' is a number
        if is_few and is_text and all(map(_WHOLE_OR_MORE.fullmatch, written)):
            return text
        if words.any():
            first = int(np.argmax(words))
            raise SimstudyError(
                f"{name!r} holds numbers, but {self.locate(first)} has "
                f"{levels[text.codes[first]]!r}: correct it or leave it empty, "
                f"or write factor({name}) if these are levels"
            )
        return numbers


def _is_word(level: Any) -> bool:
    return isinstance(level, str) and number_in(level) is None


def _counts_rows(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and (index.start, index.step, index.name) == (
        0,
        1,
        None,
    )


def _is_numeric(column: Any) -> bool:
    return type(column) is np.ndarray and column.dtype.kind in "iuf"


def _named_columns(data: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(data, (dict, pd.DataFrame, Mapping)):
        return data.items()
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
        names = getattr(data, "column_names", None) or data.columns
        return ((name, data[name] if names.count(name) == 1 else _REPEATED) for name in names)
    raise SimstudyError(
        "data must be a pandas DataFrame, a polars or Arrow table, or a dict of columns, "
        f"not {type(data).__name__}"
    )


def _own_copy(column: Any) -> Any:
    """A copy that shares no memory with the column, or with the array that it was made from."""
    if isinstance(column, (pd.Series, pd.Index)):
        column = column.values if isinstance(column.dtype, np.dtype) else column.array
    if isinstance(column, (np.ndarray, pd.Categorical, pd.arrays.ArrowStringArray)):
        return column.copy()
    # Arrow and polars take their arrays to be fixed, so their own copies share the memory.
    if isinstance(column, pa.Array | pa.ChunkedArray | pd.api.extensions.ExtensionArray):
        return column.take(np.arange(len(column)))
    if hasattr(column, "gather"):
        return column.gather(np.arange(len(column)))
    if isinstance(column, Sequence) and not isinstance(column, str | bytes):
        return list(column)
    return np.array(column)


def _converted(column: Any, name: str) -> Any:
    if isinstance(column, pa.Array | pa.ChunkedArray) or hasattr(column, "to_arrow"):
        column = _from_arrow(column)
    if np.ndim(column) != 1:
        raise SimstudyError(f"{name!r} must be exactly one column: rename or drop the others")
    if np.ma.isMA(column):
        column = column.filled(np.nan) if column.dtype.kind == "f" else column.tolist()
    if isinstance(column, np.ndarray) and column.dtype.kind in "iufOU":
        return column.astype(object) if column.dtype.kind == "U" else np.asarray(column)
    if isinstance(column, pd.Categorical | pd.arrays.ArrowStringArray):
        return column
    series = pd.Series(keep_exact(column), copy=False)
    if isinstance(series.dtype, pd.ArrowDtype) and pa.types.is_dictionary(
        series.dtype.pyarrow_dtype
    ):
        return series.array.__arrow_array__().to_pandas().array
    return series


def keep_exact(column: Any) -> Any:
    """pandas makes floats of whole numbers beside a missing value, which would merge long ids."""
    if not isinstance(column, list | tuple):
        return column
    has_long = any(isinstance(x, int | np.integer) and abs(int(x)) >= LARGEST_EXACT for x in column)
    if has_long and pd.Series(column).dtype == float:
        return np.fromiter(column, object)
    return column


def _from_arrow(column: Any) -> Any:
    """A polars Categorical has no order of its own, only that in which it met its labels."""
    if str(getattr(column, "dtype", "")).startswith("Categorical"):
        text = labels_of(column.to_list())
        return pd.Categorical.from_codes(text.codes, text.levels)
    array = column.to_arrow() if hasattr(column, "to_arrow") else column
    return pd.arrays.ArrowExtensionArray(array)


class LazyColumns(Mapping[str, Any]):
    """Columns that are read when first asked for. Until then they are None in `values`."""

    def __init__(self, values: dict[str, Any], read: Callable[[str], Any]) -> None:
        self._values, self._read = values, read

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
