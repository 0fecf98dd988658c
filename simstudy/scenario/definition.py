"""The schema of a scenario: how data sets are made, and which model is fitted to them."""

import math
import re
from collections.abc import Callable
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from simstudy.errors import unknown
from simstudy.scenario.expressions import parse_expression
from simstudy.scenario.schema import OneOrMore, Schema

Value = int | float | str
Parameters = dict[str, Value]

# Grid keys become columns of the results and of the report's tables, beside these.
RESERVED = frozenset(
    """scenario cell replicate scheme process statistic value p_value singular singular_refits
    failed_refits error warnings alpha rate se z published rejections tested failed untestable
    planned done missing warned difference comparison power generator rng folder""".split()  # noqa: SIM905
)


def _value(value: Any) -> Value:
    """1 and 1.0 are the same cell."""
    if isinstance(value, str):
        return value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{value!r} is neither a finite number nor text")
    number = float(value)
    return int(number) if number.is_integer() else number


def _expression(value: Any) -> Value:
    if isinstance(value, str):
        parse_expression(value)
    return _value(value)


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(f"{name!r} must be a letter, then letters, digits or _")
    return name


def _scenario_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}", name):
        raise ValueError(
            f"{name!r} goes into file names, so it may hold only letters, digits and _ . - "
            "(free text belongs in the title)"
        )
    return name


GridValue = Annotated[Any, PlainValidator(_value)]
Expression = Annotated[Any, PlainValidator(_expression)]
Identifier = Annotated[str, AfterValidator(_identifier)]
Grid = dict[Identifier, Annotated[list[GridValue], Field(min_length=1), OneOrMore]]


class Errors(Schema):
    """The shape of the errors and the random effects, before they are scaled to their variances."""

    law: str = "normal"
    shape: Expression = 1  # of the gamma law
    df: Expression = 5  # of the t law


class Group(Schema):
    count: Expression  # in each unit of the group above
    crossed: bool = False  # whether every unit above meets the same `count` units
    covariates: dict[Identifier, Expression] = {}
    effects: dict[Expression, Expression] = {}  # each random effect's column, and its variance
    correlation: Annotated[Any, PlainValidator(lambda value: _matrix(value))] = 0


def _matrix(value: Any) -> Any:
    return [_matrix(item) for item in value] if isinstance(value, list) else _expression(value)


class BaseScenario(Schema):
    name: Annotated[str, AfterValidator(_scenario_name)]
    title: str = ""
    description: str = ""
    grid: Grid = {}
    null_at: dict[str, GridValue] | None = None  # the values at which the fitted model is right
    formula: str

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        for key, values in self.grid.items():
            if key in RESERVED:
                raise ValueError(f"the grid key {key!r} is a column of the results: rename it")
            if len({isinstance(value, str) for value in values}) > 1:
                raise ValueError(f"grid.{key} mixes numbers and text: {values}")
        for key in self.null_at or {}:
            if key not in self.grid:
                raise unknown("grid key in null_at", key, self.grid)
        return self

    def formula_at(self, parameters: Parameters) -> str:
        """The formula itself, unless it names a grid key that holds formulas."""
        return str(parameters.get(self.formula, self.formula))

    def definition(self) -> dict[str, Any]:
        """All that decides a cell's p-values, apart from its parameters."""
        labels = {"name", "title", "description", "grid", "null_at"}
        return self.model_dump(exclude=labels) | {"grid_keys": sorted(self.grid)}


class Scenario(BaseScenario):
    """A scenario file. docs/scenarios.md explains the keys."""

    groups: Annotated[dict[Identifier, Group], Field(min_length=1)]
    rows: Expression
    covariates: dict[Identifier, Expression] = {}
    mean: Expression
    error_variance: Expression = 1
    errors: Errors = Errors()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = ["y", "row", "intercept", *self.grid, *self.groups, *self.covariates]
        names += [name for group in self.groups.values() for name in group.covariates]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name {name!r} is already taken: choose another")
        return self


class PythonScenario(BaseScenario):
    """Data sets from a user's `generator(rng, **parameters)`."""

    generator: Annotated[Callable[..., Any], Field(exclude=True)]
    made_by: Literal["python"] = "python"
