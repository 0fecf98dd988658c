"""The right variable is blamed: the score residual, nominal factors, and the earlier statistics."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from samples import load
from scipy import stats
from verdicts import cautions

import simstudy
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import CORRECTED, TESTS, VERSION
from simstudy.diagnosis.tests.p_values import adjusted_p_values, run_tests
from simstudy.diagnosis.visits import find_dropout
from simstudy.lanes.streams import random_stream

LINE = "y ~ t + x + (1 | id)"
MODELS = {
    "ar": (f"{LINE} + ar(t | id)", None),
    "sigma": (f"{LINE} + sigma(t)", None),
    "weights": (LINE, "w"),
    "no intercept": ("y ~ 0 + t + x + (1 | id)", None),
}


def visits(seed, units=40, rho=0.0):
    """A square of t is in the mean, x is linear, and noise and label have no effect."""
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(np.arange(6 * units), 6)
    x, noise = rng.normal(size=(2, len(t)))
    R = rho ** np.abs(np.subtract.outer(range(6), range(6)))
    errors = rng.multivariate_normal(np.zeros(6), R, units).ravel() * np.exp(0.2 * t)
    y = 3 + x + 0.5 * t**2 + rng.normal(size=units)[unit] + errors
    label = rng.choice(list("abcde"), len(t))
    columns = {"id": unit, "t": t, "x": x, "noise": noise, "label": label, "y": y}
    return pd.DataFrame(columns).assign(w=np.exp(-0.4 * t))


def battery(formula, data, weights=None, draws=199, seed=1, tests=TESTS, **options):
    analysis = Analysis(simstudy.fit(formula, data, weights=weights), tests, **options)
    return run_tests(analysis, draws, random_stream(seed))


def p_values(*given, **options):
    return {str(each.test): each.p_value for each in battery(*given, **options).results}


@pytest.mark.parametrize("name", MODELS)
def test_a_wrong_curve_blames_no_other_variable(name):
    formula, weights = MODELS[name]
    options = {"omitted": ["noise", "label"], "tests": ["form", "omitted"]}
    found = pd.DataFrame(
        p_values(formula, visits(seed, rho=0.7 * (name == "ar")), weights, seed=seed, **options)
        for seed in range(25)
    )
    assert (found.pop("form of t") <= 0.05).mean() > 0.9
    assert list(found) == ["form of x", "omitted noise", "omitted label"]
    assert (found <= 0.05).sum().max() <= stats.binom.ppf(0.999, 25, 0.05)


def test_the_figure_shows_the_process_that_was_tested():
    model = simstudy.fit(MODELS["ar"][0], visits(1, rho=0.7))
    figure = simstudy.diagnose(model, 1, tests="form", draws=199).plot()
    heights = figure.axes[0].lines[-1].get_ydata()
    [tested, _] = battery(model.formula, visits(1, rho=0.7), tests=["form"]).results
    assert 40 * np.sum(heights**2) == pytest.approx(tested.value)
    assert heights[-1] == pytest.approx(0, abs=1e-8)
    pyplot.close(figure)


def test_a_stored_study_keeps_the_statistics_that_it_began_with():
    def innocent(version):
        model = simstudy.fit(MODELS["ar"][0], visits(1, rho=0.7))
        found, _ = adjusted_p_values(model, 199, random_stream(1), tests=["form"], version=version)
        return next(each.p_value for each in found if each.name == "fixed:form:x")

    assert innocent(1) < 0.05 < innocent(VERSION)
    assert list(CORRECTED) == list(range(1, VERSION))


@pytest.mark.parametrize("term", ["g", "factor(code)"])
def test_unequal_variances_are_found_in_any_order_of_the_levels(term):
    def p_value(seed, names):
        rng, (unit, level) = np.random.default_rng(seed), np.divmod(np.arange(150), 6)
        y = rng.normal(size=25)[unit] + rng.normal(0, np.where(level < 3, 2, 1))
        code = np.array(names)[level]
        data = {"y": y, "id": unit, "code": code, "g": np.array(list("abcdef"))[code]}
        [found] = p_values(f"y ~ {term} + (1 | id)", data, seed=seed, tests=["variance"]).values()
        return found

    together, apart = (
        [p_value(seed, names) for seed in range(20)] for names in (range(6), [0, 3, 4, 1, 2, 5])
    )
    assert together == apart
    assert np.mean(np.array(apart) <= 0.05) >= 0.7  # its power is 0.9


def test_renaming_a_level_moves_no_p_value():
    oats, formula = load("oats.csv"), "yield ~ factor(nitro) * Variety + (1 | Block/Variety)"
    assert p_values(formula, oats.replace("Victory", "AVictory")) == p_values(formula, oats)


def test_codes_for_the_units_interact_by_their_levels():
    data = visits(1, units=60).eval("arm = id % 3").eval("y = y + x * (arm == 1)")
    found = p_values("y ~ factor(arm) + x + (1 | id)", data, tests=["interaction"])
    assert found == p_values(
        "y ~ factor(arm) + x + (1 | id)", data.eval("arm = (arm + 1) % 3"), tests=["interaction"]
    )
    assert found["interaction arm:x"] < 0.05


def test_an_ordered_factor_keeps_its_cusum():
    data = visits(1).assign(stage=lambda d: pd.Categorical(d["t"].astype(str), ordered=True))
    [first, second] = battery(
        "y ~ x + (1 | id)", data, omitted=["stage", "t"], tests=["omitted"]
    ).results
    assert first[1:] == second[1:]


@pytest.mark.parametrize(("rows", "tested"), [(6, False), (10, True)])
def test_large_units_may_have_variances_of_their_own(rows, tested):
    rng, lab = np.random.default_rng(1), np.arange(8).repeat(rows)
    data = {"y": rng.normal(size=8)[lab] + rng.normal(0, 1 + 9 * (lab % 3 == 1)), "lab": lab}
    found = p_values("y ~ 1 + (1 | lab)", data)
    assert (found.get("variance along lab", 1) < 0.05) == tested


def test_a_grouping_factor_is_written_as_a_factor():
    data = visits(1).assign(site=lambda d: d["id"] // 20, ward=lambda d: d["id"] % 2)
    analysis = Analysis(simstudy.fit("y ~ x + (1 | site/ward)", data), TESTS)
    for units in analysis.factors:
        cured = simstudy.fit(
            f"y ~ x + (1 | site) + sigma({analysis.column(units.name).code})", data
        )
        assert len(cured.error_parameters) == units.levels - 1


def test_an_omitted_factor_that_signs_cannot_move_is_left_out():
    data = visits(1).assign(half=lambda d: "h" + (d.index // 3).astype(str))
    found = battery(LINE, data, omitted=["half"], tests=["omitted"])
    assert [why.kind for why in found.left_out.values()] == ["fine_levels"]


@pytest.mark.parametrize("factor", [1e-12, 0.1, 1e9])
def test_the_units_of_an_omitted_column_choose_no_test(factor):
    data = visits(1).eval("site = id // 4").assign(z=lambda d: d["noise"].where(d["id"] > 3))
    scaled = data.assign(site=data["site"] * factor, z=data["z"] * factor)
    found = p_values(LINE, data, omitted=["site", "z"])
    assert "random intercept for site" in found
    assert p_values(LINE, scaled, omitted=["site", "z"]) == found


@pytest.mark.parametrize("labels", ["abcdef", "fbadce"])
def test_labels_are_a_time_only_if_short_units_lack_the_same_ones(labels):
    def dropout(rows):
        data = visits(1).assign(visit=lambda d: np.array(list(labels))[d["t"]]).query(rows)
        return find_dropout(Analysis(simstudy.fit("y ~ visit + (1 | id)", data), TESTS))

    assert dropout("t < 6 - id % 4").share == 0.75
    assert dropout("t != id % 12") is None


def test_crossed_factors_of_one_size_are_alike_to_the_signs():
    data = visits(1, units=6)
    for terms in ("(1 | id) + (1 | t)", "(1 | t) + (1 | id)"):
        analysis = Analysis(simstudy.fit(f"y ~ x + {terms}", data), TESTS)
        assert {units.name for units in analysis.signed} == {"id", "t"}
        assert "factor_skipped" not in cautions(simstudy.diagnose(analysis.model, 1, draws=19))
