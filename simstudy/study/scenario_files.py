"""Read a bundled scenario or a user's, with what it inherits and the command line's edits."""

import re
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from simstudy.study.hydra_api import compose_config, hydra_on_conf, option_name
from simstudy.study.scenario import Scenario
from simstudy.study.schema import validate
from simstudy.study.yaml_files import is_path, read_yaml

_CLAIMS = ("title", "description", "null_at")


def bundled_scenarios(names: Sequence[str]) -> list[Scenario]:
    with hydra_on_conf():
        return [validate(Scenario, read_scenario(name, [])) for name in names]


def read_scenario(choice: str, edits: list[str]) -> dict[str, Any]:
    own = read_yaml(Path(choice)) if is_path(choice) else {}
    name = f"scenario/{option_name('scenario', choice, own)}"
    values = compose_config(name, edits).get("scenario", {})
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
