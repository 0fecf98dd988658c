"""Parse text by R's grammar, with those of Python's spellings that do not clash with it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from simstudy.errors import SimstudyError
from simstudy.formula.tree import Kind, LocatedError, Node

MOST_CHARACTERS = 50_000
MOST_NESTING = 100

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_LOOSEST_FIRST = (
    ("~",),
    ("|", "||"),
    ("&",),
    ("unary !",),
    (*COMPARISONS, "in"),
    ("+", "-"),
    ("*", "/", "%", "//"),
    ("%%", "%/%", "%in%"),
    (":",),
    ("unary -", "unary +"),
    ("^",),
)
_RANK = {symbol: rank for rank, row in enumerate(_LOOSEST_FIRST, 1) for symbol in row}
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "or": "|"}
_DASHES = str.maketrans("−–", "--")  # as pasted from a paper
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_ADVICE = {
    "$": "write the column's name alone, without its table",
    "=": "write == to compare",
    "`": "a ` is never closed",
    '"': "a quote is never closed",
    "'": "a quote is never closed",
}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""\s+ | \#[^\n]*
      | `(?P<quoted>[^`]+)`
      | (?P<text>"(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*')
      | (?P<number>0[xX][0-9a-fA-F]+
          | (?:{_DIGITS}(?:\.(?:{_DIGITS})?)? | \.{_DIGITS}) (?:[eE][+-]?[0-9]+)? L?)
      | (?P<name>(?:[^\W\d]|\.)[\w.]* (?::::?[^\W\d][\w.]*)?)
      | (?P<symbol>%in% | %/% | %% | \|\| | && | \*\* | // | [<>=!]= | \S)""",
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str
    word: str
    start: int
    stop: int

    @property
    def symbol(self) -> str:
        return self.word if self.kind == "symbol" else ""


def _token(kind: str, word: str, start: int, stop: int) -> _Token:
    return _Token(kind, word.translate(_DASHES) if kind == "symbol" else word, start, stop)


@lru_cache(maxsize=1024)
def parse(source: str) -> Node:
    if len(source) > MOST_CHARACTERS:
        raise SimstudyError(
            f"the text has {len(source):,} characters, and the limit is {MOST_CHARACTERS:,}"
        )
    parser = _Parser(source)
    tree = parser.expression()
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


class _Parser:
    """Precedence climbing. Operators of one rank form one chain, so a long sum is not deep."""

    def __init__(self, source: str) -> None:
        self.source, self.place, self.depth = source, 0, 0
        self.tokens = [
            _token(match.lastgroup, match[match.lastgroup], *match.span())
            for match in _TOKEN.finditer(source)
            if match.lastgroup
        ] + [_Token("end", "", len(source), len(source))] * 2

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def take(self) -> _Token:
        self.place += 1
        return self.tokens[self.place - 1]

    def skip(self, symbol: str) -> bool:
        """Take the next token if it is this symbol, and say whether it was."""
        if self.next.symbol != symbol:
            return False
        self.take()
        return True

    def expression(self, floor: int = 0) -> Node:
        """As much as is joined by operators that rank above `floor`."""
        start, depth = self.next.start, self.descend()
        left = self.operand()
        while self.next.symbol == "[":
            self.descend()
            places, _ = self.items(self.take(), may_be_empty=True)
            left = self.node("index", start, "", [left, *places])
        while (rank := _RANK.get(self.infix(), 0)) > floor:
            operators, operands = [], [left]
            while _RANK.get(symbol := self.infix()) == rank:
                self.take()
                operators.append("%in%" if symbol == "in" else symbol)
                groups_to_the_right = symbol == "^"  # a^b^c is a^(b^c)
                operands.append(self.expression(rank - 1 if groups_to_the_right else rank))
            left = self.node("chain", start, "", operands, operators)
        self.depth = depth
        return left

    def descend(self) -> int:
        """Go one level deeper, and return the depth to come back to."""
        if self.depth == MOST_NESTING:
            raise self.error(f"this is nested more than {MOST_NESTING} deep", self.next)
        self.depth += 1
        return self.depth - 1

    def infix(self) -> str:
        """`and`, `or` and `in` are operators only here, so they can still name columns."""
        word = self.next.word if self.next.kind in ("symbol", "name") else ""
        return _SYNONYMS.get(word, word)

    def operand(self) -> Node:
        token, after = self.next, self.tokens[self.place + 1]
        word = token.word if token.kind in ("name", "symbol") else ""
        if word == "not" and (after.kind not in ("symbol", "end") or after.symbol in ("(", "!")):
            word = "!"
        if rank := _RANK.get(f"unary {word}"):
            return self.node("unary", self.take().start, word, [self.expression(rank)])
        if word in ("function", "\\") and after.symbol == "(":
            return self.function(self.take())
        if word in _CLOSING:
            return self.group(self.take())
        if token.kind in ("symbol", "end"):
            raise self.unexpected()
        self.take()
        if token.kind == "number":
            return self.node("number", token.start, _normal_number(token.word))
        if token.kind == "text":
            return self.node("text", token.start, _unescape(token.word[1:-1]))
        if token.kind == "name" and after.symbol == "(":
            return self.call(token)
        return self.node("name", token.start, token.word)

    def call(self, name: _Token) -> Node:
        arguments, names = self.items(self.take(), "=")
        if name.word == "Q" and [argument.kind for argument in arguments] == ["text"]:
            return self.node("name", name.start, arguments[0].word)
        return self.node("call", name.start, name.word, arguments, names)

    def function(self, keyword: _Token) -> Node:
        parameters, _ = self.items(self.take())
        if [parameter.kind for parameter in parameters] != ["name"]:
            raise self.error("a function takes one argument, as in function(x) x[1]", keyword)
        return self.node("function", keyword.start, parameters[0].word, [self.expression()])

    def group(self, opening: _Token) -> Node:
        items, keys = self.items(opening, ":" if opening.word == "{" else "")
        if opening.word == "(" and len(items) == 1 and self.tokens[self.place - 2].symbol != ",":
            stop = self.tokens[self.place - 1].stop
            return replace(items[0], in_parentheses=True, start=opening.start, stop=stop)
        if not items:
            raise self.error("there is nothing in these brackets", opening)
        return self.node("group", opening.start, opening.word, items, keys)

    def items(
        self, opening: _Token, naming: str = "", may_be_empty: bool = False
    ) -> tuple[list[Node], list[str]]:
        """What stands between commas, up to the closing bracket, and the name given to each.

        `naming` is the symbol that follows a name, such as the = in f(x = 1).
        """
        closing, items, names = _CLOSING[opening.word], [], []
        while not self.skip(closing):
            if self.next.kind == "end":
                raise self.error(f"a {opening.word} is never closed", opening)
            can_name = self.next.kind in ("name", "quoted", "text")
            if naming and can_name and self.tokens[self.place + 1].symbol == naming:
                names.append(self.take().word.strip("\"'"))
                self.take()
            else:
                names.append("")
            if may_be_empty and self.next.symbol == ",":
                items.append(self.node("name", self.next.start, "NULL"))
            else:
                items.append(self.expression())
            if not self.skip(",") and self.next.symbol != closing and self.next.kind != "end":
                raise self.unexpected()
        return items, names

    def node(
        self,
        kind: Kind,
        start: int,
        word: str,
        children: Sequence[Node] = (),
        tags: Sequence[str] = (),
    ) -> Node:
        stop = self.tokens[self.place - 1].stop
        return Node(kind, word, tuple(children), tuple(tags), self.source, start, stop)

    def unexpected(self) -> LocatedError:
        token = self.next
        if token.kind == "end":
            cause = "the text ends where a value should follow"
        elif token.kind != "symbol":
            cause = (
                "an operator is missing here. "
                "Put a name that holds spaces in backquotes, as in `body mass`"
            )
        elif token.word == ")" and self.source.count(")") > self.source.count("("):
            cause = "a ) has no matching ("
        elif token.word == ")" and self.tokens[self.place - 1].symbol in ("|", "||"):
            cause = "after | comes a column, as in (1 | id)"
        else:
            cause = _ADVICE.get(token.word, f"{token.word!r} cannot stand here")
        return self.error(cause, token)

    def error(self, cause: str, token: _Token) -> LocatedError:
        return LocatedError.at(cause, self.source, token.start, token.stop)


def _normal_number(word: str) -> str:
    """As Python writes it, which is how columns are named."""
    word = word.replace("_", "")
    if word[:2].lower() == "0x":
        return str(int(word, 16)) if len(word) < 250 else "inf"
    if word.isdigit() or word.endswith("L"):
        return word
    return repr(float(word))


def _unescape(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        code = match[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else {"n": "\n", "t": "\t"}.get(code, code)

    return re.sub(r"\\(u[0-9a-fA-F]{4}|.)", character, text)
