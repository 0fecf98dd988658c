"""From `key=value` overrides and YAML files to a checked study."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from simstudy.config.hydra_api import compose_config, hydra_on_conf, option_name, resolve
from simstudy.config.schema import listed, validate
from simstudy.config.user_code import beside, names_code
from simstudy.config.yaml_files import is_path, read_yaml
from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.definition import LAW_KEYS, PythonScenario, Scenario
from simstudy.scenario.files import read_scenario
from simstudy.scenario.references import map_texts
from simstudy.study.config import Config
from simstudy.study.methods import read_methods
from simstudy.study.plan import Study

_GROUPS = ("study", "errors", "executor")


def compose_study(
    overrides: Sequence[str],
    values: Mapping[str, Any] | None = None,
    given: Mapping[str, Any] | None = None,
) -> Study:
    """`values` are laid over the composed config. A `given` scenario replaces all others."""
    groups, edits, assignments, literal = _sort_overrides(overrides)
    study = groups.get("study", "quick")
    with hydra_on_conf():
        plan = _read_study_file(Path(study), groups) if is_path(study) else None
        choices = [
            f"{group}={option_name(group, choice, plan if group == 'study' else None)}"
            for group, choice in groups.items()
        ]
        chosen = literal | dict(values or {})
        composed = _with_choices(compose_config("config", choices + assignments), chosen)
        if not composed["out"]:
            names = chosen.get("scenario") or [study]
            composed["out"] = Path("results", "+".join(map(_name_of, names)))
        config = validate(Config, composed | {"out": Path(str(composed["out"])).expanduser()})
        scenarios = _scenarios(config, edits, given)
    methods = read_methods(config.schemes, config.methods, config.settings())
    planned = Study(config, scenarios, methods)
    planned.require_within_limits()
    return planned


def _name_of(choice: str) -> str:
    return choice.rpartition(":")[2].strip("_") if names_code(choice) else Path(choice).stem


def _with_choices(composed: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    """${seed} must see the chosen seed. Functions and paths cannot go through OmegaConf."""
    simple = {k: v for k, v in chosen.items() if isinstance(v, str | int | float) or v is None}
    others = {key: value for key, value in chosen.items() if key not in simple}
    return _merge(resolve(composed | simple), others)


def _sort_overrides(
    overrides: Sequence[str],
) -> tuple[dict[str, str], list[str], list[str], dict[str, Any]]:
    """Group choices, edits to scenarios, other assignments, and paths, which Hydra would mangle.

    Assignments go in with ++, so that the schema alone decides which keys exist.
    """
    groups: dict[str, str] = {}
    literal: dict[str, Any] = {}
    edits, assignments = [], []
    for override in overrides:
        key, equals, value = override.lstrip("+").partition("=")
        if not equals or not value or key.startswith(("~", "hydra.")):
            raise SimstudyError(f"{override!r} must be key=value, such as replications=1000")
        if key in _GROUPS:
            groups[key] = value
        elif key == "out":
            literal[key] = None if value.lower() == "null" else value.strip("'\"")
        elif key == "formula":
            text = value[1:-1] if value[0] == value[-1] in "'\"" else value
            edits.append("scenario.formula='{}'".format(text.replace("'", "\\'")))
        elif key == "scenario":
            literal[key] = [name.strip(" '\"") for name in value.strip("[]").split(",")]
        elif key in ("n", "n_i"):
            raise SimstudyError(f"unknown key {key!r}: did you mean 'grid.{key}'?")
        elif key.startswith("scenario."):
            edits.append(f"{key}={value}")
        elif key.startswith("executor.") and re.fullmatch(r"[\w.-]+(,[\w.-]+)+", value):
            assignments.append(f"++{key}='{value}'")  # a list as Slurm writes it, and no sweep
        else:
            assignments.append(f"++{key}={value}")
    return groups, edits, assignments, literal


def _read_study_file(path: Path, groups: dict[str, str]) -> dict[str, Any]:
    """Move its choices of errors and executor to `groups`, unless the command line has chosen."""
    content = read_yaml(path)
    if isinstance(content.get("errors"), str) or "errors" in groups:
        groups.setdefault("errors", content.pop("errors", ""))
    executor = content.pop("executor", {})
    executor = dict(executor) if isinstance(executor, dict) else {"name": executor}
    named = str(executor.pop("name", "slurm" if executor else "local"))
    if groups.setdefault("executor", named) == "slurm":
        content["executor"] = executor
    if "scenario" in content:  # the files that it names are found from its own folder
        content["scenario"] = [
            str(path.parent / name) if is_path(str(name)) else beside(path.parent, name)
            for name in listed(content["scenario"])
        ]
    if "methods" in content:
        content["methods"] = map_texts(content["methods"], partial(beside, path.parent))
    return content


def _merge(base: dict[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _scenarios(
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
            own = {"name": _name_of(choice), "generator": choice}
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
