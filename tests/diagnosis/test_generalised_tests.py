"""The tests of binomial and count models: against dense versions, and on data with known faults."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from kinds import refused
from scipy import special, stats

import simstudy
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import TESTS
from simstudy.diagnosis.declared import tests_for as names_for
from simstudy.diagnosis.tests import fixed, p_values, results
from simstudy.diagnosis.tests.generalised import SpreadTests
from simstudy.diagnosis.tests.refits import RefittedMean
from simstudy.diagnosis.visits import lagged_responses
from simstudy.glmm.fit import GeneralisedFit
from simstudy.lanes.number import DEALT
from simstudy.lanes.streams import random_stream
from simstudy.model.model import fit_of

DRAWS = 4
MODELS = {
    "poisson": ("y ~ x + g + offset(log(n)) + (1 | id)", "poisson", None),
    "nested": ("y ~ x + z + (1 | area) + (1 | id)", "negative_binomial", None),
    "trials": ("cbind(y, n - y) ~ x + z + (x | id)", "binomial", "cloglog"),
    "crossed": ("y ~ x + z + (1 | id) + (1 | item)", "poisson", None),
}


def table(family="poisson", units=24, shape=4):
    """The rows come in no order."""
    rng, (unit, time) = np.random.default_rng(1), np.divmod(np.arange(5 * units), 5)
    data = pd.DataFrame({"id": unit, "area": unit // 2, "site": unit // 4, "time": time})
    data["x"], data["age"] = rng.normal(size=(2, len(unit)))
    data["z"], data["item"] = rng.normal(size=units)[unit], (unit + time) % 6
    data["g"], data["n"] = rng.choice(list("abc"), len(unit)), rng.integers(3, 9, len(unit))
    effects = sum(rng.normal(0, 0.4, units)[data[name]] for name in ("id", "area", "item"))
    eta = 0.4 * data["x"] + effects
    if family == "binomial":
        data["y"] = rng.binomial(data["n"], special.expit(eta))
    else:
        data["y"] = rng.poisson(np.exp(0.7 + eta) * rng.gamma(shape, 1 / shape, len(unit)))
    return data.sample(frac=1, random_state=1).reset_index(drop=True)


def fit(name, data):
    formula, family, link = MODELS[name]
    return simstudy.fit(formula, data, family=family, link=link)


@cache
def bootstrap(name):
    """The analysis, and the tables and fits of the data and of each draw."""
    data = table(MODELS[name][1])
    analysis = Analysis(fit(name, data), TESTS, ["age", "site"], "time")
    drawn = analysis.fit.simulate(DEALT, random_stream(1))[:DRAWS]
    return analysis, [
        (each, fit(name, each)) for each in (data, *(data.assign(y=y) for y in drawn))
    ]


def run(analysis, draws=DRAWS):
    return p_values.run_tests(analysis, draws, random_stream(1))


def values_of(battery):
    """The data's statistics, and then each draw's."""
    analysis = battery._analysis
    found = {each.test._replace(is_too_low=False): each.value for each in run(analysis).results}
    [null] = battery.nulls(DRAWS, random_stream(1))
    return np.vstack([[found[test] for test in battery.tests], null])


def dense_spread(test, data, model):
    eta = fit_of(model).predictor
    if model.family == "binomial":
        law = stats.binom(data["n"], 1 - np.exp(-np.exp(eta)))
    elif np.isfinite(model.shape or np.inf):
        law = stats.nbinom(model.shape, model.shape / (model.shape + np.exp(eta)))
    else:
        law = stats.poisson(np.exp(eta))
    e, v, zero = data["y"] - law.mean(), law.var(), law.pmf(0)
    pearson = e / np.sqrt(v)
    if test.test == "dispersion":
        return pearson @ pearson
    if test.test == "zeros":
        excess = np.sum(data["y"] == 0) - zero.sum()
        return (abs(excess) >= 0.5) * excess / np.sqrt(zero @ (1 - zero))
    units = [rows.index for _, rows in data.sort_values("time").groupby(test.group)]
    if test.test == "serial":
        return sum(np.dot(pearson[u[1:]], pearson[u[:-1]]) for u in units) / (pearson @ pearson)
    xs = pd.get_dummies(data[[test.variable]], dtype=float)
    ts = [(xs[x][u] - np.average(xs[x][u], weights=v[u])) * e[u] for x in xs for u in units]
    return sum(t.sum() ** 2 for t in ts) / sum(t @ t for t in ts)


@pytest.mark.parametrize("name", ["poisson", "nested", "trials"])
def test_the_statistics_of_spread(name):
    analysis, fits = bootstrap(name)
    battery = SpreadTests(analysis)
    expected = [[dense_spread(test, *each) for test in battery.tests] for each in fits]
    kinds = {"serial", "dispersion"} | (set() if name == "trials" else {"slope", "zeros"})
    assert {test.test for test in battery.tests} == kinds
    np.testing.assert_allclose(values_of(battery), expected, rtol=3e-3, atol=1e-3)


def dense_mean(test, data, model, r, variance_of):
    """`variance_of` a column's score."""
    if test.test in ("overall", "form", "omitted"):
        along = data[test.variable] if test.variable else fit_of(model).fixed_part
        return sum(r[along <= t].sum() ** 2 for t in along) / len(fit_of(model).block_sizes)
    if test.test == "group":
        return sum(r[data["site"] == site].sum() ** 2 for site in set(data["site"]))
    if test.test == "between":
        column = data.groupby(test.group)[test.variable].transform("mean").to_numpy()
    else:
        column = ((data["x"] - data["x"].mean()) * (data["z"] - data["z"].mean())).to_numpy()
    return (column @ r) ** 2 / variance_of(column)


@pytest.mark.parametrize(("name", "block"), [("nested", "area"), ("trials", "id")])
def test_the_tests_of_the_mean_by_signs(monkeypatch, name, block):
    analysis, [(data, model), *_] = bootstrap(name)
    own, seen, law = fit_of(model), [], fixed.rademacher

    def recording(rng, out):
        law(rng, out)
        seen.append(np.hstack(out).T[:DRAWS].copy())

    def wild(signs):
        """`signs` are by level of the factor, and `block_scores` by block."""
        of_rows = signs[analysis.factor(block).codes]
        of_blocks = of_rows[own.rows[own.block_sizes.cumsum() - 1]]
        step = own.inverse_information @ (of_blocks @ own.block_scores)
        return of_rows * own.score_residuals - own.residual_slopes @ step

    monkeypatch.setattr(fixed, "rademacher", recording)
    battery, blocks, rows = fixed.FixedTests(analysis), data[block].nunique(), len(data)
    found, shares = values_of(battery), np.array([wild(signs) for signs in np.eye(blocks)])
    expected = np.array([
        [dense_mean(t, data, model, r, lambda a: np.sum((shares @ a) ** 2)) for t in battery.tests]
        for r in (own.score_residuals, *map(wild, seen[-1]))
    ])  # fmt: skip
    expected[1:] *= blocks / (blocks - 1) * (rows - 1) / (rows - 3)
    assert len({test.test for test in battery.tests}) == 6
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4)


def test_the_tests_of_the_mean_by_refits():
    analysis, fits = bootstrap("crossed")
    battery, (data, model) = RefittedMean(analysis), fits[0]
    V = np.diag(np.exp(-fit_of(model).predictor))
    for name in ("id", "item"):
        V = V + model.D[name].iloc[0, 0] * np.equal.outer(*[data[name].to_numpy()] * 2)
    X, G = np.column_stack([np.ones(len(data)), data[["x", "z"]]]), np.linalg.inv(V)
    P = G - G @ X @ np.linalg.solve(X.T @ G @ X, X.T @ G)
    expected = [
        [dense_mean(t, data, model, r, lambda a: a @ P @ a) / (r @ r) for t in battery.tests]
        for r in (fit_of(each).score_residuals for _, each in fits)
    ]
    assert len({test.test for test in battery.tests}) == 6
    np.testing.assert_allclose(values_of(battery), expected, rtol=5e-3, atol=1e-5)


@pytest.fixture
def refits(monkeypatch):
    """The size of each call."""
    sizes, real = [], GeneralisedFit.refit

    def counting(self, responses, **options):
        sizes.append(len(responses))
        return real(self, responses, **options)

    monkeypatch.setattr(GeneralisedFit, "refit", counting)
    return sizes


@pytest.mark.parametrize("name", ["poisson", "crossed"])
def test_no_draw_is_refitted_twice_and_the_last_draws_repeat_the_result(monkeypatch, refits, name):
    limits = {"DIAGNOSIS_DRAWS": 19, "MORE_DRAWS": (39, 99, 199), "MOST_REFITS": 99}
    for limit, value in (limits | {"is_borderline": lambda *_: True}).items():
        monkeypatch.setattr(p_values, limit, value)
    model = bootstrap(name)[0].model
    found = simstudy.diagnose(model, seed=3)
    assert found.draws == sum(refits) == 99
    pd.testing.assert_frame_equal(found.table, simstudy.diagnose(model, seed=3, draws=99).table)


def test_signs_need_no_refits(refits):
    assert len(simstudy.diagnose(bootstrap("poisson")[0].model, 1, tests="form").table) == 1
    assert not refits


@pytest.mark.parametrize("every", [1, 5])
def test_failed_refits_count_as_more_extreme_than_the_data(monkeypatch, every):
    real = GeneralisedFit.refit

    def failing(self, responses, **options):
        found = real(self, responses, **options)
        found.loglik[::every] = np.nan
        return found

    analysis = Analysis(fit("crossed", table(shape=0.3)), ["dispersion"])
    assert run(analysis, 40).p_value == pytest.approx(1 / 41)
    monkeypatch.setattr(GeneralisedFit, "refit", failing)
    found = run(analysis, 40)
    assert found.failed_refits == 40 // every
    assert found.p_value == pytest.approx((1 + 40 // every) / 41)


def rejected(formula, data, family="poisson", **options):
    analysis = Analysis(simstudy.fit(formula, data, family=family), TESTS, **options)
    faults = results.faults(run(analysis, 399).results, 0.05)
    return {each.test.test: each.test.is_too_low for each in faults}


def test_dispersion_and_zeros_say_on_which_side_the_data_lie():
    data, rng, formula = table(units=60), np.random.default_rng(1), "y ~ x + (1 | id)"
    narrow = data.assign(y=rng.binomial(3, 0.6, len(data)))
    inflated = data.assign(y=rng.poisson(4, len(data)) * (rng.random(len(data)) > 0.25))
    assert rejected(formula, narrow) == {"dispersion": True, "zeros": True}
    assert rejected(formula, inflated) == {"dispersion": False, "zeros": False}


def test_overdispersion_does_not_pass_for_a_wrong_mean_in_a_crossed_model():
    assert set(rejected(MODELS["crossed"][0], table(shape=0.7))) == {"dispersion", "zeros"}


def reasons(formula, data, family, tests=TESTS, **options):
    found = run(Analysis(simstudy.fit(formula, data, family=family, **options), tests))
    return {test.test: why.kind for test, why in found.left_out.items() if test.part == "random"}


def test_what_has_no_meaning_is_left_out():
    data, formula = table().eval("any = y > 1"), "y ~ x + (1 | id)"
    lacking = dict.fromkeys(["variance", "dispersion", "zeros"], "not_for_family")
    counted = data.groupby(["id", "g", "any"], as_index=False).size().sample(frac=1, random_state=1)
    assert reasons("any ~ x + (1 | id)", data, "binomial") == lacking
    assert reasons("any ~ g + (1 | id)", counted, "binomial", weights="size") == lacking
    assert "dispersion" not in reasons("cbind(any * n, n - any * n) ~ (1 | id)", data, "binomial")
    assert reasons(formula, data.eval("y = y + 99"), "poisson")["zeros"] == "nothing_to_measure"
    assert reasons(formula, data, "gaussian") == {}
    assert reasons(formula, data, "gaussian", ["form", "zeros"]) == {"zeros": "not_for_family"}
    for family, test in [
        ("binomial", "dispersion"),
        ("poisson", "variance"),
        ("gaussian", "zeros"),
    ]:
        model = simstudy.fit("I(1 * any) ~ x + (1 | id)", data, family=family)
        with refused("not_for_family", test, "slope"):
            simstudy.diagnose(model, tests=test)
        assert Analysis(model, ["form", test]).batteries == 1


def test_an_effect_for_each_row_makes_no_units():
    data = table().assign(row=np.arange(120))
    model = simstudy.fit("y ~ x + (1 | id) + (1 | row)", data, family="poisson")
    found = simstudy.diagnose(model, 1, time="time", draws=DRAWS).table
    assert set(found.query("test in ['slope', 'serial', 'between']")["group"]) == {"id"}
    assert {"slope", "serial", "dispersion"} <= set(found["test"])
    assert reasons("y ~ x + (1 | row)", data, "poisson")["serial"] == "nothing_to_measure"


def test_a_rare_covariate_is_no_lag_of_a_rare_response():
    data = table(units=100).sort_values(["id", "time"])
    data["y"], data["rare"] = 1 * (np.random.default_rng(1).random((2, 500)) < 0.02)
    data["before"] = data.groupby("id")["y"].shift(fill_value=0)
    model = simstudy.fit("y ~ rare + before + (1 | id)", data)
    assert [each.name for each in lagged_responses(Analysis(model, TESTS))] == ["before"]


def test_a_study_stores_the_tests_that_its_family_has():
    from simstudy.methods.diagnose import Diagnose

    for family in ("gaussian", "poisson"):
        method = Diagnose().for_families([family])
        assert method.definition()["tests"] == names_for(family)
        assert method.continuing({"tests": ["form"]}).tests == ["form"]
    assert names_for("gaussian") == list(TESTS[:9])
    with refused("not_for_family"):
        Diagnose(tests=["zeros"]).for_families(["binomial"])
    methods = {"own": {"scheme": "diagnose", "draws": 19}}
    found = simstudy.run_study(
        scenario="validity_glmm_negative_binomial",
        methods=methods,
        schemes=[],
        replications=2,
        n_jobs=1,
    )
    assert {"verdict", "fixed:form:x", "random:dispersion", "random:zeros"} <= set(found["process"])
    assert found["p_value"].between(0.1, 1).all()
