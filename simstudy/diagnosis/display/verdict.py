"""A diagnosis as text: its tests and its verdict."""

from collections.abc import Iterator, Mapping

import pandas as pd

from simstudy.diagnosis.display.changes import show_impact, show_outliers, show_rules
from simstudy.diagnosis.display.sentences import word
from simstudy.diagnosis.display.words import p_value, paragraph
from simstudy.diagnosis.notes import Note
from simstudy.diagnosis.tests.random import ROW_ORDER
from simstudy.diagnosis.verdict import Fault, Verdict

PARTS = {
    "mean": "the fixed part",
    "effects": "the random effects",
    "errors": "the errors",
    "covariance": "the random part",
    "distribution": "the response's distribution",
    "model": "the model",
}


def show_tests(table: pd.DataFrame, left_out: Mapping[str, str], draws: int, seed: int) -> str:
    lines = [f"Diagnosis: {draws:,} draws, seed {seed}"]
    if len(table):
        lines += table.to_string(index=False, float_format="{:.3g}".format).split("\n")
    for test, why in left_out.items():
        lines += paragraph(f"Left out, {test}: {why}.")
    return "\n".join(map(str.rstrip, lines))


def show_verdict(verdict: Verdict) -> str:
    blocks = [[_headline(verdict.outcome), *paragraph(*map(word, verdict.doubts))]]
    for fault in verdict.faults:
        blocks[0] += paragraph(f"- {_fault(fault, verdict)}")
    if verdict.faults:
        blocks.append(list(_advice(verdict)))
        blocks.append([*show_impact(verdict), *paragraph(*map(word, verdict.trust))])
    blocks.append(list(_cautions(verdict)))
    impact = verdict.impact if verdict.faults else None
    if verdict.outliers or (impact and (impact.under_cure or impact.with_robust_errors)):
        blocks.append(show_rules(verdict))
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _headline(outcome: Note) -> str:
    if outcome.kind not in ("fault", "no_fault"):
        return word(outcome)
    facts, found = outcome.facts, "no fault found"
    if part := facts.get("part"):
        found = f"{PARTS[part]} {'are' if part in ('effects', 'errors') else 'is'} at fault"
    count = f"adjusted for {facts['tests']} tests" if facts["tests"] > 1 else "from one test"
    p = p_value(facts["p_value"], facts["alpha"])
    return f"Verdict at level {facts['alpha']:g}: {found} (p = {p}, {count})."


def _fault(fault: Fault, verdict: Verdict) -> str:
    test, size = fault.result.test, f": {word(fault.size)}" if fault.size else ""
    if test.variable == ROW_ORDER:
        text = f"Neighbouring rows within {test.group} have similar errors"
    else:
        text = test.declared.fault.format_map(test._asdict())
    if test.test in ("serial", "variance") and verdict.analysis.design.has_error_model:
        text += ", beyond what the model allows"
    return f"{text} (p = {p_value(fault.result.p_adjusted, verdict.alpha)}){size}."


def _advice(verdict: Verdict) -> Iterator[str]:
    yield from paragraph(word(verdict.cure))
    if cured := verdict.advice.cured:
        yield f"    {cured.formula}"  # on one line, so that it can be copied
    for remark in verdict.remarks:
        yield from paragraph(word(remark))


def _cautions(verdict: Verdict) -> Iterator[str]:
    for caution in verdict.cautions:
        yield from paragraph(f"Warning: {word(caution)}")
        if caution.kind == "outliers":
            yield from show_outliers(verdict)
