"""Write the tables, figures and HTML page of a stored study."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, help="the study's folder")
    parser.add_argument(
        "--out", type=Path, help="by default reports/NAME for results/NAME, else RESULTS/_report"
    )
    parser.add_argument(
        "--levels", type=_numbers, metavar="A,B", help="the tests' levels (default: 0.1,0.05,0.01)"
    )
    parser.add_argument(
        "--digits",
        type=int,
        help="decimals of rates and measures (default: as the Monte Carlo error allows)",
    )
    parser.add_argument(
        "--precision",
        type=float,
        metavar="MCSE",
        help="say how many replicates this Monte Carlo standard error needs (default: 0.005)",
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write numbers as in 0.05,0.01, not {text!r}") from None


def execute(options: argparse.Namespace) -> None:
    from simstudy.api import report_folder

    out = options.out or report_folder(options.results)
    write(options.results, out, options.levels, options.digits, options.precision)


def write(
    results: Path,
    out: Path,
    levels: list[float] | None = None,
    digits: int | None = None,
    precision: float | None = None,
) -> None:
    from simstudy.store.folder import Store
    from simstudy.system.images import prepare_matplotlib

    prepare_matplotlib()
    from simstudy.report.write import write_files

    for line in write_files(Store(results), out, levels, digits, precision):
        print(line)
    print(f"Report: {out / 'index.html'}")
