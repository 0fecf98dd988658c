"""Evaluate a formula's terms as columns of numbers, named as lme4 names them."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from simstudy.errors import SimstudyError, unknown
from simstudy.formula.frame import Frame
from simstudy.formula.functions import ARITHMETIC, FUNCTIONS
from simstudy.formula.logic import LOGIC, with_logic
from simstudy.formula.parse import Formula, placeholder

INTERCEPT = "(Intercept)"
_TRUTH = {"True": "TRUE", "False": "FALSE"}
_GUARD = "\N{ZERO WIDTH SPACE}"


@dataclass(frozen=True)
class Matrix:
    values: np.ndarray
    names: list[str]
    variables: list[frozenset[str]]  # those that each column's term involves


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
    return _compile(code).plain and all(isinstance(frame.columns[n], np.ndarray) for n in names)


class _Factor(NamedTuple):
    text: str  # with R's logic spelt out
    code: CodeType
    plain: bool  # whether it is mere arithmetic


@lru_cache(maxsize=256)
def _compile(code: str) -> _Factor:
    tree = ast.parse(code, mode="eval")
    calls = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for name in calls:
        if "." not in name and name not in FUNCTIONS and name not in TRANSFORMS:
            raise unknown("function", name, [*FUNCTIONS, "bs", "scale"])
    tests = any(isinstance(node, ast.Compare | ast.BoolOp | ast.Not) for node in ast.walk(tree))
    text = ast.unparse(with_logic(tree))
    plain = calls <= ARITHMETIC.keys() and not tests
    return _Factor(text, compile(text, "<formula>", "eval"), plain)


Label = dict[str, str]  # for each factor of a column: its code, and its level or number


def _multiply_out(
    codes: list[list[str]], columns: dict[str, Any], rows: int
) -> tuple[np.ndarray, list[Label]]:
    values = np.ones((rows, len(codes)))
    for j, term in enumerate(codes):
        for code in term:
            values[:, j] *= eval(_compile(code).code, ARITHMETIC | LOGIC, columns)
    return values, [{code: "" for code in term if code != "1"} for term in codes]


def _ask_formulaic(
    terms: formulaic.SimpleFormula, columns: dict[str, Any]
) -> tuple[np.ndarray, list[Label]]:
    columns = {name: _unhide(column) for name, column in columns.items()}
    written = {_compile(f.expr).text: f.expr for term in terms for f in term.factors}
    spelt_out = formulaic.SimpleFormula(
        [
            Term(Factor(_compile(f.expr).text, eval_method=f.eval_method) for f in term.factors)
            for term in terms
        ]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        matrix = spelt_out.get_model_matrix(
            pd.DataFrame(columns), context=FUNCTIONS | LOGIC, output="numpy", na_action="ignore"
        )
    labels: list[Label] = []
    for term, _, names in matrix.model_spec.structure:
        codes = "|".join(re.escape(factor.expr) for factor in term.factors)
        factor = re.compile(rf"({codes})(?:\[(?:T\.)?(.*?)\])?(?::(?={codes})|$)", re.DOTALL)
        labels += [
            {written[text]: level.removeprefix(_GUARD) for text, level in factor.findall(name)}
            for name in names
        ]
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
    factors = [
        (formula.spell(code), _TRUTH.get(level, level).removesuffix(".0"))
        for code, level in label.items()
    ]
    factors.sort(key=lambda factor: text.find(factor[0].replace(" ", ""), text.find("~")))
    return ":".join(name + level for name, level in factors) or INTERCEPT
