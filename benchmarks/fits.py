"""One fit, beside the same fit in other packages."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import simstudy
from benchmarks.measure import in_turns, seconds_each
from benchmarks.peers import Timing, as_arrays, time_glmm, time_R
from benchmarks.problems import PROBLEMS
from benchmarks.tables import duration, heading, ratio, row

LEFT_OUT = ("20 clinics × 45", "20 clinics × 450", "star")  # to keep this part short
LONG_FIT = 3.0  # seconds: lme4 is timed only once past this


def fits() -> Iterator[str]:
    """How many times as fast `simstudy.fit` is as each peer, from a DataFrame and from arrays."""
    yield heading(
        "data", "rows", "simstudy", "`glmm`", "`glmm`, arrays", "`lmer`", "log-likelihood"
    )
    for name, (formula, read) in PROBLEMS.items():
        if name not in LEFT_OUT and (data := read()) is not None:
            yield row(name, f"{len(data):,}", *_compare(formula, data))


def _compare(formula: str, data: pd.DataFrame) -> list[str]:
    """The last figure is our log-likelihood less the higher of the peers'."""
    arrays, loglik = as_arrays(data), simstudy.fit(formula, data).loglik
    first_lmer = time_R("lmer", formula, data)
    logliks = [first_lmer.loglik]

    def ours(table: Any) -> float:
        return seconds_each(lambda: simstudy.fit(formula, table))

    def noted(timing: Timing) -> float:
        logliks.append(timing.loglik)
        return timing.seconds

    is_long = first_lmer.seconds > LONG_FIT
    of_frame, glmm_of_frame, of_arrays, glmm_of_arrays, lmer = in_turns(
        lambda: ours(data),
        lambda: noted(time_glmm(formula, data)),
        lambda: ours(arrays),
        lambda: noted(time_glmm(formula, arrays)),
        lambda: noted(first_lmer if is_long else time_R("lmer", formula, data)),
        runs=3 if is_long else 5,
    )
    return [
        duration(of_frame),
        ratio(glmm_of_frame, of_frame),
        ratio(glmm_of_arrays, of_arrays),
        ratio(lmer, of_frame),
        f"{loglik - np.nanmax(logliks):+.0e}",
    ]


def errors() -> Iterator[str]:
    """A fit of CD4 with `sigma(diagnosis) + ar(time | id)`, beside nlme's."""
    data, fixed = simstudy.load_cd4(), "cd4 ~ no_aids + time + time:zalcitabine"
    formula = f"{fixed} + (1 | id) + sigma(diagnosis) + ar(time | id)"
    gain = simstudy.fit(formula, data).loglik - time_R("lme", fixed, data).loglik
    ours, nlme = in_turns(
        lambda: seconds_each(lambda: simstudy.fit(formula, data)),
        lambda: time_R("lme", fixed, data).seconds,
    )
    yield heading("data", "simstudy", "`lme`", "times as fast", "log-likelihood")
    yield row("CD4", duration(ours), duration(nlme), ratio(nlme, ours), f"{gain:+.0e}")
