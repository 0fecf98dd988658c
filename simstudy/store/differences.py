"""Find the key at which two descriptions of a study differ."""

import re
from typing import Any, NamedTuple

_NUMBER = re.compile(r"(?<![\w.'\"])(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w'\"])")


class Difference(NamedTuple):
    key: str
    first: Any
    second: Any

    def __str__(self) -> str:
        return f"{self.key or 'keys'}={self.first}, not {self.second}"


def first_difference(first: Any, second: Any, key: str = "") -> Difference | None:
    """An absent key is None. Order matters: covariates are drawn in the order of their keys."""
    if first == second and not isinstance(first, dict):
        return None
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        same = not any(map(first_difference, first, second))
    elif isinstance(first, dict) and isinstance(second, dict):
        if list(first) != list(second) and key.endswith(("groups", "covariates", "effects")):
            return Difference(key, list(first), list(second))
        names = first | second
        found = (
            first_difference(first.get(n), second.get(n), f"{key}.{n}".lstrip(".")) for n in names
        )
        return next(filter(None, found), None)
    else:
        same = _normal(first) == _normal(second)
    return None if same else Difference(key, first, second)


def _normal(value: Any) -> Any:
    """-.5, "-0.50" and -0.5 make the same data."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return value
    return _NUMBER.sub(_normal_number, str(value).removeprefix("+"))


def _normal_number(match: re.Match[str]) -> str:
    return str(int(match[0])) if match[0].isdigit() else repr(float(match[0])).removesuffix(".0")
