"""The other packages, each at its fastest."""

import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import glmm
import mixedlm
import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

from benchmarks.measure import SHORTEST_RUN, Clock, seconds, seconds_each

NO_R = "R or a package of it is absent: apt-get install r-cran-lme4 r-cran-mlmrev r-cran-pbkrtest"


class Timing(NamedTuple):
    seconds: float  # for one fit
    loglik: float


def as_arrays(data: pd.DataFrame) -> dict[str, np.ndarray]:
    """glmm reads a dict of arrays faster than it reads a DataFrame."""
    return {str(name): column.to_numpy() for name, column in data.items()}


def time_glmm(formula: str, data: Any, satterthwaite: bool = False) -> Timing:
    loglik = np.nan

    def fit() -> None:
        nonlocal loglik
        loglik = glmm.fit(data, formula, satterthwaite=satterthwaite, anova_test="Wald").loglik

    with warnings.catch_warnings(action="ignore"):  # of singular fits
        return Timing(seconds_each(fit), loglik)


def fit_by_glmm(
    formula: str, data: Any, family: str, link: str | None = None, nodes: int = 1, **options: Any
) -> glmm.Fit:
    """A generalised model, with simstudy's arguments."""
    name = family.replace("_", "")
    return glmm.fit(data, formula, name, link=link, nagq=nodes, anova_test="Wald", **options)


@cache
def has_R() -> bool:
    if not shutil.which("Rscript"):
        return False
    command = ["Rscript", "-e", "library(nlme); library(mlmRev); library(pbkrtest)"]
    return subprocess.run(command, capture_output=True).returncode == 0


@cache
def _R_process() -> subprocess.Popen[str]:
    """One for the whole benchmark. It ends when its input closes."""
    command = ["Rscript", str(Path(__file__).with_suffix(".R"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def time_R(task: str, formula: str, data: pd.DataFrame, *options: str) -> Timing:
    """One of the tasks in peers.R. Without R, the figures are NaN."""
    if not has_R():
        return Timing(np.nan, np.nan)
    process = _R_process()
    assert process.stdin and process.stdout
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.csv")
        data.to_csv(file, index=False, na_rep="NA")
        fields = task, file, formula, 2 * SHORTEST_RUN, *options
        print(*fields, sep="\t", file=process.stdin, flush=True)
        elapsed, cpu, loglik = map(float, process.stdout.readline().split())
    return Timing(cpu if Clock.counts_cpu else elapsed, loglik)


def mixedlm_refit_seconds(formula: str, data: pd.DataFrame) -> float:
    with warnings.catch_warnings(action="ignore"):
        model = mixedlm.lmer(formula, data)
        responses = model.simulate(nsim=20, seed=1).T
        return seconds(lambda: [model.refit(y) for y in responses]) / len(responses)


def statsmodels_refit_seconds(formula: str, data: pd.DataFrame) -> float:
    """For Example I. MixedLM has no refit, so it gets ready-made matrices and a warm start."""
    X = np.column_stack([np.ones(len(data)), data["x1"], data["x2"]])

    def fit(y: object, start: object = None) -> object:
        return MixedLM(y, X, data["id"], X[:, :2]).fit(start).params_object

    with warnings.catch_warnings(action="ignore"):
        start = fit(data["y"])
        responses = mixedlm.lmer(formula, data).simulate(nsim=4, seed=1).T
        return seconds(lambda: [fit(y, start) for y in responses]) / len(responses)
