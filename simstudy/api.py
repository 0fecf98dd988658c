"""Studies from Python: run one, or rebuild one of its data sets."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.cusum.options import require_count
from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import PythonScenario, Scenario
from simstudy.scenario.generate import fingerprint, generate
from simstudy.scenario.schema import validate
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.store.results import load_results

StrPath = str | os.PathLike[str]


def run_study(
    scenario: StrPath | Sequence[StrPath] | Callable[..., Any] | None = None,
    *,
    formula: str | None = None,
    name: str | None = None,
    null_at: dict[str, Any] | None = None,
    out: StrPath | None = None,
    **config: Any,
) -> pd.DataFrame:
    """Run a study, or what is missing of it, and return its p-values as `load_results` does.

    Parameters
    ----------
    scenario
        A bundled scenario's name, a YAML file, a list of those, or a function
        ``generator(rng, **parameters)`` that returns one data set for one point of the grid.
    formula, name, null_at
        For a generator only: the model to fit, the scenario's name (by default the function's),
        and the grid values at which that model is right.
    out
        Where to store the study. Without it, nothing is kept.
    **config
        Any key of ``simstudy run``, such as `grid`, `replications`, `schemes` or `errors`.
        No report is written: use ``simstudy report``.

    Examples
    --------
    >>> import simstudy
    >>> results = simstudy.run_study("example1", grid={"n": 20, "n_i": 5}, replications=10)
    >>> len(results)  # 10 replicates × 3 schemes × 2 processes × 2 statistics
    120
    """
    from simstudy.study.compose import compose_study
    from simstudy.study.runner import run

    config = {k: v.item() if isinstance(v, np.generic) else v for k, v in config.items()}
    groups = [key for key in ("study", "errors", "executor") if _is_text(config.get(key))]
    overrides = [f"{key}={config.pop(key)}" for key in groups]
    python_scenario = None
    if callable(scenario):
        if formula is None or "errors" in [*groups, *config]:
            raise SimstudyError("a generator needs formula=..., and draws its own errors")
        name = name or re.sub(r"^\W*_*|\W", "", getattr(scenario, "__name__", "generator"))
        python_scenario = {"name": name, "generator": scenario, "formula": formula}
        python_scenario["null_at"] = null_at
        config["scenario"] = [name]
    elif (formula, name, null_at) != (None, None, None):
        raise SimstudyError("formula, name and null_at go with a generator: a file has its own")
    elif scenario is not None:
        names: Any = [scenario] if _is_text(scenario) else scenario
        config["scenario"] = [str(each) for each in names]

    with tempfile.TemporaryDirectory() as scratch:
        study = compose_study(overrides, config | {"out": out or scratch}, python_scenario)
        if out is None and study.config.executor.name == "slurm":
            raise SimstudyError("Slurm jobs need out=..., a folder that every node can reach")
        run(study)
        return pd.DataFrame() if study.config.dry_run else load_results(study.config.out)


def _is_text(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def load_dataset(
    folder: StrPath, replicate: int, *, generator: Callable[..., Any] | None = None, **which: Any
) -> pd.DataFrame:
    """Make one replicate's data set again, exactly as the study saw it.

    Parameters
    ----------
    replicate
        Counted from 0, as in the results.
    generator
        The study's own, if it had one.
    **which
        Enough of `scenario`, the grid keys and `cell` to single out one cell.
    """
    require_count("replicate", replicate, 0)
    manifest = Store(Path(folder)).manifest()
    manifest.require_same_streams()
    cell, seed = _find_cell(manifest, which), manifest.settings["seed"]
    values = manifest.scenarios[cell.scenario]["definition"] | {"name": cell.scenario}
    del values["grid_keys"]
    if "made_by" not in values:
        scenario: Scenario | PythonScenario = validate(Scenario, values)
    elif generator is None:
        raise SimstudyError(
            f"{cell.scenario} came from a Python function: "
            "pass it, as in simstudy.load_dataset(..., generator=function)"
        )
    else:
        scenario = validate(PythonScenario, values | {"generator": generator})
        if fingerprint(scenario, cell, seed) != manifest.cells[cell.id]["fingerprint"]:
            raise SimstudyError("this generator makes other data than the study's: pass that one")
    return pd.DataFrame(generate(scenario, cell, seed, replicate))


def _find_cell(manifest: Manifest, which: dict[str, Any]) -> Cell:
    cells = [manifest.cell(cell_id) for cell_id in manifest.cells]
    labels = [{"scenario": c.scenario, "cell": c.id, **c.parameters} for c in cells]
    for key, wanted in which.items():
        known = dict.fromkeys(name for label in labels for name in label)
        if key not in known:
            raise unknown("key", key, known)
        values = dict.fromkeys(label[key] for label in labels if key in label)
        labels = [label for label in labels if key in label and _same(label[key], wanted)]
        if not labels:
            raise unknown(key, wanted, values)
    if len(labels) > 1:
        open_keys = [key for key in labels[0] if len({label.get(key) for label in labels}) > 1]
        open_keys.remove("cell")
        raise SimstudyError(f"{len(labels)} cells match: choose one by {', '.join(open_keys)}")
    return manifest.cell(str(labels[0]["cell"]))


def _same(stored: Any, wanted: Any) -> bool:
    """The command line gives numbers as text."""
    try:
        return bool(stored == (wanted if isinstance(stored, str) else float(wanted)))
    except ValueError:
        return False
