"""The choices that define a test, shared by Python, the command line and study configs."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real

from simstudy.errors import SimstudyError, unknown

SCHEME_NAMES = ("pan", "sim", "sf", "exact", "wild")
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


def refuse_idle_options(scheme: object, chosen: Collection[str]) -> None:
    """An option that a scheme never reads would give a label that is not true."""
    if scheme == "exact" and set(chosen) - {"window"}:
        raise SimstudyError(
            "the exact scheme tests O alone and takes no option but window: "
            "leave out the others, or use sf"
        )
    if "unit" in chosen and scheme not in ("wild", "diagnose"):
        raise SimstudyError("unit says whose rows share a sign in the wild scheme: leave it out")
    if callable(scheme) and {"root", "multiplier"} & set(chosen):
        raise SimstudyError("a function draws its own responses: leave out root and multiplier")
