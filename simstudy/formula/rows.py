"""R's model frame: variables are computed from whole columns, and then incomplete rows leave."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.evaluate import Scope, evaluate, located
from simstudy.formula.frame import Frame
from simstudy.formula.functions import R
from simstudy.formula.terms import Formula, Variable
from simstudy.formula.values import (
    Columns,
    Labels,
    as_labels,
    as_numbers,
    gaps_in,
    is_logical,
    take,
    text_of,
)

# A NaN that none of these explains comes from arithmetic, as in log(-1), and is an error.
_MAKING_GAPS = frozenset(
    "NA NaN NA_real_ NA_integer_ np.nan ave cut factor ordered match dummy".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class CompleteRows:
    values: dict[Variable, Any]  # of the variables that give columns
    groups: dict[Variable, Labels]
    kept: np.ndarray  # the positions of these rows in the table
    notes: list[str]


def complete_rows(formula: Formula, frame: Frame) -> CompleteRows:
    scope = Scope(R, frame.variables, frame.labels)
    grouping = [variable for part in formula.random for variable in part.grouping]
    others = [v for v in formula.variables if v in grouping or v not in formula.measured]
    with np.errstate(all="ignore"):
        values = _evaluate_all(formula.measured, scope, frame, False)
        groups = _evaluate_all(others, scope, frame, True)
        gaps = {v: gaps_in(value) for v, value in groups.items()}
        gaps |= {v: _missing(v, value, frame) for v, value in values.items()}
        complete = ~np.logical_or.reduce(list(gaps.values()))
        if not complete.any():
            counts = ", ".join(f"{v.name} {gap.sum()}" for v, gap in gaps.items())
            raise SimstudyError(
                f"no complete rows among {len(complete)} (missing values: {counts})"
            )
        if scope.wants_fitted and not complete.all():
            scope.fitted = complete
            values = _evaluate_all(formula.measured, scope, frame, False)
            groups = _evaluate_all(others, scope, frame, True)
    kept = np.flatnonzero(complete)
    values = {v: _at_rows(value, kept) for v, value in values.items()}
    groups = {v: take(groups[v], kept) for v in grouping}
    return CompleteRows(values, groups, kept, scope.notes + _notes(values, groups))


def _evaluate_all(
    variables: Any, scope: Scope, frame: Frame, as_label: bool
) -> dict[Variable, Any]:
    values = {variable: evaluate(variable.node, scope, as_label) for variable in variables}
    for variable, value in values.items():
        with located(variable.node):
            value = as_labels(value) if as_label else _as_term(variable, value)
            values[variable] = _one_for_each_row(value, frame.rows)
    return values


def _as_term(variable: Variable, value: Any) -> Any:
    node = variable.node
    is_python = node.kind == "group" or node.word.startswith("np.") or node.function == "ifelse"
    if isinstance(value, Labels | Columns) and not (is_python and is_logical(value)):
        return value
    numbers = as_numbers(value)
    if numbers.ndim < 2:
        return numbers
    if numbers.ndim > 2:
        raise SimstudyError("this is neither a column nor several")
    if numbers.shape[1] == 1:
        return numbers[:, 0]
    return Columns(numbers, [str(j + (not is_python)) for j in range(numbers.shape[1])])


def _one_for_each_row(value: Any, rows: int | None) -> Any:
    if rows is None:
        raise SimstudyError("the response must come from a column of the data")
    size = gaps_in(value).size
    if size not in (1, rows):
        raise SimstudyError(f"this gives {size:,} values for {rows:,} rows")
    return take(value, np.zeros(rows, dtype=int)) if size != rows or rows == 1 else value


def _missing(variable: Variable, value: Any, frame: Frame) -> np.ndarray:
    gaps = gaps_in(value)
    if isinstance(value, Labels) or not gaps.any():
        return gaps
    for node in variable.node.walk():
        if node.kind == "index" or (node.function or node.word) in _MAKING_GAPS:
            return gaps
    columns = [name for name in variable.columns if name in frame.labels]
    return gaps & np.logical_or.reduce([gaps_in(frame.labels[name]) for name in columns])


def _at_rows(value: Any, kept: np.ndarray) -> Any:
    value = take(value, kept)
    return value.without_unused() if isinstance(value, Labels) else value


def _notes(values: dict[Variable, Any], groups: dict[Variable, Labels]) -> list[str]:
    notes = [
        f"{variable.name} has only the level {text_of(value.levels[0])!r}, so it has no effect"
        for variable, value in values.items()
        if isinstance(value, Labels) and len(value.levels) == 1
    ]
    for variable, value in (values | groups).items():
        if isinstance(value, Labels) and (alike := _look_alikes(value)):
            notes.append(
                f"{variable.name} has labels that differ only by case or spaces, and they count "
                f"as different: {' and '.join(map(repr, alike))}"
            )
    return notes


def _look_alikes(labels: Labels) -> list[str]:
    if not isinstance(labels.levels[-1], str):
        return []
    seen: dict[str, str] = {}
    for level in map(str, labels.without_unused().levels):
        first = seen.setdefault("".join(level.casefold().split()), level)
        if first != level:
            return [first, level]
    return []
