"""Whatever stops a run, running it again gives an uninterrupted run's p-values."""

import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from commands import SMALL, assert_same_results, chunk_files, finish, start, wait_until

import simstudy
from simstudy.cli import main

# Long enough to be caught at work: 120 chunks.
LONG = [*SMALL, "replications=300", "draws=500"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds the workers through /proc"),
    pytest.mark.xdist_group("interruptions"),
]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    assert main([*LONG, f"out={folder}"]) == 0
    return simstudy.load_results(folder)


def start_and_catch_at_work():
    stored = len(chunk_files())
    process = start(*LONG, "n_jobs=2")
    wait_until(lambda: len(chunk_files()) > stored + 2)
    return process


def workers_of(process):
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            in_group = os.getpgid(int(folder.name)) == process.pid
            if in_group and b"LokyProcess" in (folder / "cmdline").read_bytes():
                found.append(int(folder.name))
        except OSError:  # it has just ended
            continue
    return found


def test_sigkill_at_random_moments(cli, uninterrupted):
    moments = random.Random(1)
    for kill in (os.killpg, os.kill):  # everything, then the parent alone
        process = start_and_catch_at_work()
        time.sleep(moments.uniform(0, 0.1))
        assert workers_of(process)
        kill(process.pid, signal.SIGKILL)
        process.communicate(timeout=60)
        wait_until(lambda process=process: not workers_of(process))
    assert "Unfinished" in cli("status", "study")
    cli(*LONG)
    assert_same_results("study", uninterrupted)


def test_ctrl_c(cli, uninterrupted):
    process = start_and_catch_at_work()
    os.killpg(process.pid, signal.SIGINT)
    assert "the same command carries on" in finish(process, code=130)
    assert not workers_of(process)
    assert "Unfinished" in cli("status", "study")
    cli(*LONG)
    assert_same_results("study", uninterrupted)


def test_a_workers_death(uninterrupted):
    process = start_and_catch_at_work()
    os.kill(workers_of(process)[0], signal.SIGKILL)
    assert "A worker died" in finish(process)
    assert_same_results("study", uninterrupted)


def test_shards_run_twice_at_once(uninterrupted):
    for process in [start(*LONG, f"shard={i}/2") for i in (2, 1, 2, 1)]:
        finish(process)
    assert_same_results("study", uninterrupted)
    assert len(pd.read_parquet("study")) == len(uninterrupted)


def test_a_write_that_runs_out_of_room(cli, uninterrupted):
    cli(*LONG, "shard=1/4")
    limit = chunk_files()[0].stat().st_size // 2
    process = start(
        *LONG,
        "n_jobs=2",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit,) * 2),
    )
    assert "Earlier results are safe" in finish(process, code=2)
    assert len(list(Path("study/pvalues").iterdir())) == 30  # and no half-written file
    cli(*LONG)
    assert_same_results("study", uninterrupted)


def test_a_full_disk(cli, uninterrupted):
    Path("study").mkdir()
    mount = ["mount", "-t", "tmpfs", "tmpfs", "study", "-o"]
    if subprocess.run([*mount, "size=200k"], capture_output=True, check=False).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        assert "No space left on device" in cli.error(*LONG)
        assert 0 < len(chunk_files()) < 120
        subprocess.run([*mount, "remount,size=9m"], check=True)
        cli(*LONG)
        assert_same_results("study", uninterrupted)
    finally:
        subprocess.run(["umount", "study"], check=True)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:900] + bytes(200) + b[1100:]],
    ids=["truncated", "empty", "zeroed inside"],
)
def test_a_damaged_chunk_is_named_and_computed_again(cli, damage):
    cli(*SMALL)
    expected, path = simstudy.load_results("study"), chunk_files()[3]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(simstudy.SimstudyError, match=path.name[:30]):
        simstudy.load_results("study")
    assert path.name in cli("status", "study")
    cli(*SMALL)
    assert f"{path} is damaged" in cli.log
    assert ": 5 replicates to compute" in cli.log
    assert_same_results("study", expected)
