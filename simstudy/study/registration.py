"""What a study may add to a stored one, and its entry in the manifest."""

import json
from collections.abc import Iterable
from typing import Any

from simstudy.errors import Notice, SimstudyError
from simstudy.methods.base import Method, MethodKind
from simstudy.methods.kinds import CLASSES
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import LABELS, BaseScenario
from simstudy.scenario.fingerprint import Fingerprint
from simstudy.scenario.references import fill_in
from simstudy.scenario.truths import as_values
from simstudy.store.differences import first_difference
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest, package_versions
from simstudy.store.records import CellRecord, MethodRecord, RunRecord, ScenarioRecord
from simstudy.store.search import latest
from simstudy.study.plan import Study

Fingerprints = dict[str, Fingerprint]  # by cell


def merged_manifest(
    store: Store, study: Study, fingerprints: Fingerprints, warnings: list[Notice]
) -> Manifest:
    """The manifest as it would be with this study added. Nothing is written."""
    manifest = store.manifest_if_any() or Manifest(study.config.settings())
    add_study(manifest, study, fingerprints)
    manifest.add_warnings(warnings)
    return manifest


def require_compatible(manifest: Manifest, study: Study, cells: Iterable[Cell]) -> None:
    """The study must give these stored cells the results that they have."""
    manifest.require_same_streams()
    _require_same("", manifest.settings.as_dict(), study.config.settings().as_dict())
    for name in study.methods.keys() & manifest.methods.keys():
        stored, asked = manifest.methods[name].definition, study.methods[name].definition()
        _require_same(f"methods.{name}.", stored, asked)
    definitions = {name: _as_json(each.definition()) for name, each in study.scenarios.items()}
    changed = {
        name
        for name in definitions.keys() & manifest.scenarios.keys()
        if first_difference(manifest.scenarios[name].definition, definitions[name])
    }
    for cell in (cell for cell in cells if cell.scenario in changed):
        pair = manifest.scenarios[cell.scenario].definition, definitions[cell.scenario]
        _require_same(f"{cell.scenario}'s ", *(fill_in(each, cell.parameters) for each in pair))


def add_study(manifest: Manifest, study: Study, fingerprints: Fingerprints) -> None:
    """Take in a study's cells, unless that would change the meaning of stored results."""
    stored = manifest.all_cells()
    require_compatible(manifest, study, stored)
    _require_same_kinds(stored, study)
    for name, scenario in study.scenarios.items():
        has_other_cells = any(c.scenario == name and c.id not in study.cells for c in stored)
        earlier = manifest.scenarios.get(name)
        manifest.scenarios[name] = _scenario_record(scenario, earlier, has_other_cells)
    own = {name: method for name, method in study.methods.items() if not method.is_implied}
    manifest.methods |= {k: _method_record(m, manifest.methods.get(k)) for k, m in own.items()}
    if len({name.lower() for name in manifest.methods}) < len(manifest.methods):
        raise SimstudyError(
            "two methods' names differ only by case, as file names cannot: rename one"
        )
    manifest.contrasts()  # raises if a name has two meanings
    for cell in study.cells.values():
        record = manifest.cells.setdefault(cell.id, CellRecord(cell.scenario, cell.parameters))
        record.types = cell.types
        for name in study.methods:
            record.plan(name, study.replications_of(cell.id))
    _compute_truths(manifest)
    for cell_id, new in fingerprints.items():
        record = manifest.cells[cell_id]
        if not record.fingerprint.matches(new):
            raise other_data(manifest.cell(cell_id))
        record.fingerprint = new.completed_by(record.fingerprint)
    manifest.search = latest(manifest.search, study.search)
    config = study.config.model_dump(mode="json", exclude={"out", "shard", "n_jobs"})
    config["methods"] = {name: method.record() for name, method in own.items()}
    if (run := RunRecord(config, package_versions())) not in manifest.runs:
        manifest.runs.append(run)


def other_data(cell: Cell) -> SimstudyError:
    return SimstudyError(
        f"the generator now makes other data for {cell} than those behind the stored results: "
        "restore the generator, or choose another out",
        kind="other_data",
    )


def _scenario_record(
    scenario: BaseScenario, earlier: ScenarioRecord | None, has_other_cells: bool
) -> ScenarioRecord:
    """Stored true values and printed names stay unless the scenario has new ones."""
    values = {key: ", ".join(map(str, each)) for key, each in scenario.values().items()}
    labels = fill_in(scenario.model_dump(include=LABELS - {"estimands"}), values)
    definition = _as_json(scenario.definition())
    record = ScenarioRecord(**labels, estimands=scenario.true_values(), definition=definition)
    record.is_pilot = scenario.pilot_table is not None
    if earlier:
        record.labels = earlier.labels | record.labels
        record.estimands = record.estimands | earlier.estimands | scenario.estimands
        if has_other_cells and not earlier.description:  # it was not true of those
            record.description = ""
    return record


def _compute_truths(manifest: Manifest) -> None:
    for name, scenario in manifest.scenarios.items():
        scenario.estimands = as_values("estimands", scenario.estimands, manifest.cells_of(name))
    for name, method in manifest.methods.items():
        cells = (
            manifest.cell(k) for k, each in manifest.cells.items() if name in each.replications
        )
        method.estimands = as_values(f"methods.{name}.estimands", method.estimands, cells)


def _method_record(method: Method, earlier: MethodRecord | None) -> MethodRecord:
    """Its stored true values and description stay unless it states them."""
    record = MethodRecord(method.kind, method.definition())
    earlier = earlier or record
    record.estimands = earlier.estimands if method.estimands is None else method.estimands
    record.users_words = earlier.users_words if method.description is None else method.description
    if type(method) not in CLASSES.values():
        record.kind = MethodKind.OTHER
        record.description = method.describe(method.name, record.definition)
    return record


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
            "results: keep the stored value, or choose another out",
            kind="other_study",
        )
