"""The expressions of scenario files: the language of formulas, with random laws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.evaluate import Language, Scope, located
from simstudy.formula.evaluate import evaluate as evaluate_tree
from simstudy.formula.functions import R
from simstudy.formula.syntax import COMPARISONS, parse
from simstudy.formula.tree import Node
from simstudy.formula.values import Labels, as_numbers, labels_of, logical


@dataclass(kw_only=True)
class _Drawing(Scope):
    rng: np.random.Generator
    size: int  # how many values a law gives


LAWS: dict[str, Callable[..., Any]] = {
    "uniform": lambda scope, low=0, high=1: scope.rng.uniform(low, high, scope.size),
    "normal": lambda scope, mean=0, sd=1: scope.rng.normal(mean, sd, scope.size),
    "lognormal": lambda scope, mean=0, sd=1: scope.rng.lognormal(mean, sd, scope.size),
    "gamma": lambda scope, shape, scale=1: scope.rng.gamma(shape, scale, scope.size),
    "t": lambda scope, df: scope.rng.standard_t(df, scope.size),
    "bernoulli": lambda scope, p=0.5: scope.rng.binomial(1, p, scope.size),
    "poisson": lambda scope, mean: scope.rng.poisson(mean, scope.size),
    "geometric": lambda scope, p: scope.rng.geometric(p, scope.size),
    "integers": lambda scope, low, high: scope.rng.integers(low, high, scope.size, endpoint=True),
    "choice": lambda scope, *values: scope.rng.choice(values, scope.size),
    "cycle": lambda scope, *values: np.resize(values, scope.size),
}


def _without_gaps(symbol: str) -> Callable[..., Labels]:
    """Nothing is missing in a scenario, so NaN just differs from everything."""

    def compare(x: Any, y: Any) -> Labels:
        codes = R.functions[symbol](x, y).codes
        return logical(np.where(codes < 0, symbol == "!=", codes))

    return compare


_LANGUAGE = Language(
    {
        **LAWS,
        **{name: function for name, function in R.functions.items() if name not in LAWS},
        **{symbol: _without_gaps(symbol) for symbol in COMPARISONS},
        "min": R.functions["pmin"],
        "max": R.functions["pmax"],
    },
    R.constants,
)


def evaluate(
    expression: float | str, names: Mapping[str, Any], rng: np.random.Generator, size: int
) -> Any:
    """A number, or `size` of them."""
    if not isinstance(expression, str):
        return expression
    tree = parse_expression(expression)
    variables = {k: labels_of(v) if isinstance(v, str) else v for k, v in names.items()}
    found = evaluate_tree(tree, _Drawing(_LANGUAGE, variables, rng=rng, size=size))
    with located(tree):
        value = as_numbers(found)
        if value.size != 1 and value.shape != (size,):
            raise SimstudyError(f"it gives {value.size:,} values for {size:,} rows")
        if not np.isfinite(value).all():
            raise SimstudyError("it gives a value that is not finite")
    return value


@lru_cache(maxsize=1024)
def parse_expression(text: str) -> Node:
    try:
        tree = parse(text)
    except SimstudyError as error:
        hint = "closed. Inside {...}, put quotes around an expression with a comma"
        raise SimstudyError(str(error).replace("closed", hint, 1)) from None
    names_in(tree)  # which checks every call
    return tree


def names_in(tree: Node) -> set[str]:
    return {name for name, _ in _LANGUAGE.uses(tree)}
