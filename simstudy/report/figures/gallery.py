"""Which figures a scenario gets, with their names and captions."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import TypeVar

from matplotlib.figure import Figure

from simstudy.report.figures.rates import Curves, Figures
from simstudy.report.text.wording import show_level, show_values
from simstudy.summary.cells import group_by
from simstudy.summary.study import Cells, StudySummary, by_kind

CELLS_IN_A_FIGURE = 6
PANELS_IN_A_ROW = 4
MOST_POOLED_PANELS = 8
FEWEST_FOR_A_SWEEP = 3  # values of n
FILE_ENDING = re.compile(r"-(size|(power|sweep|keys|heatmap|histograms|ecdf)-\d+)\.(png|pdf|svg)")

Item = TypeVar("Item")
Drawn = tuple[str, str, Figure]  # its kind, its caption, and the figure


class Gallery:
    def __init__(self, study: StudySummary, name: str) -> None:
        self._draw, self._keys = Figures(study), study.keys[name]
        self._cells = [each for each in study.scenarios[name] if study.leading([each])]
        self._null_at = study.manifest.scenarios[name]["null_at"] or {}
        self._cvm = " Cusum tests use CvM." * ("CvM" in study.statistics)
        self._level = f"at α = {show_level(study.main_level)}"

    def by_cell(self) -> Iterator[Drawn]:
        cells, keys, draw = self._cells, self._keys, self._draw
        with_band = (
            "Rejection rates. Under the null, a test at level α is in the grey band 95% of the "
            f"time. The band is for the test with the fewest replicates.{self._cvm}"
        )
        if nulls := [each for each in cells if each.is_null is not False]:
            yield "size", with_band, draw.dots(nulls)
        along = next((key for key in keys if key in self._null_at), keys[-1] if keys else "")
        has_power = bool(keys) and not all(each.is_null for each in cells)
        caption = f"Rejection rates {self._level}, with 95% intervals.{self._cvm}"
        curves = self._curves(cells, along) if has_power else []
        for page in _pages(curves, PANELS_IN_A_ROW):
            yield "power", caption, draw.curves(page)
        on_curves = {each for *_, own in curves for each in own}
        faulty = [each for each in cells if each.is_null is False]
        if has_power and not on_curves.issuperset(faulty):  # chosen cells, and not a full grid
            yield "power", with_band, draw.dots(faulty)
        if self._is_sweep(cells) and not (has_power and along == "n"):
            for kind, own in by_kind(cells).items():
                for page in _pages(self._curves(own, "n"), PANELS_IN_A_ROW):
                    yield "sweep", caption, draw.curves(page, kind == "Size")
        if {"n", "n_i"} <= set(keys):
            others = [key for key in keys if key not in ("n", "n_i")]
            for own in (own for own in group_by(cells, others).values() if len(own) > 1):
                where = f", with {show_values(own[0].cell.parameters, others)}" if others else ""
                caption = f"Rejection rates {self._level} by n and n_i{where}.{self._cvm}"
                is_size = all(each.is_null for each in own)
                yield "heatmap", caption, draw.heat_maps(own, "n", "n_i", is_size)
        for some in _pages(cells, CELLS_IN_A_FIGURE):
            caption = f"Histograms of the p-values, flat where they are uniform.{self._cvm}"
            yield "histograms", caption, draw.histograms(some, keys)
            caption = (
                "The p-values' ECDF minus the uniform one, with a simultaneous 95% band. Above "
                f"the band a test rejects more often than its level, and below it less.{self._cvm}"
            )
            yield "ecdf", caption, draw.ecdfs(some, keys)

    def pooled(self) -> Iterator[Drawn]:
        """A few figures, however many cells there are. Null cells never mix with the others."""
        for kind, cells in by_kind(self._cells).items():
            sizes = {key: len(group_by(cells, [key])) for key in self._keys}
            keys, is_size = [key for key in sizes if sizes[key] > 1], kind == "Size"
            opening = f"{kind} {self._level}"
            ending = f"pooled over the replicates at all values of any other key.{self._cvm}"
            if self._is_sweep(cells) and "n_i" in keys:
                columns = self._columns(cells, "n", ["n_i"])
                step = math.ceil(len(columns) / MOST_POOLED_PANELS)
                which = "each n_i" if step == 1 else "some n_i"
                caption = f"{opening} against n for {which}, with 95% bands, {ending}"
                for page in _pages(columns[::step], PANELS_IN_A_ROW):
                    yield "sweep", caption, self._draw.curves(page, is_size)
            caption = f"{opening} against each key, with 95% intervals, {ending}"
            for page in _pages([("", key, cells) for key in keys], PANELS_IN_A_ROW):
                yield "keys", caption, self._draw.curves(page, is_size)
            if len(keys) > 1:
                ranked = sorted(keys, key=lambda key: (key != "n", key != "n_i", -sizes[key]))
                caption = f"{opening} by {ranked[0]} and {ranked[1]}, {ending}"
                yield "heatmap", caption, self._draw.heat_maps(cells, ranked[0], ranked[1], is_size)

    def _is_sweep(self, cells: Cells) -> bool:
        return "n" in self._keys and len(group_by(cells, ["n"])) >= FEWEST_FOR_A_SWEEP

    def _curves(self, cells: Cells, along: str) -> list[Curves]:
        return [column for column in self._columns(cells, along) if len(column[-1]) > 1]

    def _columns(self, cells: Cells, along: str, others: list[str] | None = None) -> list[Curves]:
        others = others or [key for key in self._keys if key != along]
        return [
            (show_values(own[0].cell.parameters, others, "\n"), along, own)
            for own in group_by(cells, others).values()
        ]


def _pages(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    """As few as may be, and evenly filled."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else most
    return [items[start : start + size] for start in range(0, len(items), size)]
