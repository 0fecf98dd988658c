"""Formulas as R users type them, against lme4's fits. tests/data/README.md gives their source."""

import json

import numpy as np
import pytest
from samples import DATA, load

import simstudy

CASES = [
    case for path in sorted(DATA.glob("formulas/*.json")) for case in json.loads(path.read_text())
]

# Without its main effects, an interaction gets other columns than in R. They span the same.
OTHER_COLUMNS = ("y ~ sex:arm + (1 | id)", "y ~ sex:arm + sex:factor(time) + (1 | id)")


@pytest.mark.filterwarnings("ignore:no row has the level")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_the_fit_is_lme4s(case):
    model = simstudy.fit(case["formula"], load(f"cases/{case['data']}"))
    assert model.n_rows == case["rows"]
    assert model.loglik == pytest.approx(case["reml_loglik"], abs=1e-4)
    assert model.sigma2 == pytest.approx(case["sigma2"], rel=1e-3)
    expected = list(case["beta"].values())
    assert len(model.beta) == len(expected)
    if case["formula"] not in OTHER_COLUMNS:
        np.testing.assert_allclose(model.beta, expected, rtol=1e-3, atol=1e-5)
