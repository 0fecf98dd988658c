"""What every part of a report is made from."""

from dataclasses import dataclass

from simstudy.report.text.names import Names
from simstudy.summary.numbers import Numbers
from simstudy.summary.study import StudySummary


@dataclass(frozen=True)
class Context:
    study: StudySummary
    numbers: Numbers
    names: Names
    digits: int | None  # None lets the Monte Carlo error decide
    precision: float | None  # the Monte Carlo error that the user aims for

    @classmethod
    def of(
        cls, study: StudySummary, digits: int | None = None, precision: float | None = None
    ) -> "Context":
        return cls(study, Numbers(study, precision), Names(study), digits, precision)
