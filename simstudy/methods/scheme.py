"""The paper's cusum tests, under one of the built-in null schemes."""

from collections.abc import Collection
from typing import Any, ClassVar, Self

import numpy as np

from simstudy.cusum.options import STATISTICS
from simstudy.cusum.schemes import NORMAL_OPTIONS, SCHEMES, Scheme, declaration_of
from simstudy.methods.answer import Answer, Row
from simstudy.methods.base import AFTER_THE_SCHEMES, Definition, Description, Method, MethodKind
from simstudy.methods.data_set import DataSet
from simstudy.methods.settings import CusumSettings
from simstudy.model.spec import GAUSSIAN


class CusumMethod(CusumSettings, Method):
    """What built-in schemes share with users' own."""

    scheme: Any
    _families: tuple[str, ...] = (GAUSSIAN,)  # of the models that it is given

    @property
    def declared(self) -> Scheme:
        """As it is for a normal model."""
        return declaration_of(self.scheme, GAUSSIAN)

    @property
    def _versions(self) -> set[Scheme]:
        return {self.declared.for_family(family) for family in self._families}

    def for_families(self, families: Collection[str]) -> Self:
        method = self.model_copy()
        method._families = tuple(families)  # noqa: SLF001
        for version in method._versions:  # noqa: SLF001
            if version.is_generalised:  # the study's other options may be meant for other schemes
                changed = self.options.changed()
                version.check_options(self.options, [n for n in changed if n in NORMAL_OPTIONS])
        return method

    def run(self, data_set: DataSet, rng: np.random.Generator) -> Answer:
        from simstudy.cusum.tests import CusumTests
        from simstudy.model.generalised import by_quadrature

        options, subset, model = self.options, tuple(self.subset), data_set.required_model(self)
        needs_quadrature = self.declared.for_family(model.family).needs_quadrature

        def prepare() -> CusumTests:
            tested = by_quadrature(model) if needs_quadrature else model
            return CusumTests(tested, options, [subset] if subset else [])

        tests = data_set.shared(self, (options, subset, needs_quadrature), prepare)
        outcome = tests.test(self.scheme, self.draws, rng)
        values, p_values = outcome.observed.values[0].tolist(), outcome.p_values.tolist()
        notes = [reason and f"not testable: {reason}" for reason in outcome.untestable]
        rows = [
            Row(process.name, statistic, values[i][j], p_values[i][j], notes[i])
            for i, process in enumerate(outcome.processes)
            for j, statistic in enumerate(STATISTICS)
        ]
        return Answer(rows, int(outcome.singular.sum()), int(outcome.failed.sum()))

    def failure(self, error: str) -> Answer:
        processes, *others = {tuple(each.processes(self.subset)) for each in self._versions}
        if others:  # O is tested in some scenarios only
            return super().failure(error)
        return Answer([Row(name, each, error=error) for name in processes for each in STATISTICS])

    def definition(self) -> dict[str, Any]:
        options = self.model_dump(exclude={"name", "scheme"}, exclude_none=True)
        return {"scheme": self.declared.name, **options}

    def check_options(self, own: Collection[str]) -> None:
        """`own` are the keys that the method sets for itself."""
        always_read = ("scheme", "draws", *Method.model_fields)
        self.declared.check_options(self.options, [key for key in own if key not in always_read])

    def unread_settings(self, chosen: Collection[str]) -> Collection[str]:
        for version in self._versions:
            chosen = version.unread(self.options, chosen)
        return chosen

    def for_trial(self) -> Self:
        return self.model_copy(update={"draws": min(self.draws, 2)})


class BuiltInScheme(CusumMethod):
    """Under any options it keeps its scheme's random numbers, as a separate study would."""

    scheme: str

    kind: ClassVar[MethodKind] = MethodKind.SCHEME
    runs_users_code: ClassVar[bool] = False

    @property
    def stream(self) -> tuple[int, ...]:
        return (self.declared.stream,)

    @property
    def is_implied(self) -> bool:
        return self.name == self.scheme and self.declared.reserves_name

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        scheme, draws = SCHEMES[definition["scheme"]], definition["draws"]
        is_plain = name == scheme.name
        return Description(
            label=scheme.label if is_plain else name,
            sentence=sentence_of(scheme, definition),
            draws=draws,
            smallest_p=1 / (draws + 1),
            variant_of=None if is_plain else scheme.name,
            reference=is_plain,
            order=list(SCHEMES).index(name) if is_plain else AFTER_THE_SCHEMES,
        )


def sentence_of(scheme: Scheme, definition: Definition) -> str:
    """What it does to the models that a stored study gave it."""
    if (family := definition.get("family", GAUSSIAN)) == GAUSSIAN:
        return scheme.sentence
    sentence = scheme.for_family(family).sentence
    if definition.get("also_normal"):
        return f"{scheme.sentence}. For a generalised model, it {sentence}"
    return sentence


def processes_of(names: Collection[str], subset: Collection[str]) -> set[str]:
    """All that these built-in schemes test."""
    schemes = [SCHEMES[name] for name in names if name in SCHEMES]
    return {process for scheme in schemes for process in scheme.processes(subset)}


def has_the_papers_statistics(name: str) -> bool:
    """Such schemes observe the same statistics, and differ only in their null draws."""
    return name in SCHEMES and SCHEMES[name].reserves_name and SCHEMES[name].tests == "all"
