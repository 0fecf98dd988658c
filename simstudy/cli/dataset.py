"""Print one replicate's data set as CSV, for debugging.

simstudy dataset results/quick replicate=17 scenario=example1 n=50 n_i=5 > data.csv
simstudy dataset results/mine replicate=17 generator=mine.py:make n=50     (this runs mine.py)
"""

import argparse
import sys
from pathlib import Path

from simstudy.errors import SimstudyError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, help="the study's folder")
    parser.add_argument(
        "which", nargs="+", metavar="key=value", help="replicate, and enough to single out a cell"
    )


def execute(options: argparse.Namespace) -> None:
    import pandas as pd

    from simstudy.study.datasets import load_dataset

    which = dict(word.partition("=")[::2] for word in options.which)
    replicate = which.pop("replicate", "")
    if not replicate.isdecimal():
        raise SimstudyError("say which replicate, counted from 0, as in replicate=17")
    data = load_dataset(options.results, int(replicate), **which)
    try:
        table = pd.DataFrame(data)
    except (TypeError, ValueError):
        raise SimstudyError(
            "this data set is no table: get it with simstudy.load_dataset"
        ) from None
    table.to_csv(sys.stdout, index=False, lineterminator="\n")  # Windows' stream adds its own \r
