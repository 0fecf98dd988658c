"""Numbers and labels as the reader sees them. Digits follow the Monte Carlo error."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from simstudy.summary.rates import Rates, estimate


def show(value: Any) -> str:
    """A grid value."""
    return value if isinstance(value, str) else f"{value:.10g}"


def show_level(alpha: float) -> str:
    return f"{alpha:.2f}" if round(alpha, 2) == alpha else f"{alpha:.10g}"


def show_values(values: Mapping[str, Any], keys: Iterable[str], separator: str = ", ") -> str:
    return separator.join(f"{key}={show(values[key])}" for key in keys)


def listed(words: Iterable[str], most: int = 8) -> str:
    *rest, last = every = list(words)
    if len(every) > most + 1:
        rest, last = every[:most], f"{len(every) - most} more"
    return f"{', '.join(rest)} and {last}" if rest else last


def decimals(tested: int, digits: int | None, se: float = 0) -> int:
    """To the first digit of the error of a rate near .05, or further if `se` would read 0."""
    if digits is not None:
        return digits
    places = max(2, math.ceil(-math.log10(math.sqrt(0.05 * 0.95 / tested))))
    while se and not round(se, places):
        places += 1
    return places


def show_rate(rates: Rates, digits: int | None) -> str:
    return f"{rates.rate:.{decimals(rates.tested, digits, rates.mcse)}f}"


def show_rate_and_error(rates: Rates, digits: int | None) -> str:
    """At 0 and 1 the standard error is 0, which says nothing, so an interval takes its place."""
    if not rates.mcse:
        places = decimals(rates.tested, digits, rates.upper - rates.lower)
        return f"{rates.rate:.0f} {_interval(rates.lower, rates.upper, places)}"
    places = decimals(rates.tested, digits, rates.mcse)
    return f"{rates.rate:.{places}f} ({rates.mcse:.{places}f})"


def show_difference(difference: float, se: float, tested: int, digits: int | None) -> str:
    if not se:  # every replicate gave the same, and this is how often another could turn up
        unseen = float(estimate(0, tested).upper) * (1 + abs(difference))
        ends = max(difference - unseen, -1), min(difference + unseen, 1)
        return f"{difference:.0f} {_interval(*ends, decimals(tested, digits, unseen))}"
    places = decimals(tested, digits, se)
    return f"{difference:+z.{places}f} ({se:.{places}f})"


def _interval(lower: float, upper: float, places: int) -> str:
    """Rounded outwards."""
    ends = math.floor(lower * 10**places) / 10**places, math.ceil(upper * 10**places) / 10**places
    return f"[{', '.join(f'{end:.{0 if end.is_integer() else places}f}' for end in ends)}]"
