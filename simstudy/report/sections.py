"""What the report says and shows about one scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from simstudy.report import figures, tables
from simstudy.report.document import Picture, Section, Table
from simstudy.report.summary import CellSummary
from simstudy.store.manifest import Manifest
from simstudy.system import to_png

CELLS_IN_A_FIGURE = 6
PANELS_IN_A_ROW = 4


@dataclass(frozen=True)
class LongTables:
    rates: pd.DataFrame
    differences: pd.DataFrame
    adjusted_power: pd.DataFrame

    def of(self, scenario: str) -> "LongTables":
        return LongTables(*(table[table["scenario"] == scenario] for table in vars(self).values()))


def scenario_section(
    name: str, manifest: Manifest, cells: list[CellSummary], long: LongTables
) -> Section:
    scenario, keys = manifest.scenarios[name], manifest.varying_keys()[name]
    title = f"{scenario['title']} ({name})" if scenario["title"] else name
    section = Section(
        title, list(_paragraphs(scenario, cells, keys)), list(_tables(cells, keys, long))
    )
    with figures.style():
        for label, caption, figure in _figures(cells, keys, long.rates, scenario["null_at"] or {}):
            section.pictures.append(Picture(f"{name}-{label}.png", caption, to_png(figure)))
    return section


def _paragraphs(scenario: dict, cells: list[CellSummary], keys: list[str]) -> Iterator[str]:
    if scenario["description"]:
        yield scenario["description"]
    definition, parameters = scenario["definition"], cells[0].cell.parameters

    def spell(value: str) -> str:
        return f"given by the key {value}" if value in parameters else value

    facts = [f"Fitted: {spell(definition['formula'])}"]
    if errors := definition.get("errors"):
        detail = {"gamma": f" with shape {errors['shape']}", "t": f" with df {errors['df']}"}
        facts.append(
            f"Errors and random effects: {spell(errors['law'])}{detail.get(errors['law'], '')}"
        )
    if fixed := [key for key in parameters if key not in keys]:
        facts.append(f"In every cell: {figures.cell_name(parameters, fixed)}")
    yield ". ".join(facts) + "."
    if failed := next((cell for cell in cells if cell.first_failure), None):
        yield f"First failure, in {failed.cell.label(keys)}: {failed.first_failure}"
    if warned := next((cell for cell in cells if cell.first_warning), None):
        yield f"First warning, in {warned.cell.label(keys)}: {warned.first_warning}"


def _tables(cells: list[CellSummary], keys: list[str], long: LongTables) -> Iterator[Table]:
    kinds = {cell.is_null for cell in cells}
    kind = "Size" if kinds == {True} else "Power" if kinds == {False} else "Rejection rates"
    if len(long.rates):
        yield tables.rate_table(long.rates, keys, "CvM", kind)
        if long.rates["z"].notna().any():
            yield tables.published_table(long.rates, keys)
        yield tables.rate_table(long.rates, keys, "KS", kind)
    if len(long.adjusted_power):
        yield tables.adjusted_power_table(long.adjusted_power, keys)
    if len(long.differences):
        yield tables.difference_table(long.differences, keys)
    if len(long.rates):
        yield tables.time_table(cells, keys)
    yield tables.count_table(cells, keys)


def _figures(
    cells: list[CellSummary], keys: list[str], rates: pd.DataFrame, null_at: dict
) -> Iterator[tuple[str, str, Figure]]:
    cells = [cell for cell in cells if cell.tallies]
    if not cells:
        return
    rates = rates[(rates["statistic"] == "CvM") & (rates["tested"] > 0)]
    nulls = [cell.cell.id for cell in cells if cell.is_null is not False]
    if nulls:
        caption = "CvM rejection rates. At level α, a test is in the grey band 95% of the time."
        yield "size", caption, figures.size_plot(rates[rates["cell"].isin(nulls)], keys)
    if keys and not all(cell.is_null for cell in cells):
        along = next((key for key in keys if key in null_at), keys[-1])
        others = [key for key in keys if key != along]
        caption = f"CvM rejection rates at α = {figures.MAIN_LEVEL}, with 95% intervals."
        pages = rates.groupby(others or "scenario").ngroup() // PANELS_IN_A_ROW
        for number, (_, part) in enumerate(rates.groupby(pages), 1):
            yield f"power-{number}", caption, figures.power_curves(part, along, others)
    if {"n", "n_i"} <= set(keys):
        others = [key for key in keys if key not in ("n", "n_i")]
        for number, (_, part) in enumerate(rates.groupby(others or "scenario"), 1):
            where = f", with {figures.cell_name(part.iloc[0], others)}" if others else ""
            caption = f"CvM rejection rates at α = {figures.MAIN_LEVEL} by n and n_i{where}."
            is_size = part["cell"].isin(nulls).all() and cells[0].is_null is not None
            yield f"heatmap-{number}", caption, figures.heat_maps(part, is_size)
    for number, start in enumerate(range(0, len(cells), CELLS_IN_A_FIGURE), 1):
        some = cells[start : start + CELLS_IN_A_FIGURE]
        caption = "Histograms of the CvM p-values, flat where a test holds its level."
        yield f"histograms-{number}", caption, figures.histograms(some, keys)
        caption = (
            "The CvM p-values' ECDF minus the uniform one, with a simultaneous 95% band. "
            "Above the band a test rejects more often than its level, and below it less."
        )
        yield f"ecdf-{number}", caption, figures.ecdfs(some, keys)
