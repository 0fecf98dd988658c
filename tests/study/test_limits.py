"""A slip of the finger is refused before it costs anything, and big grids cost no more a cell."""

import re
import sys
from pathlib import Path

import pytest
from commands import SMALL

import simstudy
from simstudy.study.compose.studies import compose_study

MANY = list(range(5, 65))


@pytest.fixture(scope="module")
def model():
    return simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["replications=1000000000"], "1,000,000,000 replications, .* 10,000,000"),
        (["draws=1000000000"], "draws asks for 1,000,000,000 draws"),
        (["methods.big={scheme:sf,draws:1000000000}"], "methods.big.draws asks for"),
        ([f"grid.{key}={MANY}" for key in ("n", "n_i", "beta3")], "216,000 cells"),
        (
            ["replications=9000000"],
            "3,600,000 chunks, .* 2,000,000: raise chunk_size",
        ),
        (["grid.n=1e12"], "1,000,000,000,000 rows"),
        (["grid.n_i=1e300"], "over 10.18 rows"),
    ],
)
def test_a_study_past_a_limit_is_refused(cli, words, message):
    assert re.search(message, cli.error(*SMALL, *words))
    assert not Path("study").exists()


def test_limits_hold_in_python_too(model):
    with pytest.raises(simstudy.SimstudyError, match="cells, and the limit"):
        simstudy.run_study("example1", grid={"n": range(10**30)})
    with pytest.raises(simstudy.SimstudyError, match="rows, and the limit"):
        simstudy.run_study(model, grid={"n": 10**10})
    for test in (simstudy.gof_test, simstudy.diagnose):
        with pytest.raises(simstudy.SimstudyError, match="draws, and the limit"):
            test(model, draws=10**9)


def test_draws_are_refused_before_the_data_are_read(cli):
    assert "--draws asks for" in cli.error("check", "none.csv", "y ~ (1|id)", "--draws=1000000000")


def test_many_draws_get_one_warning():
    with pytest.warns(UserWarning, match="2,000,000 draws will take long") as caught:
        compose_study([*SMALL[1:], "draws=2000000"])
    assert len(caught) == 1


@pytest.mark.slow
def test_the_calls_that_a_run_makes_grow_no_faster_than_its_cells():
    def calls(cells):
        count = 0

        def tally(*_):
            nonlocal count
            count += 1

        scenario = {"name": "own", "groups": {"id": {"count": 4, "effects": {"intercept": 1}}}}
        scenario |= {"rows": 3, "mean": "${scenario.grid.shift}", "formula": "y ~ (1 | id)"}
        scenario |= {"cells": [{"shift": shift} for shift in range(cells)]}
        config = {"replications": 1, "schemes": [], "methods": {"own": lambda *_: 0.5}, "n_jobs": 1}
        sys.setprofile(tally)
        try:
            assert len(simstudy.run_study(scenario, **config)) == cells
        finally:
            sys.setprofile(None)
        return count

    _, small, middle, large = map(calls, (1, 10, 40, 70))
    assert large - middle < 1.05 * (middle - small)
