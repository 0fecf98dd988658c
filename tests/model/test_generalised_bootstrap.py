"""`simulate`, `compare` and `variances` for generalised models: against theory and whole fits."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from kinds import refused
from numpy.testing import assert_allclose
from scipy import special, stats

import simstudy
from simstudy.lanes.streams import random_stream
from simstudy.model import bootstrap
from simstudy.model.between import df_between
from simstudy.model.model import fit_of
from simstudy.model.refitters import refitter_for


def trial():
    rng, (unit, time) = np.random.default_rng(1), np.divmod(np.arange(96), 8)
    data = pd.DataFrame({"id": unit, "time": time, "arm": unit % 2, "site": unit // 2})
    data["x"], data["n"], data["row"] = rng.normal(size=96), rng.integers(2, 9, 96), range(96)
    eta = 0.3 * data["x"] + rng.normal(0, 0.7, 12)[unit] - 0.5
    data["k"] = rng.binomial(data["n"], special.expit(eta))
    data["count"] = rng.negative_binomial(4, 4 / (4 + data["n"] * np.exp(eta)))
    return data.assign(share=data["k"] / data["n"])


TRIAL = trial()
LEFT = {"binomial": "cbind(k, n - k) ~", "poisson": "count ~ offset(log(n)) +"}
LEFT["negative_binomial"] = LEFT["poisson"]


@cache
def fit(terms, family="binomial", **options):
    return simstudy.fit(f"{LEFT[family]} {terms}", TRIAL, family=family, **options)


def drawn_from(model, draws):
    return next(refitter_for(fit_of(model)).draw([draws], np.random.default_rng(1)))


def fitted_to(response, model):
    data = TRIAL.assign(k=response, count=response)
    return simstudy.fit(model.formula, data, family=model.family, nodes=model.nodes)


def test_simulated_counts_have_the_lognormal_moments():
    model = fit("x + (1 | id)", "negative_binomial")
    drawn, variance = model.simulate(4000, rng=1), model.D["id"].iloc[0, 0]
    scaled = drawn / model.predict(effects=False).to_numpy()
    assert scaled.mean() == pytest.approx(math.exp(variance / 2), rel=0.02)
    squares = drawn * (drawn - 1) / model.predict(effects=False).to_numpy() ** 2
    assert squares.mean() == pytest.approx(math.exp(2 * variance) * (1 + 1 / model.shape), rel=0.06)


def test_a_proportion_is_simulated_as_events():
    model = simstudy.fit("share ~ x + (1 | id)", TRIAL, weights="n", family="binomial")
    drawn = model.simulate(500, rng=1)
    assert (drawn == drawn.round()).all()
    assert (drawn <= TRIAL["n"].to_numpy()).all()
    assert drawn.sum(axis=1).mean() == pytest.approx(TRIAL["k"].sum(), rel=0.05)
    table = simstudy.compare(fit("(1 | id)"), model)
    assert table["loglik"][1] == pytest.approx(fit("x + (1 | id)").loglik)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        (("(1 | id)",), ("arm + (1 | id)",)),
        (("x + (1 | id)",), ("x + (x | id)",)),
        (("(1 | id)", "poisson"), ("(1 | id)", "negative_binomial")),
        (("(1 | id)", "negative_binomial"), ("x + (1 | id) + (1 | time)", "negative_binomial")),
    ],
)
def test_the_bootstraps_ratios_are_those_of_whole_fits(small, large):
    small, large = fit(*small), fit(*large)
    found = bootstrap.null_ratios(fit_of(small), fit_of(large), 12, np.random.default_rng(1))[0]
    expected = [
        2 * (fitted_to(y, large).loglik - fitted_to(y, small).loglik) for y in drawn_from(small, 12)
    ]
    assert_allclose(found, expected, atol=bootstrap.PRECISION)


def test_the_ratio_of_overdispersion_is_zero_in_about_half_of_the_draws():
    small, large = (fit_of(fit("x + (1 | id)", name)) for name in ("poisson", "negative_binomial"))
    ratios = bootstrap.null_ratios(small, large, 400, np.random.default_rng(1))[0]
    assert 0.45 < np.mean(ratios < bootstrap.PRECISION) < 0.75
    assert np.mean(ratios > stats.chi2.isf(0.1, 1)) < 0.08


@pytest.mark.parametrize("family", LEFT)
def test_draws_depend_on_neither_pieces_nor_threads(monkeypatch, family):
    small, large = (fit_of(fit(terms, family)) for terms in ("(1 | id)", "arm + (1 | id)"))
    expected = bootstrap.null_ratios(small, large, 90, np.random.default_rng(1))[0]
    monkeypatch.setattr(bootstrap, "threads_for", lambda _: 3)
    monkeypatch.setattr(type(small), "draws_in_a_piece", 13)
    found = bootstrap.null_ratios(small, large, 70, np.random.default_rng(1))[0]
    assert_allclose(found, expected[:70], atol=1e-7)


def test_draws_without_events_are_counted_against_the_statistic():
    data = TRIAL.assign(y=TRIAL["row"].isin([3, 30]))
    small, large = (
        simstudy.fit(f"y ~ {terms} + (1 | id)", data, family="binomial") for terms in ("1", "x")
    )
    ratios = bootstrap.null_ratios(fit_of(small), fit_of(large), 99, np.random.default_rng(1))[0]
    is_empty = ~drawn_from(small, 99).any(axis=1)
    assert is_empty.any()
    assert np.isnan(ratios[is_empty]).all()
    row = simstudy.compare(small, large, draws=99, seed=1).iloc[1]
    assert row.p_value >= (1 + row.failed_refits) / 100 > 0.05
    assert row.note
    assert small.variances(draws=99, seed=1)["failed_refits"].min() > 5


@pytest.mark.parametrize(
    ("first", "second", "df"),
    [
        (fit, lambda terms: fit(terms, link="probit"), None),
        (fit, lambda terms: fit(f"x + {terms}", link="probit"), None),
        (fit, lambda terms: fit(f"{terms} + (1 | row)"), 1),
        (lambda terms: fit(terms, "poisson"), lambda terms: fit(terms, "negative_binomial"), 1),
        (
            lambda terms: fit(f"x + time + {terms}", "poisson"),
            lambda terms: fit(terms, "negative_binomial"),
            None,
        ),
        (
            lambda terms: fit(terms, "poisson"),
            lambda terms: simstudy.fit(f"count ~ log(n) + {terms}", TRIAL, family="poisson"),
            1,
        ),
        (fit, lambda terms: simstudy.fit(f"k ~ x + {terms}", TRIAL, family="poisson"), None),
    ],
)
def test_which_models_are_nested(first, second, df):
    for pair in [(first, second), (second, first)]:
        row = simstudy.compare([each("(1 | id)") for each in pair]).iloc[1]
        assert row.df == df if df else math.isnan(row.p_value)


def test_likelihoods_that_cannot_be_compared_are_refused():
    model = fit("(1 | id)")

    def compared_with(left, family="binomial", **options):
        other = simstudy.fit(f"{left} ~ x + (1 | id)", TRIAL, family=family, **options)
        return simstudy.compare(model, other, draws=9)

    with refused("different_families"):
        compared_with("k", "gaussian")
    with refused("different_rows"):
        compared_with("cbind(n - k, k)")
    with refused("different_rows", "trials"):
        compared_with("cbind(k, n)")
    with refused("different_nodes", "nodes=5"):
        compared_with("cbind(k, n - k)", nodes=5)
    with refused("different_links", "cloglog"):
        compared_with("cbind(k, n - k)", link="cloglog")


@pytest.mark.parametrize(
    ("small", "large", "random", "df"),
    [
        ("1", "arm", "(1 | id)", 10),
        ("arm", "arm + x", "(1 | id)", math.inf),
        ("arm + time", "arm * time", "(1 | id)", math.inf),
        ("arm + time", "arm * time", "(time | id)", 10),
        ("1", "arm", "(1 | site/id)", 10),
        ("1", "site", "(1 | site/id)", 4),
    ],
)
def test_the_degrees_of_freedom_between_groups(small, large, random, df):
    models = [fit(f"{fixed} + {random}") for fixed in (small, large)]
    assert df_between(*map(fit_of, models)) == df
    assert bool(simstudy.compare(models)["note"][1]) == math.isfinite(df)


def test_a_test_on_a_boundary_has_a_note():
    poisson = fit("(1 | id)", "poisson")
    for large in (fit("(1 | id)", "negative_binomial"), fit("(1 | id) + (1 | row)", "poisson")):
        assert simstudy.compare(poisson, large)["note"][1]


@pytest.mark.parametrize(
    ("link", "error"), [("logit", math.pi**2 / 3), ("probit", 1), ("cloglog", math.pi**2 / 6)]
)
def test_the_latent_icc(link, error):
    model = fit("x + (1 | id)", link=link)
    table = model.variances(draws=39, seed=1)[["estimate", "lower", "upper"]]
    assert list(table.index) == ["var(1 | id)", "latent_icc(id)"]
    assert table.iloc[0, 0] == pytest.approx(model.D["id"].iloc[0, 0])
    assert_allclose(table.iloc[1], table.iloc[0] / (table.iloc[0] + error))


def test_the_limits_are_those_of_whole_fits_under_quadrature():
    model = fit("x + (1 | id)", "negative_binomial", nodes=5)
    table = model.variances(level=0.8, draws=9, seed=1)
    drawn = next(refitter_for(fit_of(model)).draw([9], random_stream(1)))
    refits = [fitted_to(y, model) for y in drawn]
    values = np.array([(each.D["id"].iloc[0, 0], each.shape) for each in refits])
    assert list(table.index) == ["var(1 | id)", "shape"]
    assert_allclose(table[["lower", "upper"]].T, [values.min(0), values.max(0)], rtol=5e-3)


def test_which_parameters_have_limits():
    assert list(fit("(1 | id)", "poisson").variances(draws=39, seed=1).index) == ["var(1 | id)"]
    slopes = fit("x + (x | id)").variances(draws=39, seed=1)
    assert list(slopes.index) == ["var(1 | id)", "var(x | id)", "cor(1, x | id)"]
    even = simstudy.fit("k ~ offset(log(n)) + (1 | id)", TRIAL, family="negative_binomial")
    shape = even.variances(draws=99, seed=1).loc["shape"]
    assert 0 < shape.lower < shape.estimate == shape.upper == math.inf
