"""Means, pairs, predictions and plots of generalised models: against R, and by hand."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from kinds import refused
from matplotlib import pyplot
from numpy.testing import assert_allclose
from samples import DATA, load
from scipy import special

import simstudy
from simstudy.model.means import NOTES

RECORDED = json.loads((DATA / "generalised_questions.json").read_text())
HERDS, OWLS = load("cbpp.csv"), load("owls.csv")
ILL = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
CALLS = "SiblingNegotiation ~ FoodTreatment + offset(log(BroodSize)) + (1 | Nest)"


def named(case):
    return f"{case['data']} {case['family']} {case['link']}"


@cache
def _fitted(data, formula, weights, family, link):
    return simstudy.fit(formula, load(data), weights=weights, family=family, link=link)


def fitted(case):
    return _fitted(*map(case.get, ("data", "formula", "weights", "family", "link")))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("scale", ["response", "link"])
@pytest.mark.parametrize("case", RECORDED, ids=named)
def test_emmeans_and_glmmtmbs_predict(case, scale):
    model, recorded = fitted(case), case[f"on_{scale}"]
    for kind in ("means", "pairs"):
        found = model.means(case["of"], case.get("at"), kind == "pairs", scale=scale)
        assert list(found.columns.drop("df")) == list(recorded[kind])
        for name, column in recorded[kind].items():
            if name in ("estimate", "se", "lower", "upper", "p_value"):
                assert_allclose(found[name], column, 2e-3, 2e-4, err_msg=name)
            else:
                assert list(found[name]) == list(
                    np.array(column, dtype=found[name].to_numpy().dtype)
                )
    predicted = {
        "with_effects": model.predict(case["new"], scale=scale),
        "without_effects": model.predict(case["new"], False, scale),
        "first_fitted": model.predict(scale=scale)[:5],
    }
    for name, values in predicted.items():
        assert_allclose(values, recorded[name], 1e-3, 1e-4, err_msg=name)


@pytest.mark.parametrize("case", [case for case in RECORDED if "test" in case], ids=named)
def test_glmmtmbs_likelihood_ratio(case):
    table = simstudy.compare(fitted(case | case["against"]), fitted(case))
    for name, expected in case["test"].items():
        found = table[name] if isinstance(expected, list) else table[name][1]
        assert_allclose(found, expected, rtol=1e-3 if name == "p_value" else 1e-4, err_msg=name)


def test_a_normal_model_has_one_scale_and_other_scales_are_refused():
    model = simstudy.fit("incidence ~ factor(period) + (1 | herd)", HERDS)
    assert model.means("period", pairs=True).equals(model.means("period", pairs=True, scale="link"))
    assert model.predict().equals(model.predict(scale="link"))
    with refused("unknown", "response", "link"):
        model.predict(scale="logit")
    with refused("not_for_family"):
        fitted(RECORDED[0]).means("period", inference="satterthwaite")


def test_robust_ratios_are_those_of_the_coefficient():
    model = simstudy.fit(CALLS, OWLS, family="poisson")
    found = model.means("FoodTreatment", pairs=True, inference="robust").iloc[0]
    slope = model.coefficients("robust").iloc[1]
    expected = np.exp([-slope.estimate, -slope.upper, -slope.lower])
    assert_allclose([found.estimate, found.lower, found.upper], expected)
    assert (found.p_value, found.df) == pytest.approx((slope.p_value, 26))


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_empty_cell_has_no_probability(link):
    data = HERDS.assign(half=HERDS["herd"] > 7).query("not (half and period == 4)")
    formula = ILL.replace("factor(period)", "half * factor(period)")
    model = simstudy.fit(formula, data, family="binomial", link=link)
    pairs = model.means("period", pairs=True)
    has_four = pairs["contrast"].str.contains("4")
    assert list(pairs["estimate"].isna()) == list(has_four)
    assert set(pairs["note"][has_four]) == {NOTES["not_estimable"]}
    new = {"half": [True, False], "period": [4, 4]}
    assert list(model.predict(new, effects=False).isna()) == [True, False]


def test_a_plot_has_the_probabilities_and_the_pooled_proportions():
    model = fitted(RECORDED[0])
    axes = model.plot("period").axes[0]
    assert_allclose(
        axes.lines[0].get_ydata(), RECORDED[0]["on_response"]["means"]["estimate"], 1e-3
    )
    sums = HERDS.groupby("period").sum()
    expected = np.column_stack([sums.index, sums["incidence"] / sums["size"]])
    assert_allclose(axes.collections[0].get_offsets(), expected)


def test_a_plots_counts_are_scaled_to_each_panels_exposure():
    model = simstudy.fit(CALLS, OWLS, family="poisson")
    figure = model.plot("FoodTreatment", at={"BroodSize": [1, 10]})
    sums = OWLS.groupby("FoodTreatment")[["SiblingNegotiation", "BroodSize"]].sum()
    for axes, exposure in zip(figure.axes, (1, 10), strict=True):
        expected = exposure * sums["SiblingNegotiation"] / sums["BroodSize"]
        assert_allclose(axes.collections[0].get_offsets()[:, 1], expected)


def test_binary_rows_are_binned_along_a_covariate_within_each_line():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=200), "arm": np.arange(200) % 2})
    data["id"], data["y"] = np.arange(200) // 5, rng.random(200) < special.expit(data["x"])
    model = simstudy.fit("y ~ x + arm + (1 | id)", data, family="binomial")
    points = model.plot("x", by="arm").axes[0].collections
    for arm, rows in data.groupby("arm"):
        expected = rows.groupby(pd.qcut(rows["x"], 5), observed=True)[["x", "y"]].mean()
        assert_allclose(points[arm].get_offsets(), expected)
    far = model.plot("x", at={"x": [10, 11]}).axes[0]
    assert not len(far.collections[0].get_offsets())
