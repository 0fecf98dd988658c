"""Figures as Markdown."""

import numpy as np


def heading(*names: str) -> str:
    """The first two lines of a table, whose columns after the first hold numbers."""
    return f"{row(*names)}\n|---|{'--:|' * (len(names) - 1)}"


def row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def duration(times: np.ndarray | float) -> str:
    """The median."""
    middle = float(np.median(times))
    if np.isnan(middle):
        return "–"
    return f"{_rounded(middle)} s" if middle >= 1 else f"{_rounded(1000 * middle)} ms"


def ratio(above: np.ndarray, below: np.ndarray) -> str:
    """The median and range of the ratios within each run."""
    ratios = above / below
    if np.isnan(ratios).any():
        return "–"
    if len(ratios) == 1:
        return _rounded(ratios[0])
    return f"{_rounded(np.median(ratios))} ({_rounded(ratios.min())}–{_rounded(ratios.max())})"


def _rounded(value: float) -> str:
    if value >= 10:
        return f"{value:,.0f}"
    return f"{value:.1f}" if value >= 2 else f"{value:.2f}"
