"""Binomial and count fits, with their tests and warnings."""

from functools import cache

import numpy as np
import pytest
from changes import CHANGES, changes, problem, table
from numpy.testing import assert_allclose
from scipy import special

import simstudy
from simstudy.model.model import notices_of

OF_COVARIATES = {name: change for name, change in CHANGES.items() if " y " not in name}
MODELS = {
    "quadrature": (["(1 | id)"], {"family": "binomial", "link": "cloglog", "nodes": 7}),
    "slope": (["(time | id)"], {"family": "poisson"}),
    "nested": (["(1 | site)", "(1 | id)"], {"family": "negative_binomial"}),
    "crossed": (["(1 | id)", "(1 | item)"], {"family": "binomial"}),
}


def drawn(family):
    data, rng = table(), np.random.default_rng(3)
    predictor = (data["y"] - 11) / 2 + 0.2 * rng.normal(size=30)[data["id"]] * (data["time"] - 2)
    if family == "binomial":
        return data.assign(y=rng.binomial(1, special.expit(2 * predictor)))
    return data.assign(y=rng.poisson(np.exp(1 + predictor)))


def results(given, options):
    """What no coding changes, in the first units."""
    model, x = simstudy.fit(given.formula, given.data, **options), given.name("x")
    found = {
        "fitted": model.fitted.sort_index(),
        "numbers": [model.aic, model.singular, 1 / (model.shape or np.inf)],
        "warnings": [len(notices_of(model))],
    }
    for inference in ["wald"] + ["robust"] * (given.name("item") not in model.D):
        row = model.coefficients(inference).loc[x]
        found[inference] = [row.estimate * given.scale("x"), row.t, row.df]
        for type in (2, 3):
            tests = model.anova(inference, type)["F"]
            found[inference, type] = tests.rename(given.first_name)[["arm", "g", "time"]]
    return found


@cache
def first(name):
    terms, options = MODELS[name]
    given = problem(["x", "time", "arm * g", *terms], drawn(options["family"]))
    return given, results(given, options)


@pytest.mark.parametrize("change", changes("generalised fit", OF_COVARIATES))
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_and_its_tests(name, change):
    before, expected = first(name)
    for key, found in results(change(before), MODELS[name][1]).items():
        assert_allclose(found, expected[key], rtol=2e-3, atol=1e-3, err_msg=str(key))


def answers(formula, data, family="binomial", **options):
    model = simstudy.fit(f"{formula} + (1 | id)", data, family=family, **options)
    tests = [model.anova(inference, 2)["F"] for inference in ("wald", "robust")]
    return model.beta, np.concatenate([model.standard_errors, model.D["id"].iloc[0], *tests])


@pytest.mark.parametrize("nodes", [1, 9])
def test_the_ways_to_write_a_binomial_response(nodes):
    rows = drawn("binomial")
    cells = rows.groupby(["id", "arm", "g"], as_index=False)["y"].agg(yes="sum", n="size")
    counted = rows.groupby(["id", "arm", "g", "y"], as_index=False).size()
    beta, rest = answers("y ~ arm * g", rows, nodes=nodes)
    for sign, left, data, weights in [
        (1, "cbind(yes, n - yes)", cells, None),
        (1, "yes / n", cells, "n"),
        (1, "y", counted, "size"),
        (-1, "cbind(n - yes, yes)", cells, None),
        (-1, "y", rows.assign(y=rows["y"].map({0: "well", 1: "ill"})), None),
    ]:
        found = answers(f"{left} ~ arm * g", data, weights=weights, nodes=nodes)
        assert_allclose(sign * found[0], beta, atol=1e-4)
        assert_allclose(found[1], rest, rtol=1e-3)


@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_an_offset_moves_only_its_own_coefficients(family):
    data = drawn(family)
    beta, rest = answers("y ~ x + arm", data, family)
    found = answers("y ~ x + arm + offset(20 + 2 * x)", data, family)
    assert_allclose(found[0] + [20, 2, 0, 0], beta, atol=1e-4)
    assert_allclose(found[1][:5], rest[:5], rtol=1e-3)
