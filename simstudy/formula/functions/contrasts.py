"""The columns that stand for a factor beside an intercept. formulaic has their matrices."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError, unknown
from simstudy.formula.arguments import Function
from simstudy.formula.evaluate import Scope, evaluate
from simstudy.formula.functions.factors import factor, place_of
from simstudy.formula.tree import Node
from simstudy.formula.values import Columns, Contrasts, Labels, Numbers, as_numbers, text_of

MOST_POLYNOMIAL_LEVELS = 95  # as in R: past that, rounding leaves nothing of them

Coding = tuple[Numbers, list[str]]


def against(levels: list[Any], reference: int = 0) -> Coding:
    """Treatment contrasts: a column for each level but the one at the position `reference`."""
    others = [i for i in range(len(levels)) if i != reference]
    return np.eye(len(levels))[:, others], [level_name(levels[i]) for i in others]


def level_name(level: Any) -> str:
    text = text_of(level)
    return {"True": "TRUE", "False": "FALSE"}.get(text, text).removesuffix(".0")


def _from_formulaic(name: str, prefix: str, levels: list[Any], **options: Any) -> Coding:
    from formulaic.transforms.contrasts import ContrastsRegistry

    if name == "poly" and len(levels) > MOST_POLYNOMIAL_LEVELS:
        raise SimstudyError(f"polynomial contrasts take at most {MOST_POLYNOMIAL_LEVELS} levels")
    coding = getattr(ContrastsRegistry, name)(**options).get_coding_matrix(levels)
    return coding.to_numpy(float), [level_name(f"{prefix}{column}") for column in coding.columns]


def _treatment(n: Any = None, base: Any = None, reference: Any = None) -> Contrasts:
    """R gives the number of levels and a position. formulaic and patsy give a level."""

    def coding(levels: list[Any]) -> Coding:
        if n is not None and base is not None:
            return _at_position(levels, as_numbers(base).item())
        level = next((value for value in (reference, base, n) if value is not None), None)
        is_default = level is None or _is_count(n, levels)
        return against(levels, 0 if is_default else place_of(level, levels))

    return coding


def _is_count(n: Any, levels: list[Any]) -> bool:
    """Whether n is the number of levels, as in R's contr.treatment(3), and not itself a level."""
    is_one_number = isinstance(n, np.ndarray) and n.size == 1
    return is_one_number and n.item() == len(levels) and n.item() not in levels


def _at_position(levels: list[Any], position: float) -> Coding:
    if position not in range(1, len(levels) + 1):
        raise SimstudyError(f"base is a position, from 1 to {len(levels)}")
    return against(levels, int(position) - 1)


def _last(base: Any = None) -> Contrasts:
    def coding(levels: list[Any]) -> Coding:
        is_default = base is None or _is_count(base, levels)
        return against(levels, len(levels) - 1 if is_default else place_of(base, levels))

    return coding


def _sum(n: Any = None) -> Contrasts:
    return partial(_from_formulaic, "sum", "S.")


def _helmert(reverse: bool = True, scale: bool = False) -> Contrasts:
    return partial(_from_formulaic, "helmert", "H.", reverse=reverse, scale=scale)


def _difference(backward: bool = True) -> Contrasts:
    return partial(_from_formulaic, "diff", "D.", backward=backward)


def _polynomial(n: Numbers | None = None, scores: Numbers | None = None) -> Contrasts:
    scores = n if scores is None and np.size(n) > 1 else scores  # type: ignore[arg-type]
    return partial(_from_formulaic, "poly", "", scores=None if scores is None else scores.tolist())


def _custom(contrasts: Any, names: Labels | None = None) -> Contrasts:
    matrix = as_numbers(contrasts).reshape(len(as_numbers(contrasts)), -1)
    named = contrasts.names if isinstance(contrasts, Columns) else range(1, matrix.shape[1] + 1)
    labels = named if names is None else names.look_up(names.levels, None, object)

    def coding(levels: list[Any]) -> Coding:
        if len(matrix) != len(levels):
            raise SimstudyError(f"the contrasts have {len(matrix)} rows for {len(levels)} levels")
        return matrix, [str(label) for label in labels]

    return coding


def _completed(given: Contrasts) -> Contrasts:
    """R adds orthogonal columns to too few, so that the factor keeps its degrees of freedom."""

    def coding(levels: list[Any]) -> Coding:
        matrix, names = given(levels)
        known = np.column_stack([np.ones(len(levels)), matrix])
        rest = np.linalg.qr(known, mode="complete")[0][:, known.shape[1] :]
        return np.hstack([matrix, rest]), [*names, *map(str, range(len(names) + 1, len(levels)))]

    return coding


_MAKERS: dict[str, Function] = {
    "contr.treatment": _treatment,
    "contr.SAS": _last,
    "contr.sum": _sum,
    "contr.helmert": _helmert,
    "contr.diff": _difference,
    "contr.sdif": _difference,
    "contr.poly": _polynomial,
}
CONSTANTS = {name: maker() for name, maker in _MAKERS.items()}


def _with_contrasts(
    scope: Scope,
    data: Labels,
    contrasts: Node | None = None,
    how_many: int | None = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
    base: int | None = None,
) -> Labels:
    chosen = partial(_at_position, position=base) if base else _read_contrasts(scope, contrasts)
    result = factor(scope, data, levels, contrasts=chosen, spans_intercept=spans_intercept)
    if how_many is None:
        return result

    def first_few(levels: list[Any]) -> Coding:
        matrix, names = (result.contrasts or against)(levels)
        return matrix[:, :how_many], list(names[:how_many])

    return replace(result, contrasts=first_few)


def _read_contrasts(scope: Scope, given: Node | None) -> Contrasts | None:
    """R's sum and contr.sum, and patsy's Sum, are the same."""
    if given is None or given.word in ("NULL", "None"):
        return None
    if given.kind in ("name", "text"):
        names = {name.removeprefix("contr.").lower(): name for name in CONSTANTS}
        short = given.word.rpartition(":")[2].removeprefix("contr.").lower()
        if short not in names:
            raise given.error(unknown("contrasts", given.word, CONSTANTS))
        return CONSTANTS[names[short]]
    value = evaluate(given, scope)
    if callable(value):
        return value
    return _custom(value) if given.is_python else _completed(_custom(value))


FUNCTIONS: dict[str, Function] = _MAKERS | {
    "C": _with_contrasts,
    "contr.custom": _custom,
    "Treatment": _treatment,
    "Sum": _sum,
    "Helmert": _helmert,
    "Diff": _difference,
    "Poly": _polynomial,
}
