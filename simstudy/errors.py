"""The error that users are meant to read, and the checks and limits that raise it."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral

# Far above real use, so that a slip of the finger is refused at once. docs/studies.md lists them.
LIMITS = {
    "replications": 10_000_000,
    "draws": 100_000_000,
    "cells": 100_000,
    "chunks": 2_000_000,
    "rows": 100_000_000,
}
MANY_DRAWS = 1_000_000


class SimstudyError(ValueError):
    """Bad input, or a model that cannot be fitted. The message gives the cause and the cure."""


def unknown(kind: str, name: object, known: Iterable[object]) -> SimstudyError:
    """The error for a name that is not among the known ones."""
    return SimstudyError(f"unknown {kind} {name!r}: {list_choices(name, known)}")


def list_choices(name: object, known: Iterable[object]) -> str:
    """The known names, with the nearest as a hint."""
    names = {str(candidate).lower(): str(candidate) for candidate in known}
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    choices = ", ".join(list(names.values())[:25]) + (", ..." if len(names) > 25 else "")
    if nearest:
        return f"did you mean {names[nearest[0]]!r}? Choose from {choices}"
    return f"choose from {choices}"


def require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SimstudyError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_within_limit(things: str, count: float, source: str, cure: str) -> None:
    if count > LIMITS[things]:
        shown = f"{int(count):,}" if count < 1e18 else "over 10^18"
        raise SimstudyError(
            f"{source} asks for {shown} {things}, and the limit is {LIMITS[things]:,}: {cure}"
        )


def require_draws(name: str, draws: int, warn: bool = True) -> None:
    require_count(name, draws, 1)
    require_within_limit("draws", draws, name, "a few thousand are enough for most uses")
    if warn and draws > MANY_DRAWS:
        warnings.warn(
            f"{draws:,} draws will take long and much memory: 10,000 already give a p-value "
            "to within 0.01",
            stacklevel=3,
        )


def require_level(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise SimstudyError(f"{name} must lie between 0 and 1, not {value}")
