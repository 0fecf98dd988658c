"""A study's scenarios, under its own grid, cells and errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy.config.schema import validate
from simstudy.config.user_code import names_code
from simstudy.errors import SimstudyError, in_context, unknown, warn
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.files import read_scenario
from simstudy.scenario.generator import PythonScenario
from simstudy.scenario.pilot import PilotScenario
from simstudy.scenario.written import Scenario
from simstudy.study.compose.pilot import model_named, pilot_scenario
from simstudy.study.config import Config


def scenario_name(choice: str) -> str:
    return choice.rpartition(":")[2].strip("_") if names_code(choice) else Path(choice).stem


def read_choice(choice: str, config: Config, edits: list[str], own: Any) -> dict[str, Any]:
    """The keys of a scenario that is named by its file or its generator, or spelled out."""
    if names_code(choice):
        own = {"name": scenario_name(choice), "generator": choice}
    return read_scenario(choice, edits, own, config.estimands or ())


def read_scenarios(
    config: Config,
    edits: list[str],
    given: Mapping[str, Any] | None,
    written: Mapping[str, Any],
) -> dict[str, BaseScenario]:
    """A `given` scenario replaces all others. Those `written` in a study's file go by name."""
    if not config.scenario:
        raise SimstudyError("the study has no scenario: add one, such as scenario=example1")
    scenarios: dict[str, BaseScenario] = {}
    restates_null = any(edit.startswith("scenario.null_at") for edit in edits)
    for choice in config.scenario:
        if given and "generator" in given:
            values = dict(given)
        else:
            values = read_choice(choice, config, edits, written.get(choice, given))
        source = f"scenario {choice}: "
        try:
            if pilot := model_named(values.get("generator")):
                values = pilot_scenario(pilot, values, vars(config))
        except SimstudyError as error:
            raise in_context(error, source) from None
        scenario = _under_config(values, config, source, restates_null)
        if scenario.name in scenarios:
            raise SimstudyError(f"two scenarios are named {scenario.name}: give one another `name`")
        scenarios[scenario.name] = scenario
    known = dict.fromkeys(f"grid.{key}" for each in scenarios.values() for key in each.grid)
    for key in (key for grid in (config.grid, *config.cells) for key in grid):
        if f"grid.{key}" not in known:
            raise unknown("key", f"grid.{key}", known)
    return scenarios


def _under_config(
    values: dict[str, Any], config: Config, source: str, restates_null: bool
) -> BaseScenario:
    """A scenario with the study's grid values, cells, errors and labels."""
    values = dict(values)
    kind = _kind_of(values)
    if kind.is_code and not values.get("grid") and not values.get("cells"):
        values |= {"grid": config.grid, "cells": config.cells}  # it takes the keys that it is given
    own = validate(kind, values, source)
    values["grid"] = {key: config.grid.get(key, given) for key, given in own.grid.items()}
    chosen = [{key: cell[key] for key in cell if key in own.grid} for cell in config.cells]
    values["cells"] = chosen or own.cells
    for key in config.grid:
        if values["cells"] and all(key in cell for cell in values["cells"]):
            raise SimstudyError(
                f"every cell of {own.name} has its own {key}: set cells, not grid.{key}"
            )
    if config.errors:
        values["errors"] = own.errors_with(config.errors)
    else:
        for key, need in own.idle_keys():
            warn("no_effect", f"{source}{key} has no effect without {need}")
    values["estimands"] = own.estimands | (config.estimands or {})
    values["labels"] = own.labels | (config.labels or {})
    values["weights"] = config.weights or own.weights
    scenario = validate(kind, values, source)
    if scenario.weights and not scenario.formula:
        raise SimstudyError(
            f"{source}weights go with a formula: give one, or give them to a method"
        )
    if not (restates_null or own.is_right_as(scenario)):
        return scenario.model_copy(update={"description": "", "null_at": None, "null_for": {}})
    if not own.is_described_as(scenario):
        return scenario.model_copy(update={"description": ""})
    return scenario


def _kind_of(values: dict[str, Any]) -> type[BaseScenario]:
    if "generator" not in values:
        return Scenario
    return PilotScenario if "fitted_values" in values else PythonScenario
