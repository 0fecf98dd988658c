"""Functions of a whole column, or of each group's part of one."""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, unknown
from simstudy.formula.arguments import Function
from simstudy.formula.evaluate import Scope, evaluate
from simstudy.formula.tree import Node
from simstudy.formula.values import Labels, Numbers, as_codes, as_numbers, is_missing

_QUANTILE_TYPES = dict(
    enumerate(
        """inverted_cdf averaged_inverted_cdf closest_observation interpolated_inverted_cdf hazen
        weibull linear median_unbiased normal_unbiased""".split(),  # noqa: SIM905
        1,
    )
)
_TIES = ("average", "first", "min", "max")


def _present(x: Numbers, na_rm: bool) -> Numbers:
    """Ignoring missing values is the default, since R's NA would leave no row to fit."""
    values = x[~np.isnan(x)] if na_rm else x.ravel()
    return values if len(values) else np.array([np.nan])


def _finite(x: Numbers, na_rm: bool) -> Numbers:
    """One infinity, even in a row that is not fitted, would spoil a mean or a variance."""
    return _present(np.where(np.isinf(x), np.nan, x) if na_rm else x, na_rm)


def _median(x: Numbers, na_rm: bool = True) -> Any:
    return np.median(_present(x, na_rm))


def _pooled(function: Function) -> Function:
    def summary(x: Numbers, *others: Numbers, na_rm: bool = True) -> Any:
        return function(_present(np.concatenate([x, *others], axis=None), na_rm))

    return summary


def _mean(x: Numbers, trim: float = 0, na_rm: bool = True) -> Any:
    values = _present(x, na_rm) if trim > 0 else _finite(x, na_rm)
    if trim <= 0 or np.isnan(values).any():
        return np.mean(values)
    cut = int(len(values) * trim)
    return np.median(values) if trim >= 0.5 else np.mean(np.sort(values)[cut : len(values) - cut])


def _sum(*values: Numbers, na_rm: bool = True) -> Any:
    return sum(np.nansum(x) if na_rm else np.sum(x) for x in values)


def _variance(x: Numbers, *, na_rm: bool = True) -> Any:
    values = _finite(x, na_rm)
    return np.var(values, ddof=1) if len(values) > 1 else np.nan


def _sd(x: Numbers, na_rm: bool = True) -> Any:
    return np.sqrt(_variance(x, na_rm=na_rm))


def _weighted_mean(x: Numbers, w: Numbers, na_rm: bool = True) -> Any:
    used = np.isfinite(x * w) if na_rm else slice(None)
    return np.sum((x * w)[used]) / np.sum(w[used])


def quantile(
    x: Numbers,
    probs: Numbers | None = None,
    na_rm: bool = True,
    names: bool = True,
    type: int = 7,
) -> Numbers:
    probs = np.linspace(0, 1, 5) if probs is None else probs
    if not ((probs >= 0) & (probs <= 1)).all() or type not in _QUANTILE_TYPES:
        raise SimstudyError("probs must lie between 0 and 1, and type between 1 and 9")
    values = np.sort(_present(x, na_rm))
    if type != 7 or np.isnan(values[-1]):
        return np.quantile(values, probs, method=_QUANTILE_TYPES[type])  # type: ignore[call-overload]
    # R's own arithmetic: the last bit decides on which side of a break a value falls.
    place = 1 + (len(values) - 1) * probs
    low, high = values[np.floor(place).astype(int) - 1], values[np.ceil(place).astype(int) - 1]
    return np.where(low == high, low, (1 - place % 1) * low + place % 1 * high)


def _iqr(x: Numbers, na_rm: bool = True, type: int = 7) -> Any:
    return np.ptp(quantile(x, np.array([0.25, 0.75]), na_rm, type=type))


def _mad(
    x: Numbers, center: float | None = None, constant: float = 1.4826, na_rm: bool = True
) -> Any:
    values = _present(x, na_rm)
    return constant * np.median(np.abs(values - (np.median(values) if center is None else center)))


def _rank(x: Any, na_last: str = "TRUE", ties_method: str = "average") -> Numbers:
    methods = [method for method in _TIES if method.startswith(ties_method)]
    if len(methods) != 1:
        raise unknown("ties.method", ties_method, _TIES)
    values = as_codes(x).ravel()
    ranks, missing = pd.Series(values).rank(method=methods[0]).to_numpy(), np.isnan(values)
    if na_last == "TRUE":
        return np.where(missing, np.count_nonzero(~missing) + missing.cumsum(), ranks)
    if na_last == "FALSE":
        return np.where(missing, missing.cumsum(), ranks + missing.sum())
    return ranks


def _ntile(x: Any, n: int) -> Numbers:
    """dplyr's: the first groups take the rows that are left over."""
    ranks = _rank(x, "keep", "first") - 1
    size, larger = divmod(np.count_nonzero(~np.isnan(ranks)), n)
    in_larger = larger * (size + 1)
    return 1 + np.where(
        ranks < in_larger, ranks // (size + 1), larger + (ranks - in_larger) // size
    )


def _length(x: Any) -> int:
    return is_missing(x).size


def as_function(scope: Scope, given: Node | None) -> Callable[[Numbers], Numbers]:
    """FUN, by its name or written out. As in R, one missing value makes a summary missing."""
    given = given or Node("name", "mean")
    if given.kind in ("name", "text"):
        call = replace(given, kind="call", children=(replace(given, kind="name", word="x"),))
        given = Node("function", "x", (replace(call, tags=("",)),))
    if given.kind != "function" or scope.keeps_missing:
        raise given.error("FUN must be a function, such as mean, and cannot hold another")

    def function(values: Numbers) -> Numbers:
        variables = ChainMap({given.word: values}, scope.variables)  # type: ignore[arg-type]
        inner = Scope(scope.language, variables, keeps_missing=True)
        return as_numbers(evaluate(given.children[0], inner))

    return function


def _ave(
    scope: Scope, x: Numbers, *groups: Labels, FUN: Node | None = None, na_rm: bool = False
) -> Numbers:
    """As in R, na.rm does nothing here: it belongs inside FUN. Rows in no group keep x."""
    function, result = as_function(scope, FUN), x.copy()
    keys = [np.broadcast_to(group.codes, x.shape) for group in groups] or [np.zeros(len(x))]
    for rows in pd.Series(x).groupby(keys if len(keys) > 1 else keys[0]).indices.values():
        if all(key[rows[0]] >= 0 for key in keys):
            result[rows] = function(x[rows])
    return result


FUNCTIONS: dict[str, Function] = {
    "mean": _mean,
    "weighted.mean": _weighted_mean,
    "median": _median,
    "var": _variance,
    "sd": _sd,
    "IQR": _iqr,
    "mad": _mad,
    "quantile": quantile,
    "min": _pooled(np.min),
    "max": _pooled(np.max),
    "range": _pooled(lambda x: np.array([x.min(), x.max()])),
    "sum": _sum,
    "length": _length,
    "rank": _rank,
    "ntile": _ntile,
    "cumsum": lambda x: np.cumsum(x),
    "cumprod": lambda x: np.cumprod(x),
    "cummin": lambda x: np.minimum.accumulate(x),
    "cummax": lambda x: np.maximum.accumulate(x),
    "ave": _ave,
}
