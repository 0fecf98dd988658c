"""The terms `sigma()` and `ar()`: how they are written, and the times and units of `ar()`."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.errors import SimstudyError

_AR = "write ar(time | id)"
_OTHER_SPELLINGS = {
    "ar1": f"is glmmTMB's random effect, another model. For errors that follow AR(1), {_AR}",
    "corAR1": f"is nlme's name: {_AR}, or ar(1 | id) to count rows",
    "corCAR1": f"is nlme's name: {_AR}",
    "corExp": f"is nlme's name: with one time and no nugget, {_AR}",
    "corARMA": f"is nlme's, and only AR(1) errors can be fitted here: {_AR}",
    "corCompSymm": "is nlme's name: a random intercept, (1 | id), gives that correlation",
    "corSymm": f"is nlme's, and only AR(1) errors can be fitted here: {_AR}",
    "varIdent": "is nlme's name: for a variance in each level of g, write sigma(g)",
    "varExp": "is nlme's name: write sigma(x)",
    "varPower": "is nlme's name: write sigma(log(x))",
    "varComb": "is nlme's name: write sigma(g + x)",
    "varFixed": "is nlme's name: give the weights 1 / x as a column, with weights='w'",
    "weights": "is not a term: give their column as weights='w', or with --weights",
}


def refuse_other_spellings(text: str) -> None:
    """Point from the names that other packages give their models of the errors to ours."""
    for name in reversed(re.findall(r"(\w+)\s*\(", text)):
        if name in _OTHER_SPELLINGS:
            raise SimstudyError(f"{name}() {_OTHER_SPELLINGS[name]}") from None


@dataclass(frozen=True)
class Serial:
    """Each row's time and unit in `ar(time | id)`."""

    group: str
    times: np.ndarray
    units: np.ndarray  # codes

    @cached_property
    def order(self) -> np.ndarray:
        """The rows by unit, and then by time."""
        return np.lexsort([self.times, self.units])

    @cached_property
    def steps(self) -> np.ndarray:
        """Each row's time since the one before it in its unit, and NaN for a unit's first row."""
        earlier, later = self.order[:-1], self.order[1:]
        is_same_unit = self.units[earlier] == self.units[later]
        steps = np.full(len(self.times), np.nan)
        steps[later[is_same_unit]] = (self.times[later] - self.times[earlier])[is_same_unit]
        return steps

    def take(self, rows: np.ndarray) -> "Serial":
        return Serial(self.group, self.times[rows], self.units[rows])


def count_rows(units: np.ndarray) -> np.ndarray:
    """Times for `ar(1 | id)`: they rise by 1 from each of a unit's rows to its next."""
    times = np.empty(len(units))
    times[np.argsort(units, kind="stable")] = np.arange(len(units))
    return times
