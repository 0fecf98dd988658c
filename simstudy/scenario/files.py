"""Read a bundled scenario or a user's, with what it inherits and the command line's edits."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from simstudy.scenario.definition import Scenario
from simstudy.scenario.hydra_api import (
    compose_config,
    hydra_on_conf,
    option_name,
    read_override,
    resolve,
)
from simstudy.scenario.schema import validate
from simstudy.scenario.yaml_files import is_path, read_yaml

_CLAIMS = ("title", "description", "null_at")
_REPLACED = re.compile(r"scenario\.(null_at|groups\.\w+\.effects)")


def bundled_scenarios(names: Sequence[str]) -> list[Scenario]:
    with hydra_on_conf():
        return [validate(Scenario, read_scenario(name, [])) for name in names]


def read_scenario(choice: str, edits: list[str]) -> dict[str, Any]:
    """A file is merged into what it inherits, but for the mappings that it replaces. An edit
    replaces whatever it names.
    """
    own = read_yaml(Path(choice)) if is_path(choice) else {}
    merged = compose_config(f"scenario/{option_name('scenario', choice, own)}", [])
    edited = [read_override(edit) for edit in edits]
    replaced = _replaced(merged.get("scenario"), own, "scenario")
    values = resolve(merged, [*replaced, *edited]).get("scenario", {})
    stated = {*own, *(key.split(".")[1] for key, _ in edited)}
    if stated & {"formula", "mean", "groups"}:  # what was inherited about the model may be untrue
        values = {k: v for k, v in values.items() if k in stated or k not in _CLAIMS}
    return {"name": Path(choice).stem, **values}


def _replaced(merged: Any, own: Any, key: str) -> Iterator[tuple[str, Any]]:
    """They keep the inherited order, in which their random numbers are drawn."""
    if isinstance(merged, dict) and isinstance(own, dict):
        if _REPLACED.fullmatch(key):
            yield key, {name: value for name, value in merged.items() if name in own}
        for name in own:
            yield from _replaced(merged.get(name), own[name], f"{key}.{name}")
