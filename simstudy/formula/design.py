"""A model's response, fixed columns and random terms, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import Notice, SimstudyError, unknown
from simstudy.formula.error_terms import Serial, count_rows, refuse_other_spellings
from simstudy.formula.frame import Frame
from simstudy.formula.matrices import Matrix, build_matrix
from simstudy.formula.rows import CompleteRows, complete_rows
from simstudy.formula.terms import Formula, SerialPart, Term, Variable, parse_formula
from simstudy.formula.values import (
    Columns,
    Labels,
    as_numbers,
    as_objects,
    as_texts,
    is_worded,
    number_in,
    take,
)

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

    @cached_property
    def y(self) -> np.ndarray:
        """The response less the offset, which is what a normal model fits."""
        return self.response - self.offset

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
    text: str, data: Any, weights: str | None = None, only: np.ndarray | None = None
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
    known = frozenset(frame.variables)

    def matrix(terms: tuple[Term, ...]) -> Matrix:
        found = build_matrix(terms, rows.values, len(rows.kept), known)
        _require_finite(found.values, found.names, rows, frame)
        return found

    y = _one_column(formula.response, "response", rows, frame)
    offset: np.ndarray | float = 0.0
    for variable in formula.offsets:
        offset = offset + _one_column(variable, "offset", rows, frame)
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
    offered = (frame.rows or 0) if only is None else len(only)
    return Design(
        text,
        y,
        matrix(formula.fixed),
        terms,
        offered - len(rows.kept),
        frame,
        rows.kept,
        offset,
        rows.notices,
        weights=_weights(formula.weights, rows, frame) if formula.weights else None,
        weights_name=weights,
        sigma=matrix(((), *formula.sigma)).without_first() if formula.sigma else None,
        serial=_serial(formula.serial, terms, rows, frame) if formula.serial else None,
        source=(formula, rows.without_contrasts()),
    )


def _weights(variable: Variable, rows: CompleteRows, frame: Frame) -> np.ndarray:
    weights = _one_column(variable, "weights", rows, frame)
    if weights.min() <= 0:
        row = np.argmax(weights <= 0)
        raise SimstudyError(
            f"weights must be positive, but {variable.name} is {weights[row]:g} in "
            f"{frame.locate(rows.kept[row])}: correct it, or remove that row"
        )
    return weights


def _serial(part: SerialPart, terms: list[RandomTerm], rows: CompleteRows, frame: Frame) -> Serial:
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
    times = _one_column(part.time, "time", rows, frame) if part.time else count_rows(units)
    serial = Serial(group, times, units)
    # Times that differ only by rounding error are tied too.
    tied = np.flatnonzero(serial.steps <= 1e-14 * np.abs(times).max())
    if len(tied):
        later = tied[0]
        earlier = serial.order[np.argmax(serial.order == later) - 1]
        raise part.node.error(
            f"times are tied: {frame.locate(rows.kept[earlier])} and "
            f"{frame.locate(rows.kept[later])} have the same {group} and the same time, "
            f"{times[later]:g}, so their errors would be equal. Average such rows, or name a "
            "smaller unit after the |"
        )
    return serial


def _one_column(variable: Variable, role: str, rows: CompleteRows, frame: Frame) -> np.ndarray:
    value = rows.values[variable]
    if is_worded(value) and number_in(value.levels[value.codes[0]]) is not None:
        raise variable.node.error(
            f"the {role} {variable.name!r} must be numbers, but is text or a factor: convert it "
            "with as.numeric(as.character(x))"
        )
    if is_worded(value):
        raise variable.node.error(
            f"the {role} {variable.name!r} must be numbers, but {frame.locate(rows.kept[0])} "
            f"has {value.levels[value.codes[0]]!r}"
        )
    if isinstance(value, Columns) and len(value.names) != 1:
        raise variable.node.error(f"the {role} must be a single column")
    numbers = as_numbers(value).ravel()
    _require_finite(numbers[:, None], [variable.name], rows, frame)
    return numbers


def _require_finite(values: np.ndarray, names: list[str], rows: CompleteRows, frame: Frame) -> None:
    if np.count_nonzero(np.isfinite(values)) < values.size:
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise SimstudyError(
            f"{names[column]} is {values[row, column]} in {frame.locate(rows.kept[row])}: "
            "correct that value, mark it as missing, or change the transform"
        )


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
