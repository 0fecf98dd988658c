"""Studies of binary and count responses."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from commands import assert_same_results
from kinds import refused, warned, warnings_by_kind
from samples import load
from scipy import special, stats

import simstudy
from simstudy.model.model import notices_of
from simstudy.store.folder import Store
from simstudy.summary.study import RateKind, StudySummary

QUICK = {"replications": 3, "n_jobs": 1}
FORMULA = "y ~ treated + (1 | id)"
pytestmark = pytest.mark.filterwarnings("ignore::simstudy.errors.SimstudyWarning")


def trial(clusters=30, variance=0.5, **keys):
    group = {"count": clusters, "covariates": {"treated": "cycle(0, 1)"}}
    return {
        "name": "trial",
        "groups": {"id": group | {"effects": {"intercept": variance}}},
        "rows": 8,
        "family": "binomial",
        "mean": "0.5 * treated",
        "formula": FORMULA,
    } | keys


def study(scenario, methods=None, **keys):
    return simstudy.run_study(scenario, **QUICK | {"methods": methods} | keys)


def first_data_set(scenario):
    study(scenario, {"none": lambda data, model, rng: 0.5}, replications=1, out="drawn")
    return simstudy.load_dataset("drawn", 0)


def estimates(results, method, replicate=0):
    rows = results[(results["scheme"] == method) & (results["replicate"] == replicate)]
    return rows.set_index("process")


LAWS = [
    ({}, stats.bernoulli(special.expit(0.4))),
    ({"link": "probit", "trials": 5}, stats.binom(5, stats.norm.cdf(0.4))),
    ({"link": "cloglog", "trials": "2 + 1"}, stats.binom(3, 1 - np.exp(-np.exp(0.4)))),
    ({"family": "poisson"}, stats.poisson(np.exp(0.4))),
    ({"family": "negative_binomial", "shape": 2}, stats.nbinom(2, 2 / (2 + np.exp(0.4)))),
]


@pytest.mark.parametrize(("keys", "law"), LAWS)
def test_the_response_has_the_stated_law(keys, law):
    y = first_data_set(trial(2000, 0, mean=0.4, formula=None, **keys))["y"]
    counts = np.arange(6)
    found = (y.to_numpy()[:, None] <= counts).mean(0)
    np.testing.assert_allclose(found, law.cdf(counts), atol=4 * 0.5 / np.sqrt(len(y)))


def test_random_effects_and_offsets_are_on_the_scale_of_the_link():
    keys = {"family": "poisson", "covariates": {"days": "1 + row"}, "mean": "log(days) + 4"}
    data = first_data_set(trial(2000, 0.25, formula=None, **keys))
    totals = data.groupby("id").sum()
    effects = np.log(totals["y"] / totals["days"])
    assert effects.mean() == pytest.approx(4, abs=0.04)
    assert effects.var() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "mention"),
    [
        ({"error_variance": 1}, "error_variance"),
        ({"errors": {"ar1": 0.5}}, "groups.NAME.law"),
        ({"family": "poisson", "trials": 3}, "binomial"),
        ({"family": None, "trials": 3}, "binomial"),
        ({"shape": 2}, "negative_binomial"),
        ({"family": "negative_binomial"}, "shape"),
        ({"family": "binomal"}, "binomial"),
        ({"link": "log"}, "cloglog"),
        ({"family": None, "link": "logit"}, "binomial"),
        ({"covariates": {"trials": 4}}, "trials: trials"),
        ({"trials": 2.5}, "2.5"),
    ],
)
def test_a_key_without_a_meaning_is_refused(keys, mention):
    with pytest.raises(simstudy.SimstudyError, match=mention):
        study(trial(**keys))


@pytest.mark.parametrize(
    "keys",
    [
        {"schemes": ["sf"]},
        {"methods": {"own": {"scheme": "exact"}}},
        {"methods": {"own": {"inference": "satterthwaite"}}},
        {"methods": {"own": {"reml": True}}},
    ],
)
def test_what_only_a_normal_model_has_is_refused(keys):
    with refused("not_for_family"):
        study(trial(), **keys)


def test_each_method_is_the_fit_that_it_names():
    methods = {
        "own": {},
        "fine": {"nodes": 9, "inference": "robust"},
        "logit": {"link": "logit"},
        "linear": {"family": "gaussian"},
        "counts": {"family": "poisson"},
        "function": lambda data, model, rng: model,
    }
    pair = "cbind(y, trials - y) ~ treated + (1 | id)"
    scenario = trial(link="probit", nodes=3, trials="integers(2, 6)", formula=pair)
    results, data = study(scenario, methods, out="s"), simstudy.load_dataset("s", 0)
    data["share"] = data["y"] / data["trials"]
    probit = {"family": "binomial", "link": "probit"}
    expected = {
        "own": simstudy.fit(pair, data, **probit, nodes=3).coefficients("wald"),
        "fine": simstudy.fit(pair, data, **probit, nodes=9).coefficients("robust"),
        "logit": simstudy.fit(pair, data, family="binomial", nodes=3).coefficients(),
        "linear": simstudy.fit("share ~ treated + (1 | id)", data).coefficients(),
        "counts": simstudy.fit(
            f"{FORMULA} + offset(log(trials))", data, family="poisson", nodes=3
        ).coefficients(),
    }
    for name, table in (expected | {"function": expected["own"]}).items():
        columns = ["estimate", "se", "p_value"]
        found = estimates(results, name)
        np.testing.assert_allclose(found.loc[table.index, columns], table[columns], rtol=1e-6)
        assert ("sigma2" in found.index) == (name == "linear")


def test_y_alone_counts_the_events_among_the_trials():
    methods = {"plain": {}, "pair": {"formula": "cbind(y, 4 - y) ~ treated + (1 | id)"}}
    results = study(trial(trials="m", grid={"m": 4}), methods)
    pd.testing.assert_series_equal(*(estimates(results, name)["se"] for name in methods))


def test_terms_contrasts_and_ratios_are_those_of_the_model():
    smaller = "y ~ 1 + (1 | id)"
    asks = {"terms": ["treated"], "contrasts": {"twice": {"treated": 2}}, "against": smaller}
    methods = {"asks": asks, "boot": {"against": smaller, "draws": 19}}
    scenario = trial(family="negative_binomial", shape=1, estimands={"treated": 0.5, "shape": 1})
    results, data = study(scenario, methods, out="s"), simstudy.load_dataset("s", 0)
    large, small = (simstudy.fit(f, data, family="negative_binomial") for f in (FORMULA, smaller))
    found, ratio = estimates(results, "asks"), 2 * (large.loglik - small.loglik)
    assert found.loc["F:treated", "p_value"] == pytest.approx(found.loc["treated", "p_value"])
    assert found.loc["twice", "estimate"] == pytest.approx(2 * large.beta["treated"])
    assert found.loc["twice", "truth"] == 1
    assert found.loc["shape", "estimate"] == pytest.approx(large.shape)
    assert found.loc["LR", "p_value"] == pytest.approx(stats.chi2.sf(ratio, 1))
    assert round(20 * estimates(results, "boot").loc["LR", "p_value"], 9) in range(1, 21)


def test_separation_and_constant_responses_are_counted_failures():
    with warnings_by_kind():
        results = study(trial(6, 0, mean=-3.5), replications=30, out="s")
    assert set(results["scheme"]) == {"glmm"}
    causes = []
    for replicate, rows in results.groupby("replicate"):
        data = simstudy.load_dataset("s", replicate)
        arms = (data.groupby("treated")["y"].sum() > 0).sum()
        assert rows["error"].notna().all() == (arms < 2)
        if arms < 2:
            causes.append(["no_variation", "separation"][arms])
            with refused(causes[-1], rows["error"].iloc[0]):
                simstudy.fit(FORMULA, data, family="binomial")
    assert set(causes) == {"no_variation", "separation"}


def test_only_walds_test_carries_the_warning_of_few_clusters():
    methods = {"wald": {}, "robust": {"inference": "robust"}, "lr": {"against": "y ~ 1 + (1 | id)"}}
    results = study(trial(10), methods, out="s")
    model = simstudy.fit(FORMULA, simstudy.load_dataset("s", 0), family="binomial")
    [text] = [each.text for each in notices_of(model) if each.kind == "few_clusters"]
    told = {name for name in methods if text in str(estimates(results, name)["warnings"].iloc[0])}
    assert told == {"wald"}


def kinds_of_rates(folder):
    summary = StudySummary(Store(folder), [0.05])
    return {test[:2]: summary.kind(summary.cells[0], test) for test in summary.tests}


def test_a_fit_on_another_scale_is_not_judged_by_the_true_values(tmp_path):
    methods = {
        "logit": {"contrasts": {"twice": {"treated": 2}}},
        "probit": {"link": "probit", "contrasts": {"twice": {"treated": 2}}},
        "linear": {"family": "gaussian", "contrasts": {"risk": {"treated": 1}}},
        "returns": lambda data, model, rng: simstudy.fit(FORMULA, data),
        "ols": lambda data, model, rng: smf.ols("y ~ treated", data).fit(),
        "pooled": lambda data, model, rng: smf.logit("y ~ treated", data).fit(disp=0),
    }
    truths = {"(Intercept)": 0, "treated": 0.5, "twice": 1, "risk": 0.11}
    with warned("other_scale", "linear"):
        results = study(trial(estimands=truths), methods, out="s")
    coefficients = ("(Intercept)", "treated")
    judged = {(method, name) for method in ("logit", "pooled") for name in coefficients}
    judged |= {("logit", "twice"), ("linear", "risk")}
    for source in (results, "s"):
        table = simstudy.performance(source).query("measure in ['bias', 'coverage', 'mse']")
        assert set(zip(table["method"], table["estimand"], strict=True)) == judged
    kinds = kinds_of_rates(tmp_path / "s")
    assert kinds["logit", "(Intercept)"] == RateKind.SIZE
    assert kinds["linear", "(Intercept)"] == RateKind.UNKNOWN  # whose true value is near 0.5

    study(trial(estimands=truths, null_for={"treated": {}}), methods, out="s")
    assert kinds_of_rates(tmp_path / "s")["linear", "treated"] == RateKind.SIZE


def coins(rng):
    cluster = np.arange(30).repeat(8)
    return {"id": cluster, "treated": cluster % 2, "y": rng.integers(2, size=240)}


@pytest.mark.parametrize(
    ("family", "methods", "judged"),
    [
        ("binomial", {"a": {}, "b": {"family": "gaussian"}}, {"a"}),
        ("gaussian", {"a": {"family": "binomial"}, "b": {}}, {"b"}),
        (None, {"a": {"family": "binomial"}}, {"a"}),
        (None, {"a": {"family": "binomial"}, "b": {}}, set()),
    ],
)
def test_a_generator_says_on_which_scale_its_true_values_lie(family, methods, judged):
    keys = {"formula": FORMULA, "family": family, "estimands": {"treated": 0}, "schemes": []}
    results = study(coins, methods, **keys)
    assert set(results.dropna(subset="truth")["scheme"]) == judged


def test_a_fit_of_two_kinds_of_model_must_suit_both(tmp_path):
    scenarios = {"binary": trial(), "normal": trial(family=None)}
    for name, scenario in scenarios.items():
        (tmp_path / f"{name}.yaml").write_text(json.dumps(scenario | {"name": name}))
    files = [f"{name}.yaml" for name in scenarios]
    with refused("mixed_families"):
        study(files, {"both": {}}, schemes=[])
    results = study(files, {"both": {"inference": "wald", "reml": False}}, schemes=[])
    assert set(results.query("process == 'sigma2'")["scenario"]) == {"normal"}


@pytest.mark.slow
def test_a_stored_study_grows_and_merges_but_keeps_its_models(cli):
    scenario, methods = trial(trials=3), {"own": {}, "fine": {"nodes": 5}}
    whole = study(scenario, methods, replications=5)
    study(scenario, methods, out="s")
    study(scenario | {"link": "logit", "nodes": 1}, methods, replications=4, out="s")
    cli("run", "out=s", "replications=5", "report=false", "n_jobs=1")
    assert_same_results("s", whole)
    study(scenario, {"own": {}}, out="t")
    cli("merge", "s", "t", "--out=both")
    assert_same_results("both", whole)
    for change in ({"link": "probit"}, {"nodes": 7}, {"family": "poisson", "trials": None}):
        with refused("other_study"):
            study(scenario | change, methods, out="s")
    for change in ({"link": "probit"}, {"nodes": 7}, {"family": "poisson"}):
        with refused("other_study"):
            study(scenario, {"fine": {"nodes": 5} | change}, out="s")


def herds():
    data = load("cbpp.csv")
    data = data.rename(columns={"incidence": "ill", "size": "n"})
    return data.assign(well=data["n"] - data["ill"], period=data["period"].astype(str))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "weights"),
    [
        ("cbind(ill, n - ill)", None),
        ("cbind(n - well, well)", None),
        ("cbind(ill, well)", None),
        ("cbind(ill + 0, n - ill)", None),
        ("I(ill / n)", "n"),
    ],
)
def test_a_binomial_pilot_is_the_same_however_its_response_is_written(response, weights):
    def results_of(response, weights=None):
        formula = f"{response} ~ period + (1 | herd)"
        pilot = simstudy.fit(formula, herds(), weights=weights, family="binomial", nodes=5)
        methods = {"own": {}, "lr": {"against": f"{response} ~ 1 + (1 | herd)"}}
        return study(pilot, methods | {"linear": {"family": "gaussian"}}, grid={"n": 30})

    found, expected = results_of(response, weights), results_of("cbind(ill, n - ill)")
    assert found["error"].isna().all()
    same = found["scheme"] != "linear" if weights else slice(None)  # which keeps the weights
    columns = ["estimate", "se", "value", "truth"]
    np.testing.assert_allclose(found[columns][same], expected[columns][same], rtol=1e-4, atol=1e-6)


def test_a_large_sample_from_a_pilot_returns_its_parameters():
    keys = {"covariates": {"days": "1 + row"}, "mean": "log(days) + 0.5 * treated", "shape": 2}
    data = first_data_set(trial(family="negative_binomial", formula=None, **keys))
    pilot = simstudy.fit(f"{FORMULA} + offset(log(days))", data, family="negative_binomial")
    results = study(pilot, grid={"n": 2000}, beta={"treated": -1}, replications=1)
    found = estimates(results, "glmm")
    assert list(found.index) == ["(Intercept)", "treated", "var(1 | id)", "shape"]
    assert found.loc[["treated", "shape"], "truth"].tolist() == [-1, pilot.shape]
    np.testing.assert_allclose(found["estimate"], found["truth"], rtol=0.07, atol=0.07)


def test_the_command_line_names_a_pilot(cli, tmp_path):
    data = pd.DataFrame(coins(np.random.default_rng(1))).replace({"y": {0: "no", 1: "yes"}})
    data.to_csv("pilot.csv", index=False)
    code = f"simstudy.fit({FORMULA!r}, pandas.read_csv('pilot.csv'), family='binomial', nodes=3)"
    (tmp_path / "mine.py").write_text(f"import pandas, simstudy\npilot = {code}\n")
    quietly = ["report=false", "n_jobs=1", "out=s"]
    keys = ["scenario.beta.treated=delta", "grid.delta=1", "grid.n=40", "replications=2"]
    cli("run", "scenario=mine.py:pilot", *keys, *quietly)
    cli("run", "scenario.generator=mine.py:pilot", "replications=3", *quietly)
    pilot = simstudy.fit(FORMULA, data, family="binomial", nodes=3)
    keys = {"name": "pilot", "beta": {"treated": "delta"}, "grid": {"n": 40, "delta": 1}}
    assert_same_results("s", study(pilot, **keys))
    assert len(simstudy.load_dataset("s", 0, generator="mine.py:pilot")) == 320
