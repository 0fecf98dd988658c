"""Responses that are not continuous. No change to a linear mixed model suits them."""

from typing import NamedTuple

import numpy as np

from simstudy.diagnosis.analysis import Analysis

MOST_CATEGORIES = 7
NEAR_THE_FLOOR = 0.05  # the share of counts of 0 or 1
_TRANSFORMS = ("log", "log2", "log10", "log1p", "sqrt")  # these land between 0 and 1 by chance


class Discrete(NamedTuple):
    looks: str  # up to the words "it needs"
    needs: str  # the kind of generalised model


def describe_response(analysis: Analysis) -> Discrete | None:
    """None for a continuous response, or one that is near enough to it."""
    y = analysis.response.round(9)  # an offset was taken away and added again
    distinct = len(np.unique(y))
    if distinct == 2:
        return Discrete("has only two values, so", "a logistic one (glmer in R's lme4)")
    is_transformed = analysis.formula and analysis.formula.response.node.function in _TRANSFORMS
    if not is_transformed and _is_proportion(y, distinct):
        return Discrete(
            "looks like a proportion. If it is one,", "a binomial or beta one (R's glmmTMB)"
        )
    if distinct <= MOST_CATEGORIES and len(y) >= 3 * distinct:
        kind = "an ordinal one (clmm in R's ordinal)"
        return Discrete(
            f"has only {distinct} values, so",
            f"{kind}, or a Poisson one if it counts events" if y.min() == 0 else kind,
        )
    if could_be_count(y) and (np.mean(y <= 1) >= NEAR_THE_FLOOR or _is_skewed_from_zero(y)):
        return Discrete(
            "looks like a count. If it is one,", "a Poisson or negative binomial one (R's glmmTMB)"
        )
    return None


def could_be_count(y: np.ndarray) -> bool:
    return bool(y.min() >= 0 and not (y.round(9) % 1).any())


def _is_skewed_from_zero(y: np.ndarray) -> bool:
    skewness = np.mean((y - y.mean()) ** 3) / y.std() ** 3
    return bool(y.min() <= 5 and skewness > 0.7)


def _is_proportion(y: np.ndarray, distinct: int) -> bool:
    """It lies between 0 and 1 and comes near those limits, or is a percentage that reaches them."""
    low, high = y.min(), y.max()
    if low < 0 or high > 100:
        return False
    if high > 1:
        is_piled_up = np.sum((y == 0) | (y == 100)) >= max(3, NEAR_THE_FLOOR * len(y))
        return bool(high == 100 and is_piled_up and distinct > MOST_CATEGORIES)
    return bool(low == 0 or high > 0.95 or (low < 0.25 and high > 0.75))
