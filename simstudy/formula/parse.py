"""Read an lme4-style formula.

Column names are swapped for placeholders before formulaic sees them, so Python keywords, R's
dotted names and backquoted names work everywhere, inside function calls too.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import formulaic
from formulaic.errors import FormulaicError

from simstudy.errors import SimstudyError
from simstudy.formula.logic import OPERATORS

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)` | \bQ\(["'](?P<patsy>[^"']+)["']\) | "[^"]*" | '[^']*'
      | (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?
      | (?P<name>[^\W\d][\w.]*) (?P<role>\s*\(|\s*=(?!=))?
      | \|\| | && | %in% | %% | \*\* | // | [<>=!]= | \S""",
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(r"\b_(\d+)_\b")
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False", "None": "None"}
_FACTOR_CALLS = {"C(", "factor("}


@dataclass(frozen=True)
class RandomPart:
    """`(terms | a:b)`: one unstructured covariance matrix."""

    terms: formulaic.SimpleFormula
    grouping: tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    text: str
    response: formulaic.SimpleFormula
    fixed: formulaic.SimpleFormula
    random: tuple[RandomPart, ...]
    variables: tuple[str, ...]  # variable i has the placeholder _i_
    labels: frozenset[str]  # variables that name groups or levels, so that 01 is not 1

    def variables_in(self, code: str) -> list[str]:
        return [self.variables[int(number)] for number in _PLACEHOLDER.findall(code)]

    def spell(self, code: str) -> str:
        """A piece of the formula as the user would write it."""
        code = code.replace(" ** ", "^").replace("**", "^")
        for symbol in ("&", "|", "%in%"):
            code = code.replace(f" {OPERATORS[symbol]} ", f" {symbol} ")
        code = re.sub(r"\bnot ", "!", code)
        return _PLACEHOLDER.sub(lambda match: self.variables[int(match[1])], code)


def placeholder(number: int) -> str:
    return f"_{number}_"


@lru_cache(maxsize=64)
def parse_formula(text: str) -> Formula:
    variables: list[str] = []
    try:
        tokens = _tokenise(text, variables)
        sides = _split(tokens, "~")
        if len(sides) != 2 or not all(sides):
            raise SimstudyError("it needs a response, one ~ and a model, as in y ~ x + (1 | id)")
        fixed, random = _read_model(sides[1], variables)
        response = _terms(["0 +", *sides[0]] if len(sides[0]) == 1 else ["0 + I(", *sides[0], ")"])
    except (SimstudyError, FormulaicError, SyntaxError) as error:
        cause = _PLACEHOLDER.sub(lambda match: variables[int(match[1])], str(error).split("\n")[0])
        if "operator between" in cause:
            cause += " Put a name that holds spaces in backquotes, as in `body mass`"
        raise SimstudyError(f"cannot read the formula {text!r}: {cause}") from None
    if not random:
        raise SimstudyError(f"{text!r} has no random effects: add a term such as (1 | id)")
    labels = _labels(tokens, random, variables)
    return Formula(text, response, fixed, tuple(random), tuple(variables), labels)


def _tokenise(text: str, variables: list[str]) -> list[str]:
    """Split into Python tokens, adding the column names that occur to `variables`."""
    tokens: list[str] = []
    open_calls: list[bool] = []  # for each open parenthesis, whether a function's
    for match in _TOKEN.finditer(text):
        token, name = match[0], match["name"] or ""
        if match["role"]:
            token = name.replace("as.factor", "factor") + match["role"].strip()
            if token.startswith("as."):
                raise SimstudyError(f"{name}() is not supported: convert the column beforehand")
        elif name in _CONSTANTS:
            token = _CONSTANTS[name]
        elif name.startswith(("np.", "contr.")):
            pass
        elif column := match["quoted"] or match["patsy"] or name:
            if column not in variables:
                variables.append(column)
            token = placeholder(variables.index(column))
        elif token == "^" and (any(open_calls) or "~" not in tokens):
            token = "**"
        elif any(open_calls):
            token = OPERATORS.get(token, token)
        if token.endswith("("):
            open_calls.append(token != "(")
        elif token == ")":
            if not open_calls:
                raise SimstudyError("a ) has no matching (")
            open_calls.pop()
        tokens.append(token)
    if open_calls:
        raise SimstudyError("a ( is never closed")
    return tokens


def _split(tokens: list[str], *separators: str, keep: bool = False) -> list[list[str]]:
    """Split at the separators that are outside all parentheses."""
    pieces: list[list[str]] = [[]]
    depth = 0
    for token in tokens:
        depth += token.endswith("(") - (token == ")")
        if depth == 0 and token in separators:
            pieces.append([token] if keep else [])
        else:
            pieces[-1].append(token)
    return pieces


def _read_model(
    tokens: list[str], variables: list[str]
) -> tuple[formulaic.SimpleFormula, list[RandomPart]]:
    fixed: list[str] = []
    random: list[RandomPart] = []
    for piece in _split(tokens, "+", "-", keep=True):
        term = piece[1:] if piece[:1] == ["+"] else piece
        halves = _split(term[1:-1], "|", "||") if term[:1] + term[-1:] == ["(", ")"] else []
        if len(halves) == 2:
            uncorrelated = term[1 + len(halves[0])] == "||"
            random += _read_random(halves[0], halves[1], uncorrelated, variables)
        else:
            fixed += piece
    return _terms(fixed or ["1"]), random


def _read_random(
    effects: list[str], groups: list[str], uncorrelated: bool, variables: list[str]
) -> list[RandomPart]:
    if not re.fullmatch(r"_\d+_([:/]_\d+_)*", "".join(groups)):
        raise SimstudyError("after | comes a column, a:b or a/b, as in (1 | school/class)")
    terms = _terms(effects)
    if len(terms) == 0:
        raise SimstudyError("a random term has no effects: write (1 | id) for an intercept")
    parts = [formulaic.SimpleFormula([term]) for term in terms] if uncorrelated else [terms]
    grouping: tuple[str, ...] = ()
    random: list[RandomPart] = []
    for level in _split(groups, "/"):
        grouping = (*(variables[int(name.strip("_"))] for name in level[::2]), *grouping)
        random = [RandomPart(part, grouping) for part in parts] + random  # innermost first
    return random


def _terms(tokens: list[str]) -> formulaic.SimpleFormula:
    if "offset(" in tokens:
        raise SimstudyError("offset() is not supported: subtract it, as in I(y - o) ~ x + (1 | id)")
    if "." in tokens:
        raise SimstudyError("the . shorthand is not supported: name the columns")
    terms = None if "||" in tokens else formulaic.Formula(" ".join(tokens))
    if not isinstance(terms, formulaic.SimpleFormula):
        raise SimstudyError("each random term needs its own parentheses, as in x + (1 | id)")
    return terms


def _labels(tokens: list[str], random: list[RandomPart], variables: list[str]) -> frozenset[str]:
    groups = [name for part in random for name in part.grouping]
    factors = [
        variables[int(argument.strip("_"))]
        for call, argument, after in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if call in _FACTOR_CALLS and _PLACEHOLDER.fullmatch(argument) and after in "),"
    ]
    return frozenset(groups + factors)
