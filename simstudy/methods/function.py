"""A user's `function(data, model, rng)`, which returns p-values, estimates or a fitted model."""

import inspect
import json
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PrivateAttr, model_validator

from simstudy.config.user_code import NamedFunction, as_function, name_of
from simstudy.errors import SimstudyError, unknown, warn
from simstudy.methods.answer import SHORT, Answer, Row
from simstudy.methods.base import Definition, Description, Method, MethodKind
from simstudy.methods.data_set import DataSet
from simstudy.methods.fitted import is_model, read_model, warnings_of
from simstudy.methods.names import as_estimands
from simstudy.methods.returned import read_numbers
from simstudy.methods.statsmodels_fit import is_statsmodels_fit, link_of, read_statsmodels
from simstudy.model.spec import ModelSpec
from simstudy.scenario.models import IDENTITY


class FurtherParameters(NamedTuple):
    """Those of a function that are filled by name."""

    lack_default: dict[str, bool]
    takes_any: bool = False
    is_decorated: bool = False  # its decorator may fill parameters itself


class UsersFunction(Method):
    """After the first three, parameters come from `options` or, without a default, the grid."""

    function: Annotated[Callable[..., Any], BeforeValidator(as_function)]
    options: dict[str, Any] = {}

    kind: ClassVar[MethodKind] = MethodKind.FUNCTION
    needs_model: ClassVar[bool] = False
    _from_grid: list[str] = PrivateAttr([])
    _with_default: list[str] = PrivateAttr([])
    _is_decorated: bool = PrivateAttr(False)

    @model_validator(mode="after")
    def _read_signature(self) -> Self:
        try:
            json.dumps(self.options, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                "options are stored with the results, so they must be finite numbers, text or "
                "lists of those: bind anything else with functools.partial"
            ) from None
        further, takes_any, self._is_decorated = self.further_parameters()
        for key in self.options:
            if key not in further and not takes_any:
                raise unknown(f"option of {name_of(self.function)},", key, further or ["none"])
        unbound = [name for name in further if name not in self.options]
        self._from_grid = [name for name in unbound if further[name]]
        self._with_default = [name for name in unbound if not further[name]]
        return self

    def further_parameters(self) -> FurtherParameters:
        """A value that functools.partial has bound counts as a default."""
        function = (
            self.function.load() if isinstance(self.function, NamedFunction) else self.function
        )
        further = _further_parameters(function)
        named = {p.name: p.default is p.empty for p in further if p.kind != p.VAR_KEYWORD}
        return FurtherParameters(named, len(named) < len(further), hasattr(function, "__wrapped__"))

    @property
    def grid_keys(self) -> Collection[str]:
        return self._from_grid

    def check_grid(self, keys: Collection[str]) -> None:
        for key in self._from_grid:
            if key not in keys and not self._is_decorated:
                nearest = unknown("grid key", key, keys or ["none"])
                raise SimstudyError(
                    f"its parameter {key} has no default, so it must be in its options or in "
                    f"the grid ({nearest})"
                )
        if both := sorted(self.options.keys() & set(keys)):
            raise SimstudyError(f"{both[0]} is both one of its options and a grid key: rename one")
        for key in set(self._with_default) & set(keys):
            warn(
                "default_hides_grid",
                f"the method {self.name} always gets its default for {key}, whatever "
                f"grid.{key} is: remove that default to get each cell's value",
            )

    def arguments(self, data_set: DataSet) -> dict[str, Any]:
        named = {k: value for k, value in data_set.parameters.items() if k in self.grid_keys}
        return named | deepcopy(self.options)

    def run(self, data_set: DataSet, rng: np.random.Generator) -> Answer:
        data = data_set.data(self)
        returned = self.function(data, data_set.model(self), rng, **self.arguments(data_set))
        if is_model(returned):
            warnings = [notice.text for notice in warnings_of(returned)]
            reading = read_model(self.name, returned)._replace(warnings=warnings)
            scale = returned.link
        elif not isinstance(returned, Mapping | pd.Series) and is_statsmodels_fit(returned):
            reading = read_statsmodels(self.name, returned, data)
            # With a normal scenario, stored studies have always taken such a fit at its word.
            scale = IDENTITY if data_set.scale == IDENTITY else link_of(returned)
        else:
            return Answer(read_numbers(self.name, returned))
        answer = data_set.judged(reading)
        if scale and data_set.scale not in (None, scale):  # so that no true value is taken for them
            answer = answer._replace(rows=self._on_scale(scale, answer.rows))
        return answer._replace(rows=[*answer.rows, SHORT]) if answer.is_short else answer

    def _on_scale(self, scale: str, rows: list[Row]) -> list[Row]:
        """Those for which it has true values of its own keep their names."""
        own = self.estimands or {}
        kept = {*own, *as_estimands([str(row.process) for row in rows], own)}
        return [
            row if row.process in kept else row._replace(process=f"{row.process} ({scale} scale)")
            for row in rows
        ]

    def definition(self) -> dict[str, Any]:
        options = {"options": json.loads(json.dumps(self.options))} if self.options else {}
        model = self.model_dump(include=set(ModelSpec._fields), exclude_none=True)
        return {"scheme": None, **model, **options}

    def record(self) -> dict[str, Any]:
        return self.definition() | {"function": name_of(self.function)}

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        return Description(name, "is the user's own function" + cls.with_options(definition))

    @staticmethod
    def with_options(definition: Definition) -> str:
        options = ", ".join(f"{k} = {v}" for k, v in definition.get("options", {}).items())
        return options and f", with {options}"


def _further_parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Those that are left after data, model and rng."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code may have none
        return []
    try:
        taken = signature.bind_partial("data", "model", "rng").arguments
    except TypeError:
        if hasattr(function, "__wrapped__"):
            return []
        raise ValueError(
            f"{name_of(function)} must take the three arguments (data, model, rng), "
            "even if it does not use them all"
        ) from None
    return [
        parameter
        for parameter in signature.parameters.values()
        if parameter.name not in taken and parameter.kind != parameter.VAR_POSITIONAL
    ]
