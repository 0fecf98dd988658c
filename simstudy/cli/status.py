"""Show how many replicates of each cell are done, missing and failed."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, help="the study's folder")


def execute(options: argparse.Namespace) -> None:
    from collections import Counter

    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from simstudy.store.folder import Store
    from simstudy.store.results import read_cells
    from simstudy.summary.precision import largest_error, most_replicates, shares_in

    columns = ("done", "missing", "failed", "failed_refits")
    headings = (Column(name.replace("_", " "), justify="right") for name in columns)
    table = Table("cell", *headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    totals: Counter[str] = Counter()
    notes = []
    store = Store(options.results)
    manifest = store.manifest()
    varying_keys, precision = manifest.varying_keys(), manifest.precision
    has_rounds_left = bool(manifest.search and not manifest.search.solutions)
    for results in read_cells(store):
        counts = results.counts()
        totals.update(counts)
        label = results.cell.label(varying_keys[results.cell.scenario])
        table.add_row(label, *(f"{counts[name]:,}" for name in columns))
        notes += [f"Counted as missing: {error}" for error in results.damaged]
        if precision and largest_error(shares_in(results, manifest)) > precision:
            notes.append(f"{label}: short of the precision {precision:g}")
            has_rounds_left |= counts["planned"] < most_replicates(precision)
        methods_by_failure: dict[tuple[int, str], list[str]] = {}  # a failed fit fails them all
        for method, failure in results.failures().items():
            methods_by_failure.setdefault(failure, []).append(method)
        for (count, error), methods in methods_by_failure.items():
            notes.append(f"{label}: {count:,} failed for {', '.join(methods)}. First, {error}")
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # one line for each cell, for grep
        console.width = 10_000
    console.print(table)
    print(*notes, sep="\n")
    print(
        f"{'Unfinished' if totals['missing'] or has_rounds_left else 'Finished'}: "
        f"{totals['done']:,} of "
        f"{totals['planned']:,} replicates done, {totals['missing']:,} missing. "
        f"Of those done, {totals['failed']:,} failed."
    )
    if has_rounds_left:
        print("More rounds are to come: run the study's command again, unless it is still at work.")
