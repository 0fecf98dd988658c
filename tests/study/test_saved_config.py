"""A folder goes on with the study that it holds, and its _config.yaml runs that study again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import SMALL, assert_same_results

import simstudy

DATA = Path(__file__).parents[1] / "data"
TINY = [*SMALL, "replications=2", "schemes=pan", "draws=9"]
QUIETLY = ["n_jobs=1", "report=false"]
CODE = """
import numpy as np

def generator(rng, n, wide):
    cluster = np.repeat(np.arange(n), 4)
    return {"id": cluster, "y": rng.normal(size=n)[cluster] + rng.normal(0, 1 + wide, 4 * n)}

def uniform(data, model, rng):
    return rng.random()
"""


def in_a_module(data, model, rng):
    return rng.random()


def assert_same_rows(folder, other):
    """In any order."""
    keys = ["cell", "replicate", "scheme", "process", "statistic"]
    tables = (
        simstudy.load_results(f).sort_values(keys, ignore_index=True) for f in (folder, other)
    )
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_out_alone_goes_on_with_the_stored_study(cli):
    words = [*TINY, "errors=t", "errors.df=3", "seed=7", "scenario.mean=x1+beta3"]
    words.append("methods.ml={scheme:sim,reml:false}")
    cli(*words)
    cli("run", "out=study", "replications=3", *QUIETLY)
    assert "2 cells × 3 replicates" in cli.log
    cli(*words, "replications=3", "out=fresh")
    assert_same_results("study", "fresh")
    assert_same_results("fresh", simstudy.run_study(out="study", n_jobs=1))
    assert "seed" in cli.error("run", "out=study", "seed=8")


@pytest.mark.slow
def test_a_loop_of_commands_adds_one_cell_each(cli):
    sizes = [(8, 3), (9, 4), (9, 4), (10, 5), (8, 4)]
    cli(*TINY, "grid.n=8", "grid.n_i=3")
    for n, n_i in sizes:
        cli("run", "out=study", f"grid.n={n}", f"grid.n_i={n_i}", *QUIETLY)
    cli("run", "study=study/_config.yaml", "out=again", *QUIETLY)
    again = simstudy.load_results("again")
    assert set(zip(again["n"], again["n_i"], strict=True)) == set(sizes)


def test_a_study_of_estimates_runs_again_with_its_true_values(cli):
    Path("mine.py").write_text(CODE)
    words = ["scenario=mine.py:generator", "formula=y ~ 1 + (1 | id)", "schemes=[]", *QUIETLY]
    words += ["grid.n=6", "grid.wide=0,0.5", "methods.ml={inference:wald,reml:false}"]
    cli("run", *words, "estimands.sigma2=(1 + wide)^2", "replications=2", "out=study")
    cli("run", "out=study", "replications=3", *QUIETLY)
    cli("run", "study=study/_config.yaml", "out=again", *QUIETLY)
    assert_same_results("study", "again")
    variances = simstudy.load_results("again").query("process == 'sigma2'")
    assert variances["truth"].tolist() == [1] * 3 + [2.25] * 3
    which = ["replicate=0", "wide=0", "generator=mine.py:generator"]
    assert len(cli("dataset", "again", *which).splitlines()) == 1 + 6 * 4


def test_the_saved_config_holds_every_command_and_needs_no_scenario_file(cli):
    Path("mine.yaml").write_text(
        "defaults: [example4, _self_]\ntitle: '1e3'\ndescription: 'costs \\${5}'\n"
        "error_variance: ${scenario.grid.error_variance}"
    )
    cli(*TINY, "scenario=mine.yaml", "grid.beta3=1")
    cli(*TINY, "scenario=mine.yaml", "grid.beta3=0", "grid.n=9")
    cli(*TINY, "grid.n=10")
    Path("mine.yaml").unlink()
    cli("run", "study=study/_config.yaml", "out=again", *QUIETLY)
    assert_same_rows("study", "again")
    assert Path("again/_config.yaml").read_text() == Path("study/_config.yaml").read_text()
    cli("run", "study=study/_config.yaml", *QUIETLY)
    assert "in study: 0 replicates to compute" in cli.log


def test_named_code_is_found_after_the_project_moves(cli, monkeypatch):
    Path("project").mkdir()
    Path("project/mine.py").write_text(CODE)
    words = ["scenario=project/mine.py:generator", "formula=y ~ 1 + (1 | id)", "schemes=[]"]
    words += ["grid.n=6", "grid.wide=false,true", "methods.u=project/mine.py:uniform", *QUIETLY]
    cli("run", *words, "replications=3", "out=fresh")
    cli("run", *words, "replications=2", "out=project/results/mine")
    Path("project").rename("moved")
    monkeypatch.chdir("moved/results")
    cli("run", "out=mine", "replications=3", *QUIETLY)
    assert_same_results("mine", "../../fresh")


def test_text_that_only_looks_like_code_is_saved_as_it_is(cli):
    Path("mine.py").write_text(f"{CODE}\ndef length(data, model, rng, text): return len(text) / 99")
    cli(*TINY, "methods.a={function:mine.py:length,options:{text:other.py:name}}")
    cli("run", "study=study/_config.yaml", "out=deep/again", *QUIETLY)
    assert_same_results("study", "deep/again")


def test_a_study_from_python_goes_on_once_its_code_is_named(cli):
    Path("mine.py").write_text(CODE)
    exec(CODE, own := {"__name__": "__main__"})
    methods = {"u": own["uniform"], "m": in_a_module}
    keys = {"formula": "y ~ 1 + (1 | id)", "grid": {"n": 6, "wide": 0}, "schemes": [], "n_jobs": 1}
    simstudy.run_study(own["generator"], methods=methods, replications=2, out="study", **keys)

    words = ["run", "out=study", "replications=3", *QUIETLY]
    assert "scenario.generator=FILE.py:NAME" in cli.error(*words)
    words.append("scenario.generator=mine.py:generator")
    assert "methods.u.function=FILE.py:NAME" in cli.error(*words)
    cli(*words, "methods.u.function=mine.py:uniform")
    cli("run", "out=study", "replications=4", *QUIETLY)
    expected = simstudy.run_study(own["generator"], methods=methods, replications=4, **keys)
    assert_same_results("study", expected)


def test_a_study_from_a_fitted_model_asks_for_the_model(cli):
    shutil.copytree(DATA / "format2_model", "study")
    assert "a fitted model" in cli.refused("no_generator", "run", "out=study")


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ("format1", []),
        ("format2_methods", ["~methods.bootstrap", "~methods.by_ml", "~methods.slopes"]),
    ],
)
def test_a_study_of_an_earlier_release_goes_on(cli, stored, words):
    shutil.copytree(DATA / stored, "study")
    before = simstudy.load_results("study")
    more = before["replicate"].max() + 2
    cli("run", "out=study", f"replications={more}", *words, *QUIETLY)
    after = simstudy.load_results("study")
    assert set(after["cell"]) == set(before["cell"])
    assert after["replicate"].max() == more - 1
    kept = after[after["replicate"] < more - 1]
    np.testing.assert_array_equal(kept["p_value"], before["p_value"])
    assert Path("study/_config.yaml").is_file()


def test_a_merged_folder_goes_on_with_all_of_its_parts(cli):
    Path("mine.py").write_text(CODE)
    words = [*TINY, "methods.u=mine.py:uniform"]
    cli(*words, "grid.n=8", "out=a")
    cli(*words, "grid.n=12", "out=b")
    cli("merge", "a", "b", "--out", "deep/all")
    cli("run", "out=deep/all", "replications=3", *QUIETLY)
    cli(*words, "replications=3")
    assert_same_results("deep/all", "study")
