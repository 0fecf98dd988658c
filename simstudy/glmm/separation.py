"""Refuse a model whose fixed effects run to infinity, and say which level or terms are to blame."""

from collections.abc import Iterator

import numpy as np

from simstudy.algebra.separation import without_an_estimate
from simstudy.errors import SimstudyError
from simstudy.formula.design import Design, level_codes
from simstudy.formula.functions.contrasts import level_name
from simstudy.formula.values import Columns, Labels, as_labels, take
from simstudy.glmm.families import Family
from simstudy.lanes.number import Floats, Integers

MOST_NAMED = 4


def refuse_separation(design: Design, family: Family, kept: Integers) -> None:
    """`kept` lists the columns of X that are not aliased."""
    X, y = design.X.values[:, kept], design.response
    # An event is against a fall in its row's linear predictor, and its lack is against a rise.
    has_event = y > 0
    has_room = y < design.trials if design.trials is not None else np.ones(len(y), bool)
    A = np.vstack([X[has_event], -X[has_room]])
    if not without_an_estimate(A, len(kept)).any():
        return
    none = "there is no event" if family.has_trials else "every count is 0"
    for words, is_contrary in ((none, has_event), ("there are only events", has_room)):
        if cells := next(_cells_without(is_contrary, design, X), None):
            raise SimstudyError(
                f"separation: {words} where {_some(cells, ', or where ')}, so a coefficient would "
                "be infinite. Merge such a level with another, leave out its rows, or make the "
                "factor a random effect",
                kind="separation",
            )
    names = [design.X.names[kept[j]] for j in _fewest_columns(A, design, kept)]
    cause = names[0] if len(names) == 1 else f"a combination of {_some(names, ', ')}"
    raise SimstudyError(
        f"separation: {cause} predicts {'some responses' if family.has_trials else 'some zeros'} "
        "perfectly, so a coefficient would be infinite. Drop or simplify a term, or add data",
        kind="separation",
    )


def _cells_without(is_contrary: np.ndarray, design: Design, X: Floats) -> Iterator[list[str]]:
    """For each term that has any, the cells without such a row whose mean the model leaves free."""
    if design.source is None:
        return
    formula, complete = design.source
    rows = np.searchsorted(complete.kept, design.kept)
    for term in formula.fixed:
        values = [complete.values[variable] for variable in term]
        if not term or any(isinstance(value, Columns) for value in values):
            continue
        factors = [as_labels(take(value, rows)) for value in values]
        cells = level_codes([factor.codes for factor in factors])
        is_empty = np.bincount(cells, is_contrary) == 0
        if len(is_empty) > X.shape[1] or not is_empty.any():
            continue
        first = np.unique(cells, return_index=True)[1][is_empty & _is_free(cells, X)]
        names = [variable.name for variable in term]
        if len(first):
            yield sorted(_cell_name(names, factors, row) for row in first)


def _is_free(cells: Integers, X: Floats) -> np.ndarray:
    """For each cell, whether its indicator is a combination of X's columns."""
    explained = sum(np.bincount(cells, column) ** 2 for column in np.linalg.qr(X)[0].T)
    return explained > (1 - 1e-9) * np.bincount(cells)


def _cell_name(names: list[str], factors: list[Labels], row: int) -> str:
    levels = [level_name(factor.levels[factor.codes[row]]) for factor in factors]
    return " and ".join(f"{name} is {level}" for name, level in zip(names, levels, strict=True))


def _fewest_columns(A: Floats, design: Design, kept: Integers) -> list[int]:
    """Columns of A that separate, with the intercept, and among which no term can be spared."""
    terms = [design.X.variables[j] for j in kept]

    def separate(chosen: list[frozenset[str]]) -> bool:
        columns = [j for j, term in enumerate(terms) if not term or term in chosen]
        return bool(columns) and bool(without_an_estimate(A[:, columns], len(columns)).any())

    needed = [term for term in dict.fromkeys(terms) if term]
    if alone := next((term for term in needed if separate([term])), None):
        needed = [alone]
    for term in needed[::-1]:
        others = [other for other in needed if other != term]
        if others and separate(others):
            needed = others
    return [j for j, term in enumerate(terms) if term in needed or not needed]


def _some(names: list[str], between: str) -> str:
    more = len(names) - MOST_NAMED
    return between.join(names[:MOST_NAMED]) + (f" (and {more} more)" if more > 0 else "")
