"""A fault of the machine leaves work missing, and is never a result."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL

import simstudy
from simstudy.cli import main
from simstudy.system import locks


def make(rng):
    x = rng.random(32)
    return {"id": np.arange(32) // 4, "x": x, "y": rng.normal(x)}


def run(generator=make, **config):
    config = {"replications": 8, "chunk_size": 2, "draws": 19, "n_jobs": 1, "out": "study"} | config
    return simstudy.run_study(generator, name="own", formula="y ~ x + (1 | id)", **config)


def wrapped(inner, explicit):
    error = RuntimeError("it went wrong")
    setattr(error, "__cause__" if explicit else "__context__", inner)
    return error


FAULTS = [
    MemoryError(),
    OSError(errno.EIO, "I/O error"),
    ImportError("failed to map segment from shared object"),
    RuntimeError("can't start new thread"),
    subprocess.CalledProcessError(-9, "Rscript"),
    wrapped(MemoryError(), explicit=False),
    wrapped(OSError(errno.ENOSPC, "No space left"), explicit=False),
    wrapped(FileNotFoundError(), explicit=True),
    ExceptionGroup("several", [ValueError(), MemoryError()]),
]


@pytest.mark.parametrize("place", ["generator", "method"])
@pytest.mark.parametrize("fault", FAULTS, ids=repr)
def test_a_fault_in_a_users_function_is_not_stored(place, fault):
    def strike(here):
        if here == place and any(Path("study").rglob("*.parquet")) and not Path("mended").exists():
            raise fault

    def generator(rng):
        return strike("generator") or make(rng)

    config = {"schemes": [], "methods": {"own": lambda *_: strike("method") or 0.5}}
    with pytest.raises((MemoryError, OSError, simstudy.SimstudyError)):
        run(generator, **config)
    assert list(simstudy.load_results("study")["p_value"]) == [0.5] * 2
    Path("mended").touch()
    assert list(run(generator, **config)["p_value"]) == [0.5] * 8


@pytest.mark.parametrize(
    "error", [subprocess.CalledProcessError(1, "Rscript"), wrapped(FileNotFoundError(), False)]
)
def test_a_functions_own_error_is_still_a_result(error):
    def moody(data, model, rng):
        if rng.random() < 0.5:
            raise error
        return 0.5

    assert 0 < run(schemes=[], methods={"own": moody})["error"].notna().sum() < 8


def test_a_fault_does_not_pass_another_data_set_off_as_the_first():
    faults = [MemoryError()]

    def generator(rng):
        if faults:
            raise faults.pop()
        return make(rng)

    with pytest.raises(MemoryError):
        run(generator)
    assert not Path("study").exists()


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


def test_without_flock_a_dead_jobs_lock_is_taken_over(cli, no_flock, monkeypatch):
    monkeypatch.setattr(locks, "STALE_SECONDS", 0.2)
    Path("study/_lock.held").mkdir(parents=True)
    Path("study/_lock").write_text("4242\nanother-node\n")
    cli(*SMALL, "replications=2")
    assert "Finished: 4 of 4" in cli("status", "study")
    assert not Path("study/_lock.held").exists()


def test_without_flock_a_living_holder_is_waited_for(no_flock):
    order = []

    def second():
        with locks.lock(Path("lock")):
            order.append("second")

    with locks.lock(Path("lock")):
        (thread := threading.Thread(target=second)).start()
        thread.join(0.3)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


def test_csv_has_plain_line_ends_on_windows(cli, monkeypatch):
    cli(*SMALL, "replications=1")
    monkeypatch.setattr(os, "linesep", "\r\n")
    with Path("data.csv").open("w", newline="\r\n") as console, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        assert main(["dataset", "study", "replicate=0", "n=8"]) == 0
    content = Path("data.csv").read_bytes()
    assert content.count(b"\r") == content.count(b"\r\n") == 33
