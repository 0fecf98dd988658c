"""One replicate's data, as methods see them. A model is fitted when a method first asks for it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy, deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import cloudpickle
import pandas as pd

from simstudy.errors import Notice, SimstudyError
from simstudy.methods.answer import Answer
from simstudy.methods.attempt import Attempt, attempted
from simstudy.methods.fitted import Reading, guarded, warnings_of
from simstudy.methods.levels import lacking_levels
from simstudy.model.spec import ModelSpec
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.generator import as_table
from simstudy.scenario.models import filled

if TYPE_CHECKING:
    from simstudy.model.model import Model

T = TypeVar("T")


class Asker(Protocol):
    """What a data set must know of a method."""

    name: str

    @property
    def model(self) -> ModelSpec: ...


class Fitted(NamedTuple):
    model: Model | None  # None if there is no formula, or the fit failed
    attempt: Attempt
    notices: Sequence[Notice] = ()


class DataSet:
    def __init__(
        self, data: Any, scenario: BaseScenario, cell: Cell, first_rows: Callable[[], pd.DataFrame]
    ) -> None:
        """`first_rows` gives the cell's first data sets, as one table."""
        self._data, self._scenario, self._cell = data, scenario, cell
        self._first_rows = first_rows
        self._shared: dict[Hashable, Any] = {}
        self.model_users: set[str] = set()  # the methods that have used their fit

    @property
    def parameters(self) -> dict[str, Any]:
        """The cell's grid values."""
        return self._cell.arguments

    @property
    def scale(self) -> str | None:
        """The link on which the scenario's true values lie, if that is known."""
        return self._scenario.scale

    def data(self, method: Asker) -> Any:
        """A copy, which the method may change: a DataFrame, or whatever the generator made."""
        if method.model.formula or self._scenario.makes_tables:
            return as_table(self._data)
        return deepcopy(self._data)

    def model(self, method: Asker) -> Model | None:
        """The method's own view of its fit, or None if there is no formula. Its use is noted."""
        model, attempt, _ = self.fitted(method)
        if model is None and attempt.error is None:
            return None
        from simstudy.methods.watched import WatchedModel

        return WatchedModel(partial(self.required_model, method))

    def required_model(self, method: Asker) -> Model:
        self.model_users.add(method.name)
        model, attempt, _ = self.fitted(method)
        if model is None:
            raise SimstudyError(attempt.error or f"{method.name} needs a formula")
        return copy(model)

    def judged(self, reading: Reading) -> Answer:
        pilot = self._scenario.pilot_table
        # Stored fits that were asked for no more than their coefficients must keep their rows.
        others = self._others if reading.tested or reading.contrasts else None
        return guarded(reading, lambda fixed: lacking_levels(fixed, self._data, pilot, others))

    def _others(self) -> pd.DataFrame:
        if self._scenario.is_users_code:  # which may refill this table as it makes the others
            self._data = cloudpickle.loads(cloudpickle.dumps(self._data))
        return self._first_rows()

    def formula(self, method: Asker, text: str) -> str:
        """A method's further formula, as it must be written for this data set."""
        own = method.model._replace(
            formula=self._scenario.adapt(filled(text, self._cell.parameters))
        )
        return str(self._model_for(own).formula)

    def _model_for(self, own: ModelSpec) -> ModelSpec:
        return self._scenario.model_for(own, self._cell.parameters)

    def fitted(self, method: Asker) -> Fitted:
        return self.shared(method, "fit", lambda: self._fit(method))

    def shared(self, method: Asker, key: Hashable, make: Callable[[], T]) -> T:
        """What is made once for all methods that have the same fit and give the same key."""
        whole_key = (method.model, key)
        if whole_key not in self._shared:
            self._shared[whole_key] = make()
        found: T = self._shared[whole_key]
        return found

    def _fit(self, method: Asker) -> Fitted:
        spec = self._model_for(method.model)
        if spec.formula is None:
            return Fitted(None, Attempt())
        from simstudy.model.model import fit  # numba is slow to import

        with attempted() as attempt:
            model = fit(data=self._data, **spec._asdict())
            notices = warnings_of(model)
        return Fitted(None, attempt) if attempt.error else Fitted(model, attempt, notices)
