"""What a study may add to a stored one, and its entry in the manifest."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from simstudy.cusum.schemes import SCHEMES
from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import Scenario
from simstudy.scenario.fingerprint import same_data
from simstudy.scenario.references import fill_in
from simstudy.store.differences import first_difference
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest, package_versions
from simstudy.study.methods import Settings, describe
from simstudy.study.plan import Study

Fingerprints = dict[str, dict[str, str]]  # by cell


def merged_manifest(store: Store, study: Study, fingerprints: Fingerprints) -> Manifest:
    """The manifest as it would be with this study added. Nothing is written."""
    manifest = store.manifest_if_any() or Manifest(study.config.settings())
    add_study(manifest, study, fingerprints)
    return manifest


def require_compatible(manifest: Manifest, study: Study, cells: Iterable[Cell]) -> None:
    """The study must give these stored cells the p-values that they have."""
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
    """Take in a study's cells, unless that would change the meaning of stored p-values."""
    stored = [manifest.cell(cell_id) for cell_id in manifest.cells]
    require_compatible(manifest, study, stored)
    _require_same_kinds(stored, study)
    config = study.config
    for name, scenario in study.scenarios.items():
        values = {key: ", ".join(map(str, each)) for key, each in scenario.values().items()}
        labels = fill_in(scenario.model_dump(include={"title", "description", "null_at"}), values)
        manifest.scenarios[name] = labels | {"definition": _as_json(scenario.definition())}
    own = {name: method for name, method in study.methods.items() if name not in SCHEMES}
    manifest.methods |= {name: method.definition() for name, method in own.items()}
    if len({name.lower() for name in manifest.methods}) < len(manifest.methods):
        raise SimstudyError(
            "two methods' names differ only by case, as file names cannot: rename one"
        )
    for cell in study.cells.values():
        record = manifest.cells.setdefault(cell.id, asdict(cell) | {"replications": {}})
        for name in study.methods:
            planned = record["replications"].get(name, 0)
            record["replications"][name] = max(planned, config.replications)
    for cell_id, new in fingerprints.items():
        if not same_data(manifest.cells[cell_id], new):
            raise SimstudyError(
                f"the generator now makes other data for {manifest.cell(cell_id)} than those "
                "behind the stored p-values: restore the generator, or choose another out"
            )
        manifest.cells[cell_id] |= new
    resolved = config.model_dump(mode="json", exclude={"out", "shard", "n_jobs"})
    resolved["methods"] = {name: describe(method) for name, method in own.items()}
    if (run := {"config": resolved, "versions": package_versions()}) not in manifest.runs:
        manifest.runs.append(run)


def require_true_labels(study: Study, manifest: Manifest | None) -> None:
    """A key that nothing reads would label equal settings as different."""
    stored = [manifest.cell(cell_id) for cell_id in manifest.cells] if manifest else []
    for name, scenario in study.scenarios.items():
        if not isinstance(scenario, Scenario):
            continue
        for key in scenario.unread_keys():
            held = {cell.parameters.get(key) for cell in stored if cell.scenario == name} - {None}
            cause = f"nothing in {name} reads grid.{key}, so its values label equal settings"
            if len(held) > 1:
                warnings.warn(cause, stacklevel=1)
            elif len(held | set(scenario.values()[key])) > 1:
                raise SimstudyError(f"{cause}: {_cure_for_unread(key, scenario)}")


def _cure_for_unread(key: str, scenario: Scenario) -> str:
    if key in ("seed", "replications", "schemes"):
        return f"{key} is a key of the study, not of its grid"
    if key in Settings.model_fields:
        return f"to compare them, use methods, as in methods.other='{{scheme: sf, {key}: ...}}'"
    if key in ("errors", "law", "df", "shape"):
        return f"to vary the law, write errors: {{{'law' if key == 'errors' else key}: {key}}}"
    read = [name for name in scenario.grid if name not in scenario.unread_keys()]
    hint = str(unknown("key", key, read or ["none"])).partition(": ")[2]
    return f"{hint}, or use {key} in an expression"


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
            "p-values: keep the stored value, or choose another out"
        )
