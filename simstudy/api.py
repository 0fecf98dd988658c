"""Studies from Python: run one, solve for a power, or write a report."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy.config.schema import listed
from simstudy.errors import SimstudyError
from simstudy.model.spec import GAUSSIAN
from simstudy.store.folder import Store
from simstudy.store.results import load_results
from simstudy.study.compose.pilot import is_model, pilot_scenario
from simstudy.system.files import require_writable

if TYPE_CHECKING:
    from simstudy.study.plan import Study

StrPath = str | os.PathLike[str]
_OF_A_SCENARIO = ("formula", "name", "null_at", "beta", "strata", "family", "link")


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
        Any key of ``simstudy run``, such as `grid`, `replications`, `precision`, `schemes`,
        `methods`, `estimands` or `errors`. There is no report without ``report=True``.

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
    from simstudy.planning.precision import run_to_precision

    config |= {"formula": formula, "name": name, "null_at": null_at, "beta": beta}
    config |= {"strata": strata, "family": family, "link": link}
    with _study_of(scenario, out, config) as study:
        if run_to_precision(study, warn_of_failures=True) and study.config.report:
            write_report(study.config.out)
        return pd.DataFrame() if study.config.dry_run else load_results(study.config.out)


def solve(
    scenario: StrPath | Sequence[StrPath] | Callable[..., Any] | Any = None,
    *,
    key: str,
    between: tuple[float, float],
    power: float = 0.8,
    step: float | None = None,
    estimand: str | None = None,
    alpha: float = 0.05,
    null: dict[str, Any] | None = None,
    out: StrPath | None = None,
    **config: Any,
) -> pd.DataFrame:
    """Find the value of a grid key, such as the number of clusters, at which a test has a power.

    Cells are added in rounds, ever nearer the answer. A failed fit counts as no rejection.

    Parameters
    ----------
    scenario : str, path, list, dict, callable or Model
        How the data are made, as in `run_study`.
    key : str
        A numeric grid key. Power may rise or fall with it, but not both.
    between : pair of float
        The smallest and the largest value to try.
    power : float
        The power to reach.
    step : float, optional
        Only its multiples are tried. By default 1 if both limits are positive integers and the key
        sets no true value, and otherwise a power of ten that gives at least 100 steps.
    estimand : str, optional
        The coefficient, contrast or other p-value to test. It is needed if there are several.
    alpha : float
        The test's level.
    null : dict, optional
        The grid values at which the null hypothesis holds, as in ``{"effect": 0}``. The design
        that was found is simulated with them too, which gives the test's size.
    out : str or path, optional
        Where to store the study. Without it, nothing is kept.
    **config
        Any other argument of `run_study`. Here `precision` is the Monte Carlo error of the power
        curve near the answer, by default 0.0025. Halving it takes four times as long.

    Returns
    -------
    pandas.DataFrame
        A row for each method and each setting of the other keys. `value` is the first multiple of
        `step` that is estimated to have the power, and `lower` and `upper` are its 95% limits.
        At that value, `power` and `size` have the Monte Carlo errors `power_mcse` and `size_mcse`,
        and the test `failed` in so many of the power's `replicates`. `verdict` is "found",
        "exceeded" (already at a limit, which is then the value), "not reached", "too close to
        tell" (at a limit) or "not monotone". At the two limits, `power_low` and `power_high` are
        the powers, and `failed_share_low` and `failed_share_high` the shares without a p-value.

    Warns
    -----
    UserWarning
        If a verdict is not "found", a test rejects too often, or any result failed.

    Examples
    --------
    >>> import simstudy
    >>> from scipy.stats import norm
    >>> def shifted(rng, n):
    ...     return rng.normal(0.5, 1, n)
    >>> def z_test(data, model, rng):
    ...     return 2 * norm.sf(abs(data.mean()) * len(data) ** 0.5)
    >>> found = simstudy.solve(
    ...     shifted, key="n", between=(20, 60), step=20, methods=[z_test], precision=0.01, n_jobs=1
    ... )
    >>> found[["method", "value", "lower", "upper"]]
       method  value  lower  upper
    0  z_test   40.0   20.0   40.0
    """
    from simstudy.config.hydra_api import plain
    from simstudy.planning.question import Question
    from simstudy.planning.search import run_search
    from simstudy.summary.solutions import solutions_table

    question = Question.checked(*map(plain, (key, between, step, power, alpha, estimand, null)))
    if isinstance(grid := plain(config.get("grid")) or {}, dict):
        config["grid"] = grid | {key: list(question.between)}
    with _study_of(scenario, out, config) as study:
        if not (search := run_search(study, question, warns=True)):
            return pd.DataFrame()
        if study.config.report:
            write_report(study.config.out)
        return solutions_table(search)


@contextmanager
def _study_of(scenario: Any, out: StrPath | None, config: dict[str, Any]) -> Iterator["Study"]:
    """Without an `out`, its folder lasts as long as the block."""
    from simstudy.config.hydra_api import plain
    from simstudy.study.compose.studies import compose_study

    _require_plain_options(config.get("methods"))
    for key in ("estimands", "beta"):
        if isinstance(config.get(key), pd.Series):
            config[key] = config[key].to_dict()
    scenario, config = plain(scenario), {"report": False} | plain(config)
    groups = [key for key in ("study", "errors", "executor") if _is_text(config.get(key))]
    overrides = [f"{key}={config.pop(key)}" for key in groups]
    chosen = {key: value for key in _OF_A_SCENARIO if (value := config.pop(key, None)) is not None}
    given = _scenario_from(scenario, chosen, config)
    if given is not None:
        config["scenario"] = [str(given.get("name", "scenario"))]
    elif scenario is not None:
        names = listed(scenario)
        if not all(map(_is_text, names)):
            raise SimstudyError(
                "scenario must be one dict, function or fitted model, or else names and files: "
                "for several dicts, call run_study for each, with its own name and the same out"
            )
        config["scenario"] = [str(each) for each in names]

    with tempfile.TemporaryDirectory() as scratch:
        study = compose_study(overrides, config | {"out": out or Path(scratch)}, given)
        if not out and study.config.executor.name == "slurm":
            raise SimstudyError("Slurm jobs need out=..., a folder that every node can reach")
        if not out and study.config.report:
            raise SimstudyError("report=True needs out=..., the folder to keep the study in")
        if study.config.report:
            folder = report_folder(study.config.out)
            require_writable(folder, "choose another out, or leave out report")
        yield study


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
