"""A cell's label says how its data were made, or the study is refused."""

import json
import re
import shutil
from pathlib import Path

import hydra
import numpy as np
import pytest
from commands import SMALL, assert_same_results
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from kinds import warned
from omegaconf import OmegaConf
from samples import DATA

import simstudy
from simstudy.model.spec import ModelSpec
from simstudy.study.compose.studies import compose_study

QUICK = ["run", "scenario=mine.yaml", "replications=2", "draws=9", "n_jobs=1", "report=false"]


def write(text):
    Path("mine.yaml").write_text(f"defaults: [example1, _self_]\n{text}")


@pytest.mark.parametrize(
    ("key", "cure"),
    [
        ("beta_3: [0, 1]", "did you mean 'beta3'"),
        ("draws: [9, 99]", "use methods"),
        ("transform: [block, full]", "use methods"),
        ("errors: [normal, t]", "errors: {law: errors}"),
        ("df: [3, 5]", "errors: {df: df}"),
    ],
)
def test_a_key_that_nothing_reads_is_refused(cli, key, cure):
    write(f"grid: {{n: 8, n_i: 4, {key}}}")
    assert cure in cli.error(*QUICK)


def test_a_laws_parameter_is_read_only_by_that_law(cli):
    write("grid: {n: 8, n_i: 4, k: [3, 5]}\nerrors: {df: k}")
    assert "nothing in mine reads grid.k" in cli.error(*QUICK)
    cli(*QUICK, "scenario.errors.law=t")


def test_one_idle_value_cannot_grow_into_two(cli):
    write("grid: {n: 8, n_i: 4, batch: 1}")
    cli(*QUICK)
    assert "nothing in mine reads grid.batch" in cli.error(*QUICK, "grid.batch=2")


def stored(name):
    """A study that the first release stored from the YAML file of the same name."""
    shutil.copytree(DATA / "format1_labels" / name, "study")
    shutil.copy(DATA / f"format1_labels/{name}.yaml", ".")
    assert len(simstudy.load_results("study")) > 0
    return [*QUICK, f"scenario={name}.yaml", "schemes=pan", "out=study", "replications=3"]


def test_a_stored_study_with_idle_keys_extends_with_a_warning(cli):
    cli(*stored("idle"))
    [warning] = [line for line in cli.log.splitlines() if "grid.methods" in line]
    assert warning.startswith("simstudy: warning: nothing")
    assert simstudy.load_results("study")["replicate"].max() == 2
    assert set(simstudy.rejection_rates(simstudy.load_results("study"))["mcse"]) == {7}


def test_a_stored_study_whose_data_are_as_labelled_extends(cli):
    cli(*stored("reference"), "grid.n_i=[4,6]")
    assert len(simstudy.load_dataset("study", 0, n_i=6)) == 8 * 6


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("mislabelled", ["grid.n_i=[4,6]"], "rows=4, not 6"),
        ("octal", [], "in n, line 2, .*010 as octal"),
        ("text", [], "the text '-.5' for grid.beta3"),
    ],
)
def test_a_stored_study_whose_data_would_change_is_not_extended(cli, name, words, message):
    assert re.search(message, cli.error(*stored(name), *words))


def test_a_reference_to_the_grid_is_each_cells_own(cli):
    write("""
title: Up to ${scenario.grid.n_i}
grid: {n: 8, n_i: 4, k: [1, 2]}
rows: ${scenario.grid.n_i} + 1
formula: y ~ poly(x1, ${scenario.grid.k}) + (1 | id)
""")
    cli(*QUICK, "grid.n_i=[3,6]", "out=study")
    assert [len(simstudy.load_dataset("study", 0, n_i=n_i, k=1)) for n_i in (3, 6)] == [32, 56]
    study = compose_study(["scenario=mine.yaml"])
    mine = study.scenarios["mine"]
    formulas = [mine.model_for(ModelSpec(), c.parameters).formula for c in study.cells.values()]
    assert formulas == [f"y ~ poly(x1, {k}) + (1 | id)" for k in (1, 2)]
    assert (
        json.loads(Path("study/_study.json").read_text())["scenarios"]["mine"]["title"]
        == "Up to 3, 6"
    )


def test_numbers_mean_what_they_say():
    write("grid: {beta3: [-.5, +.5, -.25e1], n: 07}")
    study = compose_study(["scenario=mine.yaml", "replications=1e3"])
    assert study.scenarios["mine"].grid["beta3"] == [-0.5, 0.5, -2.5]
    assert (study.scenarios["mine"].grid["n"], study.config.replications) == ([7], 1000)


@pytest.mark.parametrize(
    ("out", "folder"),
    [("results/${seed}", "results/7"), ("null", "results/example1"), ("'a b=[c]'", "a b=[c]")],
)
def test_out(out, folder):
    assert compose_study(["scenario=example1", "seed=7", f"out={out}"]).config.out == Path(folder)


@pytest.mark.slow
def test_a_study_runs_inside_a_users_hydra_program(cli):
    Path("conf").mkdir()
    Path("conf/app.yaml").write_text(
        "n: 8\nstudy: {grid: {n: ['${n}', 12], n_i: 4}, schemes: [pan]}"
    )
    ConfigStore.instance().store("config", {"draws": "the user's own"})
    before = set(ConfigStore.instance().repo)
    try:
        with hydra.initialize_config_dir(str(Path("conf").absolute()), version_base="1.2"):
            own, config = GlobalHydra.instance().hydra, hydra.compose("app")
            OmegaConf.register_new_resolver("now", lambda: "mine", replace=True)
            results = simstudy.run_study("example1", **config.study, replications=20, draws=99)
            assert GlobalHydra.instance().hydra is own
            assert str(hydra.version.getbase()) == "1.2"
            assert OmegaConf.create({"a": "${now:}"}).a == "mine"
            assert set(ConfigStore.instance().repo) == before
    finally:
        del ConfigStore.instance().repo["config.yaml"]
    cli(*SMALL, "schemes=pan")
    assert_same_results("study", results)


@pytest.mark.slow
def test_an_explicit_report_is_written():
    small = {"grid": {"n": 8, "n_i": 4}, "replications": 2, "schemes": "pan", "n_jobs": 1}
    simstudy.run_study("example1", **small, out="results/mine")
    assert not Path("reports").exists()
    simstudy.run_study("example1", **small, out="results/mine", report=True)
    assert Path("reports/mine/index.html").exists()
    with pytest.raises(simstudy.SimstudyError, match="report=True needs out"):
        simstudy.run_study("example1", **small, report=True)


@pytest.mark.parametrize(
    ("edit", "key", "need"),
    [
        ("errors.df=3", "errors.df", "law: t"),
        ("groups.id.law={shape:2}", "groups.id.law.shape", "law: gamma"),
        ("errors.time=x1", "errors.time", "errors.ar1"),
    ],
)
def test_a_key_of_a_distribution_that_is_not_drawn_gets_a_warning(edit, key, need):
    plain = compose_study(["scenario=example1"])
    with warned("no_effect", key, need):
        edited = compose_study(["scenario=example1", f"scenario.{edit}"])
    cell = next(iter(plain.cells.values()))
    np.testing.assert_array_equal(*(each.data_set(cell, 0)["y"] for each in (plain, edited)))
