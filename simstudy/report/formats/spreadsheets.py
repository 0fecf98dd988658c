"""The report's numbers in full, as CSV files."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.report.text.names import series_name
from simstudy.store.results import TEST, cell_labels, in_order
from simstudy.summary.cells import CellSummary
from simstudy.summary.comparisons import Differences, paired_differences, size_adjusted_power
from simstudy.summary.paper import add_published
from simstudy.summary.rates import Tally, after_labels, rate_columns
from simstudy.summary.sample_size import TARGET, sample_sizes
from simstudy.summary.study import StudySummary

# The first release's columns come first, in its order.
_RATES = [*TEST, "alpha", "rate", "se", "rejections", "tested", "failed", "untestable"]
_RATES += ["published", "z", "lower", "upper", "z_exact"]


class Numbers:
    """Grid keys join these only on the way out, so that none can be taken for our own column."""

    def __init__(self, study: StudySummary) -> None:
        self._study = study
        self._labels = cell_labels([each.cell for each in study.cells]).set_index(
            "cell", drop=False
        )
        self.rates = add_published(_long_rates(study), study.manifest)
        self.differences = paired_differences(study)
        self.adjusted_power = size_adjusted_power(study)
        self.sample_sizes = {name: sample_sizes(study, name) for name in study.scenarios}

    def csv_files(self) -> dict[str, str | None]:
        """None for a file that would have no rows."""
        study = self._study
        tables = {
            "rates": self._labelled(self.rates[["cell", *_RATES]]),
            "differences": self._labelled(_long_differences(self.differences, study.levels)),
            "adjusted_power": self._labelled(self._long_adjusted_power()),
            "cells": self._labelled(_cell_facts(study)),
            "sample_size": self._labelled(self._long_sample_sizes(), without=["n", "cell"]),
        }
        return {f"{name}.csv": to_csv(t) if len(t) else None for name, t in tables.items()}

    def _labelled(self, table: pd.DataFrame, without: Sequence[str] = ()) -> pd.DataFrame:
        if table.empty:
            return table
        labels = self._labels.loc[table["cell"]].drop(columns=list(without))
        return after_labels(labels, table.drop(columns="cell"))

    def _long_adjusted_power(self) -> pd.DataFrame:
        rows = [
            (summary.cell.id, *test, alpha, power)
            for summary, powers in self.adjusted_power.items()
            for test, by_level in powers.items()
            for alpha, power in zip(self._study.levels, by_level, strict=True)
        ]
        return pd.DataFrame(rows, columns=["cell", *TEST, "alpha", "power"])

    def _long_sample_sizes(self) -> pd.DataFrame:
        rows = [
            (size.cell.cell.id, *size.test, size.alpha, TARGET, size.n, size.lower, size.upper)
            for sizes in self.sample_sizes.values()
            for size in sizes
            if math.isfinite(size.n)
        ]
        columns = ["cell", *TEST, "alpha", "power", "n_needed", "lower", "upper"]
        table = pd.DataFrame(rows, columns=columns)
        return table.replace({name: [-math.inf, math.inf] for name in ("lower", "upper")}, np.nan)


def _long_rates(study: StudySummary) -> pd.DataFrame:
    cells, rank = study.cells, {test: place for place, test in enumerate(study.tests)}
    names = [(c.cell.scenario, c.cell.id, *test) for c in cells for test in c.tests]
    order = np.argsort([i * len(rank) + rank[t] for i, c in enumerate(cells) for t in c.tests])
    parts = zip(*(summary.tally for summary in cells), strict=True)
    counts = Tally(*(np.concatenate(part)[order] for part in parts))
    labels = pd.DataFrame(names, columns=["scenario", "cell", *TEST])
    rates = rate_columns(counts, study.levels).rename(columns={"mcse": "se"})
    return after_labels(labels.iloc[order.repeat(len(study.levels))], rates)


def _long_differences(
    differences: dict[CellSummary, Differences], levels: Sequence[float]
) -> pd.DataFrame:
    rows = []
    for summary, (pairs, *values) in differences.items():
        for (test, baseline), changes, errors, tested in zip(pairs, *values, strict=True):
            names = summary.cell.id, f"{series_name(test)} - {series_name(baseline)}", *baseline[1:]
            rows += [
                (*names, *numbers, tested, test.scheme, test.process, baseline.scheme)
                for numbers in zip(levels, changes, errors, strict=True)
            ]
    columns = ["cell", "comparison", "process", "statistic", "alpha", "difference", "se", "tested"]
    return pd.DataFrame(rows, columns=[*columns, "method", "method_process", "baseline"])


def _cell_facts(study: StudySummary) -> pd.DataFrame:
    counts = pd.DataFrame([{"cell": each.cell.id} | each.counts for each in study.cells])
    times = pd.DataFrame([each.milliseconds for each in study.cells])
    stages = sorted(in_order(times), key=lambda stage: stage != "fit")
    return counts.join(times[stages].add_prefix("ms_"))


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    safe = table.copy()
    for name in table.select_dtypes(exclude="number"):
        safe[name] = table[name].map({value: as_text(value) for value in table[name].unique()})
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")
