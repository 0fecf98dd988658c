"""A generalised fit as users see it: its attributes, tests, warnings, summary and command."""

import json
import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from kinds import refused, warned
from numpy.testing import assert_allclose
from scipy import special, stats

import simstudy
from simstudy.model.model import notices_of, refit

DATA = Path(__file__).parents[1] / "data"
CASES = json.loads((DATA / "generalised_tests.json").read_text())
HERDS = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
NAILS = "outcome ~ treatment * time + (1 | patientID)"


@cache
def fitted(file, formula, family="binomial", **options):
    data = pd.read_csv(DATA / file, dtype={"livch": "category"})
    return simstudy.fit(formula, data, family=family, **options)


def trial(clusters, size=20):
    rng = np.random.default_rng(1)
    ward = np.arange(clusters).repeat(size)
    data = pd.DataFrame({"ward": ward, "arm": np.array(["a", "b"])[ward % 2]})
    data["x"] = rng.normal(size=len(ward))
    predictor = 0.5 * data["x"] + 0.7 * rng.normal(size=clusters)[ward]
    return data.assign(y=rng.binomial(1, special.expit(predictor)))


def kinds(model):
    return [notice.kind for notice in notices_of(model)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])
def test_against_glmmtmb_and_emmeans(case):
    model = fitted(case["data"], case["formula"], case["family"])
    assert_allclose([model.aic, model.bic], [case["aic"], case["bic"]], atol=3e-3)
    assert_allclose(model.fitted[:20], case["fitted"], rtol=1e-3)
    assert_allclose(model.residuals[:20], case["residuals"], atol=2e-3)
    effects = next(iter(model.effects.values()))["(Intercept)"].rename(str)
    assert_allclose(effects[list(case["effects"])], list(case["effects"].values()), atol=1e-3)
    type3, type2 = (model.anova(type=type).rename({"factor(period)": "period"}) for type in (3, 2))
    assert_allclose(type3["F"][case["type3_terms"]], case["type3"], rtol=3e-3, atol=1e-3)
    chi_squares = list(case["type2"].values())
    assert_allclose(type2["F"] * type2["df1"], chi_squares, rtol=3e-3, atol=1e-3)
    assert_allclose(type2["p_value"], stats.chi2.sf(chi_squares, type2["df1"]), atol=1e-3)
    ratios = model.coefficients(ratios=True)[["estimate", "se", "lower", "upper"]]
    assert_allclose(ratios.iloc[1], case["ratio"], rtol=2e-3)


def test_defaults_give_way():
    model = fitted("cbpp.csv", HERDS)
    facts = (model.family, model.link, model.nodes, model.reml, model.shape, model.sigma2)
    assert facts == ("binomial", "logit", 1, False, None, 1)
    assert model.error_parameters.empty
    assert not refit(model, reml=True).reml
    assert model.coefficients().equals(model.coefficients("wald"))
    for inference in ("satterthwaite", "kenward-roger"):
        for ask in (model.coefficients, model.anova, model.summary):
            with refused("not_for_family", "wald", "robust"):
                ask(inference)


def test_a_model_can_be_pickled():
    model = fitted("cbpp.csv", HERDS)
    assert pickle.loads(pickle.dumps(model)).summary("robust") == model.summary("robust")


def test_a_refit_in_another_family_reads_the_response_again():
    data = trial(12)
    model = simstudy.fit("y ~ x + (1 | ward)", data, family="binomial", link="probit", nodes=3)
    for family in ("gaussian", "poisson"):
        assert (
            refit(model, family=family).aic
            == simstudy.fit(model.formula, data, False, None, family).aic
        )


@pytest.mark.parametrize(
    ("fixed", "measures"),
    [
        ("arm + x", ["odds", "odds ratio", "odds ratio"]),
        ("0 + arm + x", ["odds", "odds", "odds ratio"]),
        ("0 + x", ["odds ratio"]),
    ],
)
def test_only_a_difference_is_called_a_ratio(fixed, measures):
    model = simstudy.fit(f"y ~ {fixed} + (1 | ward)", trial(12), family="binomial")
    assert list(model.coefficients(ratios=True)["measure"]) == measures


def test_ratios_of_contrasts():
    model = simstudy.fit("y ~ 0 + arm + (1 | ward)", trial(12), family="binomial", link="cloglog")
    rows = [{"armb": 1, "arma": -1}, {"arma": 0.5, "armb": 0.5}, {"arma": 2}]
    plain, ratios = model.contrast(rows), model.contrast(rows, ratios=True)
    assert list(ratios["measure"]) == ["hazard ratio", "cumulative hazard", "other"]
    assert_allclose(np.log(ratios[["estimate", "lower"]]), plain[["estimate", "lower"]])
    assert ratios["p_value"].equals(plain["p_value"])
    with refused("bad_input"):
        model.contrast(rows, null=1, ratios=True)
    for other in (refit(model, link="probit"), refit(model, family="gaussian")):
        with refused("no_ratios"):
            other.coefficients(ratios=True)


def test_robust_tests_follow_the_sandwich_of_a_likelihood_summed_on_a_grid():
    data, n = trial(12), 12
    model = simstudy.fit("y ~ arm + x + (1 | ward)", data, family="binomial", nodes=25)
    X = np.column_stack([np.ones(len(data)), data["arm"] == "b", data["x"]])
    grid, signs = np.linspace(-8, 8, 161), 2 * data[["y"]].to_numpy() - 1

    def logliks(point):
        rows = special.log_expit(signs * ((X @ point[:3])[:, None] + point[3] * grid))
        return special.logsumexp(rows.reshape(n, -1, len(grid)).sum(axis=1) - grid**2 / 2, axis=1)

    def slopes(function, point):
        return (
            np.array([function(point + h) - function(point - h) for h in 1e-3 * np.eye(4)]) / 2e-3
        )

    point = np.append(model.beta, np.sqrt(model.D["ward"].iloc[0, 0]))
    hessian = slopes(lambda at: slopes(logliks, at).sum(axis=1), point)
    influence = np.linalg.solve(hessian, slopes(logliks, point))[:3]
    covariance = influence @ influence.T * n / (n - 1)
    table = model.coefficients("robust")
    assert_allclose(table["se"], np.sqrt(covariance.diagonal()), rtol=1e-3)
    assert_allclose(table["p_value"], 2 * stats.t.sf(table["t"].abs(), n - 1))
    joint = model.contrast([{"armb": 1}, {"x": 1}], inference="robust", joint=True).iloc[0]
    hotelling = point[1:3] @ np.linalg.solve(covariance[1:, 1:], point[1:3])
    assert_allclose([joint.F, joint.df2], [hotelling * (n - 2) / (2 * (n - 1)), n - 2], rtol=2e-3)
    assert_allclose(model.anova("robust")["p_value"], table["p_value"][1:])


def test_robust_tests_need_clusters():
    data = trial(12).eval("first = ward == 0")
    model = simstudy.fit("y ~ first + x + (1 | ward)", data, family="binomial")
    with warned("single_cluster", "of firstTRUE are"):
        model.coefficients("robust")
    assert [bool(note) for note in model.anova("robust")["note"]] == [True, False]
    with refused("too_few_clusters"):
        simstudy.fit("y ~ x + (1 | arm)", data, family="binomial").coefficients("robust")
    crossed = data.assign(item=np.arange(len(data)) % 10)
    with refused("joined_clusters"):
        simstudy.fit("y ~ x + (1 | ward) + (1 | item)", crossed, family="binomial").anova("robust")


def test_a_poor_integral_is_named_and_its_cure_works():
    assert kinds(fitted("toenail.csv", NAILS)) == ["laplace"]
    assert kinds(fitted("toenail.csv", NAILS, nodes=3)) == ["few_nodes"]
    nodes = int(fitted("toenail.csv", NAILS).warnings[0].split()[-1])
    assert kinds(fitted("toenail.csv", NAILS, nodes=nodes)) == []
    assert kinds(fitted("cbpp.csv", HERDS)) == []


@pytest.mark.parametrize(
    ("clusters", "right", "named"),
    [
        (10, "arm + x + (1 | ward)", "armb"),
        (30, "arm + x + (1 | ward)", "armb"),
        (40, "arm + x + (1 | ward)", None),
        (10, "x + (1 | ward)", None),
        (10, "x + (x | ward)", "x"),
        (10, "x + (x || ward)", "x"),
    ],
)
def test_few_clusters_matter_to_what_compares_clusters(clusters, right, named):
    model = simstudy.fit(f"y ~ {right}", trial(clusters), family="binomial")
    assert kinds(model) == ["few_clusters"] * bool(named)
    assert all(f" {named}:" in text for text in model.warnings)


def test_an_infinite_shape_is_the_poisson_fit():
    model = simstudy.fit("y ~ x + (1 | ward)", trial(12), family="negative_binomial")
    poisson = refit(model, family="poisson")
    assert (model.shape, kinds(model)) == (np.inf, ["infinite_shape"])
    assert model.aic == pytest.approx(poisson.aic + 2)
    assert_allclose(model.standard_errors, poisson.standard_errors, rtol=1e-4)


def test_the_warnings_of_normal_fits_carry_over():
    data = trial(6).eval("t = x + 1e9")
    for right, kind in (("factor(ward)", "effect_confounded"), ("t + I(t^2)", "far_from_zero")):
        assert kind in kinds(simstudy.fit(f"y ~ {right} + (1 | ward)", data, family="binomial"))


@pytest.mark.parametrize(
    ("family", "y"), [("binomial", 0), ("binomial", 1), ("poisson", 0), ("poisson", 3)]
)
def test_a_constant_response_is_refused(family, y):
    with refused("no_variation"):
        simstudy.fit("y ~ x + (1 | ward)", trial(6).assign(y=y), family=family)


def test_the_summary_names_the_event_as_text():
    data = trial(12)
    data["y"] = np.array(["a", "b<i>"])[data["y"]]
    model = simstudy.fit("y ~ x + (1 | ward)", data, family="binomial", link="probit")
    variance = model.D["ward"].iloc[0, 0]
    assert "y = b<i>" in model.summary()
    assert f"{variance / (variance + 1):.3f}" in model.summary()
    assert "y = b&lt;i&gt;" in model._repr_html_()
    assert "ICC" not in refit(model, "y ~ x + (x | ward)").summary()
    assert "ICC" not in simstudy.fit("y ~ x + (1 | ward)", trial(12), family="poisson").summary()


def test_the_command_gives_what_python_does(cli):
    words = ("fit", DATA / "toenail.csv", NAILS, "--family", "binomial", "--nodes", 3, "--ratios")
    found, model = json.loads(cli(*words, "--json")), fitted("toenail.csv", NAILS, nodes=3)
    facts = [found["model"][key] for key in ("family", "link", "nodes", "shape", "reml", "event")]
    assert facts == ["binomial", "logit", 3, None, False, "outcome = none or mild"]
    assert found["inference"] == "wald"
    ratios = [row["estimate"] for row in found["ratios"]]
    assert_allclose(ratios, np.exp(model.beta), rtol=1e-4)
    assert f"{ratios[2]:.5g}" in cli(*words, "--anova", "--inference", "robust")


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("needs_family", "fit"),
        ("needs_family", "fit --nodes 9"),
        ("no_ratios", "fit --family binomial --link probit --ratios"),
        ("not_for_family", "fit --family binomial --inference satterthwaite"),
        ("unknown", "fit --family poisson --link logit"),
        ("not_for_family", "check --family binomial --scheme sf"),
    ],
)
def test_the_commands_refuse_in_one_line(cli, kind, words):
    command, *flags = words.split()
    cli.refused(kind, command, DATA / "cbpp.csv", HERDS, *flags)


def short_series():
    rng, pair = np.random.default_rng(1), np.arange(800) // 2
    y = rng.logistic(size=800) + 1.5 * rng.normal(size=400)[pair] > 0
    return {"y": y, "pair": pair, "town": pair // 10}


def test_short_binary_series_are_warned_of_where_quadrature_cannot_check_them():
    model = simstudy.fit("y ~ (1 | town/pair)", short_series(), family="binomial")
    assert kinds(model) == ["laplace"]
    assert kinds(fitted("cbpp.csv", f"{HERDS} + (1 | herd:period)")) == []


def test_limits_from_biased_refits_are_warned_of_until_quadrature_removes_the_bias():
    laplace, exact = (
        simstudy.fit("y ~ (1 | pair)", short_series(), family="binomial", nodes=nodes)
        for nodes in (1, 15)
    )
    with warned("biased_refits"):
        laplace.variances(draws=99, seed=1)
    with warnings.catch_warnings(action="error"):
        exact.variances(draws=99, seed=1)


def test_an_exposure_without_its_log_is_refused():
    data = trial(40).assign(exposure=np.arange(800) + 1.0)
    with refused("huge_offset"):
        simstudy.fit("y ~ x + offset(exposure) + (1 | ward)", data, family="poisson")


def test_a_total_in_place_of_the_other_trials_is_warned_of():
    data = trial(40).assign(n=4, yes=np.arange(800) % 3)
    for second, expected in [("n", ["total_for_rest"]), ("n - yes", [])]:
        model = simstudy.fit(f"cbind(yes, {second}) ~ x + (1 | ward)", data, family="binomial")
        assert kinds(model) == expected


def test_a_comparison_of_families_names_them():
    models = [fitted("epil.csv", "y ~ (1 | subject)", f) for f in ("poisson", "negative_binomial")]
    assert list(simstudy.compare(models)["family"]) == ["poisson", "negative_binomial"]
