"""Check that every estimand has a true value in each cell, and that some method estimates it.

And that each key of `null_for` names some test.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import pyarrow as pa

from simstudy.cusum.schemes import SCHEMES
from simstudy.errors import Notice, SimstudyError, in_context, list_choices, warn
from simstudy.methods.base import TESTS_OF_A_MODEL, UNNAMED_ESTIMATE, MethodKind
from simstudy.methods.names import as_estimands
from simstudy.methods.questions import LIKELIHOOD_RATIO
from simstudy.store.manifest import Manifest
from simstudy.store.rows import name_estimands
from simstudy.study.checks.replay import Replay
from simstudy.study.checks.sample import Sample
from simstudy.study.chunk import as_rows
from simstudy.study.plan import Study, spread
from simstudy.study.replicate import Replicate

REPLICATES = 20  # before it is refused: a method may give an estimate only now and then
STORED_CELLS = 24  # in which the stored fits' names are looked up


class Given(NamedTuple):
    """A result that a method has been seen to give."""

    method: str
    name: str
    is_estimate: bool


class Estimands:
    def __init__(self, study: Study, planned: Manifest) -> None:
        self._study, self._planned = study, planned
        self._own = {name: own for name in study.methods if (own := planned.own_truths(name))}
        self._wanted = {name for each in study.scenarios.values() for name in each.estimands}
        if self._own.keys() == study.methods.keys():
            self._wanted = set()  # no method is judged against the scenarios' true values
        self._given: set[Given] = set()
        self._contrasts = planned.contrasts()

    def note(self, replicates: Iterable[Replicate]) -> None:
        if self._contrasts or self._idle_nulls() or not self._has_seen_enough():
            self._note_rows(as_rows(replicates))

    def check(self, replay: Replay) -> Iterator[Notice]:
        self._require_values()
        yield from self._redefined()
        yield from self._other_scales()
        self._require_own_names(replay)
        further = self._further_rows(replay)
        while not self._has_seen_enough() and (rows := next(further, None)) is not None:
            self._note_rows(rows)
        self._require_methods_own()
        if self._wanted and self._expects_estimates():
            self._require_each()
            self._warn_of_methods_without()
        self._warn_of_idle_nulls(replay)

    def _require_values(self) -> None:
        planned = self._planned
        for cell in planned.all_cells():
            for method in (None, *filter(planned.own_truths, planned.cells[cell.id].replications)):
                try:
                    planned.truths(cell, method)
                except SimstudyError as error:
                    source = f"methods.{method}." if method else ""
                    raise in_context(error, source, f", in {cell}") from None

    def _known(self, method: str | None) -> set[str]:
        """The estimands that have a true value for it."""
        planned = self._planned
        return {name for each in self._study.scenarios for name in planned.estimands(each, method)}

    def _names_from(self, method: str) -> set[str]:
        return {each.name for each in self._given if each.method == method}

    def _require_own_names(self, replay: Replay) -> None:
        """A contrast must not share its name with a parameter of another fit, or of a pilot."""
        if not self._contrasts:
            return
        fits = {k: m.as_fit for k, m in self._planned.methods.items() if m.kind == MethodKind.FIT}
        for key, name in product(spread(list(replay.first_chunks), STORED_CELLS), fits):
            if name in replay.first_chunks[key] and (held := replay.held(key, name)):
                self._note_rows(held.rows)
        taken = {
            name: method
            for method, name, _ in self._given
            if method in fits and name not in fits[method].contrasts
        }
        for scenario in self._study.scenarios.values():
            taken |= dict.fromkeys(getattr(scenario, "fitted_values", ()), "the pilot")
        for name in sorted(self._contrasts.keys() & taken.keys()):
            raise SimstudyError(
                f"the contrast {name} has the name of a parameter of {taken[name]}: rename it",
                kind="two_meanings",
            )

    def _note_rows(self, rows: pa.Table) -> None:
        rows = name_estimands(rows, self._known)
        for row in rows.select(["scheme", "process", "estimate"]).to_pylist():
            if (name := row["process"]) is not None:
                self._given.add(Given(row["scheme"], name, row["estimate"] is not None))

    def _expects_estimates(self) -> bool:
        """A scenario's estimands need not stop a study of tests alone."""
        return bool(self._study.config.estimands or self._own) or any(
            each.is_estimate for each in self._given
        )

    def _has_seen_enough(self) -> bool:
        has_every_method = {each.method for each in self._given} >= self._study.methods.keys()
        if any(own.keys() - self._names_from(method) for method, own in self._own.items()):
            return False
        return not self._wanted or (has_every_method and not self._lacking())

    def _lacking(self) -> list[str]:
        return sorted(self._wanted - {each.name for each in self._given})

    def _further_rows(self, replay: Replay) -> Iterator[pa.Table]:
        """Those of stored chunks, and then, while an estimand is in doubt, of new replicates."""
        for key, methods in replay.first_chunks.items():
            yield from (held.rows for name in methods if (held := replay.held(key, name)))
        study, cell = self._study, next(iter(self._study.cells.values()))
        sample = Sample(study.scenarios[cell.scenario], cell, study.config.seed)
        for number in range(REPLICATES) if self._expects_estimates() else ():
            yield as_rows([sample.run(number, study.trial_methods)])

    def _require_methods_own(self) -> None:
        for method, own in self._own.items():
            names = self._names_from(method)
            for lacking in sorted(own.keys() - names):
                raise SimstudyError(
                    f"{method} does not give its estimand {lacking!r}: "
                    + list_choices(lacking, sorted(names)),
                    kind="no_estimate",
                )

    def _require_each(self) -> None:
        names = sorted({each.name for each in self._given})
        for lacking in self._lacking():
            message = f"no method gives the estimand {lacking!r}: {list_choices(lacking, names)}"
            if UNNAMED_ESTIMATE in names or not any(each.is_estimate for each in self._given):
                message += f". A function names it by returning {{{lacking!r}: Estimate(...)}}"
            raise SimstudyError(message, kind="no_estimate")

    def _warn_of_methods_without(self) -> None:
        estimating = {each.method for each in self._given if each.is_estimate}
        judged = {each.method for each in self._given if each.name in self._known(each.method)}
        for method in sorted(estimating - judged):
            known = ", ".join(sorted(self._known(method)))
            warn(
                "no_estimand",
                f"{method} estimates none of {known}, so it will have no "
                "bias or coverage: return its estimates in a dict, under those names",
            )

    def _names_of_tests(self) -> set[str]:
        """All that `null_for` may name, as far as the results have been seen."""
        names = {*TESTS_OF_A_MODEL, LIKELIHOOD_RATIO, *SCHEMES, *self._planned.planned_methods()}
        names |= self._known(None)
        for method, name, _ in self._given:
            names |= {name, name.partition(":")[0], f"{method}:{name}"}
        return names

    def _idle_nulls(self) -> list[str]:
        keys = {key for each in self._study.scenarios.values() for key in each.null_for}
        names = self._names_of_tests() if keys else set()
        return sorted(key for key in keys - names if not as_estimands([key], names))

    def _warn_of_idle_nulls(self, replay: Replay) -> None:
        for key in spread(list(replay.first_chunks), STORED_CELLS) if self._idle_nulls() else ():
            for held in filter(None, (replay.held(key, name) for name in replay.first_chunks[key])):
                self._note_rows(held.rows)
        for key in self._idle_nulls():
            warn(
                "no_effect",
                f"null_for.{key} names no method, and no result of the first replicates: "
                + list_choices(key, sorted(self._names_of_tests())),
            )

    def _other_scales(self) -> Iterator[Notice]:
        planned = self._planned
        for scenario, method in product(self._study.scenarios, planned.methods):
            if planned.estimands(scenario) and (own := planned.other_scale(method, scenario)):
                true = planned.scale_of_truths(scenario)
                cause = f"the true values of {scenario} are on the {true} scale"
                cure = "To judge its estimates, give it estimands of its own"
                if true is None:
                    cause = f"{scenario} does not say on which scale its true values are"
                    cure = "State the generator's family and link"
                yield Notice(
                    "other_scale",
                    f"{method} estimates on the {own} scale, and {cause}. So its coefficients get "
                    "no bias or coverage, and its rates are sizes only where null_for says so. "
                    f"{cure}",
                )

    def _redefined(self) -> Iterator[Notice]:
        """A pilot's true values go by name, and another formula may give a name another meaning."""
        fits = [each for each in self._study.methods.values() if each.kind == MethodKind.FIT]
        for scenario, method in product(self._study.scenarios.values(), fits):
            if method.name not in self._own and (names := scenario.redefined_by(method.formula)):
                yield Notice(
                    "redefined",
                    f"the formula of {method.name} gives {', '.join(names)} another meaning than "
                    "the pilot's, so the pilot's true values give a false bias and coverage there: "
                    "code the terms as the pilot does, or state the true values in estimands",
                )
