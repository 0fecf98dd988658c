"""Warnings that a generalised fit's approximations are poor: its integrals, or Wald's test."""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from simstudy.errors import Notice
from simstudy.glmm.checks import takes_quadrature
from simstudy.model.between import WITHIN, within_groups
from simstudy.model.estimates import Estimates, as_generalised

LARGE_SHIFT = 0.5  # in standard errors
HUGE_SD = 5  # of random effects that make most groups' events all but certain, or impossible
FEWEST_TRIALS = 5  # in a group. With five, Laplace puts a variance a tenth or more too low.
FEWEST_DEGREES = 30  # between clusters; with fewer, Wald's test at 0.05 has a size of 0.07 or more


def of_approximations(fit: Estimates) -> list[Notice]:
    return [
        *(list(_of_integrals(fit)) or list(_of_huge_effects(fit)) or _of_short_series(fit)),
        *_few_clusters(fit),
        *_of_shape(fit),
    ]


def _of_integrals(estimates: Estimates) -> Iterator[Notice]:
    fit = as_generalised(estimates)
    if (found := fit.shift_under_quadrature()) is None:
        return
    shifts, nodes = np.abs(found.beta), found.nodes
    if shifts.max(initial=0) >= LARGE_SHIFT:
        moved, shift = fit.names[shifts.argmax()], shifts.max()
    elif found.theta >= LARGE_SHIFT:
        moved, shift = "the spread of the random effects", found.theta
    else:
        return
    kind, cause = "laplace", "Laplace's approximation is poor here"
    if fit.nodes > 1:
        kind, cause = "few_nodes", f"{fit.nodes} nodes are too few here"
    yield Notice(
        kind,
        f"{cause}: quadrature with {nodes} nodes moves {moved} by {shift:.1f} standard errors. "
        f"Fit again with nodes={nodes}, or --nodes {nodes}",
    )


def _of_huge_effects(estimates: Estimates) -> Iterator[Notice]:
    """This needs no quadrature, and so serves nested and crossed factors too."""
    fit = as_generalised(estimates)
    if fit.nodes > 1 or not fit.family.has_trials:
        return
    pairs = zip(fit.design.terms, fit.term_roots, strict=True)
    size, group = max((np.linalg.norm(term.columns @ root), term.group) for term, root in pairs)
    if (sd := size / math.sqrt(len(fit.rows))) > HUGE_SD:
        yield Notice(
            "laplace",
            f"the effects of {group} have a standard deviation of {sd:.1f}, where Laplace's "
            "approximation is poor and may have several optima. Fit a model of one grouping "
            "factor with nodes=15, or --nodes 15",
        )


def _of_short_series(estimates: Estimates) -> Iterator[Notice]:
    """For models that quadrature cannot check."""
    fit = as_generalised(estimates)
    if fit.design.trials is None or takes_quadrature(fit.design):
        return
    term = max(fit.design.terms, key=lambda term: term.levels)
    if (trials := fit.design.trials.sum() / term.levels) < FEWEST_TRIALS:
        yield Notice(
            "laplace",
            f"a group of {term.group} has only {trials:.1f} trials on average. With so few, "
            "Laplace's approximation can be far off, and quadrature cannot check this model. To "
            f"see how far, fit (1 | {term.group}) as the only random term, with and without "
            "nodes=15",
        )


def _few_clusters(fit: Estimates) -> Iterator[Notice]:
    """Wald's test takes D for known, which matters where a coefficient compares few clusters."""
    terms = [term for term in fit.design.terms if term.levels < FEWEST_DEGREES + len(fit.kept)]
    if not terms:
        return
    X = fit.design.X.values[:, fit.kept].T
    spreads, named = X.var(axis=1), set[str]()
    for term in sorted(terms, key=lambda term: term.levels):
        within = np.square(within_groups(X, term.columns.T, term.codes)).mean(axis=1)
        is_between = (within <= WITHIN * spreads) & (np.ptp(X, axis=1) > 0)
        degrees = term.levels - math.ceil((is_between.sum() + 1) / len(term.names))
        names = [name for name in compress(fit.names, is_between) if name not in named]
        if names and degrees < FEWEST_DEGREES:
            named.update(names)
            listed = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if names[3:] else "")
            yield Notice(
                "few_clusters",
                f"the {term.levels} groups of {term.group} are few for Wald's test of {listed}: "
                "expect p-values that are too small, and intervals that are too short. Test a "
                "term against the model without it, by compare(small, large, draws=999)",
            )


def _of_shape(estimates: Estimates) -> Iterator[Notice]:
    fit = as_generalised(estimates)
    if fit.family.has_shape and math.isinf(fit.shape):
        yield Notice(
            "infinite_shape",
            "the shape is infinite, so this is the Poisson fit: the counts vary no more than that "
            "model allows. Use the family poisson, which has one parameter fewer",
        )
