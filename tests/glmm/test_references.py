"""Generalised fits against glmmTMB's and glmer's."""

import json

import numpy as np
import pytest
from kinds import warnings_by_kind
from samples import DATA, load

import simstudy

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
    with warnings_by_kind() as said:
        model = simstudy.fit(case["formula"], data, **options)
    assert not {None, "not_converged"} & set(said)
    assert model.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert list(model.beta.index) == list(case["beta"])
    assert np.abs((model.beta - list(case["beta"].values())) / case["se"]).max() < 0.01
    np.testing.assert_allclose(model.standard_errors, case["se"], rtol=0.01)
    sd = np.sqrt(np.concatenate([np.diag(D) for D in model.D.values()]))
    np.testing.assert_allclose(sd, case["sd"], rtol=0.01, atol=1e-4)  # R stops just short of 0
    assert model.singular == (min(case["sd"]) < 1e-4)
    if case["family"] == "negative_binomial":
        assert model.shape == pytest.approx(case.get("shape", np.inf), rel=0.01)
