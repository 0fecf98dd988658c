"""The schema of a scenario: how data sets are made, and which model is fitted to them."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from simstudy.config.schema import OneOrMore, Schema
from simstudy.config.user_code import Portable, as_function
from simstudy.errors import require_within_limit, unknown
from simstudy.scenario.expressions import names_in, parse_expression
from simstudy.scenario.references import fill_in, keep_references, referenced_keys, texts_in

Value = int | float | str
Parameters = dict[str, Value]

# Grid keys become columns of the results and of the report's tables, beside these.
RESERVED = frozenset(
    """scenario cell replicate scheme process statistic value p_value singular singular_refits
    failed_refits error warnings alpha rate z published rejections tested failed untestable
    planned done missing warned difference comparison power generator rng folder""".split()  # noqa: SIM905
)


def canonical(value: Any) -> Value:
    """1, 1.0 and true are the same cell."""
    if isinstance(value, str):
        return value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{value!r} is neither a finite number nor text")
    number = float(value)
    return int(number) if number.is_integer() else number


def _grid_value(value: Any) -> Value:
    if isinstance(value, bool):
        return value
    if isinstance(value, int) and canonical(value) != value:
        raise ValueError(f"{value} has more digits than the results can hold: put it in quotes")
    return canonical(value)


def _expression(value: Any) -> Value:
    if isinstance(value, str):
        parse_expression(value)
    return canonical(value)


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


def keys_in(expressions: Any) -> set[str]:
    """The names that these expressions read, in lists and mappings of any depth."""
    return {name for text in texts_in(expressions) for name in names_in(parse_expression(text))}


def formula_at(formula: str | None, parameters: Parameters) -> str | None:
    """The formula itself, unless it names a grid key that holds formulas."""
    return formula and str(fill_in(parameters.get(formula, formula), parameters))


GridValue = Annotated[Any, PlainValidator(_grid_value)]
Expression = Annotated[Any, PlainValidator(_expression)]
FormulaText = Annotated[str, AfterValidator(keep_references)]
Identifier = Annotated[str, AfterValidator(_identifier)]
Grid = dict[Identifier, Annotated[list[GridValue], Field(min_length=1), OneOrMore]]


class Law(Schema):
    """The shape of errors or of random effects, before they are scaled to their variances."""

    law: str = "normal"
    shape: Expression = 1  # of the gamma law
    df: Expression = 5  # of the t law
    sigma: Expression | None = None  # of the lognormal law's logarithm
    weights: list[Expression] | None = None  # of a mixture's normal components
    means: list[Expression] | None = None
    sds: list[Expression] | None = None

    def keys_read(self, grid: dict[str, list[Value]]) -> set[str]:
        """The names that it reads, given the laws that it takes on this grid."""
        key = self.law.removeprefix("`grid.").removesuffix("`")
        used = [name for law in grid.get(key, [key]) for name in LAW_KEYS.get(str(law), ())]
        return {key, *keys_in([getattr(self, name) for name in used])}


LAW_KEYS = {
    "normal": (),
    "gamma": ("shape",),
    "t": ("df",),
    "lognormal": ("sigma",),
    "mixture": ("weights", "means", "sds"),
}


class Errors(Law):
    ar1: Expression | None = None  # the correlation of a unit's neighbouring rows
    time: Expression | None = None  # if given, that of rows one unit of this apart

    def keys_read(self, grid: dict[str, list[Value]]) -> set[str]:
        serial = [] if self.ar1 is None else [self.ar1, self.time]
        return super().keys_read(grid) | keys_in(serial)


def _named_law(law: Any) -> Any:
    return {"law": law} if isinstance(law, str) else law


class Group(Schema):
    count: Expression  # in each unit of the group above
    crossed: bool = False  # whether every unit above meets the same `count` units
    covariates: dict[Identifier, Expression] = {}
    effects: dict[Expression, Expression] = {}  # each random effect's column, and its variance
    correlation: Annotated[Any, PlainValidator(lambda value: _matrix(value))] = 0
    law: Annotated[Law | None, BeforeValidator(_named_law)] = None  # by default, the errors'


def _matrix(value: Any) -> Any:
    return [_matrix(item) for item in value] if isinstance(value, list) else _expression(value)


# They say how results are read, so changing one computes nothing again.
LABELS = {"title", "description", "null_at", "null_for", "estimands", "labels"}


class BaseScenario(Schema):
    name: Annotated[str, AfterValidator(_scenario_name)]
    title: str = ""
    description: str = ""
    grid: Grid = {}
    cells: list[Grid] = []  # each is the grid with some keys replaced
    null_at: dict[str, GridValue] | None = None  # the values at which the fitted model is right
    null_for: dict[str, dict[str, GridValue]] = {}  # the same for tests with a narrower null
    estimands: dict[str, Expression] = {}  # each one's true value
    labels: dict[str, str] = {}  # how reports print keys and methods
    formula: FormulaText | None = None
    weights: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_keys_from_cells(cls, values: Any) -> Any:
        cells, grid = values.get("cells") or [], values.get("grid", {})
        are_mappings = isinstance(cells, list) and all(isinstance(cell, dict) for cell in cells)
        if not isinstance(grid, dict) or not are_mappings:
            return values
        added = {key: cell[key] for cell in cells for key in cell if key not in grid}
        if lacking := [key for key in added if any(key not in cell for cell in cells)]:
            raise ValueError(f"some cells lack {lacking[0]}: give it in each, or in the grid")
        return values | {"grid": grid | added}

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        require_within_limit("cells", self.count_cells(), "the grid", "give it fewer values")
        for key, values in self.values().items():
            if key in RESERVED:
                raise ValueError(f"the grid key {key!r} is a column of the results: rename it")
            if len({isinstance(value, str) for value in values}) > 1:
                raise ValueError(
                    f"grid.{key} mixes numbers and text: {values}. Put quotes around text that "
                    "YAML reads as a number or a boolean, such as 'NO', 'off' or '1'"
                )
        self._check_null("null_at", self.null_at or {})
        for test, null in self.null_for.items():
            self._check_null(f"null_for.{test}", null)
        return self

    def _check_null(self, source: str, values: Parameters) -> None:
        for key, value in values.items():
            if key not in self.grid:
                raise unknown(f"grid key in {source}", key, self.grid)
            if isinstance(value, str) != isinstance(self.grid[key][0], str):
                raise ValueError(
                    f"{source}.{key} is {value!r}, and so never equals a value of grid.{key}, such "
                    f"as {self.grid[key][0]!r}: put both in quotes, or neither"
                )

    def grids(self) -> list[dict[str, list[Value]]]:
        return [self.grid | cell for cell in self.cells or [{}]]

    def count_cells(self) -> int:
        """Without listing them, so a cell that is named twice counts twice."""
        return sum(math.prod(map(len, grid.values())) for grid in self.grids())

    def values(self) -> dict[str, list[Value]]:
        """Those that each key takes."""
        grids = self.grids()
        return {k: list(dict.fromkeys(v for grid in grids for v in grid[k])) for k in self.grid}

    def types(self, stored_floats: Collection[str] = ()) -> dict[str, str]:
        """The keys whose values reach Python as floats or booleans, whole numbers included."""
        types = {}
        for key, values in self.values().items():
            if isinstance(values[0], str):
                continue
            if key in stored_floats or any(isinstance(value, float) for value in values):
                types[key] = "float"
            elif all(isinstance(value, bool) for value in values):
                types[key] = "bool"
        return types

    def keys_in_formula(self, own: str | None = None) -> set[str]:
        """The names that the scenario's formula, or a method's `own`, may read from the grid."""
        formula = str(own or self.formula)
        return {formula} | referenced_keys(self.values().get(formula, formula))

    def unread_keys(self) -> list[str]:
        """The grid keys that are known to play no part in the data or the model."""
        return []

    @property
    def pilot_table(self) -> Any:
        """The table whose clusters are resampled, if there is one."""
        return None

    def true_values(self) -> dict[str, Value]:
        """For each estimand, a number or an expression in the grid's keys."""
        return self.estimands

    def formula_at(self, parameters: Parameters, own: str | None = None) -> str | None:
        """The scenario's formula, or a method's `own`."""
        return formula_at(own or self.formula, parameters)

    def definition(self) -> dict[str, Any]:
        """All that decides a cell's results, apart from its parameters."""
        # Keys that came after format 1 are None until they are used, so they change nothing stored.
        keys = self.model_dump(exclude={"name", "grid", "cells", *LABELS}, exclude_none=True)
        return keys | {"grid_keys": sorted(self.grid)}


class Scenario(BaseScenario):
    """A scenario file. docs/scenarios.md explains the keys."""

    groups: Annotated[dict[Identifier, Group], Field(min_length=1)]
    rows: Expression
    covariates: dict[Identifier, Expression] = {}
    mean: Expression
    error_variance: Expression = 1
    errors: Errors = Errors()
    dropout: Expression | None = None  # the chance that a unit leaves just before a row

    @cached_property
    def has_references(self) -> bool:
        return bool(referenced_keys(self.definition()))

    def at(self, parameters: Parameters) -> "Scenario":
        """With this cell's values in place of each ${scenario.grid.KEY}."""
        if not self.has_references:
            return self
        own = fill_in(self.model_dump(exclude={"grid", "cells", *LABELS}), parameters)
        return Scenario(**own, grid={key: values[:1] for key, values in self.grid.items()})

    def unread_keys(self) -> list[str]:
        """The grid keys that play no part in the data or the model."""
        read = {self.formula, *referenced_keys([self.definition(), self.values()])}
        expressions = [self.rows, self.mean, self.error_variance, self.dropout, self.covariates]
        laws: list[Law] = [self.errors]
        for group in self.groups.values():
            expressions += [group.count, group.covariates, group.effects, list(group.effects)]
            if len(group.effects) > 1:
                expressions.append(group.correlation)
            if group.law and group.effects:
                laws.append(group.law)
        read |= keys_in(expressions)
        for law in laws:
            read |= law.keys_read(self.values())
        return [key for key in self.grid if key not in read]

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        """The keys of its distributions that are set but not read, each with what it needs."""
        laws = {f"groups.{name}.law": each.law for name, each in self.groups.items() if each.law}
        for place, law in {"errors": self.errors, **laws}.items():
            written = law.model_dump(exclude_defaults=True, exclude={"law"})
            # One that names a grid key is reported as that unread key.
            given = {key for key, value in written.items() if not keys_in(value) & self.grid.keys()}
            for other in LAW_KEYS.keys() - {law.law} if law.law in LAW_KEYS else ():
                for key in given.intersection(LAW_KEYS[other]):
                    yield f"{place}.{key}", f"law: {other}"
        if self.errors.time is not None and self.errors.ar1 is None:
            yield "errors.time", "errors.ar1"

    def size_keys(self) -> set[str]:
        """The names in its numbers of units and of rows."""
        return keys_in([self.rows, *(group.count for group in self.groups.values())])

    def is_correlated_at_null(self) -> bool:
        ar1 = self.errors.ar1
        return bool((self.null_at or {}).get(ar1, ar1) if isinstance(ar1, str) else ar1)

    def has_unequal_variances(self) -> bool:
        read = names_in(parse_expression(str(self.error_variance)))
        return not read.isdisjoint(["row", *self._own_columns()])

    def _own_columns(self) -> list[str]:
        of_groups = (name for group in self.groups.values() for name in group.covariates)
        return [*self.groups, *self.covariates, *of_groups]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = ["y", "row", "intercept", *self.grid, *self._own_columns()]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name {name!r} is already taken: choose another")
        return self


class PythonScenario(BaseScenario):
    """Data sets from a user's `generator(rng, **parameters)`."""

    generator: Annotated[Callable[..., Any], BeforeValidator(as_function), Field(exclude=True)]
    made_by: Literal["python"] = "python"


class PilotScenario(PythonScenario):
    """Data sets from a fitted model, whose generator is a `from_model.Resampler`."""

    beta: dict[str, Expression] | None = None  # in place of the fitted coefficients
    strata: list[str] | None = None
    errors: Law | None = None
    # The model's own parameters, which are estimands even if no method estimates them.
    fitted_values: Annotated[dict[str, float], Field(exclude=True)] = {}

    def unread_keys(self) -> list[str]:
        read = {"n", *keys_in(self.beta)}
        read |= self.errors.keys_read(self.values()) if self.errors else set()
        return [key for key in self.grid if key not in read]

    @property
    def resampler(self) -> Any:
        return self.generator.function if isinstance(self.generator, Portable) else self.generator

    @property
    def pilot_table(self) -> Any:
        return self.resampler.table

    def true_values(self) -> dict[str, Value]:
        chosen = {
            name: value for name, value in (self.beta or {}).items() if name in self.fitted_values
        }
        return self.fitted_values | chosen | self.estimands
