"""Fit a cure with enough nodes. Laplace's approximation can favour a wrong model by far."""

from typing import Any
from weakref import WeakKeyDictionary

from simstudy.errors import Notice
from simstudy.formula.design import Design
from simstudy.model.model import Model, design_for, fit_of, notices_of, refit, spec_of

ROUGH = ("laplace", "few_nodes")  # the kinds of warning that ask for more nodes
FIRST_NODES = 15
MOST_NODES = {1: 200, 2: 15, 3: 7}  # by the number of effects, to whose power the work grows

_notices = WeakKeyDictionary[Model, list[Notice]]()


def warnings_of(model: Model) -> list[Notice]:
    """Found once, since the check of the nodes can take as long as the fit."""
    if model not in _notices:
        _notices[model] = notices_of(model)
    return _notices[model]


def is_rough(model: Model) -> bool:
    return any(notice.kind in ROUGH for notice in warnings_of(model))


def fit_accurately(model: Model, formula: str, nodes: int = 1, **changes: Any) -> Model:
    """By ML, to the model's rows. It starts with these nodes, and takes more while they are too
    few, but never more than both it and the model allow.
    """
    design, spec = fit_of(model).design, spec_of(model)
    spec = spec._replace(formula=formula, reml=False, **changes)
    changed = design_for(spec, design.frame, design.kept)
    most = min(map(_most_nodes, (design, changed))) if spec.law() else 1
    fitted = Model(changed, spec._replace(nodes=min(nodes, most)))
    while fitted.nodes < most and is_rough(fitted):
        fitted = refit(fitted, nodes=min(more_nodes(fitted.nodes), most))
    return fitted


def more_nodes(nodes: int) -> int:
    return max(FIRST_NODES, 2 * nodes + 1)


def _most_nodes(design: Design) -> int:
    if len({term.group for term in design.terms}) > 1:
        return 1
    return MOST_NODES.get(sum(len(term.names) for term in design.terms), 1)
