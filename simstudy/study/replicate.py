"""Compute a chunk: for each replicate one data set, one fit, and every method's p-values."""

import gc
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product

import pyarrow as pa

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk
from simstudy.store.folder import COLUMNS
from simstudy.study.answers import Answer, DataSet, answer, failure
from simstudy.study.methods import Method
from simstudy.study.plan import Study
from simstudy.system.faults import raise_machine_fault
from simstudy.system.threads import within_a_study

# Each stage runs for a group of replicates in a row, which keeps its code in the CPU's caches.
GROUP_SIZE = 50_000  # in rows and draws, to bound the memory


@dataclass
class Replicate:
    number: int
    data_set: DataSet | None = None  # once it is fitted
    singular: dict[bool, bool] = field(default_factory=dict)  # under REML, and under ML
    answers: dict[str, Answer] = field(default_factory=dict)  # by method
    errors: dict[str, str] = field(default_factory=dict)  # by method, or "fit"
    warnings: dict[str, list[str]] = field(default_factory=dict)  # likewise
    seconds: dict[str, float] = field(default_factory=dict)


def run_replicates(
    study: Study, cell: Cell, numbers: Sequence[int], methods: Sequence[Method]
) -> Iterator[Replicate]:
    group, size = [], 0
    for number in numbers:
        replicate, rows = _fit(study, cell, number)
        group.append(replicate)
        size += study.config.draws + rows
        if size >= GROUP_SIZE or number == numbers[-1]:
            for method, replicate in product(methods, group):
                _test(cell, replicate, method)
            yield from group
            group, size = [], 0


def _fit(study: Study, cell: Cell, number: int) -> tuple[Replicate, int]:
    replicate, rows = Replicate(number), 0
    formula = study.scenarios[cell.scenario].formula_at(cell.parameters)
    with _recorded(replicate, "fit"):
        data_set = DataSet(formula, study.data_set(cell, number))
        model = data_set.model(study.config.reml)
        if model.aliased:
            warnings.warn(f"aliased columns dropped: {', '.join(model.aliased)}", stacklevel=1)
        if model.n_missing:
            warnings.warn(f"rows left out for missing values: {model.n_missing}", stacklevel=1)
        replicate.data_set, rows = data_set, model.n_rows
    return replicate, rows


def _test(cell: Cell, replicate: Replicate, method: Method) -> None:
    if data_set := replicate.data_set:
        with _recorded(replicate, method.name):
            replicate.singular[method.reml] = data_set.model(method.reml).singular
            rng = cell.stream(method.seed, replicate.number, method.stream)
            replicate.answers[method.name] = answer(method, data_set, rng)
    if method.name not in replicate.answers:
        error = replicate.errors.get("fit") or replicate.errors[method.name]
        replicate.answers[method.name] = failure(method, error)


@contextmanager
def _recorded(replicate: Replicate, stage: str) -> Iterator[None]:
    """Keep a stage's time, warnings and failure with the replicate: a worker's own go unseen."""
    started, earlier = time.perf_counter(), sys.exception()
    with warnings.catch_warnings(record=True) as caught, within_a_study():
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:
            raise_machine_fault(error, earlier)
            kind = "" if isinstance(error, SimstudyError) else f"{type(error).__name__}: "
            replicate.errors[stage] = f"{kind}{error}"
    replicate.warnings[stage] = [str(warning.message) for warning in caught]
    replicate.seconds[stage] = time.perf_counter() - started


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
    rows: list[tuple[object, ...]] = []
    seconds: Counter[str] = Counter()
    for replicate in run_replicates(study, cell, range(chunk.start, chunk.stop), methods):
        seconds.update(replicate.seconds)
        for method in methods:
            rows += _rows(replicate, method)
    columns = _cell_columns(study, cell, len(rows)) | {
        column.name: pa.array(values, column.type, from_pandas=True)
        for column, values in zip(COLUMNS, zip(*rows, strict=True), strict=True)
    }
    return pa.table(columns), dict(seconds)


def _rows(replicate: Replicate, method: Method) -> Iterable[tuple[object, ...]]:
    p_values, *refits = replicate.answers[method.name]
    singular = replicate.singular.get(method.reml, False)
    warned = replicate.warnings["fit"] + replicate.warnings.get(method.name, [])
    for *test, note, error in p_values:
        notes = "; ".join(dict.fromkeys([*warned, str(note)] if note else warned))
        yield replicate.number, method.name, *test, singular, *refits, notes or None, error


def _cell_columns(study: Study, cell: Cell, length: int) -> dict[str, pa.Array]:
    """Every scenario's grid keys, and numbers always as floats: all files then share one schema."""
    types = {
        key: pa.string() if isinstance(values[0], str) else pa.float64()
        for scenario in (*study.scenarios.values(), study.scenarios[cell.scenario])
        for key, values in scenario.grid.items()
    }
    constants = {
        "scenario": pa.scalar(cell.scenario),
        **{key: pa.scalar(cell.parameters.get(key), kind) for key, kind in types.items()},
        "cell": pa.scalar(cell.id),
    }
    return {name: pa.repeat(value, length) for name, value in constants.items()}
