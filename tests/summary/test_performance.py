"""`performance`, against the formulas written out, and against theory."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy.summary.measures import EstimateArrays, paired_differences


def table(estimate, **columns):
    return pd.DataFrame({"scheme": "a", "process": "mu", "estimate": estimate} | columns)


def by_measure(results):
    return simstudy.performance(results).set_index("measure")


def test_every_measure_and_its_error():
    rng = np.random.default_rng(1)
    estimate, se = rng.normal(-2.1, 0.5, 200), rng.gamma(20, 0.02, 200)
    lower, upper = estimate - 2 * se, estimate + 3 * se
    good = table(estimate, se=se, lower=lower, upper=upper, truth=-2.0, error=None)
    found = by_measure(pd.concat([good, table([np.nan] * 7, truth=-2.0, error="no")]))

    sd, model_se = stats.tstd(estimate), np.sqrt(np.mean(se**2))
    covered = np.mean((lower <= -2) & (upper >= -2))
    expected = {
        "bias": (estimate.mean() + 2, stats.sem(estimate)),
        "relative_bias": ((estimate.mean() + 2) / -2, stats.sem(estimate) / 2),
        "empirical_se": (sd, stats.tstd((estimate - estimate.mean()) ** 2) / (2 * sd * 200**0.5)),
        "model_se": (model_se, stats.sem(se**2) / (2 * model_se)),
        "mse": (np.mean((estimate + 2) ** 2), stats.sem((estimate + 2) ** 2)),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / 200)),
        "width": (5 * se.mean(), 5 * stats.sem(se)),
        "mean": (estimate.mean(), stats.sem(estimate)),
    }
    assert list(found.index) == list(expected)
    np.testing.assert_allclose(found[["value", "mcse"]], list(expected.values()))
    assert found[["replicates", "failed"]].drop_duplicates().values.tolist() == [[200, 7]]


@pytest.mark.parametrize("law", [stats.chi2(2), stats.uniform(), stats.norm()])
def test_the_error_of_the_empirical_se_needs_no_normality(law):
    estimate = law.rvs(100_000, random_state=1)
    theory = law.std() * np.sqrt((law.stats("k") + 2) / (4 * len(estimate)))
    assert by_measure(table(estimate)).at["empirical_se", "mcse"] == pytest.approx(theory, rel=0.05)


def test_a_measure_needs_its_ingredients():
    assert list(by_measure(table([1.0, 2.0])).index) == ["empirical_se", "mean"]
    with_truth = by_measure(table([1.0, 2.0], truth=0))
    assert list(with_truth.index) == ["bias", "empirical_se", "mse", "mean"]
    normal_limits = by_measure(table([1.95, 1.97], se=1, truth=0))
    assert normal_limits.loc["coverage", "value"] == 0.5
    one_sided = by_measure(table([1.0, 2.0], lower=0.0, upper=np.inf, truth=0))
    assert one_sided.loc[["coverage", "width"], "value"].tolist() == [1, np.inf]
    assert np.isnan(by_measure(table([1.0], truth=0)).loc["bias", "mcse"])


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([1.0], "cannot be a list"),
        ("nowhere", "holds no study"),
        (table([1.0]).drop(columns="estimate"), "hold no estimates"),
        (table(["much"]), "other than numbers"),
        (table([1.0, 2.0], truth=[0, 1]), "several true values"),
    ],
)
def test_bad_input(results, message):
    with pytest.raises(simstudy.SimstudyError, match=message):
        simstudy.performance(results)


def test_a_folder_and_its_table_agree_with_theory_though_keys_have_our_names(made_up):
    def moments(lower, **_):
        data = np.random.default_rng(3).normal(lower, 1, (400, 5)) * (np.nan if lower == 9 else 1)
        mean = {"estimate": data.mean(axis=1), "se": 5**-0.5, "p_value": 0.01}
        return {"moments mean p": mean, "moments variance p": {"estimate": data.var(axis=1)}}

    cells = [{"lower": lower, "method": "mine", "truth": 7, "mcse": 8} for lower in (3, 9)]
    made_up(cells, moments, estimands={"mean": "lower", "variance": 1})
    results = simstudy.load_results("study")
    found = simstudy.performance("study")
    pd.testing.assert_frame_equal(found, simstudy.performance(results))
    assert found.loc[0, ["lower", "method", "truth", "mcse"]].tolist() == [3, "mine", 7, 8]
    assert found.loc[0, ["method_", "estimand", "truth_"]].tolist() == ["moments", "mean", 3]

    near = found.query("lower == 3").set_index(["estimand", "measure"])
    theory = {("mean", "bias"): 0, ("mean", "coverage"): 0.95, ("variance", "bias"): -1 / 5}
    for key, value in theory.items():
        assert abs(near.loc[key, "value"] - value) < 3.5 * near.loc[key, "mcse_"]

    far = found.query("lower == 9")  # where the method never answered
    assert far["measure"].tolist() == near.index.get_level_values("measure").tolist()
    assert far["value"].isna().all()
    assert far[["replicates", "failed"]].drop_duplicates().values.tolist() == [[0, 400]]

    rates = simstudy.rejection_rates(results)
    pd.testing.assert_frame_equal(rates, simstudy.rejection_rates("study"))
    found = rates[["process", "truth_", "rejections", "failed"]].values.tolist()
    assert found == [["mean", 3, 400, 0], ["mean", 9, 0, 400]]


def test_the_errors_of_paired_differences_are_their_spread_over_studies():
    rng, found = np.random.default_rng(2), []
    for _ in range(400):
        samples = rng.normal(size=(100, 9))
        both = [
            EstimateArrays(
                values, np.full(100, 1 / 3), *np.full((2, 100), np.nan)
            ).with_normal_limits()
            for values in (np.median(samples, axis=1), samples.mean(axis=1))
        ]
        found.append(paired_differences(*both, truth=0))
    for name in ("bias", "empirical_se", "mse", "coverage"):
        values, errors, _ = np.transpose([each[name] for each in found])
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.12)
    # The median of nine normal values has variance 0.1661.
    assert np.mean([each["mse"].value for each in found]) == pytest.approx(
        0.1661 - 1 / 9, abs=0.003
    )
