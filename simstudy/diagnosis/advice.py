"""Advice is tried before it is given: fit each cure of the faults, and keep the best by BIC."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.cures import Cure, Cures
from simstudy.diagnosis.findings import Finding, Test, faults
from simstudy.diagnosis.response import describe_response
from simstudy.diagnosis.rewrite import Draft
from simstudy.errors import SimstudyError
from simstudy.formula.terms import parse_formula
from simstudy.lmm.model import Model, fit_of, refit

SUSPECTS = 2  # an `overall` test names no cause, so the cures of so many other tests are tried
# A generalised model would need these terms too. Any other may only make up for the wrong scale.
_UNDER_ANY_LINK = ("omitted", "between", "group")


@dataclass(frozen=True)
class Trial:
    fault: Test
    cure: Cure
    model: Model  # fitted by ML
    gain: float  # how far it lowers the BIC


@dataclass
class Advice:
    faults: list[Finding]  # the headline first: that which the best cure mends
    trials: list[Trial] = field(default_factory=list)
    best: Trial | None = None
    cured: Model | None = None  # the best, fitted by the criterion of the user's model
    singular: Trial | None = None  # a still better one, which is not advised since it is singular
    unfit: dict[str, str] = field(default_factory=dict)  # the terms that failed, and why

    def trial_of(self, fault: Test) -> Trial | None:
        """The best direct cure of a fault, which tells its size."""
        own = [t for t in self.trials if t.fault == fault and t.cure.mends == fault.test]
        return max(own, key=lambda trial: trial.gain, default=None)


def advise(analysis: Analysis, findings: list[Finding], alpha: float) -> Advice:
    """Find the faults at this level, and try their cures."""
    advice = Advice(faults(findings, alpha))
    if not advice.faults or (own := analysis.in_own_notation) is None:
        return advice
    assert own.formula is not None
    cures, fitter = Cures(own, own.formula), _Fitter(own.model, advice)
    for fault, cure in _candidates(cures, advice.faults, findings):
        if cure.mends in _UNDER_ANY_LINK or not describe_response(analysis):
            fitter.attempt(fault, cure)
    _try_variances_together(cures, fitter, advice)
    _choose(fitter, advice)
    if advice.best:
        mended = advice.best.fault
        advice.faults.sort(key=lambda finding: finding.test != mended)
    return advice


def _candidates(
    cures: Cures, named: list[Finding], findings: list[Finding]
) -> Iterator[tuple[Test, Cure]]:
    """A formula counts for the first fault that proposes it, so the direct cures come first."""
    tests = [finding.test for finding in named]
    yield from ((test, cure) for test in tests for cure in cures.of(test))
    yield from ((test, cure) for test in tests for cure in cures.of_look_alikes(test))
    for overall in (test for test in tests if test.test == "overall"):
        others = [f for f in findings if f.test.part == overall.part and f.test != overall]
        for suspect in sorted(others, key=lambda f: (f.p_value, -f.z))[:SUSPECTS]:
            yield from ((overall, cure) for cure in cures.of(suspect.test))


def _try_variances_together(cures: Cures, fitter: "_Fitter", advice: Advice) -> None:
    """It saves the user a step for each variable."""
    trials = (advice.trial_of(f.test) for f in advice.faults if f.test.test == "variance")
    helpful = sorted((t for t in trials if t and t.gain > 0), key=lambda trial: -trial.gain)
    if len(helpful) > 1:
        terms = [trial.cure.term.removeprefix("sigma(")[:-1] for trial in helpful]
        fitter.attempt(helpful[0].fault, cures.of_all_variances(terms))


def _choose(fitter: "_Fitter", advice: Advice) -> None:
    """The best trial that is not singular. One that is gives way to simpler forms of itself."""
    waiting = list(advice.trials)
    while waiting:
        trial = max(waiting, key=lambda each: each.gain)
        waiting.remove(trial)
        if trial.gain <= 0:
            return
        if (cured := fitter.as_the_user_would(trial)) is None:
            continue
        adds_effects = trial.cure.mends in ("slope", "group")
        if not cured.singular or (fitter.model.singular and not adds_effects):
            advice.best, advice.cured = trial, cured
            if advice.singular and advice.singular.cure.mends == trial.cure.mends:
                advice.singular = None
            return
        advice.singular = advice.singular or trial
        simpler = [trial.cure.if_singular] if adds_effects else _with_fewer_slopes(trial)
        attempts = (fitter.attempt(trial.fault, cure) for cure in simpler if cure)
        waiting += filter(None, attempts)


def _with_fewer_slopes(trial: Trial) -> list[Cure | None]:
    """A cure can leave a random slope nothing to explain, as ar() often does."""
    names = tuple(fit_of(trial.model).design.frame.names)
    draft = Draft.of(parse_formula(trial.cure.formula, names))
    remark = "With this cure, the full set of random slopes would make the fit singular."
    return [
        replace(trial.cure, formula=str(smaller), remark=remark)
        for _, smaller in draft.without_each_slope()
    ]


class _Fitter:
    """Fits cures to the model's own rows, and records them in the advice."""

    def __init__(self, model: Model, advice: Advice) -> None:
        self.model, self._advice = model, advice
        self._seen: set[str] = set()
        self._by_ml = cache(lambda: refit(model, reml=False) if model.reml else model)

    def attempt(self, fault: Test, cure: Cure) -> Trial | None:
        if cure.formula in self._seen:
            return None
        self._seen.add(cure.formula)
        try:
            fitted = refit(self.model, cure.formula, reml=False)
            gain = self._bic_on_rows_of(fitted) - fitted.bic + 2 * cure.log_jacobian
        except SimstudyError as error:
            self._advice.unfit[cure.term] = str(error).partition(" [")[0]
            return None
        if len(fitted.aliased) > len(self.model.aliased):
            self._advice.unfit[cure.term] = "it would be aliased with the model's other terms"
            return None
        trial = Trial(fault, cure, fitted, float(gain))
        self._advice.trials.append(trial)
        return trial

    def as_the_user_would(self, trial: Trial) -> Model | None:
        try:
            return refit(self.model, trial.cure.formula) if self.model.reml else trial.model
        except SimstudyError as error:
            self._advice.unfit[trial.cure.term] = str(error)
            return None

    def _bic_on_rows_of(self, fitted: Model) -> float:
        """A column that is added may have missing values."""
        if fitted.n_rows == self.model.n_rows:
            return self._by_ml().bic
        rows = np.isin(fit_of(self.model).design.kept, fit_of(fitted).design.kept)
        return refit(self.model, reml=False, rows=np.flatnonzero(rows)).bic
