"""A whole replicate, and a whole test, beside the refits alone in other packages."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mixedlm
import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

import simstudy
from benchmarks.lme4 import NO_R, has_lme4, time_lme4
from benchmarks.measure import in_turns, one_cell, replicate_seconds, seconds
from simstudy.cusum.examples import MODELS
from simstudy.study.plan import Study
from simstudy.system.threads import within_a_study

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


def peers() -> Iterator[str]:
    """One replicate (n = 50, n_i = 10, M = 500, three schemes) against 500 refits, on one core."""
    if not has_lme4():
        yield NO_R
    for name, scenario in DESIGNS.items():
        study = one_cell(f"scenario={scenario}")
        timers = {"lme4": _lme4_refit} if has_lme4() else {}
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
    """The fit of CD4 Model 3 with its sf test (M = 500), and with diagnose, in lmer fits."""
    formula, data = MODELS["cd4"][2], simstudy.load_cd4()
    tasks = {
        "sf": lambda: seconds(
            lambda: simstudy.gof_test(simstudy.fit(formula, data), subset="time")
        ),
        "diagnose": lambda: seconds(lambda: simstudy.diagnose(simstudy.fit(formula, data))),
    }
    lmer = [lambda: time_lme4(formula, data, "fit", 5).seconds] * has_lme4()
    with within_a_study():  # on one core
        times = in_turns([*tasks.values(), *lmer], ROUNDS)
    for name, ours in zip(tasks, times, strict=False):
        ratio = f"lmer {1000 * times[-1]:.0f} ms, so {ours / times[-1]:.1f} fits" if lmer else NO_R
        yield f"{name}: {1000 * ours:.0f} ms; {ratio}"


def own_scheme() -> Iterator[str]:
    """A user's null scheme, less its function's time, against sf (n = 50, n_i = 10, M = 500)."""
    model = simstudy.fit(*_problem(one_cell(), 0))
    responses = model.simulate(REFITS, 1)

    def time(scheme: Any) -> float:
        return (
            seconds(lambda: [simstudy.gof_test(model, scheme, REFITS, 1) for _ in range(20)]) / 20
        )

    own, sf = in_turns([lambda: time(lambda *_: responses), lambda: time("sf")], 3 * ROUNDS)
    yield f"{1000 * own:.1f} ms, {own / sf:.2f} × sf's {1000 * sf:.1f} ms"


def _problem(study: Study, number: int) -> tuple[str, pd.DataFrame]:
    cell = next(iter(study.cells.values()))
    return study.scenarios[cell.scenario].formula, pd.DataFrame(study.data_set(cell, number))


def _lme4_refit(formula: str, data: pd.DataFrame) -> float:
    return time_lme4(formula, data, "refit", REFITS // ROUNDS).seconds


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
