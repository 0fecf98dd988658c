"""From `key=value` overrides and YAML files to a checked study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.definition import PythonScenario, Scenario
from simstudy.scenario.files import read_scenario
from simstudy.scenario.hydra_api import compose_config, hydra_on_conf, option_name, resolve
from simstudy.scenario.schema import listed, validate
from simstudy.scenario.yaml_files import is_path, read_yaml
from simstudy.study.config import Config
from simstudy.study.plan import Study

_GROUPS = ("study", "errors", "executor")


def compose_study(
    overrides: Sequence[str],
    values: Mapping[str, Any] | None = None,
    python_scenario: Mapping[str, Any] | None = None,
) -> Study:
    """`values` are laid over the composed config. A `python_scenario` replaces all others."""
    groups, edits, assignments, literal = _sort_overrides(overrides)
    study = groups.get("study", "quick")
    with hydra_on_conf():
        plan = _read_study_file(Path(study), groups) if is_path(study) else None
        choices = [
            f"{group}={option_name(group, choice, plan if group == 'study' else None)}"
            for group, choice in groups.items()
        ]
        composed = resolve(compose_config("config", choices + assignments))
        chosen = literal | dict(values or {})
        composed = _merge(composed, chosen)
        if not composed["out"]:
            names = chosen.get("scenario") or [study]
            composed["out"] = Path("results", "+".join(Path(name).stem for name in names))
        config = validate(Config, composed | {"out": Path(str(composed["out"])).expanduser()})
        if python_scenario:
            scenario = validate(PythonScenario, {**python_scenario, "grid": config.grid})
            return Study(config, {scenario.name: scenario})
        return Study(config, _scenarios(config, edits))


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
            literal[key] = value.strip("'\"")
        elif key == "scenario":
            literal[key] = [name.strip(" '\"") for name in value.strip("[]").split(",")]
        elif key in ("n", "n_i"):
            raise SimstudyError(f"unknown key {key!r}: did you mean 'grid.{key}'?")
        elif key.startswith("scenario."):
            edits.append(f"{key}={value}")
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
    if "scenario" in content:  # its scenario files are found from its own folder
        names = listed(content["scenario"])
        content["scenario"] = [str(path.parent / n) if is_path(str(n)) else n for n in names]
    return content


def _merge(base: dict[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _scenarios(config: Config, edits: list[str]) -> dict[str, Scenario | PythonScenario]:
    if not config.scenario:
        raise SimstudyError("the study has no scenario: add one, such as scenario=example1")
    scenarios: dict[str, Scenario | PythonScenario] = {}
    for choice in config.scenario:
        values = read_scenario(choice, edits)
        own = validate(Scenario, values, f"scenario {choice}: ")
        values["grid"] = {key: config.grid.get(key, given) for key, given in own.grid.items()}
        if config.errors:
            if "law" in config.errors and own.errors.law in own.grid:
                raise SimstudyError(f"{own.name} varies its law: set grid.{own.errors.law} instead")
            values["errors"] = errors = own.errors.model_dump() | config.errors
            for key, law in (("shape", "gamma"), ("df", "t")):
                if key in config.errors and errors["law"] not in (law, *own.grid):
                    raise SimstudyError(f"errors.{key} needs errors={law}")
        if own.name in scenarios:
            raise SimstudyError(f"two scenarios are named {own.name}: give one another `name`")
        scenarios[own.name] = validate(Scenario, values, f"scenario {choice}: ")
    known = dict.fromkeys(f"grid.{key}" for each in scenarios.values() for key in each.grid)
    for key in config.grid:
        if f"grid.{key}" not in known:
            raise unknown("key", f"grid.{key}", known)
    return scenarios
