"""Read a fit of statsmodels: its own names, tests and limits."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.formula.frame import Frame
from simstudy.formula.matrices import Matrix
from simstudy.methods.answer import Row
from simstudy.methods.attempt import warnings_so_far
from simstudy.methods.estimate import Estimate
from simstudy.methods.fitted import Reading
from simstudy.methods.levels import FixedPart
from simstudy.methods.names import in_our_spelling
from simstudy.methods.returned import read_named
from simstudy.methods.separation import lacks_an_estimate

_NOT_CONVERGED = {"ConvergenceWarning", "IterationLimitWarning", "HessianInversionWarning"}
_NEED_NO_SEARCH = {"OLS", "WLS", "GLS"}
_UNNAMED_GROUPS = "Group"
_LINKS = {"Logit": "logit", "ConditionalLogit": "logit", "Probit": "probit", "CountModel": "log"}
_LINKS |= {"RegressionModel": "identity", "MixedLM": "identity", "RLM": "identity"}


def is_statsmodels_fit(value: Any) -> bool:
    return hasattr(value, "params") and hasattr(value, "conf_int")


def link_of(result: Any) -> str | None:
    """Under our name for it, if it is known."""
    model = getattr(result, "model", None)
    if link := getattr(getattr(model, "family", None), "link", None):
        return type(link).__name__.lower()
    return next((_LINKS[c.__name__] for c in type(model).__mro__ if c.__name__ in _LINKS), None)


def read_statsmodels(method: str, result: Any, data: Any) -> Reading:
    """`data` is the table that the function was given, in which unnamed groups are looked up."""
    if not _has_converged(result):
        raise SimstudyError(f"{method} returned a fit that did not converge")
    if np.ndim(result.params) != 1:
        raise SimstudyError(
            f"{method} returned a model of several equations: return a dict of simstudy.Estimate"
        )
    model: Any = getattr(result, "model", None)
    is_labelled = isinstance(result.params, pd.Series)
    names = [str(name) for name in (result.params.index if is_labelled else model.data.param_names)]
    lower, upper = np.asarray(result.conf_int()).T
    columns = zip(result.params, result.bse, lower, upper, result.pvalues, strict=True)
    rows = read_named(method, [(n, Estimate(*row)) for n, row in zip(names, columns, strict=True)])
    if hasattr(result, "cov_re"):  # the rest of its `params` are relative to σ²
        rows[len(result.fe_params) :] = _variances(result, data)
    if not _begins_with_coefficients(result):
        return Reading(rows)
    X = np.asarray(model.exog, float)
    for place in np.flatnonzero(lacks_an_estimate(model, X)):
        cause = "it is collinear with other columns, or separates the responses"
        rows[place] = Row(names[place], error=f"{names[place]} has no estimate here: {cause}")
    names = names[: X.shape[1]]
    return Reading(rows, names, _fixed_part(model, X, names))


def _has_converged(result: Any) -> bool:
    """Some classes keep no record of it, and only warn."""
    optimiser = getattr(result, "mle_retvals", None) or {}
    flags = [getattr(result, "converged", None), optimiser.get("converged")]
    if known := [flag for flag in flags if flag is not None]:
        return all(known)
    if type(getattr(result, "model", None)).__name__ in _NEED_NO_SEARCH:
        return True
    theirs = [each for each in warnings_so_far() if each.__module__.startswith("statsmodels")]
    return not any(each.__name__ in _NOT_CONVERGED for each in theirs)


def _begins_with_coefficients(result: Any) -> bool:
    """One for each column of `exog`, and with no penalty that would keep them finite."""
    model = getattr(result, "model", None)
    is_other = ".tsa." in type(model).__module__ or hasattr(model, "exog_infl")
    is_penalised = type(result).__name__.startswith("L1")
    shape = np.shape(getattr(model, "exog", ()))
    return len(shape) == 2 and shape[1] <= len(result.params) and not (is_other or is_penalised)


def _fixed_part(model: Any, X: np.ndarray, names: list[str]) -> FixedPart | None:
    """None for a model that was given arrays, and not a formula."""
    if not isinstance(table := getattr(model.data, "frame", None), pd.DataFrame):
        return None
    ours = [in_our_spelling(name) for name in names]
    words = [re.findall(r"(?<=Q\(['\"])[^'\"]+|\w+", re.sub(r"\[.*?\]", "", n)) for n in names]
    columns = set(table.columns) - {"const", "Intercept"}  # these stand for no variable
    variables = [frozenset(columns.intersection(own)) for own in words]
    kept = np.delete(np.arange(len(table)), getattr(model.data, "missing_row_idx", []))
    return FixedPart(Matrix(X, ours, variables), Frame(table), kept)


def _variances(result: Any, data: Any) -> Iterator[Row]:
    """Those of a MixedLM, under our names."""
    model = result.model
    yield Row("sigma2", estimate=float(result.scale))
    groups = _column_of(model.groups, getattr(model.data, "frame", data)) or _UNNAMED_GROUPS
    names = [str(name).removesuffix(" Var") for name in model.data.exog_re_names or []]
    effects = ["1" if (model.exog_re[:, j] == 1).all() else name for j, name in enumerate(names)]
    # Where statsmodels has no name for the groups, studies have always stored its stand-in.
    shown, note = groups, None
    if names and (names[0] == _UNNAMED_GROUPS or effects[0] != "1") and groups != _UNNAMED_GROUPS:
        shown, note = _UNNAMED_GROUPS, f"{_UNNAMED_GROUPS} is statsmodels' name for {groups}"
    for effect, variance in zip(effects, np.diag(result.cov_re).tolist(), strict=True):
        yield Row(f"var({effect} | {shown})", estimate=variance, note=note)
    taken = {f"var({effect} | {groups})" for effect in effects}
    for j, own in enumerate(model.exog_vc.names):
        columns = {str(name) for names in model.exog_vc.colnames[j] for name in names}
        name = _component(columns, groups if model.n_groups > 1 else None)
        name = f"{own} Var" if name is None or name in taken else name
        taken.add(name)
        yield Row(name, estimate=float(result.vcomp[j]))


def _component(columns: set[str], groups: str | None) -> str | None:
    """Our name for a variance component with these columns, if there is one."""
    factors = {re.fullmatch(r"(?:C\((\w+)\)|(\w+))\[(?!T\.)[^]]*\]", name) for name in columns}
    names = {match and (match[1] or match[2]) for match in factors}
    if len(names) == 1 and (factor := names.pop()):
        return f"var(1 | {factor}:{groups})" if groups else f"var(1 | {factor})"
    if len(columns) == 1 and groups:
        return f"var({min(columns).replace('Intercept', '1')} | {groups})"
    return None


def _column_of(values: np.ndarray, table: Any) -> str | None:
    columns = table.items() if isinstance(table, pd.DataFrame) else ()
    return next((str(name) for name, own in columns if np.array_equal(own, values)), None)
