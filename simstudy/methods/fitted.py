"""The one way from a fit to its rows, guards and warnings, whoever made the fit."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simstudy.errors import Notice
from simstudy.formula.matrices import Matrix
from simstudy.methods.answer import Answer, Row
from simstudy.methods.estimate import USUAL_LEVEL
from simstudy.methods.levels import FixedPart, Lack

if TYPE_CHECKING:
    from simstudy.model.inference import Coefficients
    from simstudy.model.model import Model

OF_WALDS_TEST = "few_clusters"  # the kind of a fit's warning that concerns no other test


class Reading(NamedTuple):
    """What a fit says, before it is judged against its data set."""

    rows: list[Row]
    columns: Sequence[str] = ()  # the name that each column of the fixed part has among `rows`
    fixed: FixedPart | None = None
    singular: bool | None = None
    warnings: Sequence[str] = ()
    contrasts: Mapping[str, Collection[str]] = {}  # the coefficients in each
    tested: Mapping[str, Matrix] = {}  # for each joint test, the columns that it is about
    refits: tuple[int, int] = (0, 0)  # the singular ones, and those that failed


def guarded(reading: Reading, lacks_of: Callable[[FixedPart], Iterable[Lack]]) -> Answer:
    """A coefficient, contrast or test that means something else in these data is a failure."""
    rows, fixed = {row.process: row for row in reading.rows}, reading.fixed
    lacks = list(lacks_of(fixed)) if fixed else []
    is_short = bool(lacks) or not rows.keys() >= set(reading.columns)
    for lack in lacks:
        changed = {reading.columns[place] for place in lack.changed}
        changed |= {name for name, own in reading.contrasts.items() if not changed.isdisjoint(own)}
        for name in rows.keys() & changed:
            lacking = f"lack the reference level of {lack.factor}"
            if lack.is_chosen:
                rows[name] = rows[name]._replace(note=f"the rows that were fitted {lacking}")
            else:
                rows[name] = Row(name, error=f"these data {lacking}")
    for name, columns in reading.tested.items():
        for lack in lacks_of(fixed._replace(X=columns)) if fixed else ():
            rows[name] = Row(name, error=f"these data lack a level of {lack.factor}")
    return Answer(
        list(rows.values()), *reading.refits, reading.singular, reading.warnings, is_short
    )


def is_model(value: Any) -> bool:
    """Its module imports numba, which is slow. Until that has happened there is no model."""
    module = sys.modules.get("simstudy.model.model")
    return module is not None and isinstance(value, module.Model)


def read_model(
    method: str,
    model: Model,
    inference: str | None = None,
    level: float = USUAL_LEVEL,
    has_rows: bool = True,
) -> Reading:
    """Without an `inference` it takes that of the model's family."""
    from simstudy.model.inference import infer, variance_parameters
    from simstudy.model.model import fit_of

    fit, rows = fit_of(model), []
    if has_rows:
        rows = estimate_rows(method, infer(fit, inference, level))
        rows += [_variance(name, value) for name, value in variance_parameters(fit).items()]
    X, frame, kept = fit.design.X, fit.design.frame, fit.design.kept
    return Reading(rows, X.names, FixedPart(X, frame, kept), model.singular)


def estimate_rows(method: str, found: Coefficients) -> list[Row]:
    columns = (found.p_value, found.estimate, found.se, found.lower, found.upper)
    return [
        _coefficient(method, name, *numbers)
        for name, numbers in zip(found.names, np.transpose(columns).tolist(), strict=True)
    ]


def _coefficient(
    method: str, name: str, p_value: float, estimate: float, se: float, lower: float, upper: float
) -> Row:
    if math.isnan(p_value):
        return Row(name, error=f"{method} has too few clusters or rows to test {name}")
    return Row(name, p_value=p_value, estimate=estimate, se=se, lower=lower, upper=upper)


def _variance(name: str, value: float) -> Row:
    if math.isfinite(value):
        return Row(name, estimate=value)
    if name == "shape":
        return Row(name, error="shape is infinite: these counts vary no more than Poisson's do")
    return Row(name, error=f"{name} is too large to hold: centre the terms of sigma()")


def warnings_of(model: Model) -> list[Notice]:
    from simstudy.model.model import notices_of

    found = []
    if aliased := model.aliased:
        found.append(Notice("aliased", f"aliased columns dropped: {', '.join(aliased)}"))
    if model.n_missing:
        found.append(Notice("missing", f"rows left out for missing values: {model.n_missing}"))
    return found + notices_of(model)
