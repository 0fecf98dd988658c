"""The arithmetic of scenario files: numbers, names, operators and a few functions."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial, reduce
from types import CodeType
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError, unknown
from simstudy.formula.logic import LOGIC, OPERATORS, one_argument, with_logic

FUNCTIONS: dict[str, Any] = {
    name: one_argument(name)
    for name in ("abs", "cos", "exp", "floor", "log", "round", "sin", "sqrt")
} | {
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "ifelse": np.where,
}

# Each takes the generator and the number of values, then the user's arguments.
LAWS: dict[str, Callable[..., Any]] = {
    "uniform": lambda rng, size, low=0, high=1: rng.uniform(low, high, size),
    "normal": lambda rng, size, mean=0, sd=1: rng.normal(mean, sd, size),
    "lognormal": lambda rng, size, mean=0, sd=1: rng.lognormal(mean, sd, size),
    "gamma": lambda rng, size, shape, scale=1: rng.gamma(shape, scale, size),
    "t": lambda rng, size, df: rng.standard_t(df, size),
    "bernoulli": lambda rng, size, p=0.5: rng.binomial(1, p, size),
    "poisson": lambda rng, size, mean: rng.poisson(mean, size),
    "geometric": lambda rng, size, p: rng.geometric(p, size),
    "integers": lambda rng, size, low, high: rng.integers(low, high, size, endpoint=True),
    "choice": lambda rng, size, *values: rng.choice(values, size),
    "cycle": lambda rng, size, *values: np.resize(values, size),
}

_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.BoolOp),
    *(ast.Name, ast.Constant, ast.Load, ast.operator, ast.unaryop, ast.cmpop, ast.boolop),
)


def evaluate(
    expression: float | str, names: Mapping[str, Any], rng: np.random.Generator, size: int
) -> Any:
    """A number, or `size` of them."""
    if not isinstance(expression, str):
        return expression
    code, variables, calls = parse_expression(expression)
    scope = dict(LOGIC)
    for name in variables:
        if name not in names:
            raise unknown("name", name, names)
        scope[name] = names[name]
    for name in calls:
        scope[f"{name}()"] = FUNCTIONS.get(name) or partial(LAWS[name], rng, size)
    try:
        value = np.asarray(eval(code, {"__builtins__": {}}, scope), dtype=float)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise SimstudyError(str(error).replace("<lambda>()", "the law")) from None
    if not np.isfinite(value).all():
        raise SimstudyError("it gives a value that is not finite")
    return value


@lru_cache(maxsize=1024)
def parse_expression(text: str) -> tuple[CodeType, frozenset[str], frozenset[str]]:
    """The code, and the variables and functions that it uses."""
    try:
        worded = re.sub(r"&&?|\|\|?|!(?!=)", lambda match: f" {OPERATORS[match[0]]} ", text)
        tree = ast.parse(worded.strip().replace("^", "**"), mode="eval")
    except SyntaxError as error:
        hint = ". Inside {...}, put quotes around an expression with a comma" * (
            "closed" in error.msg
        )
        raise SimstudyError(f"cannot read {text!r}: {error.msg}{hint}") from None
    variables, calls = set(), set()
    for node in ast.walk(tree):
        if not isinstance(node, _SYNTAX):
            raise SimstudyError(f"{text!r} may hold only numbers, names, operators and functions")
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "==" not in text:
            raise SimstudyError(f"in {text!r}, use numbers for levels, and factor() in the formula")
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if name not in FUNCTIONS and name not in LAWS:
                raise unknown("function", name, [*LAWS, *FUNCTIONS])
            calls.add(name)
            node.func.id = f"{name}()"  # type: ignore[attr-defined]  # so a variable may be named t
        elif isinstance(node, ast.Name) and not node.id.endswith("()"):
            variables.add(node.id)
    return compile(with_logic(tree), "<scenario>", "eval"), frozenset(variables), frozenset(calls)
