"""A formula's left side as counts, or as events among trials."""

from typing import Literal, NamedTuple

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.frame import Frame
from simstudy.formula.rows import CompleteRows
from simstudy.formula.spelling import spell
from simstudy.formula.terms import Formula, Variable
from simstudy.formula.values import (
    Columns,
    Labels,
    as_numbers,
    is_logical,
    is_worded,
    number_in,
    text_of,
)

ResponseKind = Literal["numbers", "counts", "events"]

ROUNDING = 1e-6  # by which a count may miss a whole number
ROUNDED_PROPORTION = 1e-3  # and by which a proportion times its trials may, as in R


class Response(NamedTuple):
    values: np.ndarray
    trials: np.ndarray | None = None
    event: str | None = None  # in words, as in "outcome = cured"


class Reader:
    """Reads single columns in the complete rows, and names the row of a bad value."""

    def __init__(self, rows: CompleteRows, frame: Frame) -> None:
        self._rows, self._frame = rows, frame

    def response(self, formula: Formula, kind: ResponseKind) -> Response:
        variable = formula.response
        if kind != "numbers":
            _refuse_models_of_errors(formula, kind)
        if kind == "events":
            return self._events(variable, formula.weights)
        _refuse_binomial(variable, self._rows.values[variable])
        values = self.column(variable, "response")
        if kind == "counts":
            cure = "For a rate, model the count and add offset(log(exposure))"
            values = self._whole(values, variable.name, "a count", cure)
        return Response(values)

    def column(self, variable: Variable, role: str) -> np.ndarray:
        numbers = self._numbers(variable, role)
        self.require_finite(numbers[:, None], [variable.name])
        return numbers

    def require_finite(self, values: np.ndarray, names: list[str]) -> None:
        if np.count_nonzero(np.isfinite(values)) < values.size:
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise SimstudyError(
                f"{names[column]} is {values[row, column]} in {self.locate(row)}: "
                "correct that value, mark it as missing, or change the transform"
            )

    def locate(self, row: int | np.integer) -> str:
        return self._frame.locate(self._rows.kept[row])

    def _numbers(self, variable: Variable, role: str) -> np.ndarray:
        value = self._rows.values[variable]
        if is_worded(value) and number_in(value.levels[value.codes[0]]) is not None:
            raise variable.node.error(
                f"the {role} {variable.name!r} must be numbers, but is text or a factor: convert "
                "it with as.numeric(as.character(x))"
            )
        if is_worded(value):
            raise variable.node.error(
                f"the {role} {variable.name!r} must be numbers, but {self.locate(0)} "
                f"has {value.levels[value.codes[0]]!r}"
            )
        if isinstance(value, Columns) and len(value.names) != 1:
            raise variable.node.error(f"the {role} must be a single column")
        return as_numbers(value).ravel()

    def _events(self, variable: Variable, weights: Variable | None) -> Response:
        value, name = self._rows.values[variable], variable.name
        if isinstance(value, Columns) and len(value.names) > 1:
            return self._two_columns(variable, value.values, weights)
        if is_worded(value):
            _require_two_levels(name, value.levels)
            shares, event = value.codes.astype(float), f"{name} = {text_of(value.levels[1])}"
        elif is_logical(value):
            shares, event = as_numbers(value), f"{name} is true"
        else:
            shares, event = self._numbers(variable, "response"), f"{name} = 1"
        if weights is None:
            return Response(self._binary(shares, name), np.ones(len(shares)), event)
        cure = "The weights of a binomial model are its trials, and not sampling weights"
        trials = self._whole(self.column(weights, "weights"), weights.name, "trials", cure)
        shares = np.where(trials > 0, shares, 0.0)  # 0 / 0 is no fault
        if ((shares != 0) & (shares != 1)).any():
            event = f"what {name} is the proportion of"
        return Response(self._of_proportions(shares, trials, name, weights.name), trials, event)

    def _binary(self, values: np.ndarray, name: str) -> np.ndarray:
        self.require_finite(values[:, None], [name])
        if len(bad := np.flatnonzero((values != 0) & (values != 1))):
            if 0 <= values.min() <= values.max() <= 1:
                cure = "For a proportion, name the column of its trials in weights"
            elif len(np.unique(values)) == 2:
                cure = f"Say which value is the event, as in I({name} == {values.max():.15g})"
            else:
                cure = f"For a count of events among n trials, write cbind({name}, n - {name})"
            raise SimstudyError(
                f"a binomial response must be 0 or 1, but {name} is {values[bad[0]]:.15g} in "
                f"{self.locate(bad[0])}. {cure}",
                kind="not_binary",
            )
        return values

    def _of_proportions(
        self, shares: np.ndarray, trials: np.ndarray, name: str, weights: str
    ) -> np.ndarray:
        self.require_finite(shares[:, None], [name])
        if len(bad := np.flatnonzero((shares < 0) | (shares > 1))):
            raise SimstudyError(
                f"with weights, a binomial response is a proportion, but {name} is "
                f"{shares[bad[0]]:.15g} in {self.locate(bad[0])}. If it counts the events, write "
                f"cbind({name}, {weights} - {name}) and drop the weights",
                kind="not_a_proportion",
            )
        events = shares * trials
        if len(bad := np.flatnonzero(np.abs(events - events.round()) > ROUNDED_PROPORTION)):
            raise SimstudyError(
                f"{name} times {weights} must be a whole number of events, but it is "
                f"{events[bad[0]]:.10g} in {self.locate(bad[0])}. Give the counts themselves, as "
                "in cbind(yes, no)",
                kind="fractional_count",
            )
        return events.round()

    def _two_columns(
        self, variable: Variable, values: np.ndarray, weights: Variable | None
    ) -> Response:
        if values.shape[1] != 2:
            raise variable.node.error("a binomial response has two columns, as in cbind(yes, no)")
        if weights:
            raise SimstudyError(
                f"{variable.name} already gives the trials: drop the weights", kind="not_for_family"
            )
        names = [f"column {j} of {variable.name}" for j in (1, 2)]
        if variable.node.function == "cbind" and len(variable.node.children) == 2:
            names = [spell(child) for child in variable.node.children]
        self.require_finite(values, names)
        if len(bad := np.flatnonzero(values[:, 1] < -ROUNDING)):
            raise SimstudyError(
                f"there are more events than trials in {self.locate(bad[0])}, where {names[1]} is "
                f"{values[bad[0], 1]:.15g}: correct that row. The columns are the events and the "
                "other trials, as in cbind(yes, n - yes)",
                kind="too_many_events",
            )
        cure = "The columns count the events and the other trials"
        yes, no = (self._whole(values[:, j], names[j], "a count", cure) for j in range(2))
        return Response(yes, yes + no, f"what {names[0]} counts")

    def _whole(self, values: np.ndarray, name: str, role: str, cure: str) -> np.ndarray:
        whole = values.round() + 0.0  # without −0
        if len(bad := np.flatnonzero((whole < 0) | (np.abs(values - whole) > ROUNDING))):
            value = values[bad[0]]
            if value < 0:
                cure = "Correct it, or leave it empty if it is a code for a missing value"
            raise SimstudyError(
                f"{role} must be whole and not negative, but {name} is {value:.15g} in "
                f"{self.locate(bad[0])}. {cure}",
                kind="negative_count" if value < 0 else "fractional_count",
            )
        return whole


def _refuse_models_of_errors(formula: Formula, kind: ResponseKind) -> None:
    if formula.sigma or formula.serial:
        raise SimstudyError(
            "sigma() and ar() describe normal errors, which this family does not have: drop them. "
            "A random slope in time, an effect for each row or robust inference may serve instead",
            kind="not_for_family",
        )
    if formula.weights and kind == "counts":
        raise SimstudyError(
            "a model of counts takes no weights. If they are exposures, add "
            f"offset(log({formula.weights.name})) to the formula instead",
            kind="not_for_family",
        )


def _refuse_binomial(variable: Variable, value: object) -> None:
    if isinstance(value, Columns) and len(value.names) == 2:
        fault = "must be a single column. For events and other trials"
    elif isinstance(value, Labels) and is_worded(value) and len(value.levels) == 2:
        first, second = map(text_of, value.levels)
        fault = (
            f"must be numbers, but has the levels {first!r} and {second!r}. For a binary response"
        )
    else:
        return
    text = f'the response {fault}, give family="binomial", or --family binomial'
    raise variable.node.error(SimstudyError(text, kind="needs_family"))


def _require_two_levels(name: str, levels: list[object]) -> None:
    texts = [text_of(level) for level in levels]
    if len(texts) == 1:
        raise SimstudyError(
            f"the response is {texts[0]!r} in every row, so there is no variation to model",
            kind="no_variation",
        )
    if len(texts) > 2:
        listed = ", ".join(map(repr, texts[:5])) + (", ..." if texts[5:] else "")
        raise SimstudyError(
            f"a binomial response has two levels, but {name} has {len(texts):,}: {listed}. "
            f"Correct any that is misspelt, or name the event, as in I({name} == {texts[-1]!r})",
            kind="not_binary",
        )
