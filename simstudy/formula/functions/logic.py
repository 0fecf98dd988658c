"""Comparisons and R's logic of three values: true, false and missing."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.arguments import Function
from simstudy.formula.values import (
    Labels,
    Numbers,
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
    number_in,
)

COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def _comparison(symbol: str) -> Function:
    def compare(x: Any, y: Any) -> Labels:
        if not is_worded(x) and not is_worded(y):
            a, b = as_numbers(x), as_numbers(y)
            return logical(COMPARISONS[symbol](a, b), np.isnan(a) | np.isnan(b))
        a, b = (_identities if symbol in ("==", "!=") else _ranks)(as_labels(x), as_labels(y))
        return logical(COMPARISONS[symbol](a, b), is_missing(x) | is_missing(y))

    return compare


def _identities(x: Labels, y: Labels) -> tuple[Numbers, Numbers]:
    return (match(x, y), y.codes) if x.codes.size >= y.codes.size else (x.codes, match(y, x))


def _ranks(x: Labels, y: Labels) -> tuple[Numbers, Numbers]:
    """In an ordered factor's order, or as numbers, or else alphabetically."""
    for scale in (x, y):
        if scale.kind == "ordered":
            ranks = match(x, scale), match(y, scale)
            if ((ranks[0] < 0) == is_missing(x)).all() and ((ranks[1] < 0) == is_missing(y)).all():
                return ranks
    if x.numbers or y.numbers or None not in map(number_in, x.levels + y.levels):
        return as_numbers(x), as_numbers(y)
    if x.kind != "text" or y.kind != "text":
        raise SimstudyError("these levels have no order: give one with ordered(x, levels = ...)")
    alphabet = labels_of(np.append(as_texts(x), as_texts(y)))
    return match(x, alphabet), match(y, alphabet)


def _and(x: Numbers, y: Numbers) -> Labels:
    false = (x == 0) | (y == 0)
    return logical(~false, ~false & (np.isnan(x) | np.isnan(y)))


def _or(x: Numbers, y: Numbers) -> Labels:
    true = (np.abs(x) > 0) | (np.abs(y) > 0)
    return logical(true, ~true & (np.isnan(x) | np.isnan(y)))


def _any(x: Numbers, na_rm: bool = True) -> Labels:
    found = (np.abs(x) > 0).any()
    return logical(found, not (found or na_rm) and np.isnan(x).any())


def _all(x: Numbers, na_rm: bool = True) -> Labels:
    found = (x == 0).any()
    return logical(not found, not (found or na_rm) and np.isnan(x).any())


def is_in(x: Any, table: Any) -> Labels:
    """As in R, a missing value is simply not among the table's, unless NA is."""
    found = match(as_labels(x), as_labels(table).without_unused(), exact=True) >= 0
    return logical(found | (is_missing(x) & is_missing(table).any()))


def ifelse(test: Numbers, yes: Any, no: Any) -> Any:
    has_words = any(
        is_worded(value) and not all(isinstance(level, int | float) for level in value.levels)
        for value in (yes, no)
    )
    if has_words:
        chosen = np.where(test != 0, as_texts(yes), as_texts(no))
        return labels_of(np.where(np.isnan(test), np.array(None), chosen))
    chosen = np.where(np.isnan(test), np.nan, np.where(test != 0, as_numbers(yes), as_numbers(no)))
    return logical(chosen != 0, np.isnan(chosen)) if is_logical(yes) and is_logical(no) else chosen


def _is_na(x: Any) -> Labels:
    return logical(is_missing(x) if isinstance(x, Labels) else np.isnan(as_numbers(x)))


def _replace(x: Any, list: Any, values: Any) -> Any:
    if not is_logical(list) or is_missing(values).size != 1:
        raise SimstudyError("replace takes a test and one value, as in replace(x, is.na(x), 0)")
    return _fill(x, np.nan_to_num(as_numbers(list)), values)


def _fill(x: Any, test: Numbers, values: Any) -> Any:
    """A factor keeps its levels, if the values are among them."""
    if is_factor(x) and not x.numbers:
        codes = match(as_labels(values), x)
        if ((codes < 0) == is_missing(values)).all():
            return replace(x, codes=np.where(test != 0, codes, x.codes))
    return ifelse(test, values, x)


def _coalesce(x: Any, *others: Any) -> Any:
    for other in others:
        x = _fill(x, as_numbers(_is_na(x)), other)
    return x


FUNCTIONS: dict[str, Function] = {symbol: _comparison(symbol) for symbol in COMPARISONS} | {
    "&": _and,
    "|": _or,
    "||": _or,
    "!x": lambda x: logical(x == 0, np.isnan(x)),
    "%in%": is_in,
    "xor": lambda x, y: logical((x != 0) != (y != 0), np.isnan(x) | np.isnan(y)),
    "between": lambda x, left, right: logical((left <= x) & (x <= right), np.isnan(x)),
    "any": _any,
    "all": _all,
    "ifelse": ifelse,
    "if_else": ifelse,
    "coalesce": _coalesce,
    "replace": _replace,
    "is.na": _is_na,
    "is.finite": lambda x: logical(np.isfinite(x)),
    "as.logical": lambda x: logical(x != 0, np.isnan(x)),
}
