"""The choices that define a test, shared by Python, the command line and study configs."""

import math
from dataclasses import dataclass
from numbers import Real

from simstudy.errors import SimstudyError, unknown

DIAGNOSIS_DRAWS = 999
STATISTICS = ("KS", "CvM")
CHOICES = {
    "residuals": ("individual", "cluster"),
    "transform": ("block", "full", "none"),
    "root": ("symmetric", "cholesky"),
    "rank": ("fitted", "design"),
    "multiplier": ("normal", "rademacher", "mammen"),
}


@dataclass(frozen=True)
class Options:
    """See `gof_test`."""

    residuals: str = "individual"
    transform: str = "block"
    root: str = "symmetric"
    rank: str = "fitted"
    multiplier: str | None = None  # the scheme's own
    window: float | None = None
    unit: str | None = None  # whose rows share a sign in wild; by default each factor in turn

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value not in choices and not (name == "multiplier" and value is None):
                raise unknown(name, value, choices)
        if self.window is not None and not (
            isinstance(self.window, Real) and 0 < self.window < math.inf
        ):
            raise SimstudyError(f"window must be a positive number, not {self.window!r}")

    def changed(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        return [name for name, value in vars(self).items() if value != getattr(Options, name)]
