"""What a generalised model must be, before its fit is tried."""

import numpy as np

from simstudy.errors import SimstudyError, require_count
from simstudy.formula.design import Design
from simstudy.glmm.families import Family

MOST_EFFECTS = 3  # under quadrature, whose work is the number of nodes to that power
MOST_NODES = {1: 200, 2: 100, 3: 25}
WIDEST_OFFSET = 30  # one row's exposure would be 1e13 times another's


def takes_quadrature(design: Design) -> bool:
    has_one_factor = len({term.group for term in design.terms}) == 1
    return has_one_factor and _effects(design) <= MOST_EFFECTS


def check_model(design: Design, family: Family, nodes: int) -> None:
    require_count("nodes", nodes, 1)
    if nodes > 1:
        _check_nodes(design, nodes)
    if (spread := np.ptp(design.offset)) > WIDEST_OFFSET:
        raise SimstudyError(
            f"the offset ranges over {spread:.3g} units, and it is on the {family.link.name} "
            "scale. If it is an exposure, take its log, as in offset(log(exposure))",
            kind="huge_offset",
        )
    y = design.response
    is_at_most = y == design.trials if family.has_trials else np.zeros(len(y), dtype=bool)
    is_constant = not (np.ptp(design.per_trial) or np.ptp(design.offset))
    if not y.any() or is_at_most.all() or is_constant:
        raise SimstudyError(
            "the response is constant, so there is no variation to model", kind="no_variation"
        )
    if family.has_trials:
        _check_variation_within_groups(design, has_event=y > 0, has_other=~is_at_most)


def _effects(design: Design) -> int:
    return sum([len(term.names) for term in design.terms])


def _check_nodes(design: Design, nodes: int) -> None:
    if not takes_quadrature(design):
        raise SimstudyError(
            f"nodes above 1 need one grouping factor with at most {MOST_EFFECTS} random effects: "
            "leave nodes at 1, which is Laplace's approximation",
            kind="no_quadrature",
        )
    if nodes > (most := MOST_NODES[_effects(design)]):
        raise SimstudyError(f"nodes can be at most {most} for this model, not {nodes}")


def _check_variation_within_groups(
    design: Design, has_event: np.ndarray, has_other: np.ndarray
) -> None:
    """If no group has both outcomes, the likelihood rises for ever with its intercepts' variance.
    Laplace's approximation stops somewhere all the same.
    """
    for term in design.terms:
        if (np.bincount(term.codes, has_event) * np.bincount(term.codes, has_other)).any():
            continue
        if design.trials is not None and term.levels == design.trials.sum():
            raise SimstudyError(
                f"every group of {term.group!r} has one trial, so the data say nothing of its "
                "variance: drop that term, or group by a column whose values repeat",
                kind="one_trial",
            )
        if (np.ptp(term.columns, axis=0) == 0).any():
            raise SimstudyError(
                f"separation: the response never varies within a group of {term.group!r}, so that "
                "variance would be infinite. Take one trial from each group, and drop the term. "
                "If no random term is left, use software for ordinary binomial regression",
                kind="separation",
            )
