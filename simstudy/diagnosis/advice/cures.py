"""The changes to a model that might cure each fault. `choice` fits them, and chooses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from simstudy.diagnosis.advice.rewrite import (
    INTERCEPT,
    Draft,
    RandomText,
    centre,
    centred_effect,
    write,
)
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column, is_complete, is_text, quoted, spans
from simstudy.diagnosis.declared import Test
from simstudy.formula.terms import Term, parse_formula
from simstudy.formula.tree import Node

SPLINE_DEGREES = (3, 6, 12)
HIGHEST_POWER = 3
FAR_FROM_ZERO = 100  # in standard deviations. The powers of such a variable are nearly collinear.
MOST_VARIANCES = 50  # a factor with more levels gets no sigma()
FEW_VALUES = 6  # a number with no more is treated much like a factor


@dataclass(frozen=True)
class Cure:
    """A change to the formula, the family or the link."""

    term: str  # what is new
    formula: str
    mends: str  # the kind of test whose fault it mends, or "scale" for a transform or a link
    redefines: frozenset[str] = frozenset()  # the variables whose coefficients change their meaning
    log_jacobian: float = 0.0  # of a transformed response
    if_singular: "Cure | None" = None  # a simpler one
    remarks: tuple[str, ...] = ()  # the kinds of note that go with it
    options: dict[str, Any] = field(default_factory=dict)  # of `fit`, where they change
    is_swap: bool = False  # of a link or a family, at no cost in parameters

    @property
    def changes_mean(self) -> bool:
        return self.mends not in ("slope", "group", "serial", "variance", "dispersion")

    def remarking(self, kind: str) -> "Cure":
        return replace(self, remarks=tuple(dict.fromkeys([*self.remarks, kind])))


class Cures:
    """The candidates for one analysis."""

    def __init__(self, analysis: Analysis) -> None:
        assert analysis.formula is not None
        self._analysis, self._formula = analysis, analysis.formula
        self._draft, self._family = Draft.of(analysis.formula), analysis.fit.family

    def of(self, test: Test) -> list[Cure]:
        """The cures of this very fault."""
        match test.test:
            case "form":
                return list(self._curves(self._column(test)))
            case "omitted":
                return list(self._additions(self._column(test)))
            case "between":
                return [self._unit_means(self._column(test), test.group)]
            case "interaction":
                return list(self._products(*self._analysis.pair(test)))
            case "group":
                return [self._random_intercept(self._column(test))]
            case "slope":
                return list(self._slopes(self._column(test), test.group))
            case "serial":
                return list(self._serial(test.group))
            case "variance":
                return list(self._variances(self._column(test)))
            case "dispersion" | "zeros" if not test.is_too_low:
                return list(self.of_overdispersion())
        return []

    def of_look_alikes(self, test: Test) -> list[Cure]:
        """The cures of other faults that this test can mistake for its own."""
        analysis, time = self._analysis, self._analysis.time
        if test.test in ("form", "interaction", "variance", "overall"):
            return list(self._links() if self._family else self._transforms())
        if (
            test.test == "omitted"
            and (column := self._column(test)).is_whole
            and column.as_groups()
        ):
            is_modelled = any(units.name == column.name for units in analysis.factors)
            return [] if is_modelled else [self._random_intercept(column)]
        if time is None:
            return []
        if test.test == "slope" and time.name == test.variable:
            return list(self._serial(test.group))
        if test.test != "serial" or analysis.has_slope(time.name, test.group):
            return []
        if time.name in analysis.in_fixed_part:
            return list(self._slopes(time, test.group))
        return list(self._new_slopes(time, test.group)) if self._family else []

    def of_overdispersion(self) -> Iterator[Cure]:
        """The negative binomial, and an effect for each row. One replaces the other."""
        family, design, draft = self._family, self._analysis.design, self._draft
        assert family is not None
        terms = zip(draft.random_terms, design.terms, strict=True)
        shared = [text for text, term in terms if term.levels < len(design.response)]
        has_rows = len(shared) < len(design.terms)
        is_swap = has_rows or family.has_shape
        if not (family.has_trials or family.has_shape):
            formula = str(draft.with_random_terms(shared)) if has_rows and shared else str(draft)
            term, options = "the negative binomial", {"family": "negative_binomial"}
            yield Cure(term, formula, "dispersion", options=options, is_swap=is_swap)
        if not has_rows:
            column = quoted(min(self._analysis.response_columns))
            formula = str(draft.with_random(RandomText((INTERCEPT,), f"seq_along({column})")))
            term = f"{'the Poisson family with ' * family.has_shape}an effect for each row"
            options = {"family": "poisson"} if family.has_shape else {}
            yield Cure(term, formula, "dispersion", options=options, is_swap=is_swap)

    def _column(self, test: Test) -> Column:
        column = self._analysis.column(test.variable)
        assert column is not None
        return column

    def _nodes_of(self, column: Column, terms: Iterable[Term]) -> list[Node]:
        """The variables in these terms that describe this column alone, such as x and log(x)."""
        table = self._analysis.design.frame.variables.keys()  # other names are constants
        nodes = (
            variable.node
            for term in terms
            for variable in term
            if self._analysis.variables_in(variable.name, frozenset(table & variable.columns))
            == {column.name}
        )
        return list(dict.fromkeys(nodes))

    def _group(self, name: str) -> tuple[int, RandomText]:
        """The factor's random term that has its intercept, or else its first, and its place."""
        texts, terms = self._draft.random_terms, self._analysis.design.terms
        places = [place for place, term in enumerate(terms) if term.group == name]
        place = max(places, key=lambda place: INTERCEPT in texts[place].effects)
        return place, texts[place]

    def _is_fitted(self, values: np.ndarray) -> bool:
        X = self._analysis.design.X.values
        return spans(np.column_stack([X, np.ones(len(X))]), values)

    def _curves(self, column: Column) -> Iterator[Cure]:
        """The next power, a log, and splines, up to a mean for each value."""
        x, own = column.code, self._analysis.own_columns(column.name)
        nodes = self._nodes_of(column, self._formula.fixed)

        def cure(term: str, instead_of: list[Node]) -> Cure:
            formula = str(self._draft.with_fixed(term, instead_of))
            return Cure(term, formula, "form", frozenset({column.name}))

        is_polynomial = own < HIGHEST_POWER and all(
            self._is_fitted(column.centred**power) for power in range(1, own + 1)
        )
        if is_polynomial:
            yield cure(_power(column, own + 1) if own else x, [])
        has_slope = any(column.name in names for names in self._analysis.in_term)
        if is_polynomial and own == 1 and _has_log(column) and not has_slope:
            yield cure(f"log({x})", nodes)
        for degrees in (degrees for degrees in SPLINE_DEGREES if degrees > own):
            if degrees >= column.distinct - 1:
                yield cure(f"factor({x})", nodes)
                return
            yield cure(f"ns({x}, {degrees})", nodes)

    def _additions(self, column: Column) -> Iterator[Cure]:
        if any(units.name == column.name for units in self._analysis.factors):
            return
        terms = [column.code]
        if column.levels is None and column.distinct > FEW_VALUES:
            terms.append(f"{column.code} + {_power(column, 2)}")
        elif column.levels is None and column.distinct > 2:
            terms.append(f"factor({column.code})")
        for node in (each.node for each in self._formula.offsets if column.name in each.columns):
            # The offset's coefficient may not be 1.
            terms.append(node.written if node.kind in ("name", "call") else f"I({node.written})")
        for term in terms:
            yield Cure(term, str(self._draft.with_fixed(term)), "omitted")

    def _unit_means(self, column: Column, group: str) -> Cure:
        """Mundlak's: x then has its effect within the units, and the means add what differs."""
        place, _ = self._group(group)
        by = ", ".join(write((variable,)) for variable in self._formula.random[place].grouping)
        if column.levels is None:
            values = [column.code]
        else:
            values = [f"as.numeric({column.code} == {_literal(v)})" for v in column.levels[1:]]
        if not is_complete(self._analysis.design, column):  # ave() would lose whole units
            by += ", FUN = function(v) mean(v, na.rm = TRUE)"
        term = " + ".join(f"ave({value}, {by})" for value in values)
        return Cure(term, str(self._draft.with_fixed(term)), "between")

    def _products(self, first: Column, second: Column) -> Iterator[Cure]:
        def spellings(column: Column) -> list[str]:
            """As the main effect is written, and plain if that is a curve with a linear part."""
            mains = [term for term in self._formula.fixed if len(term) == 1]
            written = [write(term) for term in mains if self._nodes_of(column, [term])][:1]
            is_curve = self._analysis.own_columns(column.name) > 1 and column.levels is None
            if not written or (is_curve and self._is_fitted(column.centred)):
                written.append(column.code)
            return list(dict.fromkeys(written))

        for pair in product(spellings(first), spellings(second)):
            term, names = ":".join(pair), frozenset({first.name, second.name})
            yield Cure(term, str(self._draft.with_fixed(term)), "interaction", names)

    def _random_intercept(self, column: Column) -> Cure:
        term = RandomText((INTERCEPT,), column.code)
        return Cure(str(term), str(self._draft.with_random(term)), "group")

    def _with_effect(self, effect: str, group: str, mends: str) -> Cure:
        place, term = self._group(group)
        terms = self._draft.random_terms
        terms[place] = RandomText((*term.effects, effect), term.group)
        return Cure(str(terms[place]), str(self._draft.with_random_terms(terms)), mends)

    def _slopes(self, column: Column, group: str) -> Iterator[Cure]:
        correlated = self._with_effect(column.code, group, "slope")
        name = self._group(group)[1].group
        if column.levels is None:
            term = RandomText((centred_effect(column.code, column.values),), name)
        else:
            term = RandomText((INTERCEPT,), f"{name}:{column.code}")
        separate = Cure(str(term), str(self._draft.with_random(term)), "slope")
        simpler = separate if column.levels else separate.remarking("uncorrelated")
        yield replace(correlated, if_singular=simpler)
        if column.levels and column.distinct > 2:
            yield separate

    def _new_slopes(self, time: Column, group: str) -> Iterator[Cure]:
        """In a time that the fixed part lacks, and must gain with them."""

        def with_time(cure: Cure) -> Cure:
            draft = Draft.of(parse_formula(cure.formula, tuple(self._analysis.design.frame.names)))
            return replace(
                cure,
                term=f"{time.code} + {cure.term}",
                formula=str(draft.with_fixed(time.code)),
                mends="omitted",
                if_singular=cure.if_singular and with_time(cure.if_singular),
            )

        if not (time.levels or is_text(self._analysis.design, time)):
            yield from map(with_time, self._slopes(time, group))

    def _serial(self, group: str) -> Iterator[Cure]:
        analysis, time = self._analysis, self._analysis.time
        Z = np.hstack([term.columns for term in analysis.design.terms if term.group == group])
        if not spans(Z, np.ones(len(Z))):
            term = str(RandomText((INTERCEPT,), self._group(group)[1].group))
            yield replace(self._with_effect(INTERCEPT, group, "group"), term=term)
        may_have_ar = not (self._family or self._formula.serial)
        if time and may_have_ar and group in [units.name for units in analysis.innermost]:
            is_factor = time.levels or is_text(analysis.design, time)
            times = f"as.numeric({time.code})" if is_factor else time.code
            term = f"ar({times} | {self._group(group)[1].group})"
            yield Cure(term, str(self._draft.with_ar(term)), "serial")

    def _variances(self, column: Column) -> Iterator[Cure]:
        if column.levels is None and self._analysis.is_nominal(column):  # its numbers are labels
            column = replace(column.as_factor(), call=None, written=f"factor({column.code})")
        x, present = column.code, self._nodes_of(column, self._formula.sigma)
        terms = [x] if column.levels is None or column.distinct <= MOST_VARIANCES else []
        if column.levels is None and column.distinct > 2:
            if _has_log(column):
                terms.append(f"log({x})")
            terms.append(f"factor({x})" if column.distinct <= FEW_VALUES else f"poly({x}, 2)")
        written = [node.written for node in present]
        for term in (term for term in terms if [term] != written):
            yield Cure(f"sigma({term})", str(self._draft.with_sigma(term, present)), "variance")

    def _transforms(self) -> Iterator[Cure]:
        y = self._analysis.response
        if self._formula.response.node.kind != "name" or self._formula.offsets or y.min() <= 0:
            return
        for function, derivative in {"log": 1 / y, "sqrt": 0.5 / np.sqrt(y)}.items():
            term = f"{function}({self._draft.response})"
            formula = str(replace(self._draft, response=term))
            yield Cure(term, formula, "scale", log_jacobian=float(np.log(derivative).sum()))

    def _links(self) -> Iterator[Cure]:
        """An offset is on the scale of the present link, and would mean another thing."""
        assert self._family is not None
        for link in () if self._formula.offsets else self._family.links:
            if link != self._family.link:
                term, options = f"the {link.name} link", {"link": link.name}
                yield Cure(term, str(self._draft), "scale", options=options, is_swap=True)


def _power(column: Column, power: int) -> str:
    is_far = abs(np.nanmean(column.values)) > FAR_FROM_ZERO * np.nanstd(column.values)
    base = f"({centre(column.code, column.values)})" if is_far else column.code
    return f"I({base}^{power})"


def _has_log(column: Column) -> bool:
    """Over a narrow range, such as that of calendar years, a log is only another straight line."""
    return bool(0 < 2 * column.values.min() <= column.values.max())


def _literal(level: str) -> str:
    if level in ("TRUE", "FALSE"):
        return level
    escaped = level.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'
