"""The interface of a method: all that a study, its store and its report know of one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from simstudy.config.schema import Count, Schema
from simstudy.methods.answer import Answer, Row
from simstudy.methods.data_set import DataSet
from simstudy.model.spec import ModelSpec
from simstudy.scenario.definition import FormulaText, Truth

Definition = Mapping[str, Any]
UNNAMED_TEST, UNNAMED_ESTIMATE = "test", "estimate"  # as `process`, for a result without a name
PARTS_OF_A_MODEL = ("O", "F", "Fs", "fixed", "random")  # as keys of null_for, they name no method
TESTS_OF_A_MODEL = (*PARTS_OF_A_MODEL, "verdict")
STREAM_BY_NAME = 100  # far above the numbers of the built-in streams
AFTER_THE_SCHEMES = 100  # as a place in tables


class MethodKind(StrEnum):
    SCHEME = "scheme"
    USERS_SCHEME = "users_scheme"
    DIAGNOSE = "diagnose"
    FUNCTION = "function"
    R_FUNCTION = "r_function"
    FIT = "fit"
    OTHER = "other"  # a subclass of the user's own


@dataclass(frozen=True)
class Description:
    """What a report says of a method."""

    label: str
    sentence: str  # it follows the label, as in "SF gives each ..."
    draws: int | None = None  # if its p-values are ranks among so many null draws
    smallest_p: float | None = None
    variant_of: str | None = None  # the built-in scheme that it runs
    headline: str | None = None  # the process that sums up its others
    reference: bool = False  # whether users' own methods are compared with it
    order: int = AFTER_THE_SCHEMES


class Method(Schema):
    """A subclass declares its options as fields, and needs to define only `run`."""

    name: str = ""
    formula: FormulaText | None = None  # None for the scenario's
    weights: str | None = None  # None for the scenario's, and "" for no weights
    reml: bool = True
    family: str | None = None  # None for the scenario's, as for the next two
    link: str | None = None
    nodes: Count | None = None
    # These say how its results are read, so they are no part of its definition.
    estimands: Annotated[dict[str, Truth] | None, Field(exclude=True)] = None
    description: Annotated[str | None, Field(exclude=True)] = None

    kind: ClassVar[MethodKind] = MethodKind.OTHER
    needs_model: ClassVar[bool] = True  # False if it can do without a formula, or without its fit
    runs_users_code: ClassVar[bool] = True  # whose answers are checked before a study grows

    @property
    def model(self) -> ModelSpec:
        """Its own keys for the model that it is given."""
        return ModelSpec(
            self.formula, self.weights, self.reml, self.family or "", self.link, self.nodes or 0
        )

    @property
    def formulas(self) -> list[str | None]:
        """All that it fits, with None for the scenario's."""
        return [self.formula]

    @property
    def promised(self) -> Collection[str]:
        """The results that its user asked for by name. A study starts only if each can work."""
        return ()

    @property
    def needless_warnings(self) -> Collection[str]:
        """The kinds of its fit's warnings that do not concern it."""
        return ()

    def run(self, data_set: DataSet, rng: np.random.Generator) -> Answer:
        raise NotImplementedError

    def failure(self, error: str) -> Answer:
        """What is stored in place of an answer."""
        return Answer([Row(None, error=error)])

    def definition(self) -> dict[str, Any]:
        """All that decides its results, apart from code. A stored study must keep it."""
        options = self.model_dump(mode="json", exclude={"name"}, exclude_none=True)
        return {"kind": type(self).__name__, **options}

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        """From the stored definition alone, so that reading a study runs nobody's code."""
        return Description(name, "is the user's own method")

    @property
    def stream(self) -> tuple[int, ...]:
        """What tells its random numbers from those of the other methods. Empty if it draws none."""
        return STREAM_BY_NAME, *self.name.encode()

    @property
    def is_implied(self) -> bool:
        """Whether the study's settings define it, so that it needs no entry of its own."""
        return False

    @property
    def grid_keys(self) -> Collection[str]:
        """Those whose values it reads."""
        return ()

    def check_grid(self, keys: Collection[str]) -> None:
        """Raise or warn if it cannot work as the user expects with these grid keys."""

    def unread_settings(self, chosen: Collection[str]) -> Collection[str]:
        """Those of the study's chosen test options that cannot change its results."""
        return chosen

    def record(self) -> dict[str, Any]:
        """For the list of the commands that added to a study."""
        return self.definition()

    def for_families(self, families: Collection[str]) -> Self:
        """The version that fits these families, one in each scenario. Raise if there is none."""
        return self

    def for_trial(self) -> Self:
        """A cheap version, which only has to show that the method works."""
        return self

    def continuing(self, stored: Definition) -> Self:
        """The version that extends a stored study, whose defaults may have been others."""
        return self
