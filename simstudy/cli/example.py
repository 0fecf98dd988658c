"""Repeat one of the paper's worked examples, with its figure.

cd4            the application: three models of the CD4 counts
illustration   the simulated data of its section 3, and three models of them
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=("cd4", "illustration"))
    parser.add_argument(
        "--draws", type=int, default=500, help="null data sets for each test (default: 500)"
    )
    parser.add_argument("--seed", type=int, default=1, help="of the random numbers (default: 1)")
    parser.add_argument("--out", type=Path, help="the folder to write to (default: reports/NAME)")


def execute(options: argparse.Namespace) -> None:
    from simstudy.system.files import require_writable
    from simstudy.system.images import prepare_matplotlib

    out = options.out or Path("reports", options.name)
    require_writable(out, "give --out a writable folder")
    prepare_matplotlib()
    from simstudy.cusum.examples import write_example

    print(write_example(options.name, options.draws, options.seed, out))
    print(f"\nFigure: {out / options.name}.png")
