"""Studies from Python: run one, or write its report."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.config.schema import listed
from simstudy.errors import SimstudyError
from simstudy.model.spec import GAUSSIAN
from simstudy.store.folder import Store
from simstudy.store.results import load_results
from simstudy.study.compose.pilot import is_model, pilot_scenario
from simstudy.system.files import require_writable

StrPath = str | os.PathLike[str]


def run_study(
    scenario: StrPath | Sequence[StrPath] | Callable[..., Any] | Any = None,
    *,
    formula: str | None = None,
    family: str | None = None,
    link: str | None = None,
    name: str | None = None,
    null_at: dict[str, Any] | None = None,
    beta: dict[str, float | str] | None = None,
    strata: str | Sequence[str] | None = None,
    out: StrPath | None = None,
    **config: Any,
) -> pd.DataFrame:
    """Run a simulation study, or the part of it that is not stored yet.

    For each replicate of each cell, one data set is made and given to every method.

    Parameters
    ----------
    scenario : str, path, list, dict, callable or Model
        How the data are made. It may be a bundled scenario's name, a YAML file, a list of those,
        or a dict with a file's keys. It may be a function ``generator(rng, **parameters)`` that
        returns one data set for one point of the grid. Or it may be a fitted model, which is then
        the truth: the grid key `n` says how many of its clusters are drawn.
    formula : str, optional
        For a generator or a fitted model: the model to fit to each data set. A generator needs
        none, and nothing is then fitted.
    family, link : str, optional
        For a generator: those of `formula`, as in `fit`. They also say on which scale the true
        values in `estimands` lie.
    name : str, optional
        For a generator or a fitted model: the scenario's name in the results.
    null_at : dict, optional
        For a generator or a fitted model: the grid values at which `formula` is right.
    beta : dict, optional
        For a fitted model: true values to use in place of some fitted coefficients. Each is a
        number or an expression in grid keys, as in ``{"treated": "delta"}``.
    strata : str or list of str, optional
        For a fitted model: columns, such as a trial's arm, whose levels keep their shares of the
        clusters in every data set.
    out : str or path, optional
        Where to store the study. Without it, nothing is kept.
    **config
        Any key of ``simstudy run``, such as `grid`, `replications`, `schemes`, `methods`,
        `estimands` or `errors`. There is no report without ``report=True``.

    Returns
    -------
    pandas.DataFrame
        The results, as `load_results` gives them.

    Warns
    -----
    UserWarning
        If any result failed, or a label would mislead.

    Examples
    --------
    >>> import simstudy
    >>> results = simstudy.run_study("example1", grid={"n": 20, "n_i": 5}, replications=10)
    >>> len(results)  # 10 replicates × 3 schemes × 2 processes × 2 statistics
    120
    """
    from simstudy.config.hydra_api import plain
    from simstudy.study.compose.studies import compose_study
    from simstudy.study.runner import run

    _require_plain_options(config.get("methods"))
    if isinstance(config.get("estimands"), pd.Series):
        config["estimands"] = config["estimands"].to_dict()
    beta = beta.to_dict() if isinstance(beta, pd.Series) else beta
    scenario, config = plain(scenario), plain(config)
    groups = [key for key in ("study", "errors", "executor") if _is_text(config.get(key))]
    overrides = [f"{key}={config.pop(key)}" for key in groups]
    chosen = {"formula": formula, "name": name, "null_at": null_at, "beta": beta, "strata": strata}
    chosen |= {"family": family, "link": link}
    chosen = {key: plain(value) for key, value in chosen.items() if value is not None}
    given = _scenario_from(scenario, chosen, config)
    if given is not None:
        config["scenario"] = [str(given.get("name", "scenario"))]
    elif scenario is not None:
        names = listed(scenario)
        config["scenario"] = [str(each) for each in names]

    with tempfile.TemporaryDirectory() as scratch:
        study = compose_study(overrides, config | {"out": out or Path(scratch)}, given)
        folder, reports = study.config.out, "report" in config and study.config.report
        if not out and study.config.executor.name == "slurm":
            raise SimstudyError("Slurm jobs need out=..., a folder that every node can reach")
        if not out and reports:
            raise SimstudyError("report=True needs out=..., the folder to keep the study in")
        if reports:
            require_writable(report_folder(folder), "choose another out, or leave out report")
        if run(study, warn_of_failures=True) and reports:
            write_report(folder)
        return pd.DataFrame() if study.config.dry_run else load_results(folder)


def _require_plain_options(methods: Any) -> None:
    """An array would silently reach the function as a list."""
    for name, method in methods.items() if isinstance(methods, dict) else ():
        options = method.get("options") if isinstance(method, dict) else None
        if isinstance(options, dict) and any(getattr(each, "ndim", 0) for each in options.values()):
            raise SimstudyError(
                f"methods.{name}: options cannot hold an array: give a list, or bind the array "
                "with functools.partial"
            )


def _scenario_from(
    scenario: Any, chosen: dict[str, Any], config: dict[str, Any]
) -> Mapping[str, Any] | None:
    """The keys of a scenario that is given as a Python object, or None for a file's name."""
    if is_model(scenario):
        if scenario.family == GAUSSIAN:
            config.setdefault("reml", scenario.reml)
        return pilot_scenario(scenario, chosen, config)
    if chosen.keys() & {"beta", "strata"}:
        raise SimstudyError("beta and strata go with a fitted model, as in run_study(pilot, ...)")
    if callable(scenario):
        own_name = re.sub(r"^\W*_*|\W", "", getattr(scenario, "__name__", "generator"))
        return {"name": own_name, "generator": scenario, **chosen}
    if chosen:
        raise SimstudyError(f"{min(chosen)} goes with a generator: a file has its own")
    return scenario if isinstance(scenario, Mapping) else None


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
    precision: float | None = None,
) -> Path:
    """Write a stored study's report: its page, tables and figures.

    Parameters
    ----------
    results : str or path
        The study's folder.
    out : str or path, optional
        By default reports/NAME for results/NAME, and otherwise the study's _report.
    levels : float or list of float, optional
        The tests' levels, by default 0.1, 0.05 and 0.01. The page opens at 0.05 if that is among
        them, and otherwise at the first.
    digits : int, optional
        The decimals of rates and measures, by default as many as their Monte Carlo error allows.
    precision : float, optional
        The Monte Carlo standard error that you aim for. The report says how many replicates it
        needs. By default 0.005 for a rate, and about a fortieth of the empirical standard error
        for a bias.

    Returns
    -------
    pathlib.Path
        The report's page.

    Examples
    --------
    >>> import simstudy
    >>> _ = simstudy.run_study("example1", grid={"n": 20, "n_i": 5}, replications=5, out="small")
    >>> simstudy.write_report("small").as_posix()
    'small/_report/index.html'
    """
    from simstudy.report.write import write_files

    if not _is_text(results):
        raise SimstudyError("a report needs the study's folder: give run_study an out")
    folder = Path(out) if out else report_folder(Path(results))
    write_files(Store(Path(results)), folder, levels, digits, precision)
    return folder / "index.html"


def _is_text(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)
