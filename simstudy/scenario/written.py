"""A scenario that is written out in YAML. docs/scenarios.md explains the keys."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Cell, Parameters
from simstudy.scenario.definition import LABELS, BaseScenario, keys_in
from simstudy.scenario.expressions import names_in, parse_expression
from simstudy.scenario.laws import LAW_KEYS, Law
from simstudy.scenario.models import TRIALS
from simstudy.scenario.references import fill_in, referenced_keys
from simstudy.scenario.table import TableKeys, draw_table

_OF_ERRORS = {"errors", "error_variance"}


class Scenario(TableKeys, BaseScenario):
    is_code: ClassVar[bool] = False

    def draw(self, cell: Cell, rng: np.random.Generator) -> Any:
        with np.errstate(all="ignore"):  # a value that is not finite gets an error of its own
            return draw_table(self.at(cell.parameters), self.model.law(), cell.parameters, rng)

    @property
    def has_trials(self) -> bool:
        return self.trials is not None

    @property
    def _needless_keys(self) -> set[str]:
        return _OF_ERRORS if self.model.law() else {"family", "link", "nodes"}

    def definition(self) -> dict[str, Any]:
        return {
            k: value for k, value in super().definition().items() if k not in self._needless_keys
        }

    @property
    def makes_tables(self) -> bool:
        return True

    @cached_property
    def has_references(self) -> bool:
        return bool(referenced_keys(self.definition()))

    def at(self, parameters: Parameters) -> "Scenario":
        """With this cell's values in place of each ${scenario.grid.KEY}."""
        if not self.has_references:
            return self
        keys = self.model_dump(exclude={"grid", "cells", *LABELS, *self._needless_keys})
        own = fill_in(keys, parameters)
        return Scenario(**own, grid={key: values[:1] for key, values in self.grid.items()})

    def unread_keys(self) -> list[str]:
        read = {self.formula, *referenced_keys([self.definition(), self.values()])}
        expressions = [self.rows, self.mean, self.error_variance, self.dropout, self.covariates]
        expressions += [self.trials, self.shape]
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

    def errors_with(self, chosen: dict[str, Any]) -> dict[str, Any]:
        return self.errors.keys_with(chosen, self.grid)

    def is_described_as(self, changed: Self) -> bool:
        """It is if the study changes only the sizes, or picks among the scenario's own cells."""
        own, sizes = self.values(), self.size_keys()
        return self.definition() == changed.definition() and all(
            key in sizes or set(chosen) <= set(own[key]) for key, chosen in changed.values().items()
        )

    def is_right_as(self, changed: Self) -> bool:
        adds_correlation = changed.errors.ar1 != self.errors.ar1 and changed.is_correlated_at_null()
        return changed.weights == self.weights and not adds_correlation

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

    @model_validator(mode="after")
    def _check_family(self) -> Self:
        law, name = self.model.law(), self.model.family
        if law and (keys := sorted(_OF_ERRORS & self.model_fields_set)):
            raise SimstudyError(
                f"a {name} response has no {keys[0]}: its variance follows from its mean. For "
                "more, add a group with an effect for each row"
                + ("" if law.has_trials else ", or use the shape of family: negative_binomial")
                + ". The random effects' distribution is groups.NAME.law"
            )
        if self.has_trials and not (law and law.has_trials):
            raise SimstudyError(
                "trials needs family: binomial. A count's exposure goes into mean, as in "
                "mean: log(days) + 0.5 * x"
            )
        if self.shape is None and law and law.has_shape:
            raise SimstudyError(f"family: {name} needs a shape, for its variance μ + μ²/shape")
        if self.shape is not None and not (law and law.has_shape):
            raise SimstudyError(
                "shape needs family: negative_binomial. That of gamma errors is errors.shape"
            )
        if law and law.has_trials and TRIALS in self._own_columns() and self.trials != TRIALS:
            raise SimstudyError(
                "the column trials holds a binomial response's trials: write trials: trials, or "
                "rename that covariate"
            )
        return self
