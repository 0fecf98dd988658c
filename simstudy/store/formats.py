"""A manifest as the JSON of `_study.json`, and back from that of any release."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from simstudy.cusum.schemes import GIVEN_RESPONSES, SCHEMES
from simstudy.errors import Notice, SimstudyError
from simstudy.methods.base import Description, MethodKind
from simstudy.methods.settings import Settings
from simstudy.scenario.fingerprint import Fingerprint
from simstudy.store.manifest import FORMAT_VERSION, Manifest
from simstudy.store.records import CellRecord, MethodRecord, RunRecord, ScenarioRecord
from simstudy.store.search import Search


def read_manifest(path: Path) -> Manifest:
    try:
        content = json.loads(path.read_bytes())
        if (found := content["format_version"]) <= FORMAT_VERSION:
            return _from_json(_migrated(content))
    except OSError as error:
        raise SimstudyError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise SimstudyError(
            f"{path} is damaged: restore it from a backup, or choose another out", kind="damaged"
        ) from None
    raise SimstudyError(
        f"{path.parent} is stored in format version {found}, and this simstudy reads up to "
        f"version {FORMAT_VERSION}: upgrade simstudy",
        kind="newer_format",
    )


def manifest_as_bytes(manifest: Manifest) -> bytes:
    methods = manifest.methods.items()
    content = {
        "settings": manifest.settings.as_dict(),
        "scenarios": {name: asdict(each) for name, each in manifest.scenarios.items()},
        "cells": {key: _cell_as_json(each) for key, each in manifest.cells.items()},
        "runs": [asdict(run) for run in manifest.runs],
        "methods": {name: each.definition for name, each in methods},
        "method_kinds": {name: each.kind for name, each in methods},
        "descriptions": {k: asdict(each.description) for k, each in methods if each.description},
        "method_labels": {name: each.labels for name, each in methods if each.labels},
        "warnings": [warning.text for warning in manifest.warnings],
        "warning_kinds": [warning.kind for warning in manifest.warnings],
        "first_format": manifest.first_format,
        "stream_version": manifest.stream_version,
        "format_version": FORMAT_VERSION,
    }
    if manifest.search:
        content["search"] = manifest.search.model_dump(mode="json")
    return json.dumps(content, indent=1).encode() + b"\n"


def _from_json(content: dict[str, Any]) -> Manifest:
    manifest = Manifest(
        Settings(**content["settings"]),
        {name: ScenarioRecord(**each) for name, each in content["scenarios"].items()},
        {key: _cell_from_json(**each) for key, each in content["cells"].items()},
        [RunRecord(**run) for run in content["runs"]],
        {name: _method_from_json(name, content) for name in content["methods"]},
        list(map(Notice, content["warning_kinds"], content["warnings"])),
        content["first_format"],
        content["stream_version"],
        Search(**content["search"]) if "search" in content else None,
    )
    manifest.add_warnings(manifest.corrections(manifest.methods))
    return manifest


def _method_from_json(name: str, content: dict[str, Any]) -> MethodRecord:
    method = MethodRecord(MethodKind(content["method_kinds"][name]), content["methods"][name])
    labels = content.get("method_labels", {}).get(name, {})
    method.estimands, method.users_words = (
        labels.get("estimands", {}),
        labels.get("description", ""),
    )
    if described := content["descriptions"].get(name):
        method.description = Description(*(described[each.name] for each in fields(Description)))
    return method


def _cell_from_json(fingerprint: str = "", text_fingerprint: str = "", **keys: Any) -> CellRecord:
    return CellRecord(**keys, fingerprint=Fingerprint.among(fingerprint, text_fingerprint))


def _cell_as_json(cell: CellRecord) -> dict[str, Any]:
    optional = {
        "types": cell.types,
        "fingerprint": cell.fingerprint.best,
        "text_fingerprint": cell.fingerprint.values and cell.fingerprint.text,
    }
    required = {key: getattr(cell, key) for key in ("scenario", "parameters", "replications")}
    return required | {key: value for key, value in optional.items() if value}


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Each format only adds to the one before, so what an earlier one lacks is filled in."""
    content = {"methods": {}, "descriptions": {}, "warnings": []} | content
    content.setdefault("first_format", content["format_version"])
    content["settings"].setdefault("unit", None)
    if content["format_version"] < 4:
        methods, others = content["methods"].items(), content["descriptions"]
        content["method_kinds"] = {
            name: MethodKind.OTHER if name in others else _kind_before_format_4(definition)
            for name, definition in methods
        }
        for scenario in content["scenarios"].values():
            scenario["is_pilot"] = scenario["description"].startswith("The truth is a fit of")
        content["warning_kinds"] = [
            "identical" if "gave identical results in the first replicates" in text else "earlier"
            for text in content["warnings"]
        ]
    return content


def _kind_before_format_4(definition: dict[str, Any]) -> MethodKind:
    if "inference" in definition:
        return MethodKind.FIT
    kinds = dict.fromkeys(SCHEMES, MethodKind.SCHEME)
    kinds |= {GIVEN_RESPONSES.name: MethodKind.USERS_SCHEME, "diagnose": MethodKind.DIAGNOSE}
    return kinds.get(definition.get("scheme", ""), MethodKind.FUNCTION)
