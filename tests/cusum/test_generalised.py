"""The cusum tests of generalised models, against their formulas written densely."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from dense_generalised import DenseLikelihood, derivative
from kinds import refused
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import simstudy
from simstudy.cusum import multipliers, pieces
from simstudy.cusum.options import Options
from simstudy.cusum.tests import CusumTests
from simstudy.cusum.verdict import conclusions, why_no_verdict
from simstudy.lanes.streams import random_stream
from simstudy.model.fitted import Wanted, blocks_of
from simstudy.model.generalised import by_quadrature
from simstudy.model.model import fit_of, refit
from simstudy.model.normal import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.errors.SimstudyWarning")
MODELS = {
    "binary": ("binary ~ x + z + (1 | id)", "binomial", "logit"),
    "trials": ("cbind(events, n - events) ~ x + z + (1 | id)", "binomial", "cloglog"),
    "offset": ("count ~ x + z + offset(log(n)) + (1 | id)", "poisson", "log"),
    "shape": ("spread ~ x + z + (1 | id)", "negative_binomial", "log"),
    "slope": ("count ~ x + z + (x | id)", "poisson", "log"),
    "boundary": ("flat ~ x + z + (1 | id)", "negative_binomial", "log"),
    "nested": ("count ~ x + z + (1 | site) + (1 | id)", "poisson", "log"),
    "crossed": ("count ~ x + z + (1 | id) + (1 | item)", "poisson", "log"),
}
MEANS = {"logit": special.expit, "cloglog": lambda eta: -np.expm1(-np.exp(eta)), "log": np.exp}


@cache
def table():
    rng = np.random.default_rng(4)
    unit = rng.permutation(np.arange(8).repeat([3, 4, 5, 6, 3, 4, 5, 6]))
    x, z, n = rng.uniform(-1, 1, 36), rng.normal(size=36), rng.integers(2, 7, 36)
    eta = (0.5 + 0.7 * rng.normal(size=8)[unit]) * x + np.linspace(-1, 1.2, 8)[unit]
    return pd.DataFrame(
        {"x": x, "z": z, "n": n, "id": unit, "site": unit // 2, "item": np.arange(36) % 3}
        | {
            "binary": rng.binomial(1, special.expit(4 * eta)),
            "events": rng.binomial(n, special.expit(eta)),
            "count": rng.poisson(n * np.exp(eta)),
            "spread": rng.poisson(6 * np.exp(eta) * rng.gamma(2, 0.5, 36)),
            "flat": np.round(5 + 2 * x),  # with less variance than a Poisson count
            "arm": unit % 2,
        }
    )


@cache
def fitted(name):
    formula, family, link = MODELS[name]
    return simstudy.fit(formula, table(), family=family, link=link)


def statistics(residuals, model, blocks):
    """KS and CvM of F and of Fs(x), for draw × row."""
    x, z = table()["x"].to_numpy(), table()["z"].to_numpy()
    found = []
    for t in (model.beta["x"] * x + model.beta["z"] * z, model.beta["x"] * x):
        W = residuals @ (t[:, None] <= t) / np.sqrt(blocks)
        found.append([np.abs(W).max(axis=1), (W**2).sum(axis=1)])
    return np.transpose(found, (2, 0, 1))


def run(model, scheme, draws, **options):
    return CusumTests(model, Options(**options), [("x",)]).test(scheme, draws, random_stream(1))


def dealt(law, units, draws):
    """Draw × unit"""
    batches = np.empty((multipliers.DEALT // multipliers.WIDTH, units, multipliers.WIDTH))
    law(random_stream(1), batches)
    return batches.swapaxes(1, 2).reshape(-1, units)[:draws]


def score_residuals(likelihood, theta):
    """Blocks are independent, so each row's offset moves only its own."""
    return derivative(lambda shift: likelihood(theta, shift).sum(), np.zeros(36))


def steps(likelihood, theta):
    """Block × parameter: I⁻¹U. The likelihood is even about a boundary, so there U is 0."""
    information = -derivative(lambda at: derivative(likelihood, at).sum(axis=1), theta, 1e-3)
    return np.linalg.solve(information, derivative(likelihood, theta)).T


def assert_draws(outcome, model, residuals, slopes, moves, by_block):
    blocks = blocks_of(fitted_of(model))
    drawn = by_block[:, blocks] * residuals - by_block @ moves @ slopes
    assert_allclose(outcome.observed.values, statistics(residuals[None], model, len(moves)), 1e-3)
    assert_allclose(outcome.null.values, statistics(drawn, model, len(moves)), rtol=3e-3)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "crossed"])
def test_wild(name):
    model = fitted(name)
    dense = DenseLikelihood(fit_of(model))
    theta, rows = dense.estimates, [block[0] for block in dense.blocks]

    def residuals(at):  # the blocks are independent, so one row of each can be moved at once
        found = np.empty(36)
        for place in range(max(map(len, dense.blocks))):
            moved = [block[place % len(block)] for block in dense.blocks]
            shift = 1e-4 * np.isin(np.arange(36), moved)
            found[moved] = (dense.laplace(at, shift) - dense.laplace(at, -shift)) / 2e-4
        return found

    n, units = len(rows), min((t.codes for t in dense.design.terms), key=max)
    signs = dealt(multipliers.rademacher, n, 20)[:, units[rows]] * np.sqrt(n / (n - 1))
    slopes, moves = -derivative(residuals, theta, 1e-3), steps(dense.laplace, theta)
    assert_draws(run(model, "wild", 20), model, residuals(theta), slopes, moves, signs)


def test_the_boundary_model_lies_on_its_boundary():
    assert fitted("boundary").singular
    assert fitted("boundary").shape == np.inf
    assert np.isfinite(fitted("shape").shape)
    assert not fitted("binary").singular


@pytest.mark.parametrize("name", ["binary", "trials", "offset", "shape", "boundary"])
def test_pan(name):
    model = refit(fitted(name), nodes=41)
    dense = DenseLikelihood(fit_of(model))
    design, theta, u = dense.design, dense.estimates + 1e-12, np.linspace(-9, 9, 721)

    def means(at):
        given_u = MEANS[model.link]((dense.X @ at[:3] + design.offset)[:, None] + at[3] * u)
        trials = 1 if design.trials is None else design.trials
        return trials * integrate.trapezoid(given_u * stats.norm.pdf(u), u)

    normals, moves = dealt(multipliers.normal, 8, 20), steps(dense.integral, theta)
    residuals, slopes = design.response - means(theta), derivative(means, theta)
    assert_draws(run(model, "pan", 20), model, residuals, slopes, moves, normals)


def test_marginal_means_with_a_slope_are_lognormal_means():
    fit, x = fit_of(fitted("slope")), table()["x"].to_numpy()

    def means(point):
        root = fit.scaled.term_roots(point)[0]
        variances = ((np.column_stack([np.ones(36), x]) @ root) ** 2).sum(axis=1)
        fixed_part = fit.design.X.values @ fit.scaled.coefficients(point) + fit.design.offset
        return np.exp(fixed_part + variances / 2)

    found, slopes = fit.marginal_means()
    assert_allclose(found, means(fit.point))
    assert_allclose(slopes.T, derivative(means, fit.point), atol=1e-4)


@pytest.mark.parametrize("name", ["trials", "offset", "shape", "nested", "crossed"])
def test_parametric_sums_fresh_fits_in_the_observed_order(name):
    model, (formula, family, link) = fitted(name), MODELS[name]
    response, drawn = formula.removeprefix("cbind(").replace(",", " ").split()[0], []
    for y in model.simulate(multipliers.DEALT, random_stream(1))[:2]:
        fresh = simstudy.fit(formula, table().assign(**{response: y}), family=family, link=link)
        dense = DenseLikelihood(fit_of(fresh))
        drawn.append(score_residuals(dense.laplace, dense.estimates))
    expected = statistics(np.array(drawn), model, len(dense.blocks))
    assert_allclose(run(model, "parametric", 2).null.values, expected, rtol=5e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_parametric_is_a_function_that_simulates(family):
    def bootstrap(model, draws, rng):
        return np.vstack([model.simulate(32, rng) for _ in range(3)])[:draws]

    model = simstudy.fit(MODELS["offset"][0], table(), family=family)
    ours, theirs = (simstudy.gof_test(model, each, 70, 2) for each in ("parametric", bootstrap))
    pd.testing.assert_frame_equal(ours.table, theirs.table)
    assert ("O" in set(ours.table["process"])) == (family == "gaussian")


def test_threads_change_no_draw(monkeypatch):
    alone = run(fitted("crossed"), "parametric", 600).null.values
    monkeypatch.setattr(pieces, "threads_for", lambda pieces: 3)
    monkeypatch.setattr(pieces, "MOST_ROW_BATCHES", 100)
    assert_allclose(run(fitted("crossed"), "parametric", 600).null.values, alone, rtol=1e-9)


@pytest.mark.parametrize(("name", "column"), [("trials", "events"), ("offset", "count")])
def test_moments_are_those_of_each_draws_own_fit(name, column):
    model, fit = fitted(name), fitted_of(fitted(name))
    y, n = model.simulate(1, 3)[0], table()["n"].to_numpy()
    batches = np.tile(y[:, None], (1, 1, multipliers.WIDTH))
    found = fit.given(as_responses=True).residuals(batches, Wanted("score", moments=True), 1)
    data = table().assign(**{column: y})
    mean = simstudy.fit(model.formula, data, family=model.family, link=model.link).fitted
    law = stats.binom(n, mean) if name == "trials" else stats.poisson(mean)
    expected = {"response": y, "mean": law.mean(), "variance": law.var()}
    if name == "offset":  # only counts have a test of their zeros
        expected["chance_of_zero"] = law.pmf(0)
    for moment, theirs in expected.items():
        assert_allclose(getattr(found.moments, moment)[0, :, 0], theirs[fit.rows], atol=2e-3)


def test_failed_refits_are_counted_and_never_lower_p():
    def half_constant(model, draws, rng):
        return model.simulate(draws, rng) * (np.arange(draws) % 2)[:, None]

    result = simstudy.gof_test(fitted("binary"), half_constant, 40, seed=1)
    assert result.failed_refits >= 20
    assert (result.table["p_value"] >= 21 / 41).all()
    assert why_no_verdict(result._outcome, 0.05).kind == "failed_refits"
    assert len(result.plot().axes[0].collections[0].get_paths()) == 40 - result.failed_refits


@pytest.mark.parametrize(
    ("name", "scheme"), [("binary", "wild"), ("nested", "parametric"), ("crossed", "parametric")]
)
def test_the_default_scheme(name, scheme):
    result = simstudy.gof_test(fitted(name), draws=19, seed=1, subset="x")
    assert result.scheme == scheme
    assert result.table["process"].tolist() == ["F", "F", "Fs", "Fs"]
    assert result.table["p_value"].notna().all()


def test_stray_rows_do_not_make_crossed_factors_take_signs():
    stray = table().head(12).assign(id=np.arange(100, 112), item=np.arange(100, 112))
    model = simstudy.fit(MODELS["crossed"][0], pd.concat([table(), stray]), family="poisson")
    assert simstudy.gof_test(model, draws=1).scheme == "parametric"


def test_a_coarser_unit_shares_its_signs():
    values = run(fitted("offset"), "wild", 200, unit="site").null.values
    assert len(np.unique(values[:, 0, 1].round(6))) == 2 ** (4 - 1)


@pytest.mark.parametrize("scheme", ["wild", "parametric"])
def test_a_sum_that_the_fit_forces_to_zero_is_not_tested(scheme):
    data = table().assign(count=table()["count"] * 1000)
    model = simstudy.fit("count ~ x + arm + (1 | id)", data, family="poisson")
    assert list(simstudy.gof_test(model, scheme, 19, 1, "arm").untestable) == ["Fs(arm)"]


@pytest.mark.parametrize(
    ("kind", "name", "arguments"),
    [
        *(("not_for_family", "binary", {"scheme": each}) for each in ("sf", "sim", "exact")),
        ("not_for_family", "binary", {"residuals": "cluster"}),
        ("not_for_family", "binary", {"scheme": "pan", "transform": "full"}),
        ("unread_option", "binary", {"scheme": "parametric", "multiplier": "normal"}),
        ("no_quadrature", "nested", {"scheme": "pan"}),
        ("one_block", "crossed", {"scheme": "wild"}),
        ("unit", "nested", {"unit": "id"}),
        ("null_scheme", "offset", {"scheme": lambda m, draws, rng: m.simulate(draws, rng) + 0.5}),
        ("null_scheme", "trials", {"scheme": lambda m, draws, rng: m.simulate(draws, rng) + 6}),
    ],
)
def test_what_does_not_apply_is_refused(kind, name, arguments):
    with refused(kind):
        simstudy.gof_test(fitted(name), draws=9, **arguments)


def test_pan_takes_enough_nodes_and_says_so():
    rng, unit = np.random.default_rng(1), np.arange(300).repeat(3)
    x = rng.normal(size=900)
    y = rng.binomial(1, special.expit(x - 1 + 4 * rng.normal(size=300)[unit]))
    model = simstudy.fit("y ~ x + (1 | id)", {"y": y, "x": x, "id": unit}, family="binomial")
    exact = refit(model, nodes=101)
    for start in (model, refit(model, nodes=3)):
        assert ((by_quadrature(start).beta - exact.beta).abs() < exact.standard_errors / 10).all()
    rough, fine = (simstudy.gof_test(each, "pan", 99, 1) for each in (model, exact))
    assert [note.kind for note in rough._notes] == ["more_nodes"]
    assert not fine.notes
    assert_allclose(rough.table["value"], fine.table["value"], rtol=0.05)


@pytest.mark.parametrize("scheme", ["wild", "pan", "parametric"])
def test_the_command_finds_a_missing_square(cli, scheme):
    rng, unit = np.random.default_rng(1), np.arange(40).repeat(6)
    x = rng.uniform(-2, 2, 240)
    data = pd.DataFrame({"y": rng.poisson(np.exp(1 + x / 2 + x**2 / 2)), "x": x, "id": unit})
    data.to_csv("data.csv")
    words = f"--family poisson --scheme {scheme} --draws 39 --seed 1 --json".split()
    found = json.loads(cli("check", "data.csv", "y ~ x + (1 | id)", *words))
    result = simstudy.gof_test(
        simstudy.fit("y ~ x + (1 | id)", data, family="poisson"), scheme, 39, 1
    )
    assert [test["p_value"] for test in found["tests"]] == result.table["p_value"].tolist()
    assert bool(found["notes"]) == (scheme == "pan")
    kinds = [each.kind for each in conclusions(result._outcome, 0.05)]
    assert kinds == ["F", "or_link"] + ["or_covariance"] * (scheme == "parametric")
