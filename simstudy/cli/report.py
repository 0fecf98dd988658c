"""Write the tables, figures and HTML page of a stored study."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, help="the study's folder")
    parser.add_argument(
        "--out", type=Path, help="by default reports/NAME for results/NAME, else RESULTS/_report"
    )


def execute(options: argparse.Namespace) -> None:
    write(options.results, options.out or default_folder(options.results))


def default_folder(results: Path) -> Path:
    if results.parent.name == "results":
        return results.parent.with_name("reports") / results.name
    return results / "_report"


def write(results: Path, out: Path) -> None:
    from simstudy.store.folder import Store
    from simstudy.system import prepare_matplotlib, require_writable

    store = Store(results)
    store.manifest()
    require_writable(out, "give --out a writable folder")
    prepare_matplotlib()
    from simstudy.report.write import write_report

    for line in write_report(store, out):
        print(line)
    print(f"Report: {out / 'index.html'}")
