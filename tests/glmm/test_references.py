"""Generalised fits against glmmTMB's, glmer's and glmm's."""

import json

import numpy as np
import pytest
from samples import DATA, load

import simstudy
from simstudy.model.model import notices_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = [
    case
    for name in ("generalised.json", "more_generalised.json")
    for case in json.loads((DATA / name).read_text())
]


def name_of(case):
    return "-".join(str(case[key]) for key in ("data", "family", "link", "nodes"))


@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_a_fit_agrees_with_R(case, is_shuffled):
    data = load(case["data"])
    if is_shuffled:
        data = data.sample(frac=1, random_state=1)
    options = {key: case[key] for key in ("family", "link", "nodes", "weights") if key in case}
    model = simstudy.fit(case["formula"], data, **options)
    assert model.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert list(model.beta.index) == list(case["beta"])
    assert np.abs((model.beta - list(case["beta"].values())) / case["se"]).max() < 0.01
    np.testing.assert_allclose(model.standard_errors, case["se"], rtol=0.01)
    sd = np.sqrt(np.concatenate([np.diag(D) for D in model.D.values()]))
    np.testing.assert_allclose(sd, case["sd"], rtol=0.01, atol=1e-4)  # R stops just short of 0
    assert model.singular == (min(case["sd"]) < 1e-4)
    if case["family"] == "negative_binomial":
        assert model.shape == pytest.approx(case.get("shape", np.inf), rel=0.01)


def awkward(design, random, family, link):
    data = load("second_optima.csv").query(f"design == {design}")
    return simstudy.fit(f"y ~ x + treated + {random}", data, family=family, link=link)


@pytest.mark.parametrize(
    ("design", "random", "family", "link", "by_glmm"),
    [
        (946, "(1 | id)", "binomial", "probit", -26.26668),  # the other has a variance of 0
        (1031, "(1 | id) + (1 | item)", "binomial", "probit", -5.47087),
        (1509, "(1 | id)", "negative_binomial", "log", -52.49205),
    ],
)
def test_the_higher_of_two_optima_is_found(design, random, family, link, by_glmm):
    assert awkward(design, random, family, link).loglik > by_glmm - 1e-3


def test_huge_effects_get_a_warning_where_there_is_no_quadrature():
    model = awkward(2771, "(1 | id) + (1 | part)", "binomial", "probit")
    assert "laplace" in [notice.kind for notice in notices_of(model)]
