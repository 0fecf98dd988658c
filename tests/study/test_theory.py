"""Studies of estimates agree with what is known for n balanced clusters of m rows."""

import numpy as np
import pytest
from scipy import stats

import simstudy

N, M, TAU2, SIGMA2, REPLICATIONS = 10, 5, 4, 1, 2000  # τ² is large, to keep off the boundary
SCENARIO = {
    "groups": {
        "id": {"count": N, "covariates": {"treated": "cycle(0, 1)"}, "effects": {"intercept": TAU2}}
    },
    "rows": M,
    "mean": "0.5 * treated",
    "error_variance": SIGMA2,
    "formula": "y ~ treated + (1 | id)",
    "estimands": {"treated": 0.5, "var(1 | id)": TAU2, "sigma2": SIGMA2},
}
pytestmark = pytest.mark.xdist_group("theory")


def t_test_of_means(data, model, rng):
    means = data["y"].to_numpy().reshape(N, M).mean(axis=1)
    treated, control = means[1::2], means[::2]
    difference, se = (
        treated.mean() - control.mean(),
        np.sqrt(2 * (treated.var(ddof=1) + control.var(ddof=1)) / N),
    )
    half = stats.t.ppf(0.975, N - 2) * se
    return {"treated": simstudy.Estimate(difference, se, difference - half, difference + half)}


@pytest.fixture(scope="module")
def results():
    methods = {"reml": {}, "ml": {"inference": "wald", "reml": False}, "t": t_test_of_means}
    keys = {"schemes": [], "replications": REPLICATIONS, "chunk_size": 500, "n_jobs": 1}
    return simstudy.run_study(SCENARIO, methods=methods, **keys)


@pytest.mark.parametrize(
    ("method", "estimand", "bias"),
    [
        ("reml", "var(1 | id)", 0),
        ("reml", "sigma2", 0),
        ("ml", "var(1 | id)", -2 * (TAU2 + SIGMA2 / M) / N),
    ],
)
def test_the_bias_of_the_variances(results, method, estimand, bias):
    found = simstudy.performance(results).set_index(["method", "estimand", "measure"])
    value, mcse = found.loc[(method, estimand, "bias"), ["value", "mcse"]]
    assert abs(value - bias) < 3.5 * mcse < 0.2


def test_satterthwaites_interval_is_the_exact_t_interval(results):
    treated = results.query("process == 'treated'")
    ours, exact = (treated.query("scheme == @name").reset_index() for name in ("reml", "t"))
    inside = ~ours["singular"]
    assert inside.mean() > 0.99
    limits = ["lower", "upper"]
    np.testing.assert_allclose(ours.loc[inside, limits], exact.loc[inside, limits], atol=1e-4)
