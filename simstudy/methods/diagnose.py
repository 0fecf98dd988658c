"""`diagnose` as a method: its adjusted p-values, without advice."""

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, PrivateAttr

from simstudy.config.schema import Count, OneOrMore
from simstudy.cusum.options import DIAGNOSIS_DRAWS
from simstudy.diagnosis.declared import (
    CORRECTED,
    TESTS,
    VERSION,
    choose_tests,
    count_batteries,
    require_meaning,
    tests_for,
)
from simstudy.errors import Notice
from simstudy.methods.answer import Answer, Row
from simstudy.methods.base import Definition, Description, Method, MethodKind
from simstudy.methods.data_set import DataSet

DIAGNOSE = "diagnose"
_STREAM = 6
_VERDICT = "verdict"


class Diagnose(Method):
    scheme: Literal["diagnose"] = "diagnose"
    draws: Count = DIAGNOSIS_DRAWS
    unit: str | None = None
    omitted: Annotated[list[str], OneOrMore] = []
    time: str | None = None
    # None stands for the tests of format 2, whose studies did not store their names.
    tests: Annotated[list[str] | None, BeforeValidator(choose_tests)] = list(TESTS)

    kind: ClassVar[MethodKind] = MethodKind.DIAGNOSE
    runs_users_code: ClassVar[bool] = False
    _version: int = PrivateAttr(VERSION)  # of the statistics, which only a stored study can choose

    def run(self, data_set: DataSet, rng: np.random.Generator) -> Answer:
        from simstudy.diagnosis.tests.p_values import adjusted_p_values

        found, battery = adjusted_p_values(
            data_set.required_model(self),
            self.draws,
            rng,
            tests=self.tests,
            omitted=self.omitted,
            time=self.time,
            unit=self.unit,
            version=self._version,
        )
        if not found:
            return Answer([Row(_VERDICT, note="not testable: the model leaves nothing to test")])
        rows = [Row(each.name, "p", each.value, each.p_value) for each in found]
        return Answer(rows, battery.singular_refits, battery.failed_refits)

    def definition(self) -> dict[str, Any]:
        version = {"version": self._version} if self._version > 1 else {}
        return self.model_dump(exclude={"name"}, exclude_none=True) | version

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        return Description(
            label=name,
            sentence="tests the fixed and the random part, and adjusts for all its tests together",
            smallest_p=count_batteries(definition.get("tests") or TESTS)
            / (definition["draws"] + 1),
            headline=_VERDICT,
        )

    @property
    def stream(self) -> tuple[int, ...]:
        return (_STREAM,)

    def unread_settings(self, chosen: Collection[str]) -> Collection[str]:
        return [name for name in chosen if name != "unit"]

    def for_families(self, families: Collection[str]) -> Self:
        """A stored definition lists only the tests that have a meaning for one of them."""
        if self.tests is None:
            return self
        for family in families:
            require_meaning(self.tests, tests_for(family))
        meaningful = {name for family in families for name in tests_for(family)}
        method = self.model_copy(update={"tests": [t for t in self.tests if t in meaningful]})
        if "tests" not in self.model_fields_set:
            method.model_fields_set.remove("tests")  # so that a stored study keeps its own
        return method

    def for_trial(self) -> Self:
        return self.model_copy(update={"draws": min(self.draws, 2)})

    def continuing(self, stored: Definition) -> Self:
        """A study keeps the tests that it began with, since each moves the others' p-values."""
        tests = self.tests if "tests" in self.model_fields_set else stored.get("tests")
        method = self.model_copy(update={"tests": tests})
        method._version = min(stored.get("version", 1), VERSION)  # noqa: SLF001
        return method


def correction(name: str, stored: Definition) -> Notice | None:
    """What the owner of a study that began with earlier statistics must know."""
    if mended := CORRECTED.get(stored.get("version", 1)):
        return Notice(
            "corrected",
            f"{name} was stored before diagnose was corrected, and goes on as it began. {mended} "
            "For the corrected tests, run it under another name or with another out",
        )
    return None


def names_diagnose(chosen: Any) -> bool:
    if callable(chosen):
        return getattr(chosen, "__module__", "") == "simstudy.diagnosis.diagnose"
    return chosen in (DIAGNOSE, "simstudy:diagnose", "simstudy.diagnose")
