"""The formula to try next. What need not change stays as the user wrote it."""

import re
from dataclasses import dataclass

import numpy as np

from simstudy.diagnosis.analysis import Analysis, spans
from simstudy.diagnosis.findings import Test
from simstudy.diagnosis.fixed import own_columns
from simstudy.formula.syntax import parse
from simstudy.formula.terms import Formula, Term
from simstudy.formula.tree import Node

FIRST_DEGREES, MOST_DEGREES = 3, 12  # of a spline, which doubles them at each step

_Bar = tuple[list[str], str]  # a random term's effects, and its group


@dataclass(frozen=True)
class Cure:
    term: str
    formula: str | None  # the whole of it, unless the model came from statsmodels


def cure_for(analysis: Analysis, test: Test) -> Cure | None:
    """None if no formula has one."""
    if (term := _missing_term(analysis, test)) is None:
        return None
    if (formula := analysis.formula) is None:
        return Cure(f"({term} | {test.group})" if test.group else term, None)
    fixed, random = _as_written(formula)
    if test.part == "fixed":
        fixed = _with_fixed_term(analysis, formula, test.variable, term)
    else:
        bars = [([_write(each) for each in p.terms], _write(p.grouping)) for p in formula.random]
        term = _bar(_add_effect(analysis, test, term, bars))
        random = [_bar(each) for each in bars]
    return Cure(term, f"{formula.response.node.written} ~ {' + '.join([fixed, *random])}")


def _missing_term(analysis: Analysis, test: Test) -> str | None:
    if test.test == "form":
        return _looser_form(analysis, test.variable)
    if test.test == "serial":  # a random intercept that is missing looks just like it
        own = [term.columns for term in analysis.design.terms if term.group == test.group]
        return None if spans(np.hstack(own), np.ones(len(own[0]))) else "1"
    return _quoted(test.variable) if test.test in ("omitted", "slope") else None


def _looser_form(analysis: Analysis, name: str) -> str | None:
    column = analysis.column(name)
    assert column is not None
    if (own := own_columns(analysis, column)) >= MOST_DEGREES:
        return None
    degrees = min(max(FIRST_DEGREES, 2 * own), MOST_DEGREES)
    is_free = degrees >= column.distinct - 1
    return f"factor({_quoted(name)})" if is_free else f"ns({_quoted(name)}, {degrees})"


def _with_fixed_term(analysis: Analysis, formula: Formula, name: str, term: str) -> str:
    """`term` takes the place of all that describes this variable alone, or else is added."""
    columns = analysis.design.frame.variables.keys()  # other names are constants, such as pi
    new = {v.node: term for each in formula.fixed for v in each if columns & v.columns == {name}}
    terms = [_write(each, new) for each in formula.fixed]
    added = [] if term in terms else [term]
    if len(new) > 1 or formula.has_dot:  # x + I(x^2) becomes one term, and a dot may hide x
        offsets = [f"offset({v.node.written})" for v in formula.offsets]
        return " + ".join([*_summands(terms + added), *offsets])
    fixed = _as_written(formula, new)[0]
    return " + ".join(added if fixed == "1" and added else [fixed, *added])


def _as_written(formula: Formula, new: dict[Node, str] | None = None) -> tuple[str, list[str]]:
    """The fixed part, with `new` in the place of some variables, and the random terms."""
    fixed, random = "", []
    for sign, node in _signed_summands(parse(formula.text).children[1]):
        if _is_random(node):
            random.append(node.written if node.in_parentheses else f"({node.written})")
        else:
            fixed += f" {sign} {_replace(node, new or {})}"
    return fixed.removeprefix(" +").strip() or "1", random


def _signed_summands(node: Node) -> list[tuple[str, Node]]:
    if node.operator not in ("+", "-"):
        return [("+", node)]
    found = []
    for sign, child in zip(("+", *node.tags), node.children, strict=True):
        found += _signed_summands(child) if _is_random(child) else [(sign, child)]
    return found


def _is_random(node: Node) -> bool:
    return node.operator in ("|", "||") or (
        node.kind != "call" and any(map(_is_random, node.children))
    )


def _replace(node: Node, new: dict[Node, str]) -> str:
    if node in new:
        return new[node]
    text = node.written
    for child in reversed(node.children if node.kind in ("chain", "unary") else ()):
        before, after = text[: child.start - node.start], text[child.stop - node.start :]
        text = before + _replace(child, new) + after
    return text


def _add_effect(analysis: Analysis, test: Test, effect: str, bars: list[_Bar]) -> _Bar:
    """Beside the factor's other effects, or on its own if there are too few rows for that."""
    terms = analysis.design.terms
    place = next(i for i, term in enumerate(terms) if term.group == test.group)
    (effects, group), term = bars[place], terms[place]
    column = analysis.column(test.variable) if test.test == "slope" else None
    levels = len(column.levels) if column and column.levels else 0
    if term.levels * (len(term.names) + max(levels - 1, 1)) < len(term.codes):
        bars[place] = ([*effects, effect], group)
        return bars[place]
    bars.insert(place + 1, (["1"], f"{group}:{effect}") if levels else ([effect], group))
    return bars[place + 1]


def _write(term: Term, new: dict[Node, str] | None = None) -> str:
    def text(node: Node) -> str:
        return (new or {}).get(node, _quoted(node.word) if node.kind == "name" else node.written)

    return ":".join(dict.fromkeys(text(variable.node) for variable in term)) or "1"


def _summands(terms: list[str]) -> list[str]:
    others = [term for term in dict.fromkeys(terms) if term != "1"]
    return (others or ["1"]) if "1" in terms else ["0", *others]


def _bar(bar: _Bar) -> str:
    return f"({' + '.join(_summands(bar[0]))} | {bar[1]})"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"
