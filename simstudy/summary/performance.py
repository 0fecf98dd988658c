"""`performance`: the bias, precision and coverage of each method, in each cell."""

import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.store.columns import ESTIMATE_COLUMNS
from simstudy.store.folder import Store
from simstudy.store.results import CellResults, cell_labels, read_cells
from simstudy.summary.estimates import Estimator, read_estimates, without_failures
from simstudy.summary.measures import MEASURES, UNKNOWN, EstimateArrays, Measure, measure
from simstudy.summary.results_table import ResultsTable, after_labels

_COLUMNS = ["method", "estimand", "measure", "value", "mcse", "replicates", "failed", "truth"]


class Measured(NamedTuple):
    truth: float
    measures: dict[str, Measure]
    failed: int


class CellPerformance(NamedTuple):
    estimators: Mapping[Estimator, Measured]
    always_failed: Mapping[str, int]  # the methods that never answered, with their replicates
    truths: Mapping[str, float]


def performance(results: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    """How well each method estimates each estimand, in each cell.

    With θ for the true value, the measures are those of Morris, White and Crowther (2019):

    - `bias`: the mean of the estimates, minus θ.
    - `relative_bias`: the bias divided by θ, where θ is not 0.
    - `empirical_se`: the standard deviation of the estimates.
    - `model_se`: the root of the mean squared standard error that the method reported.
    - `mse`: the mean of (estimate − θ)².
    - `coverage`: the share of the intervals that contain θ. It should be the method's `level`,
      which is 0.95 unless a fit sets another.
    - `width`: the mean length of the intervals.
    - `mean`: the mean of the estimates. It needs no true value, so it suits an outcome such as
      whether a model was chosen.

    A measure is left out if it needs a true value, a standard error or limits that are not there.
    An estimate with a standard error and no limits gets normal 95% ones.

    Parameters
    ----------
    results
        What `run_study` or `load_results` returned, or some of its rows, or a study's folder.
        A folder is read one cell at a time. A column that you have added is one more label.

    Returns
    -------
    pandas.DataFrame
        The labels (`scenario`, the grid keys, `cell`), then `method`, `estimand`, `measure`, its
        `value`, and its Monte Carlo standard error `mcse`. The value rests on `replicates`
        replicates, which leave out those that `failed`. Last comes the true value, `truth`. Where
        a grid key has one of these names, the key keeps it and our column gets a trailing
        underscore.

    Examples
    --------
    >>> import pandas as pd, simstudy
    >>> results = pd.DataFrame({"scheme": "mean", "process": "mu", "truth": 2.0, "se": 0.6,
    ...                         "estimate": [1.0, 2.0, 3.0, 4.0]})
    >>> simstudy.performance(results)[["measure", "value", "mcse"]].round(2)
             measure  value  mcse
    0           bias   0.50  0.65
    1  relative_bias   0.25  0.32
    2   empirical_se   1.29  0.22
    3       model_se   0.60  0.00
    4            mse   1.50  0.87
    5       coverage   0.75  0.22
    6          width   2.35  0.00
    7           mean   2.50  0.65
    """
    if isinstance(results, str | PathLike):
        labels, cells = _from_folder(Store(Path(results)))
    else:
        labels, cells = _from_table(ResultsTable(results, ["scheme", "process"]))
    table = long_table(cells)
    return after_labels(labels.iloc[table.index], table)


def long_table(cells: Sequence[CellPerformance]) -> pd.DataFrame:
    """A row for each measure, indexed by the cell's place.

    Where a method gave no estimate, it has the rows that it has elsewhere, so its failures show.
    """
    usual: dict[Estimator, set[str]] = {}
    disputed = set()  # the estimands whose true value depends on the method
    for cell in cells:
        for estimator, found in cell.estimators.items():
            usual.setdefault(estimator, set()).update(found.measures)
            if "bias" in found.measures and found.truth != cell.truths.get(estimator.estimand):
                disputed.add(estimator.estimand)

    places, rows = [], []
    for place, cell in enumerate(cells):
        estimators = dict(cell.estimators)
        for method, estimand in usual:
            if method in cell.always_failed:
                nothing = dict.fromkeys(usual[Estimator(method, estimand)], UNKNOWN)
                is_shared = "bias" in nothing and estimand not in disputed
                truth = cell.truths.get(estimand, math.nan) if is_shared else math.nan
                estimators[Estimator(method, estimand)] = Measured(
                    truth, nothing, cell.always_failed[method]
                )
        for estimator, (truth, measures, failed) in estimators.items():
            for name in (name for name in MEASURES if name in measures):
                places.append(place)
                rows.append((*estimator, name, *measures[name], failed, truth))
    return pd.DataFrame(rows, index=np.array(places, int), columns=_COLUMNS)


def always_failed(results: CellResults) -> dict[str, int]:
    return {
        method: count
        for method, (count, _) in results.failures().items()
        if results.failed[results.rows_of(method)].all()
    }


def _from_folder(store: Store) -> tuple[pd.DataFrame, list[CellPerformance]]:
    manifest, cells, found = store.manifest(), [], []
    for results in read_cells(store):
        if results.damaged:
            raise results.damaged[0]
        truths, estimators = manifest.truths(results.cell), {}
        for estimator, truth, own, _, failed in read_estimates(results, manifest):
            estimators[estimator] = Measured(truth, measure(own, truth), failed)
        cells.append(results.cell)
        found.append(CellPerformance(estimators, always_failed(results), truths))
    if not any(cell.estimators for cell in found):
        raise _no_estimates()
    return cell_labels(cells), found


def _from_table(results: ResultsTable) -> tuple[pd.DataFrame, list[CellPerformance]]:
    if not results.own_names:
        raise _no_estimates()
    table, failed, truth = results.table, results.failed, results.numbers("truth")
    columns = EstimateArrays(*map(results.numbers, ESTIMATE_COLUMNS))
    cell = results.group_numbers(results.labels)
    pair = results.group_numbers(["scheme", "process"])
    names = table[["scheme", "process"]].iloc[np.unique(pair, return_index=True)[1]].to_numpy()

    first_rows, found = [], []
    for in_cell in _split(np.arange(len(table)), cell):
        estimators, truths, failures, answered = {}, {}, {}, set()
        for rows in _split(in_cell, pair[in_cell]):
            estimator = Estimator(*names[pair[rows[0]]])
            own, count = without_failures(columns.at(rows), failed[rows]), int(failed[rows].sum())
            if not math.isnan(value := _one_truth(truth[rows], estimator)):
                truths[estimator.estimand] = value
            if own.has_estimate.any() or (count == len(rows) and not math.isnan(value)):
                estimators[estimator] = Measured(value, measure(own, value), count)
            failures[estimator.method] = count
            if count < len(rows):
                answered.add(estimator.method)
        never = {method: count for method, count in failures.items() if method not in answered}
        first_rows.append(in_cell[0])
        found.append(CellPerformance(estimators, never, truths))
    return table[results.labels].iloc[first_rows], found


def _split(rows: np.ndarray, groups: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each group, in the order of the groups' numbers."""
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order])) + 1
    return iter(np.split(rows[order], starts) if len(rows) else [])


def _one_truth(values: np.ndarray, estimator: Estimator) -> float:
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 1:
        raise SimstudyError(
            f"{estimator.estimand} has several true values among rows with the same labels: "
            "keep the columns that tell the cells apart"
        )
    return float(distinct[0]) if len(distinct) else math.nan


def _no_estimates() -> SimstudyError:
    return SimstudyError(
        "these results hold no estimates: add a method that is a fit or returns an Estimate, "
        "or use simstudy.rejection_rates for p-values"
    )
