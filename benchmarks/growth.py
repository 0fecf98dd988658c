"""How the cost of a test grows with the size of the problem."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import simstudy
from benchmarks.measure import Usage, in_turns, one_cell, replicate_seconds, run_python, seconds


def linearity() -> Iterator[str]:
    """One replicate at ten times the usual size, against the usual one."""
    changes = ["grid.n=500", "grid.n_i=100", "draws=5000"]
    tasks = [partial(replicate_seconds, one_cell(change), 15) for change in changes]
    usual, *larger = in_turns([partial(replicate_seconds, one_cell(), 100), *tasks], rounds=7)
    for change, cost in zip(changes, larger, strict=True):
        yield f"{change}: {1000 * cost:.1f} ms, {cost / usual:.1f} × {1000 * usual:.1f} ms"


def million() -> Iterator[str]:
    """A fit and its sf test (M = 500), with clusters of 10 rows and a random slope."""
    sizes = (10_000, 100_000)
    runs = [[_in_a_process("clusters", n, 10) for n in sizes] for _ in range(3)]
    costs = np.median([[float(run.output) for run in pair] for pair in runs], axis=0)
    for n, cost, run in zip(sizes, costs, runs[0], strict=True):
        yield f"{10 * n:,} rows: {cost:.1f} s ({cost / costs[0]:.1f}×), {run.megabytes:,.0f} MB"


def crossed() -> Iterator[str]:
    """A fit and its sf test (M = 500), with every subject meeting every item."""
    for kind, subjects, items in [
        ("intercepts", 40, 24),
        ("slopes", 40, 24),
        ("intercepts", 120, 80),
    ]:
        run = _in_a_process(kind, subjects, items)
        yield f"{subjects} × {items}, {kind}: {float(run.output):.1f} s, {run.megabytes:,.0f} MB"


_RANDOM_PARTS = {
    "clusters": "(x | subject)",
    "intercepts": "(1 | subject) + (1 | item)",
    "slopes": "(x | subject) + (x | item)",
}


def _in_a_process(kind: str, subjects: int, items: int) -> Usage:
    return run_python("-m", "benchmarks.growth", kind, str(subjects), str(items))


def _test_seconds(kind: str, subjects: int, items: int) -> float:
    rng = np.random.default_rng(1)
    subject, item = np.divmod(np.arange(subjects * items), items)
    x = rng.random(len(item))
    b = rng.normal(0, 0.5, (subjects, 2))[subject]
    if kind != "clusters":
        b += rng.normal(0, 0.5, (items, 2))[item]
    y = x + b[:, 0] + b[:, 1] * x + rng.normal(0, 0.7, len(x))
    formula, data = (
        f"y ~ x + {_RANDOM_PARTS[kind]}",
        {"y": y, "x": x, "subject": subject, "item": item},
    )
    return seconds(lambda: simstudy.gof_test(simstudy.fit(formula, data), seed=1))


if __name__ == "__main__":
    _test_seconds(sys.argv[1], 8, 6)  # loads the kernels
    print(_test_seconds(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
