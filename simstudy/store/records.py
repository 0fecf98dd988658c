"""The entries of a manifest. docs/reference/storage.md says how each is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from simstudy.methods.base import (
    PARTS_OF_A_MODEL,
    TESTS_OF_A_MODEL,
    UNNAMED_ESTIMATE,
    Description,
    MethodKind,
)
from simstudy.methods.fit import ModelFit
from simstudy.methods.names import as_estimands
from simstudy.methods.questions import F_TEST, Contrasts
from simstudy.model.spec import ModelSpec
from simstudy.scenario.cell import Parameters
from simstudy.scenario.definition import keys_in
from simstudy.scenario.fingerprint import Fingerprint
from simstudy.scenario.models import TRIALS, model_in_cell, own_model
from simstudy.scenario.references import fill_in
from simstudy.scenario.truths import Truths, true_value


@dataclass(kw_only=True)
class ScenarioRecord:
    """The definition decides the results. The other fields only say how to read them."""

    title: str = ""
    description: str = ""
    null_at: Parameters | None = None
    null_for: dict[str, Parameters] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    estimands: Truths = field(default_factory=dict)
    is_pilot: bool = False  # whether its truth is a fitted model
    definition: dict[str, Any]

    @property
    def is_code(self) -> bool:
        """Whether a generator or a fitted model made its data."""
        return "made_by" in self.definition

    @property
    def grid_keys(self) -> list[str]:
        return list(self.definition["grid_keys"])

    @property
    def model(self) -> ModelSpec:
        return ModelSpec.among(self.definition)

    @property
    def states_its_scale(self) -> bool:
        """A generator's true values may be on any scale, unless it has a family."""
        return self.is_pilot or not self.is_code or "family" in self.definition

    def model_for(self, own: ModelSpec, parameters: Parameters) -> ModelSpec:
        return model_in_cell(self.model, own, parameters, TRIALS in self.definition)

    def arguments(self) -> dict[str, Any]:
        """The definition, as the keys of a scenario's file."""
        return {k: v for k, v in self.definition.items() if k not in ("grid_keys", "made_by")}

    def definition_at(self, parameters: Parameters) -> dict[str, Any]:
        return dict(fill_in(self.definition, parameters))

    def truths(self, parameters: Parameters) -> dict[str, float]:
        return {name: true_value(name, each, parameters) for name, each in self.estimands.items()}

    def contrast_truths(self, contrasts: Contrasts, parameters: Parameters) -> dict[str, float]:
        found = {}
        for name, weights in self.derived(contrasts).items():
            truths = self.truths(parameters)
            parts = [weight * truths[estimand] for estimand, weight in weights.items()]
            # 0.3 − 3 × 0.1 must be 0, or a size would be called a power.
            found[name] = sum(parts) if abs(sum(parts)) > 1e-14 * sum(map(abs, parts)) else 0.0
        return found

    def derived(self, contrasts: Contrasts) -> Contrasts:
        """Those whose true values follow from their coefficients', as weights of the estimands."""
        found = {}
        for name, weights in contrasts.items():
            spelled = as_estimands(weights, self.estimands)
            own = {spelled.get(key, key): weight for key, weight in weights.items()}
            if name not in self.estimands and own.keys() <= self.estimands.keys():
                found[name] = own
        return found

    def null_holds(
        self,
        parameters: Parameters,
        method: str,
        process: str,
        tests_the_model: bool,
        truths: Mapping[str, float] | None = None,
    ) -> bool | None:
        """None if the scenario does not say. `tests_the_model` is False for a test of an estimate,
        and for a method with its own formula: `null_at` speaks of neither.
        `truths` are those that the method is judged against, by default the scenario's.
        """

        def holds(values: Parameters) -> bool:
            return all(parameters[key] == value for key, value in values.items())

        if (stated := self.stated_null(method, process, tests_the_model)) is not None:
            return holds(stated)
        if process in self.estimands:
            truths = self.truths(parameters) if truths is None else truths
            return truths[process] == 0 if process in truths else None
        if not tests_the_model or self.null_at is None:
            return None
        # Where the fixed part is wrong, so is the whole model.
        return holds(self.null_at) and holds(self.null_for.get("F", {}))

    def stated_null(self, method: str, process: str, tests_the_model: bool) -> Parameters | None:
        """The narrowest entry of `null_for` that names this test."""
        part = process.partition(":")[0]  # fixed:form:x1 is a test of the fixed part
        keys = [f"{method}:{process}"]
        if method not in PARTS_OF_A_MODEL and self._speaks_of(method, process):
            keys.append(method)
        if tests_the_model:
            keys += [process, part]
        elif (
            process in self.estimands or part not in TESTS_OF_A_MODEL or process.startswith(F_TEST)
        ):
            keys.append(process)
        stated = (self._stated_as(key, method, process) for key in keys)
        return next((self.null_for[key] for key in stated if key), None)

    def _stated_as(self, key: str, method: str, process: str) -> str | None:
        """The entry of `null_for` for this key, which may spell an estimand as statsmodels does."""
        if key in self.null_for:
            return key
        if process not in self.estimands or key not in (process, f"{method}:{process}"):
            return None
        prefix = key.removesuffix(process)
        names = [each.removeprefix(prefix) for each in self.null_for if each.startswith(prefix)]
        spelled = as_estimands([name for name in names if name != UNNAMED_ESTIMATE], [process])
        return next((prefix + name for name in spelled), None)

    def _speaks_of(self, method: str, process: str) -> bool:
        """A method's null at delta = -1 is about the effect that delta sets, not the intercept."""
        keys = self.null_for.get(method, {}).keys()
        moved = [name for name, truth in self.estimands.items() if keys & keys_in(truth)]
        return process in moved or not moved or process not in self.estimands


@dataclass
class CellRecord:
    scenario: str
    parameters: Parameters
    replications: dict[str, int] = field(default_factory=dict)  # planned, for each method
    types: dict[str, str] = field(default_factory=dict)
    fingerprint: Fingerprint = field(default_factory=Fingerprint)  # empty unless code made it

    def plan(self, method: str, replications: int) -> None:
        self.replications[method] = max(replications, self.replications.get(method, 0))


@dataclass
class MethodRecord:
    kind: MethodKind
    definition: dict[str, Any]  # all that decides its results, apart from code
    description: Description | None = None  # of a user's own class, which no reader must need
    estimands: Truths = field(default_factory=dict)  # if it has any, they replace the scenarios'
    users_words: str = ""  # its key `description`

    @property
    def model(self) -> ModelSpec:
        return own_model(self.definition)

    @property
    def labels(self) -> dict[str, Any]:
        """Those of its keys that only say how to read its results."""
        keys = {"estimands": self.estimands, "description": self.users_words}
        return {key: value for key, value in keys.items() if value}

    @cached_property
    def as_fit(self) -> ModelFit:
        """A fit's keys. Any other kind of method has their defaults."""
        return ModelFit(**self.definition if self.kind == MethodKind.FIT else {})


@dataclass
class RunRecord:
    """A command that added to the study."""

    config: dict[str, Any]
    versions: dict[str, str]
