"""Making, indexing and converting vectors."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.arguments import Function
from simstudy.formula.values import (
    MOST_VALUES,
    Columns,
    Labels,
    Numbers,
    as_labels,
    as_numbers,
    as_texts,
    gaps_in,
    is_logical,
    is_worded,
    labels_of,
    logical,
    require_few,
    take,
)


def combine(*values: Any, **named: Any) -> Any:
    parts = [value for value in (*values, *named.values()) if value is not None]
    if not parts:
        return None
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
        return cbind(**dict(zip(keys, values, strict=True)))
    if len(values) > 1:
        raise SimstudyError("braces hold one expression, as in {x + 1}")
    return values[0]


def cbind(*values: Any, **named: Any) -> Columns:
    matrix = np.column_stack(np.broadcast_arrays(*map(as_numbers, (*values, *named.values()))))
    numbered = [str(j + 1) for j in range(matrix.shape[1] - len(named))]
    return Columns(matrix, [*numbered, *named])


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
    size = gaps_in(x).size
    copies = np.ones(1) if times is None else np.atleast_1d(times)
    total = size * each * copies.sum() if len(copies) == 1 else copies.sum()
    require_few(max(total, size * each, length_out or 0), MOST_VALUES, "values")
    rows = np.arange(size).repeat(each)
    if length_out is not None:
        return take(x, np.resize(rows, length_out))
    counts = copies.astype(int)
    return take(x, np.tile(rows, counts[0]) if len(counts) == 1 else rows.repeat(counts))


def _index(x: Any, rows: Any = None, columns: Any = None) -> Any:
    if columns is not None:
        matrix = as_numbers(x).reshape(gaps_in(x).size, -1)
        chosen = _positions(columns, matrix.shape[1])
        x = matrix[:, chosen[0]] if len(chosen) == 1 else cbind(*matrix.T[chosen])
    if rows is None:
        return x
    size = gaps_in(x).size
    chosen = _positions(rows, size)
    if (chosen >= size).any():  # R gives NA past the end
        return take(combine(x, np.array(np.nan)), chosen.clip(max=size))
    return take(x, chosen)


def _positions(index: Any, size: int) -> np.ndarray:
    """From 1, as in R, where a minus leaves out. Python's x[0] is the first too."""
    numbers = np.atleast_1d(as_numbers(index))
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
    """As in R, a factor gives the positions of its levels, and a labelled number its codes."""
    if isinstance(x, Labels) and x.numbers:
        return x.look_up(x.numbers[level] for level in x.levels)
    if isinstance(x, Labels) and x.kind in ("factor", "ordered"):
        return x.look_up(range(1, len(x.levels) + 1))
    try:
        return as_numbers(x)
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


def _as_integer(x: Any) -> Numbers:
    return np.trunc(_as_numeric(x))


def _unique(x: Any) -> Any:
    return take(x, np.sort(np.unique(as_labels(x).codes, return_index=True)[1]))


def _sort(x: Any, decreasing: bool = False) -> Any:
    codes = np.atleast_1d(as_labels(x).codes)
    order = np.argsort(-codes if decreasing else codes, kind="stable")
    return take(x, order[codes[order] >= 0])


def _reverse(x: Any) -> Any:
    return take(x, slice(None, None, -1))


def _without_gaps(x: Any) -> Any:
    return take(x, ~np.atleast_1d(gaps_in(x)))


def _along(x: Any) -> Numbers:
    return np.arange(1.0, gaps_in(x).size + 1)


def _by_row(function: Function, lenient: Function) -> Function:
    def by_row(x: Numbers, na_rm: bool = False) -> Any:
        return (lenient if na_rm else function)(x, axis=1)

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
    "diff": lambda x: np.diff(x),
    "na.omit": _without_gaps,
    "cbind": cbind,
    "matrix": _matrix,
    "rowMeans": _by_row(np.mean, lambda x, axis: np.nansum(x, axis) / np.isfinite(x).sum(axis)),
    "rowSums": _by_row(np.sum, np.nansum),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.Date": _as_date,
    **dict.fromkeys(("I", "identity", "as.vector", "drop", "unname"), _same),
}
