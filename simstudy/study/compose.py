"""From `key=value` overrides and YAML files to a checked study, through Hydra's compose API."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from importlib.resources import files
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.errors import SimstudyError, unknown
from simstudy.study.config import Config
from simstudy.study.plan import Study
from simstudy.study.scenario import PythonScenario, Scenario
from simstudy.study.schema import validate
from simstudy.study.yaml_files import is_path, read_yaml

_CONF = Path(str(files("simstudy.conf")))
_GROUPS = ("study", "errors", "executor")
_USERS_FILE = "users_file"
_CLAIMS = ("title", "description", "null_at")


def compose_study(
    overrides: Sequence[str],
    values: Mapping[str, Any] | None = None,
    python_scenario: Mapping[str, Any] | None = None,
) -> Study:
    """`values` are laid over the composed config. A `python_scenario` replaces all others."""
    groups, edits, assignments, literal = _sort_overrides(overrides)
    study = groups.get("study", "quick")
    with _hydra():
        plan = _read_study_file(Path(study), groups) if is_path(study) else None
        choices = [
            f"{group}={_option(group, choice, plan if group == 'study' else None)}"
            for group, choice in groups.items()
        ]
        composed = _compose("config", choices + assignments)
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


def bundled_scenarios(names: Sequence[str]) -> list[Scenario]:
    with _hydra():
        return [validate(Scenario, _read_scenario(name, [])) for name in names]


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
            edits += [f"++{key}=null"] * value.startswith("{")  # Hydra would merge the mappings
            edits.append(f"++{key}={value}")
        else:
            assignments.append(f"++{key}={value}")
    return groups, edits, assignments, literal


@contextmanager
def _hydra() -> Iterator[None]:
    """Point Hydra at conf/, and give a caller's own Hydra back afterwards."""
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_dir(str(_CONF), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = callers


def _compose(name: str, overrides: list[str]) -> Any:
    try:
        return OmegaConf.to_container(compose(name, overrides), resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).split("\n")[0].replace("++", "")
        if override := getattr(error, "override", None):
            cause = (
                f"{override.lstrip('+')}: {cause}. Put quotes around text, as in key=\"'a (b)'\""
            )
        elif cause.startswith("Ambiguous value"):
            cause += ": write a list as 'key=[a,b]'"
        raise SimstudyError(f"cannot read the config: {cause}") from None


def _bundled(group: str) -> list[str]:
    return sorted(path.stem for path in (_CONF / group).glob("*.yaml"))


def _option(group: str, choice: str, content: Any = None) -> str:
    """Hydra's name for a bundled config, or for a user's file."""
    if is_path(choice):
        content = read_yaml(Path(choice)) if content is None else content
        package = "_global_" if group == "study" else group
        ConfigStore.instance().store(_USERS_FILE, content, group, package)
        return _USERS_FILE
    if Path(f"{choice}.yaml").is_file():
        raise SimstudyError(
            f"{group}={choice} names a bundled config, never your file {choice}.yaml: "
            f"write {group}={choice}.yaml to use the file, or rename it"
        )
    if choice not in _bundled(group):
        raise unknown(group, choice, [*_bundled(group), "a path that ends in .yaml"])
    return choice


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
        names = (
            content["scenario"] if isinstance(content["scenario"], list) else [content["scenario"]]
        )
        content["scenario"] = [str(path.parent / n) if is_path(str(n)) else n for n in names]
    return content


def _merge(base: dict[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _read_scenario(choice: str, edits: list[str]) -> dict[str, Any]:
    own = read_yaml(Path(choice)) if is_path(choice) else {}
    name = f"scenario/{_option('scenario', choice, own)}"
    values = _compose(name, edits).get("scenario", {})
    _undo_merges(values, own, edits)
    stated = {*own, *(re.split(r"[.=]", edit)[1] for edit in edits)}
    if stated & {"formula", "mean", "groups"}:  # what was inherited about the model may be untrue
        values = {k: v for k, v in values.items() if k in stated or k not in _CLAIMS}
    return {"name": Path(choice).stem, **values}


def _undo_merges(values: dict[str, Any], own: dict[str, Any], edits: list[str]) -> None:
    """A file's `null_at` and `effects` replace inherited ones, where Hydra would add to them."""
    groups = own["groups"] if isinstance(own.get("groups"), dict) else {}
    for path in [["null_at"], *(["groups", name, "effects"] for name in groups)]:
        merged, written = (reduce(_child, path, mapping) for mapping in (values, own))
        if isinstance(merged, dict) and isinstance(written, dict):
            edited = any(edit.startswith(f"++scenario.{'.'.join(path)}") for edit in edits)
            for key in () if edited else merged.keys() - written.keys():
                del merged[key]


def _child(mapping: Any, key: str) -> Any:
    return mapping.get(key) if isinstance(mapping, dict) else None


def _scenarios(config: Config, edits: list[str]) -> dict[str, Scenario | PythonScenario]:
    if not config.scenario:
        raise SimstudyError("the study has no scenario: add one, such as scenario=example1")
    scenarios: dict[str, Scenario | PythonScenario] = {}
    for choice in config.scenario:
        values = _read_scenario(choice, edits)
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
