"""The terms `sigma()` and `ar()`: how they are written, and the times and units of `ar()`."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.errors import SimstudyError

_AR = "write ar(time | id)"
# The first pattern that matches a called name decides.
_OTHER_SPELLINGS = {
    "ar1|ou": f"is glmmTMB's random effect, another model. For errors that follow AR(1), {_AR}",
    "us|diag": "is glmmTMB's name: write (x | id), or (x || id) for uncorrelated effects",
    "AR1?|Ar1?|car1?": f"is not known: {_AR}",
    "corAR1": f"is nlme's name: {_AR}, or ar(1 | id) to count rows",
    "corCAR1": f"is nlme's name: {_AR}",
    "corExp": f"is nlme's name: with one time and no nugget, {_AR}",
    "corCompSymm": "is nlme's name: a random intercept, (1 | id), gives that correlation",
    r"cor[A-Z]\w+": f"is nlme's, and only AR(1) errors can be fitted here: {_AR}",
    "varIdent": "is nlme's name: for a variance in each level of g, write sigma(g)",
    "varExp": "is nlme's name: write sigma(x)",
    "varPower": "is nlme's name: write sigma(log(x))",
    "varComb": "is nlme's name: write sigma(g + x)",
    "varFixed": "is nlme's name: give the weights 1 / x as a column, with weights='w'",
    r"var[A-Z]\w+": "is nlme's, and cannot be fitted here: the nearest is sigma(log(x))",
    "weights": "is not a term: give their column as weights='w', or with --weights",
    "fitted": (
        "is not known: a variance cannot depend on the fitted values here. Name the variables "
        "that drive them, as in sigma(time), or transform the response"
    ),
}


def refuse_other_spellings(text: str) -> None:
    """Point from the names that other packages give their models of the errors to ours."""
    for name in reversed(re.findall(r"(?<![\w.])(\w+)\s*\(", text)):
        for pattern, advice in _OTHER_SPELLINGS.items():
            if re.fullmatch(pattern, name):
                raise SimstudyError(f"{name}() {advice}") from None
    if re.search(r"\b(sigma|ar)\s*\(\s*(form\s*=\s*)?~", text):
        raise SimstudyError(
            "sigma() and ar() take no ~: write sigma(g), or ar(time | id)"
        ) from None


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
