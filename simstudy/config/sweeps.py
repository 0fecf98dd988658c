"""The values of one of Hydra's sweeps."""

import math
import re
from decimal import Decimal
from typing import Any

from simstudy.config.hydra_api import parse_override
from simstudy.errors import SimstudyError, require_within_limit


def read_sweep(text: str) -> list[str] | None:
    """The values of `key=a,b` or `key=range(...)`, each as it would be typed. Else None."""
    override = parse_override(text)
    if not override.is_sweep_override():
        if re.search(r"=\[(range|choice)\(", text):
            raise SimstudyError(f"{text}: a sweep cannot stand in a list, so leave out the [ ]")
        return None
    if not override.is_discrete_sweep() or "glob(" in text or "str(" in text:
        raise SimstudyError(
            f"{text}: simstudy runs sweeps over listed values and over range(start, stop, step), "
            "but not over interval(), glob() or str()"
        )
    sweep = override.value()
    values = (
        _in_range(sweep, text) if override.is_range_sweep() else override.sweep_string_iterator()
    )
    if not (listed := list(dict.fromkeys(values))):
        raise SimstudyError(f"{text} has no values: range(start, stop, step) ends before stop")
    return listed


def _in_range(sweep: Any, text: str) -> list[str]:
    """In decimal arithmetic. Hydra's own range(0, 1, 0.1) holds 0.30000000000000004."""
    start, stop, step = (Decimal(repr(each)) for each in (sweep.start, sweep.stop, sweep.step))
    if not (step and all(each.is_finite() for each in (start, stop, step))):
        raise SimstudyError(
            f"{text} never ends: give range() finite numbers, and a step other than 0"
        )
    count = math.ceil((stop - start) / step)
    require_within_limit("cells", count, text, "take larger steps")
    return [f"{start + place * step:f}" for place in range(count)]
