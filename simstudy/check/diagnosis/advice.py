"""The formula to try next."""

import re
from dataclasses import dataclass

from simstudy.check.diagnosis.findings import Test
from simstudy.check.diagnosis.fixed import own_columns
from simstudy.check.diagnosis.subject import Subject
from simstudy.errors import SimstudyError
from simstudy.formula.terms import Term, Variable, parse_formula

FIRST_DEGREES = 3


@dataclass(frozen=True)
class Cure:
    term: str
    formula: str | None  # the whole of it, unless the model came from statsmodels


def cure_for(subject: Subject, test: Test) -> Cure | None:
    """None if no formula has one."""
    if test.test not in ("form", "omitted", "slope"):
        return None
    name = _quoted(test.variable)
    term = _looser_form(subject, test.variable) if test.test == "form" else name
    try:
        formula = parse_formula(subject.model.formula, tuple(subject.design.frame.names))
    except SimstudyError:
        return Cure(f"({name} | {test.group})" if test.group else term, None)
    replaced = {test.variable: term} if test.test == "form" else {}
    fixed = [_write(each, replaced) for each in formula.fixed]
    if test.test != "slope" and term not in fixed:
        fixed.append(term)
    random = [([_write(each) for each in p.terms], _write(p.grouping)) for p in formula.random]
    if test.test == "slope":
        term = _add_slope(subject, test, random)
    parts = [*(f"offset({v.node.written})" for v in formula.offsets), *map(_bar, random)]
    model = " + ".join([*_summands(fixed), *parts])
    return Cure(term, f"{formula.response.node.written} ~ {model}")


def _looser_form(subject: Subject, name: str) -> str:
    column = subject.column(name)
    assert column is not None
    degrees = max(FIRST_DEGREES, own_columns(subject, column) + 2)
    is_free = degrees >= column.distinct - 1
    return f"factor({_quoted(name)})" if is_free else f"ns({_quoted(name)}, {degrees})"


def _add_slope(subject: Subject, test: Test, random: list[tuple[list[str], str]]) -> str:
    """Beside the factor's other effects, or on its own if there are too few rows for that."""
    terms, column = subject.design.terms, subject.column(test.variable)
    place = next(i for i, term in enumerate(terms) if term.group == test.group)
    (effects, group), term = random[place], terms[place]
    added = column.distinct - 1 if column and column.levels else 1
    if term.levels * (len(term.names) + added) < len(term.codes):
        random[place] = ([*effects, _quoted(test.variable)], group)
    elif column and column.levels:
        random.insert(place := place + 1, (["1"], f"{group}:{_quoted(test.variable)}"))
    else:
        random.insert(place := place + 1, ([_quoted(test.variable)], group))
    return _bar(random[place])


def _write(term: Term, replaced: dict[str, str] | None = None) -> str:
    def text(variable: Variable) -> str:
        for name, new in (replaced or {}).items():
            if name in variable.columns and len(variable.columns - {"TRUE", "T", "True"}) == 1:
                return new
        node = variable.node
        return _quoted(node.word) if node.kind == "name" else node.written

    return ":".join(dict.fromkeys(map(text, term))) or "1"


def _summands(terms: list[str]) -> list[str]:
    others = [term for term in dict.fromkeys(terms) if term != "1"]
    return (others or ["1"]) if "1" in terms else ["0", *others]


def _bar(part: tuple[list[str], str]) -> str:
    return f"({' + '.join(_summands(part[0]))} | {part[1]})"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"
