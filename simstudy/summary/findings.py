"""A finding: what the results say of one test, estimator, pair or method, in some cells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from simstudy.summary.cells import Cells, CellSummary
from simstudy.summary.measures import UNKNOWN, Measure
from simstudy.summary.study import CellGroup

RISK = 0.05  # of any false claim of one kind, by Bonferroni's bound over a topic's findings


class Topic(StrEnum):
    """What a finding's numbers are."""

    SIZE = "size"  # these three are of a test, and are named as the kinds of rate are
    POWER = "power"
    RATE = "rejection rate"
    DIFFERENCE = "difference"  # between the rates of a pair of tests
    BIAS = "bias"  # these three are of an estimator
    COVERAGE = "coverage"
    RMSE = "RMSE"
    SINGULAR = "singular"  # the share of a method's fits


class VerdictKind(StrEnum):
    # Against a nominal value.
    HELD = "held"
    LIBERAL = "liberal"
    CONSERVATIVE = "conservative"
    BIASED = "biased"
    FREQUENT = "frequent"
    TOO_FEW = "too few"
    FAILING = "failing"  # so often that those that are left may hide a fault
    # Against rivals.
    AHEAD = "ahead"
    BEHIND = "behind"
    REVERSES = "reverses"
    UNFIT = "unfit"  # liberal or biased, and so not ranked
    UNDECIDED = "undecided"
    ALONE = "alone"  # it has none


@dataclass(frozen=True)
class Finding:
    topic: Topic
    subject: Any  # a Quantity, a pair of them, an Estimator, or a method's name
    verdict: VerdictKind
    group: CellGroup
    values: Mapping[CellSummary, Measure]  # in each cell that was judged
    flagged: Cells = ()  # those that show the verdict on their own
    place: Cells = ()  # the cell where it is gravest, or a pool that shows it
    number: Measure = UNKNOWN  # the value there
    unnoticed: float = math.nan  # where it held: the worst value that one cell could hide
    rivals: tuple[Any, ...] = ()  # the subjects that it is behind, or against which it reverses
    warnings: tuple[str, ...] = ()  # those of its method, in the cells that show a fault
