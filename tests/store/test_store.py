"""The stored format: open to other tools, and to every later release."""

import json
import re
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import SMALL, chunk_files
from samples import DATA

import simstudy
from simstudy.store.folder import Store

KEY = ["cell", "replicate", "scheme", "process", "statistic"]


def in_order(table):
    return table.sort_values(KEY, ignore_index=True)


def test_plain_pandas_reads_the_whole_folder(cli):
    cli(*SMALL, "scenario=[example1,pan_lin]", "grid.beta3=0")
    ours, plain = simstudy.load_results("study"), pd.read_parquet("study")
    assert {"scenario", "n", "n_i", "slope_variance", "p_value", *KEY} <= set(ours)
    pd.testing.assert_frame_equal(in_order(plain), in_order(ours), check_dtype=False)


def test_the_manifest_says_what_was_run(cli):
    cli(*SMALL)
    manifest = json.loads(Path("study/_study.json").read_text())
    assert (manifest["format_version"], manifest["settings"]["draws"]) == (4, 99)
    assert manifest["scenarios"]["example1"]["definition"]["formula"] == "y ~ x1 + x2 + (x1 | id)"
    assert manifest["runs"][0]["config"]["grid"] == {"n": [8, 12], "n_i": [4]}
    assert manifest["runs"][0]["versions"]["numba"] == version("numba")


def test_format_1_opens_whole(cli):
    folder = DATA / "format1"
    results = simstudy.load_results(folder)
    assert len(results) == 2 * 6 * 20  # cells, replicates, tests
    stored = in_order(pd.read_parquet(folder))
    pd.testing.assert_frame_equal(in_order(results)[list(stored)], stored, check_dtype=False)
    assert "Finished: 12 of 12" in cli("status", folder)
    cli("report", folder, "--out=report")
    assert set(pd.read_csv("report/rates.csv")["tested"]) == {6}


def test_format_2_opens_whole_and_extends(cli):
    shutil.copytree(DATA / "format2", "copy")
    stored, plain = simstudy.load_results("copy/results"), in_order(pd.read_parquet("copy/results"))
    assert set(stored["scheme"]) == {"sf", "sf_full", "slope", "diagnose"}
    pd.testing.assert_frame_equal(in_order(stored)[list(plain)], plain, check_dtype=False)
    assert "Finished: 8 of 8" in cli("status", "copy/results")
    for out in ("fresh", "copy/results"):
        cli("run", "study=copy/study.yaml", "replications=6", f"out={out}")
    assert ": 4 replicates to compute" in cli.log
    extended = simstudy.load_results("copy/results")
    pd.testing.assert_frame_equal(extended.query("replicate < 4").reset_index(drop=True), stored)
    # diagnose may gain tests in later releases.
    now, then = (
        table.query("scheme != 'diagnose'")["p_value"]
        for table in (simstudy.load_results("fresh"), extended)
    )
    np.testing.assert_allclose(now, then, rtol=1e-6)


def test_format_3_opens_whole_and_extends(cli):
    shutil.copytree(DATA / "format3", "copy")
    stored = simstudy.load_results("copy/results")
    assert len(stored) == len(pd.read_parquet("copy/results")) == 2 * 4 * (4 + 4 + 5 + 1)
    assert stored.query("process == 'x'")["truth"].equals(stored.query("process == 'x'")["effect"])
    for out in ("fresh", "copy/results"):
        cli("run", "study=copy/study.yaml", "replications=6", f"out={out}")
    assert ": 4 replicates to compute" in cli.log
    extended = simstudy.load_results("copy/results")
    pd.testing.assert_frame_equal(extended.query("replicate < 4").reset_index(drop=True), stored)
    pd.testing.assert_frame_equal(simstudy.load_results("fresh"), extended, rtol=1e-4, atol=1e-6)


def test_stream_version_1_still_gives_its_p_values(cli):
    """If this fails on purpose, raise STREAM_VERSION."""
    grid = ["grid.n=10", "grid.n_i=4", "grid.beta3=[0,1]", "replications=6", "subset=x1"]
    cli(*SMALL, *grid, "schemes=[pan,sim,sf,exact]")
    now, then = simstudy.load_results("study"), simstudy.load_results(DATA / "format1")
    np.testing.assert_allclose(now["value"], then["value"], rtol=1e-6)
    np.testing.assert_array_equal(now["p_value"], then["p_value"])


@pytest.mark.parametrize("command", [["status", "study"], ["report", "study"], SMALL])
def test_a_newer_format_gets_a_clear_message(cli, command):
    shutil.copytree(DATA / "format1", "study")
    Path("study/_study.json").write_text('{"format_version": 5}')
    assert re.findall(r"version (\d)", cli.refused("newer_format", *command)) == ["5", "4"]


def test_p_values_of_unknown_origin_are_not_added_to(cli):
    cli(*SMALL)
    Path("study/_study.json").write_text("{")
    assert "_study.json is damaged" in cli.error(*SMALL)
    Path("study/_study.json").unlink()
    assert "holds results but no _study.json" in cli.error(*SMALL, "seed=2")
    assert "holds no study" in cli.error("status", "study")
    assert len(chunk_files()) == 8


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("format2_methods", "users_scheme function diagnose scheme diagnose function"),
        ("format3_estimates", "function function fit fit fit"),
    ],
)
def test_the_kinds_of_earlier_formats_methods_are_worked_out_and_then_stored(cli, name, kinds):
    cli("merge", DATA / name, "--out=copy")
    stored = json.loads(Path("copy/_study.json").read_text())["method_kinds"]
    assert [stored[method] for method in sorted(stored)] == kinds.split()


@pytest.mark.slow
def test_the_owner_of_a_study_with_earlier_statistics_is_told(cli):
    shutil.copytree(DATA / "format2", "copy")
    [notice] = Store("copy/results").manifest().warnings
    assert notice.kind == "corrected"
    cli("run", "study=copy/study.yaml", "replications=5", "out=copy/results")
    assert notice.text in cli.log
    assert "was corrected" in simstudy.write_report("copy/results").read_text()
    cli("run", "study=copy/results/_config.yaml", "replications=2", "report=false", "out=fresh")
    assert not Store("fresh").manifest().warnings


def test_earlier_and_corrected_statistics_are_not_merged(cli):
    shutil.copytree(DATA / "format3_diagnose", "new")
    manifest = json.loads(Path("new/_study.json").read_text())
    manifest["methods"]["plain"]["version"] = 2
    Path("new/_study.json").write_text(json.dumps(manifest))
    line = cli.refused("other_study", "merge", DATA / "format3_diagnose", "new", "--out=both")
    assert "methods.plain.version=2" in line
