"""Clocks, and the cell that most parts time."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

from simstudy.store.chunks import Chunk
from simstudy.study.chunk import compute_chunk
from simstudy.study.compose import compose_study
from simstudy.study.plan import Study

CELL = ("scenario=example1", "grid.n=50", "grid.n_i=10")


def one_cell(*overrides: str) -> Study:
    return compose_study([*CELL, *overrides])


def seconds(task: Callable[[], object]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def replicate_seconds(study: Study, count: int) -> float:
    """All that a worker does for one replicate, from making its data to its rows of p-values."""
    cell = next(iter(study.cells.values()))
    chunk = Chunk(cell.id, 0, count, tuple(study.methods))
    started = time.perf_counter()
    table, _ = compute_chunk(study, cell, chunk)
    elapsed = time.perf_counter() - started
    if table["p_value"].null_count:
        raise RuntimeError(f"a replicate failed: {table['error'].drop_null()[0]}")
    return elapsed / count


def in_turns(tasks: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """Each task's median. Taking turns spreads a shared machine's slow spells over all of them."""
    times = [[task() for task in tasks] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # the peak of the largest process
    output: str


def run_python(*arguments: str, **variables: str) -> Usage:
    """Through a small go-between, since a child starts with its parent's peak memory."""
    go_between = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)[2])"
    )
    command = [sys.executable, "-c", go_between, sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *output, elapsed, peak = done.stdout.split()
    units = 2**20 if sys.platform == "darwin" else 2**10
    return Usage(float(elapsed), int(peak) / units, " ".join(output))


def run_simstudy(*words: str, **variables: str) -> Usage:
    return run_python("-m", "simstudy", *words, **variables)
