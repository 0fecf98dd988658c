"""The cure of a model of counts, and its outliers, hang on no name, order or unit."""

from functools import cache

import numpy as np
import pytest
from changes import CHANGES, changes, problem, table

import simstudy
from simstudy.diagnosis.result import verdict_of

OF_COVARIATES = {name: change for name, change in CHANGES.items() if " y " not in name}
TESTS = {"overdispersion": "dispersion", "slope": "slope", "outlier": "dispersion"}


def planted(fault):
    data, rng = table(units=24), np.random.default_rng(2)
    b, s = rng.normal(size=(2, 24))[:, data["id"]]
    mean = np.exp(2 + 0.3 * data["x"] + 0.4 * b + 0.5 * s * data["x"] * (fault == "slope"))
    if fault == "overdispersion":
        mean *= rng.gamma(2, 0.5, len(data))
    y = rng.poisson(mean) + 300 * (data.index == 40) * (fault == "outlier")
    return problem(["x", "arm", "(1 | id)"], data.assign(y=y))


def outcome(given, fault):
    model = simstudy.fit(given.formula, given.data, family="poisson")
    verdict = verdict_of(simstudy.diagnose(model, 1, tests=TESTS[fault], draws=39))
    rows = verdict.outliers and set(given.data.index[verdict.outliers.outliers.rows])
    [trial] = verdict.advice.advised
    return (trial.cure.mends, trial.model.family, rows), trial.gain


@cache
def as_given(fault):
    return outcome(planted(fault), fault)


@pytest.mark.parametrize("fault", TESTS)
@pytest.mark.parametrize("change", changes("generalised advice", OF_COVARIATES))
def test_the_cure_and_the_outliers(fault, change):
    decided, gain = outcome(change(planted(fault)), fault)
    assert decided == as_given(fault)[0]
    assert (decided[0], decided[2]) == (TESTS[fault], {40} if fault == "outlier" else None)
    assert gain == pytest.approx(as_given(fault)[1], abs=0.02)
