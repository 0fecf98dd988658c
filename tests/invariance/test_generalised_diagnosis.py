"""The tests of `diagnose` for binomial and count models depend on no name, order or unit."""

from functools import cache

import numpy as np
import pytest
from changes import CHANGES, changes, problem, table
from scipy import special

import simstudy
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import TESTS
from simstudy.diagnosis.tests.p_values import run_tests
from simstudy.lanes.streams import random_stream

DRAWS = 49
OF_COVARIATES = {name: change for name, change in CHANGES.items() if " y " not in name}
MODELS = {
    "signs": (["(1 | site)", "(1 | id)"], "binomial"),
    "refits": (["(1 | id)", "(1 | item)"], "poisson"),
}


def diagnosis(given, family):
    model = simstudy.fit(given.formula, given.data, family=family)
    omitted = [given.name(name) for name in ("z", "arm")]
    found = run_tests(Analysis(model, TESTS, omitted, given.name("time")), DRAWS, random_stream(1))

    def named(test):
        variables = frozenset(given.first_name(test.variable).split(":"))
        return test.part, test.test, variables, given.first_name(test.group)

    results = {named(result.test): (result.value, result.p_value) for result in found.results}
    return results, {named(test): why.kind for test, why in found.left_out.items()}


@cache
def first(name):
    (terms, family), data, rng = MODELS[name], table(), np.random.default_rng(3)
    eta = (data["y"] - 11) / 2
    y = (
        rng.binomial(1, special.expit(2 * eta))
        if family == "binomial"
        else rng.poisson(np.exp(eta))
    )
    given = problem(["x", "time", "g", *terms], data.assign(y=y))
    return given, diagnosis(given, family)


@pytest.mark.parametrize("change", changes("generalised diagnose", OF_COVARIATES))
@pytest.mark.parametrize("name", MODELS)
def test_diagnose(name, change):
    """Another order deals other random numbers."""
    given, (before, left_out) = first(name)
    after, now_left_out = diagnosis(change(given), MODELS[name][1])
    assert (after.keys(), now_left_out) == (before.keys(), left_out)
    is_redealt = getattr(change, "__name__", "") in ("shuffle_rows", "reorder_terms")
    for test, (value, p) in before.items():
        assert after[test][0] == pytest.approx(value, rel=2e-3, abs=1e-6), test
        error = 4 * np.sqrt(2 * p * (1 - p) / DRAWS) if is_redealt else 0
        assert after[test][1] == pytest.approx(p, abs=error + 1.5 / DRAWS), test
