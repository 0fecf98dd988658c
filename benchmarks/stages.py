"""Where a replicate's time goes, and how fast this CPU can multiply."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numba

from benchmarks.measure import one_cell, replicate_seconds, seconds
from simstudy.lanes.batches import as_lanes, empty_batches
from simstudy.lanes.number import Floats

REPLICATES = 1000
_STAGES = {
    "simstudy.study.plan.generate": "the data set",
    "simstudy.lmm.model.fit": "the observed fit",
    "simstudy.cusum.multipliers.deal_normals": "normal multipliers",
    "simstudy.lmm.dense.draw_responses": "null responses",
    "simstudy.lmm.fit.refit": "500 refits",
    "simstudy.lmm.dense.find_residuals": "residuals",
    "simstudy.cusum.statistics.sum_processes": "cusums and statistics",
}


def stages() -> Iterator[str]:
    """One replicate (n = 50, n_i = 10, M = 500, three schemes), stage by stage."""
    study = one_cell()
    replicate_seconds(study, 1)
    spent: dict[str, float] = defaultdict(float)
    with ExitStack() as stack:
        for name, label in _STAGES.items():
            stack.enter_context(patch(name, _clocked(resolve_name(name), label, spent)))
        total = replicate_seconds(study, REPLICATES) * REPLICATES
    for label, part in (spent | {"the rest": total - sum(spent.values()), "all": total}).items():
        yield f"{label}: {1000 * part / REPLICATES:.2f} ms ({part / total:.0%})"
    yield f"this CPU's peak: {_peak_rate() / 1e9:.0f} billion multiply-adds a second"


def _clocked(function: Any, label: str, spent: dict[str, float]) -> Any:
    def call(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        spent[label] += time.perf_counter() - started
        return result

    return call


def _peak_rate() -> float:
    values, steps = empty_batches(1, 3)[0], 10**7
    values[:] = 1.0
    best = min(seconds(lambda: _multiply_and_add(values, steps)) for _ in range(10))
    return values.size * steps / best


@numba.njit
def _multiply_and_add(values: Floats, steps: int) -> None:
    lanes = as_lanes(values)
    a, b, c = lanes[0], lanes[1], lanes[2]  # independent, so that none waits for another
    for _ in range(steps):
        a, b, c = 0.5 * a + 1.0, 0.5 * b + 1.0, 0.5 * c + 1.0
    lanes[0] = a + b + c
