"""Draw the data set of a scenario file. The order of the draws is part of the stream version."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator

from simstudy.config.schema import Schema
from simstudy.errors import SimstudyError, in_context, require_within_limit, unknown
from simstudy.formula.values import Labels, take
from simstudy.model.spec import Family
from simstudy.scenario.cell import Parameters
from simstudy.scenario.definition import Expression, Identifier, checked_expression
from simstudy.scenario.expressions import evaluate
from simstudy.scenario.laws import LAW_KEYS, ErrorLaw, Law
from simstudy.scenario.models import TRIALS

_KEPT_ROWS = 100_000  # the largest layout that is kept between replicates
_MOST_TRIALS = 1e15


def _named_law(law: Any) -> Any:
    return {"law": law} if isinstance(law, str) else law


class Group(Schema):
    count: Expression  # in each unit of the group above
    crossed: bool = False  # whether every unit above meets the same `count` units
    covariates: dict[Identifier, Expression] = {}
    effects: dict[Expression, Expression] = {}  # each random effect's column, and its variance
    correlation: Annotated[Any, PlainValidator(lambda value: _matrix(value))] = 0
    law: Annotated[Law | None, BeforeValidator(_named_law)] = None  # by default, the errors'


def _matrix(value: Any) -> Any:
    return (
        [_matrix(item) for item in value] if isinstance(value, list) else checked_expression(value)
    )


class TableKeys(Schema):
    """The keys of a scenario file that say how its table is drawn."""

    groups: Annotated[dict[Identifier, Group], Field(min_length=1)]
    rows: Expression
    covariates: dict[Identifier, Expression] = {}
    mean: Expression  # or, if the response is not normal, the fixed part of the linear predictor
    trials: Expression | None = None
    shape: Expression | None = None
    error_variance: Expression = 1
    errors: ErrorLaw = ErrorLaw()
    dropout: Expression | None = None  # the chance that a unit leaves just before a row


def draw_table(
    scenario: TableKeys, family: Family | None, parameters: Parameters, rng: np.random.Generator
) -> Any:
    """`family` is None for a normal response."""
    data = _Table(parameters, rng)
    for name, group in scenario.groups.items():
        data.add_group(name, group)
    row = data.columns["row"] = data.expand("rows", scenario.rows)
    for name, law in scenario.covariates.items():
        data.columns[name] = data.each_row(f"covariates.{name}", law, levels=True)
    predictor = data.each_row("mean", scenario.mean)
    for name, group in scenario.groups.items():
        predictor = predictor + data.random_part(name, group, scenario.errors)
    columns = {name: _as_column(values) for name, values in data.columns.items()}
    if family:
        columns |= data.counts(scenario, family, predictor)
    else:
        columns["y"] = predictor + data.errors(scenario)
    if scenario.dropout is None:
        return columns
    stays = _before_leaving(data.leaves(scenario.dropout, columns["y"]), row)
    return {name: values[stays] for name, values in columns.items()}


def draw_noise(law: Law, parameters: Parameters, rng: np.random.Generator, shape: Any) -> Any:
    """Independent values of this law, with mean 0 and variance 1."""
    return _Table(parameters, rng).noise("errors", law, shape)


def _copies(source: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With so many copies of each row: each copy's row, and its position among that row's."""
    require_within_limit("rows", values.sum(), source, "make the data set smaller")
    counts = values.astype(np.int64)
    if (counts != values).any() or counts.min() < 0 or not counts.any():
        bad = values[(counts != values) | (counts < 1)][0]
        raise SimstudyError(
            f"{source} is {bad:g}, but must be a whole number above 0", kind="not_a_count"
        )
    parents = np.arange(len(counts)).repeat(counts)
    starts = counts.cumsum() - counts
    return parents, np.arange(len(parents)) - starts[parents]


@lru_cache(maxsize=8)
def _equal_copies(source: str, rows: int, count: float) -> tuple[np.ndarray, np.ndarray]:
    """A balanced design has the same layout in all its replicates."""
    return _copies(source, np.full(rows, count))


def _rows_of(values: Any, rows: np.ndarray) -> Any:
    return take(values, rows) if isinstance(values, Labels) else values[rows]


def _as_column(values: Any) -> Any:
    is_factor = isinstance(values, Labels)
    return pd.Categorical.from_codes(values.codes, values.levels) if is_factor else values


def _before_leaving(leaves: np.ndarray, row: np.ndarray) -> np.ndarray:
    so_far = np.cumsum(leaves)
    return so_far == so_far[np.arange(len(row)) - row]  # so a unit always has its first row


class _Table:
    """Starts as one row, which each group, and at last `rows`, multiplies."""

    def __init__(self, parameters: Parameters, rng: np.random.Generator) -> None:
        self.parameters, self.rng = parameters, rng
        self.columns: dict[str, Any] = {}
        self.rows = 1

    def add_group(self, name: str, group: Group) -> None:
        position = self.expand(f"groups.{name}.count", group.count)
        unit = self.columns[name] = position if group.crossed else np.arange(self.rows)
        first_rows = np.unique(unit, return_index=True)[1] if group.crossed else unit
        for covariate, law in group.covariates.items():
            values = self.each_row(f"groups.{name}.covariates.{covariate}", law, levels=True)
            self.columns[covariate] = take(values, first_rows[unit])

    def expand(self, key: str, count: Any) -> np.ndarray:
        """Repeat each row `count` times, and return each new row's position among its copies."""
        values, source = self.value(key, count), f"{key}: {count}"
        if np.size(values) == 1 and self.rows * (each := float(np.ravel(values)[0])) <= _KEPT_ROWS:
            parents, positions = _equal_copies(source, self.rows, each)
        else:
            parents, positions = _copies(source, np.full(self.rows, values, dtype=float))
        self.columns = {name: _rows_of(column, parents) for name, column in self.columns.items()}
        self.rows = len(parents)
        return positions.copy()

    def random_part(self, name: str, group: Group, errors: ErrorLaw) -> Any:
        if not group.effects:
            return 0.0
        unit, key = self.columns[name], f"groups.{name}.effects"
        law_key = f"groups.{name}.law" if group.law else "errors"
        effects = self.noise(law_key, group.law or errors, (unit.max() + 1, len(group.effects)))
        if group.correlation != 0:
            effects = effects @ self._correlation_root(f"groups.{name}.correlation", group)
        return sum(
            self.value(key, column) * self.deviation(f"{key}.{column}", variance) * effects[unit, j]
            for j, (column, variance) in enumerate(group.effects.items())
        )

    def errors(self, scenario: TableKeys) -> np.ndarray:
        sd = self.deviation("error_variance", scenario.error_variance)
        noise = self.noise("errors", scenario.errors, self.rows)
        if scenario.errors.ar1 is not None:
            self.correlate_in_series(noise, scenario.errors)
        return sd * noise

    def counts(self, scenario: TableKeys, family: Family, predictor: np.ndarray) -> dict[str, Any]:
        """The column y, and that of the trials if the scenario has any."""
        columns, shape = {}, np.inf
        if scenario.trials is not None:
            trials = columns[TRIALS] = self.each_row(TRIALS, scenario.trials)
            if (is_bad := (trials < 0) | (trials > _MOST_TRIALS) | (trials % 1 != 0)).any():
                raise SimstudyError(
                    f"trials: {scenario.trials} is {trials[is_bad][0]:g}, but must be a whole "
                    f"number from 0 to {_MOST_TRIALS:g}",
                    kind="not_a_count",
                )
        if scenario.shape is not None:
            shape = self._number_above("shape", scenario.shape, 0)
        y = family.draw(self.rng, family.link.mean(predictor), columns.get(TRIALS, 1), shape)
        return columns | {"y": y}

    def noise(self, key: str, given: Law, shape: Any) -> np.ndarray:
        """Independent, with mean 0 and variance 1."""
        law = self.parameters.get(given.law, given.law)
        if law == "normal":
            return self.rng.standard_normal(shape)
        if law == "gamma":
            k = self._number_above(f"{key}.shape", given.shape, 0)
            return (self.rng.standard_gamma(k, shape) - k) / np.sqrt(k)
        if law == "t":
            df = self._number_above(f"{key}.df", given.df, 2)
            return self.rng.standard_t(df, shape) * np.sqrt(1 - 2 / df)
        if law == "lognormal":
            sigma = self._number_above(f"{key}.sigma", 1 if given.sigma is None else given.sigma, 0)
            centred = np.expm1(sigma * self.rng.standard_normal(shape) - sigma**2 / 2)
            return centred / np.sqrt(np.expm1(sigma**2))
        if law == "mixture":
            return self._mixture(key, given, shape)
        raise unknown(f"{key}.law", law, LAW_KEYS)

    def _mixture(self, key: str, given: Law, shape: Any) -> np.ndarray:
        count = len(given.weights or given.means or given.sds or [])
        lists = [given.weights or [1] * count, given.means or [0] * count, given.sds or [1] * count]
        if count < 2 or any(len(values) != count for values in lists):
            raise SimstudyError(
                f"{key}: a mixture needs lists of weights, means or sds of one length"
            )
        weights, means, sds = (np.array([self._number(key, v) for v in each]) for each in lists)
        if min(*weights, *sds) < 0 or not weights.any():
            raise SimstudyError(f"{key}: a mixture's weights and sds cannot be negative")
        weights /= weights.sum()
        means -= weights @ means
        if not (variance := weights @ (means**2 + sds**2)):
            raise SimstudyError(f"{key}: this mixture has no variance")
        part = self.rng.choice(count, shape, p=weights)
        return (means[part] + sds[part] * self.rng.standard_normal(shape)) / np.sqrt(variance)

    def correlate_in_series(self, noise: np.ndarray, errors: ErrorLaw) -> None:
        """A stationary AR(1) along each innermost unit's rows."""
        row, rho = self.columns["row"], self.each_row("errors.ar1", errors.ar1)
        if errors.time is not None:
            gaps = np.diff(self.each_row("errors.time", errors.time), prepend=0) * (row > 0)
            if gaps.min() < 0:
                raise SimstudyError(f"errors.time: {errors.time} must not fall within a unit")
            rho = rho**gaps
        if not (np.abs(rho) <= 1).all():
            least = -1 if errors.time is None else 0
            raise SimstudyError(f"errors.ar1: {errors.ar1} must lie between {least} and 1")
        order = np.argsort(row, kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(row))[:-1])[1:]:
            noise[rows] = rho[rows] * noise[rows - 1] + np.sqrt(1 - rho[rows] ** 2) * noise[rows]

    def leaves(self, chance: Any, y: np.ndarray) -> np.ndarray:
        """For each row, whether a unit that is still there leaves just before it."""
        place, row = np.arange(self.rows), self.columns["row"]
        self.columns |= {"y": y, "y_previous": y[place - (row > 0)], "y_first": y[place - row]}
        chances = self.each_row("dropout", chance)
        if chances.min() < 0 or chances.max() > 1:
            raise SimstudyError(f"dropout: {chance} must lie between 0 and 1: try plogis(...)")
        return self.rng.random(self.rows) < chances

    def deviation(self, key: str, variance: Any) -> Any:
        values = self.value(key, variance)
        least = values if isinstance(values, int | float) else values.min()
        if least < 0:
            raise SimstudyError(
                f"{key}: {variance} is {least:g}, but a variance cannot be negative",
                kind="negative_variance",
            )
        return np.sqrt(values)

    def each_row(self, key: str, expression: Any, levels: bool = False) -> Any:
        value = self.value(key, expression, levels)
        if isinstance(value, Labels):
            return replace(value, codes=np.full(self.rows, value.codes))
        return np.full(self.rows, value, dtype=float)

    def value(self, key: str, expression: Any, levels: bool = False) -> Any:
        names = {"intercept": 1, **self.parameters, **self.columns}
        try:
            return evaluate(expression, names, self.rng, self.rows, levels)
        except SimstudyError as error:
            raise in_context(error, f"{key}: ") from None

    def _number(self, key: str, expression: Any) -> float:
        value = self.value(key, expression)
        if np.ndim(value):
            raise SimstudyError(f"{key}: {expression} must be one number for the whole data set")
        return float(value)

    def _number_above(self, key: str, expression: Any, bound: float) -> float:
        if (number := self._number(key, expression)) <= bound:
            raise SimstudyError(f"{key} is {number:g}, but must be above {bound}")
        return number

    def _correlation_root(self, key: str, group: Group) -> np.ndarray:
        k, given = len(group.effects), np.array(group.correlation, dtype=object)
        if given.shape not in [(), (k, k)]:
            raise SimstudyError(f"{key} must be one number, or {k} lists of {k} numbers")
        matrix = np.reshape([self._number(key, entry) for entry in given.flat], given.shape)
        matrix = matrix if given.ndim else np.where(np.eye(k), 1.0, matrix)
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -1e-12 or (matrix != matrix.T).any() or (matrix.diagonal() != 1).any():
            raise SimstudyError(f"{key}: {matrix.tolist()} is not a valid correlation matrix")
        return (vectors * np.sqrt(values.clip(0))) @ vectors.T
