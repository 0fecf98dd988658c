"""Against R: lme4's fits, and gofLMM's statistics and p-values. See data/README.md."""

import json

import numpy as np
import pytest
from samples import DATA, load

import simstudy

FITS = json.loads((DATA / "fits.json").read_text())
CD4 = [case["formula"] for case in FITS if case["data"] == "cd4.csv"]


@pytest.mark.parametrize("case", FITS, ids=lambda case: case["formula"])
def test_fit_matches_lme4(case):
    data = load(case["data"])
    model = simstudy.fit(case["formula"], data)
    assert model.loglik == pytest.approx(case["reml_loglik"], abs=1e-5)
    by_ml = simstudy.fit(case["formula"], data, reml=False)
    assert by_ml.loglik == pytest.approx(case["ml_loglik"], abs=1e-5)
    assert list(model.beta.index) == list(case["beta"])
    assert model.beta.to_dict() == pytest.approx(case["beta"], rel=1e-4)
    assert model.sigma2 == pytest.approx(case["sigma2"], rel=1e-4)
    assert model.singular == case["singular"]
    assert list(model.D) == list(case["D"])
    for group, D in case["D"].items():
        np.testing.assert_allclose(model.D[group], D, rtol=0, atol=1e-3 * np.abs(D).max())


@pytest.mark.parametrize("case", [c for c in FITS if "O" in c], ids=lambda case: case["formula"])
@pytest.mark.parametrize("residuals", ["individual", "cluster"])
def test_statistics_match_goflmm(case, residuals):
    model = simstudy.fit(case["formula"], load(case["data"]))
    result = simstudy.gof_test(model, draws=1, subset=case.get("subset"), residuals=residuals)
    values = result.table.set_index(["process", "statistic"])["value"]
    for process, key in [("O", "O"), ("F", f"F_{residuals}"), ("Fs", f"Fs_{residuals}")]:
        if key in case:
            assert values[process].to_dict() == pytest.approx(case[key], rel=1e-4)


@pytest.mark.parametrize(
    ("number", "residuals", "goflmm"),
    [
        (1, "individual", [0.002, 0.002, 0.18, 0.14, 0.082, 0.034]),
        (1, "cluster", [0.002, 0.002, 0.004, 0.002, 0.012, 0.008]),
        (2, "individual", [0.004, 0.002, 0.263, 0.246, 0.028, 0.012]),
        (3, "individual", [0.301, 0.459, 0.018, 0.052, 0.036, 0.006]),
    ],
)
def test_cd4_p_values_match_goflmm_within_monte_carlo_error(number, residuals, goflmm):
    model = simstudy.fit(CD4[number - 1], load("cd4.csv"))
    result = simstudy.gof_test(model, draws=5000, seed=1, subset="time", residuals=residuals)
    p = result.table.p_value.to_numpy()
    error = np.sqrt(p * (1 - p) * (1 / 500 + 1 / 5000))
    assert np.all(np.abs(p - goflmm) < 3.5 * error + 1 / 501)  # gofLMM's cannot go below 1/501


def test_standard_errors_follow_from_the_dense_V():
    data = load("sleepstudy.csv")
    model = simstudy.fit("Reaction ~ Days + (Days | Subject)", data)
    X, subject = np.column_stack([np.ones(len(data)), data.Days]), data.Subject.to_numpy()
    V = X @ model.D["Subject"].to_numpy() @ X.T * (subject[:, None] == subject)
    H = X.T @ np.linalg.solve(V + model.sigma2 * np.eye(len(X)), X)
    np.testing.assert_allclose(model.standard_errors, np.sqrt(np.diag(np.linalg.inv(H))))
