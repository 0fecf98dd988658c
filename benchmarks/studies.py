"""Whole replicates through `simstudy run`, beside the fits alone in other packages."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.measure import in_turns, run_study
from benchmarks.peers import (
    as_arrays,
    mixedlm_refit_seconds,
    statsmodels_refit_seconds,
    time_glmm,
    time_R,
)
from benchmarks.problems import CELL, replicate_of
from benchmarks.tables import duration, heading, ratio, row

DRAWS = 500
FEW_REPLICATES = 50
_HERE = Path(__file__).parent
DESIGNS = {  # the scenario, and how many more replicates the longer run has
    "k = 2, p = 3": ("example1", 800),
    "k = 1": (f"{_HERE}/designs/k1.yaml", 500),
    "k = 3": (f"{_HERE}/designs/k3.yaml", 150),
    "p = 10": (f"{_HERE}/designs/p10.yaml", 200),
    "unbalanced": ("unbalanced", 400),
}


def replicate() -> Iterator[str]:
    """A replicate (n = 50, n_i = 10, M = 500, three schemes): times as fast as 500 fits."""
    yield heading("design", "simstudy", "500 `glmm` fits", "ratio", "500 `lme4::refit`", "ratio")
    for name, (scenario, more) in DESIGNS.items():
        chosen = f"scenario={scenario}"
        ours, glmm, lme4 = in_turns(
            _replicate_timer(more, chosen),
            _glmm_timer(chosen, satterthwaite=False),
            _on_new_data(lambda *problem: time_R("refit", *problem).seconds, chosen),
            runs=5 if scenario == "example1" else 3,
        )
        glmm, lme4 = DRAWS * glmm, DRAWS * lme4
        of_glmm, of_lme4 = [duration(glmm), ratio(glmm, ours)], [duration(lme4), ratio(lme4, ours)]
        yield row(name, duration(ours), *of_glmm, *of_lme4)


def estimates() -> Iterator[str]:
    """A replicate of `{inference: satterthwaite}` in that cell, in `glmm` fits with that test."""
    method = ("schemes=[]", "methods={reml: {inference: satterthwaite}}")
    ours, glmm = in_turns(_replicate_timer(2000, *method), _glmm_timer(satterthwaite=True))
    yield heading("design", "simstudy's replicate", "one `glmm` fit", "in `glmm` fits")
    yield row("k = 2, p = 3", duration(ours), duration(glmm), ratio(ours, glmm))


def python_peers() -> Iterator[str]:
    """The first design's replicate: times as fast as 500 refits in other Python packages."""
    ours, mixedlm, statsmodels = in_turns(
        _replicate_timer(400),
        _on_new_data(mixedlm_refit_seconds),
        _on_new_data(statsmodels_refit_seconds),
        runs=3,
    )
    yield heading("peer", "500 refits", "ratio")
    for name, times in {"mixedlm": DRAWS * mixedlm, "statsmodels": DRAWS * statsmodels}.items():
        yield row(name, duration(times), ratio(times, ours))


def _replicate_timer(more: int, *overrides: str) -> Callable[[], float]:
    """The difference between two runs of the command leaves out its start-up."""

    def run(replications: int) -> float:
        return run_study(*CELL, *overrides, "n_jobs=1", f"replications={replications}").seconds

    run(2)  # which compiles the kernels if need be
    return lambda: (run(FEW_REPLICATES + more) - run(FEW_REPLICATES)) / more


def _glmm_timer(*overrides: str, satterthwaite: bool) -> Callable[[], float]:
    """A fit's cost depends on its data set, so each run takes the mean over several."""
    timer = _on_new_data(
        lambda formula, data: time_glmm(formula, as_arrays(data), satterthwaite).seconds, *overrides
    )
    return lambda: float(np.mean([timer() for _ in range(4)]))


def _on_new_data(timer: Callable[..., float], *overrides: str) -> Callable[[], float]:
    numbers = count()
    return lambda: timer(*replicate_of(next(numbers), *overrides))
