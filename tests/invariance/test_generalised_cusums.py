"""`gof_test` of binomial and count models."""

from functools import cache

import numpy as np
import pytest
from changes import CHANGES, changes, problem, table
from numpy.testing import assert_allclose
from scipy import special

import simstudy

DRAWS = 199
OF_COVARIATES = {name: change for name, change in CHANGES.items() if " y " not in name}
MODELS = {
    "wild": (["(time | id)"], "poisson"),
    "pan": (["(1 | id)"], "binomial"),
    "parametric": (["(1 | site)", "(1 | id)"], "poisson"),
}


def cusums(given, scheme):
    model = simstudy.fit(given.formula, given.data, family=MODELS[scheme][1])
    return simstudy.gof_test(model, scheme, DRAWS, 1, given.name("x")).table


@cache
def first(scheme):
    (terms, family), data, rng = MODELS[scheme], table(), np.random.default_rng(3)
    eta = (data["y"] - 11) / 2 + 0.2 * rng.normal(size=30)[data["id"]] * (data["time"] - 2)
    y = rng.poisson(np.exp(1 + eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))
    given = problem(["x", "time", "g", *terms], data.assign(y=y))
    return given, cusums(given, scheme)


@pytest.mark.parametrize("change", changes("generalised gof_test", OF_COVARIATES))
@pytest.mark.parametrize("scheme", MODELS)
def test_gof_test(scheme, change):
    given, before = first(scheme)
    after, p = cusums(change(given), scheme), before["p_value"]
    assert_allclose(after["value"], before["value"], rtol=2e-3)
    is_redealt = getattr(change, "__name__", "") in ("shuffle_rows", "reorder_terms")
    error = 4 * np.sqrt(2 * p * (1 - p) / DRAWS) * is_redealt
    assert ((after["p_value"] - p).abs() <= error + 2 / DRAWS).all()


@pytest.mark.parametrize("scheme", ["wild", "pan"])
def test_trials_may_be_rows_of_their_own(scheme):
    """KS is the same. CvM is a sum over the rows, and so weights them differently."""
    rows = first("pan")[0].data
    cells = rows.groupby(["id", "time"], as_index=False)["y"].first().assign(n=2)
    cells["y"] += np.arange(len(cells)) % 3 == 0
    rows = cells.loc[cells.index.repeat(2)]
    rows = rows.assign(y=1 * (np.arange(len(rows)) % 2 < rows["y"]))
    found = []
    for left, data in [("cbind(y, n - y)", cells), ("y", rows)]:
        model = simstudy.fit(f"{left} ~ time + (1 | id)", data, family="binomial")
        found.append(simstudy.gof_test(model, scheme, DRAWS, 1).table.loc[0, ["value", "p_value"]])
    assert found[0].tolist() == pytest.approx(found[1].tolist(), rel=1e-3)
