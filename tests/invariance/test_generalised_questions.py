"""Means, predictions, plots, `compare` and the bootstraps of binomial and count models."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from changes import CHANGES, changes, problem, table
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special

import simstudy

OF_COVARIATES = {name: change for name, change in CHANGES.items() if " y " not in name}
TERMS = ("x", "time", "arm * g", "offset(log(w))", "(1 | id)", "(1 | item)")
MODELS = {"logit": "binomial", "probit": "binomial", "log": "negative_binomial"}


def unchanged(given):
    return given


def changed(link, terms, change):
    data, rng = table(), np.random.default_rng(3)
    eta = (data["y"] - 11) / 2
    y = rng.poisson(np.exp(1 + eta)) if link == "log" else rng.binomial(1, special.expit(2 * eta))
    return change(problem(terms, data.assign(y=y)))


def fit(given, link):
    return simstudy.fit(given.formula, given.data, family=MODELS[link], link=link)


@cache
def answers(link, change):
    given = changed(link, TERMS, change)
    model, arm, time = fit(given, link), given.name("arm"), given.name("time")
    arms = [given.levels.get("arm", {}).get(name, name) for name in ("control", "high", "low")]
    at = {arm: arms, time: 4 * given.scale("time") + given.shifts.get("time", 0)}
    numbers, new = ["estimate", "se", "lower", "upper"], given.data.sort_index()
    fewer = replace(given, terms=tuple(term for term in given.terms if term != "arm * g"))
    test = simstudy.compare(fit(fewer, link), model).iloc[1]
    found = {
        "means": model.means(arm, at)[numbers],
        "pairs": model.means(arm, at, pairs=True)[[*numbers, "p_value"]],
        "with effects": model.predict(new),
        "without": model.predict(new, effects=False, scale="link"),
        "compare": [test.statistic, test.df, len(test.note)],
    }
    if link == "log":
        figure = model.plot(given.name("x"))
        found["points"] = figure.axes[0].collections[0].get_offsets()[:, 1]
        pyplot.close(figure)
    return found


@pytest.mark.parametrize("change", changes("generalised means", OF_COVARIATES))
@pytest.mark.parametrize("link", MODELS)
def test_means_predictions_plots_and_compare(link, change):
    for name, expected in answers(link, unchanged).items():
        assert_allclose(answers(link, change)[name], expected, rtol=2e-3, atol=1e-3, err_msg=name)


@cache
def drawn(change):
    random = ("(1 | site)", "(1 | id)")
    given = changed("logit", ("x", "time", "arm", *random), change)
    small, large = fit(given, "logit"), fit(replace(given, terms=(*given.terms, "z")), "logit")
    limits = small.variances(draws=39, seed=1).rename(given.first_name)
    return {
        "simulate": small.simulate(2, rng=1),
        "p_value": simstudy.compare(small, large, draws=39, seed=1)["p_value"][1],
        "variances": limits[["estimate", "lower", "upper"]].sort_index(),
    }


@pytest.mark.parametrize("change", changes("generalised bootstraps", OF_COVARIATES))
def test_draws_and_bootstraps(change):
    assert 1 / 40 < drawn(unchanged)["p_value"] < 1
    for name, expected in drawn(unchanged).items():
        assert_allclose(drawn(change)[name], expected, rtol=2e-3, atol=1e-3, err_msg=name)
