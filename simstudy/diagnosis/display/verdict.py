"""A diagnosis as text: its tests and its verdict."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from simstudy.diagnosis.advice.family import family_to_fit
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.display.changes import show_impact, show_outliers, show_rules
from simstudy.diagnosis.display.commands import ANY_FILE, show_commands
from simstudy.diagnosis.display.sentences import word
from simstudy.diagnosis.display.words import p_value, paragraph
from simstudy.diagnosis.notes import Note
from simstudy.diagnosis.response import describe_response
from simstudy.diagnosis.tests.random import ROW_ORDER
from simstudy.diagnosis.verdict import Fault, Verdict

_PARTS = {
    "mean": "the fixed part",
    "effects": "the random effects",
    "errors": "the errors",
    "covariance": "the random part",
    "distribution": "the response's distribution",
    "model": "the model",
}


def name_part(part: str, analysis: Analysis) -> str:
    """A generalised model has no errors of its own."""
    return _PARTS["covariance" if part == "errors" and analysis.fit.family else part]


def show_tests(table: pd.DataFrame, left_out: Mapping[str, str], draws: int, seed: int) -> str:
    lines = [f"Diagnosis: {draws:,} draws, seed {seed}"]
    if len(table):
        lines += table.to_string(index=False, float_format="{:.3g}".format).split("\n")
    for test, why in left_out.items():
        lines += paragraph(f"Left out, {test}: {why}.")
    return "\n".join(map(str.rstrip, lines))


def show_verdict(verdict: Verdict, given: Sequence[str] = ANY_FILE) -> str:
    """`given` is the command's file, and its options that a new model would keep."""
    blocks = [[_headline(verdict), *paragraph(*map(word, verdict.doubts))]]
    for fault in verdict.faults:
        blocks[0] += paragraph(f"- {_fault(fault, verdict)}")
    if verdict.faults:
        blocks.append(list(_advice(verdict, given)))
        blocks.append([*show_impact(verdict), *paragraph(*map(word, verdict.trust))])
    blocks.append(list(_cautions(verdict, given)))
    impact = verdict.impact if verdict.faults else None
    if verdict.outliers or (impact and (impact.under_cure or impact.with_robust_errors)):
        blocks.append(show_rules(verdict))
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def show_warnings(verdict: Verdict, given: Sequence[str] = ANY_FILE) -> list[str]:
    return ["\n".join(_caution(each, verdict, given)) for each in verdict.cautions]


def _headline(verdict: Verdict) -> str:
    outcome = verdict.outcome
    if outcome.kind not in ("fault", "no_fault"):
        return word(outcome)
    facts, found = outcome.facts, "no fault found"
    if part := facts.get("part"):
        name = name_part(part, verdict.analysis)
        found = f"{name} {'are' if name.endswith('s') else 'is'} at fault"
    count = f"adjusted for {facts['tests']} tests" if facts["tests"] > 1 else "from one test"
    p = p_value(facts["p_value"], facts["alpha"])
    return f"Verdict at level {facts['alpha']:g}: {found} (p = {p}, {count})."


def _fault(fault: Fault, verdict: Verdict) -> str:
    test, size = fault.result.test, f": {word(fault.size)}" if fault.size else ""
    if test.variable == ROW_ORDER:
        text = f"Neighbouring rows within {test.group} have similar residuals"
    elif test.test == "serial" and verdict.analysis.fit.family:
        text = f"The residuals are serially correlated within {test.group}, along {test.variable}"
    else:
        text = test.declared.fault.format_map(test._asdict())
    if test.test in ("serial", "variance") and verdict.analysis.design.has_error_model:
        text += ", beyond what the model allows"
    return f"{text} (p = {p_value(fault.result.p_adjusted, verdict.alpha)}){size}."


def _advice(verdict: Verdict, given: Sequence[str]) -> Iterator[str]:
    yield from paragraph(word(verdict.cure))
    cured = verdict.advice.cured
    if cured and verdict.analysis.fit.family:
        yield from show_commands(cured, given)
    elif cured:
        yield f"    {cured.formula}"  # on one line, so that it can be copied
    for remark in verdict.remarks:
        yield from paragraph(word(remark))
    yield from paragraph(*map(word, verdict.beyond_cures))


def _caution(caution: Note, verdict: Verdict, given: Sequence[str]) -> list[str]:
    """Its text, and then any commands."""
    response = describe_response(verdict.analysis)
    further = verdict.other_family if response and response.kind == caution.kind else []
    model = family_to_fit(further)
    text = " ".join(map(word, [caution, *further]))
    return [text, *show_commands(model, given)] if model else [text]


def _cautions(verdict: Verdict, given: Sequence[str]) -> Iterator[str]:
    for caution in verdict.cautions:
        text, *commands = _caution(caution, verdict, given)
        yield from [*paragraph(f"Warning: {text}"), *commands]
        if caution.kind == "outliers":
            yield from show_outliers(verdict)
