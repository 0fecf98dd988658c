"""The diagnosis in plain lines: the faults, the cure, and whether it matters."""

from collections.abc import Callable, Iterator

import numpy as np

from simstudy.diagnosis.advice import Advice, Trial
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.findings import Finding, Test, is_borderline
from simstudy.diagnosis.impact import Impact, number
from simstudy.diagnosis.names import count_families
from simstudy.diagnosis.random import ROW_ORDER
from simstudy.diagnosis.response import could_be_count, describe_response
from simstudy.diagnosis.sizes import describe_fault

FEW_ROWS = 4  # in a unit


def part_of(test: Test) -> str:
    """The random part's tests are of two kinds, and the words tell them apart."""
    if test.part == "fixed":
        return "the fixed part"
    if test.test in ("slope", "group"):
        return "the random effects"
    return "the random effects or the errors" if test.test == "overall" else "the errors"


def word_verdict(
    analysis: Analysis,
    findings: list[Finding],
    draws: int,
    alpha: float,
    advice: Advice,
    impact: Callable[[], Impact],
) -> Iterator[str]:
    families = count_families(analysis.tests)
    if not findings:
        yield "No verdict: this model leaves nothing that can be tested."
        return
    if families / (draws + 1) > alpha:
        yield f"No verdict: {draws} draws cannot give a p-value of {alpha:g} or less. Use more."
        return
    if not advice.faults and any(finding.p_value <= 1 / (draws + 1) for finding in findings):
        yield f"No verdict at level {alpha:g}: a test lies beyond all {draws} draws. Use more."
        return
    p_value = min(finding.p_adjusted for finding in findings)
    count = f"adjusted for {len(findings)} tests" if len(findings) > 1 else "from one test"
    yield f"Verdict at level {alpha:g}: {_outcome(advice)} (p = {p_value:.2g}, {count})."
    if is_borderline(p_value, alpha, draws, families):
        yield (
            f"After {draws:,} draws, that p-value is within Monte Carlo error of {alpha:g}, so "
            "another seed could give the other verdict."
        )
    if not advice.faults:
        yield "That does not show that the model is right." + _blind_spot(analysis)
        return
    for finding in _worth_naming(advice.faults):
        yield f"- {describe_fault(analysis, finding, advice.trial_of(finding.test))}"
    yield from _cure(analysis, advice, advice.best) if advice.best else _no_cure(analysis, advice)
    yield from _remarks(analysis, advice)
    yield impact().sentence()
    if not advice.best:
        yield _what_to_trust(analysis, advice)


def _outcome(advice: Advice) -> str:
    if not advice.faults:
        return "no fault found"
    part = part_of(advice.faults[0].test)
    return f"{part} {'is' if part == 'the fixed part' else 'are'} at fault"


def _blind_spot(analysis: Analysis) -> str:
    if len(analysis.response) >= FEW_ROWS * analysis.factors[-1].levels:
        return ""
    return " With so few rows a unit, serial correlation and unequal variance often pass."


def _worth_naming(named: list[Finding]) -> list[Finding]:
    """An `overall` test adds nothing to a test of its part that names the cause."""
    explained = {finding.test.part for finding in named if finding.test.test != "overall"}
    return named[:1] + [
        finding
        for finding in named[1:]
        if finding.test.test != "overall" or finding.test.part not in explained
    ]


def _cure(analysis: Analysis, advice: Advice, best: Trial) -> Iterator[str]:
    tried = len(advice.trials)
    among = f", the most of {tried} cures that were fitted" if tried > 1 else ""
    notation = "" if analysis.formula else ", in the notation of simstudy.fit"
    gain = number(best.gain, 2)
    yield f"Try {best.cure.term}. It lowers the BIC by {gain}{among}{notation}:"
    yield f"    {best.cure.formula}"
    if best.cure.remark:
        yield best.cure.remark
    if lost := analysis.model.n_rows - best.model.n_rows:
        yield f"That loses {lost:,} rows to missing values. Both BICs are of the other rows."
    if len(_worth_naming(advice.faults)) > 1:
        yield "One fault can feign another, so diagnose the new model before you change more."


def _no_cure(analysis: Analysis, advice: Advice) -> Iterator[str]:
    tried = len(advice.trials)
    if describe_response(analysis):
        yield "No cure is advised: a response that is not continuous can cause such faults."
    elif analysis.in_own_notation is None:
        yield "No cure could be tried on this statsmodels result: fit the model with simstudy.fit."
    elif tried and not advice.singular:
        none = f"None of the {tried} cures that were fitted lowers"
        subject = none if tried > 1 else f"{advice.trials[0].cure.term} does not lower"
        yield (
            f"{subject} the BIC. The fault is real, but it is small, or beyond the models that "
            "simstudy fits."
        )
    elif not tried and any(finding.test.variable != ROW_ORDER for finding in advice.faults):
        yield "The fault is real, but its cure is beyond the models that simstudy fits."


def _remarks(analysis: Analysis, advice: Advice) -> Iterator[str]:
    tests = [finding.test for finding in advice.faults]
    kinds = {test.test for test in tests}
    if advice.singular:
        yield (
            f"{advice.singular.cure.term} would lower the BIC by "
            f"{number(advice.singular.gain, 2)}, but is not advised, since that fit is singular."
        )
    if not advice.best:
        for term, reason in list(advice.unfit.items())[:2]:
            yield f"{term} could not be fitted: {reason.rstrip('.')}."
    if any(test.variable == ROW_ORDER for test in tests):
        yield (
            "If the rows are in the order of a time, name its column as `time`, so that a cure "
            "can be tried. If their order means nothing, neither does that test."
        )
    if advice.best and advice.best.cure.mends == "omitted":
        yield "A variable made from the response, such as its baseline, always seems needed."
    if "variance" in kinds and _may_be_count(analysis):
        yield "If the response is a count, a generalised model may suit it better."


def _may_be_count(analysis: Analysis) -> bool:
    y = analysis.response
    is_wide = y.max() > 4 * max(np.min(y), 1)
    return bool(could_be_count(y) and is_wide and not describe_response(analysis))


def _what_to_trust(analysis: Analysis, advice: Advice) -> str:
    is_crossed = len(analysis.fit.block_sizes) == 1
    if describe_response(analysis) or any(f.test.part == "fixed" for f in advice.faults):
        errors = "" if is_crossed else ", with robust standard errors"
        return f"Read the coefficients as average effects in these data{errors}, not as a law."
    if is_crossed:
        return "No fault was found in the mean, so trust the estimates more than their errors."
    return "No fault was found in the mean, so report the estimates with robust standard errors."
