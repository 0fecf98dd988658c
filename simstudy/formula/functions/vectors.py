"""Making, indexing and converting vectors."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.arguments import Function
from simstudy.formula.tree import Node
from simstudy.formula.values import (
    MOST_VALUES,
    Columns,
    Labels,
    Numbers,
    as_codes,
    as_labels,
    as_numbers,
    as_texts,
    is_factor,
    is_logical,
    is_missing,
    is_worded,
    labels_of,
    logical,
    match,
    require_few,
    take,
)


def combine(*values: Any, call: Node | None = None) -> Any:
    parts = [value for value in values if value is not None]
    if not parts:
        return None
    if all(map(is_factor, parts)):
        levels = dict.fromkeys(level for part in parts for level in part.levels)
        first = replace(parts[0], levels=list(levels))
        codes = np.concatenate([match(part, first) for part in parts], axis=None)
        return replace(first, codes=codes) if len(parts) == 1 else Labels(codes, first.levels)
    if any(map(is_worded, parts)):
        return labels_of(np.concatenate([as_texts(part) for part in parts], axis=None))
    numbers = np.concatenate([as_numbers(part) for part in parts], axis=None)
    return logical(numbers != 0, np.isnan(numbers)) if all(map(is_logical, parts)) else numbers


def _python_list(values: list[Any], _: Sequence[str]) -> Any:
    if not any(map(is_worded, values)) and any(as_numbers(value).ndim for value in values):
        return np.array(np.broadcast_arrays(*map(as_numbers, values)))
    return combine(*values)


def _braces(values: list[Any], keys: Sequence[str]) -> Any:
    if all(keys):
        return side_by_side(values, keys)
    if len(values) > 1:
        raise SimstudyError("braces hold one expression, as in {x + 1}")
    return values[0]


def side_by_side(values: Sequence[Any], names: Sequence[str]) -> Columns:
    """A column without a name gets its number."""
    parts = [as_codes(value) for value in values]
    rows = max(len(np.atleast_1d(part)) for part in parts)
    parts = [np.full(rows, part.item()) if part.size == 1 else part for part in parts]
    if any(len(part) != rows for part in parts):
        raise SimstudyError("these values differ in length: each must be one value or a column")
    each: list[str] = []
    for part, name in zip(parts, names, strict=True):
        each += [name] if part.ndim == 1 else [""] * part.shape[1]
    return Columns(np.column_stack(parts), [name or str(j) for j, name in enumerate(each, 1)])


def _cbind(*values: Any, call: Node) -> Columns:
    given = zip(call.tags, call.children, strict=True)
    names = [tag or (item.word if item.kind == "name" else "") for tag, item in given]
    return side_by_side(values, names)


def _matrix(
    data: Numbers, nrow: int | None = None, ncol: int | None = None, byrow: bool = False
) -> Numbers:
    shape = (nrow or -1, ncol or (-1 if nrow else 1))
    return data.reshape(shape, order="C" if byrow else "F")


def _range(first: float, last: float) -> Numbers:
    return seq(first, last, 1.0 if last >= first else -1.0)


def seq(
    from_: float | None = None,
    to: float | None = None,
    by: float | None = None,
    length_out: int | None = None,
) -> Numbers:
    first = 1.0 if from_ is None else from_
    if length_out is not None:
        steps = np.arange(require_few(length_out, MOST_VALUES, "values"), dtype=float)
        if to is None:
            return first + steps * (1 if by is None else by)
        return np.linspace(first, to, length_out) if by is None else to - by * steps[::-1]
    if to is None:
        return _range(1.0, first)
    if by is None:
        return _range(first, to)
    if by == 0 or (to - first) / by < 0:
        raise SimstudyError(f"steps of {by:g} do not lead from {first:g} to {to:g}")
    count = require_few((to - first) / by + 1e-10 + 1, MOST_VALUES, "values")
    return (np.minimum if by > 0 else np.maximum)(first + np.arange(count) * by, to)


def _rep(x: Any, times: Numbers | None = None, length_out: int | None = None, each: int = 1) -> Any:
    size = is_missing(x).size
    copies = np.ones(1) if times is None else np.atleast_1d(times)
    total = size * each * copies.sum() if len(copies) == 1 else copies.sum()
    require_few(max(total, size * each, length_out or 0), MOST_VALUES, "values")
    rows = np.arange(size).repeat(each)
    if length_out is not None:
        return take(x, np.resize(rows, length_out))
    counts = copies.astype(int)
    return take(x, np.tile(rows, counts[0]) if len(counts) == 1 else rows.repeat(counts))


def _index(x: Any, rows: Any = None, columns: Any = None) -> Any:
    is_one_number = isinstance(rows, np.ndarray) and rows.ndim == 0
    if isinstance(x, Columns) and len(x.names) > 1 and is_one_number and columns is None:
        rows, columns = None, rows  # formulaic's ns(x, 3)[1] is a column
    if columns is not None:
        matrix = as_numbers(x).reshape(is_missing(x).size, -1)
        names = x.names if isinstance(x, Columns) else [str(j + 1) for j in range(matrix.shape[1])]
        chosen = _positions(columns, len(names))
        if (chosen >= len(names)).any():
            raise SimstudyError(f"there are only {len(names)} columns")
        x = Columns(matrix[:, chosen], [names[j] for j in chosen])
        x = x.values[:, 0] if len(chosen) == 1 else x
    if rows is None:
        return x
    size = is_missing(x).size
    chosen = _positions(rows, size)
    if (chosen >= size).any():  # R gives NA past the end
        return take(combine(x, np.array(np.nan)), chosen.clip(max=size))
    return take(x, chosen)


def _positions(index: Any, size: int) -> np.ndarray:
    """From 1, as in R, where a minus leaves out. Python's x[0] is the first too."""
    numbers = np.atleast_1d(as_codes(index))
    if is_logical(index):
        numbers = np.broadcast_to(numbers, size)
        return np.where(np.isnan(numbers), size, np.arange(size))[numbers != 0]
    places = np.nan_to_num(numbers, nan=size + 1).clip(-size - 1, size + 1).astype(int)
    if len(places) and (places < 0).all():
        return np.setdiff1d(np.arange(size), -places - 1)
    if (places < 1).any() and places.tolist() != [0]:
        raise SimstudyError("positions count from 1")
    return np.maximum(places - 1, 0)


def _as_numeric(x: Any) -> Numbers:
    try:
        return as_codes(x)
    except SimstudyError as error:
        raise SimstudyError(f"{error}: to number its levels, write as.numeric(factor(x))") from None


def _as_date(x: Any) -> Numbers:
    """Days since 1970, as a column of dates counts them."""
    if not is_worded(x):
        return as_numbers(x)
    epoch = date(1970, 1, 1)
    return x.look_up((date.fromisoformat(str(level)) - epoch).days for level in x.levels)


def _same(x: Any) -> Any:
    return x


def _as_vector(x: Any) -> Any:
    return labels_of(as_texts(x)) if is_factor(x) and not x.numbers else x


def _as_integer(x: Any) -> Numbers:
    return np.trunc(_as_numeric(x))


def _unique(x: Any) -> Any:
    return take(x, np.sort(np.unique(as_labels(x).codes, return_index=True)[1]))


def _duplicated(x: Labels) -> Labels:
    return logical(~np.isin(np.arange(x.codes.size), np.unique(x.codes, return_index=True)[1]))


def _head(x: Any, n: int = 6) -> Any:
    return take(x, slice(n))


def _tail(x: Any, n: int = 6) -> Any:
    return _reverse(_head(_reverse(x), n))


def _sort(x: Any, decreasing: bool = False) -> Any:
    codes = np.atleast_1d(as_labels(x).codes)
    order = np.argsort(-codes if decreasing else codes, kind="stable")
    return take(x, order[codes[order] >= 0])


def _reverse(x: Any) -> Any:
    return take(x, slice(None, None, -1))


def _without_missing(x: Any) -> Any:
    return take(x, ~np.atleast_1d(is_missing(x)))


def _along(x: Any) -> Numbers:
    return np.arange(1.0, is_missing(x).size + 1)


def _by_row(function: Function, lenient: Function) -> Function:
    def by_row(x: Numbers, na_rm: bool = False) -> Any:
        return (lenient if na_rm else function)(x.reshape(len(x), -1), axis=1)

    return by_row


FUNCTIONS: dict[str, Function] = {
    "c": combine,
    "(()": _python_list,
    "([)": _python_list,
    "({)": _braces,
    "[": _index,
    ":": _range,
    "seq": seq,
    "seq_along": _along,
    "seq_len": lambda length_out: _range(1.0, length_out.item()),
    "rep": _rep,
    "rev": _reverse,
    "sort": _sort,
    "unique": _unique,
    "duplicated": _duplicated,
    "head": _head,
    "tail": _tail,
    "diff": lambda x: np.diff(x),
    "na.omit": _without_missing,
    "cbind": _cbind,
    "matrix": _matrix,
    "rowMeans": _by_row(np.mean, lambda x, axis: np.nansum(x, axis) / np.isfinite(x).sum(axis)),
    "rowSums": _by_row(np.sum, np.nansum),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.Date": _as_date,
    "as.vector": _as_vector,
    **dict.fromkeys(("I", "identity", "drop", "unname"), _same),
}
