"""Where a replicate's time goes, and how fast this CPU can multiply."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numba

from benchmarks.measure import Clock, seconds
from benchmarks.problems import CELL
from benchmarks.tables import duration, heading, row
from simstudy.lanes.batches import as_lanes, empty_batches
from simstudy.lanes.number import Floats
from simstudy.store.chunks import Chunk
from simstudy.study.chunk import compute_chunk
from simstudy.study.compose.studies import compose_study
from simstudy.study.plan import Study

REPLICATES = 500
_STAGES = {
    "simstudy.scenario.written.draw_table": "the data set",
    "simstudy.model.model.build_design": "the design",
    "simstudy.model.estimates.fit_design": "the observed fit",
    "simstudy.cusum.multipliers.deal_normals": "normal multipliers",
    "simstudy.lmm.dense.draw_responses": "null responses",
    "simstudy.lmm.fit.refit": "500 refits",
    "simstudy.lmm.dense.find_residuals": "residuals",
    "simstudy.cusum.statistics.sum_processes": "cusums and statistics",
}


def replicate_seconds(study: Study, count: int) -> float:
    """All that a worker does for one replicate, from making its data to its rows of p-values."""
    cell = next(iter(study.cells.values()))
    chunk = Chunk(cell.id, 0, count, tuple(study.methods))
    started = Clock.now()
    table, _ = compute_chunk(study, cell, chunk)
    spent = Clock.now() - started
    if table["p_value"].null_count:
        raise RuntimeError(f"a replicate failed: {table['error'].drop_null()[0]}")
    return spent / count


def stages() -> Iterator[str]:
    """One replicate (n = 50, n_i = 10, M = 500, three schemes) inside a worker, stage by stage."""
    study = compose_study(list(CELL))
    replicate_seconds(study, 1)
    spent: dict[str, float] = defaultdict(float)
    with ExitStack() as stack:
        for name, label in _STAGES.items():
            stack.enter_context(patch(name, _clocked(resolve_name(name), label, spent)))
        total = replicate_seconds(study, REPLICATES) * REPLICATES
    yield heading("stage", "time", "share")
    for label, part in (spent | {"the rest": total - sum(spent.values()), "all": total}).items():
        yield row(label, duration(part / REPLICATES), f"{part / total:.0%}")
    yield f"\nThis core's peak is {_peak_rate() / 1e9:.0f} billion multiply-adds a second."


def _clocked(function: Any, label: str, spent: dict[str, float]) -> Any:
    def call(*arguments: Any) -> Any:
        started = Clock.now()
        result = function(*arguments)
        spent[label] += Clock.now() - started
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
