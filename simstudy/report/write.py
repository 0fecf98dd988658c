"""Assemble a study's report, and write its files."""

import warnings
from collections import Counter
from pathlib import Path

from simstudy.progress import counted
from simstudy.report.document import Document, Section, to_csv, to_html, to_latex, to_markdown
from simstudy.report.published import SF_O_NOTE, VERDICT, add_published, table_rule
from simstudy.report.sections import LongTables, scenario_section
from simstudy.report.summary import LEVELS, CellSummary, size_adjusted_power, summarise, with_cells
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.system import require_writable, write_atomically


def write_files(store: Store, out: Path) -> list[str]:
    """Return the findings that belong on the terminal too."""
    manifest = store.manifest()
    require_writable(out, "give the report a writable folder")
    cells = summarise(store, manifest)
    long = LongTables(
        add_published(with_cells(cells, [cell.rates for cell in cells]), manifest),
        with_cells(cells, [cell.differences for cell in cells]),
        with_cells(cells, [size_adjusted_power(cell, cells, manifest) for cell in cells]),
    )
    totals = sum((Counter(cell.counts) for cell in cells), Counter[str]())
    alerts, rule = _alerts(cells, totals, manifest), table_rule(long.rates)
    sections = [_overview(manifest, totals, rule)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # users' long or rare labels
        for name in manifest.scenarios:
            own = [cell for cell in cells if cell.cell.scenario == name]
            sections.append(scenario_section(name, manifest, own, long.of(name)))
    document = Document(f"Cusum test study: {store.folder.resolve().name}", alerts, sections)

    facts = [[c.counts | {f"ms_{k}": ms for k, ms in c.milliseconds.items()}] for c in cells]
    csv_files = vars(long) | {"cells": with_cells(cells, facts)}
    texts = {f"{name}.csv": to_csv(table) for name, table in csv_files.items() if len(table)} | {
        "tables.tex": to_latex(document),
        "report.md": to_markdown(document),
        "index.html": to_html(document),
    }
    out.mkdir(parents=True, exist_ok=True)
    for picture in (picture for section in sections for picture in section.pictures):
        write_atomically(out / picture.name, picture.png)
    for name, text in texts.items():
        write_atomically(out / name, text.encode())
    return alerts + ([rule] if rule and rule.startswith(VERDICT) else [])


def _alerts(cells: list[CellSummary], totals: Counter[str], manifest: Manifest) -> list[str]:
    alerts = []
    if totals["missing"]:
        alerts.append(
            f"This study is unfinished: {totals['missing']:,} of {totals['planned']:,} replicates "
            "are missing. The rates use those that are stored."
        )
    alerts += [f"{path.name} is damaged, and left out." for cell in cells for path in cell.damaged]
    if totals["failed"]:
        alerts.append(
            f"{totals['failed']:,} replicates failed. They have no p-values, so each rate is "
            "among the replicates that did not fail, whose number the tables give."
        )
    if totals["failed_refits"]:
        alerts.append(
            f"{totals['failed_refits']:,} refits failed. Each counts as at least as extreme as "
            "its data, which can only raise a p-value."
        )
    draws = manifest.settings["draws"]
    if 1 / (draws + 1) > min(LEVELS):
        alerts.append(f"With {draws} draws, no test can reject at a level below 1/{draws + 1}.")
    return alerts


def _overview(manifest: Manifest, totals: Counter[str], rule: str | None) -> Section:
    settings = ", ".join(f"{k}={v}" for k, v in manifest.settings.items() if v not in (None, []))
    versions = dict.fromkeys(
        f"{name} {version}" for run in manifest.runs for name, version in run["versions"].items()
    )
    paragraphs = [
        f"{counted(len(manifest.cells), 'cell')} and {totals['done']:,} replicates, of which "
        f"{totals['singular']:,} have a singular fit and {totals['failed']:,} failed. "
        "O tests the whole model, F its fixed part and Fs a subset of the fixed terms. Pan scales "
        "whole clusters by normal multipliers, Sim scales whitened rows, and SF flips their signs "
        "and refits. A test rejects when p ≤ α."
    ]
    if rule:
        paragraphs += [
            f"{rule} The table rule asks that at least 97% of the rates have |z| ≤ 3, that none "
            "exceeds 4.5, and that all those SF:O rates are that near. z is the pooled "
            "two-sample statistic against Blagus and Peterlin, arXiv:1912.04089 "
            "(5,000 replicates, 500 draws).",
            SF_O_NOTE,
        ]
    return Section("Overview", [*paragraphs, f"Settings: {settings}. With {', '.join(versions)}."])
