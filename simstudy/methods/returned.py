"""Turn what a user's function returned into rows. A value that cannot be right is a failure."""

import math
from collections.abc import Mapping
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.methods.base import UNNAMED_ESTIMATE, UNNAMED_TEST, Answer, Row
from simstudy.methods.estimate import Estimate
from simstudy.methods.fit import rows_of_model

_NORMAL_QUANTILE = NormalDist().inv_cdf(0.975)


def read_returned(method: str, returned: Any) -> Answer:
    if isinstance(returned, Mapping | pd.Series):
        if len(returned) == 0:
            return Answer([_read_one(method, None, returned)])
        return Answer(_read_named(method, list(returned.items())))
    if hasattr(returned, "sigma2") and hasattr(returned, "coefficients"):
        return Answer(rows_of_model(method, returned), singular=returned.singular)
    if hasattr(returned, "params") and hasattr(returned, "conf_int"):
        return Answer(_read_named(method, _from_statsmodels(method, returned)))
    return Answer([_read_one(method, None, returned)])


def _read_named(method: str, items: list[tuple[Any, Any]]) -> list[Row]:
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
        hint = " (wrap an estimate in simstudy.Estimate)" if is_number else ""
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


def _from_statsmodels(method: str, result: Any) -> list[tuple[str, Estimate]]:
    """Its own names, tests and limits."""
    optimiser = getattr(result, "mle_retvals", None) or {}
    if not getattr(result, "converged", True) or not optimiser.get("converged", True):
        raise SimstudyError(f"{method} returned a fit that did not converge")
    if np.ndim(result.params) != 1:
        raise SimstudyError(
            f"{method} returned a model of several equations: return a dict of simstudy.Estimate"
        )
    is_labelled = isinstance(result.params, pd.Series)
    names = list(result.params.index) if is_labelled else result.model.data.param_names
    lower, upper = np.asarray(result.conf_int()).T
    columns = zip(result.params, result.bse, lower, upper, result.pvalues, strict=True)
    found = [(name, Estimate(*row)) for name, row in zip(names, columns, strict=True)]
    if not hasattr(result, "cov_re"):
        return found
    return found[: len(result.fe_params)] + _variances_of_mixedlm(result)


def _variances_of_mixedlm(result: Any) -> list[tuple[str, Estimate]]:
    """Under our names. Those among its `params` are relative to σ², and so are not variances."""
    columns = list(result.model.data.exog_re_names or [])
    group = "Group"
    if columns and (result.model.exog_re[:, 0] == 1).all():  # it is named after the groups
        group, columns[0] = columns[0].removesuffix(" Var"), "1"
    variances = zip(columns, np.diag(result.cov_re), strict=True)
    named = [(f"var({column} | {group})", Estimate(variance)) for column, variance in variances]
    return [("sigma2", Estimate(result.scale)), *named]
