"""Tests of a model's terms, of types 2 and 3, and of the user's own contrasts."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.algebra.columns import make_orthonormal
from simstudy.algebra.small_matrices import invert_upper
from simstudy.errors import SimstudyError, require_level, unknown
from simstudy.model.estimates import Estimates, basis_of
from simstudy.model.inference import FTest, f_tests, infer, with_clusters
from simstudy.model.joint import hypothesis_of
from simstudy.model.ratios import as_ratios
from simstudy.model.terms import term_hypotheses

NOT_ESTIMABLE = "cannot be estimated, because of an empty cell or an aliased column"
_EXAMPLE = 'as in {"armB": 1, "armB:time": 3}'


class TermTest(NamedTuple):
    """A term with nothing to test has df1 = 0, and NaN for the other numbers."""

    term: str
    F: float
    df1: int
    df2: float
    p_value: float
    note: str


def term_tests(fit: Estimates, inference: str | None = None, type: int = 3) -> list[TermTest]:
    terms = term_hypotheses(fit, type)
    testable = [hypothesis_of(fit, term.contrasts) for term in terms if len(term.contrasts)]
    tests = iter(f_tests(fit, inference, testable))
    found = []
    for term in terms:
        test = next(tests) if len(term.contrasts) else FTest(math.nan, 0, math.nan, math.nan, "")
        note = "; ".join(filter(None, [*term.notes, test.note]))
        found.append(TermTest(term.name, test.F, test.df1, test.df2, test.p_value, note))
    return found


def anova_table(fit: Estimates, inference: str | None = None, type: int = 3) -> pd.DataFrame:
    table = pd.DataFrame(term_tests(fit, inference, type), columns=TermTest._fields)
    return with_clusters(table.set_index("term").rename_axis(None), fit, inference)


def estimable(fit: Estimates, L_all: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows over all columns of X as rows over `fit.names`, and whether each can be estimated.

    That needs its weight on each aliased column to be what the kept columns imply.
    """
    L, plain = L_all[:, fit.kept], basis_of(fit)
    aliased = np.setdiff1d(np.arange(L_all.shape[1]), fit.kept)
    columns = fit.design.X.values[:, aliased][plain.rows]
    coordinates = plain.X.T @ columns
    rows = L @ invert_upper(plain.X_factor)
    gaps = np.abs(L_all[:, aliased] - rows @ coordinates)
    left_over = np.linalg.norm(columns - plain.X @ coordinates, axis=0)
    rounding = 1e-12 * np.linalg.norm(columns, axis=0) + 100 * left_over
    allowed = np.outer(np.linalg.norm(rows, axis=1), rounding)
    allowed += 1e-14 * np.abs(L_all).max(axis=1, keepdims=True, initial=0)
    return L, (gaps <= allowed).all(axis=1)


def contrast_table(
    fit: Estimates,
    weights: Any,
    null: Any = 0.0,
    inference: str | None = None,
    level: float = 0.95,
    joint: bool = False,
    ratios: bool = False,
) -> pd.DataFrame:
    """`weights` is a dict from coefficients to numbers, a list of them, or a dict of named ones."""
    require_level("level", level)
    names, L_all = contrast_rows(fit.design.X.names, weights)
    nulls = _nulls(null, len(names))
    if ratios and (joint or nulls.any()):
        raise SimstudyError(
            "ratios are each tested against 1. For a joint test, or for a null on the scale of the "
            "link, leave out ratios"
        )
    L, is_estimable = estimable(fit, L_all)
    if not joint:
        L[~is_estimable] = np.nan
        table = infer(fit, inference, level, L, names, nulls).table()
        table = as_ratios(table, fit, L) if ratios else table
        if not is_estimable.all():
            table["note"] = np.where(is_estimable, "", NOT_ESTIMABLE)
    elif is_estimable.all():
        table = pd.DataFrame([_joint_test(fit, inference, L, nulls)], ["joint"])
    else:
        f_tests(fit, inference, [])  # which refuses an inference that does not apply
        note = f"{names[is_estimable.argmin()]} {NOT_ESTIMABLE}"
        table = pd.DataFrame([FTest(math.nan, 0, math.nan, math.nan, note)], ["joint"])
    return with_clusters(table, fit, inference)


def contrast_rows(coefficients: list[str], weights: Any) -> tuple[list[str], np.ndarray]:
    """Each contrast's name, and its row of weights for these coefficients."""
    names = None
    if isinstance(weights, pd.Series):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        if weights and all(isinstance(each, Mapping) for each in weights.values()):
            names, weights = [str(name) for name in weights], list(weights.values())
        else:
            weights = [weights]
    is_list = isinstance(weights, Sequence) and len(weights) > 0
    if not is_list or not all(isinstance(each, Mapping) for each in weights):
        raise SimstudyError(f"a contrast gives coefficients their weights, {_EXAMPLE}")
    rows = np.array([_row(coefficients, each) for each in weights])
    return names or [_spelled(each) for each in weights], rows


def _row(coefficients: list[str], weights: Mapping[str, float]) -> np.ndarray:
    row = np.zeros(len(coefficients))
    for name, weight in weights.items():
        if name not in coefficients:
            raise unknown("coefficient", name, coefficients)
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise SimstudyError(f"the weight of {name} must be a number, not {weight!r}")
        row[coefficients.index(name)] = weight
    if not row.any():
        raise SimstudyError(
            f"a contrast needs a weight that is not 0, {_EXAMPLE}", kind="empty_contrast"
        )
    return row


def _spelled(weights: Mapping[str, float]) -> str:
    """As in "armB + 3 armB:time"."""
    parts = []
    for name, weight in weights.items():
        if weight:
            size = "" if abs(weight) == 1 else f"{abs(float(weight)):.10g} "
            parts.append(f"{'-' if weight < 0 else '+'} {size}{name}")
    return " ".join(parts).removeprefix("+ ")


def _nulls(null: Any, count: int) -> np.ndarray:
    try:
        nulls = np.broadcast_to(np.asarray(null, dtype=float), count)
        if np.isfinite(nulls).all():
            return nulls
    except (TypeError, ValueError):
        pass
    raise SimstudyError(
        f"null must be a number, or a list with one for each contrast ({count}), not {null!r}"
    )


def _joint_test(fit: Estimates, inference: str | None, L: np.ndarray, nulls: np.ndarray) -> FTest:
    """A row that follows from the others is left out, if its null value follows too."""
    sizes = np.abs(L).max(axis=0)
    factor = make_orthonormal(np.ascontiguousarray(L / np.where(sizes > 0, sizes, 1)))
    used = factor.diagonal().nonzero()[0]
    shares = invert_upper(factor[used][:, used]) @ factor[used]  # of the used rows in each row
    gaps = np.abs(nulls[used] @ shares - nulls)
    if (gaps > 1e-7 * np.abs(nulls).max() * np.abs(shares).sum(axis=0)).any():
        raise SimstudyError(
            "one contrast follows from the others, but its null value does not, so they cannot "
            "all hold: leave it out",
            kind="contradictory_nulls",
        )
    return f_tests(fit, inference, [hypothesis_of(fit, L[used], nulls[used])])[0]
