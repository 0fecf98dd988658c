"""A scenario whose truth is a fitted model. Its generator is a `resampling.Resampler`."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from simstudy.config.user_code import Portable
from simstudy.errors import SimstudyError, list_choices
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import Expression, keys_in
from simstudy.scenario.expressions import constant
from simstudy.scenario.generator import PythonScenario
from simstudy.scenario.laws import Law
from simstudy.scenario.table import draw_noise
from simstudy.scenario.truths import Truths


class PilotScenario(PythonScenario):
    beta: dict[str, Expression] | None = None  # in place of the fitted coefficients
    strata: list[str] | None = None
    errors: Law | None = None
    # The model's own parameters, which are estimands even if no method estimates them.
    fitted_values: Annotated[dict[str, float], Field(exclude=True)] = {}

    is_users_code: ClassVar[bool] = False

    def draw(self, cell: Cell, rng: np.random.Generator) -> Any:
        chosen, parameters = self.beta or {}, cell.parameters
        beta = {name: constant(f"beta.{name}", value, parameters) for name, value in chosen.items()}
        noise = partial(draw_noise, self.errors or Law(), parameters, rng)
        return self.generator(rng, parameters["n"], beta, noise)

    def unread_keys(self) -> list[str]:
        read = {"n", *keys_in(self.beta)}
        read |= self.errors.keys_read(self.values()) if self.errors else set()
        return [key for key in self.grid if key not in read]

    def allow_unread(self, key: str) -> None:
        """Its grid has no other use than to be read, so even one value is a slip."""
        read = [name for name in self.grid if name not in self.unread_keys()]
        raise SimstudyError(
            f"unknown grid key of a fitted model, {key!r}: {list_choices(key, read)}, "
            f"or use {key} in beta, as in beta={{'x': '{key}'}}",
            kind="unread_key",
        )

    def errors_with(self, chosen: dict[str, Any]) -> dict[str, Any]:
        if "ar1" in chosen and self.model.law():
            raise SimstudyError(f"a {self.family} response has no errors, and so no errors.ar1")
        if "ar1" in chosen:
            raise SimstudyError("errors.ar1 goes with a scenario: fit the model with ar(time | id)")
        return (self.errors or Law()).keys_with(chosen, self.grid)

    @property
    def pilot_table(self) -> Any:
        return self._resampler.table

    def true_values(self) -> Truths:
        chosen = {k: value for k, value in (self.beta or {}).items() if k in self.fitted_values}
        return self.fitted_values | chosen | self.estimands

    def adapt(self, formula: str) -> str:
        return str(self._resampler.adapt(formula))

    def redefined_by(self, formula: str | None) -> list[str]:
        assumed = self.fitted_values.keys() - self.estimands.keys()
        with suppress(SimstudyError):  # the fit itself will say what is wrong with its formula
            return [k for k in self._resampler.redefined(formula or self.formula) if k in assumed]
        return []

    @property
    def _resampler(self) -> Any:
        return self.generator.function if isinstance(self.generator, Portable) else self.generator
