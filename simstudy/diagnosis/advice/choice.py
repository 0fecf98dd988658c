"""Advice is tried before it is given: fit each cure of the faults, and keep the best by BIC."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.diagnosis.advice.cures import Cure, Cures
from simstudy.diagnosis.advice.quadrature import fit_accurately, is_rough, more_nodes, warnings_of
from simstudy.diagnosis.advice.singular import makes_singular, simpler_form
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.notes import Note
from simstudy.diagnosis.response import describe_response
from simstudy.diagnosis.tests.generalised import DISPERSION
from simstudy.diagnosis.tests.results import TestResult, faults
from simstudy.errors import SimstudyError
from simstudy.model.model import Model, refit
from simstudy.model.normal import fitted_of
from simstudy.system.progress import progress_bar

SUSPECTS = 2  # an `overall` test names no cause, so the cures of so many other tests are tried
LEAST_GAIN = 0.01  # in BIC. Less may be the same model, fitted again.
CLEAR_GAIN = 6  # in BIC, which a second cure must add, and so must a swap
QUIET_SECONDS = 3  # fits that end sooner show no progress
# A generalised model would need these terms too. Any other may only make up for the wrong scale.
_UNDER_ANY_LINK = ("omitted", "between", "group")
# A fit with one of these warnings can have any likelihood, as when one level's variance goes to 0.
_UNDETERMINED = (
    *("sigma_of_one_row", "sigma_near_zero"),
    *("rho_confounded", "rho_near_one", "effect_confounded"),
)


@dataclass(frozen=True)
class Trial:
    """A cure that was fitted."""

    fault: Test
    cure: Cure
    model: Model  # fitted by ML
    gain: float  # how far it lowers the BIC
    is_singular: bool  # or more so than the model

    @property
    def helps(self) -> bool:
        return self.gain > (CLEAR_GAIN if self.cure.is_swap else LEAST_GAIN)


@dataclass
class Advice:
    """The faults of a model, the cures that were tried, and those that are advised."""

    faults: list[TestResult]  # those that the advised cures mend come first
    trials: list[Trial] = field(default_factory=list)  # each cure alone
    advised: list[Trial] = field(default_factory=list)  # each is added to those before it
    cured: Model | None = None  # with all of those, fitted by the criterion of the user's model
    singular: Trial | None = None  # a still better cure, whose fit is singular
    unfit: dict[Test, Note] = field(default_factory=dict)  # why a cure of a fault was refused

    @property
    def blames_mean(self) -> bool:
        """An omitted factor that needs a random intercept is no fault of the mean."""
        made_random = [t.fault.variable for t in self.advised if t.cure.mends == "group"]
        return any(
            f.test.part == "fixed" and f.test.variable not in made_random for f in self.faults
        )

    def trials_of(self, fault: Test) -> list[Trial]:
        """The direct cures of a fault, the best first."""
        own = [t for t in self.trials if t.fault == fault and t.cure.mends == _kind(fault)]
        return sorted(own, key=lambda trial: -trial.gain)

    def cure_that_took(self, fault: Test) -> Model | None:
        """Only a fit that is better than the model's, and not singular, tells a fault's size."""
        took = (t.model for t in self.trials_of(fault) if t.helps and not t.is_singular)
        return next(took, None)


def _kind(fault: Test) -> str:
    return "dispersion" if fault.test == "zeros" else fault.test  # they share their cures


def advise(analysis: Analysis, results: list[TestResult], alpha: float) -> Advice:
    """Find the faults at this level, and try their cures."""
    advice = Advice(faults(results, alpha))
    if not advice.faults or (own := analysis.in_own_notation) is None:
        return advice
    cures, fitter = Cures(own), _Fitter(own.model, advice.trials, advice.unfit)
    named = [result.test for result in advice.faults]
    causes = [test for test in named if test.test != "overall"]
    vague = [test for test in named if test.test == "overall"]
    is_continuous = describe_response(analysis) is None
    direct = list(_cures_of(cures, causes))
    if analysis.has_few_signs:  # a wrong mean can then pass its tests, and show as other faults
        of_mean = [result.test for result in results if result.test.test in ("form", "omitted")]
        direct += [(named[0], c) for _, c in _cures_of(cures, of_mean) if c.changes_mean]
    passed = [result for result in results if result.test not in named]
    if DISPERSION in named:  # which any missing term can cause
        suspects = _closest([result for result in passed if result.p_value <= alpha])
        direct += [(DISPERSION, cure) for test in suspects for cure in cures.of(test)]
    for candidates in (direct, _guesses(cures, vague, passed)):
        allowed = (pair for pair in candidates if is_continuous or pair[1].mends in _UNDER_ANY_LINK)
        trials = fitter.attempt_all(allowed)
        if analysis.fit.family:
            trials += fitter.attempt_all(_cheaper_forms(trials))
        _choose(fitter, trials, advice)
        if advice.advised:
            _add_further_cures(own, advice)
            break
    mends = [(trial.fault, trial.cure.mends) for trial in advice.advised]
    if advice.singular and (advice.singular.fault, advice.singular.cure.mends) in mends:
        advice.singular = None  # a simpler form of it is advised
    mended = [trial.fault for trial in advice.advised]
    advice.faults.sort(key=lambda result: result.test not in mended)
    return advice


def _cures_of(cures: Cures, tests: list[Test]) -> Iterator[tuple[Test, Cure]]:
    """A formula counts for the first fault that proposes it, so the direct cures come first."""
    yield from ((test, cure) for test in tests for cure in cures.of(test))
    yield from ((test, cure) for test in tests for cure in cures.of_look_alikes(test))


def _cheaper_forms(trials: list[Trial]) -> Iterator[tuple[Test, Cure]]:
    """Binary rows say little, and the BIC may refuse a slope for the cost of its correlations."""
    for trial in trials:
        if (simpler := trial.cure.if_singular) and not trial.helps:
            yield trial.fault, replace(simpler, remarks=("cheaper",))


def _guesses(
    cures: Cures, overall_tests: list[Test], passed: list[TestResult]
) -> Iterator[tuple[Test, Cure]]:
    """What might cure a fault whose cause no test names."""
    yield from _cures_of(cures, overall_tests)
    for overall in overall_tests:
        others = [result for result in passed if result.test.part == overall.part]
        yield from ((overall, cure) for test in _closest(others) for cure in cures.of(test))


def _closest(passed: list[TestResult]) -> list[Test]:
    """The tests that came closest to rejecting."""
    return [result.test for result in sorted(passed, key=lambda f: (f.p_value, -f.z))[:SUSPECTS]]


def _choose(fitter: "_Fitter", waiting: list[Trial], advice: Advice) -> None:
    """Advise the best trial that is not singular. One that is gives way to its simpler forms."""
    while waiting := [trial for trial in waiting if trial.helps]:
        trial = max(waiting, key=lambda each: each.gain)
        waiting.remove(trial)
        if (cured := fitter.as_the_user_would(trial)) is None:
            continue
        if not makes_singular(fitter.model, cured):
            advice.advised, advice.cured = [trial], cured
            return
        advice.singular = advice.singular or trial
        if any(t.fault.part == "fixed" and t.gain > CLEAR_GAIN for t in waiting):
            continue  # the wrong mean may be why it is singular, so that is mended first
        if simpler := simpler_form(trial.cure, cured):
            waiting += fitter.attempt_all([(trial.fault, simpler)])


def _add_further_cures(analysis: Analysis, advice: Advice) -> None:
    """Add the cures of the other faults, if they still help clearly once the first is mended."""
    [first] = advice.advised
    rows = analysis.model.n_rows
    if "fewer_effects" in first.cure.remarks or first.model.n_rows < rows:
        return  # the other faults were found in terms or rows that the model no longer has
    others = [fault.test for fault in advice.faults if fault.test != first.fault]
    best = (trial for test in others for trial in advice.trials_of(test)[:1])
    helpful = [t for t in best if t.gain > CLEAR_GAIN and t.model.n_rows == rows]
    for alone in sorted(helpful, key=lambda trial: -trial.gain):
        assert advice.cured is not None
        fitter = _Fitter(advice.cured, [], {}, by_ml=advice.advised[-1].model)
        cures = Cures(analysis.of_model(advice.cured)).of(alone.fault)
        same = ((alone.fault, cure) for cure in cures if cure.term == alone.cure.term)
        for trial in fitter.attempt_all(same):
            cured = fitter.as_the_user_would(trial) if trial.gain > CLEAR_GAIN else None
            if cured and not makes_singular(fitter.model, cured):
                advice.advised.append(trial)
                advice.cured = cured


class _Fitter:
    """Fits cures to a model's own rows, and records the trials and the failures."""

    def __init__(
        self, model: Model, trials: list[Trial], unfit: dict[Test, Note], by_ml: Model | None = None
    ) -> None:
        self.model, self._trials, self._unfit = model, trials, unfit
        self._by_nodes = {model.nodes: ml} if (ml := by_ml if model.reml else model) else {}
        self._seen: set[str] = set()

    def attempt_all(self, candidates: Iterable[tuple[Test, Cure]]) -> list[Trial]:
        """The trials of those models that are new, and can be fitted."""
        new: dict[str, tuple[Test, Cure]] = {}
        for fault, cure in candidates:
            if (key := f"{cure.formula} {cure.options}") not in self._seen:
                new.setdefault(key, (fault, cure))
        self._seen.update(new)
        trials: list[Trial] = []
        with progress_bar(len(new), "cures", after=QUIET_SECONDS) as advance:
            for fault, cure in new.values():
                try:
                    trials.append(self._attempt(fault, cure))
                except SimstudyError as error:
                    self._record(fault, cure, error)
                advance(1)
        self._trials += trials
        return trials

    def as_the_user_would(self, trial: Trial) -> Model | None:
        """The trial under the criterion of the user's model, or None if that fit fails."""
        if not self.model.reml:
            return trial.model
        try:
            with progress_bar(1, "fits of the best cure", after=QUIET_SECONDS):
                return self._checked(refit(trial.model, reml=True))
        except SimstudyError as error:
            self._record(trial.fault, trial.cure, error)
            return None

    def _checked(self, fitted: Model) -> Model:
        known = [notice.kind for notice in warnings_of(self.model)]
        for kind, text in warnings_of(fitted):
            if kind in _UNDETERMINED and kind not in known:
                raise SimstudyError(text, kind=kind)
        return fitted

    def _record(self, fault: Test, cure: Cure, error: SimstudyError) -> None:
        """A simpler form bears the name of a cure that was fitted, so its failure is not told."""
        if not {"uncorrelated", "cheaper", "fewer_effects"} & set(cure.remarks):
            note = Note("unfit", term=cure.term, reason=error.reason.rstrip("."))
            self._unfit.setdefault(fault, note)

    def _attempt(self, fault: Test, cure: Cure) -> Trial:
        nodes = more_nodes(self.model.nodes) if is_rough(self.model) else self.model.nodes
        fitted = self._checked(fit_accurately(self.model, cure.formula, nodes, **cure.options))
        if len(fitted.aliased) > len(self.model.aliased):
            raise SimstudyError("it is aliased with the model's other terms", kind="aliased")
        bic = fitted.bic
        if cure.log_jacobian:  # Box and Cox's power is a parameter too
            bic += np.log(fitted.n_rows) - 2 * cure.log_jacobian
        gain = float(self._comparable_with(fitted).bic - bic)
        return Trial(fault, cure, fitted, gain, makes_singular(self.model, fitted))

    def _comparable_with(self, fitted: Model) -> Model:
        """The model by ML, with the same nodes and rows. A new column may have missing values."""
        nodes = fitted.nodes
        if fitted.n_rows < self.model.n_rows:
            rows = np.isin(fitted_of(self.model).design.kept, fitted_of(fitted).design.kept)
            return refit(self.model, reml=False, nodes=nodes, rows=np.flatnonzero(rows))
        if nodes not in self._by_nodes:
            self._by_nodes[nodes] = refit(self.model, reml=False, nodes=nodes)
        return self._by_nodes[nodes]
