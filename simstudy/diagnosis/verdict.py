"""All that a verdict says, as records. `display` puts them into words."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.diagnosis.advice.choice import Advice, advise
from simstudy.diagnosis.advice.distribution import (
    OF_DISTRIBUTION,
    beyond_cures,
    measure_distribution,
)
from simstudy.diagnosis.advice.family import family_to_fit, try_families
from simstudy.diagnosis.advice.impact import Impact
from simstudy.diagnosis.advice.quadrature import is_rough
from simstudy.diagnosis.advice.sizes import measure_fault
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.changes import coded_variables
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.notes import Note
from simstudy.diagnosis.response import describe_response
from simstudy.diagnosis.tests.random import ROW_ORDER
from simstudy.diagnosis.tests.results import Battery, TestResult, is_borderline
from simstudy.diagnosis.warnings.cautions import list_cautions
from simstudy.diagnosis.warnings.outliers import Influence, weigh_outliers
from simstudy.lanes.streams import random_stream
from simstudy.model.model import Model
from simstudy.model.replicas import Replicas, replicate


class Fault(NamedTuple):
    result: TestResult
    size: Note | None


class Verdict:
    """A diagnosis at one level. Each part is worked out when it is first asked for."""

    def __init__(
        self, analysis: Analysis, battery: Battery, draws: int, seed: int, alpha: float
    ) -> None:
        self.analysis, self.battery = analysis, battery
        self.draws, self.seed, self.alpha = draws, seed, alpha

    @cached_property
    def advice(self) -> Advice:
        return advise(self.analysis, self.battery.results, self.alpha)

    @cached_property
    def impact(self) -> Impact:
        return Impact(self.analysis, self.advice, self.alpha)

    @cached_property
    def outliers(self) -> Influence | None:
        return weigh_outliers(self.analysis, self.draws, self.seed, self.alpha)

    @cached_property
    def cautions(self) -> list[Note]:
        return list_cautions(self.analysis, self.outliers)

    @cached_property
    def other_family(self) -> list[Note]:
        """What a normal model of a binary or count response should give way to."""
        if (response := describe_response(self.analysis)) is None:
            return []
        if (own := self.analysis.in_own_notation) is None:
            return []
        cured = self.advice.cured
        return try_families(own.of_model(cured) if cured else own, response.kind)

    @property
    def suggested(self) -> Model | None:
        """A response that may be a rating is not taken for a count."""
        response = describe_response(self.analysis)
        if response and response.kind != "rating_or_count_response":
            return family_to_fit(self.other_family) or self.advice.cured
        return self.advice.cured

    @cached_property
    def replicas(self) -> Replicas:
        return replicate(self.analysis.model, random_stream(self.seed, 2))

    @cached_property
    def faults(self) -> list[Fault]:
        """Every test that rejects."""
        return [Fault(each, self._size_of(each.test)) for each in self.advice.faults]

    def _size_of(self, test: Test) -> Note | None:
        if test.test in OF_DISTRIBUTION:
            return measure_distribution(self.analysis.model, self.replicas, test)
        return measure_fault(self.analysis, test, self.advice.cure_that_took(test))

    @cached_property
    def beyond_cures(self) -> list[Note]:
        tests = [fault.test for fault in self.advice.faults]
        return beyond_cures(self.analysis, tests, self.advice.cured, self.seed, self.alpha)

    @property
    def coded(self) -> list[str]:
        return coded_variables(self.analysis)

    @property
    def outcome(self) -> Note:
        results, draws, alpha = self.battery.results, self.draws, self.alpha
        if not results:
            return Note("nothing_to_test")
        if self.analysis.batteries / (draws + 1) > alpha:
            return Note("too_few_draws", draws=draws, alpha=alpha)
        tested = {"alpha": alpha, "p_value": self.battery.p_value, "tests": len(results)}
        if self.advice.faults:
            return Note("fault", part=self._part_at_fault(), **tested)
        if any(result.p_value <= 1 / (draws + 1) for result in results):
            return Note("beyond_draws", draws=draws, alpha=alpha)
        return Note("no_fault", **tested)

    def _part_at_fault(self) -> str:
        """The narrowest part that holds the verdict's own test, and the faults that count.

        One fault can look like another, so those count that the cure mends. The mean counts if
        its own tests reject, since they withstand a wrong covariance, or if the cure changes it.
        """
        faults, advised = self.advice.faults, self.advice.advised
        mended = [trial.fault for trial in advised]
        parts: set[str] = {test.declared.blames for test in mended or (f.test for f in faults)}
        if self.advice.blames_mean or any(trial.cure.changes_mean for trial in advised):
            parts.add("mean")
        tied = [f.test.declared.blames for f in faults if f.p_adjusted == self.battery.p_value]
        if parts.isdisjoint(tied):
            parts.update(tied)
        if len(parts) == 1:
            return parts.pop()
        return "model" if "mean" in parts else "covariance"

    @property
    def doubts(self) -> list[Note]:
        """What weakens the outcome."""
        analysis, kind, notes = self.analysis, self.outcome.kind, []
        batteries = analysis.batteries
        is_close = is_borderline(self.battery.p_value, self.alpha, self.draws, batteries)
        if kind in ("fault", "no_fault") and is_close:
            notes.append(Note("borderline", draws=self.draws, alpha=self.alpha))
        if failed := self.battery.failed_refits:
            notes.append(Note("failed_refits", failed=failed, draws=self.draws))
        if kind == "no_fault":
            notes += [Note("not_confirmed"), *self._untested_offset()]
        return notes

    def _untested_offset(self) -> list[Note]:
        analysis = self.analysis
        if not (analysis.formula and np.ptp(analysis.design.offset)):
            return []
        names = {name for offset in analysis.formula.offsets for name in offset.columns}
        tested = analysis.in_fixed_part | {column.name for column in analysis.omitted}
        columns = sorted(names & analysis.design.frame.variables.keys())
        is_untested = columns and tested.isdisjoint(columns)
        return [Note("offset_untested", columns=columns)] if is_untested else []

    @property
    def cure(self) -> Note:
        """The advice, or why there is none."""
        advised = self.advice.advised
        if advised:
            terms = [trial.cure.term for trial in advised]
            return Note("cure", terms=terms, gain=sum(trial.gain for trial in advised))
        if describe_response(self.analysis):
            return Note("no_cure_for_response")
        if self.analysis.in_own_notation is None:
            return Note("no_cure_for_statsmodels")
        return Note("no_cure")

    @property
    def remarks(self) -> list[Note]:
        advice = self.advice
        notes = self._remarks_on(advice.cured) if advice.cured else list(advice.unfit.values())
        if singular := advice.singular:
            notes.append(Note("singular_cure", term=singular.cure.term, gain=singular.gain))
        if any(fault.test.variable == ROW_ORDER for fault in advice.faults):
            notes.append(Note("name_the_time"))
        return notes

    def _remarks_on(self, cured: Model) -> list[Note]:
        model = self.analysis.model
        kinds = dict.fromkeys(kind for trial in self.advice.advised for kind in trial.cure.remarks)
        notes = [Note(kind) for kind in kinds]
        if not self.analysis.formula:
            notes.append(Note("own_notation"))
        if cured.singular and not model.singular:
            notes.append(Note("idle_intercept"))
        if lost := model.n_rows - cured.n_rows:
            notes.append(Note("loses_rows", rows=lost))
        if cured.nodes != model.nodes:
            kind = "by_quadrature" if cured.nodes > 1 else "by_laplace"
            notes.append(Note(kind, nodes=cured.nodes))
        if self.analysis.fit.family and is_rough(cured):
            notes.append(Note("rough_cure"))
        return [*notes, Note("diagnose_again")]

    @property
    def trust(self) -> list[Note]:
        """What can still be reported where a fault has no cure."""
        advice, analysis = self.advice, self.analysis
        if advice.cured or not advice.faults:
            return []
        if groups := [f.test.variable for f in advice.faults if f.test.test == "group"]:
            return [Note("add_factor", factor=group) for group in groups]
        is_mean_tested = any(result.test.part == "fixed" for result in self.battery.results)
        if describe_response(analysis) or advice.blames_mean:
            mean = "mean_approximate"
        elif is_mean_tested and "form" in analysis.tests and not analysis.has_few_signs:
            mean = "mean_passed"
        else:
            mean = "mean_untested"
        errors = "doubt_errors" if self.impact.why_not_robust else "use_robust"
        notes = [Note(mean), *self._untested_offset(), Note(errors)]
        if analysis.fit.family and any(f.test.test in ("slope", "serial") for f in advice.faults):
            notes.append(Note("may_be_biased"))
        return notes
