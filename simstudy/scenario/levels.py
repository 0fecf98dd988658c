"""Notice a data set that lacks a factor's reference level, which changes what contrasts mean.

Without arm A, the coefficient `armC` is C − B, and would be judged against the true C − A.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from simstudy.formula.design import Design
from simstudy.formula.matrices import INTERCEPT, Matrix
from simstudy.formula.values import labels_of


def changed_coefficients(design: Design, data: Any, pilot: pd.DataFrame | None) -> dict[str, str]:
    """For each coefficient whose meaning has changed, the column that lacks its first level.

    The levels are those of the `pilot`'s table, or else a categorical column's own.
    """
    X = design.X
    changed: dict[str, str] = {}
    for name in _factors(X, data) if INTERCEPT in X.names else ():
        levels, drawn = _levels(name, data, pilot), data[name]
        if levels and levels[0] not in pd.Series(drawn).iloc[design.kept].unique():
            changed |= dict.fromkeys(_at_or_below(X, name), name)
    return changed


def _at_or_below(X: Matrix, column: str) -> list[str]:
    """The coefficients that involve this column, and those that are marginal to them."""
    involved = [variables for variables in X.variables if column in variables]
    return [
        name
        for name, variables in zip(X.names, X.variables, strict=True)
        if any(variables <= others for others in involved)
    ]


def _factors(X: Matrix, data: Any) -> Iterator[str]:
    for name in frozenset().union(*X.variables).difference(X.names):
        is_named_as_one = any(f"factor({name})" in coefficient for coefficient in X.names)
        if name in data and (is_named_as_one or not pd.api.types.is_numeric_dtype(data[name])):
            yield name


def _levels(name: str, data: Any, pilot: pd.DataFrame | None) -> list[Any]:
    column = data[name] if pilot is None else pilot[name]
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        factor = pd.Categorical(column)
        return list((factor if pilot is None else factor.remove_unused_categories()).categories)
    return [] if pilot is None else list(labels_of(column).levels)
