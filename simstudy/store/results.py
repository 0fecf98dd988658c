"""Read a stored study, one cell at a time so that memory does not grow with the study."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.cusum.options import SCHEME_NAMES
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk
from simstudy.store.folder import COLUMNS, DamagedChunk, Store

TEST = ["scheme", "process", "statistic"]


@dataclass(frozen=True)
class CellResults:
    cell: Cell
    planned: dict[str, int]  # replications, by scheme
    rows: pd.DataFrame  # without the columns that are the same throughout a cell
    milliseconds: dict[str, float]  # for one replicate: by scheme, and "fit"
    damaged: list[Path]

    def counts(self) -> dict[str, int]:
        """Replicates. One is done once it is stored for every scheme that it is planned for."""
        rows = self.rows
        tests = rows.drop_duplicates(["replicate", "scheme"])
        missing: set[int] = set()
        for scheme, planned in self.planned.items():
            missing |= set(range(planned)) - set(tests["replicate"][tests["scheme"] == scheme])
        planned = max(self.planned.values())
        return {
            "planned": planned,
            "done": planned - len(missing),
            "missing": len(missing),
            "failed": rows["replicate"][rows["error"].notna()].nunique(),
            "singular": tests["replicate"][tests["singular"]].nunique(),
            "singular_refits": int(tests["singular_refits"].sum()),
            "failed_refits": int(tests["failed_refits"].sum()),
        }

    def first_failure(self) -> str | None:
        failed = self.rows[self.rows["error"].notna()]
        if failed.empty:
            return None
        return f"replicate {failed['replicate'].iloc[0]} failed: {failed['error'].iloc[0]}"


def read_cells(store: Store) -> Iterator[CellResults]:
    """Scenario by scenario, in the order of each one's grid."""
    manifest = store.manifest()
    chunks: dict[str, list[Chunk]] = defaultdict(list)
    for chunk in store.chunks():
        chunks[chunk.cell].append(chunk)
    scenarios = list(manifest.scenarios)

    def place(cell: Cell) -> tuple[object, ...]:
        values = [(isinstance(value, str), value) for value in cell.parameters.values()]
        return scenarios.index(cell.scenario), *values

    for cell in sorted(map(manifest.cell, manifest.cells), key=place):
        yield _read_cell(store, cell, manifest.cells[cell.id]["replications"], chunks[cell.id])


def _read_cell(
    store: Store, cell: Cell, planned: dict[str, int], chunks: list[Chunk]
) -> CellResults:
    tables, damaged = [COLUMNS.empty_table()], []
    seconds: Counter[str] = Counter()
    timed: Counter[str] = Counter()
    for chunk in chunks:
        try:
            table, facts = store.read(chunk)
        except DamagedChunk:
            damaged.append(store.path(chunk))
            continue
        tables.append(table.select(COLUMNS.names))
        seconds.update(facts["seconds"])
        timed.update(dict.fromkeys(facts["seconds"], chunk.size))
    # Two different commands at once can store a replicate twice, with the same values.
    rows = pa.concat_tables(tables).to_pandas().drop_duplicates(["replicate", *TEST])
    rows = _spread_failures(rows)
    schemes = pd.Index(in_order(rows["scheme"].unique()))
    order = np.lexsort([schemes.get_indexer(rows["scheme"]), rows["replicate"]])
    rows = rows.iloc[order].reset_index(drop=True)
    milliseconds = {stage: 1000 * seconds[stage] / timed[stage] for stage in timed}
    return CellResults(cell, planned, rows, milliseconds, damaged)


def in_order(schemes: Iterable[str]) -> list[str]:
    """The built-in schemes, then the methods by name."""
    names = set(schemes)
    return [name for name in SCHEME_NAMES if name in names] + sorted(names - set(SCHEME_NAMES))


def _spread_failures(rows: pd.DataFrame) -> pd.DataFrame:
    """A function that raises names no p-values, so its failure counts for all that it ever gave."""
    nameless = rows["process"].isna()
    if not nameless.any():
        return rows
    named = rows[~nameless].sort_values("replicate", kind="stable")
    processes = named[["scheme", "process"]].drop_duplicates()
    failed = rows[nameless].drop(columns="process").merge(processes, "left", "scheme")
    return pd.concat([named, failed.fillna({"process": "test"})], ignore_index=True)


def load_results(folder: str | PathLike[str]) -> pd.DataFrame:
    """A stored study, with one row for each p-value. docs/results.md lists the columns.

    A failed replicate keeps its rows, with no p-value and with the cause in `error`.
    """
    cells = list(read_cells(Store(Path(folder))))
    for results in cells:
        for path in results.damaged:
            raise DamagedChunk(path)
    labels = pd.DataFrame([{"scenario": r.cell.scenario, **r.cell.parameters} for r in cells])
    labels["cell"] = [results.cell.id for results in cells]
    repeated = labels.loc[labels.index.repeat([len(results.rows) for results in cells])]
    rows = pd.concat([results.rows for results in cells], ignore_index=True)
    return pd.concat([repeated.reset_index(drop=True), rows], axis=1)
