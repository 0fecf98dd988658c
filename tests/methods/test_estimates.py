"""Estimates are stored as they were returned, and get all that p-values get."""

import shutil
import warnings
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from commands import assert_same_results
from kinds import refused, warned
from scipy import stats

import simstudy
from simstudy import Estimate, SimstudyError

NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]
TRIAL = {
    "name": "trial",
    "grid": {"n": 8, "effect": [0, 0.5], "tau2": 2},
    "groups": {
        "id": {
            "count": "n",
            "covariates": {"treated": "cycle(0, 1)"},
            "effects": {"intercept": "tau2"},
        }
    },
    "rows": 4,
    "covariates": {"time": "row", "w": "uniform(1, 3)"},
    "mean": "effect * treated",
    "formula": "y ~ treated + time + (1 | id)",
}
QUICK = {"replications": 4, "n_jobs": 1}


def samples(rng, n, delta):
    return rng.normal(size=n), rng.normal(delta, 2, size=2 * n)


def welch(data, model, rng):
    assert model is None
    test = stats.ttest_ind(data[1], data[0], equal_var=False)
    lower, upper = test.confidence_interval()
    difference = data[1].mean() - data[0].mean()
    return {"difference": Estimate(difference, lower=lower, upper=upper, p_value=test.pvalue)}


def two_samples(**changes):
    keys = {"grid": {"n": 6, "delta": [0, 0.5]}, "methods": {"welch": welch}} | QUICK
    return simstudy.run_study(samples, **keys | changes)


def trial(methods, **changes):
    return simstudy.run_study(TRIAL, **{"schemes": [], "methods": methods} | QUICK | changes)


def rows_of(results, method, replicate=1):
    own = results.query("scheme == @method and replicate == @replicate and effect == 0.5")
    return own.set_index("process")


def test_a_study_needs_no_model_and_no_table(monkeypatch):
    monkeypatch.setattr("simstudy.model.model.fit", None)
    results = two_samples(estimands={"difference": "delta"}, out="study")
    row = results.iloc[-1]
    first, second = simstudy.load_dataset("study", 3, generator=samples, delta=0.5)
    assert (row.scheme, row.process, row.statistic) == ("welch", "difference", "p")
    assert row.estimate == second.mean() - first.mean()
    assert row.p_value == stats.ttest_ind(second, first, equal_var=False).pvalue
    assert list(results.truth) == [0] * 4 + [0.5] * 4
    assert list(results)[-5:] == ["estimate", "se", "lower", "upper", "truth"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"inference": "robust"},
        {"inference": "wald", "reml": False},
        {"formula": "y ~ treated + (time | id)"},
        {"weights": "w"},
    ],
    ids=str,
)
def test_a_fit_is_a_method(options):
    found = rows_of(trial({"own": options}, out="study"), "own")
    data = simstudy.load_dataset("study", 1, effect=0.5)
    formula = options.get("formula", TRIAL["formula"])
    model = simstudy.fit(formula, data, options.get("reml", True), weights=options.get("weights"))
    expected = model.coefficients(options.get("inference", "satterthwaite"))
    np.testing.assert_allclose(found.loc[expected.index, NUMBERS], expected[NUMBERS], rtol=1e-9)
    assert found.estimate["sigma2"] == pytest.approx(model.sigma2)
    assert found.estimate["var(1 | id)"] == pytest.approx(model.D["id"].iloc[0, 0])
    assert (found.singular == model.singular).all()


def test_a_method_may_do_without_the_scenarios_weights():
    found = trial({"own": {}, "plain": {"weights": None}}, weights="w")
    expected = trial({"own": {"weights": "w"}, "plain": {}})
    pd.testing.assert_frame_equal(found, expected)


def test_every_kind_of_method_may_have_its_own_formula():
    def formula_length(data, model, rng):
        return Estimate(len(model.formula))

    kinds = {
        "cusum": {"scheme": "sf", "draws": 19},
        "boot": {"scheme": lambda model, draws, rng: model.simulate(draws, rng), "draws": 19},
        "verdict": {"scheme": "diagnose", "draws": 19},
        "length": {"function": formula_length},
        "wald": {"inference": "wald"},
    }
    other = "y ~ time + (time | id)"
    found = trial({name: keys | {"formula": other} for name, keys in kinds.items()})
    expected = simstudy.run_study(TRIAL | {"formula": other}, schemes=[], methods=kinds, **QUICK)
    pd.testing.assert_frame_equal(found, expected)


def test_a_fit_that_fails_spares_the_methods_that_have_another():
    def sometimes_constant(rng):
        x = rng.random(40) * rng.integers(2)
        return {"id": np.arange(40) // 4, "x": x, "y": rng.normal(size=40)}

    methods = {
        "plain": {"formula": "y ~ 1 + (1 | id)"},
        "log": {"formula": "y ~ log(x) + (1 | id)"},
    }
    methods["linear"] = {"formula": "y ~ x + (1 | id)"}
    with warned("failures"):
        results = simstudy.run_study(sometimes_constant, methods=methods, replications=12, n_jobs=1)
    failed = results[results.error.notna()]
    constant = sorted(set(failed.replicate))
    assert 0 < len(constant) < 12
    assert set(failed.scheme) == {"log", "linear"}
    aliased = failed.query("scheme == 'linear'")
    assert (list(aliased.replicate), set(aliased.process)) == (constant, {"x"})


def test_a_function_may_return_a_fitted_model():
    methods = {
        "ours": lambda data, model, rng: simstudy.fit("y ~ treated + (1 | id)", data),
        "ols": lambda data, model, rng: smf.ols("y ~ treated", data).fit(),
        "mixedlm": lambda data, model, rng: smf.mixedlm("y ~ treated", data, groups="id").fit(),
    }
    results = trial(methods, out="study", grid={"n": 20})
    data = simstudy.load_dataset("study", 1, effect=0.5)
    ols, model = methods["ols"](data, None, None), methods["ours"](data, None, None)
    expected = [ols.params, ols.bse, *ols.conf_int().T.values, ols.pvalues]
    np.testing.assert_allclose(rows_of(results, "ols")[NUMBERS].T, expected)
    assert rows_of(results, "ours").p_value["treated"] == model.coefficients().p_value["treated"]
    theirs = rows_of(results, "mixedlm").estimate
    assert list(theirs.index) == ["Intercept", "treated", "sigma2", "var(1 | id)"]
    assert theirs["var(1 | id)"] == pytest.approx(model.D["id"].iloc[0, 0], rel=1e-2)


def test_a_fit_that_did_not_converge_is_a_failure():
    def hasty(data, model, rng):
        return smf.logit("treated ~ y", data).fit(maxiter=1, disp=False)

    with refused("method_fails", "hasty", "not converge"):
        trial({"hasty": hasty})


def test_a_standard_error_gives_normal_limits():
    row = two_samples(methods={"z": lambda *_: Estimate(1, se=0.5)}).iloc[0]
    assert (row.lower, row.upper) == pytest.approx(stats.norm(1, 0.5).interval(0.95))
    assert (row.process, np.isnan(row.p_value), pd.isna(row.error)) == ("estimate", True, True)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (Estimate(np.nan), "nan as an estimate"),
        (Estimate(np.inf), "inf as an estimate"),
        (Estimate(np.ma.masked), "nan as an estimate"),
        (np.ma.masked, "nan, which"),
        (Estimate("1"), "1 as an estimate"),
        (Estimate([1, 2]), "a list as an estimate"),
        (Estimate(1, se=-1), "se=-1"),
        (Estimate(1, se=np.nan), "se=nan"),
        (Estimate(1, lower=2, upper=0), "the limits lower=2 and upper=0"),
        (Estimate(1, lower=np.nan, upper=2), "the limits lower=nan"),
        (Estimate(1, lower=0), "only one limit"),
        (Estimate(1, p_value=2), "2, which"),
    ],
)
def test_an_impossible_estimate_is_a_counted_failure(bad, message):
    def shaky(data, model, rng):
        return {"a": bad if rng.random() < 0.5 else Estimate(1), "b": Estimate(2)}

    with warned("failures", "of 16 ", f"shaky returned {message}"):
        results = two_samples(methods={"shaky": shaky}, replications=8)
    failed = results[results.error.notna()]
    assert set(failed.process) == {"a"}
    assert failed[NUMBERS].isna().all(axis=None)
    assert results.estimate.notna().sum() == 32 - len(failed)


def test_a_function_gets_the_cells_parameters_and_its_options():
    def echo(data, model, rng, delta, factor, shift=0, *, n):
        return Estimate(factor * delta + shift + 100 * n)

    @wraps(echo)
    def decorated(*arguments, **named):
        return echo(*arguments, factor=4, **named)

    methods = {
        "a": {"function": echo, "options": {"factor": 2}},
        "b": {"function": echo, "options": {"factor": 2, "shift": 10}},
        "c": partial(echo, factor=3),
        "d": decorated,
    }
    found = two_samples(methods=methods).query("delta == 0.5 and replicate == 0")
    assert list(found.estimate) == [601, 611, 601.5, 602]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda data, model, rng, detla: 0.5, "detla has no default.*did you mean 'delta'"),
        (lambda data: 0.5, r"three arguments \(data, model, rng\)"),
        ({"function": welch, "options": {"share": 1}}, "unknown option of welch"),
        ({"function": lambda d, m, r, n: 0.5, "options": {"n": 1}}, "both one of its options"),
        ({"function": lambda d, m, r, f: 0.5, "options": {"f": len}}, "functools.partial"),
        ({"inference": "robust"}, "samples has no formula"),
        ({"scheme": "sf"}, "needs a model"),
        ({"inference": "robst", "formula": "y ~ (1 | id)"}, "did you mean 'robust'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_method_that_cannot_work_is_refused(method, message):
    with pytest.raises(SimstudyError, match=message):
        two_samples(methods={"own": method})


@pytest.mark.parametrize(
    "method",
    [
        lambda data, model, rng, delta=7: Estimate(delta),
        partial(lambda data, model, rng, delta: Estimate(delta), delta=7),
    ],
)
def test_a_default_that_hides_a_grid_key_gets_a_warning(method):
    with warned("default_hides_grid", "own", "grid.delta"):
        results = two_samples(methods={"own": method})
    assert set(results.estimate) == {7}


@pytest.mark.parametrize(
    ("estimands", "message"),
    [
        ({"diference": 0}, "no method gives .* 'diference': did you mean 'difference'"),
        ({"difference": "detla"}, "estimands.difference: .*detla"),
        ({"difference": "1 / delta"}, r"not finite.*delta=0"),
        ({"difference": "normal(delta)"}, "is random"),
    ],
)
def test_an_estimand_that_cannot_be_judged_is_refused(estimands, message):
    with pytest.raises(SimstudyError, match=message):
        two_samples(estimands=estimands, out="study")
    assert not Path("study").exists()


def test_true_values_change_without_computing_again():
    two_samples(out="study")
    files = {path: path.stat().st_mtime_ns for path in Path("study/pvalues").iterdir()}
    assert set(two_samples(estimands={"difference": "2 * delta"}, out="study").truth) == {0, 1}
    assert set(two_samples(out="study").truth) == {0, 1}
    assert files == {path: path.stat().st_mtime_ns for path in Path("study/pvalues").iterdir()}


def test_a_grid_key_keeps_its_name():
    def interval(rng, lower, truth):
        return rng.uniform(lower, truth)

    keys = {"methods": {"own": lambda data, model, rng: Estimate(data, se=0)}} | QUICK
    results = simstudy.run_study(
        interval, grid={"lower": 1, "truth": 2}, estimands={"estimate": 1.5}, out="study", **keys
    )
    for table in (results, pd.read_parquet("study")):
        assert (table["lower"] == 1).all()
        assert table["lower_"].equals(table["estimate"])
    assert (results.truth[0], results.truth_[0]) == (2, 1.5)


@pytest.mark.slow
def test_shards_extensions_and_merges_give_the_same_estimates(cli):
    methods = {"reml": {}, "ols": lambda data, model, rng: smf.ols("y ~ treated", data).fit()}
    keys = {"estimands": {"treated": "effect"}, "chunk_size": 3}
    whole = trial(methods, **keys)
    trial({"reml": {}}, out="grown", replications=2)
    trial(methods, out="grown", **keys)
    assert_same_results("grown", whole)
    trial(methods, out="first", shard="1/2", n_jobs=2, **keys)
    trial(methods, out="second", shard="2/2", chunk_size=3)
    cli("merge", "second", "first", "grown", "--out", "merged")
    assert_same_results("merged", whole)


def test_a_changed_estimate_is_neither_extended_nor_merged(cli):
    def method(se):
        return {"own": lambda data, model, rng: Estimate(data[0].mean(), se=se)}

    two_samples(methods=method(1), out="first")
    with refused("other_answers", " se ", "2.0", "1.0"):
        two_samples(methods=method(2), out="first", replications=8)
    two_samples(methods=method(2), out="second")
    assert "disagree" in cli.error("merge", "first", "second", "--out", "merged")


def test_other_true_values_are_not_merged(cli):
    for folder in ("1", "2"):
        two_samples(estimands={"difference": folder}, out=folder)
    assert "samples.estimands.difference=2, not 1" in cli.error("merge", "1", "2", "--out", "both")


def test_a_changed_generator_is_noticed_whatever_it_returns():
    @dataclass
    class Sample:
        parts: dict

    def generator(scale):
        return lambda rng: Sample({"x": [rng.normal(size=3), rng.normal(0, scale, size=5)]})

    keys = {"name": "own", "methods": {"coin": lambda d, m, rng: rng.random()}, "out": "study"}
    simstudy.run_study(generator(1), **keys, **QUICK)
    simstudy.run_study(generator(1), **keys, replications=5, n_jobs=1)
    with pytest.raises(SimstudyError, match="now makes other data"):
        simstudy.run_study(generator(2), **keys, replications=6, n_jobs=1)


@pytest.mark.parametrize("name", ["format1", "format2/results"])
def test_an_earlier_format_gains_estimates(name):
    shutil.copytree(Path(__file__).parents[1] / "data" / name, "study")
    before = simstudy.load_results("study")
    manifest = pd.read_json("study/_study.json", typ="series")
    cell = next(iter(manifest["cells"].values()))
    keys = manifest["settings"] | {"grid": cell["parameters"], "schemes": [], "out": "study"}
    with warnings.catch_warnings(action="error"):
        after = simstudy.run_study(
            cell["scenario"], methods={"reml": {}}, estimands={"x2": 0.5}, **keys, **QUICK
        )
    kept = after.query("scheme != 'reml'").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept[list(before)], before)
    assert list(after.query("process == 'x2' and scheme == 'reml'").truth) == [0.5] * 4


@pytest.mark.filterwarnings("ignore:.*results failed")
def test_a_method_that_fails_now_and_then_keeps_its_place():
    methods = {
        "first": lambda data, model, rng: Estimate(1 if rng.random() < 0.2 else np.nan),
        "second": lambda *_: Estimate(2),
    }
    results = two_samples(methods=methods, replications=40, chunk_size=1, out="study")
    table = simstudy.performance("study")
    methods = table.query("measure == 'mean'")["method"]
    assert list(methods) == ["first", "second"] * results["cell"].nunique()
    pd.testing.assert_frame_equal(table, simstudy.performance(results), check_dtype=False)
