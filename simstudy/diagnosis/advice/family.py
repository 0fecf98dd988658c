"""The generalised model that should take the place of a normal one, fitted before it is advised."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstudy.diagnosis.advice.choice import QUIET_SECONDS
from simstudy.diagnosis.advice.quadrature import fit_accurately
from simstudy.diagnosis.advice.rewrite import Draft, round_off
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.notes import Note
from simstudy.errors import SimstudyError
from simstudy.formula.tree import Node
from simstudy.model.model import Model
from simstudy.system.progress import progress_bar


class Candidate(NamedTuple):
    family: str
    response: str
    weights: str | None = None


def try_families(analysis: Analysis, kind: str) -> list[Note]:
    """What to fit instead, or why there is nothing. `kind` is that of `describe_response`."""
    assert analysis.formula is not None
    model, draft, fits, reasons = analysis.model, Draft.of(analysis.formula), [], []
    if kind == "ordinal_response":
        return []
    if any(offset.node.function != "log" for offset in analysis.formula.offsets):
        return [Note("offset_needs_link")]
    for family, response, weights in _candidates(analysis, analysis.formula.response.node, kind):
        formula = str(replace(draft, response=response, errors=()))
        try:
            with progress_bar(1, f"fits of the family {family}", after=QUIET_SECONDS):
                fits.append(fit_accurately(model, formula, family=family, weights=weights))
        except SimstudyError as error:
            reason = error.reason.rstrip(".")
            reasons.append(Note("unfit", term=f"The family {family}", reason=reason))
    if not fits:
        return reasons[:1] or [Note("needs_trials")]
    best, *others = sorted(fits, key=lambda each: each.bic)
    notes = [Note("lower_bic", family=best.family, other=each.family) for each in others]
    lost = [*draft.errors, *(["the weights"] if model.weights != best.weights else [])]
    if lost:
        notes.append(Note("only_for_normal", terms=lost))
    return [*notes, Note("fit_instead", model=best)]


def family_to_fit(notes: list[Note]) -> Model | None:
    return next((note.facts["model"] for note in notes if note.kind == "fit_instead"), None)


def _candidates(analysis: Analysis, node: Node, kind: str) -> Iterator[Candidate]:
    y, weights = analysis.design.response, analysis.model.weights
    if kind == "binary_response":
        yield Candidate("binomial", node.written if np.isin(y, (0, 1)).all() else _higher(node, y))
    elif kind != "proportion_response":
        yield from (Candidate(name, node.written) for name in ("poisson", "negative_binomial"))
    elif y.max() <= 1 and (ratio := _as_ratio(node)):
        events, trials = ratio
        yield Candidate("binomial", f"cbind({events.written}, {trials.written} - {events.written})")
    elif weights:
        share = node.written if y.max() <= 1 else f"I({_operand(node)} / 100)"
        yield Candidate("binomial", share, weights)


def _higher(node: Node, y: np.ndarray) -> str:
    """The event is the higher of two values, so that the coefficients keep their signs."""
    if (y == y.round()).all():
        return f"I({_operand(node)} == {y.max():.15g})"
    return f"I({_operand(node)} > {round_off(y.min() + np.ptp(y) / 2, np.ptp(y))})"


def _operand(node: Node) -> str:
    return node.written if node.kind in ("name", "call") else f"({node.written})"


def _as_ratio(node: Node) -> tuple[Node, Node] | None:
    """The two columns in I(events / trials)."""
    if node.function == "I":
        node = node.children[0]
    if node.tags == ("/",) and node.children[0].kind == "name":
        return node.children[0], node.children[1]
    return None
