"""From `key=value` overrides and YAML files to a checked study."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from simstudy.config.hydra_api import compose_config, hydra_on_conf, option_name, resolve
from simstudy.config.schema import listed, validate
from simstudy.config.user_code import beside
from simstudy.config.yaml_files import is_path, read_yaml
from simstudy.errors import SimstudyError
from simstudy.scenario.references import map_texts
from simstudy.study.config import Config
from simstudy.study.plan import Study
from simstudy.study.scenarios import read_scenarios, scenario_name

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
            composed["out"] = Path("results", "+".join(map(scenario_name, names)))
        config = validate(Config, composed | {"out": Path(str(composed["out"])).expanduser()})
        return Study.planned(config, read_scenarios(config, edits, given))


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
