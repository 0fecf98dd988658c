"""What it means to test a term: the hypotheses of types 2 and 3, as lmerTest has them.

Make the columns orthonormal in this order: the other terms, the term itself, and the terms that
contain it. The term's own directions are then its hypothesis of type 2. Type 3 makes those
contrasts orthogonal to the containing terms' contrasts, which leaves just its own coefficients
unless a cell is empty. A direction that the data lack never arises, so all of them are estimable.

A generalised fit's rows differ in what they tell, so its columns are made orthonormal in the metric
of its information. A test of type 2 is then Wald's χ² of the term and those that contain it, less
that of the latter alone.
"""

from typing import NamedTuple

import numpy as np

from simstudy.algebra.columns import make_orthonormal_far
from simstudy.algebra.small_matrices import invert_upper
from simstudy.errors import SimstudyError
from simstudy.formula.balanced import BalancedTerm, balanced_terms
from simstudy.model.estimates import Basis, Estimates, basis_of


class TermHypothesis(NamedTuple):
    name: str
    contrasts: np.ndarray  # independent rows over `fit.names`; there may be none
    notes: list[str]


def term_hypotheses(fit: Estimates, type: int) -> list[TermHypothesis]:
    if type not in (2, 3):
        raise SimstudyError(f"type must be 2 or 3, not {type!r}")
    of_X = basis_of(fit)
    terms = [_in_basis_of_X(term, of_X) for term in balanced_terms(fit.design)]
    factor = of_X.X_factor
    if fit.family:
        weighting = fit.H_root @ invert_upper(factor)
        terms = [term._replace(columns=term.columns @ weighting.T) for term in terms]
        factor = weighting @ factor
    tested = [term for term in terms if term.factors | term.covariates]
    return [_hypothesis(fit, factor, term, terms, type) for term in tested]


def _in_basis_of_X(term: BalancedTerm, of_X: Basis) -> BalancedTerm:
    """With each column given by its coordinates in an orthonormal basis of X."""
    coordinates = term.columns[:, of_X.rows] @ of_X.X
    if np.square(coordinates).sum() < (1 - 1e-9) * np.square(term.columns).sum():
        raise SimstudyError(
            f"{term.name} has fewer contrasts than its levels allow, so it cannot be coded to sum "
            "to zero: test its coefficients with a joint contrast",
            kind="no_terms",
        )
    return term._replace(columns=coordinates)


def _hypothesis(
    fit: Estimates, X_factor: np.ndarray, term: BalancedTerm, terms: list[BalancedTerm], type: int
) -> TermHypothesis:
    containing = [other for other in terms if _contains(other, term, type)]
    others = [each for each in terms if each is not term and not _contains(each, term, type)]
    ordered = [*others, term, *containing]
    basis = np.vstack([each.columns for each in ordered])
    factor = make_orthonormal_far(basis, _is_far(fit, ordered))
    first = sum(len(each.columns) for each in others)
    last = first + len(term.columns)
    present = factor.diagonal().nonzero()[0]
    own, later = present[(first <= present) & (present < last)], present[present >= last]
    directions = basis[own]
    if not len(own):
        return TermHypothesis(term.name, directions, [_why_untested(term)])
    if type == 3 and len(later):
        weights = factor[:, first:] * np.concatenate([each.lengths for each in ordered])[first:]
        axes, upper = np.linalg.qr(weights[later].T)
        directions = directions - weights[own] @ axes @ invert_upper(upper).T @ basis[later]
    # Satterthwaite's df2 depends on the rows, so take those that no order of the levels changes.
    upper = np.linalg.qr(factor[own, first:last].T).R
    contrasts = invert_upper(upper).T @ directions @ X_factor
    notes = _at_zero(term, others)
    if term.has_constant:
        notes.append("with no intercept, this tests that its means are all 0")
    if len(own) < len(term.columns):
        notes.append(
            f"only {len(own)} of its {len(term.columns)} degrees of freedom can be tested, "
            "because of empty cells or aliased columns"
        )
    elif type == 3 and len(later) < len(basis) - last:
        notes.append("cells are empty or aliased, so this does not compare equally weighted means")
    return TermHypothesis(term.name, contrasts, notes)


def _contains(outer: BalancedTerm, inner: BalancedTerm, type: int) -> bool:
    """Whether it adds only factors. In lmerTest's type 2 it may add a matrix, as poly() is."""
    if not inner.factors | inner.covariates < outer.factors | outer.covariates:
        return False
    return outer.vectors == inner.vectors if type == 2 else outer.covariates == inner.covariates


def _is_far(fit: Estimates, terms: list[BalancedTerm]) -> list[bool]:
    """Which columns count as aliased only if rounding explains what is left of them."""
    if len(fit.kept) == len(fit.design.X.names):  # then none is aliased
        return [True] * sum(len(term.columns) for term in terms)
    far = fit.design.far_variables
    return [
        any(not variable.columns.isdisjoint(far) for variable in term.covariates)
        for term in terms
        for _ in term.columns
    ]


def _at_zero(term: BalancedTerm, others: list[BalancedTerm]) -> list[str]:
    """A term that is adjusted for its own product with a covariate is tested where that is 0."""
    names = {
        variable.name
        for other in others
        if term.factors <= other.factors and term.covariates <= other.covariates
        for variable in other.covariates - term.covariates
    }
    return ["tested at " + " and ".join(f"{name} = 0" for name in sorted(names))] if names else []


def _why_untested(term: BalancedTerm) -> str:
    if len(term.columns):
        return "cannot be tested, because it is aliased with other terms"
    return "cannot be tested, because it adds no column"
