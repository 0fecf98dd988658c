"""The error that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class SimstudyError(ValueError):
    """Bad input, or a model that cannot be fitted. The message gives the cause and the cure."""


def unknown(kind: str, name: object, known: Iterable[object]) -> SimstudyError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    names = {str(candidate).lower(): str(candidate) for candidate in known}
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {names[nearest[0]]!r}? " if nearest else ""
    choices = ", ".join(list(names.values())[:25]) + (", ..." if len(names) > 25 else "")
    return SimstudyError(
        f"unknown {kind} {name!r}: {hint}{'Choose' if hint else 'choose'} from {choices}"
    )


def require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SimstudyError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_level(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise SimstudyError(f"{name} must lie between 0 and 1, not {value}")
