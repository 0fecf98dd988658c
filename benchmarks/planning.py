"""A whole search through `simstudy solve`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import run_simstudy
from benchmarks.tables import heading, row

DESIGN = Path(__file__).parent / "designs/cluster_trial.yaml"
QUESTION = "--key wards --between 6 200 --step 2 --power 0.9 --null effect=0"


def solve() -> Iterator[str]:
    """The wards for 90% power in a cluster trial, with the size and the report, on two workers."""
    yield heading("seed", "time", "target")
    for seed in (1, 2, 3):
        with tempfile.TemporaryDirectory() as folder:
            keys = f"scenario={DESIGN}", f"seed={seed}", "n_jobs=2", f"out={folder}"
            used = run_simstudy("solve", *keys, *QUESTION.split())
        yield row(str(seed), f"{used.seconds:.0f} s", "under 60 s")
