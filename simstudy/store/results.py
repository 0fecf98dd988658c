"""Read a stored study, one cell at a time so that memory does not grow with the study.

A cell stays in arrow and numpy: pandas' cost for each call is too much for thousands of cells.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.cusum.schemes import SCHEMES
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk, by_cell
from simstudy.store.folder import COLUMNS, DamagedChunk, Store
from simstudy.store.manifest import Manifest
from simstudy.store.sifting import sift


class Test(NamedTuple):
    scheme: str
    process: str
    statistic: str


TEST = list(Test._fields)


@dataclass(frozen=True)
class CellResults:
    cell: Cell
    planned: dict[str, int]  # replications, by scheme
    rows: pa.Table  # by replicate and scheme, without the columns that name the cell
    tests: list[Test]
    test_of_row: np.ndarray  # places in `tests`
    milliseconds: dict[str, float]  # for one replicate: by scheme, and "fit"
    damaged: list[DamagedChunk]

    @cached_property
    def replicate(self) -> np.ndarray:
        return self.rows["replicate"].to_numpy()

    @cached_property
    def failed(self) -> np.ndarray:
        return self.rows["error"].is_valid().to_numpy()

    def rows_of(self, scheme: str) -> np.ndarray:
        return np.array([test.scheme == scheme for test in self.tests], bool)[self.test_of_row]

    def count_replicates(self, chosen_rows: np.ndarray) -> int:
        return len(np.unique(self.replicate[chosen_rows]))

    def counts(self) -> dict[str, int]:
        """Replicates. One is done once it is stored for every scheme that it is planned for."""
        planned = max(self.planned.values())
        missing = np.zeros(planned, bool)
        for scheme, count in self.planned.items():
            held, lacks = self.replicate[self.rows_of(scheme)], np.ones(count, bool)
            lacks[held[held < count]] = False
            missing[:count] |= lacks
        # Each of a scheme's rows repeats its counts of refits.
        first = np.diff(self.replicate, prepend=-1) != 0
        first |= np.diff(_scheme_places(self.tests)[self.test_of_row], prepend=-1) != 0
        return {
            "planned": planned,
            "done": planned - int(missing.sum()),
            "missing": int(missing.sum()),
            "failed": self.count_replicates(self.failed),
            "singular": self.count_replicates(self.rows["singular"].to_numpy()),
            "singular_refits": int(self.rows["singular_refits"].to_numpy()[first].sum()),
            "failed_refits": int(self.rows["failed_refits"].to_numpy()[first].sum()),
        }

    def failures(self) -> dict[str, tuple[int, str]]:
        """For each scheme that has any: in how many replicates, and the first one's story."""
        found = {}
        for scheme in in_order(test.scheme for test in self.tests) if self.failed.any() else ():
            if (own := self.failed & self.rows_of(scheme)).any():
                row = int(own.argmax())
                story = f"replicate {self.replicate[row]} failed: {self.rows['error'][row].as_py()}"
                found[scheme] = self.count_replicates(own), story
        return found


def read_cells(store: Store) -> Iterator[CellResults]:
    """Scenario by scenario, in the order of each one's grid."""
    chunks = by_cell(store.chunks())  # first: a run extends its manifest before it writes a chunk
    manifest = store.manifest()
    strays = [chunk for cell in chunks.keys() - manifest.cells for chunk in chunks[cell]]
    scenarios = {name: place for place, name in enumerate(manifest.scenarios)}

    def place(cell: Cell) -> tuple[object, ...]:
        values = [(isinstance(value, str), value) for value in cell.parameters.values()]
        return scenarios[cell.scenario], *values

    for cell in sorted(map(manifest.cell, manifest.cells), key=place):
        yield _read_cell(store, manifest, cell, chunks[cell.id] + sorted(strays, key=store.path))
        strays = []  # those of no cell are reported with the first


def _read_cell(store: Store, manifest: Manifest, cell: Cell, chunks: list[Chunk]) -> CellResults:
    sound, unsound = sift(store, manifest, chunks)
    planned, damaged = manifest.cells[cell.id]["replications"], list(unsound.values())
    tables = []
    seconds: Counter[str] = Counter()
    timed: Counter[str] = Counter()
    for _, chunk, table, facts in sound:
        tables.append(table.select(COLUMNS.names))
        seconds.update(facts["seconds"])
        timed.update(dict.fromkeys(facts["seconds"], chunk.size))
    rows = _spread_failures(pa.concat_tables(tables or [COLUMNS.empty_table()]).combine_chunks())
    tests, test_of_row = _number_tests(rows)
    replicate = rows["replicate"].to_numpy()
    # Two different commands at once can store a replicate twice, with the same values.
    once = np.sort(np.unique(replicate * len(tests) + test_of_row, return_index=True)[1])
    order = once[np.lexsort([_scheme_places(tests)[test_of_row[once]], replicate[once]])]
    milliseconds = {stage: 1000 * seconds[stage] / timed[stage] for stage in timed}
    return CellResults(
        cell, planned, rows.take(order), tests, test_of_row[order], milliseconds, damaged
    )


def in_order(schemes: Iterable[str]) -> list[str]:
    """The built-in schemes, then the methods by name."""
    names = set(schemes)
    return [name for name in SCHEMES if name in names] + sorted(names - set(SCHEMES))


def _scheme_places(tests: list[Test]) -> np.ndarray:
    schemes = in_order(test.scheme for test in tests)
    return np.array([schemes.index(test.scheme) for test in tests], int)


def _number_tests(rows: pa.Table) -> tuple[list[Test], np.ndarray]:
    """The distinct tests in the order of their first rows, and each row's place among them."""
    code = np.zeros(len(rows), np.int64)
    for name in TEST:
        encoded = rows[name].combine_chunks().dictionary_encode()
        code = code * len(encoded.dictionary) + encoded.indices.to_numpy()
    places = pd.factorize(code)[0]
    first = rows.select(TEST).take(np.unique(places, return_index=True)[1])
    return [Test(**names) for names in first.to_pylist()], places


def _spread_failures(rows: pa.Table) -> pa.Table:
    """A function that raises names no p-values, so its failure counts for all that it ever gave."""
    if not rows["process"].null_count:
        return rows
    named = rows.filter(rows["process"].is_valid()).sort_by("replicate")
    nameless = rows.filter(rows["process"].is_null())
    tests, parts = _number_tests(named)[0], [named]
    for scheme in nameless["scheme"].unique().to_pylist():
        own = nameless.filter(nameless["scheme"].to_numpy() == scheme)
        for process in [test.process for test in tests if test.scheme == scheme] or ["test"]:
            names = pa.repeat(process, len(own))
            parts.append(own.set_column(COLUMNS.names.index("process"), "process", names))
    return pa.concat_tables(parts)


def cell_labels(cells: list[Cell]) -> pd.DataFrame:
    """The columns that name a cell: scenario, each grid key, and cell."""
    labels = pd.DataFrame([{"scenario": cell.scenario, **cell.parameters} for cell in cells])
    return labels.assign(cell=[cell.id for cell in cells])


def load_results(folder: str | PathLike[str]) -> pd.DataFrame:
    """A stored study, with one row for each p-value. docs/results.md lists the columns.

    A failed replicate keeps its rows, with no p-value and with the cause in `error`.
    """
    cells, tables = [], []
    for results in read_cells(Store(Path(folder))):
        if results.damaged:
            raise results.damaged[0]
        cells.append(results.cell)
        tables.append(results.rows)
    labels = cell_labels(cells)
    repeated = labels.loc[labels.index.repeat([len(table) for table in tables])]
    rows = pa.concat_tables(tables).to_pandas()
    return pd.concat([repeated.reset_index(drop=True), rows], axis=1)
