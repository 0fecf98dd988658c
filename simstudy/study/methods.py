"""A study's methods, checked against its scenarios."""

from collections.abc import Mapping

from simstudy.errors import SimstudyError, in_context
from simstudy.methods.base import Method
from simstudy.methods.kinds import PAPERS_SCHEMES, read_methods
from simstudy.model.spec import GAUSSIAN
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.models import inherit
from simstudy.study.config import Config
from simstudy.study.default_schemes import default_schemes

DEFAULT_FIT = "glmm"  # the one method of a generalised scenario that would have none


def choose_methods(config: Config, scenarios: dict[str, BaseScenario]) -> dict[str, Method]:
    has_formula = any(scenario.formula for scenario in scenarios.values())
    is_generalised = all(scenario.model.family != GAUSSIAN for scenario in scenarios.values())
    schemes, given = config.schemes, config.methods
    if schemes == PAPERS_SCHEMES and not has_formula:
        schemes = []
    elif schemes == PAPERS_SCHEMES and is_generalised:
        schemes = default_schemes(config, scenarios.values())
        schemes = [name for name in schemes if name not in given]
    if is_generalised and has_formula and not schemes and not given:
        given = {DEFAULT_FIT: {}}
    methods = read_methods(schemes, given, config.settings())
    if not methods and not has_formula:
        raise SimstudyError(
            f"there is nothing to run: {next(iter(scenarios))} needs a formula for the schemes "
            "to test, or give methods"
        )
    if not methods:
        raise SimstudyError("there is nothing to run: give schemes or methods")
    for name, method in methods.items():
        try:
            for scenario in scenarios.values():
                method = _for_scenario(method, scenario)
            families = [inherit(each.model, method.model).family for each in scenarios.values()]
            _check_reml(given.get(name), families)
            methods[name] = method.for_families(families)
        except SimstudyError as error:
            source = "schemes" if method.is_implied else f"methods.{name}"
            raise in_context(error, f"{source}: ") from None
    return methods


def _check_reml(written: object, families: list[str]) -> None:
    """A study's own `reml` gives way to a generalised model, but not a method's."""
    others = [name for name in families if name != GAUSSIAN]
    if others and isinstance(written, Mapping) and written.get("reml"):
        raise SimstudyError(
            f"a {others[0]} model is fitted by maximum likelihood: leave out reml",
            kind="not_for_family",
        )


def _for_scenario(method: Method, scenario: BaseScenario) -> Method:
    if not (method.formula or scenario.formula) and (method.needs_model or method.weights):
        raise SimstudyError(
            f"{method.name} needs a model, and {scenario.name} has no formula: give it one"
        )
    method.check_grid(scenario.grid)
    if method.formula:
        return method.model_copy(update={"formula": scenario.adapt(method.formula)})
    return method
