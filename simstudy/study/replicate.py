"""Run replicates: for each, one data set and every method's answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

from simstudy.methods.attempt import attempted
from simstudy.methods.base import Answer, Method
from simstudy.methods.data_set import DataSet
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import Scenario
from simstudy.scenario.generate import AnyScenario, generate

# Each method runs for a group of replicates in a row, which keeps its code in the CPU's caches.
GROUP_SIZE = 50_000  # in rows, to bound the memory
MOST_IN_A_GROUP = 50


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
        return rows[0].error if all(row.error for row in rows) else None


@dataclass
class Replicate:
    number: int
    data_set: DataSet | None  # None if the generator failed
    error: str | None
    warnings: list[str]
    seconds: dict[str, float]  # by method, and "fit" for the data and the scenario's model
    results: dict[str, Result] = field(default_factory=dict)  # by method


def run_replicates(
    scenario: AnyScenario, cell: Cell, seed: int, numbers: Sequence[int], methods: Sequence[Method]
) -> Iterator[Replicate]:
    group: list[Replicate] = []
    size = 0
    for number in numbers:
        replicate, rows = _prepare(scenario, cell, seed, number, methods)
        group.append(replicate)
        size += rows
        if size >= GROUP_SIZE or len(group) == MOST_IN_A_GROUP or number == numbers[-1]:
            for method, replicate in product(methods, group):
                replicate.results[method.name] = _run_method(method, replicate, cell, seed)
            yield from group
            group, size = [], 0


def _prepare(
    scenario: AnyScenario, cell: Cell, seed: int, number: int, methods: Sequence[Method]
) -> tuple[Replicate, int]:
    """The replicate, with its data and the scenario's own fits, and its share of a group."""
    data_set = None
    rows = GROUP_SIZE  # a generator may refill its table, so each is used up before the next
    with attempted() as attempt:
        data = generate(scenario, cell, seed, number)
        if isinstance(scenario, Scenario):
            rows = len(data["y"])
        data_set = DataSet(data, scenario, cell)
        for method in methods:
            if method.formula is None:
                data_set.fitted(method)
    seconds = {"fit": attempt.seconds}
    return Replicate(number, data_set, attempt.error, attempt.warnings, seconds), rows


def _run_method(method: Method, replicate: Replicate, cell: Cell, seed: int) -> Result:
    if (data_set := replicate.data_set) is None:
        failure = method.failure(str(replicate.error))
        return Result(failure, warnings=replicate.warnings, was_run=False)
    with attempted() as attempt:
        model, fitting = data_set.fitted(method)
        if not fitting.error:
            answer = method.run(data_set, cell.stream(seed, replicate.number, method.stream))
    replicate.seconds[method.name] = attempt.seconds
    if error := fitting.error or attempt.error:
        answer = method.failure(error)
    singular = bool(model and model.singular) if answer.singular is None else answer.singular
    warnings = replicate.warnings + fitting.warnings + attempt.warnings
    return Result(answer, singular, warnings, was_run=not fitting.error)
