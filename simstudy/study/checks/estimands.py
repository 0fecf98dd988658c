"""Check that every estimand has a true value in each cell, and that some method estimates it."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import pyarrow as pa

from simstudy.errors import Notice, SimstudyError, in_context, list_choices, warn
from simstudy.methods.base import UNNAMED_ESTIMATE, MethodKind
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
        self._wanted = {name for each in study.scenarios.values() for name in each.estimands}
        self._known = {name for each in study.scenarios for name in planned.estimands(each)}
        self._given: set[Given] = set()
        self._contrasts = planned.contrasts()

    def note(self, replicates: Iterable[Replicate]) -> None:
        if self._contrasts or not self._has_seen_enough():
            self._note_rows(as_rows(replicates))

    def check(self, replay: Replay) -> Iterator[Notice]:
        for cell in self._planned.all_cells():
            try:
                self._planned.truths(cell)
            except SimstudyError as error:
                raise in_context(error, after=f", in {cell}") from None
        yield from self._redefined()
        yield from self._other_scales()
        self._require_own_names(replay)
        further = self._further_rows(replay)
        while not self._has_seen_enough() and (rows := next(further, None)) is not None:
            self._note_rows(rows)
        if self._wanted and self._expects_estimates():
            self._require_each()
            self._warn_of_methods_without()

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
        return bool(self._study.config.estimands) or any(each.is_estimate for each in self._given)

    def _has_seen_enough(self) -> bool:
        has_every_method = {each.method for each in self._given} >= self._study.methods.keys()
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

    def _require_each(self) -> None:
        names = sorted({each.name for each in self._given})
        for lacking in self._lacking():
            message = f"no method gives the estimand {lacking!r}: {list_choices(lacking, names)}"
            if UNNAMED_ESTIMATE in names or not any(each.is_estimate for each in self._given):
                message += f". A function names it by returning {{{lacking!r}: Estimate(...)}}"
            raise SimstudyError(message, kind="no_estimate")

    def _warn_of_methods_without(self) -> None:
        estimating = {each.method for each in self._given if each.is_estimate}
        judged = {each.method for each in self._given if each.name in self._known}
        for method in sorted(estimating - judged):
            warn(
                "no_estimand",
                f"{method} estimates none of {', '.join(sorted(self._known))}, so it will have no "
                "bias or coverage: return its estimates in a dict, under those names",
            )

    def _other_scales(self) -> Iterator[Notice]:
        planned = self._planned
        for scenario, method in product(self._study.scenarios, planned.methods):
            if planned.estimands(scenario) and (own := planned.other_scale(method, scenario)):
                true = planned.scale_of_truths(scenario)
                cause = f"the true values of {scenario} are on the {true} scale"
                cure = (
                    "State true values for contrasts of its own in estimands, and its null "
                    "hypotheses in null_for"
                )
                if true is None:
                    cause = f"{scenario} does not say on which scale its true values are"
                    cure = "State the generator's family and link"
                yield Notice(
                    "other_scale",
                    f"{method} estimates on the {own} scale, and {cause}. So its coefficients get "
                    "no bias or coverage, and a true value of 0 does not make a rate its size. "
                    f"{cure}",
                )

    def _redefined(self) -> Iterator[Notice]:
        """A pilot's true values go by name, and another formula may give a name another meaning."""
        fits = [each for each in self._study.methods.values() if each.kind == MethodKind.FIT]
        for scenario, method in product(self._study.scenarios.values(), fits):
            if names := scenario.redefined_by(method.formula):
                yield Notice(
                    "redefined",
                    f"the formula of {method.name} gives {', '.join(names)} another meaning than "
                    "the pilot's, so the pilot's true values give a false bias and coverage there: "
                    "code the terms as the pilot does, or state the true values in estimands",
                )
