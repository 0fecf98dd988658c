"""`solve` against power curves that are known exactly."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from kinds import refused, warned, warnings_by_kind
from scipy.special import ndtr, ndtri
from scipy.stats import nct, t

import simstudy
from simstudy.planning.curve import ROUNDS, PowerCurve
from simstudy.report.context import Context
from simstudy.report.solutions import solutions_section
from simstudy.store.folder import Store
from simstudy.store.search import Point, Search
from simstudy.study.checks.trial import REPLAYED
from simstudy.summary.sample_size import sample_sizes
from simstudy.summary.study import RateKind, StudySummary

TRIAL = Path(__file__).parents[2] / "benchmarks/designs/cluster_trial.yaml"
QUICK = {"replications": 30, "precision": 0.02, "n_jobs": 1, "chunk_size": 500}


def z_score(rng, n, effect):
    return np.array([rng.normal(effect * math.sqrt(n)), rng.random()])


def z_test(data, model, rng):
    return 2 * ndtr(-abs(data[0]))


def solve(**keys):
    usual = {"key": "n", "between": (4, 200), "grid": {"effect": 0.4}, "methods": {"z": z_test}}
    return simstudy.solve(z_score, **usual | QUICK | keys)


def answer_to(power_at, rng, **keys):
    """The search's decisions alone, on binomial counts."""
    search = Search(key="k", power=0.9, alpha=0.05, estimand=None, null={}, precision=0.005, **keys)
    counts, more = {}, dict.fromkeys(search.first_values, 100)
    for number in range(1, ROUNDS + 2):
        for value, count in more.items():
            counts[value] = counts.get(value, 0) + np.array(
                [rng.binomial(count, power_at(value)), 0, count]
            )
        curve = PowerCurve(search, [Point(value, *counts[value]) for value in sorted(counts)])
        more = curve.next_replicates(number)
    return curve.answer()


@pytest.mark.parametrize(
    ("power_at", "between", "step", "crossing"),
    [
        (lambda n: 0.3 if n < 77 else 0.99, (6, 200), 1, 76.5),
        (lambda n: min(n / 30, 1) * 0.89 + max(0, n - 150) * 0.002, (6, 200), 1, 155),
        (lambda sd: ndtr(4.2 / sd - 1.96), (0.5, 4), 0.01, 4.2 / (1.96 + ndtri(0.9))),
        (lambda d: ndtr(-7 * d - 1.96), (-2, 0), 0.05, -(1.96 + ndtri(0.9)) / 7),
    ],
    ids=["jump", "plateau", "falling", "negative"],
)
def test_the_interval_holds_whatever_the_curves_shape(power_at, between, step, crossing):
    rng = np.random.default_rng(1)
    for _ in range(5):
        found = answer_to(power_at, rng, between=between, step=step, is_count=step == 1)
        assert found["lower"] < crossing < found["upper"]
        assert found["lower"] <= found["value"] <= found["upper"]
        assert found["value"] == round(step * round(found["value"] / step), 2)


@pytest.mark.slow
def test_a_cluster_trial_agrees_with_the_noncentral_t_and_its_report_opens_with_that(cli):
    def power(wards):
        shift = 0.8 / math.sqrt(4 * 0.19 / wards)
        return nct.sf(t.isf(0.025, wards - 2), wards - 2, shift)

    exact = next(wards for wards in range(6, 40, 2) if power(wards) >= 0.9)
    question = "--key wards --between 5 41 --step 2 --power 0.9 --null effect=0".split()  # noqa: SIM905
    keys = "grid.effect=0.8", "replications=20", "precision=0.015", "n_jobs=1", "out=study"
    cli("solve", f"scenario={TRIAL}", *question, *keys)
    [row] = pd.read_csv("study/_report/solve.csv").itertuples()
    assert abs(row.value - exact) <= 2
    assert row.lower <= exact <= row.upper
    rates = simstudy.rejection_rates("study").query("process == 'treated'")
    assert set(rates["wards"]) <= set(range(6, 41, 2))
    at_value = rates[rates["wards"] == row.value].set_index("effect")["rate"]
    assert [row.size, row.power] == pytest.approx([at_value[0], at_value[0.8]])
    first_section = Path("study/_report/report.md").read_text("utf-8").split("\n## ")[1]
    assert f"wards = {row.value:g}" in first_section
    assert "solve.png" in first_section


@pytest.mark.slow
def test_each_method_and_setting_has_its_answer_and_a_liberal_test_is_named():
    def liberal(data, model, rng):
        return z_test(data, model, rng) / 8

    methods = {"z": z_test, "liberal": liberal}
    with warned("liberal", "liberal"):
        found = solve(grid={"effect": [0, 0.3, 0.6]}, methods=methods, null={"effect": 0}, step=4)
    assert list(found["effect"]) == [0.3, 0.3, 0.6, 0.6]
    critical = ndtri(1 - found["method"].map({"z": 0.025, "liberal": 0.2}))
    exact = ((critical + ndtri(0.8)) / found["effect"]) ** 2
    assert ((found["lower"] < exact) & (exact < found["upper"])).all()
    assert list(found["size"] > 0.2) == list(found["method"] == "liberal")


def test_an_effect_is_found_in_fine_steps_and_reaches_the_generator_as_a_float():
    def typed(rng, n, effect):
        assert isinstance(effect, float)
        return z_score(rng, n, effect)

    keys = {"key": "effect", "between": (0, 6), "grid": {"n": 1}, "methods": [z_test]}
    [row] = simstudy.solve(typed, **keys, **QUICK).itertuples()
    assert row.lower < 1.96 + ndtri(0.8) < row.upper < row.lower + 1


def test_a_failure_is_no_rejection():
    def fails(data, model, rng, n):
        return 0.0 if n > 4 and data[1] < n / 100 else 1 / 0

    with warned("failures"):
        [row] = solve(methods=[fails]).itertuples()
    assert row.lower < 80 <= row.upper < 110
    assert row.power == pytest.approx(1 - row.failed / row.replicates)
    assert row.power_low == 0


@pytest.mark.parametrize(
    ("keys", "kind", "expected"),
    [
        ({"between": (2, 6)}, "unreached", [math.nan, 6, math.inf]),
        ({"between": (300, 400)}, "exceeded", [300, -math.inf, 300]),
        ({"key": "effect", "between": (-1, 1), "grid": {"n": 50}}, "unsteady", [math.nan] * 3),
    ],
)
def test_limits_that_hold_no_one_answer_are_said(keys, kind, expected):
    with warned(kind):
        found = solve(**keys | {"replications": 60})
    np.testing.assert_array_equal(found.loc[0, ["value", "lower", "upper"]].astype(float), expected)
    assert ((found[["power_low", "power_high"]] > 0.8) == (kind != "unreached")).all(axis=None)


@pytest.mark.parametrize(("hits", "value"), [((10, 79), None), ((81, 100), 4)])
@pytest.mark.parametrize("rises", [True, False])
def test_a_limit_within_chance_of_the_target_is_too_close_to_tell(hits, value, rises):
    keys = {"key": "k", "between": (4, 9), "step": 1, "is_count": True, "precision": 0.02}
    search = Search(power=0.8, alpha=0.05, estimand=None, null={}, **keys)
    points = [Point(k, n, 0, 100) for k, n in zip((4, 9), hits[:: 1 if rises else -1], strict=True)]
    found = PowerCurve(search, points).answer()
    assert found["verdict"] == "too close to tell"
    assert found["value"] == (value and (4 if rises else 9))


def test_failures_at_the_limits_are_shown_where_there_is_no_answer():
    def half(data, model, rng):
        return 0.0 if data[1] < 0.5 else math.nan

    with warned("unreached"):
        [row] = solve(methods=[half], between=(4, 5)).itertuples()
    assert row.failed_share_low == pytest.approx(1 - row.power_low)
    assert row.failed_share_high == pytest.approx(1 - row.power_high)


def test_a_searchs_null_is_the_size_of_a_function_and_no_second_answer_is_given():
    def sure(data, model, rng, effect):
        return float(effect < 0.5)

    keys = {"key": "effect", "between": (0.25, 0.5), "step": 0.25, "grid": {"n": 1}}
    keys |= {"methods": {"sure": {"function": sure, "description": "an oracle"}}}
    [row] = solve(**keys, null={"effect": 0}, alpha=0.01, out="study").itertuples()
    study = StudySummary(Store(Path("study")), [0.01])
    kinds = {c.parameters["effect"]: study.kind(c, study.tests[0]) for c in study.cells}
    assert kinds == {0: RateKind.SIZE, 0.25: RateKind.POWER, 0.5: RateKind.POWER}
    assert not sample_sizes(study, "z_score")
    assert simstudy.rejection_rates("study").set_index("effect")["tested"][0] == 1000
    assert row.size == 0 < row.size_mcse < 0.005
    section = solutions_section(Context.of(study, None, None), study.manifest.search)
    assert "an oracle" in section.blocks[-1].text


def test_a_function_that_no_longer_fails_is_refused():
    def run(limit, replications):
        def late(data, model, rng):
            return 0.5 if data[1] < limit else 1 / 0

        keys = {"grid": {"n": 1, "effect": 0}, "n_jobs": 1, "chunk_size": 500, "out": "study"}
        return simstudy.run_study(z_score, methods=[late], replications=replications, **keys)

    with warned("failures"):
        first = run(0.99, 300).dropna(subset="error")["replicate"].min()
    assert first >= REPLAYED
    with refused("other_answers", f"replicate {first} "):
        run(1, 301)


def test_a_list_of_dicts_is_refused():
    with refused("bad_input", "dict"):
        simstudy.run_study([{"name": "a"}, {"name": "b"}])


@pytest.mark.slow
def test_a_dry_run_counts_no_less_than_the_search_takes(capsys):
    with warnings_by_kind():
        assert solve(null={"effect": 0}, dry_run=True, out="study").empty
        words = capsys.readouterr().err.partition(" replicates to compute")[0].split()
        assert not Path("study").exists()
        solve(null={"effect": 0}, out="study")
    assert len(simstudy.load_results("study")) <= int(words[-1].replace(",", ""))


@pytest.mark.parametrize(
    ("keys", "kind", "mention"),
    [
        ({"between": (9, 4)}, "bad_input", "between"),
        ({"between": 9}, "bad_input", "between"),
        ({"step": 150}, "bad_input", "step"),
        ({"power": 90}, "bad_input", "power"),
        ({"shard": "1/2"}, "bad_input", "shard"),
        ({"null": {"efect": 0}}, "unknown", "effect"),
        ({"null": {"effect": 0.4}}, "not_null", "null"),
        ({"methods": {"two": lambda data, model, rng: {"a": 0.1, "b": 0.2}}}, "no_test", "a, b"),
    ],
)
def test_a_question_without_an_answer_is_refused(keys, kind, mention):
    with refused(kind, mention):
        solve(**keys)


def test_a_null_that_is_false_is_refused():
    with refused("not_null", "treated"):
        keys = QUICK | {"replications": 2, "null": {"effect": 0.1}}
        simstudy.solve(TRIAL, key="wards", between=(6, 8), step=2, **keys)


@pytest.mark.slow
def test_a_pilot_and_true_values_from_a_function_can_be_searched():
    rng = np.random.default_rng(1)
    ward = np.arange(12).repeat(4)
    data = {"ward": ward, "treated": ward % 2, "y": rng.normal(size=12)[ward] + rng.normal(size=48)}
    pilot = simstudy.fit("y ~ treated + (1 | ward)", data)
    keys = {"beta": {"treated": "delta"}, "grid": {"delta": 1.5}, "strata": "treated"}
    keys |= {"key": "n", "between": (6, 60), "step": 6, "estimand": "treated", "null": {"delta": 0}}
    [row] = simstudy.solve(pilot, **keys, **QUICK, out="pilot", report=True).itertuples()
    of_a_mean = pilot.variances()["estimate"].iloc[0] + pilot.sigma2 / 4
    assert row.lower < 4 * of_a_mean * (2.8 / 1.5) ** 2 + 2 < row.upper

    def estimate(data, model, rng, n):
        return {"mu": simstudy.Estimate(data[0] / n**0.5, p_value=z_test(data, model, rng))}

    truths = {"estimands": {"mu": lambda effect: effect}, "null": {"effect": 0}}
    [row] = solve(methods=[estimate], **truths).itertuples()
    assert row.lower < (2.8 / 0.4) ** 2 < row.upper
