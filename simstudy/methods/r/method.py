"""A user's `function(data, ...)` in R, which returns p-values or a data frame of estimates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import InstanceOf, model_validator

from simstudy.errors import SimstudyError, unknown
from simstudy.methods.answer import Answer, Row
from simstudy.methods.base import Definition, Description, MethodKind
from simstudy.methods.data_set import DataSet
from simstudy.methods.estimate import Estimate
from simstudy.methods.function import FurtherParameters, UsersFunction
from simstudy.methods.r.process import RFile, process_for
from simstudy.methods.returned import read_named, read_numbers
from simstudy.model.spec import ModelSpec
from simstudy.scenario.generator import as_table

# broom's names, and ours.
_COLUMNS = {"std.error": "se", "conf.low": "lower", "conf.high": "upper", "p.value": "p_value"}
_EXPECTED = (
    "return a p-value, named p-values, or a data frame with the columns term and estimate, and "
    f"any of {', '.join(_COLUMNS)}"
)


@dataclass(frozen=True)
class RFunction:
    file: RFile
    name: str

    @classmethod
    def named(cls, text: str) -> Self:
        place, _, name = text.rpartition(":")
        if not place:
            raise SimstudyError(f"{text!r} must name a function, as in {text}:fit")
        file = RFile.read(place)
        if name not in (functions := process_for(file).functions):
            raise unknown(f"function in {file.path.name},", name, sorted(functions) or ["nothing"])
        return cls(file, name)

    def __call__(self, data: Any, seed: int, named: dict[str, Any]) -> Any:
        try:
            process = process_for(self.file)
        except SimstudyError as error:  # as on a node without R: no failure of this replicate
            raise ImportError(str(error)) from None
        return process.ask("run", name=self.name, number=seed, data=data, named=named)


class MethodInR(UsersFunction):
    function: InstanceOf[RFunction]

    kind: ClassVar[MethodKind] = MethodKind.R_FUNCTION

    @model_validator(mode="after")
    def _refuse_a_model(self) -> Self:
        for key in sorted(self.model_fields_set & set(ModelSpec._fields) - {"reml"}):
            raise ValueError(f"a function in R fits its own model: give it {key} in options")
        return self

    def further_parameters(self) -> FurtherParameters:
        name = self.function.name
        if not (every := process_for(self.function.file).functions[name]):
            raise ValueError(f"{name} must take the data frame as its first argument")
        further = {key: every[key] for key in list(every)[1:] if key != "..."}
        return FurtherParameters(further, takes_any="..." in every)

    def run(self, data_set: DataSet, rng: np.random.Generator) -> Answer:
        data, seed = data_set.data(self), int(rng.integers(2**31))
        if _has_columns(data):
            data = as_table(data)
        return Answer(_read(self.name, *self.function(data, seed, self.arguments(data_set))))

    def definition(self) -> dict[str, Any]:
        return {key: value for key, value in super().definition().items() if key == "options"}

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        return Description(name, "is the user's own function in R" + cls.with_options(definition))


def _has_columns(data: Any) -> bool:
    """Whether a generator's dict is a table."""
    if not isinstance(data, Mapping):
        return False
    shapes = {np.shape(each) if np.ndim(each) == 1 else None for each in data.values()}
    return len(shapes) == 1 and None not in shapes


def _read(method: str, classes: list[str], names: list[str], parts: list[list[Any]]) -> list[Row]:
    if "data.frame" in classes:
        return _read_table(method, dict(zip(names, parts, strict=True)))
    is_named = bool(names) and all(names)
    if not (is_named or len(parts) == 1) or any(len(part) != 1 for part in parts):
        what = f"{len(parts)} values of class {classes[0]}" if parts else classes[0]
        raise _unreadable(method, what)
    values = [_number(value) for (value,) in parts]
    if is_named:
        return read_named(method, list(zip(names, values, strict=True)))
    return read_numbers(method, values[0])


def _read_table(method: str, columns: dict[str, list[Any]]) -> list[Row]:
    for name, ours in _COLUMNS.items():
        for slip in columns.keys() & {ours, name.replace(".", "_"), name.replace(".", "")}:
            if name not in columns:  # it would be passed over in silence
                raise _unreadable(method, f"a column {slip} in place of {name}")
    if not columns.keys() & {"estimate", "p.value"}:
        raise _unreadable(method, f"a data frame with the columns {', '.join(columns)}")
    read = {name: columns[name] for name in ("term", "estimate", *_COLUMNS) if name in columns}
    if len({len(column) for column in read.values()}) > 1:
        raise _unreadable(method, "a data frame with a list or a matrix as a column")
    rows = [dict(zip(read, row, strict=True)) for row in zip(*read.values(), strict=True)]
    if len(rows) == 1 and "term" not in read:
        return read_numbers(method, _result(rows[0]))
    if not rows or not all(isinstance(row.get("term"), str) for row in rows):
        raise _unreadable(method, "rows without text in term" if rows else "no rows")
    return read_named(method, [(row["term"], _result(row)) for row in rows])


def _result(row: dict[str, Any]) -> Any:
    """NA in a further column says that this term has no such number, as for broom's variances."""
    if "estimate" not in row:
        return _number(row["p.value"])
    further = {ours: row.get(name) for name, ours in _COLUMNS.items()}
    return Estimate(_number(row["estimate"]), **further)


def _number(value: Any) -> Any:
    return math.nan if value is None else value


def _unreadable(method: str, what: str) -> SimstudyError:
    return SimstudyError(f"{method} returned {what}: {_EXPECTED}", kind="bad_return")
