"""An estimate is judged against its own true value, and a rate is a size only where it is one."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from kinds import warned

import simstudy
from simstudy import Estimate, SimstudyError
from simstudy.store.folder import Store
from simstudy.study.compose.studies import compose_study

QUICK = {"schemes": [], "replications": 4, "n_jobs": 1}
EFFECTS = {"A": 0, "B": 50, "C": 100}


def arms(rng, n=30):
    unit = np.arange(n).repeat(4)
    arm = rng.choice(list(EFFECTS), n)[unit]
    time, base = rng.random(4 * n), rng.random(4 * n)
    y = pd.Series(arm).map(EFFECTS) + time + rng.normal(size=n)[unit] + rng.normal(size=4 * n)
    columns = {"id": unit, "arm": pd.Categorical(arm, list(EFFECTS)), "time": time, "base": base}
    return pd.DataFrame(columns | {"y": y, "dose": pd.Series(arm).map(EFFECTS)})


def pilot_of(formula, as_text=False):
    data = arms(np.random.default_rng(1))
    return simstudy.fit(formula, data.astype({"arm": str}) if as_text else data)


@pytest.mark.filterwarnings("ignore:.*results failed")
@pytest.mark.parametrize("source", ["generator", "categories", "text", "factor()"])
def test_a_contrast_without_its_reference_level_is_a_failure(source):
    factor, last = ("factor(dose)", "factor(dose)100") if source == "factor()" else ("arm", "armC")
    formula = f"y ~ {factor} + time + (1 | id)"
    scenario = arms if source == "generator" else pilot_of(formula, source == "text")
    keys = QUICK | {"replications": 40, "grid": {"n": 5}, "methods": {"t": {"inference": "wald"}}}
    results = simstudy.run_study(scenario, formula=formula, **keys)
    contrast = results[results["process"] == last]
    lost = contrast[contrast["error"].fillna("").str.contains("lack the reference level")]
    assert len(lost) > 0
    assert (contrast["estimate"].dropna() - 100).abs().max() < 10  # C − B would be 50
    slopes = results.query("process == 'time' and replicate in @lost.replicate")
    assert slopes["estimate"].notna().all()


@pytest.mark.filterwarnings("ignore:.*results failed")
def test_a_dummy_that_is_1_in_every_row_fails_the_coefficients_that_take_its_effect():
    data = arms(np.random.default_rng(1)).eval("odd = id % 2")
    pilot = simstudy.fit("y ~ odd * time + base + (1 | id)", data.eval("y = y - dose"))
    keys = QUICK | {"replications": 40, "grid": {"n": 3}, "methods": {"t": {"inference": "wald"}}}
    results = simstudy.run_study(pilot, beta={"odd": 500, "odd:time": 500}, **keys)
    errors = (results["estimate"] - results["truth"]).abs().groupby(results["process"]).max()
    assert errors[["(Intercept)", "time"]].max() < 100  # it would be 500
    failed = results[results["error"].notna()]
    assert set(failed["process"]) == {"(Intercept)", "time", "odd", "odd:time"}


@pytest.mark.parametrize(
    ("terms", "redefined"),
    [
        ("0 + arm + time", "armB, armC"),
        ("relevel(arm, 'B') + time", "(Intercept)"),
        ("arm + I(time - 2)", "(Intercept)"),
        ("I(time - 2)", "(Intercept)"),
        ("arm * time + base", None),
        ("arm + I(1000 * time)", None),
        ("time", None),
    ],
)
def test_a_formula_that_redefines_a_pilots_coefficient_gets_a_warning(terms, redefined):
    pilot = pilot_of("y ~ arm + time + (1 | id)")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simstudy.run_study(pilot, methods={"own": {"formula": f"y ~ {terms} + (1 | id)"}}, **QUICK)
    said = [str(each.message).partition(" another meaning")[0] for each in caught]
    assert said == ([f"the formula of own gives {redefined}"] if redefined else [])


def test_a_method_cannot_fit_a_response_that_was_not_simulated():
    methods = {"other": {"formula": "base ~ time + (1 | id)"}}
    with pytest.raises(SimstudyError, match=r"methods.other: .*own response, y"):
        simstudy.run_study(pilot_of("y ~ time + (1 | id)"), methods=methods, **QUICK)


def test_a_pilots_change_score_may_lose_its_baseline():
    pilot = pilot_of("I(y - base) ~ time + base + (1 | id)")
    formula = "I(y - base) ~ time + (1 | id)"
    results = simstudy.run_study(pilot, formula=formula, methods={"t": {}}, **QUICK)
    assert set(results.query("process == 'time'")["truth"]) == {pilot.beta["time"]}


def test_an_edited_copy_of_the_coefficients_sets_the_effects():
    pilot = pilot_of("y ~ time + (1 | id)")
    beta = pd.Series({**pilot.beta, "time": 7})
    results = simstudy.run_study(pilot, beta=beta, methods={"t": {}}, **QUICK)
    assert set(results.query("process == 'time'")["truth"]) == {7}


@pytest.mark.filterwarnings("ignore:.*results failed")
def test_a_coefficient_that_cannot_be_tested_is_a_failure():
    """Each arm has one cluster."""
    pilot = pilot_of("y ~ arm + (1 | id)", as_text=True)
    keys = QUICK | {"grid": {"n": 3}, "methods": {"cr2": {"inference": "robust"}}}
    results = simstudy.run_study(pilot, strata="arm", **keys).set_index("process")
    assert results.loc["armB", "error"].str.contains("too few clusters").all()
    assert results.loc["sigma2", "error"].isna().all()


def sample(rng):
    return rng.normal(size=9)


def lone(data, model, rng):
    return Estimate(data.mean())


def both(data, model, rng):
    return {"mu": Estimate(np.median(data)), "v": Estimate(data.var())}


def test_a_lone_estimate_is_of_the_only_estimand():
    results = simstudy.run_study(sample, methods=[lone, both], estimands={"mu": 1}, **QUICK)
    bias = simstudy.performance(results).query("measure == 'bias'").set_index("method")
    assert dict(bias["estimand"]) == {"lone": "mu", "both": "mu"}
    expected = results.query("scheme == 'lone'")["estimate"].mean() - 1
    assert bias.loc["lone", "value"] == pytest.approx(expected)


def test_a_method_that_gives_no_estimand_is_named():
    with warned("no_estimand", "lone", "mu, v"):
        simstudy.run_study(sample, methods=[lone, both], estimands={"mu": 0, "v": 1}, **QUICK)


def test_true_values_stay_until_they_are_restated():
    for estimands in ({"mu": 0, "v": 1}, {"mu": 2}, None):
        results = simstudy.run_study(sample, methods=[both], estimands=estimands, out="a", **QUICK)
    assert dict(zip(results["process"], results["truth"], strict=True)) == {"mu": 2, "v": 1}
    [saved] = yaml.safe_load(Path("a/_config.yaml").read_text())["scenario"]
    assert saved["estimands"] == {"mu": 2, "v": 1}


@pytest.mark.parametrize(
    ("scenario", "keys", "process", "is_null"),
    [
        ("example1", {"methods": {"m": {"scheme": "sim"}}}, "O", True),
        (
            "example1",
            {"methods": {"m": {"scheme": "sim", "formula": "y~x1+x2+(x1|id)"}}},
            "O",
            True,
        ),
        ("example1", {"methods": {"m": {"scheme": "sim", "weights": "x1"}}}, "O", None),
        ("example1", {"methods": {"m": {"scheme": "sim"}}, "weights": "x1"}, "O", None),
        ("example3", {"methods": {"fixed": {}}, "estimands": {"x2": 0.5}}, "x2", False),
        ("example3", {"methods": {"fixed": {"scheme": "sim"}}}, "O", False),
    ],
)
def test_a_rate_is_a_size_only_under_its_own_null(scenario, keys, process, is_null):
    keys = QUICK | keys | {"grid": {"n": 8, "n_i": 4}, "draws": 9, "replications": 1}
    simstudy.run_study(scenario, out="study", **keys)
    manifest, [method] = Store(Path("study")).manifest(), keys["methods"]
    assert manifest.is_null(manifest.cells_of(scenario)[0], method, process, False) is is_null


def test_methods_that_agree_in_some_cells_are_not_called_identical():
    methods = {"mean": lone, "shifted": lambda data, model, rng, c: Estimate(data.mean() + c)}
    for c, expected in [(0, 1), (0.5, 0), (0, 0)]:
        with warnings.catch_warnings(action="ignore"):
            simstudy.run_study(
                lambda rng, c: rng.normal(c, size=9),
                grid={"c": c},
                methods=methods,
                out="a",
                **QUICK,
            )
        assert len(Store(Path("a")).manifest().warnings) == expected


@pytest.mark.parametrize(
    "generator",
    [
        lambda rng: pd.Categorical(rng.choice(["a", "b"], 40)),
        lambda rng: set(rng.integers(1000, size=9).tolist()),
        lambda rng: 1.7e9 + rng.normal(size=20),
    ],
)
def test_a_sound_generator_is_not_accused_of_seeding_itself(generator):
    with warnings.catch_warnings(action="error"):
        results = simstudy.run_study(generator, methods={"p": lambda d, m, r: r.random()}, **QUICK)
    assert len(results) == 4


def test_a_generator_that_ignores_a_constant_is_named():
    with pytest.warns(UserWarning, match="reads grid.sd=5:"):
        simstudy.run_study(
            lambda rng, n, sd: rng.normal(size=n), grid={"n": 9, "sd": 5}, methods=[lone], **QUICK
        )


def test_an_array_is_not_passed_on_as_a_list():
    methods = {"m": {"function": lambda data, model, rng, w: 0.5, "options": {"w": np.ones(3)}}}
    with pytest.raises(SimstudyError, match="cannot hold an array"):
        simstudy.run_study(sample, methods=methods, **QUICK)


@pytest.mark.slow
def test_a_grid_key_may_be_called_se_and_be_huge():
    def with_error(data, model, rng, se):
        return Estimate(data.mean(), se=se, p_value=rng.random())

    keys = QUICK | {"grid": {"se": [1, 1e20]}, "estimands": {"mu": 0}, "out": "a", "report": True}
    results = simstudy.run_study(lambda rng, se: rng.normal(0, se, 1), methods=[with_error], **keys)
    assert list(results["se_"]) == [1] * 4 + [1e20] * 4
    rates = pd.read_csv("a/_report/rates.csv")
    assert set(rates["se"]) == {1, 1e20}
    assert rates["se_"].max() <= 0.25


def test_only_the_true_values_that_are_not_stated_again_are_doubted():
    words = ["scenario=consequences3", "scenario.error_variance=4", "estimands.x1=1"]
    with pytest.warns(UserWarning, match="check their true values") as caught:
        [scenario] = compose_study(words).scenarios.values()
    assert "x2" in str(caught[0].message)
    assert "x1" not in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        compose_study([*words, *(f"estimands.{name}=1" for name in scenario.estimands)])


@pytest.mark.parametrize("way", ["method", "generator", "command line"])
def test_any_formula_may_hold_a_cells_value(cli, way):
    formula = "y ~ I(x1^${scenario.grid.degree}) + (1 | id)"
    if way == "command line":
        Path("own.yaml").write_text("{defaults: [example1, _self_], grid: {n: 9, degree: [2, 3]}}")
        words = ["scenario=own.yaml", "schemes=[]", f"methods.t.formula={formula}"]
        cli("run", *words, "replications=1", "n_jobs=1", "report=false", "out=study")
        cli("run", "replications=2", "n_jobs=1", "report=false", "out=study")
    else:
        keys = {"methods": {"t": {"formula": formula} if way == "method" else {}}}
        keys |= {"formula": formula} if way == "generator" else {}
        simstudy.run_study(
            lambda rng, degree: arms(rng).eval("x1 = time"),
            grid={"degree": [2, 3]}, out="study", **QUICK | keys,
        )  # fmt: skip
    slopes = simstudy.load_results("study").query("process.str.startswith('I(')")
    assert set(zip(slopes.degree, slopes.process, strict=True)) == {(2, "I(x1^2)"), (3, "I(x1^3)")}
