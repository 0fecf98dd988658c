"""Run replicates: for each, one data set and every method's answer."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product
from typing import Any

import pandas as pd

from simstudy.lanes.streams import random_stream
from simstudy.methods.answer import SHORT, Answer
from simstudy.methods.attempt import Attempt, attempted
from simstudy.methods.base import Method
from simstudy.methods.data_set import DataSet
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.generator import as_table

# Each step runs for a group of replicates in a row, which keeps its code in the CPU's caches.
GROUP_SIZE = 50_000  # in rows, to bound the memory
MOST_IN_A_GROUP = 50
FOR_LEVELS = 20  # data sets that show a factor's levels, if nothing declares them
_IDLE = random_stream(0)  # for methods that draw nothing

Draw = Callable[[int], Any]  # from a replicate's number to its data set


@dataclass
class Result:
    """One method's, in one replicate."""

    answer: Answer
    singular: bool = False
    warnings: list[str] = field(default_factory=list)
    was_run: bool = True  # False if its data set or its fit had failed

    @property
    def error(self) -> str | None:
        """The first error, if every row has one."""
        rows = self.answer.rows
        return rows[0].error if all(row.error or row is SHORT for row in rows) else None


@dataclass
class Replicate:
    cell: Cell
    number: int
    data_set: DataSet | None  # None if the generator failed
    error: str | None
    warnings: list[str]
    seconds: dict[str, float]  # by method, and "fit" for the data and the scenario's model
    results: dict[str, Result] = field(default_factory=dict)  # by method

    def __str__(self) -> str:
        return f"replicate {self.number} of {self.cell}"


def run_replicates(
    scenario: BaseScenario,
    cell: Cell,
    seed: int,
    numbers: Sequence[int],
    methods: Sequence[Method],
    draw: Draw | None = None,
) -> Iterator[Replicate]:
    """`draw` is for a caller that already has some of the data sets."""
    draw = draw or partial(scenario.data_set, cell, seed)
    for group in _groups(scenario, cell, draw, numbers):
        for replicate in group:
            _fit_the_scenarios_model(replicate, methods)
        for method, replicate in product(methods, group):
            replicate.results[method.name] = _run_method(method, replicate, seed)
        yield from group


def _groups(
    scenario: BaseScenario, cell: Cell, draw: Draw, numbers: Sequence[int]
) -> Iterator[list[Replicate]]:
    """Replicates that have their data, and nothing else yet."""
    group: list[Replicate] = []
    rows, first_rows = 0, cache(partial(_first_rows, draw))
    for number in numbers:
        with attempted() as attempt:
            data = draw(number)
        data_set = None if attempt.error else DataSet(data, scenario, cell, first_rows)
        seconds = {"fit": attempt.seconds}
        group.append(Replicate(cell, number, data_set, attempt.error, attempt.warnings, seconds))
        # A user's generator may refill its table, so each is used up before the next is made.
        is_ours = data_set and not scenario.is_users_code
        rows += _count_rows(data) if is_ours else GROUP_SIZE
        if rows >= GROUP_SIZE or len(group) == MOST_IN_A_GROUP or number == numbers[-1]:
            yield group
            group, rows = [], 0


def _first_rows(draw: Draw) -> pd.DataFrame:
    tables = []
    for number in range(FOR_LEVELS):
        with attempted():  # its failure is stored with its own replicate
            tables.append(as_table(draw(number)))
    return pd.concat(tables) if tables else pd.DataFrame()


def _count_rows(data: Mapping[str, Sized]) -> int:
    return len(data[next(iter(data))])


def _fit_the_scenarios_model(replicate: Replicate, methods: Sequence[Method]) -> None:
    """Before the methods run, so that none of them is charged with a fit that others share."""
    if data_set := replicate.data_set:
        by_fit = {each.model: each for each in methods if each.formula is None}
        for method in by_fit.values():
            replicate.seconds["fit"] += data_set.fitted(method).attempt.seconds


def _run_method(method: Method, replicate: Replicate, seed: int) -> Result:
    if (data_set := replicate.data_set) is None:
        failure = method.failure(str(replicate.error))
        return Result(failure, warnings=replicate.warnings, was_run=False)
    step = method.runs_users_code and f"the method {method.name} in {replicate}"
    with attempted(step or None) as attempt:
        model, fitting, notices = data_set.fitted(method)
        if not (fitting.error and method.needs_model):
            stream = method.stream
            rng = replicate.cell.stream(seed, replicate.number, stream) if stream else _IDLE
            answer = method.run(data_set, rng)
    replicate.seconds[method.name] = attempt.seconds
    if not (method.needs_model or method.name in data_set.model_users):
        model, fitting, notices = None, Attempt(), ()
    if error := fitting.error or attempt.error:
        answer = method.failure(error)
    singular = bool(model and model.singular) if answer.singular is None else answer.singular
    of_fit = fitting.warnings + [n.text for n in notices if n.kind not in method.needless_warnings]
    warnings = [*replicate.warnings, *of_fit, *answer.warnings, *attempt.warnings]
    return Result(answer, singular, warnings, was_run=not fitting.error)
