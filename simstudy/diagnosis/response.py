"""Responses that are not continuous. No change to a linear mixed model suits them."""

import numpy as np

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.notes import Note

MOST_CATEGORIES = 7
TOP_OF_A_SCALE = 10  # whole numbers that go no higher may be ratings
CROWDED, FEWEST_IN_A_CROWD = 0.05, 3  # as a share of the rows, and in rows
_TRANSFORMS = ("log", "log2", "log10", "log1p", "sqrt")  # these land between 0 and 1 by chance


def describe_response(analysis: Analysis) -> Note | None:
    """None for a continuous response, or one that is near enough to it, or that has a family."""
    if analysis.fit.family:
        return None
    y = analysis.response
    distinct = count_values(y)
    if distinct == 2:
        return Note("binary_response")
    is_transformed = analysis.formula and analysis.formula.response.node.function in _TRANSFORMS
    is_percentage = distinct > MOST_CATEGORIES and _is_crowded(y == 100) and _is_proportion(y / 100)
    if not is_transformed and (_is_proportion(y) or is_percentage):
        return Note("proportion_response")
    is_whole = np.allclose(y, y.round(), rtol=1e-12, atol=0)
    is_count = is_whole and _tails_off_from_zero(y)
    has_few_values = distinct <= MOST_CATEGORIES and len(y) >= 3 * distinct
    if is_count and y.max() > TOP_OF_A_SCALE and not has_few_values:
        return Note("count_response")
    if is_whole and y.min() == 0 and (is_count or has_few_values):
        return Note("rating_or_count_response", values=distinct)
    return Note("ordinal_response", values=distinct) if has_few_values else None


def count_values(y: np.ndarray) -> int:
    """Those that differ by rounding error are one, as in I(after - before)."""
    return len(np.unique(((y - y.min()) / np.ptp(y)).round(9))) if np.ptp(y) else 1


def _is_crowded(rows: np.ndarray, share: float = CROWDED) -> bool:
    return bool(rows.sum() >= max(FEWEST_IN_A_CROWD, share * len(rows)))


def _tails_off_from_zero(y: np.ndarray) -> bool:
    if not 0 <= y.min() <= 5 or not np.ptp(y):
        return False
    skewness = np.mean(((y - y.mean()) / y.std()) ** 3)
    return bool(skewness > (0.3 if _is_crowded(y <= 1) else 0.7))


def _is_proportion(y: np.ndarray) -> bool:
    """The limits must show: any positive measurement lies between 0 and 1 in large enough units."""
    if y.min() < 0 or not 0.1 < y.max() <= 1:
        return False
    fills_both_ends = _is_crowded(y < 0.05, CROWDED / 2) and _is_crowded(y > 0.95, CROWDED / 2)
    return fills_both_ends or _is_crowded((y == 0) | (y == 1))
