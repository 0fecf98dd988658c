"""Read a stored study, one cell at a time so that memory does not grow with the study.

A cell stays in arrow and numpy: pandas' cost for each call is too much for thousands of cells.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.methods.base import MethodKind
from simstudy.methods.kinds import in_order
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk, by_cell
from simstudy.store.columns import ALL_COLUMNS, COLUMNS, ESTIMATE_COLUMNS, free_names
from simstudy.store.folder import DamagedChunk, Store
from simstudy.store.manifest import Manifest
from simstudy.store.rows import Quantity, as_read, number_tests
from simstudy.store.soundness import check_chunks


@dataclass(frozen=True)
class CellResults:
    cell: Cell
    planned: dict[str, int]  # replications, by scheme
    rows: pa.Table  # ALL_COLUMNS, by replicate and scheme
    tests: list[Quantity]
    test_of_row: np.ndarray  # places in `tests`
    milliseconds: dict[str, float]  # for one replicate: by scheme, and "fit"
    damaged: list[DamagedChunk]

    @cached_property
    def replicate(self) -> np.ndarray:
        return self.rows["replicate"].to_numpy()

    @cached_property
    def failed(self) -> np.ndarray:
        return self.rows["error"].is_valid().to_numpy()

    @cached_property
    def estimates(self) -> list[Quantity]:
        """Those of `tests` that have an estimate in some replicate."""
        places = np.unique(self.test_of_row[self.rows["estimate"].is_valid().to_numpy()])
        return [self.tests[place] for place in places]

    def rows_of(self, scheme: str) -> np.ndarray:
        return np.array([test.scheme == scheme for test in self.tests], bool)[self.test_of_row]

    def first(self, count: int, schemes: Collection[str]) -> "CellResults":
        """These schemes' first replicates, whatever else is stored."""
        is_chosen = np.array([test.scheme in schemes for test in self.tests], bool)
        kept = is_chosen[self.test_of_row] & (self.replicate < count)
        test_of_row, places = pd.factorize(self.test_of_row[kept])
        tests = [self.tests[place] for place in places]
        return replace(self, rows=self.rows.filter(kept), tests=tests, test_of_row=test_of_row)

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

    for cell in sorted(manifest.all_cells(), key=place):
        yield read_cell(store, manifest, cell, chunks[cell.id] + sorted(strays, key=store.path))
        strays = []  # those of no cell are reported with the first


def read_cell(store: Store, manifest: Manifest, cell: Cell, chunks: list[Chunk]) -> CellResults:
    sound, unsound = check_chunks(store, manifest, chunks)
    planned, damaged = manifest.cells[cell.id].replications, list(unsound.values())
    tables = []
    seconds: Counter[str] = Counter()
    timed: Counter[str] = Counter()
    for held in sound:
        tables.append(held.rows)
        seconds.update(held.facts["seconds"])
        timed.update(dict.fromkeys(held.facts["seconds"], held.chunk.size))
    stored = pa.concat_tables(tables or [ALL_COLUMNS.empty_table()]).combine_chunks()
    fits = [name for name, method in manifest.methods.items() if method.kind == MethodKind.FIT]
    rows = as_read(stored, partial(manifest.estimands, cell.scenario), fits)
    tests, test_of_row = number_tests(rows)
    replicate = rows["replicate"].to_numpy()
    # Two different commands at once can store a replicate twice, with the same values.
    once = np.sort(np.unique(replicate * len(tests) + test_of_row, return_index=True)[1])
    order = once[np.lexsort([_scheme_places(tests)[test_of_row[once]], replicate[once]])]
    milliseconds = {stage: 1000 * seconds[stage] / timed[stage] for stage in timed}
    # Numbered again, so that the tests' order does not depend on which replicates failed.
    test_of_row, places = pd.factorize(test_of_row[order])
    tests = [tests[place] for place in places]
    return CellResults(cell, planned, rows.take(order), tests, test_of_row, milliseconds, damaged)


def _scheme_places(tests: list[Quantity]) -> np.ndarray:
    schemes = in_order(test.scheme for test in tests)
    return np.array([schemes.index(test.scheme) for test in tests], int)


def cell_labels(cells: list[Cell]) -> pd.DataFrame:
    """The columns that name a cell: scenario, each grid key, and cell."""
    labels = pd.DataFrame([{"scenario": cell.scenario, **cell.parameters} for cell in cells])
    return labels.assign(cell=[cell.id for cell in cells])


def load_results(folder: str | PathLike[str]) -> pd.DataFrame:
    """Read a stored study.

    Parameters
    ----------
    folder : str or path
        The study's `out`.

    Returns
    -------
    pandas.DataFrame
        One row for each p-value or estimate. A failed replicate keeps its rows, with the cause in
        `error`. The columns `estimate`, `se`, `lower`, `upper` and `truth` are there if the study
        has estimates. The manual's page on the results format lists all the columns.

    Examples
    --------
    >>> import simstudy
    >>> _ = simstudy.run_study("example1", grid={"n": 20, "n_i": 5}, replications=2, out="mine")
    >>> simstudy.load_results("mine")[["n", "replicate", "scheme", "process", "statistic"]].head(3)
        n  replicate scheme process statistic
    0  20          0    pan       O        KS
    1  20          0    pan       O       CvM
    2  20          0    pan       F        KS
    """
    store = Store(Path(folder))
    cells, tables, tests = [], [], []
    for results in read_cells(store):
        if results.damaged:
            raise results.damaged[0]
        cells.append(results.cell)
        tables.append(results.rows)
        tests.append((results.tests, results.test_of_row))
    labels = cell_labels(cells)
    repeated = labels.loc[labels.index.repeat([len(table) for table in tables])]
    rows = pa.concat_tables(tables)
    if rows["estimate"].null_count == len(rows):
        rows = rows.select(COLUMNS.names)
    else:
        manifest = store.manifest()
        truths = [
            _truth_of_rows(manifest, cell, *own) for cell, own in zip(cells, tests, strict=True)
        ]
        names = free_names([*ESTIMATE_COLUMNS, "truth"], labels.columns)
        rows = rows.append_column("truth", pa.array(np.concatenate(truths)))
        rows = rows.rename_columns([*COLUMNS.names, *names])
    return pd.concat([repeated.reset_index(drop=True), rows.to_pandas()], axis=1)


def _truth_of_rows(
    manifest: Manifest, cell: Cell, tests: list[Quantity], test_of_row: np.ndarray
) -> np.ndarray:
    truths = {name: manifest.truths(cell, name) for name in {test.scheme for test in tests}}
    found = [truths[test.scheme].get(test.process, np.nan) for test in tests]
    return np.array(found, float)[test_of_row]
