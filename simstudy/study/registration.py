"""What a study may add to a stored one, and its entry in the manifest."""

import json
from dataclasses import asdict
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest, package_versions
from simstudy.study.plan import Study


def merged_manifest(store: Store, study: Study, fingerprints: dict[str, str]) -> Manifest:
    """The manifest as it would be with this study added. Nothing is written."""
    manifest = store.manifest_if_any() or Manifest(study.config.settings())
    add_study(manifest, study, fingerprints)
    return manifest


def require_compatible(manifest: Manifest, study: Study) -> None:
    manifest.require_same_streams()
    _require_same("", manifest.settings, study.config.settings())
    for name in study.scenarios.keys() & manifest.scenarios.keys():
        definition = _as_json(study.scenarios[name].definition())
        _require_same(f"{name}'s ", manifest.scenarios[name]["definition"], definition)


def add_study(manifest: Manifest, study: Study, fingerprints: dict[str, str]) -> None:
    """Take in a study's cells, unless that would change the meaning of stored p-values."""
    require_compatible(manifest, study)
    config = study.config
    for name, scenario in study.scenarios.items():
        labels = scenario.model_dump(include={"title", "description", "null_at"})
        manifest.scenarios[name] = labels | {"definition": _as_json(scenario.definition())}
    for cell in study.cells.values():
        record = manifest.cells.setdefault(cell.id, asdict(cell) | {"replications": {}})
        for scheme in config.schemes:
            planned = record["replications"].get(scheme, 0)
            record["replications"][scheme] = max(planned, config.replications)
    for cell_id, new in fingerprints.items():
        if manifest.cells[cell_id].setdefault("fingerprint", new) != new:
            raise SimstudyError(
                f"the generator now makes other data for {manifest.cell(cell_id)} than those "
                "behind the stored p-values: restore the generator, or choose another out"
            )
    resolved = config.model_dump(mode="json", exclude={"out", "shard", "n_jobs"})
    if (run := {"config": resolved, "versions": package_versions()}) not in manifest.runs:
        manifest.runs.append(run)


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _require_same(prefix: str, stored: Any, asked: Any, key: str = "") -> None:
    # Order matters too: covariates are drawn in the order in which they are listed.
    if isinstance(stored, dict) and isinstance(asked, dict):
        if list(stored) == list(asked):
            for name in stored:
                _require_same(prefix, stored[name], asked[name], f"{key}.{name}".lstrip("."))
            return
        stored, asked = list(stored), list(asked)
    if stored != asked:
        raise SimstudyError(
            f"the study stored in out has {prefix}{key or 'keys'}={stored}, not {asked}, and the "
            "change would alter its p-values: keep the stored value, or choose another out"
        )
