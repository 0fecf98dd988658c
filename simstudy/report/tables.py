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

    common = [f"{row.tested:,}" if shared[row.cell] else "varies" for row in chosen.itertuples()]
    header, rows = _spread(chosen.assign(trailing=common), keys, _test_name, entry, "replicates")
    caption = f"{kind}, {statistic} (Monte Carlo standard error)"
    return Table(caption, header, rows, folded=statistic != "CvM")


def published_table(rates: pd.DataFrame, keys: list[str]) -> Table:
    header, rows = _spread(
        rates.dropna(subset="z"),
        keys,
        _test_name,
        lambda row: f"{row['rate']:.4f} / {row['published']:.4f} ({row['z']:+.1f})",
    )
    return Table("This study / the paper (z), CvM", header, rows)


def difference_table(differences: pd.DataFrame, keys: list[str]) -> Table:
    header, rows = _spread(
        differences[differences["statistic"] == "CvM"],
        keys,
        lambda row: f"{row['comparison']}, {row['process']}",
        lambda row: f"{row['difference']:+.4f} ({row['se']:.4f})",
    )
    caption = "Paired differences between schemes, CvM (standard error)"
    return Table(caption, header, rows, folded=True)


def adjusted_power_table(power: pd.DataFrame, keys: list[str]) -> Table:
    chosen = power[power["statistic"] == "CvM"]
    header, rows = _spread(chosen, keys, _test_name, lambda row: f"{row['power']:.3f}")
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
    long: pd.DataFrame,
    keys: list[str],
    column_of: Callable[[Record], str],
    entry_of: Callable[[Record], str],
    trailing: str | None = None,
) -> tuple[list[str], list[list[str]]]:
    """From long to wide. `trailing` heads a last column, taken from the one named "trailing"."""
    records = long.to_dict("records")
    columns = list(dict.fromkeys(map(column_of, records)))
    rows = []
    for alpha in LEVELS:
        by_cell: dict[str, list[Record]] = {}
        for record in records:
            if record["alpha"] == alpha:
                by_cell.setdefault(record["cell"], []).append(record)
        for i, group in enumerate(by_cell.values()):
            entries = {column_of(record): entry_of(record) for record in group}
            rows.append(
                ["" if i else f"{alpha:.2f}", *(show(group[0][key]) for key in keys)]
                + [entries.get(column, "") for column in columns]
                + ([group[0]["trailing"]] if trailing else [])
            )
    return ["α", *keys, *columns] + ([trailing] if trailing else []), rows
