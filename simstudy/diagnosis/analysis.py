"""What a diagnosis looks at: the model's variables, those it omits, and the order of visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.cusum.units import Units, grouping_factors
from simstudy.errors import SimstudyError, unknown
from simstudy.formula.design import Design
from simstudy.formula.terms import Formula, parse_formula
from simstudy.formula.values import Labels, take, text_of
from simstudy.lanes.number import Floats, Integers
from simstudy.lmm.model import Model, fit_of

ROW_ORDER = "row order"
MOST = 0.8  # of the units, for a variable to count as their time
FEWEST_TIES = 20  # in time, for their order to show that the rows were sorted


@dataclass(frozen=True)
class Column:
    """For each of the design's rows. A factor's values are the positions of its levels."""

    name: str
    values: Floats
    levels: list[str] | None = None  # a factor's

    @cached_property
    def distinct(self) -> int:
        return len(np.unique(self.values[~np.isnan(self.values)]))

    def varies_within(self, units: Units) -> bool:
        known = ~np.isnan(self.values)
        codes, values, any_of_unit = units.codes[known], self.values[known], np.empty(units.levels)
        any_of_unit[codes] = values
        return bool((values != any_of_unit[codes]).any())


class Analysis:
    def __init__(
        self, model: Model, omitted: Sequence[str], time: str | None, unit: str | None
    ) -> None:
        self.model, self.fit, self.unit = model, (fit := fit_of(model)), unit
        self.design = design = fit.design
        self.factors = grouping_factors(design)
        involved = [*design.X.variables, *(term.variables for term in design.terms)]
        names = dict.fromkeys(name for names in involved for name in sorted(names))
        columns = (_read(design, name) for name in names if name in design.frame.variables)
        self.variables = [column for column in columns if column.distinct > 1]
        self.in_fixed_part: frozenset[str] = frozenset().union(*design.X.variables)
        # Once its advice is followed, a diagnosis is run again with the same options.
        self.no_longer_omitted = [name for name in omitted if name in self.in_fixed_part]
        missing = (name for name in dict.fromkeys(omitted) if name not in self.in_fixed_part)
        self.omitted = [self._read_omitted(name) for name in missing]
        self.time = None if time is None else self._checked_time(_read_time(design, time))

    @cached_property
    def formula(self) -> Formula | None:
        """None if the model came from statsmodels."""
        try:
            return parse_formula(self.model.formula, tuple(self.design.frame.names))
        except SimstudyError:
            return None

    def _is_response(self, column: Column) -> bool:
        """Or a transform of it. In I(y - baseline), neither column is."""
        inputs = self.formula.response.columns if self.formula else frozenset()
        return self.design.frame.variables.keys() & inputs == {column.name} or np.array_equal(
            column.values, self.design.y + self.design.offset
        )

    def _checked_time(self, column: Column) -> Column:
        cure = "name the column that orders a unit's rows"
        if self._is_response(column):
            raise SimstudyError(f"the time {column.name!r} is the response: {cure}")
        if not any(column.varies_within(units) for units in self.innermost):
            groups = " or ".join(units.name for units in self.innermost)
            raise SimstudyError(f"the time {column.name!r} never changes within {groups}: {cure}")
        return column

    def _read_omitted(self, name: str) -> Column:
        column = _read(self.design, name)
        if column.distinct < 2:
            raise SimstudyError(
                f"the omitted column {name!r} has only one value in the fitted rows"
            )
        if self._is_response(column):
            raise SimstudyError(f"{name!r} is the response: name a covariate as omitted")
        return column

    def column(self, name: str) -> Column | None:
        columns = [*self.variables, *self.omitted, *filter(None, [self.time])]
        return next((column for column in columns if column.name == name), None)

    @cached_property
    def innermost(self) -> list[Units]:
        """The factors that hold no other: one if they are nested, and all if they are crossed."""
        factors = self.factors
        return [u for i, u in enumerate(factors) if not any(map(u.holds, factors[i + 1 :]))]

    def neighbours(self, units: Units, lag: int = 1) -> tuple[Integers, Integers]:
        """The pairs of rows that follow one another in a unit."""
        time = np.zeros(len(units.codes)) if self.time is None else self.time.values
        order = np.lexsort([time, units.codes])
        order = order[~np.isnan(time[order])]
        same = units.codes[order[lag:]] == units.codes[order[:-lag]]
        return order[:-lag][same], order[lag:][same]

    def is_sorted_by_response(self, units: Units) -> bool:
        """Unless a covariate runs the same way, as time does in a growth curve."""
        y, (earlier, later) = self.design.y + self.design.offset, self.neighbours(units)

        def runs_one_way(steps: Floats) -> bool:
            return bool((steps >= 0).all() or (steps <= 0).all())

        if self.time is not None:  # rows of equal time are taken as they come
            tied = self.time.values[later] == self.time.values[earlier]
            return tied.sum() >= FEWEST_TIES and runs_one_way((y[later] - y[earlier])[tied])
        if not runs_one_way(y[later] - y[earlier]):
            return False
        steps = (column.values[later] - column.values[earlier] for column in self.variables)
        return runs_one_way(np.diff(y)) or not any(s.all() and runs_one_way(s) for s in steps)

    def dropout(self) -> tuple[str, str, float] | None:
        """A factor, its time, and the share of its units that end early, if that is many."""
        units = self.factors[-1]
        guesses = (column for column in self.variables if self._is_time(column, units))
        if (time := self.time or next(guesses, None)) is None:
            return None
        last = np.full(units.levels, -np.inf)
        np.fmax.at(last, units.codes, time.values)
        order = np.lexsort([time.values, units.codes])
        steps = np.diff(time.values[order])[np.diff(units.codes[order]) == 0]
        if not (steps > 0).any():
            return None
        last = last[np.isfinite(last)]  # some units may have no time at all
        early = np.mean(
            last < np.quantile(last, 0.95, method="higher") - 0.7 * np.median(steps[steps > 0])
        )
        return (units.name, time.name, float(early)) if early >= 0.05 else None

    def _is_time(self, column: Column, units: Units) -> bool:
        """It rises along the units' rows, or most units start at one value and repeat none."""
        earlier, later = self.neighbours(units)
        steps = column.values[later] - column.values[earlier]
        if column.distinct < 3 or not len(steps):
            return False
        starters = np.unique(units.codes[column.values == np.nanmin(column.values)])
        shares_start = len(starters) >= MOST * units.levels and np.mean(steps != 0) >= 0.95
        return bool(shares_start or np.mean(steps > 0) >= 0.95)


def spans(columns: Floats, target: Floats) -> bool:
    """As the columns of all a factor's levels span the intercept."""
    if any(np.array_equal(column, target) for column in columns.T):
        return True
    rest = target - columns @ np.linalg.lstsq(columns, target)[0]
    return bool(np.linalg.norm(rest) <= 1e-6 * np.linalg.norm(target))


def _read(design: Design, name: str) -> Column:
    if name not in design.frame.variables:
        raise unknown("column", name, design.frame.variables)
    try:
        value = take(design.frame.variables[name], design.kept)
    except SimstudyError:
        if not any(name in names for names in design.X.variables):
            raise
        value = take(design.frame.labels[name], design.kept)  # the model has it in factor()
    return _from_labels(name, value) if isinstance(value, Labels) else _from_numbers(name, value)


def _from_numbers(name: str, values: Floats) -> Column:
    return Column(name, np.where(np.isfinite(values), values, np.nan))


def _from_labels(name: str, labels: Labels) -> Column:
    used = labels.without_unused()
    return Column(name, used.look_up(range(len(used.levels))), list(map(text_of, used.levels)))


def _read_time(design: Design, name: str) -> Column:
    if name not in design.frame.variables:
        raise unknown("column", name, design.frame.variables)
    labels = take(design.frame.labels[name], design.kept)
    if labels.kind == "text" and all(hasattr(level, "timestamp") for level in labels.levels):
        return _from_numbers(name, labels.look_up(level.timestamp() for level in labels.levels))
    value = take(design.frame.variables[name], design.kept)
    if isinstance(value, Labels) and value.kind == "text":
        if not all(str(level).isdigit() for level in value.levels):
            raise SimstudyError(
                f"the time {name!r} is text, which has no order: give numbers or dates"
            )
        value = value.look_up(map(float, value.levels))
    return _from_labels(name, value) if isinstance(value, Labels) else _from_numbers(name, value)
