"""One scenario's tables, laid out as in the paper: a row for each level and cell."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from simstudy.report.document import Table
from simstudy.report.summary import LEVELS, SCHEME_LABELS, CellSummary

Record = dict[str, Any]


def rate_table(rates: pd.DataFrame, keys: list[str], statistic: str, kind: str) -> Table:
    chosen = rates[rates["statistic"] == statistic]
    # Tests in one row share a denominator, unless some could not be made.
    denominators = chosen.groupby("cell")["tested"].agg(["min", "max"])
    shared = (denominators["min"] == denominators["max"]).to_dict()

    def entry(row: Record) -> str:
        if not row["tested"]:
            return "none tested"
        own = "" if shared[row["cell"]] else f" of {row['tested']:,}"
        return f"{row['rate']:.4f} ({row['se']:.4f}){own}"

    def entries(row: Record) -> dict[str, str]:
        common = f"{row['tested']:,}" if shared[row["cell"]] else "varies"
        return {"replicates": common, _test_name(row): entry(row)}

    header, rows = _spread(chosen, keys, entries)
    caption = f"{kind}, {statistic} (Monte Carlo standard error)"
    return Table(caption, header, rows, folded=statistic != "CvM")


def published_table(rates: pd.DataFrame, keys: list[str]) -> Table:
    def entries(row: Record) -> dict[str, str]:
        rates = f"{row['rate']:.4f} / {row['published']:.4f}".replace("0.", ".")
        return {_test_name(row): f"{rates} ({row['z']:+.1f})"}

    header, rows = _spread(rates.dropna(subset="z"), keys, entries)
    return Table("This study / the paper (z), CvM", header, rows)


def difference_table(differences: pd.DataFrame, keys: list[str]) -> Table:
    def entries(row: Record) -> dict[str, str]:
        column = f"{row['comparison']}, {row['process']}"
        return {column: f"{row['difference']:+.4f} ({row['se']:.4f})"}

    header, rows = _spread(differences[differences["statistic"] == "CvM"], keys, entries)
    caption = "Paired differences between schemes, CvM (standard error)"
    return Table(caption, header, rows, folded=True)


def adjusted_power_table(power: pd.DataFrame, keys: list[str]) -> Table:
    chosen = power[power["statistic"] == "CvM"]
    header, rows = _spread(chosen, keys, lambda row: {_test_name(row): f"{row['power']:.3f}"})
    return Table("Size-adjusted power, CvM", header, rows)


def count_table(cells: list[CellSummary], keys: list[str]) -> Table:
    headings = {
        "done": "replicates",
        "missing": "missing",
        "failed": "failed",
        "warned": "with warnings",
        "singular": "singular fits",
        "singular_refits": "singular refits",
        "failed_refits": "failed refits",
    }
    rows = [_key_values(c, keys) + [f"{c.counts[name]:,}" for name in headings] for c in cells]
    return Table("Fits", keys + list(headings.values()), rows)


def time_table(cells: list[CellSummary], keys: list[str]) -> Table:
    labels = {"fit": "data and fit", **SCHEME_LABELS}
    stages = [stage for stage in labels if any(stage in cell.milliseconds for cell in cells)]
    rows = [
        _key_values(cell, keys)
        + [f"{cell.milliseconds[s]:,.1f}" if s in cell.milliseconds else "" for s in stages]
        for cell in cells
    ]
    header = keys + [labels[stage] for stage in stages]
    return Table("Milliseconds for one replicate", header, rows, folded=True)


def show(value: Any) -> str:
    """A grid value."""
    return value if isinstance(value, str) else f"{value:.10g}"


def _key_values(summary: CellSummary, keys: list[str]) -> list[str]:
    return [show(summary.cell.parameters[key]) for key in keys]


def _test_name(row: Record) -> str:
    return f"{SCHEME_LABELS[row['scheme']]}:{row['process']}"


def _spread(
    long: pd.DataFrame, keys: list[str], entries_of: Callable[[Record], dict[str, str]]
) -> tuple[list[str], list[list[str]]]:
    """From long to wide. Each record gives some entries of its row, by their headings."""
    labels: dict[str, list[str]] = {}
    wide: dict[float, dict[str, dict[str, str]]] = {alpha: {} for alpha in LEVELS}
    columns: dict[str, str] = {}
    for record in long.to_dict("records"):
        labels[record["cell"]] = [show(record[key]) for key in keys]
        entries = entries_of(record)
        wide[record["alpha"]].setdefault(record["cell"], {}).update(entries)
        columns |= entries
    rows = [
        ["" if i else f"{alpha:.2f}", *labels[cell], *(row.get(name, "") for name in columns)]
        for alpha, by_cell in wide.items()
        for i, (cell, row) in enumerate(by_cell.items())
    ]
    return ["α", *keys, *columns], rows
