"""The model that a method is given: its own keys, laid over its scenario's."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.formula.terms import parse_formula
from simstudy.formula.tree import Node
from simstudy.model.spec import GAUSSIAN, ModelSpec
from simstudy.scenario.cell import Parameters
from simstudy.scenario.references import fill_in

IDENTITY = "identity"  # the link of a normal model
TRIALS = "trials"  # the key of a scenario file, and the column that it makes
INHERITED = ModelSpec(family="", nodes=0)  # of a method that leaves everything to its scenario


def own_model(keys: Mapping[str, Any]) -> ModelSpec:
    """From those keys of a method that say which model it has."""
    return INHERITED._replace(**{k: keys[k] for k in ModelSpec._fields if keys.get(k) is not None})


def inherit(scenarios: ModelSpec, own: ModelSpec) -> ModelSpec:
    """A link goes with its family, and a normal model has no use for the scenario's nodes."""
    family = own.family or scenarios.family
    weights = scenarios.weights if own.weights is None else own.weights
    return ModelSpec(
        formula=own.formula or scenarios.formula,
        weights=weights or None,
        reml=own.reml,
        family=family,
        link=own.link or (scenarios.link if family == scenarios.family else None),
        nodes=own.nodes or (1 if family == GAUSSIAN else scenarios.nodes),
    ).settled()


def scale_of(model: ModelSpec) -> str:
    """Its link. Coefficients on different scales estimate different things."""
    return model.settled().link or IDENTITY


def in_words(model: ModelSpec) -> str:
    """What follows "The model is", for a settled spec."""
    if model.family == GAUSSIAN:
        return "linear, with normal errors"
    how = "Laplace's approximation"
    if model.nodes > 1:
        how = f"adaptive Gauss–Hermite quadrature, with {model.nodes} nodes for each random effect"
    family = model.family.replace("_", " ").replace("poisson", "Poisson")
    return f"{family} with the {model.link} link, and its likelihood is computed by {how}"


def filled(formula: str, parameters: Parameters) -> str:
    """It may name a grid key that holds formulas."""
    return str(fill_in(parameters.get(formula, formula), parameters))


def model_in_cell(
    scenarios: ModelSpec, own: ModelSpec, parameters: Parameters, has_trials: bool = False
) -> ModelSpec:
    """`has_trials` is for a scenario whose `y` counts the events in its column of trials."""
    model = inherit(scenarios, own)
    if not (formula := model.formula):
        return model
    model = model._replace(formula=filled(formula, parameters))
    if scenarios.family == "binomial":
        with suppress(SimstudyError):  # the fit itself will say what is wrong with its formula
            return model._replace(formula=_for_its_family(model, has_trials))
    return model


def _for_its_family(model: ModelSpec, has_trials: bool) -> str:
    """A formula for binomial data, with the response that the model's family can take."""
    formula = parse_formula(str(model.formula))
    response, rest = formula.response.node, formula.text[formula.response.node.stop :]
    if model.family == "binomial":
        lacks_trials = has_trials and formula.response.name == "y"
        return f"cbind(y, {TRIALS} - y){rest}" if lacks_trials else formula.text
    if not is_pair(response):
        return formula.text
    yes, no = response.children
    events = yes.written if yes.kind == "name" else f"({yes.written})"
    trials = total_in(no, yes) or total_in(yes, no) or f"{events} + ({no.written})"
    if model.family == GAUSSIAN:
        return f"I({events} / {trials if trials.isalnum() else f'({trials})'}){rest}"
    return f"I({yes.written}){rest} + offset(log({trials}))"


def is_pair(response: Node) -> bool:
    return response.function == "cbind" and len(response.children) == 2


def total_in(rest: Node, part: Node) -> str | None:
    """The text of `n`, if `rest` is `n - part`."""
    is_difference = rest.tags == ("-",) and rest.kind == "chain" and rest.children[1] == part
    return rest.children[0].written if is_difference else None
