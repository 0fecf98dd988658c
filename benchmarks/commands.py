"""Whole commands, timed from the shell."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import simstudy
from benchmarks.measure import CELL, Usage, in_turns, run_simstudy
from simstudy.cusum.examples import MODELS
from simstudy.store.folder import Store
from simstudy.study.chunk import compute_chunk
from simstudy.study.compose import compose_study
from simstudy.study.registration import merged_manifest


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


def grids() -> Iterator[str]:
    """`simstudy run` of 200 and 2,000 cells with little work in each. The aim is 12× or less."""
    times = []
    for cells in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            words = ("run", *_sweep(cells), "replications=1", "draws=19", "n_jobs=1")
            words += ("report=false", f"out={folder}")
            first, again = (run_simstudy(*words).seconds for _ in range(2))
        times.append(first)
        yield f"{cells:,} cells: {first:.1f} s ({first / times[0]:.1f}×); again, {again:.1f} s"


def report() -> Iterator[str]:
    """`simstudy report` on made-up p-values: the paper's 24 cells, then 200 and 2,000 cells."""
    usages = []
    for count in (5000, 50_000):
        with tempfile.TemporaryDirectory() as folder:
            _store_made_up_study(folder, "study=paper", f"replications={count}")
            usages.append(usage := run_simstudy("report", folder))
        ratio = usage.seconds / usages[0].seconds
        yield f"{count:,} a cell: {usage.seconds:.0f} s ({ratio:.1f}×), {usage.megabytes:.0f} MB"
    for cells in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            _store_made_up_study(folder, *_sweep(cells))
            status, usage = (run_simstudy(command, folder) for command in ("status", "report"))
            page = Path(folder, "_report", "index.html").stat().st_size / 1e6
        yield (
            f"{cells:,} cells of 100: {usage.seconds:.0f} s, {usage.megabytes:.0f} MB, a page of "
            f"{page:.1f} MB; status {status.seconds:.1f} s"
        )


def _sweep(cells: int) -> list[str]:
    grid = {
        "n": range(10, 110, 10),
        "n_i": range(4, 14, 2),
        "beta3": (0, 0.5, 1, 1.5),
        "slope_variance": [step / 4 for step in range(1, 1 + cells // 200)],
    }
    return ["scenario=example1", *(f"grid.{key}={list(values)}" for key, values in grid.items())]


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


def _store_made_up_study(folder: str, *overrides: str) -> None:
    """As many files and rows as a real run leaves."""
    study = compose_study(list(overrides))
    store, rng = Store(folder), np.random.default_rng(1)
    store.update_manifest(lambda: merged_manifest(store, study, {}))
    chunks, manifest = list(study.chunks()), store.manifest()
    first, seconds = compute_chunk(study, study.cells[chunks[0].cell], chunks[0])
    for chunk in chunks:
        cell = study.cells[chunk.cell]
        columns = dict(zip(first.column_names, first.columns, strict=True))
        for name, value in {"scenario": cell.scenario, "cell": cell.id, **cell.parameters}.items():
            columns[name] = pa.repeat(pa.scalar(value, columns[name].type), len(first))
        columns["replicate"] = first["replicate"].to_numpy() + chunk.start
        columns["p_value"] = rng.integers(1, 502, len(first)) / 501
        store.write(chunk, pa.table(columns), seconds, manifest.origin(chunk))
