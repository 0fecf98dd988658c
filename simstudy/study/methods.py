"""A study's methods, checked against its scenarios."""

from collections.abc import Mapping

from simstudy.errors import SimstudyError, in_context
from simstudy.methods.base import Method, MethodKind
from simstudy.methods.kinds import PAPERS_SCHEMES, read_methods
from simstudy.model.spec import GAUSSIAN
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.models import inherit
from simstudy.study.config import Config

DEFAULT_FIT = "glmm"  # the one method of a generalised scenario whose study names none
_TEST_A_MODEL = (MethodKind.SCHEME, MethodKind.USERS_SCHEME)


def choose_methods(config: Config, scenarios: dict[str, BaseScenario]) -> dict[str, Method]:
    has_formula = any(scenario.formula for scenario in scenarios.values())
    is_generalised = all(scenario.model.family != GAUSSIAN for scenario in scenarios.values())
    schemes, given = config.schemes, config.methods
    if schemes == PAPERS_SCHEMES and (is_generalised or not has_formula):
        schemes = []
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
            _require_normal(method, given.get(name), families)
            methods[name] = method.for_families(families)
        except SimstudyError as error:
            source = "schemes" if method.is_implied else f"methods.{name}"
            raise in_context(error, f"{source}: ") from None
    return methods


def _require_normal(method: Method, written: object, families: list[str]) -> None:
    """For what only a normal model has. A study's own `reml` gives way, but not a method's."""
    if not (others := [name for name in families if name != GAUSSIAN]):
        return
    if method.kind in _TEST_A_MODEL:
        raise SimstudyError(
            f"{method.name} checks only normal models, and this one is {others[0]}: leave it out, "
            "and use a fit or a function",
            kind="not_for_family",
        )
    if isinstance(written, Mapping) and written.get("reml"):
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
