"""What a fit may be asked beyond its coefficients: contrasts, terms, and a smaller model.

Each function adds its rows to a `Reading`, with what `guarded` must know of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from simstudy.errors import SimstudyError, unknown
from simstudy.formula.design import Design
from simstudy.formula.matrices import Matrix
from simstudy.methods.answer import Row
from simstudy.methods.fitted import OF_WALDS_TEST, Reading, estimate_rows
from simstudy.methods.levels import FixedPart

if TYPE_CHECKING:
    from simstudy.model.model import Model

F_TEST, LIKELIHOOD_RATIO = "F:", "LR"  # as `process`; a term's name follows the first
_ALIASED = "cannot be tested here, since a column that it needs is aliased"

Contrasts = dict[str, dict[str, float]]  # each one's weights, by coefficient


def with_contrasts(
    reading: Reading, method: str, model: Model, contrasts: Contrasts, inference: str, level: float
) -> Reading:
    from simstudy.model.hypotheses import estimable
    from simstudy.model.inference import infer
    from simstudy.model.model import fit_of

    fit, rows = fit_of(model), []
    names = fit.design.X.names
    for name, weights in contrasts.items():
        L, is_estimable = estimable(fit, np.array([[weights.get(each, 0.0) for each in names]]))
        # A name may be absent from one data set alone, so the trial pass judges if it is wrong.
        if absent := [each for each in weights if each not in names]:
            rows.append(
                Row(name, error=f"{name} has an {unknown('coefficient', absent[0], names)}")
            )
        elif not is_estimable.all():
            rows.append(Row(name, error=f"{name} {_ALIASED}"))
        else:
            rows += estimate_rows(method, infer(fit, inference, level, L, [name]))
    fixed = FixedPart(_fixed_columns(fit.design), fit.design.frame, fit.design.kept)
    return _with(reading, rows)._replace(contrasts=contrasts, fixed=fixed, columns=fixed.X.names)


def with_terms(
    reading: Reading, method: str, model: Model, terms: Sequence[str], inference: str
) -> Reading:
    """A test of type 3 is about the term's own columns, and those of the terms that contain it."""
    from simstudy.model.hypotheses import estimable, term_tests
    from simstudy.model.model import fit_of

    fit = fit_of(model)
    X = _fixed_columns(fit.design)
    variables = {_spelling(name): own for name, own in _variables_of_terms(fit.design).items()}
    tests = {_spelling(test.term): test for test in term_tests(fit, inference)}
    is_estimable = estimable(fit, np.eye(len(X.names), len(fit.design.X.names)))[1]
    for term in terms:
        if (test := tests.get(_spelling(term))) is None:
            raise unknown("term", term, [each.term for each in tests.values()] or ["none"])
        name = F_TEST + term
        needed = [j for j, own in enumerate(X.variables) if variables[_spelling(term)] <= own]
        if not is_estimable[needed].all():
            row = Row(name, error=f"{term} {_ALIASED}")
        elif math.isnan(test.p_value):
            row = Row(name, error=f"{method} has no test of {term}: {test.note}")
        else:
            row = Row(name, value=float(test.F), p_value=float(test.p_value))
        reading = _with(reading, [row])._replace(tested={**reading.tested, name: _some(X, needed)})
    return reading


def with_ratio(
    reading: Reading, model: Model, against: str, draws: int | None, rng: np.random.Generator
) -> Reading:
    from simstudy.model.compare import likelihood_ratio
    from simstudy.model.inference import count_parameters
    from simstudy.model.model import fit_of, notices_of, refit

    def failed(error: str) -> Reading:
        return _with(reading, [Row(LIKELIHOOD_RATIO, error=error)])

    try:
        small = refit(model, against)
    except SimstudyError as error:
        return failed(f"cannot fit {against}: {error}")
    columns, shared = _all_columns(fit_of(model).design), _all_columns(fit_of(small).design).names
    tested = _some(columns, [j for j, name in enumerate(columns.names) if name not in shared])
    reading = reading._replace(tested={**reading.tested, LIKELIHOOD_RATIO: tested})
    if len(model.aliased) != len(small.aliased):
        return failed(f"the model {_ALIASED}")
    is_smaller = count_parameters(fit_of(small)) < count_parameters(fit_of(model))
    if not is_smaller or math.isnan((test := likelihood_ratio(small, model, draws, rng)).p_value):
        return failed(
            f"against must be smaller than {model.formula} and nested in it, unlike {against}"
        )
    own = [each for each in notices_of(small) if each.kind != OF_WALDS_TEST]
    said = notices_of(model) if own else []
    notes = [f"in the smaller model, {each.text}" for each in own if each not in said]
    note = "; ".join(filter(None, [test.note, *notes])) or None
    row = Row(LIKELIHOOD_RATIO, value=test.statistic, p_value=test.p_value, note=note)
    return _with(reading, [row])._replace(refits=(test.singular_refits, test.failed_refits))


def _with(reading: Reading, rows: Iterable[Row]) -> Reading:
    taken = {*reading.columns, *(row.process for row in reading.rows)}
    for row in rows:
        if row.process in taken:
            raise SimstudyError(f"{row.process} is already the name of a parameter: rename one")
        reading = reading._replace(rows=[*reading.rows, row])
    return reading


def _spelling(term: str) -> frozenset[str]:
    """Spaces do not count, nor does the order within an interaction."""
    return frozenset(term.replace(" ", "").replace("`", "").split(":"))


def _variables_of_terms(design: Design) -> dict[str, frozenset[str]]:
    found = {}
    for term in design.source[0].fixed if design.source else ():
        names = {name for variable in term for name in variable.columns}
        found[":".join(each.name for each in term)] = frozenset(names & {*design.frame.variables})
    return found


def _fixed_columns(design: Design) -> Matrix:
    """X, and zeros for each term that has no column. Else a factor of one level would go unseen."""
    empty = {
        k: own for k, own in _variables_of_terms(design).items() if own not in design.X.variables
    }
    zeros, names = np.zeros((len(design.y), len(empty))), [f"{name} (empty)" for name in empty]
    return design.X.beside(Matrix(zeros, names, list(empty.values())))


def _all_columns(design: Design) -> Matrix:
    """Those of the fixed part, of the random terms and of sigma(), under names that differ."""
    parts = [(t.columns, t.names, [t.variables] * len(t.names), t.group) for t in design.terms]
    if sigma := design.sigma:
        parts.append((sigma.values, sigma.names, sigma.variables, "sigma()"))
    columns = _fixed_columns(design)
    for values, names, variables, where in parts:
        columns = columns.beside(Matrix(values, [f"{k} | {where}" for k in names], variables))
    return columns


def _some(X: Matrix, places: list[int]) -> Matrix:
    names, variables = [X.names[j] for j in places], [X.variables[j] for j in places]
    return Matrix(X.values[:, places], names, variables)
