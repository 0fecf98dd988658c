"""What the releases gave, which every later one must give. Only public names are used here.

`data/released.json` and `data/format1*` were recorded from commit d3ffd78, `data/released2.json`
and `data/format2*` from 487b7d7, and `data/released3.json` and `data/format3*` from 72df72a.
Never record them again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import CASES, DATA, clustered, crossed

import simstudy

RELEASED = json.loads((DATA / "released.json").read_text())
SECOND = json.loads((DATA / "released2.json").read_text())
THIRD = json.loads((DATA / "released3.json").read_text())
MODELS = {
    "one factor": "y ~ x1 + x2 + (x1 | id)",
    "nested": "y ~ x1 + x2 + (1 | id/part)",
    "crossed": "y ~ x1 + x2 + (x2 | id) + (1 | item)",
}
OPTIONS = [
    {},
    {"reml": False},
    {"residuals": "cluster"},
    {"transform": "full"},
    {"transform": "none"},
    {"root": "cholesky"},
    {"rank": "design"},
    {"multiplier": "normal"},
    {"multiplier": "rademacher"},
    {"multiplier": "mammen"},
    {"window": 0.5},
]
TESTS = {
    f"{design}, {scheme}, {options}": (formula, scheme, options)
    for design, formula in MODELS.items()
    for scheme in ("pan", "sim", "sf", "exact")
    for options in OPTIONS
    if (design, scheme) != ("crossed", "pan")
    and (scheme != "exact" or options.keys() <= {"reml", "window"})
}
# Each stored study, as arguments of run_study.
FROM_YAML = {"scenario": "example1", "grid": {"n": 10, "n_i": 4, "beta3": [0, 1]}, "subset": "x1"}
FROM_YAML |= {"schemes": ["pan", "sim", "sf", "exact"], "draws": 99, "n_jobs": 1}
FROM_PYTHON = {"formula": "y ~ x + arm + (1 | id)", "grid": {"n": 9, "bend": [0, 2.5]}}
FROM_PYTHON |= {"null_at": {"bend": 0}, "draws": 99, "n_jobs": 1}


def trial(rng, n, bend):
    group, x = np.repeat(np.arange(n), 5), rng.random(5 * n)
    y = bend * x**2 + rng.normal(size=n)[group] + rng.normal(size=5 * n)
    return pd.DataFrame({"id": group, "arm": np.where(group % 2, "new", "old"), "x": x, "y": y})


STUDIES = {"format1": FROM_YAML, "format1_generator": {"scenario": trial, **FROM_PYTHON}}


def sample():
    data, rng = clustered(21, n=11, sizes=(5, 12)), np.random.default_rng(21)
    inner = data.groupby(["id", "part"]).ngroup()
    return data.assign(y=data.y + rng.normal(size=99)[inner] + rng.normal(size=6)[data["item"]])


def table_of(formula, scheme, options):
    options = dict(options)
    model = simstudy.fit(formula, sample(), reml=options.pop("reml", True))
    subset = None if scheme == "exact" else "x1"
    return simstudy.gof_test(model, scheme, 70, 7, subset, **options).table


def long_table(scheme):
    """So many rows that the draws are made in several rounds."""
    model = simstudy.fit(MODELS["one factor"], clustered(22, n=3001).head(13_001))
    return simstudy.gof_test(model, scheme, 230, 7).table


def json_keys(value, prefix=""):
    if isinstance(value, list):
        return set().union(*(json_keys(item, prefix) for item in value))
    if isinstance(value, dict):
        inner = (json_keys(item, f"{prefix}{key}.") for key, item in value.items())
        return {prefix + key for key in value}.union(*inner)
    return set()


def extended(name):
    shutil.copytree(DATA / name, name)
    return simstudy.run_study(**STUDIES[name], replications=8, out=name)


def data_set(name):
    which = {"beta3": 1} if name == "format1" else {"bend": 2.5, "generator": trial}
    return simstudy.load_dataset(DATA / name, 3, **which)


def assert_as_released(table, released):
    np.testing.assert_array_equal(table["p_value"], released["p_value"])
    np.testing.assert_allclose(table["value"], released["value"], rtol=1e-5)


@pytest.mark.parametrize("name", TESTS)
def test_a_seed_keeps_its_p_values(name):
    assert_as_released(table_of(*TESTS[name]), RELEASED["tests"][name])


@pytest.mark.parametrize("scheme", ["pan", "sim", "sf"])
def test_a_seed_keeps_its_p_values_in_long_data(scheme):
    assert_as_released(long_table(scheme), RELEASED["long"][scheme])


def test_the_public_names_stay():
    assert all(hasattr(simstudy, name) for name in RELEASED["names"])


def test_the_keys_of_check_json_stay(cli):
    sample().to_csv("data.csv")
    output = cli("check", "data.csv", MODELS["one factor"], "--subset=x1", "--subset=x2", "--json")
    assert json_keys(json.loads(output)) >= set(RELEASED["json"])


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_opens_and_extends(name):
    stored, results = simstudy.load_results(DATA / name), extended(name)
    released = RELEASED["studies"][name]
    assert list(results) == released["columns"]
    assert_as_released(results, released)
    pd.testing.assert_frame_equal(results.query("replicate < 6").reset_index(drop=True), stored)
    assert_as_released(simstudy.run_study(**STUDIES[name], replications=8), released)


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_gives_back_its_data_sets(name):
    expected = pd.DataFrame(RELEASED["studies"][name]["data"])
    pd.testing.assert_frame_equal(data_set(name), expected, rtol=1e-12)


def test_the_reports_files_and_columns_stay(cli):
    cli("report", DATA / "format1", "--out=report")
    assert {path.name for path in Path("report").iterdir()} >= set(RELEASED["report files"])
    for name, columns in RELEASED["report columns"].items():
        assert list(pd.read_csv(Path("report", name)))[: len(columns)] == columns


# What the second release added.

WILD = {
    f"{design}, {options}": (formula, "wild", options)
    for design, formula in MODELS.items()
    for options in ({}, {"unit": "id"}, {"multiplier": "mammen"}, {"residuals": "cluster"})
}
LARGE_BLOCKS = {
    f"{design}, {scheme}": (design, scheme)
    for design in ("nested, large", "crossed, large", "30 by 25")
    for scheme in ("sim", "sf", "exact", "wild")
}
DIAGNOSES = {
    "one factor": ("y ~ x1 + (1 | id)", {"omitted": ["x2", "item"]}),
    "a slope": (MODELS["one factor"], {"time": "x2"}),
    "nested": (MODELS["nested"], {}),
    "crossed": (MODELS["crossed"], {"unit": "id"}),
    "cd4": ("cd4 ~ no_aids + time + time:zalcitabine + (1 | id)", {"time": "time"}),
}


def large_table(design, scheme):
    if design in CASES:
        model = simstudy.fit(CASES[design].formula, CASES[design].data)
    else:
        model = simstudy.fit("y ~ x + (x | s) + (1 | i)", crossed(30, 25))
    return simstudy.gof_test(model, scheme, 70, 7).table


def diagnosis(name):
    formula, options = DIAGNOSES[name]
    model = simstudy.fit(formula, simstudy.load_cd4() if name == "cd4" else sample())
    return simstudy.diagnose(model, seed=7, draws=199, **options)


def own_p_values(found):
    """A diagnosis may gain tests, which moves the adjusted p-values and not these."""
    labels = found.table.drop(columns=["p_value", "p_adjusted"]).agg(":".join, axis=1)
    return dict(zip(labels, found.table["p_value"], strict=True))


def model_attributes(formula):
    model = simstudy.fit(formula, sample())
    return {
        "standard_errors": model.standard_errors.to_dict(),
        "fitted": model.fitted.head(9).to_dict(),
        "residuals": model.residuals.head(9).to_dict(),
        "simulate": dict(enumerate(model.simulate(2, rng=7)[1, :9])),
        **{group: table.stack().head(9).to_dict() for group, table in model.effects.items()},
    }


def slope_tests(data, model, rng):
    t = model.beta / model.standard_errors
    return {"x1": float(np.exp(-abs(t["x1"]))), "noise": rng.random()}


def bootstrap(model, draws, rng):
    return model.simulate(draws, rng)


def second_study(name):
    """As arguments of run_study."""
    if name == "format2_model":
        pilot = simstudy.fit(MODELS["nested"], sample())
        own = {"scenario": pilot, "formula": "y ~ x1 + x2 + (1 | id)", "grid": {"n": [8, 14]}}
        return own | {"schemes": ["sf"], "draws": 99, "n_jobs": 1}
    methods = {
        "full": {"scheme": "sf", "transform": "full", "draws": 49},
        "slopes": slope_tests,
        "by_ml": {"function": slope_tests, "reml": False},
        "bootstrap": {"scheme": bootstrap},
        "ordered": {"scheme": "diagnose", "time": "x2", "draws": 99},
    }
    own = {"scenario": "example4", "grid": {"n": 12, "n_i": 5, "beta3": [0, 1]}, "methods": methods}
    return own | {"schemes": ["pan", "wild", "diagnose"], "draws": 99, "n_jobs": 1}


@pytest.mark.parametrize("name", WILD)
def test_a_seed_keeps_its_wild_p_values(name):
    assert_as_released(table_of(*WILD[name]), SECOND["wild"][name])


@pytest.mark.parametrize("name", LARGE_BLOCKS)
def test_a_seed_keeps_its_p_values_in_large_blocks(name):
    assert_as_released(large_table(*LARGE_BLOCKS[name]), SECOND["large blocks"][name])


@pytest.mark.parametrize("name", DIAGNOSES)
def test_each_test_of_a_diagnosis_keeps_its_own_p_value(name):
    assert own_p_values(diagnosis(name)).items() >= SECOND["diagnoses"][name].items()


@pytest.mark.parametrize("design", MODELS)
def test_a_models_attributes_stay(design):
    found = model_attributes(MODELS[design])
    for attribute, released in SECOND["models"][design].items():
        values = {str(label): value for label, value in found[attribute].items()}
        assert values == pytest.approx(released, rel=1e-4, abs=1e-5)


def test_the_second_releases_names_stay(cli):
    sample().to_csv("data.csv")
    output = cli("diagnose", "data.csv", MODELS["one factor"], "--json")
    assert json_keys(json.loads(output)) >= set(SECOND["json"])
    assert all(hasattr(simstudy, name) for name in SECOND["names"])


@pytest.mark.parametrize("name", ["format2_methods", "format2_model"])
def test_a_study_of_format_2_opens_and_extends(name):
    stored, released = simstudy.load_results(DATA / name), SECOND["studies"][name]
    shutil.copytree(DATA / name, name)
    results = simstudy.run_study(**second_study(name), replications=5, out=name)
    assert list(results) == released["columns"]
    assert list(results["scheme"] + ":" + results["process"]) == released["tests"]
    np.testing.assert_allclose(results["p_value"], released["p_value"], rtol=1e-5)
    pd.testing.assert_frame_equal(results.query("replicate < 3").reset_index(drop=True), stored)


def test_a_stored_study_tells_rounding_in_its_pilot_from_another_pilot():
    def pilot(noise):
        data = sample()
        data["y"] += noise * np.random.default_rng(0).normal(size=len(data))
        return simstudy.fit(MODELS["nested"], data)

    shutil.copytree(DATA / "format2_model", "stored")
    study = second_study("format2_model") | {"replications": 5, "out": "stored"}
    with pytest.raises(simstudy.SimstudyError, match="other data"):
        simstudy.run_study(**study | {"scenario": pilot(0.1)})
    with pytest.raises(simstudy.SimstudyError, match="other data"):
        simstudy.load_dataset("stored", 0, generator=pilot(0.1), n=8)
    assert simstudy.load_dataset("stored", 0, generator=pilot(1e-6), n=8)["id"].nunique() == 8
    results = simstudy.run_study(**study | {"scenario": pilot(1e-6)})
    np.testing.assert_allclose(results["p_value"], SECOND["studies"]["format2_model"]["p_value"])


def test_rejection_rates_stay():
    rates = simstudy.rejection_rates(DATA / "format2_methods", alpha=[0.1, 0.5])
    released = pd.DataFrame(SECOND["rates"])
    pd.testing.assert_frame_equal(rates[list(released)], released, check_dtype=False)


@pytest.mark.parametrize("name", ["format1", "format2_methods", "format2_model", "format3_pilot"])
def test_a_stored_study_merges(name, cli):
    cli("merge", DATA / name, "--out=merged")
    stored = simstudy.load_results(DATA / name)
    pd.testing.assert_frame_equal(simstudy.load_results("merged"), stored)


def test_the_second_reports_files_and_columns_stay(cli):
    cli("report", DATA / "format2_methods", "--out=report")
    assert {path.name for path in Path("report").iterdir()} >= set(SECOND["report files"])
    for name, columns in SECOND["report columns"].items():
        assert list(pd.read_csv(Path("report", name)))[: len(columns)] == columns


# What the third release added.

ERROR_MODELS = {
    "weights": ("y ~ x1 + x2 + (1 | id)", "w"),
    "sigma": ("y ~ x1 + arm + (1 | id) + sigma(arm + x2)", None),
    "ar": ("y ~ x1 + visit + (1 | id) + ar(visit | id)", None),
    "all three": ("y ~ x1 + arm + (x1 | id) + sigma(arm) + ar(visit | id)", "w"),
}
FITS = {name: (formula, None) for name, formula in MODELS.items()} | ERROR_MODELS
INFERENCES = {
    f"{name}, {inference}": (name, inference)
    for name in FITS
    for inference in ("satterthwaite", "robust", "wald")
    if (name, inference) != ("crossed", "robust")
}
WHITENED_TESTS = {
    f"{name}, {scheme}": (name, scheme)
    for name in ERROR_MODELS
    for scheme in ("pan", "sim", "sf", "wild")
}
COMPARISONS = {
    "a fixed effect": ["y ~ x1 + (1 | id)", "y ~ x1 + x2 + (1 | id)"],
    "a slope": ["y ~ x1 + (1 | id)", "y ~ x1 + (x1 | id)"],
    "errors": ["y ~ x1 + (1 | id)", "y ~ x1 + (1 | id) + ar(visit | id)", "y ~ x2 + (1 | id)"],
}
THIRD_STUDIES = ["format3_estimates", "format3_pilot", "format3_diagnose"]


def visits():
    data = sample()
    data["visit"] = data.groupby("id").cumcount()
    return data.assign(arm=np.array(["a", "b", "c"])[data["id"] % 3], w=1 + data["item"] / 2)


def third_fit(name):
    formula, weights = FITS[name]
    return simstudy.fit(formula, visits(), weights=weights)


def third_attributes(name):
    model = third_fit(name)
    return {
        "criteria": {"loglik": model.loglik, "aic": model.aic, "bic": model.bic},
        "variances": {"sigma2": model.sigma2, **model.error_parameters},
        "covariance": dict(enumerate(model.covariance.to_numpy().ravel())),
        "residuals": model.residuals.head(9).to_dict(),
        "simulate": dict(enumerate(model.simulate(2, rng=7)[1, :9])),
    }


def comparison(name):
    models = [simstudy.fit(formula, visits()) for formula in COMPARISONS[name]]
    return simstudy.compare(*models).drop(columns="note")


def mean_of_y(data, model, rng, inflation):
    se = inflation * data["y"].sem()
    return {"(Intercept)": simstudy.Estimate(data["y"].mean(), se=se), "noise": rng.random()}


def own_fit(data, model, rng):
    return simstudy.fit("y ~ x1 + x2 + (1 | id)", data, reml=False)


def three_arms(rng, n):
    unit, visit = np.divmod(np.arange(6 * n), 6)
    x, arm = rng.normal(size=6 * n), np.array(["a", "b", "c"])[unit % 3]
    y = x + rng.normal(size=n)[unit] + rng.normal(size=6 * n) * (1 + unit % 3 / 2)
    site = np.array(list("pqrs"))[rng.integers(0, 4, 6 * n)]
    return pd.DataFrame({"id": unit, "visit": visit, "x": x, "arm": arm, "site": site, "y": y})


def third_study(name):
    """As arguments of run_study."""
    common = {"schemes": [], "draws": 99, "n_jobs": 1}
    if name == "format3_pilot":
        pilot = simstudy.fit("y ~ x1 + arm + (1 | id) + sigma(arm)", visits())
        own = {"scenario": pilot, "beta": {"armb": "delta"}, "strata": "arm"}
        methods = {"t": {}, "robust": {"inference": "robust"}}
        return common | own | {"grid": {"n": [9, 15], "delta": [0, 1]}, "methods": methods}
    if name == "format3_diagnose":
        plain = {"scheme": "diagnose", "draws": 99, "time": "visit", "omitted": ["site"]}
        serial = "y ~ x + visit + arm + (1 | id) + sigma(arm) + ar(visit | id)"
        own = {"scenario": three_arms, "formula": "y ~ x + arm + (1 | id)", "grid": {"n": 15}}
        return common | own | {"methods": {"plain": plain, "serial": plain | {"formula": serial}}}
    methods = {
        "t": {},
        "wald": {"inference": "wald", "reml": False},
        "slopes": {"formula": "y ~ x1 + x2 + (x1 | id)", "inference": "robust"},
        "mean": {"function": mean_of_y, "options": {"inflation": 2}},
        "own": own_fit,
    }
    own = {"scenario": "example3", "grid": {"n": 10, "n_i": 4}, "methods": methods}
    return common | own | {"estimands": {"x1": 0.25, "(Intercept)": -1, "sigma2": 0.5}}


def numbers_of(results):
    return results.drop(columns=["warnings", "error"])


def assert_same_table(table, released, rtol=1e-4):
    released = pd.DataFrame(released["data"], columns=released["columns"]).fillna(np.nan)
    found = table.reset_index(drop=True)[list(released)]
    pd.testing.assert_frame_equal(found, released, check_dtype=False, rtol=rtol, atol=1e-5)


@pytest.mark.parametrize("name", INFERENCES)
def test_inference_stays(name):
    model, inference = INFERENCES[name]
    table = third_fit(model).coefficients(inference, level=0.9).reset_index()
    assert_same_table(table, THIRD["inference"][name], rtol=1e-3)


@pytest.mark.parametrize("name", FITS)
def test_a_models_further_attributes_stay(name):
    found = third_attributes(name)
    for attribute, released in THIRD["models"][name].items():
        values = {str(label): value for label, value in found[attribute].items()}
        assert values == pytest.approx(released, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", WHITENED_TESTS)
def test_a_seed_keeps_its_p_values_with_a_model_of_the_errors(name):
    model, scheme = WHITENED_TESTS[name]
    table = simstudy.gof_test(third_fit(model), scheme, 70, 7, "x1").table
    assert_same_table(table, THIRD["tests"][name])


@pytest.mark.parametrize("name", COMPARISONS)
def test_comparisons_stay(name):
    assert_same_table(comparison(name), THIRD["comparisons"][name])


def test_the_third_releases_names_stay(cli):
    visits().to_csv("data.csv")
    for command in ("fit", "diagnose"):
        output = cli(command, "data.csv", ERROR_MODELS["all three"][0], "--weights=w", "--json")
        assert json_keys(json.loads(output)) >= set(THIRD["json"][command])
    assert all(hasattr(simstudy, name) for name in THIRD["names"])
    assert all(hasattr(simstudy.Model, name) for name in THIRD["members of Model"])
    assert all(hasattr(simstudy.Diagnosis, name) for name in THIRD["members of Diagnosis"])


@pytest.mark.parametrize("name", THIRD_STUDIES)
def test_a_study_of_format_3_opens_and_extends(name):
    stored = simstudy.load_results(DATA / name)
    shutil.copytree(DATA / name, name)
    results = simstudy.run_study(**third_study(name), replications=5, out=name)
    assert list(numbers_of(results)) == THIRD["studies"][name]["columns"]
    assert_same_table(results, THIRD["studies"][name], rtol=1e-3)
    pd.testing.assert_frame_equal(results.query("replicate < 3").reset_index(drop=True), stored)


@pytest.mark.parametrize("name", THIRD_STUDIES[:2])
def test_a_seed_keeps_its_estimates(name):
    results = simstudy.run_study(**third_study(name), replications=5)
    assert_same_table(results, THIRD["studies"][name], rtol=1e-3)


@pytest.mark.parametrize("name", THIRD_STUDIES[:2])
def test_performance_stays(name):
    table, released = simstudy.performance(DATA / name), THIRD["performance"][name]
    table = table[table["measure"] != "mean"].reset_index(drop=True)  # which came later
    # The release's error of this measure held only for normal estimates.
    table.loc[table["measure"] == "empirical_se", "mcse"] = np.nan
    assert_same_table(table, released, rtol=1e-9)


def test_a_saved_config_extends_its_study(cli):
    shutil.copytree(DATA / "format3", "copy")
    cli("run", "study=copy/results/_config.yaml", "replications=6", "out=copy/results")
    assert_same_table(simstudy.load_results("copy/results"), THIRD["saved config"], rtol=1e-3)


@pytest.mark.parametrize("name", THIRD_STUDIES[:2])
@pytest.mark.slow
def test_the_third_reports_files_and_columns_stay(name, cli):
    cli("report", DATA / name, "--out=report")
    assert {path.name for path in Path("report").iterdir()} >= set(THIRD["report files"][name])
    for file, columns in THIRD["report columns"][name].items():
        assert list(pd.read_csv(Path("report", file)))[: len(columns)] == columns


def test_a_study_of_format_4_opens_and_extends(cli):
    stored = simstudy.load_results(DATA / "format4/results")
    assert {"F:arm", "last_visit", "LR"} <= set(stored["process"])
    shutil.copytree(DATA / "format4", "copy")
    cli("run", "out=copy/results", "replications=5", "n_jobs=1", "report=false")
    cli("run", "study=copy/study.yaml", "out=anew", "replications=5", "n_jobs=1", "report=false")
    results, anew = simstudy.load_results("copy/results"), simstudy.load_results("anew")
    pd.testing.assert_frame_equal(results.query("replicate < 3").reset_index(drop=True), stored)
    pd.testing.assert_frame_equal(numbers_of(results), numbers_of(anew), rtol=1e-3, atol=1e-6)
