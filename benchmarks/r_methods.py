"""What it costs to call a method that is written in R."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import in_turns
from benchmarks.peers import has_R
from benchmarks.tables import duration, heading, row
from simstudy.methods.estimate import Estimate
from simstudy.study.compose.studies import compose_study
from simstudy.study.plan import Study

REPLICATES = 200
_IN_R = """
fit <- function(data) {
  data.frame(term = c("a", "b"), estimate = data$y[1:2], std.error = 1, p.value = 0.5)
}
"""


def _in_python(data: pd.DataFrame, model: None, rng: np.random.Generator) -> dict[str, Estimate]:
    return {term: Estimate(y, se=1, p_value=0.5) for term, y in zip("ab", data["y"], strict=False)}


def _table(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    numbers = {name: rng.normal(size=rows) for name in ("y", "x1", "x2")}
    arm, site = pd.Categorical(rng.choice(["a", "b"], rows)), rng.choice(list("uvwxyz"), rows)
    return pd.DataFrame(numbers | {"id": np.arange(rows) // 10, "arm": arm, "site": site})


def r_methods() -> Iterator[str]:
    """A replicate of six columns whose method does no work. The times are elapsed, to count R's."""
    yield heading("rows", "in Python", "in R", "the call to R adds")
    for rows in (500, 50_000) if has_R() else ():
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "idle.R")).write_text(_IN_R)
            keys = {"methods": {"python": _in_python, "r": f"{file}:fit"}, "grid": {"rows": rows}}
            study = compose_study(
                [], keys | {"scenario": ["idle"]}, {"name": "idle", "generator": _table}
            )
            count = REPLICATES if rows == 500 else 10
            ours, theirs = in_turns(
                *(partial(_seconds, study, name, count) for name in ("python", "r"))
            )
        yield row(f"{rows:,}", duration(ours), duration(theirs), duration(theirs - ours))


def _seconds(study: Study, method: str, count: int) -> float:
    (cell,), started = study.cells.values(), time.perf_counter()
    for replicate in study.replicates(cell, range(count), [study.methods[method]]):
        assert not replicate.results[method].error
    return (time.perf_counter() - started) / count
