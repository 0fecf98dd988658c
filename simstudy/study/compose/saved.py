"""`_config.yaml`: a study file that asks for all that a folder holds.

Its scenarios are spelled out, so it does not depend on the files that they came from. Functions
are named by their files. One that no file defines, such as a lambda, is written as ???.
"""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from omegaconf import MISSING

from simstudy.config.schema import listed
from simstudy.config.user_code import names_code, reference_to, relative_to
from simstudy.config.yaml_files import read_yaml, to_yaml
from simstudy.errors import SimstudyError
from simstudy.methods.base import MethodKind
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import LABELS, BaseScenario
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.study.compose.study_file import found_from, map_code
from simstudy.study.plan import Study
from simstudy.system.files import write_atomically
from simstudy.system.locks import lock

CONFIG_FILE = "_config.yaml"
_HEADER = """\
# All that this folder holds, with every method and the most replications that were asked for.
# To go on with it:  simstudy run out=FOLDER replications=N
# To run it again:   simstudy run study=FOLDER/_config.yaml out=ANOTHER
# Each run writes this file anew. A ??? stands for code that must be named again.
"""


def holds_a_study(folder: Path) -> bool:
    return (folder / "_study.json").is_file()


def stored_config(folder: Path) -> dict[str, Any]:
    """A folder's saved config. Earlier releases saved none, so it is made from their manifest."""
    manifest = Store(folder).manifest()
    if (folder / CONFIG_FILE).is_file():
        return read_yaml(folder / CONFIG_FILE)
    return _whole_study(manifest, {}, {}, folder)


def save_config(store: Store, study: Study | None = None, sources: Iterable[Path] = ()) -> None:
    """Write the file, once the manifest has taken in a `study` or the merged `sources`."""
    scenarios: dict[str, Any] = {}
    methods: dict[str, Any] = {}
    with lock(store.folder / "_lock"):
        for folder in (*sources, store.folder):
            with suppress(SimstudyError, LookupError, TypeError):  # it is absent, or was mangled
                saved = found_from(folder, read_yaml(folder / CONFIG_FILE))
                scenarios |= {each["name"]: each for each in saved["scenario"]}
                methods |= saved["methods"] or {}
        if study:
            scenarios |= {name: _spelled_out(each) for name, each in study.scenarios.items()}
            methods |= {
                name: each for name, each in study.config.methods.items() if each is not None
            }
        whole = _whole_study(store.manifest(), scenarios, methods, store.folder)
        content, path = (_HEADER + to_yaml(whole)).encode(), store.folder / CONFIG_FILE
        if not path.is_file() or path.read_bytes() != content:
            write_atomically(path, content)


def _spelled_out(scenario: BaseScenario) -> dict[str, Any]:
    keys = scenario.model_dump(exclude_defaults=True)
    return keys | {"generator": scenario.generator} if hasattr(scenario, "generator") else keys


def _whole_study(
    manifest: Manifest, scenarios: dict[str, Any], methods: dict[str, Any], folder: Path
) -> dict[str, Any]:
    """`scenarios` and `methods` are as their user wrote them. The manifest gives the rest."""
    held, configs = manifest.planned_methods(), [run.config for run in manifest.runs]
    listed = (name for config in configs for name in config["schemes"])
    implied = sorted(held - manifest.methods.keys())  # a default is not listed
    schemes = [name for name in dict.fromkeys([*listed, *implied]) if name in held]
    whole = {
        "scenario": [
            _with_all_cells(_scenario_keys(manifest, name, scenarios.get(name)), manifest)
            for name in manifest.scenarios
        ],
        "replications": max(config["replications"] for config in configs),
        **({"precision": manifest.precision} if manifest.precision else {}),
        "schemes": schemes,
        "methods": {
            name: _method_keys(manifest, name, methods.get(name)) for name in manifest.methods
        },
        **manifest.settings.as_dict(),
        "chunk_size": configs[-1]["chunk_size"],
    }
    return _as_written(map_code(whole, partial(_named_from, folder)))


def _scenario_keys(manifest: Manifest, name: str, written: dict[str, Any] | None) -> dict[str, Any]:
    """With the true values and labels that earlier commands gave it."""
    stored = vars(manifest.scenarios[name])
    kept = {key: stored[key] for key in ("estimands", "labels") if stored[key]}
    return (written or _recalled_scenario(manifest, name)) | kept


def _method_keys(manifest: Manifest, name: str, written: Any) -> Any:
    """With its true values as they are stored, which is without code."""
    keys = _recalled_method(manifest, name) if written is None else written
    return {**keys, **manifest.methods[name].labels} if isinstance(keys, Mapping) else keys


def _recalled_scenario(manifest: Manifest, name: str) -> dict[str, Any]:
    """A scenario's keys as far as the manifest knows them."""
    stored = manifest.scenarios[name]
    labels = {key: value for key, value in vars(stored).items() if key in LABELS}
    keys = {"name": name, **labels, **stored.arguments()}
    if stored.is_code:
        named = (choice for run in manifest.runs for choice in run.config["scenario"])
        own = [each for each in named if names_code(each) and each.strip("_").endswith(name)]
        keys["generator"] = own[-1] if own else MISSING
    return keys


def _recalled_method(manifest: Manifest, name: str) -> dict[str, Any]:
    """A method's keys as far as the manifest knows them, without those that the study sets."""
    kind, definition = manifest.methods[name].kind, manifest.methods[name].definition
    if kind == MethodKind.OTHER:
        return {"function": MISSING}
    settings = manifest.settings.as_dict()
    own = {k: value for k, value in definition.items() if value != settings.get(k) or k == "draws"}
    own.pop("version", None)  # a new folder gets the corrected statistics
    if kind in (MethodKind.SCHEME, MethodKind.USERS_SCHEME):  # they leave out their empty options
        switched_on = [key for key, value in settings.items() if value and key != "seed"]
        own |= {key: None for key in switched_on if key not in definition}
    functions = dict.fromkeys([MethodKind.FUNCTION, MethodKind.R_FUNCTION], "function")
    code = {MethodKind.USERS_SCHEME: "scheme", **functions}.get(kind)
    return own | {code: MISSING} if code else own


def _with_all_cells(scenario: dict[str, Any], manifest: Manifest) -> dict[str, Any]:
    """The scenario with a grid, and if need be a list of cells, that gives the stored cells."""
    stored = [_typed(cell) for cell in manifest.cells_of(scenario["name"])]
    own = scenario.get("grid", {})
    own_cells = [own | cell for cell in scenario.get("cells") or [{}]]
    if own and _points(own_cells) == _points(stored):
        grid, cells = own, scenario.get("cells")
    else:
        grid = {key: list(dict.fromkeys(cell[key] for cell in stored)) for key in stored[0]}
        varying = [key for key in grid if len(grid[key]) > 1]
        is_full = math.prod(map(len, grid.values())) == len(stored)
        cells = None if is_full else [{key: cell[key] for key in varying} for cell in stored]
    labels = {key: scenario[key] for key in ("name", "title", "description") if scenario.get(key)}
    rest = {key: value for key, value in scenario.items() if key not in ("grid", "cells")}
    chosen = {"cells": [_short(cell) for cell in cells]} if cells else {}
    return labels | {"grid": _short(grid)} | chosen | rest


def _short(grid: dict[str, Any]) -> dict[str, Any]:
    lists = {key: listed(values) for key, values in grid.items()}
    return {key: values[0] if len(values) == 1 else values for key, values in lists.items()}


def _typed(cell: Cell) -> dict[str, Any]:
    """A stored cell's parameters, with the booleans that the manifest holds as 0 and 1."""
    booleans = [key for key, kind in cell.types.items() if kind == "bool"]
    return {k: bool(value) if k in booleans else value for k, value in cell.parameters.items()}


def _points(grids: list[dict[str, Any]]) -> set[frozenset[tuple[str, Any]]]:
    """Every combination of each grid's values."""
    return {
        frozenset(zip(grid, values, strict=True))
        for grid in grids
        for values in product(*map(listed, grid.values()))
    }


def _named_from(folder: Path, code: Any) -> Any:
    """A function as text, with its file named from the study's folder."""
    if callable(code):
        code = reference_to(code) or MISSING
    return relative_to(folder, code) if isinstance(code, str) else code


def _as_written(value: Any) -> Any:
    """A value as YAML can hold it."""
    if isinstance(value, Mapping):
        return {key: _as_written(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(each) for each in value]
    if isinstance(value, str):
        return re.sub(r"(?<!\\)\$\{", r"\\${", value)  # not to be interpolated
    return value if value is None or isinstance(value, int | float) else MISSING


def require_code(methods: Mapping[str, Any], written: Mapping[str, Any], chosen: list[str]) -> None:
    """Refuse a saved config that lacks some of its code, and say how to go on."""
    for name in chosen:
        if written.get(name, {}).get("generator") == MISSING:
            raise SimstudyError(
                f"the data of {name} came from a Python function or a fitted model, which its "
                "folder does not hold. Call run_study with that again, and the same out. If a file "
                "defines the function, you can instead add scenario.generator=FILE.py:NAME",
                kind="no_generator",
            )
    for name, method in methods.items():
        keys = method.items() if isinstance(method, Mapping) else [("function", method)]
        lacking = [key for key, value in keys if isinstance(value, str) and value == MISSING]
        if lacking:
            raise SimstudyError(
                f"the study's folder does not say where the code of the method {name} is. Add "
                f"methods.{name}.{lacking[0]}=FILE.py:NAME, leave the method out with "
                f"'~methods.{name}', or give it to run_study again, with the same out"
            )
