"""A model's plot, its tables in a notebook, and its answers on the command line."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from kinds import refused, warned
from matplotlib import pyplot
from numpy.testing import assert_allclose
from samples import DATA, load

import simstudy
from simstudy.model.model import fit_of
from simstudy.model.plot import choose_axes

TRIAL = load("trial_complete.csv")
FORMULA = "y ~ arm * time + sex + x + (time | id)"
FIT = ("fit", DATA / "trial_complete.csv", FORMULA)


@pytest.fixture(scope="module")
def model():
    return simstudy.fit(FORMULA, TRIAL)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_curves_and_bands_are_the_means_and_their_limits(model):
    figure = model.plot("time", by="arm", inference="robust", level=0.8)
    (axes,), arms = figure.axes, [text.get_text() for text in figure.legends[0].get_texts()]
    points, *bands = axes.collections
    assert sorted(points.get_offsets()[:, 1]) == sorted(TRIAL.y)
    assert arms == ["high", "low", "placebo"]
    for arm, line, band in zip(arms, axes.lines, bands, strict=True):
        times, values = line.get_data()
        means = model.means("time", {"time": times, "arm": arm}, inference="robust", level=0.8)
        assert (times[0], times[-1]) == (0, 5)
        assert_allclose(values, means["estimate"])
        corners = band.get_paths()[0].vertices
        assert_allclose(
            np.unique(corners[corners[:, 0] == 5, 1]), means[["lower", "upper"]].iloc[-1]
        )


def test_a_factor_has_bars_and_each_setting_a_panel_with_its_own_rows(model):
    at = {"arm": ["placebo", "high"], "time": [0, 5]}
    for time, axes in zip(at["time"], model.plot("arm", at=at).axes, strict=True):
        means, (points, bars) = model.means("arm", at | {"time": time}), axes.collections
        assert [label.get_text() for label in axes.get_xticklabels()] == at["arm"]
        assert_allclose(axes.lines[0].get_ydata(), means["estimate"])
        assert_allclose(np.array(bars.get_segments())[:, :, 1], means[["lower", "upper"]])
        places, values = points.get_offsets().T
        for place, arm in enumerate(at["arm"]):
            rows = TRIAL[(TRIAL.arm == arm) & (TRIAL.time == time)]
            assert sorted(values[places.round() == place]) == sorted(rows.y)


def test_a_panel_has_the_rows_of_its_title_or_says_that_it_has_others(model):
    seen, between = model.plot("arm", at={"time": [5, 2.5]}).axes
    (continuous,) = model.plot("arm", at={"x": TRIAL.x[0]}).axes
    assert sorted(seen.collections[0].get_offsets()[:, 1]) == sorted(TRIAL.y[TRIAL.time == 5])
    assert seen.get_title() == "time = 5"
    for axes, name in [(between, "time"), (continuous, "x")]:
        assert len(axes.collections[0].get_offsets()) == len(TRIAL)
        assert name in axes.get_title().splitlines()[1]


def test_a_users_text_stays_text_in_a_plot():
    data = TRIAL.assign(arm=TRIAL.arm.map({"low": "_a", "high": r"$\b$", "placebo": "c"}))
    odd = simstudy.fit("y ~ arm * sex + (1 | id)", data)
    odd.plot("arm", "sex").savefig("first.png")
    figure = odd.plot("sex", "arm")
    figure.savefig("second.png")
    assert {text.get_text() for text in figure.legends[0].get_texts()} == set(data.arm)


def test_a_plot_warns_of_the_means_that_it_lacks():
    gappy = simstudy.fit("y ~ arm * sex + (1 | id)", TRIAL.query("arm != 'low' or sex != 'F'"))
    with warned("missing_means", "1 of the 6"):
        figure = gappy.plot("arm", by="sex")
    assert list(np.isnan(figure.axes[0].lines[0].get_ydata())) == [False, True, False]


def test_a_plot_that_has_no_meaning_is_refused(model):
    with refused("needs_values", "x"):
        model.plot("time", by="x")
    with refused("limit"):
        model.plot("time", by="x", at={"x": range(50)})
    with refused("bad_input"):
        model.plot("time", by="time")


@pytest.mark.parametrize(
    ("names", "at", "x", "by"),
    [
        (["arm"], {}, "time", "arm"),
        (["sex"], {}, "sex", None),
        (["time"], {}, "time", None),
        (["sex", "arm"], {}, "sex", "arm"),
        (["sex"], {"x": [0, 1]}, "x", "sex"),
        (["arm"], {"time": [5]}, "arm", None),
    ],
)
def test_the_plot_that_goes_with_a_table(model, names, at, x, by):
    assert choose_axes(fit_of(model).design, names, at) == {"x": x, "by": by, "at": at}


@pytest.mark.parametrize(
    ("fixed", "names", "at", "x", "by"),
    [
        ("factor(dose) * time", ["dose"], {}, "time", "dose"),
        ("factor(dose) * time", ["dose", "time"], {}, "time", "dose"),
        ("factor(dose) * factor(time)", ["dose"], {}, "time", "dose"),
        ("factor(dose) * factor(time)", ["time"], {}, "time", None),
        ("x * time", ["x", "time"], {"x": [0, 1]}, "time", "x"),
        ("centre * time", ["centre"], {}, "centre", None),
    ],
)
def test_the_plot_that_goes_with_a_table_can_be_drawn(fixed, names, at, x, by):
    patient = TRIAL.id.factorize()[0]
    data = TRIAL.assign(dose=patient % 3, centre=[f"c{i % 13}" for i in patient])
    model = simstudy.fit(f"y ~ {fixed} + (1 | id)", data)
    chosen = choose_axes(fit_of(model).design, names, at)
    assert chosen == {"x": x, "by": by, "at": at}
    assert model.plot(**chosen).axes[0].get_xlabel() == x


def test_a_notebook_shows_the_summarys_own_tables():
    data = TRIAL.assign(arm=TRIAL.arm.replace("low", "x<b>&" + "long" * 20))
    model = simstudy.fit("y ~ arm + I(x < 0.5) + (time | id) + sigma(arm)", data)
    page, text = ElementTree.fromstring(model._repr_html_()), model.summary()
    assert len(page.findall("table/caption")) == len(page.findall("table")) == 3
    assert " ".join(page.itertext()).replace(":", "").split() == text.replace(":", "").split()


def no_constants(name):
    raise AssertionError(f"{name} is not JSON")


@pytest.mark.parametrize("inference", ["kenward-roger", "robust", "wald"])
def test_the_commands_json_has_the_methods_tables(cli, model, inference):
    flags = ["--anova", "--type=2", "--means=arm", "--at=time=0,5", "--pairs", "--level=0.9"]
    output = cli(*FIT, *flags, "--inference", inference, "--json")
    content, at = json.loads(output, parse_constant=no_constants), {"time": [0, 5]}
    tables = {
        "anova": model.anova(inference, 2).reset_index(names="term"),
        "means": model.means("arm", at, False, inference, 0.9),
        "pairs": model.means("arm", at, True, inference, 0.9),
    }
    for name, table in tables.items():
        expected = table.astype(object).mask(table.isin([np.inf]), None).to_dict("records")
        assert content[name] == [pytest.approx(row) for row in expected]


def test_the_command_prints_its_tables_and_draws_the_means(cli, model):
    output = cli(*FIT, "--anova", "--means", "arm", "--pairs", "--plot", "figures/means.png")
    assert output.startswith(model.summary())
    rows = [line.split() for line in output.removeprefix(model.summary()).splitlines() if line]
    assert [row[1] for row in rows if row[0] == "arm:time"] == [f"{model.anova().F.iloc[-1]:.2f}"]
    for mean in model.means("arm").itertuples():
        assert [mean.arm, f"{mean.estimate:.5g}", f"{mean.se:.5g}"] in [row[:3] for row in rows]
    assert sum(row[1] == "-" for row in rows if row[1:]) == 3
    assert Path("figures/means.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("needs_flag", "--plot means.png"),
        ("needs_flag", "--type 2"),
        ("unknown", "--means arms"),
        ("bad_input", "--means arm --at time"),
        ("bad_input", "--means arm --at time=late"),
        ("bad_input", "--means arm --plot means.doc"),
        ("new_level", "--means arm --at sex=X"),
        ("needs_reml", "--ml --inference kenward-roger"),
        ("one_mean", "--means x --pairs"),
        ("needs_values", "--means time,x --plot means.png"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(cli, monkeypatch, kind, flags):
    monkeypatch.setattr("simstudy.model.estimates.fit_design", None)
    cli.refused(kind, *FIT, *flags.split())
