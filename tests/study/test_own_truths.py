"""A method's own true values and description, and true values that a function computes."""

from pathlib import Path

import pandas as pd
import pytest
from kinds import refused, warned, warnings_by_kind

import simstudy
from simstudy import Estimate
from simstudy.store.folder import Store
from simstudy.summary.ranking import rank_estimators
from simstudy.summary.study import StudySummary

WORDS = r"<b>Half</b> & 50% of *it*, \input{x} $y$"


def sample(rng, mu, n):
    return rng.normal(mu, 1, n)


def shifted(data, model, rng, shift=0.0, factor=1.0):
    return Estimate(factor * data.mean() + shift, se=0.3, p_value=rng.random())


def run(own=None, **config):
    """`other` estimates (mu − 1) / 2."""
    other = {"function": shifted, "options": {"shift": -0.5, "factor": 0.5}, **(own or {})}
    wide = {"function": shifted, "options": {"factor": 2}}
    keys = {"grid": {"mu": [0, 1], "n": 9}, "replications": 12, "n_jobs": 1, "out": "study"}
    keys |= {"methods": {"plain": shifted, "wide": wide, "other": other}, "estimands": {"m": "mu"}}
    return simstudy.run_study(sample, **keys | config)


def truths(results):
    return results.groupby(["scheme", "mu"])["truth"].first().to_dict()


@pytest.mark.parametrize("name", ["m", "half"])
@pytest.mark.parametrize("truth", ["(mu - 1) / 2", lambda mu: (mu - 1) / 2])
def test_a_method_is_judged_by_its_own_true_values(name, truth):
    results = run({"estimands": {name: truth}})
    found = truths(results)
    assert [found[each, mu] for each in ("plain", "other") for mu in (0, 1)] == [0, 1, -0.5, 0]
    table = simstudy.performance("study")
    pd.testing.assert_frame_equal(table, simstudy.performance(results))
    bias = table.query("measure == 'bias'").pivot_table("value", "mu", "method")
    assert bias["other"].tolist() == pytest.approx((bias["plain"] / 2).tolist())

    study = StudySummary(Store(Path("study")), [0.05])
    kinds = [{t.scheme: study.kind(cell, t) for t in cell.tests} for cell in study.cells]
    assert [(each["plain"], each["other"]) for each in kinds] == [
        ("size", "power"),
        ("power", "size"),
    ]
    assert {(e.method, base) for c in study.cells for e, base in c.contrasts} == {("wide", "plain")}
    assert {each.subject.method for each in rank_estimators(study, [])} == {"plain", "wide"}


def test_a_studys_true_value_may_be_a_function():
    found = truths(run(estimands={"m": lambda mu, unit=10: mu * unit}))
    assert (found["plain", 0], found["other", 1]) == (0, 10)


def test_methods_are_not_paired_where_their_true_values_merely_meet():
    run({"estimands": {"m": "mu / 2"}})
    null, _ = StudySummary(Store(Path("study")), [0.05]).cells
    assert [(each.method, baseline) for each, baseline in null.contrasts] == [("wide", "plain")]


def test_labels_change_without_computing_and_stay_until_restated():
    first = run({"estimands": {"m": 7}, "description": "first"})
    files = sorted(Path("study").rglob("*.parquet"))
    assert truths(run({"estimands": {"m": 8}, "description": "second"}))["other", 0] == 8
    assert sorted(Path("study").rglob("*.parquet")) == files
    longer = run(replications=13)
    assert truths(longer)["other", 0] == 8
    assert len(longer) == len(first) + 6
    assert Store(Path("study")).manifest().methods["other"].users_words == "second"
    assert truths(run({"estimands": {}}))["other", 0] == 0


def test_a_function_is_called_once_and_its_values_are_kept(cli):
    calls = []

    def double(mu):
        calls.append(mu)
        return 2 * mu

    Path("mine.py").write_text(
        "import simstudy\n"
        "def sample(rng, mu, n): return rng.normal(mu, 1, n)\n"
        "def mean(data, model, rng): return simstudy.Estimate(data.mean())\n"
    )
    own = {"function": "mine.py:mean", "estimands": {"m": lambda **keys: keys["mu"] + 5}}
    keys = {"methods": {"a": "mine.py:mean", "b": own}, "replications": 2, "n_jobs": 1}
    scenario = {"name": "own", "generator": "mine.py:sample", "estimands": {"m": double}}
    with warnings_by_kind():  # the two methods are identical
        simstudy.run_study(scenario, **keys, grid={"mu": [0.5, 1], "n": [3, 4]}, out="one")
        assert calls == [0.5, 1]
        simstudy.run_study(scenario, **keys, grid={"mu": 3, "n": 3}, out="two")
        cli("merge", "one", "two", "--out", "both")
        found = truths(simstudy.run_study(out="both", replications=3, n_jobs=1))
    assert list(found.values()) == [1, 2, 6, 5.5, 6, 8]
    with refused("no_truth", "mu=4"):
        simstudy.run_study(out="one", grid={"mu": 4}, n_jobs=1)


@pytest.mark.parametrize(
    ("estimands", "kind", "mention"),
    [
        ({"m": lambda nu: nu}, "bad_truth", "'nu'"),
        ({"m": lambda mu: 1 / mu}, "bad_truth", "ZeroDivisionError"),
        ({"m": lambda: float("nan")}, "bad_truth", "nan"),
        ({"m": 1, "k": 2}, "no_estimate", "'k'"),
    ],
)
def test_bad_true_values_are_refused(estimands, kind, mention):
    with refused(kind, "other", mention):
        run({"estimands": estimands})


def test_the_mean_needs_no_true_value():
    def chooses(data, model, rng):
        return {"positive": Estimate(float(data[0] > 0))}

    results = run(methods={"rule": chooses}, estimands=None, grid={"mu": 0, "n": 2})
    (found,) = simstudy.performance(results).query("measure == 'mean'").itertuples()
    assert (found.value, found.mcse) == pytest.approx(
        results["estimate"].agg(["mean", "sem"]).tolist()
    )


@pytest.mark.parametrize(
    ("key", "is_idle"), [("plian", True), ("plain:k", True), ("plain:m", False)]
)
def test_a_key_of_null_for_that_names_nothing_gets_a_warning(key, is_idle):
    scenario = {"name": "own", "generator": sample, "grid": {"mu": 0, "n": 3}}
    scenario |= {"estimands": {"m": "mu"}, "null_for": {key: {"mu": 0}}}
    for _ in ("new", "stored"):
        with warnings_by_kind() as found:
            simstudy.run_study(
                scenario, methods={"plain": shifted}, replications=2, n_jobs=1, out="s"
            )
        assert ("no_effect" in found) == is_idle


@pytest.mark.slow
def test_a_fit_on_another_scale_is_judged_once_it_has_true_values():
    keys = {"grid": {"size": 5, "variance": 1}, "replications": 2, "n_jobs": 1, "schemes": []}
    with warned("other_scale"):
        simstudy.run_study("laplace", methods={"linear": {"family": "gaussian"}}, **keys)
    linear = {"family": "gaussian", "estimands": {"treated": 0.2}}
    linear["contrasts"] = {"twice": {"treated": 2}}
    with warnings_by_kind() as found:
        results = simstudy.run_study("laplace", methods={"linear": linear}, **keys)
    assert "other_scale" not in found
    known = results.groupby("process")["truth"].first().dropna()
    assert known.to_dict() == {"treated": 0.2, "twice": 0.4}


@pytest.mark.slow
def test_the_report_gives_a_description_as_text():
    run({"estimands": {"m": lambda mu: mu / 8}, "description": WORDS}, report=True)
    folder = Path("study/_report")
    page = (folder / "index.html").read_text("utf-8")
    assert r"&lt;b&gt;Half&lt;/b&gt; &amp; 50% of *it*, \input{x} $y$" in page
    assert "0.125" in page
    assert r"\*it\*" in (folder / "report.md").read_text("utf-8")
    latex = "".join(path.read_text("utf-8") for path in folder.glob("*.tex"))
    assert r"\& 50\% of" in latex
    assert r"\input{x}" not in latex
