"""Evaluate a formula's terms as columns of numbers, named as lme4 names them."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from simstudy.errors import SimstudyError, unknown
from simstudy.lmm.formula import Formula, placeholder
from simstudy.lmm.frame import Frame
from simstudy.lmm.kernels.lanes import Floats

INTERCEPT = "(Intercept)"
_GUARD = "\N{ZERO WIDTH SPACE}"


@dataclass(frozen=True)
class Matrix:
    values: Floats
    names: list[str]
    variables: list[frozenset[str]]  # those that each column's term involves


def natural_spline(x: Any, df: int = 1) -> Floats:
    """A basis for the same curves as R's `ns(x, df)`."""
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))
    return CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")(x)


_ELEMENTWISE: dict[str, Any] = {"I": lambda x: x, "ifelse": np.where} | {
    name: getattr(np, name)
    for name in ("abs", "cos", "exp", "floor", "log", "log10", "log1p", "log2", "sin", "sqrt")
}
_FUNCTIONS = _ELEMENTWISE | {"factor": TRANSFORMS["C"], "ns": natural_spline}


def build_matrix(terms: formulaic.SimpleFormula, formula: Formula, frame: Frame) -> Matrix:
    columns = {placeholder(i): frame.columns[name] for i, name in enumerate(formula.variables)}
    codes = [[factor.expr for factor in term.factors] for term in terms]
    plain = all(_is_plain(code, formula, frame) for term in codes for code in term)
    try:
        with np.errstate(all="ignore"):
            if plain:
                values, labels = _multiply_out(codes, columns, len(frame.kept))
            else:
                values, labels = _ask_formulaic(terms, columns)
    except Exception as error:  # a formula is code, and can raise anything
        cause = formula.spell(str(error).split("\n")[0])
        raise SimstudyError(f"cannot evaluate {formula.text!r}: {cause}") from None
    matrix = Matrix(
        values,
        [_column_name(label, formula) for label in labels],
        [frozenset(formula.variables_in(" ".join(label))) for label in labels],
    )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise SimstudyError(
            f"{matrix.names[column]} is {values[row, column]} in {frame.locate(row)}: "
            "correct that value, mark it as missing, or change the transform"
        )
    return matrix


def _is_plain(code: str, formula: Formula, frame: Frame) -> bool:
    """Arithmetic on numbers needs no formulaic, whose set-up outlasts a study's whole fit."""
    names = formula.variables_in(code)
    return _compile(code)[1] and all(isinstance(frame.columns[n], np.ndarray) for n in names)


@lru_cache(maxsize=256)
def _compile(code: str) -> tuple[CodeType, bool]:
    tree = ast.parse(code, mode="eval")
    calls = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for name in calls:
        if "." not in name and name not in _FUNCTIONS and name not in TRANSFORMS:
            raise unknown("function", name, [*_FUNCTIONS, "bs", "poly", "scale"])
    return compile(tree, "<formula>", "eval"), calls <= _ELEMENTWISE.keys()


Label = dict[str, str]  # for each factor of a column: its code, and its level or number


def _multiply_out(
    codes: list[list[str]], columns: dict[str, Any], rows: int
) -> tuple[Floats, list[Label]]:
    values = np.ones((rows, len(codes)))
    for j, term in enumerate(codes):
        for code in term:
            values[:, j] *= eval(_compile(code)[0], {"np": np, **_ELEMENTWISE}, columns)
    return values, [{code: "" for code in term if code != "1"} for term in codes]


def _ask_formulaic(
    terms: formulaic.SimpleFormula, columns: dict[str, Any]
) -> tuple[Floats, list[Label]]:
    columns = {name: _unhide(column) for name, column in columns.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        matrix = terms.get_model_matrix(
            pd.DataFrame(columns), context=_FUNCTIONS, output="numpy", na_action="ignore"
        )
    labels: list[Label] = []
    for term, _, names in matrix.model_spec.structure:
        codes = "|".join(re.escape(factor.expr) for factor in term.factors)
        factor = re.compile(rf"({codes})(?:\[(?:T\.)?(.*?)\])?(?::(?={codes})|$)", re.DOTALL)
        labels += [dict(factor.findall(name.replace(_GUARD, ""))) for name in names]
    return np.array(matrix, dtype=float, order="C"), labels


def _unhide(column: Any) -> Any:
    """formulaic silently drops a level whose name starts with two underscores."""
    if not isinstance(column, pd.Categorical):
        return column
    hidden = [level for level in column.categories if str(level).startswith("__")]
    return column.rename_categories({level: _GUARD + level for level in hidden})


def _column_name(label: Label, formula: Formula) -> str:
    """R lists an interaction's factors in the order of their first use in the formula."""
    text = formula.text.replace(" ", "")
    factors = [(formula.spell(code), level.removesuffix(".0")) for code, level in label.items()]
    factors.sort(key=lambda factor: text.find(factor[0].replace(" ", ""), text.find("~")))
    return ":".join(name + level for name, level in factors) or INTERCEPT
