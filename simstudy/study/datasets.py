"""`load_dataset`"""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.config.schema import validate
from simstudy.errors import SimstudyError, require_count, unknown
from simstudy.scenario.cell import Cell
from simstudy.scenario.generator import PythonScenario, as_table
from simstudy.scenario.pilot import PilotScenario
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.study.checks.data import first_fingerprint
from simstudy.study.checks.replay import Replay
from simstudy.study.checks.sample import Sample
from simstudy.study.compose.pilot import is_model, model_named


def load_dataset(
    folder: str | PathLike[str], replicate: int, *, generator: Any = None, **which: Any
) -> Any:
    """Make one replicate's data set again, exactly as the study saw it.

    Parameters
    ----------
    folder : str or path
        The study's `out`.
    replicate : int
        Counted from 0, as in the results.
    generator : callable or Model, optional
        The study's own function or fitted model, if it had one.
    **which
        Enough of `scenario`, the grid keys and `cell` to single out one cell.

    Returns
    -------
    pandas.DataFrame
        The data set. In a study without a formula, it is whatever the generator returns.

    Examples
    --------
    >>> import simstudy
    >>> grid = {"n": [10, 20], "n_i": 5}
    >>> _ = simstudy.run_study("example1", grid=grid, replications=2, out="two")
    >>> simstudy.load_dataset("two", 1, n=20).shape
    (100, 5)
    """
    require_count("replicate", replicate, 0)
    store = Store(Path(folder))
    manifest = store.manifest()
    manifest.require_same_streams()
    cell, seed = _find_cell(manifest, which), manifest.settings.seed
    if scenario := manifest.scenario(cell.scenario):
        return pd.DataFrame(scenario.data_set(cell, seed, replicate))
    own, stored = _python_scenario(manifest, cell, generator), manifest.cells[cell.id].fingerprint
    sample = Sample(own, cell, seed)
    is_same = stored.matches(first_fingerprint(sample, stored))
    if not (is_same or Replay(store, manifest).is_only_rounding(sample, {})):
        raise SimstudyError(
            "this generator makes other data than the study's: pass that one", kind="other_data"
        )
    data = own.data_set(cell, seed, replicate)
    return as_table(data) if own.formula else data


def _python_scenario(manifest: Manifest, cell: Cell, generator: Any) -> PythonScenario:
    if generator is None:
        raise SimstudyError(
            f"{cell.scenario} came from a Python function or a fitted model: "
            "pass it, as in simstudy.load_dataset(..., generator=function), "
            "or on the command line with generator=FILE.py:NAME"
        )
    generator = model_named(generator) or generator
    stored = manifest.scenarios[cell.scenario].definition
    values = {"name": cell.scenario, "generator": generator, "formula": stored.get("formula")}
    if not is_model(generator):
        return validate(PythonScenario, values)
    from simstudy.scenario.resampling import Resampler  # numba is slow to import

    values["generator"] = Resampler(generator, stored.get("formula"), stored.get("strata", ()))
    return validate(PilotScenario, values | {key: stored.get(key) for key in ("beta", "errors")})


def _find_cell(manifest: Manifest, which: dict[str, Any]) -> Cell:
    cells = manifest.all_cells()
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
    """The command line gives numbers and booleans as text."""
    if isinstance(stored, str):
        return bool(stored == wanted)
    try:
        return bool(stored == float({"true": 1, "false": 0}.get(wanted, wanted)))
    except (TypeError, ValueError):
        return False
