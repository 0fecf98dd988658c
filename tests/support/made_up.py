"""Stored studies whose p-values are given, for testing summaries and reports."""

import numpy as np
import pyarrow as pa

from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk
from simstudy.store.folder import COLUMNS, Store
from simstudy.store.manifest import Manifest


def rejecting(rate, count=1000):
    """p-values of which exactly this share, the first ones, reject at every usual level."""
    return np.where(np.arange(count) < round(rate * count), 0.002, 1.0)


def made_up(cells, p_values, null_at=None, planned=None, title=""):
    """Store ./study. `p_values(**cell)` gives arrays by "scheme process statistic"; NaN fails."""
    manifest, store, chunks = Manifest({"draws": 499, "rank": "fitted"}), Store("study"), {}
    definition = {"formula": "y ~ x", "made_by": "python", "grid_keys": sorted(cells[0])}
    labels = {"title": title, "description": "", "null_at": null_at}
    manifest.scenarios["mine"] = labels | {"definition": definition}
    for parameters in cells:
        cell, tests = Cell("mine", parameters), p_values(**parameters)
        schemes = tuple(dict.fromkeys(test.split()[0] for test in tests))
        count = len(next(iter(tests.values())))
        replications = dict.fromkeys(schemes, planned or count)
        record = {"scenario": "mine", "parameters": parameters, "replications": replications}
        manifest.cells[cell.id] = record
        rows = [
            dict(zip(("scheme", "process", "statistic"), test.split(), strict=True))
            | {"replicate": i, "singular": False, "singular_refits": 0, "failed_refits": 0}
            | ({"error": "no <b>luck</b>"} if np.isnan(p) else {"p_value": p})
            for test, values in tests.items()
            for i, p in enumerate(values)
        ]
        chunks[Chunk(cell.id, 0, count, schemes)] = pa.Table.from_pylist(rows, COLUMNS)
    store.update_manifest(lambda: manifest)
    for chunk, table in chunks.items():
        store.write(chunk, table, dict.fromkeys(("fit", *chunk.schemes), 1), manifest.origin(chunk))
    return store
