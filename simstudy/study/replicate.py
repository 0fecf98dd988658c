"""Compute a chunk: for each replicate one data set, one fit, and every scheme's p-values."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product

import pyarrow as pa

from simstudy.cusum.options import STATISTICS
from simstudy.cusum.tests import CusumTests, Outcome
from simstudy.errors import SimstudyError
from simstudy.lmm.model import Model, fit
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk
from simstudy.store.folder import COLUMNS
from simstudy.study.plan import Study

# Each stage runs for a group of replicates in a row, which keeps its code in the CPU's caches.
GROUP_SIZE = 50_000  # in rows and draws, to bound the memory


@dataclass
class Replicate:
    number: int
    model: Model | None = None
    tests: CusumTests | None = None
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)  # by scheme
    warnings: dict[str, list[str]] = field(default_factory=dict)  # by scheme, or "fit"
    seconds: dict[str, float] = field(default_factory=dict)  # likewise


def run_replicates(study: Study, chunk: Chunk) -> Iterator[Replicate]:
    cell, group, size = study.cells[chunk.cell], [], 0
    for number in range(chunk.start, chunk.stop):
        group.append(replicate := _fit(study, cell, number, chunk.schemes))
        size += study.config.draws + (replicate.model.n_rows if replicate.model else 0)
        if size >= GROUP_SIZE or number == chunk.stop - 1:
            for scheme, replicate in product(chunk.schemes, group):
                _test(study, cell, replicate, scheme)
            yield from group
            group, size = [], 0


def _fit(study: Study, cell: Cell, number: int, schemes: tuple[str, ...]) -> Replicate:
    config, replicate = study.config, Replicate(number)
    formula = study.scenarios[cell.scenario].formula_at(cell.parameters)
    with _recorded(replicate, "fit", schemes):
        model = replicate.model = fit(formula, study.data_set(cell, number), config.reml)
        if model.aliased:
            warnings.warn(f"aliased columns dropped: {', '.join(model.aliased)}", stacklevel=1)
        if model.n_missing:
            warnings.warn(f"rows left out for missing values: {model.n_missing}", stacklevel=1)
        subsets = [tuple(config.subset)] if config.subset else []
        replicate.tests = CusumTests(model, config.options, subsets)
    return replicate


def _test(study: Study, cell: Cell, replicate: Replicate, scheme: str) -> None:
    if replicate.tests:
        with _recorded(replicate, scheme, (scheme,)):
            rng = cell.stream(study.config.seed, replicate.number, scheme)
            replicate.outcomes[scheme] = replicate.tests.test(scheme, study.config.draws, rng)


@contextmanager
def _recorded(replicate: Replicate, stage: str, schemes: tuple[str, ...]) -> Iterator[None]:
    """Keep a stage's time, warnings and failure with the replicate: a worker's own go unseen."""
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (MemoryError, OSError):
            raise  # the machine's fault, not the data set's: a rerun must try again
        except Exception as error:
            kind = "" if isinstance(error, SimstudyError) else f"{type(error).__name__}: "
            replicate.errors |= dict.fromkeys(schemes, f"{kind}{error}")
    replicate.warnings[stage] = [str(warning.message) for warning in caught]
    replicate.seconds[stage] = time.perf_counter() - started


def compute_chunk(study: Study, chunk: Chunk) -> tuple[pa.Table, dict[str, float]]:
    """The chunk's rows, and the seconds spent on the fits and on each scheme."""
    cell = study.cells[chunk.cell]
    rows: list[tuple[object, ...]] = []
    seconds: Counter[str] = Counter()
    for replicate in run_replicates(study, chunk):
        seconds.update(replicate.seconds)
        for scheme in chunk.schemes:
            rows += _rows(replicate, scheme, has_subset=bool(study.config.subset))
    columns = _cell_columns(study, cell, len(rows)) | {
        column.name: pa.array(values, column.type, from_pandas=True)
        for column, values in zip(COLUMNS, zip(*rows, strict=True), strict=True)
    }
    return pa.table(columns), dict(seconds)


def _rows(replicate: Replicate, scheme: str, has_subset: bool) -> Iterator[tuple[object, ...]]:
    """A failed replicate has the same rows as any other, with no p-values."""
    processes = ["O"] if scheme == "exact" else ["O", "F", "Fs"][: 2 + has_subset]
    values = p_values = [[None] * len(STATISTICS)] * len(processes)
    untestable: list[str | None] = [None] * len(processes)
    refits = (0, 0)
    if outcome := replicate.outcomes.get(scheme):
        values, p_values = outcome.observed.values[0].tolist(), outcome.p_values.tolist()
        untestable = outcome.untestable
        refits = (int(outcome.singular.sum()), int(outcome.failed.sum()))
    singular = bool(replicate.model and replicate.model.singular)
    warned = replicate.warnings["fit"] + replicate.warnings.get(scheme, [])
    for i, (process, reason) in enumerate(zip(processes, untestable, strict=True)):
        notes = "; ".join(dict.fromkeys([*warned, f"not testable: {reason}"] if reason else warned))
        for j, statistic in enumerate(STATISTICS):
            test = (replicate.number, scheme, process, statistic, values[i][j], p_values[i][j])
            yield (*test, singular, *refits, notes or None, replicate.errors.get(scheme))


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
