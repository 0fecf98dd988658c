"""The R functions that a formula may call. formulaic adds bs and scale."""

from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from simstudy.formula.logic import one_argument


def _as_is(x: Any) -> Any:
    """As in R, a test is a factor with two levels."""
    return pd.Categorical(x) if np.asarray(x).dtype == bool else x


def _natural_spline(x: Any, df: int = 1, knots: Any = None) -> dict[int, Any]:
    """The cubic B-splines without the first, rotated to have no curvature at either end."""
    from scipy.interpolate import BSpline

    ends = np.array([np.min(x), np.max(x)])
    inner = np.quantile(x, np.arange(1, df) / df) if knots is None else np.atleast_1d(knots)
    all_knots = np.sort(np.concatenate([ends.repeat(4), inner]))
    splines = BSpline(all_knots, np.eye(len(inner) + 4)[:, 1:], 3)
    rotation = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0]
    return dict(enumerate((splines(x) @ rotation[:, 2:]).T, 1))


def _polynomial(x: Any, degree: int = 1, raw: bool = False) -> Any:
    if raw:
        return {power: np.asarray(x) ** power for power in range(1, degree + 1)}
    return TRANSFORMS["poly"](x, degree)


# These take numbers to one column of numbers.
ARITHMETIC: dict[str, Any] = {
    "I": _as_is,
    "ifelse": np.where,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "mean": lambda x: np.mean(np.asarray(x)),
    "sd": lambda x: np.std(np.asarray(x), ddof=1),
    "pmin": lambda a, b: np.minimum(a, b),
    "pmax": lambda a, b: np.maximum(a, b),
} | {
    name: one_argument(name)
    for name in ("abs", "cos", "exp", "floor", "log10", "log1p", "log2", "sin", "sqrt")
}
FUNCTIONS = ARITHMETIC | {
    "c": lambda *values: list(values),
    "factor": TRANSFORMS["C"],
    "ns": _natural_spline,
    "poly": _polynomial,
}
