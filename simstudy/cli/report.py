"""Write the tables, figures and HTML page of a stored study."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, help="the study's folder")
    parser.add_argument(
        "--out", type=Path, help="by default reports/NAME for results/NAME, else RESULTS/_report"
    )


def execute(options: argparse.Namespace) -> None:
    from simstudy.api import report_folder

    write(options.results, options.out or report_folder(options.results))


def write(results: Path, out: Path) -> None:
    from simstudy.store.folder import Store
    from simstudy.system import prepare_matplotlib

    prepare_matplotlib()
    from simstudy.report.write import write_files

    for line in write_files(Store(results), out):
        print(line)
    print(f"Report: {out / 'index.html'}")
