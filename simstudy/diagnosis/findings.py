"""A family of tests, and its p-values adjusted for their number."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simstudy.cusum.tests import SAME_STATISTIC
from simstudy.lanes.number import Floats

FAMILIES = 2  # each is held at α/2
_NAMES = {
    "overall": "overall",
    "form": "form of {}",
    "omitted": "omitted {}",
    "slope": "slope of {}",
    "serial": "serial in {}",
    "variance": "variance along {}",
}


class Test(NamedTuple):
    part: str
    test: str
    variable: str = ""
    group: str = ""  # the factor within whose units it looks

    def __str__(self) -> str:
        within = f" within {self.group}" if self.group else ""
        return _NAMES[self.test].format(self.variable) + within

    def name_in_study(self, with_group: bool) -> str:
        """It is the same in all replicates, so it leaves out the pair that `interaction` names."""
        variable = "" if self.test == "interaction" else self.variable
        group = self.group if with_group else ""
        return ":".join(filter(None, [self.part, self.test, variable, group]))


class Finding(NamedTuple):
    test: Test
    value: float
    p_value: float
    p_adjusted: float
    z: float  # how far the statistic lies beyond its draws, which orders equal p-values


@dataclass
class Family:
    findings: list[Finding] = field(default_factory=list)
    left_out: dict[Test, str] = field(default_factory=dict)  # with the reason


def judge(tests: list[Test], observed: Floats, nulls: list[Floats]) -> list[Finding]:
    """Each of `nulls` is draws × tests. Of the p-values that they give, the largest counts."""
    if not tests:
        return []
    each = np.array([_min_p(np.vstack([observed, null])) for null in nulls])
    raw, adjusted, z = each[:, 0].max(axis=0), each[:, 1].max(axis=0), each[:, 2].min(axis=0)
    columns = (observed, raw, np.minimum(FAMILIES * adjusted, 1), z)
    return [Finding(test, *map(float, row)) for test, *row in zip(tests, *columns, strict=True)]


def _min_p(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Westfall and Young's single step, for the first row. All rows are treated alike.

    Equal ranks are told apart by the standardised statistic. Otherwise each test's most extreme
    draw would tie with the data, and many tests would need many more draws.
    """
    count = len(values)
    bounds, ordered = values - SAME_STATISTIC * np.abs(values), np.sort(values, axis=0)
    below = [np.searchsorted(column, own) for column, own in zip(ordered.T, bounds.T, strict=True)]
    ranks = count - np.column_stack(below)
    z = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    scores = ranks - np.arctan(z) / np.pi
    as_extreme = scores.min(axis=1)[:, None] <= scores[0] + 1e-7
    return ranks[0] / count, np.maximum(as_extreme.sum(axis=0), ranks[0]) / count, z[0]
