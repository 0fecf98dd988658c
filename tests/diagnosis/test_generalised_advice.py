"""The advice, warnings and figure of binomial and count models, and the way to them."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from kinds import refused
from matplotlib import pyplot
from samples import load
from scipy import special, stats
from verdicts import cautions, notes, size_of

import simstudy
from simstudy.cli import main
from simstudy.diagnosis.advice.choice import Trial, _cheaper_forms
from simstudy.diagnosis.advice.cures import Cures
from simstudy.diagnosis.advice.distribution import beyond_cures
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import Test as Fault
from simstudy.diagnosis.display.binned import count_frequencies, draw_rootogram
from simstudy.diagnosis.result import verdict_of
from simstudy.model.replicas import replicate

PLAIN = "y ~ x + (1 | id)"


def table(draw, units=30, rows=6):
    """`draw` makes the response from a generator, the linear predictor and the table."""
    rng, (unit, t) = np.random.default_rng(1), np.divmod(np.arange(units * rows), rows)
    b, s = rng.normal(size=(2, units))[:, unit]
    data = pd.DataFrame({"id": unit, "t": t, "x": rng.uniform(-1.7, 1.7, len(t)), "s": s, "n": 40})
    return data.assign(y=draw(rng, 0.5 * data["x"] + 0.5 * b, data))


def counts(rng, eta, data):
    return rng.poisson(np.exp(1.5 + eta))


def overdispersed(rng, eta, data):
    return rng.poisson(np.exp(1.5 + eta) * rng.gamma(1.5, 1 / 1.5, len(eta)))


def events(rng, eta, data):
    return rng.binomial(40, special.expit(eta + rng.normal(0, 0.8, len(eta))))


def diagnose(data, formula=PLAIN, family="poisson", nodes=1, link=None, **options):
    model = simstudy.fit(formula, data, family=family, nodes=nodes, link=link)
    return simstudy.diagnose(model, 1, draws=199, **options)


def command_in(text):
    line = next(line for line in text.splitlines() if line.startswith("    simstudy diagnose"))
    return shlex.split(line)[1:]


def call_in(text, data):
    line = next(line for line in text.splitlines() if line.startswith("    simstudy.fit("))
    return eval(line, {"simstudy": simstudy, "data": data})


def test_overdispersed_counts_get_the_negative_binomial_with_the_same_nodes():
    data = table(overdispersed)
    found = diagnose(data, nodes=5)
    cured = simstudy.fit(PLAIN, data, family="negative_binomial", nodes=5)
    assert found.suggested_model().loglik == pytest.approx(cured.loglik)
    assert call_in(found.verdict(), data).loglik == pytest.approx(cured.loglik)
    assert notes(found)["cure"]["gain"] == pytest.approx(found.model.bic - cured.bic)
    assert found.impact["suggested_se"].tolist() == pytest.approx(cured.standard_errors.tolist())
    assert size_of(found, "dispersion").facts["ratio"] > 2
    assert not {"zero_inflation", "outliers"} & set(notes(found))


def test_an_effect_for_each_row_is_compared_under_laplace_and_needs_no_column(tmp_path, capsys):
    data, formula = table(events), "cbind(y, n - y) ~ x + (1 | id)"
    data.loc[3, "x"] = np.nan
    found = diagnose(data, formula, "binomial", nodes=7, time="t")
    rows = simstudy.fit(f"{formula} + (1 | row)", data.assign(row=data.index), family="binomial")
    laplace = simstudy.fit(formula, data, family="binomial")
    assert notes(found)["cure"]["gain"] == pytest.approx(laplace.bic - rows.bic, abs=1e-3)
    assert "by_laplace" in notes(found)

    data.to_csv(path := tmp_path / "my data.csv", index=False)
    quick = ["--draws", "199", "--seed", "1", "--json"]
    assert main(["diagnose", str(path), formula, "--family=binomial", "--time=t", *quick]) == 0
    first = json.loads(capsys.readouterr().out)
    assert main([*command_in(first["verdict"]), *quick]) == 0
    second = json.loads(capsys.readouterr().out)
    for model in (first["suggested_model"], second["model"]):
        assert model["loglik"] == pytest.approx(rows.loglik, abs=1e-3)
    assert second["suggested_model"] is None


def test_a_missing_slope_is_not_taken_for_overdispersion():
    found = diagnose(table(lambda rng, eta, d: counts(rng, eta + 0.5 * d["s"] * d["x"], d)))
    assert found.suggested_model().family == "poisson"
    assert found.suggestion() == "y ~ x + (x | id)"
    assert size_of(found, "slope").facts["sd"] == pytest.approx(0.5, abs=0.15)


def test_serial_correlation_gets_a_slope_in_time_and_never_ar():
    data = table(lambda rng, eta, d: counts(rng, eta + 0.2 * d["s"] * (d["t"] - 2.5), d))
    found = diagnose(data, time="t", tests="serial")
    assert found.suggestion() == "y ~ x + t + (t | id)"
    assert not any("ar(" in trial.cure.formula for trial in verdict_of(found).advice.trials)


def test_under_another_link_only_conclusions_are_compared():
    data = table(lambda rng, eta, d: rng.binomial(40, -np.expm1(-np.exp(3 * eta - 0.5))))
    found = diagnose(data, "cbind(y, n - y) ~ x + (1 | id)", "binomial")
    assert found.suggested_model().link == call_in(found.verdict(), data).link == "cloglog"
    assert verdict_of(found).impact.under_cure.changes == []


def test_where_laplace_is_poor_both_models_get_quadrature():
    data = table(
        lambda rng, eta, d: rng.binomial(1, special.expit(8 * eta - 7 + 3 * d["x"] ** 2)), 300, 4
    )
    found = diagnose(data, family="binomial", tests="form")
    cured = found.suggested_model()
    assert cured.nodes >= 15
    fair = simstudy.fit(PLAIN, data, family="binomial", nodes=cured.nodes)
    assert notes(found)["cure"]["gain"] == pytest.approx(fair.bic - cured.bic)


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        ("zero_inflation", lambda rng, eta, d: counts(rng, eta + 1, d) * (rng.random(180) > 0.2)),
        ("underdispersion", lambda rng, eta, d: rng.binomial(20, special.expit(eta + 1.5))),
        ("truncation", lambda rng, eta, d: np.maximum(counts(rng, eta - 1.2, d), 1)),
    ],
)
def test_a_fault_beyond_the_families_is_named(kind, draw):
    assert kind in notes(diagnose(table(draw)))


@pytest.mark.parametrize(("change", "level"), [(lambda y: 20 * y + 100, 0), (lambda y: 0, 3)])
def test_a_mistyped_count_is_named(change, level):
    data = table(lambda rng, eta, d: counts(rng, eta + level, d))
    data.loc[40, "y"] = change(data.loc[40, "y"])
    [named] = cautions(diagnose(data))["outliers"]["named"]
    assert (named.facts["level"], named.facts["value"]) == ("6", data.loc[40, "y"])


def test_the_replicas_effects_are_those_of_a_fit_of_each_draw():
    data, formula = table(overdispersed), "y ~ x + (x | id)"
    model = simstudy.fit(formula, data, family="negative_binomial")
    replicas = replicate(model, np.random.default_rng(1))
    again = simstudy.fit(formula, data.assign(y=model.simulate(99, 1)[0]), family=model.family)
    for place, each in enumerate([model, again]):
        assert replicas.effects[0][place] == pytest.approx(each.effects["id"].to_numpy(), abs=5e-3)
        assert replicas.residuals[place] == pytest.approx(each.residuals.to_numpy(), abs=0.05)


def test_the_rootogram_has_the_datas_and_the_fits_frequencies():
    data = table(counts)
    model = simstudy.fit(PLAIN, data, family="poisson")
    starts, observed, expected = count_frequencies(model, np.random.default_rng(1))
    assert starts[:9].tolist() == list(range(9))
    assert observed[:8].tolist() == np.bincount(data["y"])[:8].tolist()
    assert observed.sum() == pytest.approx(expected.sum()) == 180
    exact = stats.poisson.pmf(np.arange(8)[:, None], model.fitted).sum(axis=1)
    assert expected[:8] == pytest.approx(exact, abs=1)


@pytest.mark.parametrize(("family", "tests"), [("poisson", "zeros"), ("binomial", "form")])
def test_the_figure(family, tests):
    data = table(lambda rng, eta, d: counts(rng, eta - 1.5, d))
    formula = PLAIN if family == "poisson" else "I(y > 0) ~ x + (1 | id)"
    figure = diagnose(data, formula, family, tests=tests).plot()
    assert len(figure.axes) == 4
    assert bool(figure.axes[2].patches) == (family == "poisson")  # the rootogram's bars
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("draw", "formula", "weights", "family", "meant"),
    [
        (counts, "y ~ x + (1 | id) + sigma(x)", None, "poisson", "y"),
        (overdispersed, PLAIN, "n", "negative_binomial", "y"),
        (counts, "as.numeric(y > 4) ~ x + (1 | id)", None, "binomial", "I(y > 4)"),
        (counts, "I(1 + (y > 4)) ~ x + (1 | id)", None, "binomial", "I(y > 4)"),
        (counts, "I((y > 4) - 0.5) ~ x + (1 | id)", None, "binomial", "I(y > 4)"),
        (counts, "I(k / m) ~ x + (1 | id)", None, "binomial", "cbind(k, m - k)"),
        (counts, "share ~ x + (1 | id)", "m", "binomial", "cbind(k, m - k)"),
    ],
)
def test_a_normal_model_gets_the_right_family(draw, formula, weights, family, meant):
    data = table(draw).assign(k=lambda d: d["y"].clip(0, 9), m=9).eval("share = k / m")
    found = simstudy.diagnose(simstudy.fit(formula, data, weights=weights), 1, draws=9)
    expected = simstudy.fit(f"{meant} ~ x + (1 | id)", data, family=family)
    for model in (found.suggested_model(), call_in(found.warnings[0], data)):
        assert model.family == family
        assert model.beta.tolist() == pytest.approx(expected.beta.tolist(), abs=1e-3)


def test_the_right_family_comes_with_enough_nodes():
    formula = "I(outcome == 'moderate or severe') ~ time + (1 | patientID)"
    found = simstudy.diagnose(simstudy.fit(formula, load("toenail.csv")), 1, draws=9)
    assert found.suggested_model().nodes >= 15
    assert command_in(found.warnings[0])[2] == formula


@pytest.mark.parametrize(
    ("response", "why"),
    [
        ("I(x > 0)", "unfit"),
        ("I(pmin(y, 9) * 0.1 / 0.9)", "needs_trials"),
        ("pmin(y + 1, 5)", None),
    ],
)
def test_no_command_is_given_that_cannot_be_fitted(response, why):
    found = simstudy.diagnose(simstudy.fit(f"{response} ~ x + (1 | id)", table(counts)), 1, draws=9)
    assert [note.kind for note in verdict_of(found).other_family] == [why] * bool(why)
    assert found.suggested_model() is None
    assert "simstudy diagnose" not in found.warnings[0]


def test_a_slope_that_cannot_pay_for_its_correlation_is_advised_without_it():
    data = table(lambda rng, eta, d: counts(rng, eta + 0.5 * d["s"] * d["x"], d))
    model = simstudy.fit(PLAIN, data, family="poisson")
    fault = Fault("random", "slope", "x", "id")
    [cure] = Cures(Analysis(model, ["slope"])).of(fault)
    trials = [Trial(fault, cure, model, gain, is_singular=False) for gain in (-1, 1)]
    [(_, cheaper)] = _cheaper_forms(trials)
    assert cheaper.formula == f"{PLAIN} + (0 + x | id)"


def test_an_offset_is_called_untested_until_it_is_named_and_is_then_its_own_cure():
    data = table(counts).assign(days=lambda d: np.exp(d["t"] - 2.5))
    formula = "y ~ x + offset(log(days)) + (1 | id)"
    unnamed = diagnose(data.assign(days=1 + data["t"] / 100), formula, tests="form")
    assert notes(unnamed)["offset_untested"]["columns"] == ["days"]
    named = diagnose(data, formula, tests="omitted", omitted="days")
    assert "offset_untested" not in notes(named)
    cured = named.suggested_model()
    assert cured.beta["log(days)"] == pytest.approx(-1, abs=0.1)
    curves = Cures(Analysis(cured, ["form"])).of(Fault("fixed", "form", "days"))
    assert curves
    assert all("offset(log(days))" in cure.formula for cure in curves)


def test_the_mean_is_not_cleared_without_the_test_of_form():
    data = table(lambda rng, eta, d: rng.binomial(20, special.expit(eta + 1.5)))
    assert "mean_untested" in notes(diagnose(data, tests=["omitted", "dispersion"], omitted="t"))


def test_a_hurdle_is_for_too_few_zeros_alone():
    analysis = Analysis(simstudy.fit(PLAIN, table(overdispersed), family="poisson"), ["zeros"])
    few, spread = Fault("random", "zeros", is_too_low=True), Fault("random", "dispersion")
    assert [note.kind for note in beyond_cures(analysis, [few], None, 1, 0.05)] == ["hurdle"]
    assert beyond_cures(analysis, [few, spread], None, 1, 0.05) == []


def test_refusals_of_a_crossed_model_name_only_what_works():
    model = simstudy.fit(f"{PLAIN} + (1 | t)", table(counts), family="poisson")
    with refused("no_quadrature", "parametric") as caught:
        simstudy.gof_test(model, "pan")
    assert "wild" not in str(caught.value)
    with refused("unit", "crossed"):
        simstudy.diagnose(model, tests="form", unit="id")


def test_a_pooled_rootogram_names_its_ranges_and_joins_only_equal_bars():
    data = table(lambda rng, eta, d: overdispersed(rng, eta + 1, d))
    model, (figure, panel) = simstudy.fit(PLAIN, data, family="poisson"), pyplot.subplots()
    draw_rootogram(panel, model, np.random.default_rng(1), "k")
    points, line = panel.lines[:2]
    assert line.get_xdata().tolist() == points.get_xdata()[1:-1].tolist()
    assert panel.get_ylim()[1] > 1.01 * points.get_ydata().max()
    assert "–" in panel.get_xticklabels()[1].get_text()
    pyplot.close(figure)


@pytest.mark.parametrize("time", [None, "t"])
def test_the_cells_of_a_table_show_dropout_only_in_a_named_time(time):
    data, formula = table(events).query("id > 9 or t < 4"), "cbind(y, n - y) ~ t + (1 | id)"
    found = diagnose(data, formula, "binomial", tests="form", time=time)
    assert ("dropout" in cautions(found)) == bool(time)
