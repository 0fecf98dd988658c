"""A method's results do not depend on the way in, nor on the other methods."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from r import require_r

import simstudy

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.errors.SimstudyWarning")
CODE = """
import numpy as np, pandas as pd, simstudy

def trial(rng, visits):
    unit, time = np.divmod(np.arange(9 * visits), visits)
    arm = pd.Categorical(rng.choice(list("ABC"), 9, p=[0.15, 0.6, 0.25])[unit], list("ABC"))
    x = rng.normal(size=len(unit)) * (rng.random() < 0.8)  # now and then it is aliased
    y = 30.0 * arm.codes + 0.4 * rng.normal(size=9)[unit] + rng.normal(size=len(unit))
    y[0] = np.nan if rng.random() < 0.2 else y[0]
    return {"id": unit, "time": time, "arm": arm, "x": x, "w": 1.0 + time, "y": y}

def given(data, model, rng):
    return model

def refit(data, model, rng, formula, weights):
    return simstudy.fit(formula, data.iloc[::-1], weights=weights)
"""
PLAIN = "y ~ arm + x + (1 | id)"
MODELS = {
    "plain": (PLAIN, None, 4),
    "weights": (PLAIN, "w", 4),
    "sigma": (PLAIN + " + sigma(time)", None, 4),
    "ar with two rows a unit": (PLAIN + " + ar(time | id)", None, 2),
}


def study(methods, formula=PLAIN, weights=None, visits=4, **keys):
    Path("mine.py").write_text(CODE)
    keys = {"replications": 24, "n_jobs": 1, "schemes": [], "grid": {"visits": visits}} | keys
    scenario = {"name": "trial", "generator": "mine.py:trial", "formula": formula}
    return simstudy.run_study(scenario, methods=methods, weights=weights, **keys)


def rows_of(results, method):
    """A missing estimate's error begins with the method's name."""
    own = results[results["scheme"] == method].drop(columns="scheme")
    own = own.assign(error=own["error"].str.removeprefix(method))
    return own.sort_values(["replicate", "process"]).reset_index(drop=True)


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_and_the_functions_that_return_it(model):
    formula, weights, visits = MODELS[model]
    refit = {"function": "mine.py:refit", "options": {"formula": formula, "weights": weights}}
    methods = {"builtin": {}, "given": "mine.py:given", "refit": refit}
    results = study(methods, formula, weights, visits, estimands={"armC": 60})
    expected = rows_of(results, "builtin")
    assert {"armB", "armC", "x"} <= set(expected.dropna(subset="error")["process"])
    assert expected["warnings"].notna().any()
    assert (expected.query("process == 'armC'")["estimate"].dropna() > 45).all()  # C − B is 30
    pd.testing.assert_frame_equal(rows_of(results, "given"), expected, check_exact=True)
    pd.testing.assert_frame_equal(rows_of(results, "refit"), expected, rtol=1e-3, atol=1e-5)


def test_python_yaml_and_the_command_line(cli):
    formula = MODELS["sigma"][0]
    methods = {"builtin": {"formula": formula, "weights": "w"}}
    methods["given"] = methods["builtin"] | {"function": "mine.py:given"}
    expected = study(methods, replications=12)
    assert expected["singular"].nunique() == 2
    scenario = {"name": "trial", "generator": "mine.py:trial", "formula": PLAIN}
    plan = {"scenario": scenario, "grid": {"visits": 4}, "methods": methods}
    Path("plan.yaml").write_text(yaml.safe_dump(plan))
    words = ["run", "replications=12", "schemes=[]", "n_jobs=1", "report=false", "chunk_size=5"]
    cli(*words, "study=plan.yaml", "out=file")
    words += ["scenario=mine.py:trial", f"formula={PLAIN}", "grid.visits=4"]
    words += [f"methods.{m}.{key}={value}" for m in methods for key, value in methods[m].items()]
    cli(*words, "out=typed")
    for folder in ("file", "typed"):
        pd.testing.assert_frame_equal(simstudy.load_results(folder), expected, check_exact=True)


def test_an_unrelated_method_changes_nothing():
    def meddling(data, model, rng):
        data["y"] = rng.random() + model.sigma2
        return {"armC": simstudy.Estimate(np.nan), "other": 0.5}

    methods = {"builtin": {}, "given": "mine.py:given", "coin": lambda d, m, rng: rng.random()}
    alone = study(methods)
    more = study(methods | {"a": meddling, "ml": {"reml": False}}, schemes=["pan"], draws=9)
    for name in methods:
        pd.testing.assert_frame_equal(rows_of(more, name), rows_of(alone, name), check_exact=True)


CONTRASTS = {"c": {"armC": 1, "armB": -1}, "a": {"(Intercept)": 1}}
QUESTIONS = {
    "t": {"terms": ["arm"], "contrasts": CONTRASTS, "level": 0.9},
    "lr": {"against": "y ~ x + (1 | id)"},
}


@pytest.mark.parametrize("model", MODELS)
def test_a_fits_questions_and_the_models_own_answers(model):
    formula, weights, visits = MODELS[model]
    smaller = formula.replace("arm + ", "")

    def by_hand(data, model, rng):
        [c] = model.contrast({"armC": 1, "armB": -1}, level=0.9).itertuples()
        small = simstudy.fit(smaller, data, weights=weights)
        return {
            "c": simstudy.Estimate(c.estimate, c.se, c.lower, c.upper, c.p_value),
            "F:arm": model.anova().loc["arm", "p_value"],
            "LR": simstudy.compare(small, model)["p_value"][1],
        }

    methods = {"asked": QUESTIONS["t"] | {"against": smaller}, "by_hand": by_hand, "plain": {}}
    results = study(methods, formula, weights, visits, replications=8)
    numbers = ["p_value", "estimate", "se", "lower", "upper"]
    asked, expected, plain = (
        rows_of(results, name).set_index(["replicate", "process"]) for name in methods
    )
    both = asked[asked["error"].isna()].index.intersection(expected.index)
    assert set(both.get_level_values("process")) == {"c", "F:arm", "LR"}
    pd.testing.assert_frame_equal(asked.loc[both, numbers], expected.loc[both, numbers])
    pd.testing.assert_frame_equal(asked.loc[plain.index, numbers[:3]], plain[numbers[:3]])


def test_a_fits_questions_by_every_way_in(cli):
    methods = QUESTIONS | {"boot": {"against": "y ~ ${scenario.grid.kept} + (1 | id)", "draws": 9}}
    Path("mine.py").write_text(CODE + "\ndef kept(rng, kept):\n    return trial(rng, 4)\n")
    scenario = {"name": "kept", "generator": "mine.py:kept", "formula": PLAIN}
    plan = {"grid": {"kept": ["x", "arm"]}, "methods": methods, "schemes": [], "n_jobs": 1}
    expected = simstudy.run_study(scenario, **plan, replications=6)
    simstudy.run_study(scenario, **plan, replications=2, out="python")
    Path("plan.yaml").write_text(yaml.safe_dump(plan | {"scenario": scenario}, sort_keys=False))
    words = ["run", "n_jobs=1", "report=false"]
    cli(*words, "study=plan.yaml", "out=file", "replications=2")
    typed = ["scenario=mine.py:kept", f"formula={PLAIN}", "grid.kept=x,arm", "schemes=[]"]
    typed += ["methods.t={terms:[arm],contrasts:{c:{armC:1}},level:0.9}"]
    typed += ["methods.t.contrasts.c.armB=-1", "methods.t.contrasts.a.(Intercept)=1"]
    typed += [f"methods.{m}.{k}={value}" for m in ("lr", "boot") for k, value in methods[m].items()]
    cli(*words, *typed, "out=typed", "replications=2")
    for folder in ("python", "file", "typed"):
        cli(*words, f"out={folder}", "replications=6")  # from its _config.yaml
        pd.testing.assert_frame_equal(simstudy.load_results(folder), expected, check_exact=True)


def test_a_function_in_r_and_the_same_in_python():
    def totals(data, model, rng):
        sums = data.groupby("arm", observed=False)["y"].sum()
        return {arm: simstudy.Estimate(total) for arm, total in sums.items()}

    require_r()
    Path("mine.R").write_text(
        """totals <- function(data) {
          sums <- tapply(rev(data$y), rev(data$arm), sum, na.rm = TRUE, default = 0)
          data.frame(term = names(sums), estimate = sums)
        }"""
    )
    results = study({"r": "mine.R:totals", "python": totals}, chunk_size=5)
    pd.testing.assert_frame_equal(rows_of(results, "r"), rows_of(results, "python"), rtol=1e-12)
