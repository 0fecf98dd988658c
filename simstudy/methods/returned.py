"""Turn the numbers that a function returned into rows. One that cannot be right is a failure."""

import math
from collections.abc import Mapping
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.methods.answer import Row
from simstudy.methods.base import UNNAMED_ESTIMATE, UNNAMED_TEST
from simstudy.methods.estimate import USUAL_LEVEL, Estimate

_NORMAL_QUANTILE = NormalDist().inv_cdf((1 + USUAL_LEVEL) / 2)


def read_numbers(method: str, returned: Any) -> list[Row]:
    if isinstance(returned, Mapping | pd.Series) and len(returned):
        return read_named(method, list(returned.items()))
    return [_read_one(method, None, returned)]


def read_named(method: str, items: list[tuple[Any, Any]]) -> list[Row]:
    names = [str(name) for name, _ in items]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise SimstudyError(f"{method} returned two results named {repeated!r}")
    return [_read_one(method, str(name), value) for name, value in items]


def _read_one(method: str, name: str | None, value: Any) -> Row:
    try:
        if isinstance(value, Estimate):
            return _read_estimate(UNNAMED_ESTIMATE if name is None else name, value)
        return Row(UNNAMED_TEST if name is None else name, p_value=_p_value(value))
    except SimstudyError as error:
        return Row(name, error=f"{method} returned {error}")


def _read_estimate(name: str, given: Estimate) -> Row:
    estimate = _number(given.estimate)
    if not math.isfinite(estimate):
        raise SimstudyError(f"{_shown(given.estimate)} as an estimate, which is no finite number")
    se = None if given.se is None else _number(given.se)
    if se is not None and not 0 <= se < math.inf:
        raise SimstudyError(f"se={_shown(given.se)}, which is no finite number of at least 0")
    lower = upper = None
    if given.lower is not None or given.upper is not None:
        lower, upper = _limits(given)
    elif se is not None:
        lower, upper = estimate - _NORMAL_QUANTILE * se, estimate + _NORMAL_QUANTILE * se
    p_value = None if given.p_value is None else _p_value(given.p_value)
    return Row(name, p_value=p_value, estimate=estimate, se=se, lower=lower, upper=upper)


def _limits(given: Estimate) -> tuple[float, float]:
    if given.lower is None or given.upper is None:
        raise SimstudyError("only one limit: for a one-sided interval, make the other infinite")
    lower, upper = _number(given.lower), _number(given.upper)
    if not lower <= upper:
        raise SimstudyError(
            f"the limits lower={_shown(given.lower)} and upper={_shown(given.upper)}, "
            "which are not two numbers in rising order"
        )
    return lower, upper


def _p_value(value: Any) -> float:
    if not 0 <= (number := _number(value)) <= 1:
        is_number = not math.isnan(number)
        hint = (
            " (wrap an estimate in simstudy.Estimate, or in R in a data frame)" if is_number else ""
        )
        raise SimstudyError(f"{_shown(value)}, which is not a p-value from 0 to 1{hint}")
    return number


def _number(value: Any) -> float:
    """NaN for anything but one real number."""
    if isinstance(value, float):
        return float(value)
    value = _unwrapped(value)
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _unwrapped(value: Any) -> Any:
    """The one item of an array. A masked item is missing, though numpy would give 0 for it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        return math.nan if np.ma.is_masked(value) else value.item()
    return value


def _shown(value: Any) -> str:
    value = _unwrapped(value)
    return " ".join(str(value).split())[:40] if np.isscalar(value) else f"a {type(value).__name__}"
