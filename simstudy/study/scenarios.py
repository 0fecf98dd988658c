"""A study's scenarios, under its own grid, cells and errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy.config.schema import validate
from simstudy.config.user_code import names_code
from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.definition import LAW_KEYS, PythonScenario, Scenario
from simstudy.scenario.files import read_scenario
from simstudy.study.config import Config


def scenario_name(choice: str) -> str:
    return choice.rpartition(":")[2].strip("_") if names_code(choice) else Path(choice).stem


def read_scenarios(
    config: Config, edits: list[str], given: Mapping[str, Any] | None
) -> dict[str, Scenario | PythonScenario]:
    if not config.scenario:
        raise SimstudyError("the study has no scenario: add one, such as scenario=example1")
    scenarios: dict[str, Scenario | PythonScenario] = {}
    restates_null = any(edit.startswith("scenario.null_at") for edit in edits)
    outdates_null = "ar1" in (config.errors or {}) and not restates_null
    for choice in config.scenario:
        if given and "generator" in given:
            values = dict(given)
        elif names_code(choice):
            own = {"name": scenario_name(choice), "generator": choice}
            values = read_scenario(choice, edits, own)
        else:
            values = read_scenario(choice, edits, given)
        scenario = _under_config(values, config, f"scenario {choice}: ")
        if outdates_null and isinstance(scenario, Scenario) and scenario.is_correlated_at_null():
            scenario = scenario.model_copy(update={"description": "", "null_at": None})
        if scenario.name in scenarios:
            raise SimstudyError(f"two scenarios are named {scenario.name}: give one another `name`")
        scenarios[scenario.name] = scenario
    known = dict.fromkeys(f"grid.{key}" for each in scenarios.values() for key in each.grid)
    for key in (key for grid in (config.grid, *config.cells) for key in grid):
        if f"grid.{key}" not in known:
            raise unknown("key", f"grid.{key}", known)
    return scenarios


def _under_config(values: dict[str, Any], config: Config, source: str) -> Scenario | PythonScenario:
    """A scenario with the study's grid values, cells and errors."""
    if "generator" in values:
        if config.errors:
            raise SimstudyError("a generator draws its own errors: leave out errors")
        if not values.get("grid") and not values.get("cells"):  # it takes whatever keys it is given
            values |= {"grid": config.grid, "cells": config.cells}
    kind: Any = PythonScenario if "generator" in values else Scenario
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
        if "law" in config.errors and own.errors.law in own.grid:
            raise SimstudyError(f"{own.name} varies its law: set grid.{own.errors.law} instead")
        values["errors"] = errors = own.errors.model_dump() | config.errors
        for law, keys in LAW_KEYS.items():
            for key in keys:
                if key in config.errors and errors["law"] not in (law, *own.grid):
                    raise SimstudyError(f"errors.{key} needs errors={law}")
    return validate(kind, values, source)
