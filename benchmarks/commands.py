"""Whole commands, timed from the shell."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import simstudy
from benchmarks.measure import CELL, Usage, in_turns, run_simstudy
from simstudy.check.examples import MODELS
from simstudy.store.folder import Store
from simstudy.study.compose import compose_study
from simstudy.study.registration import merged_manifest
from simstudy.study.replicate import compute_chunk


def workers() -> Iterator[str]:
    """`simstudy run` of 10,000 replicates of one cell. Start-up is the time of a run of two."""

    def time(replications: int, n_jobs: int) -> float:
        chunk_size = f"chunk_size={min(50, replications // 2)}"
        return _run(f"replications={replications}", f"n_jobs={n_jobs}", chunk_size).seconds

    tasks = [partial(time, count, n_jobs) for count in (10_000, 2) for n_jobs in (1, 2)]
    one, two, start_one, start_two = in_turns(tasks, rounds=3)
    yield f"one worker {one:.1f} s, two {two:.1f} s ({one / two:.2f}×)"
    one, two = one - start_one, two - start_two
    yield f"without start-up: {one:.1f} s and {two:.1f} s ({one / two:.2f}×)"


def memory() -> Iterator[str]:
    """The peak memory of `simstudy run`, with the runner and its worker in one process."""
    for count in (2000, 20_000):
        usage = _run(f"replications={count}", "n_jobs=1", "draws=32")
        yield f"{count:,} replicates: {usage.megabytes:.0f} MB"


def report() -> Iterator[str]:
    """`simstudy report` on the paper's 24 cells, filled with made-up p-values."""
    usages = []
    for count in (5000, 50_000):
        with tempfile.TemporaryDirectory() as folder:
            _store_made_up_study(folder, count)
            usages.append(usage := run_simstudy("report", folder))
        ratio = usage.seconds / usages[0].seconds
        yield f"{count:,} a cell: {usage.seconds:.0f} s ({ratio:.1f}×), {usage.megabytes:.0f} MB"


def startup() -> Iterator[str]:
    """`simstudy check` of CD4 Model 3 with an empty cache and after that, and `--help`."""
    with tempfile.TemporaryDirectory() as folder:
        simstudy.load_cd4().to_csv(data := Path(folder, "cd4.csv"))
        words = ("check", str(data), MODELS["cd4"][2], "--subset=time")

        def time(*words: str) -> float:
            return run_simstudy(*words, SIMSTUDY_CACHE=folder).seconds

        first = time(*words)
        later, usage = in_turns([partial(time, *words), partial(time, "--help")], rounds=5)
    yield f"first {first:.0f} s, later {later:.1f} s, --help {usage:.2f} s"


def _run(*overrides: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        return run_simstudy("run", *CELL, *overrides, "report=false", f"out={folder}")


def _store_made_up_study(folder: str, replications: int) -> None:
    """As many files and rows as a real run leaves."""
    study = compose_study(["study=paper", f"replications={replications}"])
    store, rng = Store(folder), np.random.default_rng(1)
    store.update_manifest(lambda: merged_manifest(store, study, {}))
    for chunk in study.chunks():
        if chunk.start == 0:
            first, seconds = compute_chunk(study, study.cells[chunk.cell], chunk)
        columns = dict(zip(first.column_names, first.columns, strict=True))
        columns["replicate"] = first["replicate"].to_numpy() + chunk.start
        columns["p_value"] = rng.integers(1, 502, len(first)) / 501
        store.write(chunk, pa.table(columns), seconds, store.unchanged_manifest().origin(chunk))
