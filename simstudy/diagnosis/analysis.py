"""What a diagnosis looks at: a fitted model, its variables, and the columns that the user names."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from simstudy.cusum.ordering import Process, list_processes
from simstudy.cusum.units import (
    FEWEST_UNITS,
    Units,
    choose_units,
    grouping_factors,
    independent_blocks,
    takes_signs,
)
from simstudy.diagnosis.columns import (
    Column,
    calls_across_rows,
    quoted,
    read_call,
    read_column,
    read_grouping,
    read_time,
    spans,
)
from simstudy.diagnosis.declared import FIRST_TESTS, TESTS, Test, count_batteries, tests_for
from simstudy.errors import Notice, SimstudyError
from simstudy.formula.terms import Formula, parse_formula
from simstudy.lanes.number import Floats, Integers
from simstudy.model.model import Model, fit
from simstudy.model.normal import fitted_of

LARGE_UNIT = 20  # rows on average
FEW_LEVELS = 12  # with no more, half as many rows make a large unit


class Analysis:
    """`tests` is None for a stored study that does not list its tests. It keeps FIRST_TESTS, and
    they go on looking at the table's columns even inside a call such as ave(x, id).
    """

    residual_of_mean = "score"

    def __init__(
        self,
        model: Model,
        tests: Sequence[str] | None,
        omitted: Sequence[str] = (),
        time: str | None = None,
        unit: str | None = None,
    ) -> None:
        self.model, self.fit, self.unit = model, fitted_of(model), unit
        self.design = design = self.fit.design
        self._chosen = FIRST_TESTS if tests is None else tests
        self.tests = [name for name in self._chosen if name in self.meaningful]
        self.batteries = count_batteries(self.tests, model.family)
        self.factors = grouping_factors(design)
        self.response = design.response
        self._calls = {} if tests is None else self._read_calls()
        # The variables in each fixed column, and in each random term.
        self.in_column = list(map(self.variables_in, design.X.names, design.X.variables))
        self.in_term = [self.variables_in(str(t.names), t.variables) for t in design.terms]
        self.in_fixed_part: frozenset[str] = frozenset().union(*self.in_column)
        self.variables = self._read_variables([*self.in_column, *self.in_term])
        # Once its advice is followed, a diagnosis is run again with the same options.
        self.no_longer_omitted = [name for name in omitted if name in self.in_fixed_part]
        missing = (name for name in dict.fromkeys(omitted) if name not in self.in_fixed_part)
        self.omitted = [self._read_omitted(name) for name in missing]
        self._named = (omitted, time, unit)
        self.time = self._time_of_ar() if time is None else self._read_time(time)

    def of_model(self, model: Model) -> "Analysis":
        """Another model's, with the same options."""
        return Analysis(model, self._chosen, *self._named)

    @cached_property
    def is_binary(self) -> bool:
        """Whether each row is one trial, or stands for several that had the same outcome."""
        trials = self.design.trials
        if trials is None or not np.isin(self.design.per_trial, (0, 1)).all():
            return False
        is_counted = self.formula and self.formula.response.node.function == "cbind"
        return bool(trials.max() == 1 or not is_counted)

    @cached_property
    def meaningful(self) -> list[str]:
        """The tests that this model can have, whether they were chosen or not."""
        tests = tests_for(self.model.family)
        return [name for name in tests if not (name == "dispersion" and self.is_binary)]

    @property
    def meaningless(self) -> dict[Test, Notice]:
        """The other chosen tests. A normal model lists them only if they were picked out."""
        if not self.fit.family and tuple(self._chosen) == TESTS:
            return {}
        reasons = {
            "variance": "only a normal model has errors whose variance is free",
            "dispersion": "the mean of a 0/1 response fixes its variance"
            if self.is_binary
            else "a normal model estimates its errors' variance",
            "zeros": "it is for Poisson and negative binomial models",
        }
        names = (name for name in self._chosen if name not in self.tests)
        return {Test("random", name): Notice("not_for_family", reasons[name]) for name in names}

    @cached_property
    def formula(self) -> Formula | None:
        """None if the model came from statsmodels."""
        try:
            return parse_formula(self.model.formula, tuple(self.design.frame.names))
        except SimstudyError:
            return None

    @cached_property
    def in_own_notation(self) -> "Analysis | None":
        """Itself, or a statsmodels result written as a formula, if that gives the same fit."""
        if self.formula:
            return self
        table, text = self.design.frame.to_pandas(), self.model.formula
        for term in self.design.terms:
            table[term.group] = term.codes
            columns = zip(term.names, term.columns.T, strict=True)
            slopes = [quoted(name) for name, values in columns if np.ptp(values)]
            effects = slopes if len(slopes) < len(term.names) else ["0", *slopes]
            text += f" + ({' + '.join(effects) or 1} | {quoted(term.group)})"
        try:
            model = fit(text, table, self.model.reml)
            if model.n_rows == self.model.n_rows and abs(model.loglik - self.model.loglik) < 1e-3:
                return self.of_model(model)
        except SimstudyError:
            pass
        return None

    @cached_property
    def innermost(self) -> list[Units]:
        """The factors that hold no other: one if they are nested, and all if they are crossed.

        An effect for each row makes no units, unless the model has no other.
        """
        factors = [u for u in self.factors if u.levels < len(u.codes)] or self.factors
        return [u for i, u in enumerate(factors) if not any(map(u.holds, factors[i + 1 :]))]

    @cached_property
    def refits_mean(self) -> bool:
        """Whether the parametric bootstrap takes the place of the signs."""
        return bool(self.fit.family and self.unit is None and not takes_signs(self.fit))

    @cached_property
    def signed(self) -> list[Units]:
        """The factors that take turns to give their units signs. Equally small ones all do.

        Under the bootstrap, a level has to meet several units of one of these to be tested.
        """
        if self.fit.family and self.unit is None:
            return self.factors if self.refits_mean else [independent_blocks(self.fit)]
        chosen = choose_units(self.design, self.unit)
        equals = [units for units in self.factors if units.levels == chosen[0].levels]
        return equals if self.unit is None and chosen[0].levels < FEWEST_UNITS else chosen

    @property
    def has_few_signs(self) -> bool:
        """Whether the units are too few for the tests of the mean to have much power."""
        return not self.refits_mean and self.signed[0].levels < FEWEST_UNITS

    @cached_property
    def large_factors(self) -> Sequence[Column]:
        """The grouping factors whose units are large enough to show variances of their own."""
        rows, known = len(self.response), {column.name for column in self.variables}
        return [
            read_grouping(term)
            for term in {term.group: term for term in self.design.terms}.values()
            if rows / term.levels >= (LARGE_UNIT if term.levels > FEW_LEVELS else LARGE_UNIT / 2)
            if term.group not in known
        ]

    @cached_property
    def processes(self) -> list[Process]:
        """The orders of the fitted values: with the random effects, and without them."""
        return list_processes(self.fit, [], None)

    @cached_property
    def intercept(self) -> Floats:
        return np.ones(len(self.response))

    @cached_property
    def sums_to_zero(self) -> bool:
        """Whether the score residuals do, as the fixed part has an intercept in some form."""
        return spans(self.design.X.values, self.intercept)

    def is_nominal(self, column: Column) -> bool:
        """A factor without an order, or numbers that are only labels to the model."""
        if column.levels:
            return not column.is_ordered
        is_time = self.time is not None and self.time.name == column.name
        has_slope = any(column.name in names for names in self.in_term)
        return column.distinct > 2 and self.fits_freely(column) and not (is_time or has_slope)

    def fits_freely(self, column: Column) -> bool:
        """Whether the model has a mean for each of its values."""
        return column.distinct <= self.own_columns(column.name) + 1

    def may_group(self, column: Column, groups: Units, units: Units) -> bool:
        """Whether a column's groups hold whole units. Numbers must repeat more than by chance."""
        is_coarser = groups.levels < units.levels and groups.holds(units)
        return is_coarser and bool(column.levels or column.spans_several(units))

    def filled(self, column: Column) -> Floats:
        """With the mean for a missing number, and one more level for a missing label."""
        return np.nan_to_num(column.values + 1) if column.levels else column.centred

    def column(self, name: str) -> Column | None:
        columns = [*self.variables, *self.large_factors, *self.omitted, *filter(None, [self.time])]
        return next((column for column in columns if column.name == name), None)

    def factor(self, name: str) -> Units:
        return next(units for units in self.factors if units.name == name)

    def pair(self, interaction: Test) -> tuple[Column, Column]:
        """The two variables that this test names."""
        pairs = permutations(self.variables, 2)
        return next((x, z) for x, z in pairs if f"{x.name}:{z.name}" == interaction.variable)

    def has_slope(self, name: str, group: str) -> bool:
        terms = zip(self.design.terms, self.in_term, strict=True)
        return any(term.group == group and name in names for term, names in terms)

    def own_columns(self, name: str) -> int:
        """How many fixed columns describe this variable alone."""
        return sum(self.in_column[j] == {name} for j in self.fit.kept)

    @property
    def visits(self) -> Floats:
        """Each row's time, or else its position."""
        return self.time.values if self.time else np.arange(len(self.response), dtype=float)

    def in_time(self, units: Units) -> Integers:
        """The rows that have a time, unit by unit."""
        time = np.zeros(len(units.codes)) if self.time is None else self.time.values
        order = np.lexsort([time, units.codes])
        return order[~np.isnan(time[order])]

    def neighbours(self, units: Units, lag: int = 1) -> tuple[Integers, Integers]:
        """The pairs of rows that follow one another in a unit: the earlier, and the later."""
        order = self.in_time(units)
        same = units.codes[order[lag:]] == units.codes[order[:-lag]]
        return order[:-lag][same], order[lag:][same]

    @cached_property
    def response_columns(self) -> frozenset[str]:
        """The table's columns from which the response is made."""
        names = self.formula.response.columns if self.formula else frozenset()
        return frozenset(self.design.frame.variables.keys() & names)

    def _is_response(self, column: Column) -> bool:
        """Or a transform of it. In I(y - baseline), neither column is."""
        copies = (self.response, self.design.per_trial)
        is_copy = any(np.array_equal(column.values, each) for each in copies)
        return is_copy or self.response_columns == {column.name}

    def _read_calls(self) -> dict[str, Column]:
        variables = self.formula.measured[1:] if self.formula else ()
        calls = {call for variable in variables for call in calls_across_rows(variable.node)}
        columns = [read_call(self.design, call) for call in calls]
        return {column.name: column for column in sorted(columns, key=lambda c: -len(c.name))}

    def variables_in(self, label: str, names: frozenset[str]) -> frozenset[str]:
        """A call such as ave(x, id) is a variable of its own, and stands for neither x nor id."""
        calls, rest = set(), label
        for name in self._calls:
            if name in rest:
                calls.add(name)
                rest = rest.replace(name, "")
        return frozenset(calls | {name for name in names if name in rest}) if calls else names

    def _read_variables(self, sets_of_names: Iterable[frozenset[str]]) -> list[Column]:
        names = dict.fromkeys(name for names in sets_of_names for name in sorted(names))
        columns = (
            self._calls.get(name) or read_column(self.design, name)
            for name in names
            if name in self._calls or name in self.design.frame.variables
        )
        return [column for column in columns if column.distinct > 1]

    def _time_of_ar(self) -> Column | None:
        serial = self.design.serial
        if not (serial and self.formula and self.formula.serial and self.formula.serial.time):
            return None
        time = self.formula.serial.time
        if time.node.kind == "name":
            return Column(time.node.word, serial.times)
        return Column(time.name, serial.times, call=time.node)

    def _read_time(self, name: str) -> Column:
        column, cure = read_time(self.design, name), "name the column that orders a unit's rows"
        if self._is_response(column):
            raise SimstudyError(f"the time {name!r} is the response: {cure}", kind="time")
        if not any(column.varies_within(units) for units in self.innermost):
            groups = " or ".join(units.name for units in self.innermost)
            raise SimstudyError(
                f"the time {name!r} never changes within {groups}: {cure}", kind="time"
            )
        return column

    def _read_omitted(self, name: str) -> Column:
        column = read_column(self.design, name)
        if column.distinct < 2:
            raise SimstudyError(
                f"the omitted column {name!r} has only one value in the fitted rows", kind="omitted"
            )
        if self._is_response(column):
            raise SimstudyError(
                f"{name!r} is the response: name a covariate as omitted", kind="omitted"
            )
        return column
