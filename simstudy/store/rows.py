"""Sort stored rows by test, and give a row to each failure that left none."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.methods.base import UNNAMED_TEST
from simstudy.methods.names import as_estimands
from simstudy.store.columns import ESTIMATE_COLUMNS


class Quantity(NamedTuple):
    """A method's test or, with the estimand as `process`, its estimate."""

    scheme: str
    process: str
    statistic: str


TEST = list(Quantity._fields)
EstimandsOf = Callable[[str], Collection[str]]  # from a method's name


def number_tests(rows: pa.Table) -> tuple[list[Quantity], np.ndarray]:
    """The distinct tests in the order of their first rows, and each row's place among them."""
    code = np.zeros(len(rows), np.int64)
    for name in TEST:
        encoded = rows[name].combine_chunks().dictionary_encode()
        code = code * len(encoded.dictionary) + encoded.indices.to_numpy()
    places = pd.factorize(code)[0]
    first = rows.select(TEST).take(np.unique(places, return_index=True)[1])
    return [Quantity(**names) for names in first.to_pylist()], places


def as_read(rows: pa.Table, estimands: EstimandsOf, fits: Collection[str]) -> pa.Table:
    """A cell's rows, under the estimands' names and with a row for every failure.

    `fits` are the methods that fit one formula throughout.
    """
    short = rows.slice(0, 0)
    if rows["process"].null_count:
        is_short = rows["process"].is_null().to_numpy() & rows["error"].is_null().to_numpy()
        short, rows = rows.filter(is_short), rows.filter(~is_short)
    rows = _name_failures(name_estimands(rows, estimands))
    return _add_missing_estimates(rows, estimands, fits, short)


def name_estimands(rows: pa.Table, estimands: EstimandsOf) -> pa.Table:
    """Give its name to each result that is an estimand under another one."""
    if not any(map(estimands, rows["scheme"].unique().to_pylist())):
        return rows
    tests = number_tests(rows.filter(rows["process"].is_valid()))[0]
    processes = None
    for scheme in {test.scheme for test in tests}:
        own = [test.process for test in tests if test.scheme == scheme]
        for name, estimand in as_estimands(own, estimands(scheme)).items():
            processes = rows["process"].to_numpy().copy() if processes is None else processes
            processes[(rows["scheme"].to_numpy() == scheme) & (processes == name)] = estimand
    if processes is None:
        return rows
    column = pa.array(processes, pa.string())
    return rows.set_column(rows.column_names.index("process"), "process", column)


def _name_failures(rows: pa.Table) -> pa.Table:
    """A function that raises names no results, so its failure counts for all that it ever gave."""
    if not rows["process"].null_count:
        return rows
    named = rows.filter(rows["process"].is_valid()).sort_by("replicate")
    nameless = rows.filter(rows["process"].is_null())
    tests, parts = number_tests(named)[0], [named]
    for scheme in nameless["scheme"].unique().to_pylist():
        own = nameless.filter(nameless["scheme"].to_numpy() == scheme)
        processes = [test.process for test in tests if test.scheme == scheme]
        parts += [_with(own, process=process) for process in processes or [UNNAMED_TEST]]
    return pa.concat_tables(parts)


def _add_missing_estimates(
    rows: pa.Table, estimands: EstimandsOf, fits: Collection[str], short: pa.Table
) -> pa.Table:
    """An estimand that some replicates lack has failed in those.

    So has any coefficient that the data cost a fit, as when its column was aliased. But a function
    is free to leave other estimates out, as when it chooses among models.
    """
    if rows["estimate"].null_count == len(rows):
        return rows
    tests, test_of_row = number_tests(rows)
    replicate, parts = rows["replicate"].to_numpy(), [rows]
    estimated = np.unique(test_of_row[rows["estimate"].is_valid().to_numpy()])
    for scheme in dict.fromkeys(tests[place].scheme for place in estimated):
        is_own = np.array([test.scheme == scheme for test in tests])
        own_rows = np.flatnonzero(is_own[test_of_row])
        numbers, first = np.unique(replicate[own_rows], return_index=True)
        own_short = short["replicate"].to_numpy()[short["scheme"].to_numpy() == scheme]
        for place in estimated[is_own[estimated]]:
            lacks = ~np.isin(numbers, replicate[test_of_row == place])
            if scheme not in fits and tests[place].process not in estimands(scheme):
                lacks &= np.isin(numbers, own_short)
            if lacks.any():
                parts.append(_as_missing(rows.take(own_rows[first[lacks]]), tests[place]))
    return pa.concat_tables(parts)


def _as_missing(rows: pa.Table, test: Quantity) -> pa.Table:
    numbers = dict.fromkeys(["value", "p_value", *ESTIMATE_COLUMNS])
    error = f"{test.scheme} gave no estimate of {test.process}"
    return _with(rows, process=test.process, statistic=test.statistic, error=error, **numbers)


def _with(rows: pa.Table, **constants: str | None) -> pa.Table:
    for name, value in constants.items():
        column = pa.repeat(pa.scalar(value, rows[name].type), len(rows))
        rows = rows.set_column(rows.column_names.index(name), name, column)
    return rows
