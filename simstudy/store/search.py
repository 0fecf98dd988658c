"""What `solve` was asked, and what it found. The manifest keeps it for the report."""

from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from simstudy.config.schema import Schema
from simstudy.scenario.cell import Parameters, canonical

FIRST_VALUES = 7


class Point(NamedTuple):
    """A test's replicates at one value of the key."""

    value: int | float
    rejections: int
    failed: int  # those without a p-value, which count as no rejection
    replicates: int

    @property
    def failed_share(self) -> float:
        return self.failed / self.replicates


class Reach(StrEnum):
    FOUND = "found"
    EXCEEDED = "exceeded"  # already at the limit with less power
    UNREACHED = "not reached"
    CLOSE = "too close to tell"  # as one of those two, but chance could have made it so
    UNSTEADY = "not monotone"


class Solution(Schema):
    """For one test, in one setting of the other keys."""

    scenario: str
    setting: Parameters
    method: str
    process: str
    statistic: str
    verdict: Reach
    rises: bool
    value: int | float | None
    lower: int | float | None  # these two are None where they lie beyond the search's limits
    upper: int | float | None
    curve: list[Point]  # in the order of the key
    null: Point | None  # the design at `value`, under the null hypothesis

    @property
    def ends(self) -> tuple[Point, Point]:
        return self.curve[0], self.curve[-1]

    @property
    def at_value(self) -> Point | None:
        return next((point for point in self.curve if point.value == self.value), None)


class Search(Schema):
    key: str
    between: tuple[int | float, int | float]  # multiples of the step
    step: int | float
    is_count: bool
    power: float
    alpha: float
    estimand: str | None
    null: Parameters
    precision: float
    solutions: tuple[Solution, ...] = ()  # none until it has finished

    def on_step(self, value: float, rounded: Any = round) -> Any:
        """A multiple of the step, as it would be typed: 0.3, and not 0.30000000000000004."""
        steps = int(rounded(round(value / self.step, 9)))
        return canonical(float(steps * Decimal(str(self.step))))

    def null_of(self, scenario: str, method: str, process: str) -> Parameters:
        """Empty unless this test was searched."""
        searched = ((each.scenario, each.method, each.process) for each in self.solutions)
        return self.null if (scenario, method, process) in searched else {}

    @property
    def first_values(self) -> list[Any]:
        spaced = np.geomspace if self.is_count else np.linspace
        return sorted(set(map(self.on_step, spaced(*self.between, FIRST_VALUES))))

    @property
    def middle(self) -> float:
        return self.first_values[len(self.first_values) // 2]


def latest(earlier: Search | None, later: Search | None) -> Search | None:
    """A search that begins again keeps its answer until it has a new one."""
    if earlier and later == earlier.model_copy(update={"solutions": ()}):
        return earlier
    return later or earlier
