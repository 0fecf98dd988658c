"""Read a bundled scenario or a user's, with what it inherits and the command line's edits."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from simstudy.config.hydra_api import (
    compose_config,
    hydra_on_conf,
    option_name,
    read_override,
    resolve,
)
from simstudy.config.schema import validate
from simstudy.config.user_code import beside
from simstudy.config.yaml_files import is_path, read_yaml
from simstudy.errors import SimstudyError, warn
from simstudy.scenario.definition import LABELS
from simstudy.scenario.references import keep_references
from simstudy.scenario.written import Scenario

_CLAIMS = ("title", "description", "null_at", "null_for")
_LEAVE_THE_DESIGN = {"name", "rows", *LABELS}
_DECIDE_THE_TRUTH = {"mean", "groups", "covariates", "error_variance", "generator"}
_DECIDE_THE_TRUTH |= {"family", "link", "shape"}
_REPLACED = re.compile(r"scenario\.(null_at|null_for|groups\.\w+\.effects)")


def bundled_scenarios(names: Sequence[str]) -> list[Scenario]:
    with hydra_on_conf():
        return [validate(Scenario, read_scenario(name, [])) for name in names]


def read_scenario(
    choice: str, edits: list[str], own: Any = None, restated: Collection[str] = ()
) -> dict[str, Any]:
    """A file, or `own` in its place, is merged into what it inherits, but for the mappings that it
    replaces. An edit replaces whatever it names. The study gives the `restated` estimands anew.
    """
    if own is None and is_path(choice):
        own = read_yaml(Path(choice))
        if "generator" in own:
            own["generator"] = beside(Path(choice).parent, own["generator"])
    own, functions = _without_functions(own)
    merged = compose_config(f"scenario/{option_name('scenario', choice, own)}", [])
    edited = [read_override(edit) for edit in edits]
    replaced = _replaced(merged.get("scenario"), own, "scenario")
    values = _resolve(merged.get("scenario", {}), [*replaced, *edited])
    in_edits = {key.split(".")[1] for key, _ in edited}
    stated = {*(own or ()), *in_edits}
    if _changes_the_model(stated, values):  # what was inherited about it may be untrue
        values = _without(values, set(_CLAIMS) - stated)
    if _changes_the_model(in_edits, values):  # and so may what the file itself says
        values = _without(values, {"description", "null_at", "null_for"} - in_edits)
    if in_edits - _LEAVE_THE_DESIGN:
        values = _without(values, {"description"} - in_edits)
    is_outdated = in_edits & _DECIDE_THE_TRUTH and "estimands" not in in_edits
    is_inherited = stated & _DECIDE_THE_TRUTH and "estimands" not in stated
    estimands = values.get("estimands")
    old = [str(k) for k in estimands if k not in restated] if isinstance(estimands, dict) else []
    if old and (is_outdated or is_inherited):
        warn(
            "outdated_estimands",
            f"{choice} now makes its data in another way than when its estimands were written: "
            f"check their true values ({', '.join(old)}), and state them again",
        )
    if functions:
        values["estimands"] |= functions
    return {"name": Path(choice).stem, **values}


def _without_functions(own: Any) -> tuple[Any, dict[str, Any]]:
    """Hydra cannot hold the true values that are functions, so 0 keeps their places."""
    if not own or not isinstance(estimands := own.get("estimands"), dict):
        return own, {}
    functions = {name: truth for name, truth in estimands.items() if callable(truth)}
    return {**own, "estimands": estimands | dict.fromkeys(functions, 0)}, functions


def _without(values: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}


def _changes_the_model(stated: set[str], values: dict[str, Any]) -> bool:
    if stated & {"formula", "weights", "mean", "groups", "family", "link"}:
        return True
    if not stated & {"errors", "error_variance"}:
        return False
    try:
        scenario = validate(Scenario, values | {"name": "any"})
    except SimstudyError:  # which is reported later, with its source
        return False
    return ("errors" in stated and scenario.is_correlated_at_null()) or (
        "error_variance" in stated and scenario.has_unequal_variances()
    )


def _resolve(values: dict[str, Any], replacements: list[tuple[str, Any]]) -> dict[str, Any]:
    def kept(key: str, value: Any) -> Any:
        return value if key in ("grid", "cells", "null_at", "null_for") else keep_references(value)

    whole = {"scenario": {key: kept(key, value) for key, value in values.items()}}
    changes = [(key, kept(key.split(".")[1], value)) for key, value in replacements]
    return resolve(whole, changes)["scenario"]


def _replaced(merged: Any, own: Any, key: str) -> Iterator[tuple[str, Any]]:
    """They keep the inherited order, in which their random numbers are drawn."""
    if isinstance(merged, dict) and isinstance(own, dict):
        if _REPLACED.fullmatch(key):
            yield key, {name: value for name, value in merged.items() if name in own}
        for name in own:
            yield from _replaced(merged.get(name), own[name], f"{key}.{name}")
