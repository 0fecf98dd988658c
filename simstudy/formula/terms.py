"""Read a syntax tree as an lme4 model: its response, and its fixed, random and error terms."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain

from simstudy.errors import SimstudyError
from simstudy.formula.error_terms import refuse_other_spellings
from simstudy.formula.functions import R
from simstudy.formula.spelling import spell
from simstudy.formula.syntax import parse
from simstudy.formula.tree import Node
from simstudy.formula.values import MOST_COLUMNS

_BARS = ("|", "||")
_EXAMPLE = "as in y ~ x + (1 | id)"


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression that the algebra of terms does not look into. A formula has each just once."""

    node: Node
    name: str
    columns: frozenset[str]  # the names in it
    is_offset: bool = False


Term = tuple[Variable, ...]  # their product; the intercept is the empty one


@dataclass(frozen=True)
class RandomPart:
    """`(terms | a:b)`: one unstructured covariance matrix."""

    terms: tuple[Term, ...]
    grouping: Term


@dataclass(frozen=True)
class SerialPart:
    """`ar(time | a:b)`"""

    time: Variable | None  # None counts rows
    grouping: Term
    node: Node


@dataclass(frozen=True, eq=False)
class Formula:
    """A model as it is written, before it meets any data."""

    text: str
    response: Variable
    offsets: tuple[Variable, ...]
    fixed: tuple[Term, ...]
    random: tuple[RandomPart, ...]
    variables: tuple[Variable, ...]  # all, even those of subtracted terms, as in R's model frame
    has_dot: bool
    sigma: tuple[Term, ...] = ()  # the terms in sigma()
    serial: SerialPart | None = None
    weights: Variable | None = None

    @cached_property
    def measured(self) -> tuple[Variable, ...]:
        """The variables that give columns."""
        terms = chain(self.fixed, *(part.terms for part in self.random), self.sigma)
        others = filter(None, [self.serial.time if self.serial else None, self.weights])
        return tuple(dict.fromkeys(chain([self.response], self.offsets, *terms, others)))

    @cached_property
    def grouping(self) -> tuple[Variable, ...]:
        """The variables that name groups, in random terms or in `ar()`."""
        parts: list[RandomPart | SerialPart] = [*self.random, *filter(None, [self.serial])]
        return tuple(dict.fromkeys(variable for part in parts for variable in part.grouping))

    @cached_property
    def is_plain(self) -> bool:
        """Whether each variable is a bare name, and none is there only to be subtracted."""
        used = {*self.measured, *self.grouping}
        return all(v.node.kind == "name" and v in used for v in self.variables)

    @cached_property
    def uses(self) -> dict[str, bool]:
        """Each name, and whether it stands for labels somewhere, so that 01 is not 1."""
        uses: dict[str, bool] = {}
        for variable in self.variables:
            for name, as_label in R.uses(variable.node, variable in self.grouping):
                uses[name] = uses.get(name, False) or as_label
        return uses


@dataclass
class _Sum:
    """What a part of a formula adds to the model."""

    terms: list[Term] = field(default_factory=list)
    intercept: bool | None = None  # if it is stated
    random: list[RandomPart] = field(default_factory=list)
    errors: list[Node] = field(default_factory=list)  # calls of sigma() and ar()

    def with_intercept(self) -> tuple[Term, ...]:
        """The terms in R's order: the intercept, main effects, and then interactions."""
        terms = tuple(sorted(self.terms, key=len))
        return terms if self.intercept is False else ((), *terms)


@lru_cache(maxsize=64)
def parse_formula(text: str, columns: tuple[str, ...] = (), weights: str | None = None) -> Formula:
    """Read a formula. `columns` are the table's, for which a dot stands, and `weights` is one."""
    try:
        return _read_formula(text, columns, weights)
    except SimstudyError:
        refuse_other_spellings(text)
        raise


def _read_formula(text: str, columns: tuple[str, ...], weights: str | None) -> Formula:
    tree = None if text.strip()[:1] in ("", "~") else parse(text)
    if tree is None or tree.tags != ("~",) or tree.kind != "chain":
        raise SimstudyError(f"{text!r} needs a response, one ~ and a model, {_EXAMPLE}")
    left, right = tree.children
    is_bare = right.operator in _BARS and not right.in_parentheses
    if is_bare and right.children[0].operator in ("+", "-"):  # in R, no fixed term would be left
        raise right.error(f"each random term needs its own parentheses, {_EXAMPLE}")
    reader = _Reader(left, columns)
    model = reader.expand(right)
    if not model.random:
        raise SimstudyError(f"{text!r} has no random effects: add a term such as (1 | id)")
    if (reader.response,) in model.terms:
        raise left.error("the response is among the terms too: take it out")
    offsets = [term[0] for term in model.terms if _is_offset(term)]
    model.terms = [term for term in model.terms if not _is_offset(term)]
    sigma = reader.sigma([node for node in model.errors if node.function == "sigma"])
    serial = reader.serial([node for node in model.errors if node.function == "ar"])
    weighting = None if weights is None else reader.variable(Node("name", weights, source=weights))
    return Formula(
        text,
        reader.response,
        tuple(offsets),
        model.with_intercept(),
        tuple(model.random),
        tuple(reader.variables.values()),
        reader.has_dot,
        sigma,
        serial,
        weighting,
    )


def _is_offset(term: Term) -> bool:
    return any(variable.is_offset for variable in term)


class _Reader:
    """The algebra of terms. It collects the variables that it meets."""

    def __init__(self, response: Node, columns: tuple[str, ...]) -> None:
        self.variables: dict[Node, Variable] = {}
        self.response = self.variable(response)
        self.others = [name for name in columns if name not in self.response.columns]
        self.has_dot = False

    def variable(self, node: Node) -> Variable:
        key = replace(node, word="factor") if node.function == "as.factor" else node
        if key not in self.variables:
            is_offset = node.function == "offset" and len(node.children) == 1
            inner = node.children[0] if is_offset else node
            columns = frozenset(column for column, _ in R.uses(inner))
            self.variables[key] = Variable(inner, spell(node), columns, is_offset)
        return self.variables[key]

    def expand(self, node: Node) -> _Sum:
        if node.kind == "number" and float(node.word.removesuffix("L")) in (0, 1):
            return _Sum(intercept=float(node.word.removesuffix("L")) == 1)
        if node.kind == "name" and node.word == "." and node.written.strip("() ") == ".":
            self.has_dot = True
            return _Sum([(self.variable(replace(node, word=name)),) for name in self.others])
        if node.kind == "unary" and node.word != "!":
            return self.add(node, (node.word,), [_Sum(), self.expand(node.children[0])])
        if node.operator in _BARS:
            return _Sum(random=self.random(node))
        if node.function in ("sigma", "ar"):
            return _Sum(errors=[node])
        if node.operator in ("+", "-"):
            return self.add(node, node.tags, [self.expand(child) for child in node.children])
        if node.operator == "^":
            return self.power(node)
        if node.operator and set(node.tags) <= {"*", "/", ":", "%in%"}:
            result = self.factor(node.children[0], node.operator)
            for symbol, operand in zip(node.tags, node.children[1:], strict=True):
                result = _multiply(node, symbol, result, self.factor(operand, symbol))
            return result
        if node.kind in ("number", "text"):
            raise node.error(
                "a constant cannot be a term: put arithmetic inside I(), and a name in backquotes"
            )
        return _Sum([(self.variable(node),)])

    def add(self, node: Node, signs: tuple[str, ...], parts: list[_Sum]) -> _Sum:
        total, terms = _Sum(), dict[frozenset[Variable], Term]()
        for sign, part in zip(("+", *signs), parts, strict=True):
            if sign == "-" and part.random:
                raise node.error("a random term cannot be subtracted")
            if sign == "-" and part.errors:
                raise node.error("sigma() and ar() cannot be subtracted")
            if sign == "-" and any(map(_is_offset, part.terms)):  # R would add it all the same
                raise node.error("an offset cannot be subtracted: write + offset(-x)")
            if part.intercept is not None:
                total.intercept = part.intercept == (sign == "+")
            total.random += part.random
            total.errors += part.errors
            for term in part.terms:
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
            _require_few_terms(node, len(terms))
        return replace(total, terms=list(terms.values()))

    def factor(self, node: Node, symbol: str) -> _Sum:
        if symbol == ":" and node.kind == "number" and node.word not in ("0", "1"):
            return _Sum([(self.variable(node),)])  # 2:x scales x
        part = self.expand(node)
        if part.random or any(map(_is_offset, part.terms)):
            raise node.error("a random term or an offset can only be added to the model")
        if part.errors:
            raise node.error("sigma() and ar() can only be added to the model")
        return part

    def power(self, node: Node) -> _Sum:
        base, exponent = self.factor(node.children[0], "^"), node.children[1]
        order = float(exponent.word.removesuffix("L")) if exponent.kind == "number" else 0
        if order < 1 or order % 1:
            raise node.error("outside I(), ^ crosses terms up to a whole order: write I(x^0.5)")
        result = base
        for _ in range(int(min(order, len(base.terms))) - 1):
            result = _multiply(node, ":", result, base)
        return result

    def random(self, node: Node) -> list[RandomPart]:
        if len(node.tags) > 1:
            raise node.error(f"each random term needs its own parentheses, {_EXAMPLE}")
        terms = self.factor(node.children[0], "|").with_intercept()
        if not terms:
            raise node.error("a random term has no effects: write (1 | id) for an intercept")
        parts = [(term,) for term in terms] if node.operator == "||" else [terms]
        groupings = self.groupings(node.children[1])
        _require_few_terms(node, len(parts) * len(groupings))
        return [RandomPart(part, group) for group in reversed(groupings) for part in parts]

    def sigma(self, calls: list[Node]) -> tuple[Term, ...]:
        terms: dict[frozenset[Variable], Term] = {}
        for call in calls:
            if call.tags != ("",) or call.children[0].operator in _BARS:
                raise call.error("sigma() takes a sum of terms, as in sigma(sex + log(dose))")
            for term in self.factor(call.children[0], "+").terms:
                if any(self.response.columns <= variable.columns for variable in term):
                    raise call.error("the errors' variance cannot depend on the response itself")
                terms.setdefault(frozenset(term), term)
        return tuple(sorted(terms.values(), key=len))

    def serial(self, calls: list[Node]) -> SerialPart | None:
        if not calls:
            return None
        call = calls[-1]
        if len(calls) > 1:
            raise call.error("a model can have only one ar()")
        usage = "ar() takes one time and a unit, as in ar(time | id). ar(1 | id) counts rows"
        if call.tags != ("",) or call.children[0].tags != ("|",):
            raise call.error(usage)
        left, right = call.children[0].children
        times = [variable for term in self.factor(left, "|").terms for variable in term]
        if len(times) > 1 or (not times and left.word != "1"):
            raise call.error(usage)
        if self.response in times:
            raise call.error("the time in ar() cannot be the response")
        innermost = self.groupings(right)[-1]
        return SerialPart(times[0] if times else None, innermost, call)

    def groupings(self, node: Node) -> list[Term]:
        """The grouping factors after a |, outermost first: a/b gives a, and then b:a."""
        if node.kind in ("name", "call"):
            return [(self.variable(node),)]
        if not node.operator or set(node.tags) not in ({":"}, {"/"}):
            raise node.error("after | comes a column, a:b or a/b, as in (1 | school/class)")
        found = self.groupings(node.children[0])
        for inner in map(self.groupings, node.children[1:]):
            if node.operator == ":":
                found = [(*first, *second) for first in found for second in inner]
            else:
                found += [(*group, *found[-1]) for group in inner]
            if len(found) > 20 or len(found[-1]) > 20:
                raise node.error("a grouping may have up to 20 levels of up to 20 factors")
        return found


def _multiply(node: Node, symbol: str, left: _Sum, right: _Sum) -> _Sum:
    """The terms of a:b, a * b, a / b or a %in% b."""
    first, second = left.terms, right.terms
    if symbol == "%in%":
        first, second = [_join(*second)], first
    elif symbol == "/":
        first = [_join(*first)]
    _require_few_terms(node, len(first) * len(second) // 50)  # many products may coincide
    products = [_join(a, b) for a in first or [()] for b in second or [()]]
    margins = {"*": [*left.terms, *right.terms], "/": left.terms}.get(symbol, [])
    terms: dict[frozenset[Variable], Term] = {}
    for term in filter(None, [*margins, *products]):
        terms.setdefault(frozenset(term), term)
    _require_few_terms(node, len(terms))
    return _Sum(
        list(terms.values()), left.intercept if right.intercept is None else right.intercept
    )


def _join(*terms: Term) -> Term:
    return tuple(dict.fromkeys(chain(*terms)))


def _require_few_terms(node: Node, count: int) -> None:
    if count > MOST_COLUMNS:
        raise node.error(f"this makes more than the limit of {MOST_COLUMNS:,} terms")
