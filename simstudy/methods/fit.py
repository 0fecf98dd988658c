"""A fit as a method: it estimates and tests each coefficient, and estimates each variance.

It may also estimate contrasts, test terms, and be tested against a smaller model.
"""

from collections.abc import Collection, Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from simstudy.config.schema import Count, OneOrMore
from simstudy.errors import SimstudyError, require_level, unknown
from simstudy.methods.answer import Answer
from simstudy.methods.base import (
    TESTS_OF_A_MODEL,
    UNNAMED_ESTIMATE,
    UNNAMED_TEST,
    Definition,
    Description,
    Method,
    MethodKind,
)
from simstudy.methods.data_set import DataSet
from simstudy.methods.estimate import USUAL_LEVEL
from simstudy.methods.fitted import OF_WALDS_TEST, read_model
from simstudy.methods.questions import (
    F_TEST,
    LIKELIHOOD_RATIO,
    Contrasts,
    with_contrasts,
    with_ratio,
    with_terms,
)
from simstudy.model.spec import GAUSSIAN
from simstudy.scenario.definition import FormulaText

# What each inference makes of a coefficient, and of a term.
_TESTS = {
    "satterthwaite": (
        "t tests and intervals on Satterthwaite's degrees of freedom",
        "Satterthwaite's F test",
    ),
    "kenward-roger": (
        "t tests and intervals from Kenward and Roger's standard errors and degrees of freedom",
        "Kenward and Roger's F test",
    ),
    "robust": (
        "t tests and intervals from cluster-robust (CR2) standard errors",
        "the cluster-robust Hotelling test",
    ),
    "wald": ("Wald's normal tests and intervals", "Wald's chi-squared test"),
}
_GENERALISED_TESTS = {
    "wald": _TESTS["wald"],
    "robust": (
        "t tests and intervals from cluster-robust (sandwich) standard errors",
        "the cluster-robust Hotelling test",
    ),
}
_NAMES_OF_TESTS = (*TESTS_OF_A_MODEL, LIKELIHOOD_RATIO, UNNAMED_TEST, UNNAMED_ESTIMATE)


class ModelFit(Method):
    inference: str = "satterthwaite"  # which gives way to Wald's in a generalised model
    level: float = USUAL_LEVEL
    terms: Annotated[list[str], OneOrMore] = []
    contrasts: Contrasts = {}
    against: FormulaText | None = None
    draws: Count | None = None  # of the bootstrap for `against`

    kind: ClassVar[MethodKind] = MethodKind.FIT
    runs_users_code: ClassVar[bool] = False

    @field_validator("inference")
    @classmethod
    def _known_inference(cls, inference: str) -> str:
        if inference not in _TESTS:
            raise unknown("inference", inference, _TESTS)
        return inference

    @field_validator("contrasts")
    @classmethod
    def _check_contrasts(cls, contrasts: Contrasts) -> Contrasts:
        for name, weights in contrasts.items():
            if not name or name in _NAMES_OF_TESTS or name.startswith(F_TEST):
                raise ValueError(f"the name {name!r} is taken: choose another")
            if not any(weights.values()):
                raise ValueError(f"{name} needs a weight other than 0, as in {{armB: 1}}")
        return {name: {k: w for k, w in own.items() if w} for name, own in contrasts.items()}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        require_level("level", self.level)
        if self.against is not None and not self.against.strip():
            raise ValueError("against must be a formula, such as 'y ~ time + (1 | id)'")
        if self.draws and not self.against:
            raise ValueError("give against, a scheme or a function: a fit has no draws without it")
        return self

    @property
    def has_estimates(self) -> bool:
        """A method that asks only for a likelihood ratio stores no t tests under its name."""
        asks_for_more = self.model_fields_set & {"inference", "level", "terms", "contrasts"}
        return not self.against or bool(asks_for_more)

    @property
    def hypotheses(self) -> dict[str, str]:
        """For each of its tests that has no estimand, what it tests."""
        found = {F_TEST + term: f"the term {term}" for term in self.terms}
        if self.against:
            found[LIKELIHOOD_RATIO] = f"{self.formula or 'the model'} against {self.against}"
        return found

    @property
    def promised(self) -> Collection[str]:
        return [*self.contrasts, *self.hypotheses]

    @property
    def formulas(self) -> list[str | None]:
        return [self.formula, self.against] if self.against else [self.formula]

    @property
    def needless_warnings(self) -> Collection[str]:
        return () if self.has_estimates and self.inference == "wald" else (OF_WALDS_TEST,)

    def run(self, data_set: DataSet, rng: np.random.Generator) -> Answer:
        name, model = self.name, data_set.required_model(self)
        reading = read_model(name, model, self.inference, self.level, self.has_estimates)
        if self.contrasts:
            reading = with_contrasts(
                reading, name, model, self.contrasts, self.inference, self.level
            )
        if self.terms:
            reading = with_terms(reading, name, model, self.terms, self.inference)
        if self.against:
            smaller = data_set.formula(self, self.against)
            reading = with_ratio(reading, model, smaller, self.draws, rng)
        return data_set.judged(reading)

    @property
    def stream(self) -> tuple[int, ...]:
        return super().stream if self.draws else ()

    def for_families(self, families: Collection[str]) -> Self:
        """A stored definition names the inference and the criterion that were used."""
        if not (others := [name for name in families if name != GAUSSIAN]):
            return self
        is_open = self.has_estimates and "inference" not in self.model_fields_set
        if GAUSSIAN in families and (is_open or self.reml):
            raise SimstudyError(
                f"it fits both a normal and a {others[0]} model, whose defaults differ: give it "
                "reml: false, and inference: wald or robust",
                kind="mixed_families",
            )
        if "inference" in self.model_fields_set and self.inference not in _GENERALISED_TESTS:
            raise SimstudyError(
                f"a {others[0]} model has no {self.inference} inference: choose wald or robust",
                kind="not_for_family",
            )
        return self.model_copy(update={"reml": False} | ({"inference": "wald"} if is_open else {}))

    def for_trial(self) -> Self:
        return self.model_copy(update={"draws": self.draws and min(self.draws, 2)})

    def definition(self) -> dict[str, Any]:
        """Keys that came after format 3 are left out until they are used."""
        always = {"reml", "inference"} if self.has_estimates else {"reml"}
        used = self.model_dump(exclude={"name"}, exclude_defaults=True).keys()
        return self.model_dump(include=always | used)

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        fit = cls(**definition)
        smallest_p = 1 / (fit.draws + 1) if fit.draws else None
        return Description(name, ". It ".join(_what_it_does(fit)), fit.draws, smallest_p)


def _what_it_does(fit: ModelFit) -> Iterator[str]:
    tests = _TESTS if fit.family in (None, GAUSSIAN) else _TESTS | _GENERALISED_TESTS
    of_coefficients, of_terms = tests[fit.inference]
    criterion = "REML" if fit.reml else "maximum likelihood"
    if fit.has_estimates:
        yield f"fits the model by {criterion}, with {of_coefficients}"
    if fit.level != USUAL_LEVEL:
        yield f"gives {100 * fit.level:.10g}% intervals"
    if fit.contrasts:
        yield f"also estimates {' and '.join(fit.contrasts)}"
    if fit.terms:
        named = " and ".join(f"{term} ({F_TEST}{term})" for term in fit.terms)
        yield f"tests {named} by {of_terms}, of type 3, which puts covariates at 0"
    if fit.against:
        source = "the chi-squared distribution"
        if fit.draws:
            source = f"a parametric bootstrap of the smaller model, with {fit.draws:,} draws"
        if fit.reml:
            criterion += " if their fixed parts are the same, and otherwise by maximum likelihood"
        yield (
            f"tests the model against a smaller one by the likelihood ratio ({LIKELIHOOD_RATIO}), "
            f"and takes the p-value from {source}. For that, both are fitted by {criterion}"
        )
