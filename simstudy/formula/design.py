"""A model's response, fixed columns and random terms, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.formula.frame import complete_rows
from simstudy.formula.matrices import Matrix, build_matrix
from simstudy.formula.parse import parse_formula


@dataclass(frozen=True)
class RandomTerm:
    """Columns whose coefficients vary over the levels of a grouping factor."""

    group: str
    columns: np.ndarray
    names: list[str]
    codes: np.ndarray  # each row's level, counted from 0

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1


@dataclass(frozen=True)
class Design:
    formula: str
    y: np.ndarray
    X: Matrix
    terms: list[RandomTerm]
    missing: int  # the number of rows left out for a missing value


def build_design(text: str, data: pd.DataFrame | Mapping[str, Any]) -> Design:
    if not isinstance(text, str):
        raise SimstudyError("the formula comes first, as text: fit('y ~ x + (1 | id)', data)")
    formula = parse_formula(text)
    frame = complete_rows(formula, data)
    for name in formula.variables_in(str(formula.response)):
        if isinstance(frame.columns[name], pd.Categorical):
            raise SimstudyError(
                f"the response {name!r} must be numbers, but {frame.locate(0)} "
                f"has {frame.columns[name][0]!r}"
            )
    y = build_matrix(formula.response, formula, frame).values
    if y.shape[1] != 1:
        raise SimstudyError(f"the response of {text!r} must be a single column")
    terms = []
    for part in formula.random:
        Z = build_matrix(part.terms, formula, frame)
        codes = level_codes([frame.columns[name] for name in part.grouping])
        terms.append(RandomTerm(":".join(part.grouping), Z.values, Z.names, codes))
    return Design(text, y[:, 0], build_matrix(formula.fixed, formula, frame), terms, frame.missing)


def level_codes(columns: Sequence[Any]) -> np.ndarray:
    """Number the combinations of labels in order of appearance, so that labels do not matter."""
    codes = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        inner, levels = pd.factorize(column)
        codes = pd.factorize(codes * len(levels) + inner)[0]
    return codes.astype(np.int64, copy=False)
