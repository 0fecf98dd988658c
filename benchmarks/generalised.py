"""Binary and count responses: one fit, the refits of a bootstrap, growth, and a diagnosis."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import simstudy
from benchmarks.measure import Clock, in_turns, run_python, seconds, seconds_each
from benchmarks.peers import as_arrays, fit_by_glmm, time_R
from benchmarks.tables import duration, heading, ratio, row
from simstudy.model.model import fit_of
from simstudy.system.threads import within_a_study

DATA = Path(__file__).parents[1] / "tests/data"
LOGISTIC = "y ~ x + treated + (1 | id)"
MOST_NODES = 25  # glmm's limit
DRAWS, GLMM_DRAWS = 999, 100


def generalised() -> Iterator[str]:
    """How many times as fast as each peer. The last column is our log-likelihood less glmm's."""
    with warnings.catch_warnings(action="ignore"):
        yield heading("model", "rows", "simstudy", "`glmm`", "`glmer`", "log-likelihood")
        yield from map(_one_fit, json.loads((DATA / "generalised.json").read_text()))
        yield "\n" + heading(
            "refit", "simstudy", "`glmm`, cold", "`glmm`, warm", "`lme4::refit`", "log-likelihood"
        )
        yield _refits()
    yield "\n" + heading(
        "package", "100,000 rows", "1,000,000 rows", "ratio", "peak memory", "log-likelihood"
    )
    yield from map(_growth, _FITTERS)


def generalised_diagnosis() -> Iterator[str]:
    """`diagnose` with 999 draws and its advice, on one core. The target is under three fits."""
    yield heading(
        "model", "tests", "with advice", "`glmer`", "in fits", "at its fastest", "in fits"
    )
    for case in json.loads((DATA / "generalised.json").read_text()):
        is_chosen = Path(case["data"]).stem in ("toenail", "contraception")
        if is_chosen and (case["link"], case["nodes"]) == ("logit", 1):
            with warnings.catch_warnings(action="ignore"):
                yield _diagnosis(case)


def _diagnosis(case: dict[str, Any]) -> str:
    """glmer runs with its defaults, and then with its quickest optimiser and no derivatives."""
    formula, data = _in_plain_columns(case["formula"], pd.read_csv(DATA / case["data"]))

    def diagnosis() -> simstudy.Diagnosis:
        return simstudy.diagnose(simstudy.fit(formula, data, family="binomial"), 1, draws=DRAWS)

    diagnosis().verdict()  # loads the kernels
    tests, advised, *peers = in_turns(
        partial(seconds, diagnosis),
        partial(seconds, lambda: diagnosis().verdict()),
        lambda: time_R("default_logistic", formula, data).seconds,
        lambda: time_R("glmer", formula, data, "binomial", "logit", "1").seconds,
    )
    against = (text for times in peers for text in (duration(times), ratio(advised, times)))
    return row(Path(case["data"]).stem, duration(tests), duration(advised), *against)


def _one_fit(case: dict[str, Any]) -> str:
    """glmer is timed only once, and not for the negative binomial."""
    formula, data = _in_plain_columns(case["formula"], pd.read_csv(DATA / case["data"]))
    family, link, nodes = case["family"], case["link"], min(case["nodes"], MOST_NODES)
    arrays = as_arrays(data) | {name: data[name].array for name in data.select_dtypes("category")}
    fits = [
        partial(fitter, formula, arrays, family=family, link=link, nodes=nodes)
        for fitter in _FITTERS.values()
    ]
    gain = fits[0]().loglik - fits[1]().loglik
    ours, theirs = in_turns(*(partial(seconds_each, fit) for fit in fits))
    glmer = np.nan
    if family != "negative_binomial":
        glmer = time_R("glmer", formula, data, family, link, str(nodes)).seconds
    kind = link if family == "binomial" else family.replace("_", " ")
    details = [Path(case["data"]).stem, kind] + [f"{nodes} nodes"] * (nodes > 1)
    details += ["two factors"] * (formula.count("|") > 1) + ["a slope"] * ("(1 |" not in formula)
    return row(
        ", ".join(details),
        f"{len(data):,}",
        duration(ours),
        ratio(theirs, ours),
        ratio(np.array([glmer]), np.median(ours)),
        f"{gain:+.0e}",
    )


def _in_plain_columns(formula: str, data: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The same model as glmm needs it, and reads it fastest. Every package is given this."""
    if "cbind" in formula:
        data["well"] = data["size"] - data["incidence"]
        data["period"] = data["period"].map("p{}".format)
        formula = formula.replace("size - incidence", "well").replace("factor(period)", "period")
    data = data.astype(dict.fromkeys(data.select_dtypes(exclude="number"), "category"))
    if (response := formula.split()[0]) in data.select_dtypes("category"):
        data[response] = data[response].cat.codes.astype(float)
    return formula, data


def _logistic_data(clusters: int) -> pd.DataFrame:
    cluster = np.arange(10 * clusters) // 10
    rng = np.random.default_rng(1)
    x, treated = rng.normal(size=len(cluster)), cluster % 2
    chance = expit(-0.5 + 0.5 * x + 0.5 * treated + rng.normal(size=clusters)[cluster])
    return pd.DataFrame(
        {"y": 1.0 * (rng.random(len(x)) < chance), "x": x, "treated": treated, "id": cluster}
    )


def _refits() -> str:
    """Our time covers the draws too. The last figure is the largest gap among glmm's draws."""
    data = _logistic_data(50)
    arrays, model = as_arrays(data), simstudy.fit(LOGISTIC, data, family="binomial")
    fit: Any = fit_of(model)
    responses = fit.simulate(GLMM_DRAWS, np.random.default_rng(1))
    observed = fit_by_glmm(LOGISTIC, arrays, "binomial")
    start = {"beta": observed.beta, "theta": np.sqrt(observed.varcorr[0])}

    def by_glmm(warm_start: object) -> list[float]:
        """A bootstrap needs no standard errors, and "rx" gives the cheapest."""
        refit = partial(fit_by_glmm, family="binomial", wald_se="rx", warm_start=warm_start)
        return [refit(LOGISTIC, arrays | {"y": y}).loglik for y in responses]

    gaps = fit.refit(responses).loglik - by_glmm(start)
    model.variances(draws=DRAWS, seed=1)  # loads the kernels
    ours, *peers = in_turns(
        lambda: seconds_each(lambda: model.variances(draws=DRAWS, seed=1)) / DRAWS,
        lambda: seconds_each(partial(by_glmm, None)) / GLMM_DRAWS,
        lambda: seconds_each(partial(by_glmm, start)) / GLMM_DRAWS,
        lambda: time_R("refit_logistic", LOGISTIC, data).seconds,
    )
    return row(
        "logistic, 50 clusters × 10 rows",
        f"{1e6 * np.median(ours):,.0f} µs",
        *(ratio(times, ours) for times in peers),
        f"{gaps[np.abs(gaps).argmax()]:+.0e}",
    )


def _growth(package: str) -> str:
    """From one run each. The log-likelihood is that of the million rows."""
    clock = "cpu" if Clock.counts_cpu else "elapsed"
    runs = [run_python("-m", __name__, package, str(n), clock) for n in (10_000, 100_000)]
    (small, _), (large, loglik) = (map(float, run.output.split()) for run in runs)
    memory = f"{runs[1].megabytes / 1024:.1f} GB"
    growth = f"{large / small:.0f}"
    return row(package, duration(small), duration(large), growth, memory, f"{loglik:,.3f}")


_FITTERS: dict[str, Callable[..., Any]] = {"simstudy": simstudy.fit, "`glmm`": fit_by_glmm}

if __name__ == "__main__":
    _, chosen, clusters_wanted, clock_name = sys.argv
    Clock.counts_cpu = clock_name == "cpu"
    logistic = partial(_FITTERS[chosen], LOGISTIC, family="binomial")
    with within_a_study():  # on one core
        logistic(as_arrays(_logistic_data(50)))  # loads the kernels
        columns = as_arrays(_logistic_data(int(clusters_wanted)))
        started = Clock.now()
        reached = logistic(columns).loglik
        print(Clock.now() - started, reached)
