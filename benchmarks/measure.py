"""Clocks, alternating runs, and commands with their time and memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

SHORTEST_RUN = 0.15  # seconds: a quicker task is repeated


class Clock:
    counts_cpu = False  # in place of the time that elapses, which suits only an idle machine

    @classmethod
    def now(cls) -> float:
        return time.process_time() if cls.counts_cpu else time.perf_counter()


def seconds(task: Callable[[], object]) -> float:
    started = Clock.now()
    task()
    return Clock.now() - started


def seconds_each(task: Callable[[], object]) -> float:
    """The mean time of a task that is repeated until the clock can be trusted."""
    started, count = Clock.now(), 0
    while (spent := Clock.now() - started) < SHORTEST_RUN or not count:
        task()
        count += 1
    return spent / count


def in_turns(*timers: Callable[[], float], runs: int = 5) -> np.ndarray:
    """A row of times for each timer. Taking turns spreads a machine's slow spells over them all."""
    return np.array([[timer() for timer in timers] for _ in range(runs)]).T


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # the peak of the largest process
    output: str


# A child starts with its parent's peak memory, so a small process stands between them.
_GO_BETWEEN = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def run_python(*arguments: str, **variables: str) -> Usage:
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *output, elapsed, cpu, peak = done.stdout.split()
    units = 2**20 if sys.platform == "darwin" else 2**10
    return Usage(float(cpu if Clock.counts_cpu else elapsed), int(peak) / units, " ".join(output))


def run_simstudy(*words: str, **variables: str) -> Usage:
    return run_python("-m", "simstudy", *words, **variables)


def run_study(*overrides: str) -> Usage:
    """`simstudy run` into a fresh folder, without a report."""
    with tempfile.TemporaryDirectory() as folder:
        return run_simstudy("run", *overrides, "report=false", f"out={folder}")
