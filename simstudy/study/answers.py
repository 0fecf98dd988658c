"""Run one method on one data set, and give its p-values in the form in which they are stored."""

from collections.abc import Mapping
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.cusum.options import STATISTICS
from simstudy.cusum.tests import CusumTests
from simstudy.diagnosis.p_values import adjusted_p_values
from simstudy.lmm.model import Model, fit
from simstudy.study.methods import DIAGNOSE, Method


class PValue(NamedTuple):
    process: str | None
    statistic: str
    value: float | None = None
    p_value: float | None = None
    note: str | None = None
    error: str | None = None


class Answer(NamedTuple):
    p_values: list[PValue]
    singular_refits: int = 0
    failed_refits: int = 0


class DataSet:
    """Its fit, and what tests share, are made once for all methods that ask for the same."""

    def __init__(self, formula: str, data: Any) -> None:
        self.data = data
        self.model = cache(partial(fit, formula, data))
        self.tests = cache(partial(_prepare_tests, self.model))


def _prepare_tests(model: Any, reml: bool, options: Any, subset: tuple[str, ...]) -> CusumTests:
    return CusumTests(model(reml), options, [subset] if subset else [])


def answer(method: Method, data_set: DataSet, rng: np.random.Generator) -> Answer:
    if method.function:
        model: Model = data_set.model(method.reml)
        table = pd.DataFrame(data_set.data).copy()  # its own, which it may change
        return Answer(_read_p_values(method.name, method.function(table, model, rng)))
    if method.scheme == DIAGNOSE:
        return Answer(_diagnose(method, data_set.model(method.reml), rng))
    tests = data_set.tests(method.reml, method.options, tuple(method.subset))
    outcome = tests.test(method.code or method.stream, method.draws, rng)
    values, p_values = outcome.observed.values[0].tolist(), outcome.p_values.tolist()
    rows = [
        PValue(
            process.name, statistic, values[i][j], p_values[i][j], why and f"not testable: {why}"
        )
        for i, (process, why) in enumerate(zip(outcome.processes, outcome.untestable, strict=True))
        for j, statistic in enumerate(STATISTICS)
    ]
    return Answer(rows, int(outcome.singular.sum()), int(outcome.failed.sum()))


def _diagnose(method: Method, model: Model, rng: np.random.Generator) -> list[PValue]:
    """The verdict's p-value, each part's, and each test's, all adjusted."""
    options: Any = {"omitted": method.omitted, "time": method.time, "unit": method.unit}
    found = adjusted_p_values(model, method.draws, rng, tests=None, **options)
    if not found:
        return [PValue("verdict", "p", note="not testable: the model leaves nothing to test")]
    return [PValue(name, "p", value, p_value) for name, value, p_value in found]


def failure(method: Method, error: str) -> Answer:
    """A scheme has the same rows as ever. What a function would have named is not known."""
    if method.function or method.scheme == DIAGNOSE:
        return Answer([PValue(None, "p", error=error)])
    processes = ["O", "F", "Fs"][method.scheme == "wild" : 2 + bool(method.subset)]
    processes = processes[:1] if method.scheme == "exact" else processes
    return Answer([PValue(p, s, error=error) for p in processes for s in STATISTICS])


def _read_p_values(name: str, returned: Any) -> list[PValue]:
    is_named = isinstance(returned, Mapping | pd.Series) and len(returned) > 0
    named = {str(key): p for key, p in returned.items()} if is_named else {None: returned}
    rows = []
    for key, given in named.items():
        p = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
        if isinstance(p, Real) and not isinstance(p, bool) and 0 <= float(p) <= 1:
            rows.append(PValue("test" if key is None else key, "p", p_value=float(p)))
        else:
            shown = " ".join(str(p).split())[:40] if np.isscalar(p) else f"a {type(p).__name__}"
            error = f"{name} returned {shown}, which is not a p-value from 0 to 1"
            rows.append(PValue(key, "p", error=error))
    return rows
