"""Make one data set of a scenario. The order of the draws is part of the stream version."""

import hashlib
import warnings
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, unknown
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import Errors, Group, Parameters, PythonScenario, Scenario
from simstudy.scenario.expressions import evaluate

PATIENCE = 100  # replicates in a row that must fail before a cell is given up


def generate(scenario: Scenario | PythonScenario, cell: Cell, seed: int, replicate: int) -> Any:
    parameters, rng = cell.parameters, cell.stream(seed, replicate, "data")
    if isinstance(scenario, PythonScenario):
        return scenario.generator(rng, **parameters)
    with np.errstate(all="ignore"):  # a value that is not finite gets an error of its own
        return _from_file(scenario, _Table(parameters, scenario.errors, rng))


def fingerprint(scenario: PythonScenario, cell: Cell, seed: int) -> str:
    """Code cannot be compared, but its output can. Single precision hides CPUs' last bits."""
    data = _first_data_set(scenario, cell, seed)
    data = data.astype(dict.fromkeys(data.select_dtypes("number"), "float32"))
    return hashlib.sha256(data.to_csv(index=False).encode()).hexdigest()[:16]


def _first_data_set(scenario: PythonScenario, cell: Cell, seed: int) -> pd.DataFrame:
    errors: list[Exception] = []
    for number in range(PATIENCE):
        try:
            with warnings.catch_warnings(action="ignore"):  # they are stored with the replicate
                return pd.DataFrame(generate(scenario, cell, seed, number))
        except Exception as error:
            errors.append(error)
    cause = f"{type(errors[0]).__name__}: {errors[0]}"
    raise SimstudyError(f"the generator fails for {cell}: {cause}") from errors[0]


def _from_file(scenario: Scenario, data: "_Table") -> dict[str, np.ndarray]:
    for name, group in scenario.groups.items():
        data.add_group(name, group)
    data.columns["row"] = data.expand("rows", scenario.rows)
    for name, law in scenario.covariates.items():
        data.columns[name] = data.each_row(f"covariates.{name}", law)
    y = data.each_row("mean", scenario.mean)
    for name, group in scenario.groups.items():
        y = y + data.random_part(name, group)
    sd = data.deviation("error_variance", scenario.error_variance)
    return data.columns | {"y": y + sd * data.noise(data.rows)}


class _Table:
    """Starts as one row, which each group, and at last `rows`, multiplies."""

    def __init__(self, parameters: Parameters, errors: Errors, rng: np.random.Generator) -> None:
        self.parameters, self.errors, self.rng = parameters, errors, rng
        self.columns: dict[str, np.ndarray] = {}
        self.rows = 1

    def add_group(self, name: str, group: Group) -> None:
        position = self.expand(f"groups.{name}.count", group.count)
        unit = self.columns[name] = position if group.crossed else np.arange(self.rows)
        first_rows = np.unique(unit, return_index=True)[1] if group.crossed else unit
        for covariate, law in group.covariates.items():
            values = self.each_row(f"groups.{name}.covariates.{covariate}", law)
            self.columns[covariate] = values[first_rows][unit]

    def expand(self, key: str, count: Any) -> np.ndarray:
        """Repeat each row `count` times, and return each new row's position among its copies."""
        values = self.each_row(key, count)
        counts = values.astype(np.int64)
        if (counts != values).any() or counts.min() < 0 or not counts.any():
            bad = values[(counts != values) | (counts < 1)][0]
            raise SimstudyError(f"{key}: {count} is {bad:g}, but must be a whole number above 0")
        self.columns = {name: column.repeat(counts) for name, column in self.columns.items()}
        self.rows = int(counts.sum())
        return np.arange(self.rows) - (counts.cumsum() - counts).repeat(counts)

    def random_part(self, name: str, group: Group) -> Any:
        if not group.effects:
            return 0.0
        unit, key = self.columns[name], f"groups.{name}.effects"
        effects = self.noise((unit.max() + 1, len(group.effects)))
        if group.correlation != 0:
            effects = effects @ self._correlation_root(f"groups.{name}.correlation", group)
        return sum(
            self.value(key, column) * self.deviation(f"{key}.{column}", variance) * effects[unit, j]
            for j, (column, variance) in enumerate(group.effects.items())
        )

    def noise(self, shape: Any) -> np.ndarray:
        """Independent, with mean 0 and variance 1."""
        law = self.parameters.get(self.errors.law, self.errors.law)
        if law == "normal":
            return self.rng.standard_normal(shape)
        if law == "gamma":
            k = self._number_above("errors.shape", self.errors.shape, 0)
            return (self.rng.standard_gamma(k, shape) - k) / np.sqrt(k)
        if law == "t":
            df = self._number_above("errors.df", self.errors.df, 2)
            return self.rng.standard_t(df, shape) * np.sqrt(1 - 2 / df)
        raise unknown("errors.law", law, ["normal", "gamma", "t"])

    def deviation(self, key: str, variance: Any) -> Any:
        values = np.asarray(self.value(key, variance))
        if values.min() < 0:
            raise SimstudyError(
                f"{key}: {variance} is {values.min():g}, but a variance cannot be negative"
            )
        return np.sqrt(values)

    def each_row(self, key: str, expression: Any) -> np.ndarray:
        return np.full(self.rows, self.value(key, expression), dtype=float)

    def value(self, key: str, expression: Any) -> Any:
        names = {"intercept": 1, **self.parameters, **self.columns}
        try:
            return evaluate(expression, names, self.rng, self.rows)
        except SimstudyError as error:
            raise SimstudyError(f"{key}: {error}") from None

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
