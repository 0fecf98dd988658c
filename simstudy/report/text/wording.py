"""Numbers and labels as the reader sees them. Digits follow the Monte Carlo error."""

import math
from collections.abc import Callable, Collection, Iterable, Sized
from typing import Any

from simstudy.summary.measures import Measure
from simstudy.summary.rates import Rates, binomial_rates
from simstudy.summary.sample_size import SampleSize

MEASURE_NAMES = {
    "bias": "bias",
    "relative_bias": "relative bias",
    "empirical_se": "empirical SE",
    "model_se": "model SE",
    "mse": "MSE",
    "coverage": "coverage",
    "width": "width",
    "mean": "mean",
}


def show(value: Any) -> str:
    """A grid value."""
    return value if isinstance(value, str) else f"{value:.10g}"


def show_level(alpha: float) -> str:
    return f"{alpha:.2f}" if round(alpha, 2) == alpha else f"{alpha:.10g}"


def show_percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def listed(words: Iterable[str], most: int = 8) -> str:
    """As in "a, b and c". A long list ends in "and 5 more"."""
    *rest, last = every = list(words)
    if len(every) > most + 1:
        rest, last = every[:most], f"{len(every) - most} more"
    return f"{', '.join(rest)} and {last}" if rest else last


def agreeing(subjects: Sized, singular: str, plural: str) -> str:
    return singular if len(subjects) == 1 else plural


def decimals(tested: int, digits: int | None, se: float = 0) -> int:
    """To the first digit of the error of a rate near .05, or further if `se` would read 0."""
    if digits is not None:
        return digits
    places = max(2, math.ceil(-math.log10(math.sqrt(0.05 * 0.95 / tested))))
    while se and not round(se, places):
        places += 1
    return places


def show_rate_and_error(rates: Rates, digits: int | None) -> str:
    """At 0 and 1 the standard error is 0, which says nothing, so an interval takes its place."""
    if rates.rate in (0, 1):
        places = decimals(rates.tested, digits, rates.upper - rates.lower)
        return f"{rates.rate:.0f} {_interval(rates.lower, rates.upper, places)}"
    places = decimals(rates.tested, digits, rates.mcse)
    return f"{rates.rate:.{places}f} ({rates.mcse:.{places}f})"


def show_share(found: Measure, digits: int | None) -> str:
    """A rate that is kept as a measure, with its error."""
    value, mcse, count = found
    if math.isnan(mcse):
        return f"{value:.{decimals(count, digits)}f} (?)"
    rates = binomial_rates(round(value * count), count)
    return show_rate_and_error(rates._replace(rate=value, mcse=mcse), digits)


def show_difference(difference: float, se: float, tested: int, digits: int | None) -> str:
    if not se:  # every replicate gave the same, and this is how often another could turn up
        unseen = float(binomial_rates(0, tested).upper) * (1 + abs(difference))
        ends = max(difference - unseen, -1), min(difference + unseen, 1)
        return f"{difference:.0f} {_interval(*ends, decimals(tested, digits, unseen))}"
    places = decimals(tested, digits, se)
    return f"{difference:+z.{places}f} ({se:.{places}f})"


def show_measure(measure: Measure, digits: int | None) -> str:
    """As in 0.083 (0.004), where the value ends at the first digit of its error."""
    value, mcse, _ = measure
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 0 < mcse < math.inf and mcse > 1e-9 * abs(value):
        places = max(0, -math.floor(math.log10(float(f"{mcse:.0e}"))))
        style = f"z.{places if digits is None else digits}f"
        if digits is None and (places > 7 or abs(value) >= 1e7):
            return f"{value:.2e} ({mcse:.0e})"
        return f"{value:{style}} ({mcse:{style}})"
    return f"{value:z.4g}" if digits is None else f"{value:z.{digits}f}"


def show_span(measures: Collection[Measure], show_one: Callable[[Measure], str]) -> str:
    """The lowest and the highest, without their errors. A single one keeps its error."""
    if len(measures) < 2:
        return "".join(map(show_one, measures))
    ends = [min(measures), max(measures)]
    fine, coarse = sorted(each.mcse for each in ends)
    if coarse < 10 * fine:  # then both ends get the same decimals
        ends = [each._replace(mcse=fine) for each in ends]
    return " to ".join(dict.fromkeys(show_one(each).split()[0] for each in ends))


def show_sample_size(size: SampleSize, is_count: bool) -> str:
    if not math.isfinite(size.n):
        return "reached in every cell" if size.n < 0 else "not reached"
    first, *_, last = (each.parameters[size.key] for each in size.curve)

    def text(n: float) -> str:
        if math.isfinite(n):
            return f"{n:.0f}" if is_count else f"{n:.3g}"
        return f"≤{show(first)}" if n < 0 else f"≥{show(last)}"

    return f"{text(size.n)} [{text(size.lower)}, {text(size.upper)}]"


def _interval(lower: float, upper: float, places: int) -> str:
    """Rounded outwards."""
    scale = 10**places
    ends = math.floor(lower * scale) / scale, math.ceil(upper * scale) / scale
    texts = [f"{end:.0f}" if end.is_integer() else f"{end:.{places}f}" for end in ends]
    return f"[{', '.join(texts)}]"
