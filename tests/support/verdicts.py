"""The records behind a diagnosis's verdict."""

from simstudy.diagnosis.result import verdict_of


def notes(found, alpha=0.05):
    """The facts of all that the verdict says, by kind."""
    verdict = verdict_of(found, alpha)
    said = [verdict.outcome, *verdict.doubts, *verdict.cautions]
    if verdict.faults:
        said += [verdict.cure, *verdict.remarks, verdict.impact.why_not_robust, *verdict.trust]
        said += [*verdict.beyond_cures, *(fault.size for fault in verdict.faults)]
    found.verdict(alpha)  # each must have its sentence
    return {note.kind: note.facts for note in reversed(said) if note}


def cautions(found):
    return {note.kind: note.facts for note in verdict_of(found).cautions}


def part_at_fault(found):
    return verdict_of(found).outcome.facts.get("part")


def size_of(found, test):
    """Of the first fault that this test found."""
    return next(each.size for each in verdict_of(found).faults if each.result.test.test == test)


def changed(comparison):
    return {(change.kind, change.coefficient) for change in comparison.changes}
