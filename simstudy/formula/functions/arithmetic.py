"""Functions from numbers to numbers, row by row."""

from functools import reduce
from typing import Any

import numpy as np

from simstudy.formula.arguments import Function
from simstudy.formula.values import Numbers

_SAME_NAME = "abs cos cosh exp exp2 expm1 floor log10 log1p log2 sign sin sinh sqrt tan tanh trunc"
_NUMPY_NAMES = (
    {name: name for name in _SAME_NAME.split()}
    | {f"a{name}": f"arc{name}" for name in ("cos", "cosh", "sin", "sinh", "tan", "tanh")}
    | {"ceiling": "ceil", "-x": "negative", "+x": "positive"}
)
_OPERATORS = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%%": np.mod,
    "%": np.mod,
    "%/%": np.floor_divide,
    "//": np.floor_divide,
}


def _of_one(function: Function) -> Function:
    return lambda x: function(x)


def _of_two(function: Function) -> Function:
    return lambda x, y: function(x, y)


def _special(name: str, x: Numbers) -> Numbers:
    import scipy.special  # slow to import, and seldom needed

    return getattr(scipy.special, name)(x)


def _round(x: Numbers, digits: int = 0) -> Numbers:
    """R takes the nearer of the two candidates as doubles, and the even one in a tie."""
    if digits == 0:
        return np.rint(x)
    scale = 10.0**digits
    whole = np.floor(x * scale)
    low, high = whole / scale, np.ceil(x * scale) / scale
    return np.where((x - low < high - x) | ((x - low == high - x) & (whole % 2 == 0)), low, high)


def _signif(x: Numbers, digits: int = 6) -> Numbers:
    power = max(digits, 1) - 1 - np.floor(np.log10(np.abs(np.where(x == 0, 1, x))))
    scale = 10.0 ** np.abs(power)
    return np.where(power >= 0, np.rint(x * scale) / scale, np.rint(x / scale) * scale)


def _extreme(strict: Function, lenient: Function) -> Function:
    def function(x: Numbers, *others: Numbers, na_rm: bool = False) -> Any:
        return reduce(lenient if na_rm else strict, others, x)

    return function


FUNCTIONS: dict[str, Function] = (
    {name: _of_one(getattr(np, numpy_name)) for name, numpy_name in _NUMPY_NAMES.items()}
    | {symbol: _of_two(function) for symbol, function in _OPERATORS.items()}
    | {
        "^": lambda x, y: x ** (y if y.ndim else y.item()),  # numpy then squares by multiplying
        "atan2": lambda y, x: np.arctan2(y, x),
        "exp10": lambda x: 10.0**x,
        "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
        "round": _round,
        "signif": _signif,
        "pmin": _extreme(np.minimum, np.fmin),
        "pmax": _extreme(np.maximum, np.fmax),
        "gamma": lambda x: _special("gamma", x),
        "lgamma": lambda x: _special("gammaln", x),
        "factorial": lambda x: _special("gamma", x + 1),
        "logit": lambda p: np.log(p / (1 - p)),
        "qlogis": lambda p, location=0, scale=1: location + scale * np.log(p / (1 - p)),
        "plogis": lambda q, location=0, scale=1: 1 / (1 + np.exp((location - q) / scale)),
        "qnorm": lambda p, mean=0, sd=1: mean + sd * _special("ndtri", p),
        "pnorm": lambda q, mean=0, sd=1: _special("ndtr", (q - mean) / sd),
    }
)
