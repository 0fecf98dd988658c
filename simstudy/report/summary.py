"""Boil a study's p-values down to rates and distributions, one cell at a time."""

from dataclasses import dataclass
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.cusum.options import SCHEME_NAMES, STATISTICS
from simstudy.scenario.cell import Cell
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.store.results import TEST, CellResults, read_cells

LEVELS = (0.10, 0.05, 0.01)
PROCESSES = ("O", "F", "Fs")
SCHEME_LABELS = {"pan": "Pan", "sim": "Sim", "sf": "SF", "exact": "Exact"}

Test = tuple[str, str, str]  # scheme, process, statistic


@dataclass(frozen=True)
class CellSummary:
    cell: Cell
    is_null: bool | None  # whether the fitted model is right; None if the scenario does not say
    counts: dict[str, int]
    milliseconds: dict[str, float]
    tallies: dict[Test, np.ndarray]  # how often p was 1/(M + 1), 2/(M + 1), ..., 1
    rates: list[dict[str, Any]]
    differences: list[dict[str, Any]]
    first_failure: str | None
    first_warning: str | None
    damaged: list[Path]

    def ecdf(self, test: Test) -> np.ndarray:
        """At p = 0, 1/(M + 1), ..., 1."""
        return np.append(0, self.tallies[test].cumsum()) / self.tallies[test].sum()


def summarise(store: Store, manifest: Manifest) -> list[CellSummary]:
    known = (results for results in read_cells(store) if results.cell.id in manifest.cells)
    return [_summarise_cell(results, manifest) for results in known]


def _summarise_cell(results: CellResults, manifest: Manifest) -> CellSummary:
    rows, cell, ranks = results.rows, results.cell, manifest.settings["draws"] + 1
    wide = rows.pivot(index="replicate", columns=TEST, values="p_value")
    p_values = {
        test: wide[test].to_numpy()
        for test in product(SCHEME_NAMES, PROCESSES, STATISTICS)
        if test in wide.columns
    }
    tested = {test: p[~np.isnan(p)] for test, p in p_values.items()}
    stored = rows.assign(failed=rows["error"].notna()).groupby(TEST)["failed"].agg(["size", "sum"])
    null_at, warned = manifest.scenarios[cell.scenario]["null_at"], rows.dropna(subset="warnings")
    return CellSummary(
        cell,
        is_null=None if null_at is None else cell.parameters | null_at == cell.parameters,
        counts=results.counts() | {"warned": warned["replicate"].nunique()},
        milliseconds=results.milliseconds,
        tallies={
            test: np.bincount(np.rint(p * ranks).astype(int) - 1, minlength=ranks)
            for test, p in tested.items()
            if len(p)
        },
        rates=[rate for test, p in tested.items() for rate in _rates(test, p, *stored.loc[test])],
        differences=_paired_differences(p_values),
        first_failure=results.first_failure(),
        first_warning=warned["warnings"].iloc[0] if len(warned) else None,
        damaged=results.damaged,
    )


def _rates(test: Test, p: np.ndarray, stored: int, failed: int) -> list[dict[str, Any]]:
    rows = []
    for alpha in LEVELS:
        rejections = np.count_nonzero(p <= alpha)
        rate = rejections / len(p) if len(p) else np.nan
        rows.append(
            dict(zip(TEST, test, strict=True))
            | {"alpha": alpha, "rate": rate, "se": np.sqrt(rate * (1 - rate) / max(len(p), 1))}
            | {"rejections": rejections, "tested": len(p), "failed": failed}
            | {"untestable": stored - failed - len(p)}
        )
    return rows


def _paired_differences(p_values: dict[Test, np.ndarray]) -> list[dict[str, Any]]:
    """Schemes share data sets, so the difference is far more precise than either rate."""
    rows = []
    for first, second in combinations(p_values, 2):
        both = ~np.isnan(p_values[first] + p_values[second])
        if first[1:] != second[1:] or both.sum() < 2:
            continue
        for alpha in LEVELS:
            change = (p_values[second][both] <= alpha).astype(int) - (
                p_values[first][both] <= alpha
            )
            rows.append(
                {"comparison": f"{SCHEME_LABELS[second[0]]} - {SCHEME_LABELS[first[0]]}"}
                | {"process": first[1], "statistic": first[2], "alpha": alpha}
                | {"difference": change.mean(), "se": change.std(ddof=1) / np.sqrt(len(change))}
                | {"tested": len(change)}
            )
    return rows


def size_adjusted_power(
    summary: CellSummary, study: list[CellSummary], manifest: Manifest
) -> list[dict[str, Any]]:
    """Power at the cut-off that gives size α in the matching null cell, if the study has it."""
    scenario = manifest.scenarios[summary.cell.scenario]
    if summary.is_null is not False:
        return []
    # Another scenario will do if it is defined alike, which cannot be known of Python generators.
    alike = [summary.cell.scenario] + [
        name
        for name, other in manifest.scenarios.items()
        if other["definition"] == scenario["definition"] and "made_by" not in other["definition"]
    ]
    at_null = summary.cell.parameters | scenario["null_at"]
    nulls = [other for name in alike for other in study if other.cell == Cell(name, at_null)]
    # p-values are discrete, so interpolate between the two cut-offs on either side of α.
    return [
        dict(zip(TEST, test, strict=True))
        | {"alpha": alpha, "power": np.interp(alpha, null.ecdf(test), summary.ecdf(test))}
        for null in nulls[:1]
        for test in summary.tallies
        if test in null.tallies
        for alpha in LEVELS
    ]


def with_cells(summaries: list[CellSummary], rows: list[list[dict[str, Any]]]) -> pd.DataFrame:
    """Each cell's rows in one long table, after the columns that name the cell."""
    keys = dict.fromkeys(key for summary in summaries for key in summary.cell.parameters)
    records = [
        {"scenario": s.cell.scenario, **keys, **s.cell.parameters, "cell": s.cell.id, **row}
        for s, cell_rows in zip(summaries, rows, strict=True)
        for row in cell_rows
    ]
    return pd.DataFrame(records) if records else pd.DataFrame(columns=["scenario", *keys, "cell"])
