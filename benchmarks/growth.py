"""How the cost of a test grows with the size of the problem."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import simstudy
from benchmarks.measure import in_turns, one_cell, replicate_seconds, run_python, seconds
from simstudy.system.threads import within_a_study


def linearity() -> Iterator[str]:
    """One replicate at ten times the usual size, against the usual one."""
    changes = ["grid.n=500", "grid.n_i=100", "draws=5000"]
    tasks = [partial(replicate_seconds, one_cell(change), 15) for change in changes]
    usual, *larger = in_turns([partial(replicate_seconds, one_cell(), 100), *tasks], rounds=7)
    for change, cost in zip(changes, larger, strict=True):
        yield f"{change}: {1000 * cost:.1f} ms, {cost / usual:.1f} × {1000 * usual:.1f} ms"


def million() -> Iterator[str]:
    """A fit with its sf test (M = 500), and with diagnose: clusters of 10 rows, a random slope."""
    for task in ("sf", "diagnose"):
        runs = {n: run_python("-m", __name__, task, str(n)) for n in (10_000, 100_000)}
        for n, run in runs.items():
            cost, ratio = float(run.output), float(run.output) / float(runs[10_000].output)
            yield f"{task}, {10 * n:,} rows: {cost:.1f} s ({ratio:.1f}×), {run.megabytes:,.0f} MB"


def _test_seconds(task: str, clusters: int) -> float:
    rng = np.random.default_rng(1)
    cluster, x = np.arange(clusters).repeat(10), rng.random(10 * clusters)
    b = rng.normal(0, 0.5, (clusters, 2))[cluster]
    data = {"y": x + b[:, 0] + b[:, 1] * x + rng.normal(0, 0.7, len(x)), "x": x, "id": cluster}
    test = simstudy.diagnose if task == "diagnose" else simstudy.gof_test
    with within_a_study():  # on one core
        return seconds(lambda: test(simstudy.fit("y ~ x + (x | id)", data), seed=1))


if __name__ == "__main__":
    _test_seconds(sys.argv[1], 8)  # loads the kernels
    print(_test_seconds(sys.argv[1], int(sys.argv[2])))
