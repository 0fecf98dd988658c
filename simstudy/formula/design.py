"""A model's response, fixed columns and random terms, as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import Notice, SimstudyError, unknown
from simstudy.formula.error_terms import Serial, count_rows, refuse_other_spellings
from simstudy.formula.frame import Frame
from simstudy.formula.matrices import Matrix, build_matrix
from simstudy.formula.response import Reader, ResponseKind
from simstudy.formula.rows import CompleteRows, complete_rows
from simstudy.formula.terms import Formula, SerialPart, Term, Variable, parse_formula
from simstudy.formula.values import Labels, as_objects, as_texts, take

FAR = 1e5  # a variable's mean over its standard deviation


@dataclass
class RandomTerm:
    """Columns whose coefficients vary over the levels of a grouping factor."""

    group: str
    columns: np.ndarray
    names: list[str]
    grouping: dict[str, Labels]  # the factors whose combinations are its levels
    variables: frozenset[str] = frozenset()  # those that its columns involve
    codes: np.ndarray = field(init=False)  # each row's level, counted from 0
    levels: int = field(init=False)

    def __post_init__(self) -> None:
        self.codes = level_codes([labels.codes for labels in self.grouping.values()])
        self.levels = self.codes.item(self.codes.argmax()) + 1  # far quicker than max()

    def take(self, rows: np.ndarray) -> "RandomTerm":
        grouping = {name: take(labels, rows) for name, labels in self.grouping.items()}
        return replace(self, columns=self.columns[rows], grouping=grouping)

    def labels(self) -> pd.Series:
        """Each level's code under its label, in the order of the labels."""
        first = np.unique(self.codes, return_index=True)[1]
        parts = [take(labels, first) for labels in self.grouping.values()]
        order = np.lexsort([part.codes for part in reversed(parts)])
        names = as_objects(parts[0]).tolist()
        if len(parts) > 1:
            names = [":".join(row) for row in zip(*map(as_texts, parts), strict=True)]
        return pd.Series(order, pd.Index(names, name=self.group, tupleize_cols=False)[order])


@dataclass(frozen=True)
class Design:
    """A formula's arrays, for the complete rows of a table."""

    formula: str
    response: np.ndarray  # the formula's left side
    X: Matrix
    terms: list[RandomTerm]
    missing: int  # the number of rows left out for a missing value
    frame: Frame  # the whole table
    kept: np.ndarray  # these rows' positions in it
    offset: np.ndarray | float = 0.0
    notices: Sequence[Notice] = ()  # what the user should look at
    weights: np.ndarray | None = None
    weights_name: str | None = None
    sigma: Matrix | None = None  # the columns of sigma(), which have no intercept
    serial: Serial | None = None
    source: tuple[Formula, CompleteRows] | None = None  # with the levels, knots and centres
    trials: np.ndarray | None = None  # of a binomial model, whose `response` counts the events
    event: str | None = None  # which those are, in words

    @cached_property
    def y(self) -> np.ndarray:
        """The response less the offset, which is what a normal model fits."""
        return self.response - self.offset

    @property
    def per_trial(self) -> np.ndarray:
        """The response, as a proportion if it has trials."""
        return self.response if self.trials is None else self.response / self.trials

    @property
    def has_error_model(self) -> bool:
        return self.weights is not None or self.sigma is not None or self.serial is not None

    @cached_property
    def far_variables(self) -> dict[str, np.ndarray]:
        """The variables that are far from zero for their spread, as times in seconds are."""
        uses = self.source[0].uses if self.source else {}
        far = {}
        for name, as_label in uses.items():
            column = None if as_label else self.frame.variables.get(name)
            if isinstance(column, np.ndarray):
                values = column[self.kept]
                values = values[np.isfinite(values)]
                if len(values) and 0 < FAR * values.std() < abs(values.mean()):
                    far[name] = values
        return far

    def is_far(self, matrix: Matrix) -> list[bool]:
        """For each column, whether it involves one of `far_variables`."""
        return [not own.isdisjoint(self.far_variables) for own in matrix.variables]

    def add_new_effects(
        self, draws: np.ndarray, roots: Sequence[np.ndarray], rng: np.random.Generator
    ) -> None:
        """Add Zb to each row of `draws`, with new effects from a root of each term's D."""
        for term, root in zip(self.terms, roots, strict=True):
            for column in (term.columns @ root).T:
                draws += column * rng.standard_normal((len(draws), term.levels))[:, term.codes]

    def take(self, rows: np.ndarray) -> "Design":
        """The design of some of its rows, given by their positions in it."""
        return replace(
            self,
            response=self.response[rows],
            X=self.X.take(rows),
            terms=[term.take(rows) for term in self.terms],
            kept=self.kept[rows],
            offset=self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset,
            weights=None if self.weights is None else self.weights[rows],
            trials=None if self.trials is None else self.trials[rows],
            sigma=self.sigma and self.sigma.take(rows),
            serial=self.serial and self.serial.take(rows),
        )

    @property
    def index(self) -> pd.Index:
        return (
            pd.Index(self.kept.copy()) if self.frame.index is None else self.frame.index[self.kept]
        )


def build_design(
    text: str,
    data: Any,
    weights: str | None = None,
    only: np.ndarray | None = None,
    kind: ResponseKind = "numbers",
) -> Design:
    """The arrays of a formula. `only` lists the positions of the rows that may be used."""
    if not isinstance(weights, str | None):
        raise SimstudyError("weights takes a column's name: put them in the table, and name them")
    formula = parse_formula(text, (), weights)
    frame = data if isinstance(data, Frame) else Frame(data)
    if weights is not None and weights not in frame.variables:
        refuse_other_spellings(weights)
        raise unknown("column of weights", weights, frame.variables)
    if formula.has_dot:
        formula = parse_formula(text, tuple(frame.names), weights)
    rows = complete_rows(formula, frame, only)
    missing = ((frame.rows or 0) if only is None else len(only)) - len(rows.kept)
    read, known = Reader(rows, frame), frozenset(frame.variables)
    y, trials, event = read.response(formula, kind)
    if trials is not None and not trials.all():
        notice = _without_trials(trials, read)
        design = build_design(text, frame, weights, rows.kept[trials > 0], kind)
        return replace(design, missing=missing + design.missing, notices=[notice, *design.notices])

    def matrix(terms: tuple[Term, ...]) -> Matrix:
        found = build_matrix(terms, rows.values, len(rows.kept), known)
        read.require_finite(found.values, found.names)
        return found

    offset: np.ndarray | float = 0.0
    for variable in formula.offsets:
        offset = offset + read.column(variable, "offset")
    terms = []
    for part in formula.random:
        Z = matrix(part.terms)
        grouping = {variable.name: rows.groups[variable] for variable in part.grouping}
        group = ":".join([variable.name for variable in part.grouping])
        if not Z.names:
            raise SimstudyError(f"the random term by {group!r} has no columns: drop it")
        terms.append(
            RandomTerm(group, Z.values, Z.names, grouping, frozenset().union(*Z.variables))
        )
    return Design(
        text,
        y,
        matrix(formula.fixed),
        terms,
        missing,
        frame,
        rows.kept,
        offset,
        rows.notices if trials is None else [*rows.notices, *_total_for_rest(y, trials)],
        weights=_weights(formula.weights, read) if formula.weights and trials is None else None,
        weights_name=weights,
        sigma=matrix(((), *formula.sigma)).without_first() if formula.sigma else None,
        serial=_serial(formula.serial, terms, rows, read) if formula.serial else None,
        source=(formula, rows.without_contrasts()),
        trials=trials,
        event=event,
    )


def _total_for_rest(events: np.ndarray, trials: np.ndarray) -> Iterator[Notice]:
    """cbind(yes, n) is a common slip for cbind(yes, n - yes). It shows only if n is constant."""
    rest = trials - events
    if np.ptp(events) and not np.ptp(rest) and events.max() <= rest[0]:
        yield Notice(
            "total_for_rest",
            f"the response's second column is {rest[0]:.0f} in every row, and it is read as the "
            "trials without the event. If it counts all the trials, write cbind(yes, n - yes)",
        )


def _without_trials(trials: np.ndarray, read: Reader) -> Notice:
    empty = np.flatnonzero(trials == 0)
    if len(empty) == len(trials):
        raise SimstudyError("no row has any trials, so there is nothing to fit", kind="no_trials")
    more = f" and {len(empty) - 1:,} more" if len(empty) > 1 else ""
    return Notice("no_trials", f"rows with no trials are left out: {read.locate(empty[0])}{more}")


def _weights(variable: Variable, read: Reader) -> np.ndarray:
    weights = read.column(variable, "weights")
    if weights.min() <= 0:
        row = np.argmax(weights <= 0)
        raise SimstudyError(
            f"weights must be positive, but {variable.name} is {weights[row]:g} in "
            f"{read.locate(row)}: correct it, or remove that row"
        )
    return weights


def _serial(part: SerialPart, terms: list[RandomTerm], rows: CompleteRows, read: Reader) -> Serial:
    group = ":".join(variable.name for variable in part.grouping)
    units = level_codes([rows.groups[variable].codes for variable in part.grouping])
    for term in terms:
        if not is_nested(units, term.codes):
            raise part.node.error(
                f"each unit of ar() must lie within one group of every random term, but some "
                f"{group} has several levels of {term.group}. If the factors are nested, name the "
                f"innermost after the |, as in a:b. With crossed factors, ar() cannot be fitted"
            )
    if units.max() + 1 == len(units):
        raise part.node.error(f"every {group} has one row, so no errors follow one another")
    times = read.column(part.time, "time") if part.time else count_rows(units)
    serial = Serial(group, times, units)
    # Times that differ only by rounding error are tied too.
    tied = np.flatnonzero(serial.steps <= 1e-14 * np.abs(times).max())
    if len(tied):
        later = tied[0]
        earlier = serial.order[np.argmax(serial.order == later) - 1]
        raise part.node.error(
            f"times are tied: {read.locate(earlier)} and "
            f"{read.locate(later)} have the same {group} and the same time, "
            f"{times[later]:g}, so their errors would be equal. Average such rows, or name a "
            "smaller unit after the |"
        )
    return serial


def level_codes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Number the combinations of labels in order of appearance, so that labels do not matter."""
    codes = _in_order_of_appearance(columns[0].astype(np.int64, copy=False))
    for column in columns[1:]:
        inner, levels = pd.factorize(column)
        codes = pd.factorize(codes * len(levels) + inner)[0]
    return codes.astype(np.int64, copy=False)


def _in_order_of_appearance(codes: np.ndarray) -> np.ndarray:
    steps = (codes[1:] - codes[:-1]).view(np.uint64)  # in which a step down is huge
    counts_up = codes[0] == 0 and steps.max(initial=0) <= 1  # as those of sorted groups do
    return codes if counts_up else pd.factorize(codes)[0]


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each level of `inner` lies within one level of `outer`, given each row's codes.

    A factor with a missing level, whose code is −1, is nested in nothing.
    """
    if inner.min() < 0:
        return False
    outer_of_level = np.empty(inner.max() + 1, dtype=outer.dtype)
    outer_of_level[inner] = outer
    return bool((outer_of_level[inner] == outer).all())
