"""A study's results, and what it refuses, depend neither on units nor on how it was run."""

import numpy as np
import pandas as pd
import pytest
from changes import changes, problem, table
from commands import assert_same_results
from kinds import refused

import simstudy
from simstudy import Estimate

QUICK = {"replications": 6, "n_jobs": 1}
UNITS = [(1, 0), (1e-12, 0), (1e9, 0), (1, 1e9)]  # a scale and a shift


def sample(rng, n, sd):
    return rng.normal(0, sd, n)


def mean_in(scale, shift, factor=1.0):
    return {"mean": lambda data, model, rng: Estimate(shift + factor * scale * data.mean())}


def study(methods, **keys):
    keys = {"grid": {"n": 9, "sd": 1}, "methods": methods} | QUICK | keys
    return simstudy.run_study(sample, **keys)


@pytest.mark.parametrize(("scale", "shift"), UNITS)
@pytest.mark.parametrize("factor", [10, 1.01])
def test_a_changed_estimator_is_neither_extended_nor_merged(scale, shift, factor, cli):
    study(mean_in(scale, shift), out="first")
    with refused("other_answers"):
        study(mean_in(scale, shift, factor), out="first", replications=8)
    study(mean_in(scale, shift, factor), out="second")
    cli.refused("other_answers", "merge", "first", "second", "--out=both")


@pytest.mark.parametrize(("scale", "shift"), UNITS)
def test_rounding_in_an_estimator_is_no_change(scale, shift, cli):
    study(mean_in(scale, shift), out="first")
    assert len(study(mean_in(scale, shift, 1 + 1e-6), out="first", replications=8)) == 8
    study(mean_in(scale, shift, 1 + 1e-6), out="second")
    cli("merge", "first", "second", "--out=both")


def test_splitting_resuming_and_reordering_change_nothing():
    methods = mean_in(1, 0) | {"coin": lambda data, model, rng: rng.random()}
    whole = study(methods, grid={"n": [5, 9], "sd": [1, 2]})
    study(mean_in(1, 0), grid={"n": 9, "sd": [2, 1]}, replications=2, out="parts")
    for shard in ("2/2", "1/2"):
        keys = {"grid": {"n": [9, 5], "sd": [1, 2]}, "chunk_size": 4, "shard": shard}
        study(dict(reversed(methods.items())), **keys, out="parts")
    assert_same_results("parts", whole)
    turned = study(methods, grid={"sd": [2, 1], "n": [9, 5]})[list(whole)]
    pd.testing.assert_frame_equal(
        turned.sort_values(["n", "sd"], kind="stable", ignore_index=True), whole
    )


def test_other_names_give_other_data_sets_of_the_same_design():
    results = simstudy.run_study(
        lambda rng, size, spread: sample(rng, size, spread),
        name="renamed",
        grid={"size": 9, "spread": 3},
        methods={"average": mean_in(1, 0)["mean"]},
        replications=500,
        n_jobs=1,
    )
    [row] = simstudy.performance(results).query("measure == 'empirical_se'").itertuples()
    assert abs(row.value - 3 / np.sqrt(9)) < 3.5 * row.mcse


def pilot_study(given):
    """The t statistics of x's error, which have no units."""
    keys = QUICK | {"replications": 3, "schemes": [], "methods": {"t": {}}, "grid": {"n": 20}}
    results = simstudy.run_study(given.fit(), **keys)
    slope = results[results["process"] == given.name("x")]
    return ((slope["estimate"] - slope["truth"]) / slope["se"]).to_numpy()


@pytest.mark.parametrize("change", changes("a pilot's estimates"))
def test_a_study_from_a_pilot(change):
    before = problem(["x", "time", "arm", "(1 | id)"])
    np.testing.assert_allclose(pilot_study(change(before)), pilot_study(before), atol=1e-3)


def binary_study(change):
    data = table()
    data["y"] = (data["y"] > data["y"].median()).astype(int)
    given = change(problem(["x", "time", "arm", "(1 | id)"], data))
    pilot = simstudy.fit(given.formula, given.data, family="binomial")
    keys = {"replications": 2, "grid": {"n": 40}, "schemes": []}
    results = simstudy.run_study(pilot, **QUICK | keys)
    slope = results[results["process"] == given.name("x")]
    return ((slope["estimate"] - slope["truth"]) / slope["se"]).to_numpy()


@pytest.fixture(scope="module")
def unchanged_binary_study():
    return binary_study(lambda given: given)


@pytest.mark.parametrize("change", changes("a generalised pilot's estimates"))
def test_a_study_from_a_generalised_pilot(change, unchanged_binary_study):
    found = binary_study(change)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found, unchanged_binary_study, atol=1e-3)
