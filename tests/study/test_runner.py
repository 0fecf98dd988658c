"""However a study is split, ordered or extended, its p-values are the same."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import SMALL, assert_same_results, chunk_files

import simstudy
from simstudy.study.compose.studies import compose_study
from simstudy.study.executors.local import compute_chunks, worker_count


@pytest.fixture
def plain(cli):
    cli(*SMALL, "out=plain")
    return simstudy.load_results("plain")


@pytest.mark.parametrize("change", ["n_jobs=2", "chunk_size=7", "grid.n=[12,8.0]"])
def test_p_values_do_not_depend_on(cli, plain, change):
    cli(*SMALL, change)
    assert_same_results("study", plain)


def test_p_values_do_not_depend_on_how_replicates_are_grouped(cli, plain, monkeypatch):
    monkeypatch.setattr("simstudy.study.replicate.GROUP_SIZE", 200)
    cli(*SMALL)
    assert_same_results("study", plain)


def test_p_values_do_not_depend_on_what_else_is_in_the_study(cli, plain):
    cli(*SMALL, "scenario=[example4,example1]", "grid.n=[6,12]", "grid.beta3=0", "schemes=sf")
    query = "scenario == 'example1' and n == 12 and scheme == 'sf'"
    found = simstudy.load_results("study").query(query)["p_value"]
    assert list(found) == list(plain.query(query)["p_value"])


def test_schemes_share_data_sets_but_cells_replicates_and_seeds_do_not(cli, plain):
    cli(*SMALL, "seed=2")
    both = pd.concat([plain, simstudy.load_results("study")]).query("process == 'F'")
    assert both["value"].nunique() == len(both) / 3
    assert (plain.groupby(["n", "replicate", "process", "statistic"])["value"].nunique() == 1).all()


@pytest.mark.parametrize(
    ("first", "then", "computed"),
    [
        ("replications=100", "replications=200", 200),
        ("replications=7", "replications=20", 26),
        ("grid.n=12", "grid.n=[8,12]", 20),
        ("schemes=sim", "schemes=[pan,sf,sim,exact]", 40),
        ("replications=20", "replications=20", 0),
    ],
)
@pytest.mark.slow
def test_a_study_grows_by_what_is_missing(cli, first, then, computed):
    cli(*SMALL, first)
    before = {path: path.stat().st_ino for path in chunk_files()}
    cli(*SMALL, then)
    assert f": {computed} replicates to compute" in cli.log
    assert all(path.stat().st_ino == inode for path, inode in before.items())
    cli(*SMALL, then, "out=fresh")
    assert_same_results("study", "fresh")


def test_asking_for_less_loses_nothing(cli, plain):
    cli(*SMALL, "out=plain", "replications=5", "grid.n=8", "schemes=pan")
    assert_same_results("plain", plain)


def test_status_in_a_pipe_gives_a_cell_one_line(cli):
    cli("run", "scenario=validity_visits", "replications=1", "draws=2", "report=false", "out=study")
    cells = [line for line in cli("status", "study").splitlines() if "validity_visits" in line]
    assert cells and all(
        line.split()[-4:] == ["1", "0", "0", "0"] and ")" in line for line in cells
    )


@pytest.mark.slow
def test_shards_in_any_order(cli, plain):
    for shard in (3, 1):
        cli(*SMALL, f"shard={shard}/3")
    assert "Unfinished: 25 of 40 replicates done, 15 missing" in cli("status", "study")
    cli(*SMALL, "shard=2/3")
    assert "Finished: 40 of 40" in cli("status", "study")
    assert_same_results("study", plain)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("seed=2", "seed=1, not 2"),
        ("draws=199", "draws=99, not 199"),
        ("rank=design", "rank=fitted, not design"),
        ("subset=x1", "subset="),
        ("reml=false", "reml="),
        ("errors=gamma", "errors.law=normal, not gamma"),
        ("scenario.mean=x1", "example1's mean="),
    ],
)
def test_a_change_to_stored_p_values_is_refused_by_name(cli, plain, change, named):
    manifest = Path("plain/_study.json").read_bytes()
    assert named in cli.error(*SMALL, "out=plain", "replications=30", change)
    assert Path("plain/_study.json").read_bytes() == manifest
    assert_same_results("plain", plain)


def test_other_random_streams_can_be_read_but_not_added_to(cli, plain, monkeypatch):
    monkeypatch.setattr("simstudy.store.manifest.STREAM_VERSION", 2)
    assert "stream_version 1" in cli.error(*SMALL, "out=plain", "replications=30")
    assert_same_results("plain", plain)


def test_a_forgotten_job_does_not_write_into_another_study(cli, plain):
    forgotten = compose_study([*SMALL[1:], "out=plain", "seed=2"])
    with pytest.raises(simstudy.SimstudyError, match="seed=1, not 2"):
        compute_chunks(forgotten, forgotten.cells, forgotten.chunks(), 1, print)
    assert_same_results("plain", plain)


def test_options_reach_the_test_and_a_data_set_can_be_rebuilt(cli):
    options = {"residuals": "cluster", "transform": "full", "window": 0.5, "subset": "x1"}
    cli(*SMALL, "reml=false", *(f"{key}={value}" for key, value in options.items()))
    data = simstudy.load_dataset("study", 17, n=12)
    assert cli("dataset", "study", "replicate=17", "n=12") == data.to_csv(index=False)
    model = simstudy.fit("y ~ x1 + x2 + (x1 | id)", data, reml=False)
    stored = simstudy.load_results("study").query("n == 12 and replicate == 17 and scheme == 'sf'")
    assert list(stored["value"]) == list(simstudy.gof_test(model, **options).table["value"])
    assert set(stored["singular"]) == {model.singular}
    assert "choose one by n" in cli.error("dataset", "study", "replicate=17")


def make(rng, n, failures=0.0, shift=0.0):
    group, x = np.repeat(np.arange(n), 4), rng.random(4 * n)
    y = shift + x + rng.normal(size=n)[group] + rng.normal(size=4 * n)
    return pd.DataFrame({"id": group, "x": x, "y": 1.0 if rng.random() < failures else y})


def run_generator(generator, **config):
    defaults = {"grid": {"n": 8}, "replications": 30, "draws": 99, "n_jobs": 1, "out": "study"}
    config = defaults | {"name": "own"} | config
    return simstudy.run_study(generator, formula="y ~ x + (1 | id)", **config)


def test_a_notebooks_generator_runs_in_workers():
    def local(rng, n):
        x = rng.random(4 * n)
        return {"id": np.arange(4 * n) // 4, "x": x, "y": rng.normal(x)}

    results = run_generator(local, n_jobs=2, chunk_size=10)
    assert results["p_value"].notna().all()
    pd.testing.assert_frame_equal(results, run_generator(local, out=None))
    data = simstudy.load_dataset("study", 29, generator=local)
    table = simstudy.gof_test(simstudy.fit("y ~ x + (1 | id)", data)).table
    assert list(table["value"]) == list(results["value"][-4:])


def test_a_changed_generator_is_refused():
    run_generator(make)
    with pytest.raises(simstudy.SimstudyError, match="other data"):
        run_generator(lambda rng, n: make(rng, n, shift=1), grid={"n": 9})
    with pytest.raises(simstudy.SimstudyError, match="other data"):
        simstudy.load_dataset("study", 0, generator=lambda rng, n: make(rng, n, shift=1))


@pytest.mark.slow
def test_a_generators_power_is_adjusted_by_its_own_null_cell(cli):
    def bent(rng, bend, always=0):
        data = make(rng, 20)
        return data.assign(y=data["y"] + (bend + always) * data["x"] ** 2)

    config = {
        "grid": {"bend": [0, 9]},
        "null_at": {"bend": 0},
        "schemes": "pan",
        "seed": np.int64(1),
    }
    run_generator(lambda rng, bend: bent(rng, bend, always=50), name="other", **config)
    for out in ("study", "alone"):
        run_generator(bent, out=out, **config)
        cli("report", out)
    both, alone = (pd.read_csv(f"{out}/_report/adjusted_power.csv") for out in ("study", "alone"))
    assert list(both.query("scenario == 'own'")["power"]) == list(alone["power"])


def test_a_generator_with_its_own_randomness_is_refused():
    with pytest.raises(simstudy.SimstudyError, match="from the rng"):
        run_generator(lambda rng, n: make(np.random.default_rng(), n))


def test_failed_fits_are_stored_counted_and_left_out_of_denominators(cli):
    results = run_generator(make, grid={"n": 8, "failures": 0.3})
    data_sets = [simstudy.load_dataset("study", i, generator=make) for i in range(30)]
    constant = {i for i, data in enumerate(data_sets) if data["y"].nunique() == 1}
    assert 0 < len(constant) < 30
    assert len(results) == 30 * 12
    assert results["p_value"].isna().equals(results["replicate"].isin(constant))
    assert results["error"].dropna().str.contains("response is constant").all()
    assert f"{len(constant)} failed" in cli("status", "study")
    assert f"{len(constant)} replicates failed" in cli("report", "study", "--out=report")
    rates = pd.read_csv("report/rates.csv")
    assert set(zip(rates["tested"], rates["failed"], strict=True)) == {
        (30 - len(constant), len(constant))
    }
    assert f"replicates = {30 - len(constant)}" in Path("report/report.md").read_text()


def test_a_study_whose_fits_all_fail_stops_with_the_first_error():
    with pytest.raises(simstudy.SimstudyError, match=r"all fail.*response is constant"):
        run_generator(make, grid={"n": 8, "failures": [0, 1]}, replications=100_000)
    assert not Path("study").exists()


def test_a_workers_warnings_and_exceptions_are_stored():
    def moody(rng, n):
        mood, x = rng.integers(3), rng.random(4 * n)
        if mood == 0:
            raise KeyError("oops")
        if mood == 1:
            warnings.warn("careful", stacklevel=1)
        return {"id": np.arange(4 * n) // 4, "x": x, "y": rng.normal(x)}

    results = run_generator(moody, n_jobs=2, chunk_size=10)[["warnings", "error"]].fillna("")
    found = set(zip(results["warnings"], results["error"], strict=True))
    assert found == {("", ""), ("careful", ""), ("", "KeyError: 'oops'")}


@pytest.mark.parametrize("asked", [None, 8])
def test_a_job_uses_only_the_cpus_that_it_was_given(monkeypatch, asked):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert worker_count(asked) == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
@pytest.mark.parametrize("asked", [None, 8])
def test_workers_keep_to_the_affinity(asked):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert worker_count(asked) == 1
    finally:
        os.sched_setaffinity(0, allowed)
