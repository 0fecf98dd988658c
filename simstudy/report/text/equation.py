"""A scenario's generating model as an equation, with the distribution of each of its parts."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.formula.terms import parse_formula
from simstudy.formula.tree import Node
from simstudy.report.text.mathematics import GREEK, MARKED, math, plain
from simstudy.report.text.names import Names
from simstudy.report.text.wording import agreeing, listed, show
from simstudy.scenario.expressions import LAWS, parse_expression
from simstudy.scenario.laws import LAW_KEYS, Law
from simstudy.scenario.models import TRIALS
from simstudy.scenario.table import Group
from simstudy.scenario.written import Scenario

_SYMBOL = re.compile(rf"({'|'.join(GREEK)}|[A-Za-z])(?:_?([0-9]+)|_([A-Za-z]))?")
_INDICES = "ijklmrsuvw"
_OPERATORS = {"*": r"\,", "==": " = ", "!=": r" \neq ", "<=": r" \leq ", ">=": r" \geq ", "/": "/"}
_OPERATORS |= {symbol: f" {symbol} " for symbol in "+-<>"}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# With the names and defaults of their parameters.
_DISTRIBUTIONS: dict[str, tuple[str, dict[str, str]]] = {
    "uniform": ("U", {"low": "0", "high": "1"}),
    "normal": ("N", {"mean": "0", "sd": "1"}),
    "bernoulli": ("Bernoulli", {"p": "0.5"}),
    "poisson": ("Poisson", {"mean": ""}),
}
_LINKS = {
    "logit": r"\mathrm{logit}(%s)",
    "probit": r"\Phi^{-1}(%s)",
    "cloglog": r"\log(-\log(1 - %s))",
    "log": r"\log(%s)",
}
_SHAPES = {
    "gamma": "a gamma distribution",
    "t": "a t distribution",
    "lognormal": "a lognormal distribution",
    "mixture": "a mixture of normal distributions",
}


def spells_a_symbol(name: str) -> bool:
    return bool(_SYMBOL.fullmatch(name))


def symbol_for(name: str, indices: str = "") -> str:
    """TeX for a name. It spells a symbol if it can, so that beta3 is β₃ and x1 is x₁."""
    spelled = _SYMBOL.fullmatch(name)
    if spelled and not re.fullmatch(r"(sigma|tau)2", name):  # those are squares
        base = f"\\{spelled[1]}" if spelled[1] in GREEK else spelled[1]
        below = ",".join(filter(None, [spelled[2] or spelled[3], indices]))
    elif spelled:
        base, below = f"\\{spelled[1]}^2", indices
    else:
        base, below = r"\mathrm{" + name.replace("_", r"\_") + "}", indices
    return f"{base}_{{{below}}}" if below else base


def law_in_words(shape: str, law: Law, show_value: Callable[[Any], str]) -> str:
    given = {key: getattr(law, key) for key in LAW_KEYS.get(shape, ())}
    values = [f"{k} {show_value(v)}" for k, v in given.items() if v is not None]
    name = _SHAPES.get(shape, f"a {shape} distribution")
    return f"{name} with {listed(values)}" if values else name


class GeneratingModel:
    def __init__(self, scenario: Scenario, names: Names, formulas: Iterable[str]) -> None:
        self._scenario, self._names = scenario, names
        self._index: dict[str, str] = {}  # the subscripts of each column
        above = ""
        for place, (name, group) in enumerate(scenario.groups.items()):
            letter = _INDICES[place % len(_INDICES)]
            above += letter
            own = letter if group.crossed else above
            self._index |= dict.fromkeys([name, *group.covariates], own)
        self._row = above + _INDICES[len(scenario.groups) % len(_INDICES)]
        self._index |= dict.fromkeys(["y", *scenario.covariates], self._row)
        self._error = math(rf"\varepsilon_{{{self._row}}}")
        self._mean = ("p" if scenario.family == "binomial" else r"\mu") + f"_{{{self._row}}}"
        self._covariates = dict(scenario.covariates)
        for group in scenario.groups.values():
            self._covariates |= group.covariates
        self.responses = self._find_responses(formulas)

    def _find_responses(self, formulas: Iterable[str]) -> list[str]:
        """The covariates that are fitted as responses, and y unless it is unused noise."""
        scenario, fitted, read = self._scenario, set[str](), set[str]()
        for text in formulas:
            with suppress(SimstudyError):  # every fit of it failed, and says why
                formula = parse_formula(text)
                read.update(*(variable.columns for variable in formula.variables))
                # In y / size or y - baseline, the covariate is no response.
                fitted |= set() if "y" in formula.response.columns else formula.response.columns
        others = [name for name in self._covariates if name in fitted]
        has_effects = any(group.effects for group in scenario.groups.values())
        is_noise = str(scenario.mean) == "0" and not has_effects and scenario.dropout is None
        return others if others and is_noise and "y" not in read else [*others, "y"]

    def equation(self, response: str) -> str:
        if response != "y":
            return self._covariate(response, self._covariates[response])
        terms = [self.expression(self._scenario.mean)]
        for name, group in self._scenario.groups.items():
            for effect, column in zip(self._effects(name, group), group.effects, strict=True):
                is_intercept = column in ("intercept", 1)
                terms.append(
                    effect if is_intercept else effect + math(r"\,") + self._factor(column)
                )
        if law := self._scenario.model.law():
            return math(f"{_LINKS[law.link.name] % self._mean} = ") + math(" + ").join(terms)
        return math(f"y_{{{self._row}}} = ") + math(" + ").join([*terms, self._error])

    def parts(self) -> Iterator[str]:
        """A sentence for the units, each covariate, the random effects, the errors and dropout."""
        scenario = self._scenario
        yield self._units()
        for name, group in scenario.groups.items():
            for covariate, given in group.covariates.items():
                yield f"{self._covariate(covariate, given)}, once for each {name}."
        for covariate, given in scenario.covariates.items():
            if covariate not in self.responses:
                yield f"{self._covariate(covariate, given)}."
        for name, group in scenario.groups.items():
            if group.effects:
                yield self._random_effects(name, group)
        if "y" in self.responses:
            yield self._counts() if scenario.model.law() else self._errors()
        if scenario.dropout is not None:
            yield (
                f"Before each row but its first, a unit drops out for good with probability "
                f"{self.expression(scenario.dropout)}."
            )

    def key(self, name: str) -> str:
        """A grid key's label, if that is a symbol and not a phrase."""
        label = self._names.key(self._scenario.name, name)
        if label != name and " " not in plain(label):
            return label
        return math(symbol_for(name))

    def expression(self, given: Any) -> str:
        return self._node(parse_expression(given)) if isinstance(given, str) else math(show(given))

    def _units(self) -> str:
        def runs(index: str, count: Any) -> str:
            return math(rf"{index} = 1, \ldots, ") + self.expression(count)

        def counts(index: str, count: Any, what: str) -> str:
            if _is_drawn(count):
                return f"{math(index)} counts {what}, whose number is {self.expression(count)}"
            return f"{runs(index, count)} counts {what}"

        parts, outer = [], None
        for name, group in self._scenario.groups.items():
            place = "crossed with" if group.crossed else "within each"
            what = f"the levels of {name}" + (f" {place} {outer}" if outer else "")
            parts.append(counts(self._index[name][-1], group.count, what))
            outer = f"{outer} and {name}" if group.crossed and outer else name
        parts.append(counts(self._row[-1], self._scenario.rows, f"the rows within each {outer}"))
        return f"{', '.join(parts[:-1])}, and {parts[-1]}."

    def _covariate(self, name: str, given: Any) -> str:
        tree = parse_expression(str(given))
        if tree.function == "cycle":
            values = listed(map(self._node, tree.children))
            return f"{self._name(name)} takes the values {values} in turn"
        relation = r" \sim " if tree.function in LAWS else " = "
        return self._name(name) + math(relation) + self._node(tree)

    def _effects(self, name: str, group: Group) -> list[str]:
        having = [each for each, other in self._scenario.groups.items() if other.effects]
        letter = "bcdfgh"[having.index(name) % 6] if group.effects else ""
        if len(group.effects) == 1:
            return [math(f"{letter}_{{{self._index[name]}}}")]
        return [math(f"{letter}_{{{k},{self._index[name]}}}") for k in range(len(group.effects))]

    def _random_effects(self, name: str, group: Group) -> str:
        effects = self._effects(name, group)
        variances, law = list(group.effects.values()), group.law or self._scenario.errors
        opening = f"The random {agreeing(effects, 'effect', 'effects')} of {name}"
        if len(effects) == 1 or group.correlation == 0:
            sentence = f"{opening}: {self._drawn(effects, variances, law)}."
            return f"{sentence} They are independent." if effects[1:] else sentence
        mixing = "multiplied by the symmetric square root of the correlation matrix"
        drawn = self._drawn(effects, variances, law, mixing)
        return f"{opening}: {drawn}. Their correlation is {self._listing(group.correlation)}."

    def _counts(self) -> str:
        scenario, mean, y = self._scenario, math(self._mean), math(f"y_{{{self._row}}}")

        def follows(name: str, *parameters: str) -> str:
            return y + math(rf" \sim \mathrm{{{name}}}") + _bracketed(math(", ").join(parameters))

        if scenario.shape is not None:
            shape = self.expression(scenario.shape)
            shape = shape if plain(shape).replace(".", "").isalnum() else _bracketed(shape)
            variance = math(f"{self._mean} + {self._mean}^2/") + shape
            law = f"{y} is negative binomial, with the mean {mean} and the variance {variance}"
        elif scenario.trials is not None:
            law = follows("Binomial", self.expression(scenario.trials), mean)
            drawn = ", which is drawn for each row" if _is_drawn(scenario.trials) else ""
            law += f". The column {TRIALS} holds the number of trials{drawn}"
        else:
            law = follows("Bernoulli" if scenario.family == "binomial" else "Poisson", mean)
        return f"Given the random effects, the responses are independent: {law}."

    def _errors(self) -> str:
        errors, drawn = self._scenario.errors, ([self._error], [self._scenario.error_variance])
        if errors.ar1 is None:
            return f"The errors are independent: {self._drawn(*drawn, errors)}."
        mixing = "taken as the first value and the innovations of a series"
        apart = "one row" if errors.time is None else f"one unit of {self.expression(errors.time)}"
        return (
            f"The errors: {self._drawn(*drawn, errors, mixing)}. Within a unit they follow an "
            f"AR(1) process, with correlation {self.expression(errors.ar1)} between errors "
            f"{apart} apart."
        )

    def _drawn(self, symbols: list[str], variances: list[Any], law: Law, mixing: str = "") -> str:
        """Only the normal law survives `mixing`, which says how independent values are combined."""
        spreads = [self.expression(variance) for variance in variances]
        if law.law == "normal":
            pairs = zip(symbols, spreads, strict=True)
            return listed(s + math(r" \sim \mathrm{N}(0, ") + v + math(")") for s, v in pairs)
        key = law.law.removeprefix("`grid.").removesuffix("`")
        shapes = dict.fromkeys(map(str, self._scenario.grid.get(key, [key])))
        source = " or ".join(law_in_words(shape, law, self._listing) for shape in shapes)
        if key in self._scenario.grid:
            source += f" (as {self._names.key(self._scenario.name, key)} says)"
        scaled = f"scaled to {agreeing(symbols, 'variance', 'variances')} {listed(spreads)}"
        if not mixing:
            verb = agreeing(symbols, "comes", "come")
            return f"{listed(symbols)} {verb} from {source}, centred, and {scaled}"
        return (
            f"{listed(symbols)} {agreeing(symbols, 'is a weighted sum', 'are weighted sums')} of "
            f"independent values from {source}, and so need not have that distribution. The values "
            f"are standardised, {mixing}, and {scaled}"
        )

    def _listing(self, given: Any) -> str:
        if isinstance(given, list):
            return f"({', '.join(map(self._listing, given))})"
        return self.expression(given)

    def _name(self, name: str) -> str:
        name = name.removeprefix("grid.")
        if name in self._scenario.grid:
            return self.key(name)
        if name == "row":
            return math(f"({self._row[-1]} - 1)")
        if not re.fullmatch(r"[A-Za-z][\w.]*", name, re.ASCII):
            return name
        indices = self._index.get(name, "")
        label = MARKED.fullmatch(self._names.key(self._scenario.name, name))
        if label and indices and "_" not in label[1]:
            return math(f"{label[1]}_{{{indices}}}")
        return math(symbol_for(name, indices))

    def _factor(self, column: Any) -> str:
        tree = parse_expression(str(column))
        needs_brackets = tree.operator in ("+", "-") and not tree.in_parentheses
        return _bracketed(self._node(tree)) if needs_brackets else self._node(tree)

    def _node(self, node: Node) -> str:
        """Mathematics, as far as it goes. The rest stays as the user wrote it."""
        text = self._bare(node)
        if node.operator in _COMPARISONS:
            return math(r"\mathrm{I}") + _bracketed(text)
        return _bracketed(text) if node.in_parentheses else text

    def _bare(self, node: Node) -> str:
        if node.kind == "name":
            return self._name(node.word)
        if node.kind == "number":
            return math(node.word)
        if node.kind == "text":
            return f"“{node.word}”"
        if node.kind == "unary" and node.word in "+-":
            return math(node.word) + self._node(node.children[0])
        if node.kind == "call" and re.fullmatch(r"[\w.]+", node.function, re.ASCII):
            return self._call(node)
        if node.kind == "chain" and node.tags == ("^",):
            return _power(self._node(node.children[0]), self._bare(node.children[1]))
        if node.kind == "chain" and set(node.tags) <= _OPERATORS.keys():
            return self._chain(node)
        return (
            node.written.removeprefix("(").removesuffix(")")
            if node.in_parentheses
            else node.written
        )

    def _chain(self, node: Node) -> str:
        text = self._node(node.children[0])
        for place, (operator, operand) in enumerate(zip(node.tags, node.children[1:], strict=True)):
            first = next(each for each in operand.walk() if each.kind != "chain")
            is_unclear = first.kind in ("number", "unary") and not operand.in_parentheses
            needs_sign = operator == "*" and (is_unclear or "/" in node.tags[:place])
            text += math(r" \cdot " if needs_sign else _OPERATORS[operator]) + self._node(operand)
        return text

    def _call(self, node: Node) -> str:
        arguments = [(tag, self._node(c)) for tag, c in zip(node.tags, node.children, strict=True)]
        if node.function in _DISTRIBUTIONS:
            name, defaults = _DISTRIBUTIONS[node.function]
            named = {tag: text for tag, text in arguments if tag}
            unnamed = (text for tag, text in arguments if not tag)
            texts = [named.get(k) or next(unnamed, math(v)) for k, v in defaults.items()]
            if name == "N" and plain(texts[1]) != "1":  # whose second parameter is a variance
                texts[1] = _power(texts[1], math("2"))
        else:
            name = node.function.replace("_", r"\_")
            texts = [f"{tag} = {text}" if tag else text for tag, text in arguments]
        return math(rf"\mathrm{{{name}}}") + _bracketed(math(", ").join(texts))


def _is_drawn(expression: Any) -> bool:
    return any(node.function in LAWS for node in parse_expression(str(expression)).walk())


def _bracketed(text: str) -> str:
    return math("(") + text + math(")")


def _power(base: str, exponent: str) -> str:
    if MARKED.sub("", exponent):  # it holds plain text
        return f"{base}^({exponent})"
    is_one_symbol = MARKED.fullmatch(base) and "^" not in base
    if not (is_one_symbol or _is_bracketed(plain(base))):
        base = _bracketed(base)
    return base + math("^{" + "".join(MARKED.findall(exponent)) + "}")


def _is_bracketed(text: str) -> bool:
    return bool(re.fullmatch(r"\([^()]*\)", text))
