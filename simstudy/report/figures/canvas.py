"""What all figures share: their size and style, each method's look, and their files."""

import io
import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import cycle
from textwrap import wrap
from typing import Any, NamedTuple, TypeGuard

import matplotlib.style
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from simstudy.report.text.mathematics import Typeset, pieces, plain
from simstudy.summary.study import StudySummary
from simstudy.system.images import COLOURS, to_png

NARROW, WIDE = 3.3, 6.3  # inches: a journal's column, on a page of two and of one
DPI = 140
BAND = "0.88"
RULE: dict[str, Any] = {"color": "0.35", "linewidth": 0.6}
MOST_DOTS = 60  # in one row of a figure
# Marker and dashes tell methods apart without colour. The lengths have few common multiples.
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
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "simstudy",  # with no dates either, the same study gives the same bytes
}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_FORMULA = "\ufffc"  # keeps a formula's place while its text is wrapped


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # users' long or rare labels
        warnings.filterwarnings("ignore", module="seaborn")  # of its own use of pandas
        yield


class Look(NamedTuple):
    colour: str
    marker: str
    dashes: tuple[float, ...]

    @property
    def linestyle(self) -> Any:
        return (0, self.dashes) if self.dashes else "-"


def looks(study: StudySummary) -> dict[Hashable, Look]:
    """By `study.series`, so that a method looks the same in every figure of a report."""
    series = [study.series(test) for test in study.tests if test not in study.secondary]
    series += [(estimator.method, "") for estimator in study.estimators]
    return dict(zip(dict.fromkeys(series), every_look(), strict=False))


def every_look() -> Iterator[Look]:
    return map(Look, cycle(COLOURS), cycle(_MARKERS), cycle(_DASHES))


class Series(NamedTuple):
    look: Look
    x: Any
    y: Any


def draw_points(panel: Axes, series: Sequence[Series], **options: Any) -> None:
    if data := _long_form(series):
        sns.scatterplot(**data, linewidth=0, s=17, zorder=3, ax=panel, **options)


def draw_lines(panel: Axes, series: Sequence[Series], marked: bool = False, **options: Any) -> None:
    if data := _long_form(series):
        data["dashes"] = {place: each.look.dashes or "" for place, each in enumerate(series)}
        data["markers"] = data["markers"] if marked else False
        sns.lineplot(**data, estimator=None, sort=False, markeredgewidth=0, ax=panel, **options)


def _long_form(series: Sequence[Series]) -> dict[str, Any]:
    """Seaborn's arguments, for all of a panel's series at once: each call to it is slow."""
    if not any(np.isfinite(np.add(each.x, each.y)).any() for each in series):
        return {}
    number = np.repeat(np.arange(len(series)), [len(each.x) for each in series])
    return {
        "x": np.concatenate([each.x for each in series]),
        "y": np.concatenate([each.y for each in series]),
        "hue": number,
        "style": number,
        "palette": {place: each.look.colour for place, each in enumerate(series)},
        "markers": {place: each.look.marker for place, each in enumerate(series)},
        "legend": False,
    }


def dodge(place: int, count: int, width: float = 0.7) -> float:
    """The offset that sets one of several series beside the others."""
    return width * ((place + 0.5) / count - 0.5)


def thinned(values: np.ndarray) -> np.ndarray:
    """The finite values, or if there are many, some that are evenly spaced in rank."""
    finite = values[np.isfinite(values)]
    if len(finite) <= MOST_DOTS:
        return finite
    return np.quantile(finite, np.linspace(0, 1, MOST_DOTS), method="nearest")


def separate_rows(panel: Axes, starts: Iterable[int]) -> None:
    """A thin line above each of these rows, so that the eye can tell whose dot is whose."""
    heights = [start - 0.5 for start in starts]
    panel.hlines(heights, 0, 1, "0.7", linewidth=0.4, transform=panel.get_yaxis_transform())


def fitted(text: str, letters: int = 90) -> str:
    """Any text, as matplotlib must be given it: wrapped, and with users' dollars escaped."""
    parts = list(pieces(text))
    formulas = [part.tex for part in parts if _needs_mathtext(part)]
    flat = "".join(_FORMULA if _needs_mathtext(part) else _printable(part) for part in parts)
    lines = [each for line in flat.split("\n") for each in wrap(line, letters, max_lines=4)]
    first, *others = "\n".join(lines).replace("$", r"\$").split(_FORMULA)
    return first + "".join(f"${tex}${rest}" for tex, rest in zip(formulas, others, strict=False))


def _printable(part: str | Typeset) -> str:
    """No SVG file may hold a control character, and a backslash must not escape a dollar."""
    text = part if isinstance(part, str) else part.plain
    kept = "".join(c if c == "\n" or (c.isprintable() and c != _FORMULA) else " " for c in text)
    return f"{kept} " if kept.endswith("\\") else kept


def _needs_mathtext(part: str | Typeset) -> TypeGuard[Typeset]:
    return isinstance(part, Typeset) and not part.plain_is_exact and _can_draw(part.tex)


@cache
def _can_draw(tex: str) -> bool:
    try:
        MathTextParser("path").parse(f"${tex}$")
    except ValueError:
        return False
    return True


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    width = options.pop("width", NARROW if columns == 1 else WIDE)
    figure = Figure(figsize=(width, rows * height + 0.45), dpi=DPI)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def add_legend(figure: Figure, named: Mapping[str, Look], lines: bool, markers: bool) -> None:
    handles = [
        Line2D(
            [],
            [],
            color=look.colour,
            marker=look.marker if markers else "",
            linestyle=look.linestyle if lines else "",
        )
        for look in named.values()
    ]
    longest = min(30, max(len(plain(name)) for name in named))
    columns = max(1, min(len(named), int(figure.get_figwidth() / (0.5 + 0.06 * longest))))
    figure.set_figheight(figure.get_figheight() + 0.16 * math.ceil(len(named) / columns))
    labels = [fitted(name, 30) for name in named]
    layout = {"ncols": columns, "handlelength": 3, "columnspacing": 1, "borderaxespad": 0}
    figure.legend(handles, labels, loc="outside upper center", frameon=False, **layout)


def export(figure: Figure, formats: Iterable[str] = ("png", "pdf", "svg")) -> dict[str, bytes]:
    FigureCanvasAgg(figure)  # only now, or seaborn would draw the figure after each heat map
    ConstrainedLayoutEngine().execute(figure)  # once, and not again for each format

    def save(suffix: str) -> bytes:
        figure.savefig(file := io.BytesIO(), format=suffix, metadata=_NO_DATE[suffix])
        return file.getvalue()

    return {suffix: to_png(figure, DPI) if suffix == "png" else save(suffix) for suffix in formats}
