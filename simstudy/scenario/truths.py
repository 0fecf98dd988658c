"""A true value is a number, an expression in the grid's keys, or a table of a function's values.

Only the table is stored, so reading a study needs no code. Its `keys` are those that the function
takes, and its `values` go by theirs, as in {"keys": ["effect"], "values": {"effect=0.5": 0.31}}.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.cell import Cell, Parameters, Value
from simstudy.scenario.expressions import constant

Truths = dict[str, Value | dict[str, Any]]  # by estimand


class ComputedTruth(dict[str, Any]):
    """A table that its function can still add to. A copy, as for a worker, is the table alone."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(keys=[], values={})
        self._function = function

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def compute(self, cells: Sequence[Cell]) -> None:
        """The function is called once for each setting of its keys, since it may be slow."""
        parameters = inspect.signature(self._function).parameters.values()
        takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters)
        named = {each.name: each for each in parameters if each.kind != each.VAR_KEYWORD}
        known = sorted({key for cell in cells for key in cell.parameters})
        self["keys"] = [key for key in known if takes_any or key in named]
        for cell in cells:
            for key, each in named.items():
                if each.default is each.empty and key not in cell.parameters:
                    raise unknown("grid key", key, cell.parameters or ["none"])
            if (place := _place(self, cell.parameters)) not in self["values"]:
                self["values"][place] = self._value_in(cell)

    def _value_in(self, cell: Cell) -> float:
        try:
            value = self._function(**{k: v for k, v in cell.arguments.items() if k in self["keys"]})
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise SimstudyError(f"its function fails in {cell}, with {cause}") from error
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise SimstudyError(f"its function gives {value!r} in {cell}, and not a finite number")
        return float(value)


def is_table(truth: Any) -> bool:
    return isinstance(truth, dict) and truth.keys() == {"keys", "values"}


def _place(table: Mapping[str, Any], parameters: Parameters) -> str:
    return ", ".join(f"{key}={parameters[key]!r}" for key in table["keys"] if key in parameters)


def as_values(source: str, truths: Truths, cells: Iterable[Cell]) -> Truths:
    """With each function's values in these cells. `source` names the truths in an error."""
    cells = list(cells)
    for name, truth in truths.items():
        try:
            if isinstance(truth, ComputedTruth):
                truth.compute(cells)
        except SimstudyError as error:
            raise SimstudyError(f"{source}.{name}: {error}", kind="bad_truth") from error.__cause__
    return {name: _joined(truth, truth) for name, truth in truths.items()}


def true_value(name: str, truth: Any, parameters: Parameters) -> float:
    if not is_table(truth):
        return constant(f"estimands.{name}", truth, parameters)
    if (place := _place(truth, parameters)) not in truth["values"]:
        raise SimstudyError(
            f"estimands.{name} came from a Python function, which must be given to run_study "
            f"again: no value is stored for {place}",
            kind="no_truth",
        )
    return float(truth["values"][place])


def completed(truths: Truths, others: Truths) -> Truths:
    """With what only the others have: further estimands, and further values in a table."""
    return truths | others | {name: _joined(own, others.get(name)) for name, own in truths.items()}


def _joined(truth: Any, other: Any) -> Any:
    if not (is_table(truth) and is_table(other) and truth["keys"] == other["keys"]):
        return truth
    return {"keys": list(truth["keys"]), "values": other["values"] | truth["values"]}
