"""The parametric bootstrap of `compare` and of the variances."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from changes import table
from kinds import refused, warned
from numpy.testing import assert_allclose
from samples import CASES, DATA, load
from scipy import stats

import simstudy
from simstudy.lmm import refits
from simstudy.lmm.fit import Fit
from simstudy.model import bootstrap
from simstudy.model.model import fit_of
from simstudy.model.variances import variance_table

TRIAL = table()
GROUPS, SIZE = 7, 4
MODELS = {
    "slopes": ("x + (time | id)", None),
    "weights and an offset": ("x + offset(z) + (time || id)", "w"),
    "nested": ("x + arm + (1 | site/id)", None),
    "crossed": ("x + (1 | id) + (x | item)", "w"),
    "sigma and ar": ("x + offset(z) + (1 | id) + sigma(arm) + ar(time | id)", "w"),
}


def fit(right_side, weights=None, reml=True, data=TRIAL):
    return simstudy.fit(f"y ~ {right_side}", data, reml, weights)


def one_way(sd, seed):
    """A balanced layout, and its F statistic."""
    rng, group = np.random.default_rng(seed), np.arange(GROUPS).repeat(SIZE)
    y = sd * rng.normal(size=GROUPS)[group] + rng.normal(size=len(group))
    return pd.DataFrame({"y": y, "id": group}), stats.f_oneway(*y.reshape(GROUPS, SIZE))


def within_monte_carlo_error(p, draws):
    return pytest.approx(p, abs=3 * np.sqrt(p * (1 - p) / draws))


@pytest.mark.parametrize("name", CASES)
def test_responses_have_the_fitted_covariance(name):
    case = CASES[name]
    model, identity = simstudy.fit(case.formula, case.data), np.eye(len(case.data))
    root = refits.deviations_from(fit_of(model), identity)
    V = case.ZDZ([D.to_numpy() for D in model.D.values()]) + model.sigma2 * identity
    assert_allclose(root @ root.T, V, atol=1e-8)


def test_responses_have_the_fitted_model_of_the_errors():
    model = fit("x + (1 | id) + sigma(x) + ar(time | id)", "w")
    root = refits.deviations_from(fit_of(model), np.eye(len(TRIAL)))
    (delta, rho), (unit, time) = model.error_parameters, TRIAL[["id", "time"]].to_numpy().T
    sd = (np.sqrt(model.sigma2 / TRIAL["w"]) * np.exp(delta * TRIAL["x"])).to_numpy()
    R = np.outer(sd, sd) * rho ** np.abs(time[:, None] - time)
    assert_allclose(
        root @ root.T, (R + model.D["id"].iloc[0, 0]) * (unit[:, None] == unit), atol=1e-8
    )


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_each_refit_is_the_fit_of_its_response(name, reml):
    source = fit_of(fit(*MODELS[name], reml))
    normals = np.random.default_rng(1).normal(size=(len(TRIAL), 3 if "ar" in name else 35))
    deviations = refits.deviations_from(source, normals)
    found = refits.refit_each(source, deviations, variances=True)
    for draw in (0, 1, -2, -1):
        data = TRIAL.assign(y=source.fixed_part + deviations[:, draw])
        expected = fit(*MODELS[name], reml, data)
        assert found.loglik[draw] == pytest.approx(expected.loglik, abs=1e-5)
        assert found.singular[draw] == expected.singular
        assert found.sigma2[draw] == pytest.approx(expected.sigma2, rel=1e-3)
        assert_allclose(found.error_parameters[draw], expected.error_parameters, atol=1e-3)
        for root, D in zip(found.roots, expected.D.values(), strict=True):
            assert_allclose(root[draw] @ root[draw].T, D, atol=1e-3)


@pytest.mark.parametrize(
    ("small", "large", "reml"),
    [
        ("x + (1 | id)", "x + (time | id)", True),
        ("x + offset(2 * z) + (1 | id)", "x + z + arm + (1 | id) + (1 | item)", False),
        ("x + (1 | id)", "x + (1 | id) + ar(time | id)", True),
    ],
)
def test_null_ratios_are_those_of_compare_on_responses_from_the_smaller_model(small, large, reml):
    inner, outer = (fit_of(fit(each, "w", reml)) for each in (small, large))
    ratios, _ = bootstrap.null_ratios(inner, outer, 4, np.random.default_rng(1))
    normals = np.random.default_rng(1).standard_normal((4, len(TRIAL))).T
    responses = inner.fixed_part + refits.deviations_from(inner, normals).T
    for ratio, y in zip(ratios, responses, strict=True):
        row = simstudy.compare([fit(each, "w", data=TRIAL.assign(y=y)) for each in (small, large)])
        assert row["reml"][1] == reml
        assert ratio == pytest.approx(row["statistic"][1], abs=1e-4)


def interaction_in(assay, draws):
    random = "(1 | Block) + (1 | Block:sample) + (1 | Block:dilut)"
    formulas = [f"logDens ~ sample {sign} factor(dilut) + {random}" for sign in "+*"]
    return simstudy.compare([simstudy.fit(f, assay) for f in formulas], draws=draws, seed=1).iloc[1]


def test_a_split_plot_gets_the_p_value_of_its_exact_F_test():
    """Effects of the plots leave F as it is, and keep their variances away from 0."""
    data, rng = load("assay.csv"), np.random.default_rng(1)
    for plots in (["Block"], ["Block", "sample"], ["Block", "dilut"]):
        data["logDens"] += rng.normal(0, 0.2, 12)[data.groupby(plots).ngroup()]
    row = interaction_in(data, 299)
    assert row.p_value == within_monte_carlo_error(0.149, 299)
    assert (row.note, row.failed_refits, row.reml) == ("", 0, False)


@pytest.mark.slow
def test_a_split_plot_with_a_variance_at_zero_gets_the_p_value_of_pbkrtest():
    """The strata are then pooled, and the statistic is no longer a function of F."""
    expected = json.loads((DATA / "bootstrap.json").read_text())
    row = interaction_in(load("assay.csv"), 1000)
    assert row.statistic == pytest.approx(expected["statistic"], abs=1e-3)
    assert row.p_value == within_monte_carlo_error(expected["p_value"], 500)  # both sides have it


@pytest.mark.parametrize("seed", range(4))
def test_a_variance_gets_the_p_value_of_its_exact_test(seed):
    """Each half of the table is a one-way layout, and the statistic rises with F if F > 1.

    The halves differ so much that their own variance is never at 0.
    """
    (first, _), (second, _) = one_way(0.3, seed), one_way(0.3, seed + 100)
    data = pd.concat([first, second.assign(y=second["y"] + 1000, id=second["id"] + GROUPS)])
    data["half"] = data["id"] // GROUPS
    means = data.groupby("id")["y"].transform("mean")
    between = ((means - data.groupby("half")["y"].transform("mean")) ** 2).sum()
    df = 2 * (GROUPS - 1), 2 * GROUPS * (SIZE - 1)
    F = between / df[0] / (((data["y"] - means) ** 2).sum() / df[1])
    small, large = (fit(each, data=data) for each in ("(1 | half)", "(1 | half) + (1 | id)"))
    row = simstudy.compare(small, large, draws=999, seed=1).iloc[1]
    assert row.p_value == (within_monte_carlo_error(stats.f.sf(F, *df), 999) if F > 1 else 1)
    assert row.singular_refits / 999 == within_monte_carlo_error(stats.f.cdf(1, *df), 999)
    assert row.reml
    assert not row.note


def test_a_statistic_of_zero_ties_with_every_draw():
    y = TRIAL["y"] - TRIAL.groupby("site")["y"].transform("mean")
    models = [fit(each, data=TRIAL.assign(y=y)) for each in ("(1 | id)", "(1 | site/id)")]
    row = simstudy.compare(models, draws=199, seed=1).iloc[1]
    assert (row.statistic, row.p_value) == (pytest.approx(0, abs=1e-6), 1)


def test_a_test_depends_on_its_two_models_and_the_seed_alone(monkeypatch):
    a, b, c = fit("(1 | id)"), fit("z + (1 | id)"), fit("x + (1 | id)")
    whole = simstudy.compare(c, b, a, draws=499)
    assert list(whole["draws"]) == [0, 0, 499]  # the first two are not nested
    seed = whole["seed"][0]
    for cores in (1, 3):
        monkeypatch.setattr(bootstrap, "threads_for", lambda _, cores=cores: cores)
        monkeypatch.setattr(fit_of(a), "draws_in_a_piece", 32 * cores)
        monkeypatch.setattr(fit_of(b), "draws_in_a_piece", 32 * cores)
        pair = simstudy.compare(a, b, draws=499, seed=seed)
        assert pair["p_value"][1] == whole["p_value"][2]


def test_statsmodels_fits_are_bootstrapped():
    from statsmodels.formula.api import mixedlm

    theirs = [mixedlm(f"y ~ {each}", TRIAL, groups="id").fit() for each in ("x", "x + z")]
    ours = [fit(f"{each} + (1 | id)") for each in ("x", "x + z")]
    found, expected = (simstudy.compare(each, draws=99, seed=1) for each in (theirs, ours))
    assert found["p_value"][1] == expected["p_value"][1]


def spoil_refits(monkeypatch, **changes):
    """Change the first three refits of each piece, in models with two fixed columns."""
    refit = Fit.refit

    def spoilt(self, responses, draws):
        optima = refit(self, responses, draws)
        first = (np.arange(draws) < 3) & (len(self.beta) == 2)
        new = {key: np.where(first, to, getattr(optima, key)) for key, to in changes.items()}
        return replace(optima, **new)

    monkeypatch.setattr(Fit, "refit", spoilt)


def test_failed_refits_are_counted_against_the_statistic(monkeypatch):
    spoil_refits(monkeypatch, failed=True)
    row = simstudy.compare(fit("(1 | id)"), fit("x + (1 | id)"), draws=99, seed=1).iloc[1]
    assert (row.failed_refits, row.p_value) == (3, 0.04)
    assert row.note
    limits = variance_table(fit_of(fit("x + (1 | id)")), draws=99, seed=1)
    assert set(limits["failed_refits"]) == {3}


def test_a_refit_below_the_smaller_models_is_made_again_or_else_fails(monkeypatch):
    small, large = fit_of(fit("(1 | id)", reml=False)), fit_of(fit("x + (1 | id)", reml=False))

    def ratios():
        return bootstrap.null_ratios(small, large, 20, np.random.default_rng(1))[0]

    expected = ratios()
    spoil_refits(monkeypatch, values=1e6)
    assert_allclose(ratios(), expected, atol=1e-5)
    monkeypatch.setattr(refits, "refit_from_scratch", refits.refit_each)
    assert list(np.flatnonzero(np.isnan(ratios()))) == [0, 1, 2]


def test_a_failed_search_for_the_errors_parameters_is_counted(monkeypatch):
    def fail(*_):
        raise simstudy.SimstudyError("no fit", kind="not_converged")

    monkeypatch.setattr(refits, "fit_design", fail)
    with warned("few_draws"):
        limits = variance_table(fit_of(fit("(1 | id) + sigma(x)")), draws=5, seed=1)
    assert set(limits["failed_refits"]) == {5}
    assert limits[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("arguments", [{"draws": 0}, {"draws": 9, "seed": -1}, {"seed": 1}])
def test_bad_arguments_are_refused(arguments):
    with refused("bad_input"):
        simstudy.compare(fit("(1 | id)"), fit("x + (1 | id)"), **arguments)


def test_limits_are_the_quantiles_that_theory_gives_in_a_one_way_layout():
    data, anova = one_way(3.0, 1)
    found = variance_table(fit_of(fit("(1 | id)", data=data)), 0.9, 9999, 1)
    df = GROUPS - 1, GROUPS * (SIZE - 1)
    sigma2, icc = found.loc["sigma2"], found.loc["icc(id)"]
    assert icc.estimate == pytest.approx((anova.statistic - 1) / (anova.statistic + SIZE - 1))
    for limit, tail in [("lower", 0.05), ("upper", 0.95)]:
        expected = within_monte_carlo_error(tail, 9999)
        assert stats.chi2.cdf(df[1] * sigma2[limit] / sigma2.estimate, df[1]) == expected
        F = (1 + (SIZE - 1) * icc[limit]) / (1 - icc[limit])
        assert stats.f.cdf(F / anova.statistic, *df) == expected


@pytest.mark.parametrize(
    ("right_side", "weights", "names"),
    [
        ("(x | id)", None, ["var(1 | id)", "var(x | id)", "cor(1, x | id)", "sigma2"]),
        ("(x || id)", None, ["var(1 | id)", "var(x | id)", "sigma2"]),
        ("(1 | id)", "w", ["var(1 | id)", "sigma2"]),
        ("(1 | id) + sigma(x)", None, ["var(1 | id)", "sigma2", "sigma(x)"]),
        ("(1 | id) + ar(time | id)", None, ["var(1 | id)", "sigma2", "rho", "icc(id)"]),
    ],
)
def test_the_rows_are_the_models_parameters(right_side, weights, names):
    model = fit(right_side, weights)
    found = variance_table(fit_of(model), 0.8, 9, 1)
    assert list(found.index) == names
    expected = [value for D in model.D.values() for value in np.diag(D)]
    if "cor(1, x | id)" in names:
        expected.append(model.D["id"].iloc[0, 1] / np.sqrt(np.prod(expected)))
    expected += [model.sigma2, *model.error_parameters]
    assert_allclose(found["estimate"][: len(expected)], expected)
    assert (found["lower"] < found["upper"]).all()


def test_an_icc_includes_the_factors_that_its_own_is_nested_in():
    data = TRIAL.assign(two=2.0)
    model = fit("x + (1 | site) + (1 | id) + (1 | item)", "two", data=data)
    site, unit, item = (model.D[name].iloc[0, 0] for name in ("site", "id", "item"))
    found = variance_table(fit_of(model), draws=39, seed=1)["estimate"]
    expected = np.array([site, site + unit, item]) / (site + unit + item + model.sigma2 / 2)
    assert_allclose(found[["icc(site)", "icc(id)", "icc(item)"]], expected)


def test_a_correlation_without_a_variance_is_counted_and_has_no_value():
    """Every unit has the same line of least squares."""
    line = np.linalg.qr(np.vander(np.arange(6.0), 2))[0]
    y = TRIAL["y"].to_numpy().reshape(-1, 6)
    data = TRIAL.assign(y=(y - y @ line @ line.T).ravel())
    found = variance_table(fit_of(fit("time + (time | id)", data=data)), draws=199, seed=1)
    correlation = found.loc["cor(1, time | id)"]
    assert np.isnan(correlation.estimate)
    assert 0 < correlation.undefined_refits < correlation.singular_refits
    assert (correlation.lower, correlation.upper) == pytest.approx((-1, 1))
    assert found["undefined_refits"].sum() == correlation.undefined_refits
