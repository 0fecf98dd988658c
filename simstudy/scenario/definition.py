"""What every scenario has: a grid, labels, and the model that is fitted to its data sets.

Each kind draws its own data: see `written`, `generator` and `pilot`.
"""

import math
import re
from collections.abc import Collection, Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from simstudy.config.schema import Count, OneOrMore, Schema
from simstudy.errors import SimstudyError, require_within_limit, unknown
from simstudy.model.spec import GAUSSIAN, ModelSpec
from simstudy.scenario.cell import DATA_STREAM, Cell, Parameters, Value, canonical
from simstudy.scenario.expressions import names_in, parse_expression
from simstudy.scenario.models import model_in_cell, scale_of
from simstudy.scenario.references import keep_references, referenced_keys, texts_in
from simstudy.scenario.truths import ComputedTruth, Truths, is_table

# Grid keys become columns of the results and of the report's tables, beside these.
RESERVED = frozenset(
    """scenario cell replicate scheme process statistic value p_value singular singular_refits
    failed_refits error warnings alpha rate z published rejections tested failed untestable
    planned done missing warned difference comparison power generator rng folder""".split()  # noqa: SIM905
)


def _grid_value(value: Any) -> Value:
    if isinstance(value, bool):
        return value
    if isinstance(value, int) and canonical(value) != value:
        raise ValueError(f"{value} has more digits than the results can hold: put it in quotes")
    return canonical(value)


def checked_expression(value: Any) -> Value:
    if isinstance(value, str):
        parse_expression(value)
    return canonical(value)


def _checked_truth(value: Any) -> Any:
    if callable(value):
        return ComputedTruth(value)
    return value if is_table(value) else checked_expression(value)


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


GridValue = Annotated[Any, PlainValidator(_grid_value)]
Expression = Annotated[Any, PlainValidator(checked_expression)]
Truth = Annotated[Any, PlainValidator(_checked_truth)]
FormulaText = Annotated[str, AfterValidator(keep_references)]
Identifier = Annotated[str, AfterValidator(_identifier)]
Grid = dict[Identifier, Annotated[list[GridValue], Field(min_length=1), OneOrMore]]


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
    estimands: dict[str, Truth] = {}  # each one's true value
    labels: dict[str, str] = {}  # how reports print keys and methods
    formula: FormulaText | None = None
    weights: str | None = None
    family: str | None = None
    link: str | None = None
    nodes: Count | None = None

    is_code: ClassVar[bool] = True  # so that only a fingerprint of its data can show a change
    is_users_code: ClassVar[bool] = False  # which may seed itself, or refill its last table

    def draw(self, cell: Cell, rng: np.random.Generator) -> Any:
        """One data set."""
        raise NotImplementedError

    def data_set(self, cell: Cell, seed: int, replicate: int) -> Any:
        return self.draw(cell, cell.stream(seed, replicate, DATA_STREAM))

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

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self.model.settled()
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

    def ignored_constants(self) -> list[str]:
        """The keys of one value that its code seems never to read."""
        return []

    def allow_unread(self, key: str) -> None:
        """Raise if it cannot have a grid key that nothing reads, even of one value."""

    def errors_with(self, chosen: dict[str, Any]) -> dict[str, Any]:
        """Its key `errors`, once a study has chosen some of that."""
        raise SimstudyError("a generator draws its own errors: leave out errors")

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        """The keys of its distributions that are set but not read, each with what it needs."""
        yield from ()

    def is_described_as(self, changed: Self) -> bool:
        """Whether its description is still true after a study's changes."""
        return True

    def is_right_as(self, changed: Self) -> bool:
        """Whether a model that it calls right is still right after a study's changes."""
        return True

    @property
    def makes_tables(self) -> bool:
        return bool(self.formula)

    @property
    def pilot_table(self) -> Any:
        """The table whose clusters are resampled, if there is one."""
        return None

    def true_values(self) -> Truths:
        return self.estimands

    def adapt(self, formula: str) -> str:
        """A method's formula, as it must be written for this scenario's data sets."""
        return formula

    def redefined_by(self, formula: str | None) -> list[str]:
        """The names whose true values it assumes, and to which a formula gives another meaning."""
        return []

    @property
    def model(self) -> ModelSpec:
        """What is fitted by a method that has no keys of its own."""
        family = self.family or GAUSSIAN
        return ModelSpec(self.formula, self.weights, True, family, self.link, self.nodes or 1)

    @property
    def scale(self) -> str | None:
        """The link on which its true values lie. A generator that states no family has none."""
        return None if self.is_users_code and not self.family else scale_of(self.model)

    @property
    def has_trials(self) -> bool:
        """Whether its `y` counts the events in a column of trials."""
        return False

    def model_for(self, own: ModelSpec, parameters: Parameters) -> ModelSpec:
        """The model that a method with these keys of its own is given in a cell."""
        return model_in_cell(self.model, own, parameters, self.has_trials)

    def definition(self) -> dict[str, Any]:
        """All that decides a cell's results, apart from its parameters."""
        # Keys that came after format 1 are None until they are used, so they change nothing stored.
        keys = self.model_dump(exclude={"name", "grid", "cells", *LABELS}, exclude_none=True)
        if self.model.family != GAUSSIAN:  # so that naming a default changes nothing
            keys |= {"link": self.model.settled().link, "nodes": self.model.nodes}
        return keys | {"grid_keys": sorted(self.grid)}
