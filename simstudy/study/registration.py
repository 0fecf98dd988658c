"""What a study may add to a stored one, and its entry in the manifest."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.methods.kinds import KINDS, describe
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import LABELS
from simstudy.scenario.fingerprint import same_data
from simstudy.scenario.generate import AnyScenario
from simstudy.scenario.references import fill_in
from simstudy.store.differences import first_difference
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest, package_versions
from simstudy.study.plan import Study

Fingerprints = dict[str, dict[str, str]]  # by cell


def merged_manifest(
    store: Store, study: Study, fingerprints: Fingerprints, warnings: list[str]
) -> Manifest:
    """The manifest as it would be with this study added. Nothing is written."""
    manifest = store.manifest_if_any() or Manifest(study.config.settings())
    add_study(manifest, study, fingerprints)
    manifest.add_warnings(warnings)
    return manifest


def require_compatible(manifest: Manifest, study: Study, cells: Iterable[Cell]) -> None:
    """The study must give these stored cells the results that they have."""
    manifest.require_same_streams()
    _require_same("", manifest.settings, study.config.settings())
    for name in study.methods.keys() & manifest.methods.keys():
        _require_same(f"methods.{name}.", manifest.methods[name], study.methods[name].definition())
    definitions = {name: _as_json(each.definition()) for name, each in study.scenarios.items()}
    changed = {
        name
        for name in definitions.keys() & manifest.scenarios.keys()
        if first_difference(manifest.scenarios[name]["definition"], definitions[name])
    }
    for cell in (cell for cell in cells if cell.scenario in changed):
        pair = manifest.scenarios[cell.scenario]["definition"], definitions[cell.scenario]
        _require_same(f"{cell.scenario}'s ", *(fill_in(each, cell.parameters) for each in pair))


def add_study(manifest: Manifest, study: Study, fingerprints: Fingerprints) -> None:
    """Take in a study's cells, unless that would change the meaning of stored results."""
    stored = [manifest.cell(cell_id) for cell_id in manifest.cells]
    require_compatible(manifest, study, stored)
    _require_same_kinds(stored, study)
    config = study.config
    for name, scenario in study.scenarios.items():
        has_other_cells = any(c.scenario == name and c.id not in study.cells for c in stored)
        labels = _labels(scenario, manifest.scenarios.get(name, {}), has_other_cells)
        manifest.scenarios[name] = labels | {"definition": _as_json(scenario.definition())}
    own = {name: method for name, method in study.methods.items() if not method.is_implied}
    for name, method in own.items():
        manifest.methods[name] = method.definition()
        if type(method) not in KINDS:  # whose class a reader must not need
            manifest.descriptions[name] = asdict(describe(name, method.definition(), type(method)))
    if len({name.lower() for name in manifest.methods}) < len(manifest.methods):
        raise SimstudyError(
            "two methods' names differ only by case, as file names cannot: rename one"
        )
    for cell in study.cells.values():
        new_record = {"scenario": cell.scenario, "parameters": cell.parameters, "replications": {}}
        record = manifest.cells.setdefault(cell.id, new_record)
        if cell.types or "types" in record:
            record["types"] = cell.types
        for name in study.methods:
            planned = record["replications"].get(name, 0)
            record["replications"][name] = max(planned, config.replications)
    for cell_id, new in fingerprints.items():
        if not same_data(manifest.cells[cell_id], new):
            raise SimstudyError(
                f"the generator now makes other data for {manifest.cell(cell_id)} than those "
                "behind the stored results: restore the generator, or choose another out"
            )
        manifest.cells[cell_id] |= new
    resolved = config.model_dump(mode="json", exclude={"out", "shard", "n_jobs"})
    resolved["methods"] = {name: method.record() for name, method in own.items()}
    if (run := {"config": resolved, "versions": package_versions()}) not in manifest.runs:
        manifest.runs.append(run)


def _labels(scenario: AnyScenario, stored: dict[str, Any], has_other_cells: bool) -> dict[str, Any]:
    """The scenario's own. Stored true values and printed names stay unless it has new ones."""
    values = {key: ", ".join(map(str, each)) for key, each in scenario.values().items()}
    labels: dict[str, Any] = fill_in(scenario.model_dump(include=LABELS - {"estimands"}), values)
    labels["labels"] = stored.get("labels", {}) | labels["labels"]
    labels["estimands"] = scenario.true_values() | stored.get("estimands", {}) | scenario.estimands
    if has_other_cells and not stored["description"]:  # it was not true of those
        labels["description"] = ""
    return labels


def _require_same_kinds(stored: list[Cell], study: Study) -> None:
    """The text "-.5" and the number -0.5 would be two cells with one meaning."""
    texts = {
        (c.scenario, k): v for c in stored for k, v in c.parameters.items() if isinstance(v, str)
    }
    for (name, key), text in texts.items():
        asked = study.scenarios[name].grids()[0].get(key, [""]) if name in study.scenarios else [""]
        if not isinstance(asked[0], str):
            raise SimstudyError(
                f"the study stored in out has the text {text!r} for grid.{key}, not a number: "
                "put the values in quotes, or choose another out"
            )


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _require_same(prefix: str, stored: Any, asked: Any) -> None:
    if difference := first_difference(stored, asked):
        raise SimstudyError(
            f"the study stored in out has {prefix}{difference}, and the change would alter its "
            "results: keep the stored value, or choose another out"
        )
