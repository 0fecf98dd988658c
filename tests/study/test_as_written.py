"""A study runs exactly what the user wrote, or says why not."""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from kinds import refused, warned

import simstudy
from simstudy import Estimate, SimstudyError

FORMULA = "y ~ x + (1 | id)"
QUICK = {"replications": 4, "draws": 19, "n_jobs": 1}
EXAMPLE = {"scenario": "example1", "grid": {"n": 8, "n_i": 4}} | QUICK
COMMAND = ["run", "replications=2", "draws=9", "n_jobs=1", "report=false", "out=study"]


def clusters(rng):
    unit = np.arange(10).repeat(4)
    x = rng.random(40)
    return {"id": unit, "x": x, "y": x + rng.normal(size=10)[unit] + rng.normal(size=40)}


def mean_of_y(data, model, rng):
    return Estimate(data["y"].mean())


def study(generator, **changes):
    return simstudy.run_study(generator, **{"formula": FORMULA, "name": "mine"} | QUICK | changes)


def warnings_of(run, *arguments, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(*arguments, **keys)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("wrap", [dict, partial(pd.DataFrame, copy=False), pl.DataFrame])
@pytest.mark.filterwarnings("error")
def test_a_generator_may_refill_one_table(wrap):
    shared = clusters(np.random.default_rng(0))

    def refilling(rng):
        for name, values in clusters(rng).items():
            shared[name][:] = values
        return wrap(shared)

    keys = {"methods": {"mean": mean_of_y, "fitted": {}}, "schemes": ["sf", "diagnose"]}
    pd.testing.assert_frame_equal(study(refilling, **keys), study(clusters, **keys))


@pytest.mark.filterwarnings("ignore")
def test_no_method_can_change_what_another_sees():
    def vandal(data, model, rng, seen):
        beta = model.beta
        beta["x"] -= 1
        model.D["id"].iloc[0, 0] = 99
        data["y"] = 0
        seen.append(1)
        return Estimate(len(seen))

    def vandal_scheme(model, draws, rng):
        model.beta["x"] = 99
        return model.simulate(draws, rng)

    def witness(data, model, rng):
        return Estimate(model.beta["x"] + model.D["id"].iloc[0, 0] + data["y"].sum())

    honest = {"witness": witness, "z_fit": {}, "z_sf": "sf"}
    vandals = {"a": {"function": vandal, "options": {"seen": []}}, "b": {"scheme": vandal_scheme}}
    found = study(clusters, methods=vandals | honest, schemes=[])
    expected = study(clusters, methods=honest, schemes=[])
    pd.testing.assert_frame_equal(found.query("scheme in @honest").reset_index(drop=True), expected)
    assert set(found.query("scheme == 'a'").estimate) == {1}


def test_data_that_are_no_table_are_not_shared_either():
    def vandal(data, model, rng):
        data["parts"][0][:] = 0
        return 0.5

    methods = {"a": vandal, "b": lambda data, model, rng: Estimate(data["parts"][0].sum())}
    found = study(lambda rng: {"parts": [1 + rng.random(3)]}, formula=None, methods=methods)
    assert (found.query("scheme == 'b'").estimate > 3).all()


def test_a_single_value_that_nothing_reads_is_named(cli):
    edits = ["scenario.rows=3", "scenario.error_variance=25"]
    cli(*COMMAND, "scenario=example1", "grid.n=8", "grid.n_i=5", *edits)
    message = "nothing in example1 reads grid.n_i=5 or grid.error_variance=0.5"
    assert message in cli.log
    assert message in simstudy.write_report("study").read_text()


@pytest.mark.parametrize(
    "comparison", ['arm == "on"', '"on" != arm', 'arm %in% c("on", "yes")', 'x1 == "high"']
)
def test_a_number_is_not_compared_with_text(cli, comparison):
    Path("mine.yaml").write_text(f"""
defaults: [example1, _self_]
grid: {{n: 8, n_i: 4, arm: [on, off]}}
mean: beta3 + arm + 99 * ({comparison})
""")
    assert "in quotes" in cli.refused("number_and_text", *COMMAND, "scenario=mine.yaml")


def test_booleans_stay_1_and_0_in_a_scenario(cli):
    Path("mine.yaml").write_text("""
defaults: [example1, _self_]
grid: {n: 8, n_i: 4, arm: [on, off], dose: ["none", "5"]}
mean: beta3 + 99 * arm + 999 * (dose == 5)
""")
    cli(*COMMAND, "scenario=mine.yaml")
    assert "warning" not in cli.log
    for arm, dose, mean in [(1, "none", 99), (0, "5", 999)]:
        data = simstudy.load_dataset("study", 0, arm=arm, dose=dose)
        assert data["y"].mean() == pytest.approx(mean, abs=2)


def test_a_level_that_no_row_has_is_named():
    scenario = {"defaults": ["example1", "_self_"], "mean": "beta3 + (arm == 'Drug')"}
    scenario["covariates"] = {"arm": "cycle('placebo', 'drug')"}
    with warned("absent_level", "'Drug'"):
        simstudy.run_study(**EXAMPLE | {"scenario": scenario})


def test_a_null_that_no_cell_can_have_is_refused():
    def generator(rng, arm):
        return clusters(rng)

    with refused("bad_input", "null_at.arm is False", "'on'", "quotes"):
        study(generator, grid={"arm": ["on", "off"]}, null_at={"arm": False})


def test_values_that_a_generator_does_not_tell_apart_are_named():
    def generator(rng, arm):
        data = clusters(rng)
        return data | {"y": data["y"] + (arm == "on")}

    with warned("equal_values", "grid.arm=False", "grid.arm=True"):
        study(generator, grid={"arm": [True, False]})
    with warned("equal_values", "grid.arm='of'", "grid.arm='off'"):
        study(generator, grid={"arm": ["on", "off", "of"]})
    assert not warnings_of(study, generator, grid={"arm": ["on", "off"]})


def test_a_keys_values_arrive_with_one_type():
    seen = set()

    def generator(rng, sd, n, flag):
        seen.add((type(sd), type(n), type(flag)))
        return rng.normal(flag, sd, n)

    def method(data, model, rng, sd, n, flag):
        seen.add((type(sd), type(n), type(flag)))
        return 0.5

    keys = {"formula": None, "methods": {"own": method}, "out": "study"}
    study(generator, grid={"sd": [0.5, 1], "n": [2.0, 3], "flag": [True, False]}, **keys)
    study(generator, grid={"sd": 2, "n": 2, "flag": True}, **keys)  # the stored values count too
    simstudy.load_dataset("study", 0, generator=generator, sd=2)
    assert seen == {(float, int, bool)}


def test_a_stored_cell_is_extended_only_if_a_float_gives_the_same_data():
    def truncating(rng, sd):
        data, scale = clusters(rng), np.full(40, sd)
        scale[:20] = 1.5 * sd
        return data | {"y": data["y"] * scale}

    def harmless(rng, sd):
        data = clusters(rng)
        return data | {"y": data["y"] * sd}

    before = study(harmless, grid={"sd": 1}, out="harmless")
    after = study(harmless, grid={"sd": [0.5, 1.0]}, out="harmless")
    pd.testing.assert_frame_equal(study(harmless, grid={"sd": [0.5, 1.0]}), after)
    assert list(after.query("sd == 1").p_value) == list(before.p_value)

    study(truncating, grid={"sd": 1}, out="study")
    stored = simstudy.load_dataset("study", 1, generator=truncating, sd=1)
    with refused("other_types", "sd=1,", "sd=1.0"):
        study(truncating, grid={"sd": [0.5, 1.0]}, out="study")
    study(truncating, grid={"sd": 0.5}, out="study")
    assert simstudy.load_dataset("study", 1, generator=truncating, sd=1).equals(stored)


def test_a_number_that_the_results_cannot_hold_is_refused():
    with pytest.raises(SimstudyError, match="more digits"):
        study(lambda rng, code: clusters(rng), grid={"code": 2**53 + 1})


def test_two_listed_methods_cannot_share_a_name():
    def method(data, model, rng, k):
        return k / 10

    with pytest.raises(SimstudyError, match="give each its own name"):
        study(clusters, methods=[partial(method, k=1), partial(method, k=2)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"methods": {"own": {"scheme": "pan", "root": "cholesky"}}},
            "root=cholesky changes nothing",
        ),
        ({"methods": {"own": {"scheme": "wild", "transform": "full"}}}, "transform=full changes"),
        ({"methods": {"own": {"scheme": "sf", "transform": "none", "rank": "design"}}}, "rank="),
        (
            {"methods": {"own": {"scheme": "sf", "multiplier": "rademacher"}}},
            "sf and own gave ident",
        ),
        ({"methods": {"a": {}, "b": {"formula": "y ~ x2 + x1 + (x1 | id)"}, "c": {}}}, "a and "),
        ({"schemes": "pan", "root": "cholesky"}, "root=cholesky changes nothing in pan"),
        ({"schemes": "diagnose", "subset": "x1"}, "changes nothing in diagnose"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_option_that_changes_nothing_is_named(keys, message):
    assert message in warnings_of(simstudy.run_study, **EXAMPLE | keys)


def test_an_option_that_no_scheme_reads_names_them_all():
    with warned("no_effect", "unit=id", "pan, sim, sf"):
        simstudy.run_study(**EXAMPLE, unit="id")


def test_options_that_change_something_get_no_warning():
    methods = {"a": {"scheme": "sim", "root": "cholesky"}, "b": {"scheme": "pan", "window": 0.1}}
    assert not warnings_of(simstudy.run_study, **EXAMPLE, methods=methods, transform="full")


@pytest.mark.parametrize(
    "generator",
    [
        lambda rng: clusters(np.random.default_rng(1)),
        lambda rng: clusters(np.random.default_rng(rng.integers(10))),
        lambda rng: clusters(np.random.default_rng(1)) | {"x": rng.random(40)},
    ],
    ids=["a seed", "few seeds", "a seed for the response"],
)
@pytest.mark.slow
def test_a_generator_that_seeds_itself_is_named(generator):
    with warned("repeated_data", "identical responses"):
        study(generator, out="study")
    assert "identical responses" in simstudy.write_report("study").read_text()


def test_repeats_that_are_no_fault_get_no_warning():
    coin = {"formula": None, "methods": {"own": lambda data, model, rng: Estimate(data)}}
    assert not warnings_of(study, lambda rng: rng.integers(2), **coin)
    assert "identical data" in warnings_of(study, lambda rng: 1, **coin)
    assert not warnings_of(study, lambda rng: clusters(rng) | {"x": np.linspace(0, 1, 40)})


def test_failures_are_counted_at_the_end_of_a_run(cli):
    Path("mine.py").write_text("""
def shaky(data, model, rng):
    chance = rng.random()
    if chance < 0.5:
        raise (KeyError("rare") if chance < 0.1 else ValueError(f"unlucky at {chance}"))
    return {"a": chance, "b": chance}
""")
    words = ["scenario=example1", "grid.n=8", "grid.n_i=4", "methods.shaky=mine.py:shaky"]
    cli(*COMMAND, *words, "replications=30", "schemes=pan", "chunk_size=7")
    errors = simstudy.load_results("study").query("process == 'a'")["error"].dropna()
    computed, closing = cli.log.splitlines()[-2:]
    assert computed.startswith("Computed 30 replicates")
    assert f"{len(errors)} of 60 results failed" in closing
    assert f"({errors.str.contains('unlucky').sum()} of them, first in shaky)" in closing
    assert "ValueError: unlucky" in closing


@pytest.mark.parametrize(
    ("overrides", "is_kept"),
    [
        (["grid.n=8", "grid.n_i=4"], True),
        (["grid.n=8", "grid.beta3=1"], False),
        (["grid.n=8", "errors=gamma"], False),
        (["grid.n=8", "scenario.covariates.x1='normal()'"], False),
    ],
)
def test_a_description_goes_where_overrides_may_make_it_false(cli, overrides, is_kept):
    cli(*COMMAND, "scenario=example3", "schemes=pan", "grid.slope_variance=1", *overrides)
    stored = json.loads(Path("study/_study.json").read_text())["scenarios"]["example3"]
    assert bool(stored["description"]) == is_kept


def test_an_edit_outdates_what_a_file_says_of_its_model(cli):
    Path("mine.yaml").write_text("""
groups: {id: {count: 8, effects: {intercept: 1}}}
rows: 4
covariates: {x: uniform()}
mean: x
formula: y ~ x + (1 | id)
null_at: {}
estimands: {x: 1}
""")
    cli(*COMMAND, "scenario=mine.yaml", "scenario.mean='x^2'")
    assert json.loads(Path("study/_study.json").read_text())["scenarios"]["mine"]["null_at"] is None
    assert "check their true values" in cli.log
