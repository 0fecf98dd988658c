"""A whole replicate, and a whole test, beside the refits alone in other packages."""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import mixedlm
import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

import simstudy
from benchmarks.measure import in_turns, one_cell, replicate_seconds, seconds
from simstudy.check.examples import MODELS
from simstudy.study.plan import Study

HERE = Path(__file__).parent
REFITS = 500
ROUNDS = 5  # each on another data set, and with its share of the refits
DESIGNS = {
    "k = 2, p = 3": "example1",
    "k = 1": f"{HERE}/designs/k1.yaml",
    "k = 3": f"{HERE}/designs/k3.yaml",
    "p = 10": f"{HERE}/designs/p10.yaml",
    "unbalanced": "unbalanced",
}
NO_R = "lme4 is not timed, since R or lme4 is absent: apt-get install r-cran-lme4"


def peers() -> Iterator[str]:
    """One replicate (n = 50, n_i = 10, M = 500, three schemes) against 500 refits, on one core."""
    if not _has_lme4():
        yield NO_R
    for name, scenario in DESIGNS.items():
        study = one_cell(f"scenario={scenario}")
        timers = {"lme4": _lme4_refit} if _has_lme4() else {}
        if scenario == "example1":
            timers |= {"statsmodels": _statsmodels_refit, "mixedlm": _mixedlm_refit}
        replicate_seconds(study, 1)
        rounds = [
            [timer(*_problem(study, number)) * REFITS for timer in reversed(timers.values())]
            + [replicate_seconds(study, 200)]
            for number in range(ROUNDS)
        ]
        ours, *theirs = np.mean(rounds, axis=0)[::-1]
        ratios = (f"{k} {t:.2f} s ({t / ours:,.0f}×)" for k, t in zip(timers, theirs, strict=True))
        yield f"{name}: " + ", ".join([f"simstudy {1000 * ours:.2f} ms", *ratios])


def cd4() -> Iterator[str]:
    """The fit and the whole sf test (M = 500) of CD4 Model 3, against five lme4 fits of it."""
    formula, data = MODELS["cd4"][2], simstudy.load_cd4()

    def test() -> float:
        return seconds(lambda: simstudy.gof_test(simstudy.fit(formula, data), subset="time"))

    if not _has_lme4():
        yield f"simstudy {1000 * in_turns([test], ROUNDS)[0]:.0f} ms. {NO_R}"
        return
    ours, theirs = in_turns([test, lambda: _lme4(formula, data, "fit", 5)], ROUNDS)
    yield f"simstudy {1000 * ours:.0f} ms, lme4 {1000 * theirs:.0f} ms ({theirs / ours:.1f}×)"


def _problem(study: Study, number: int) -> tuple[str, pd.DataFrame]:
    cell = next(iter(study.cells.values()))
    return study.scenarios[cell.scenario].formula, pd.DataFrame(study.data_set(cell, number))


@cache
def _has_lme4() -> bool:
    command = ["Rscript", "-e", "library(lme4)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _lme4(formula: str, data: pd.DataFrame, task: str, count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        command = ["Rscript", f"{HERE}/lme4.R", f"{folder}/data.csv", formula, task, str(count)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def _lme4_refit(formula: str, data: pd.DataFrame) -> float:
    return _lme4(formula, data, "refit", REFITS // ROUNDS) / (REFITS // ROUNDS)


def _mixedlm_refit(formula: str, data: pd.DataFrame) -> float:
    with warnings.catch_warnings(action="ignore"):
        model = mixedlm.lmer(formula, data)
        responses = model.simulate(nsim=REFITS // ROUNDS, seed=1).T
        return seconds(lambda: [model.refit(y) for y in responses]) / len(responses)


def _statsmodels_refit(formula: str, data: pd.DataFrame) -> float:
    """It has no refit, so it gets ready-made matrices and a warm start. It is slow: time a few."""
    X = np.column_stack([np.ones(len(data)), data["x1"], data["x2"]])

    def fit(y: object, start: object = None) -> object:
        return MixedLM(y, X, data["id"], X[:, :2]).fit(start).params_object

    with warnings.catch_warnings(action="ignore"):
        start = fit(data["y"])
        responses = mixedlm.lmer(formula, data).simulate(nsim=10, seed=1).T
        return seconds(lambda: [fit(y, start) for y in responses]) / len(responses)
