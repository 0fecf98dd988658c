"""What all figures share: their size and style, each method's look, and their files."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from textwrap import wrap
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from simstudy.report.text.names import series_name
from simstudy.store.results import Test
from simstudy.system.images import to_png

NARROW, WIDE = 3.3, 6.3  # inches: a journal's column, on a page of two and of one
DPI = 140
BAND = "0.88"
RULE: dict[str, Any] = {"color": "0.35", "linewidth": 0.6}
# Marker and dashes tell methods apart without colour. The lengths have few common multiples.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#222222", "#56b4e9")
_MARKERS = "os^Dv*PX<>h"
_DASHES = ((4, 1.5), (1, 1), (), (5, 1, 1, 1), (2, 2), (8, 2), (4, 1, 1, 1, 1, 1), (1, 2.5))
_STYLE = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "axes.titley": 1.0,  # a fixed place spares a costly search in every panel
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "text.parse_math": False,  # labels are users' text, so $ starts no mathematics
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "simstudy",  # with no dates either, the same study gives the same bytes
}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # users' long or rare labels
        yield


class Looks:
    """A method looks the same in every figure of a report."""

    def __init__(self, tests: Iterable[Test]) -> None:
        self._numbers = {name: i for i, name in enumerate(dict.fromkeys(map(series_name, tests)))}

    def colour(self, test: Test) -> str:
        return self._pick(_COLOURS, test)

    def points(self, test: Test) -> dict[str, Any]:
        return {"color": self.colour(test), "marker": self._pick(_MARKERS, test), "linestyle": ""}

    def line(self, test: Test) -> dict[str, Any]:
        dashes = self._pick(_DASHES, test)
        return {"color": self.colour(test), "linestyle": (0, dashes) if dashes else "-"}

    def curve(self, test: Test) -> dict[str, Any]:
        return self.points(test) | self.line(test)

    def _pick(self, choices: Sequence[Any], test: Test) -> Any:
        return choices[self._numbers[series_name(test)] % len(choices)]


def fitted(text: str, letters: int) -> str:
    """Wrapped, and without the control characters that no SVG file may hold."""
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.split("\n"))
    return "\n".join(part for line in lines for part in wrap(line, letters, max_lines=4))


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    width = options.pop("width", NARROW if columns == 1 else WIDE)
    figure = Figure(figsize=(width, rows * height + 0.45), dpi=DPI)
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def add_legend(figure: Figure, looks: dict[Test, dict[str, Any]]) -> None:
    named = {fitted(series_name(test), 30): look for test, look in looks.items()}
    longest = max(len(line) for name in named for line in name.split("\n") or [""])
    columns = max(1, min(len(named), int(figure.get_figwidth() / (0.5 + 0.06 * longest))))
    figure.set_figheight(figure.get_figheight() + 0.16 * math.ceil(len(named) / columns))
    handles = [Line2D([], [], **look) for look in named.values()]
    layout = {"ncols": columns, "handlelength": 3, "columnspacing": 1, "borderaxespad": 0}
    figure.legend(handles, list(named), loc="outside upper center", frameon=False, **layout)


def export(figure: Figure, formats: Iterable[str] = ("png", "pdf", "svg")) -> dict[str, bytes]:
    ConstrainedLayoutEngine().execute(figure)  # once, and not again for each format

    def save(suffix: str) -> bytes:
        figure.savefig(file := io.BytesIO(), format=suffix, metadata=_NO_DATE[suffix])
        return file.getvalue()

    return {suffix: to_png(figure, DPI) if suffix == "png" else save(suffix) for suffix in formats}
