"""Studies from Python: run one, report it, or rebuild one of its data sets."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.config.schema import listed, validate
from simstudy.errors import SimstudyError, require_count, require_within_limit, unknown
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import PythonScenario, Scenario
from simstudy.scenario.fingerprint import fingerprints, same_data
from simstudy.scenario.generate import first_data_set, generate
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.store.results import load_results
from simstudy.system.files import require_writable

StrPath = str | os.PathLike[str]


def run_study(
    scenario: StrPath | Sequence[StrPath] | Callable[..., Any] | Any = None,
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
        A bundled scenario's name, a YAML file, a list of those, or a mapping with a file's keys.
        Or a function ``generator(rng, **parameters)`` that returns one data set for one point of
        the grid. Or a fitted `Model`, which is then the truth: its one grid key, `n`, is how many
        of its clusters are drawn.
    formula, name, null_at
        For a generator or a model: the model to fit, the scenario's name, and the grid values at
        which that model is right.
    out
        Where to store the study. Without it, nothing is kept.
    **config
        Any key of ``simstudy run``, such as `grid`, `replications`, `schemes` or `errors`. There
        is no report without ``report=True``. `methods` maps names to rival tests
        ``function(data, model, rng)``, or to ``{"scheme": ..., **options}``.

    Examples
    --------
    >>> import simstudy
    >>> results = simstudy.run_study("example1", grid={"n": 20, "n_i": 5}, replications=10)
    >>> len(results)  # 10 replicates × 3 schemes × 2 processes × 2 statistics
    120
    """
    from simstudy.config.hydra_api import plain
    from simstudy.study.compose import compose_study
    from simstudy.study.runner import run

    scenario, null_at, config = plain(scenario), plain(null_at), plain(config)
    groups = [key for key in ("study", "errors", "executor") if _is_text(config.get(key))]
    overrides = [f"{key}={config.pop(key)}" for key in groups]
    given = scenario if isinstance(scenario, Mapping) else None
    if _is_model(scenario):
        given = _from_model(scenario, formula, null_at, config) | {"name": name or "model"}
    elif callable(scenario):
        if formula is None:
            raise SimstudyError("a generator needs formula=..., and draws its own errors")
        name = name or re.sub(r"^\W*_*|\W", "", getattr(scenario, "__name__", "generator"))
        given = {"name": name, "generator": scenario, "formula": formula, "null_at": null_at}
    elif (formula, name, null_at) != (None, None, None):
        raise SimstudyError("formula, name and null_at go with a generator: a file has its own")
    if given is not None:
        config["scenario"] = [str(given.get("name", "scenario"))]
    elif scenario is not None:
        config["scenario"] = [
            str(each) for each in ([scenario] if _is_text(scenario) else scenario)
        ]

    with tempfile.TemporaryDirectory() as scratch:
        study = compose_study(overrides, config | {"out": out or Path(scratch)}, given)
        folder, reports = study.config.out, "report" in config and study.config.report
        if not out and study.config.executor.name == "slurm":
            raise SimstudyError("Slurm jobs need out=..., a folder that every node can reach")
        if not out and reports:
            raise SimstudyError("report=True needs out=..., the folder to keep the study in")
        if reports:
            require_writable(report_folder(folder), "choose another out, or leave out report")
        if run(study) and reports:
            write_report(folder)
        return pd.DataFrame() if study.config.dry_run else load_results(folder)


def _is_model(value: Any) -> bool:
    if hasattr(value, "cov_re"):
        raise SimstudyError("a study resamples a model's own table: fit it with simstudy.fit")
    return hasattr(value, "sigma2") and hasattr(value, "simulate")


def _from_model(
    model: Any, formula: str | None, null_at: Any, config: dict[str, Any]
) -> dict[str, Any]:
    """The scenario. The config gets the model's own criterion and size, unless it has others."""
    from simstudy.scenario.from_model import Resampler

    generator = Resampler(model, formula)
    for grid in (config.get("grid", {}), *config.get("cells", ())):
        if not isinstance(grid, Mapping):  # the schema says what is wrong with it
            continue
        for key in grid.keys() - {"n"}:
            raise unknown("grid key of a fitted model,", key, ["n"])
        for n in (n for n in listed(grid.get("n")) if isinstance(n, int | float)):
            rows = n * model.n_rows // generator.clusters
            require_within_limit("rows", rows, f"grid.n={n}", "draw fewer clusters")
    config.setdefault("reml", model.reml)
    # A rival may well test something else than the model, such as one of its effects.
    if null_at is None and formula in (None, model.formula) and not config.get("methods"):
        null_at = {}
    return {
        "generator": generator,
        "formula": generator.formula,
        "grid": {"n": generator.clusters},
        "null_at": null_at,
        "description": f"The truth is a fit of {model.formula}, whose clusters are resampled.",
    }


def report_folder(results: Path) -> Path:
    if results.parent.name == "results":
        return results.parent.with_name("reports") / results.name
    return results / "_report"


def write_report(
    results: StrPath,
    out: StrPath | None = None,
    *,
    levels: float | Sequence[float] | None = None,
    digits: int | None = None,
) -> Path:
    """Write a stored study's tables, figures and page, and return the page's path.

    Parameters
    ----------
    out
        By default reports/NAME for results/NAME, and otherwise the study's _report.
    levels
        The tests' levels, by default 0.1, 0.05 and 0.01. The page opens at 0.05 if that is among
        them, and otherwise at the first.
    digits
        The decimals of rates, by default as many as their Monte Carlo error allows.
    """
    from simstudy.report.write import write_files

    if not _is_text(results):
        raise SimstudyError("a report needs the study's folder: give run_study an out")
    folder = Path(out) if out else report_folder(Path(results))
    write_files(Store(Path(results)), folder, levels, digits)
    return folder / "index.html"


def _is_text(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def load_dataset(
    folder: StrPath, replicate: int, *, generator: Any = None, **which: Any
) -> pd.DataFrame:
    """Make one replicate's data set again, exactly as the study saw it.

    Parameters
    ----------
    replicate
        Counted from 0, as in the results.
    generator
        The study's own function or fitted model, if it had one.
    **which
        Enough of `scenario`, the grid keys and `cell` to single out one cell.
    """
    require_count("replicate", replicate, 0)
    manifest = Store(Path(folder)).manifest()
    manifest.require_same_streams()
    cell, seed = _find_cell(manifest, which), manifest.settings["seed"]
    scenario: Scenario | PythonScenario | None = manifest.scenario(cell.scenario)
    if scenario is None:
        if generator is None:
            raise SimstudyError(
                f"{cell.scenario} came from a Python function or a fitted model: "
                "pass it, as in simstudy.load_dataset(..., generator=function)"
            )
        formula = manifest.scenarios[cell.scenario]["definition"]["formula"]
        if _is_model(generator):
            from simstudy.scenario.from_model import Resampler

            generator = Resampler(generator, formula)
        values = {"name": cell.scenario, "generator": generator, "formula": formula}
        scenario = validate(PythonScenario, values)
        stored = manifest.cells[cell.id]
        if not same_data(stored, fingerprints(first_data_set(scenario, cell, seed), stored)):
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
