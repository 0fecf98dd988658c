"""Notice a data set that lacks a factor's reference level, which changes what contrasts mean.

Without arm A, the coefficient `armC` is C − B, and would be judged against the true C − A.
If every unit is treated, the intercept takes in the treatment's effect.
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
    if INTERCEPT not in X.names:
        return {}
    lacking = list(_constant_dummies(X))
    for name in _factors(X, data):
        levels, drawn = _levels(name, data, pilot), data[name]
        if levels and levels[0] not in pd.Series(drawn).iloc[design.kept].unique():
            lacking.append(name)
    return {coefficient: name for name in lacking for coefficient in _at_or_below(X, name)}


def _constant_dummies(X: Matrix) -> Iterator[str]:
    """The variables whose own column is 1 in every row."""
    for place, first in enumerate(X.values[0].tolist()):
        if first == 1 and len(X.variables[place]) == 1 and (X.values[:, place] == 1).all():
            yield from X.variables[place]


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
