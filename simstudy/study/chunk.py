"""Compute a chunk of replicates, as the table that is stored."""

import gc
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from simstudy.methods.answer import Row
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk
from simstudy.store.columns import ALL_COLUMNS, COLUMNS, ESTIMATE_COLUMNS, free_names
from simstudy.study.plan import Study
from simstudy.study.replicate import Replicate, Result


@contextmanager
def _collecting_only_new_garbage() -> Iterator[None]:
    """Each full collection would otherwise walk all the objects that numba keeps."""
    if gc.get_freeze_count():  # the caller has seen to it
        yield
        return
    gc.collect(1)  # garbage that is frozen with each chunk would never be freed
    gc.freeze()
    try:
        yield
    finally:
        gc.collect()
        gc.unfreeze()


@_collecting_only_new_garbage()
def compute_chunk(study: Study, cell: Cell, chunk: Chunk) -> tuple[pa.Table, dict[str, float]]:
    """The chunk's rows, and the seconds spent on the fits and on each method."""
    methods = [study.methods[name] for name in chunk.schemes]
    seconds: Counter[str] = Counter()

    def timed() -> Iterator[Replicate]:
        for replicate in study.replicates(cell, range(chunk.start, chunk.stop), methods):
            seconds.update(replicate.seconds)
            yield replicate

    rows = as_rows(timed())
    columns = _cell_columns(study, cell, len(rows)) | {name: rows[name] for name in COLUMNS.names}
    # Other programs take a folder's columns from one of its files, so all should have the same.
    expects_estimates = any(scenario.estimands for scenario in study.scenarios.values())
    expects_estimates |= any(method.estimands for method in study.methods.values())
    if expects_estimates or rows["estimate"].null_count < len(rows):
        names = free_names(ESTIMATE_COLUMNS, columns)
        columns |= {free: rows[name] for free, name in zip(names, ESTIMATE_COLUMNS, strict=True)}
    return pa.table(columns), dict(seconds)


def as_rows(replicates: Iterable[Replicate]) -> pa.Table:
    """Their results, under ALL_COLUMNS."""
    rows = [
        row
        for replicate in replicates
        for name, result in replicate.results.items()
        for row in _rows(replicate.number, name, result)
    ]
    columns = zip(ALL_COLUMNS.types, zip(*rows, strict=True), strict=True)
    arrays = [pa.array(values, kind, from_pandas=True) for kind, values in columns]
    return pa.table(arrays, schema=ALL_COLUMNS)


def _rows(number: int, method: str, result: Result) -> Iterator[tuple[object, ...]]:
    """In the order of ALL_COLUMNS."""
    answer = result.answer
    for row in answer.rows:
        notes = [*result.warnings, row.note] if row.note else result.warnings
        if row.process and row.process != (name := _storable(row.process)):
            row = Row(name, row.statistic, error=f"the name {name} is not valid Unicode")
        yield (
            *(number, method, row.process, row.statistic, row.value, row.p_value),
            *(result.singular, answer.singular_refits, answer.failed_refits),
            _storable("; ".join(dict.fromkeys(notes))) if notes else None,
            row.error and _storable(row.error),
            *(row.estimate, row.se, row.lower, row.upper),
        )


def _storable(text: str) -> str:
    """Python keeps a byte that it could not decode as a lone surrogate, which UTF-8 cannot hold."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _cell_columns(study: Study, cell: Cell, length: int) -> dict[str, pa.Array]:
    """Every scenario's grid keys, and numbers always as floats: all files then share one schema."""
    types = {
        key: pa.string() if isinstance(values[0], str) else pa.float64()
        for scenario in (*study.scenarios.values(), study.scenarios[cell.scenario])
        for key, values in scenario.grid.items()
    }
    values = {k: v if isinstance(v, str) else float(v) for k, v in cell.parameters.items()}
    constants = {
        "scenario": pa.scalar(cell.scenario),
        **{key: pa.scalar(values.get(key), kind) for key, kind in types.items()},
        "cell": pa.scalar(cell.id),
    }
    return {name: pa.repeat(value, length) for name, value in constants.items()}
