"""One test's power against the key: where to look next, and what is known so far."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.store.search import Point, Reach, Search
from simstudy.summary.precision import enough_replicates
from simstudy.summary.rates import binomial_rates
from simstudy.summary.sample_size import find_crossing

ROUNDS = 6  # after the first, each with twice the replicates of the one before
INWARDS = 0.6  # of the way from the estimate to each limit, which is about where that will be next


class PowerCurve:
    def __init__(self, search: Search, points: Sequence[Point]) -> None:
        """`points` are in the order of the key, and include both of its limits."""
        self._search = search
        values, rejections, _, replicates = np.array(points, float).T
        rates = binomial_rates(rejections, replicates)
        # Where the ends do not differ by more than chance, power is taken to rise.
        self.rises = bool(rates.rate[0] - rates.rate[-1] <= 2 * math.hypot(*rates.mcse[[0, -1]]))
        self._sign = sign = 1 if self.rises else -1
        self._rising = sign * values[::sign]  # the key, mirrored if power falls with it
        own = rates.at(slice(None, None, sign))
        self._found = find_crossing(self._rising, own, search.power, search.is_count)

    def next_replicates(self, number: int) -> dict[Any, int]:
        """By value, those to add in this round, from 1 to ROUNDS. None once the step is known."""
        search, (value, lower, upper) = self._search, self._found
        first, last = (
            max(lower + search.step, self._rising[0]),
            min(upper - search.step, self._rising[-1]),
        )
        if math.isnan(value) or first > last + search.step / 2:
            return {}
        value = np.clip(value, first, last)
        ends = np.clip([lower, upper], *self._rising[[0, -1]])
        places = [value, *(value + INWARDS * (ends - value))]
        values = {search.on_step(self._sign * each) for each in np.clip(places, first, last)}
        total = enough_replicates(search.precision, search.power) / 2 ** (ROUNDS + 1 - number)
        return dict.fromkeys(sorted(values), math.ceil(total / len(values)))

    def answer(self) -> dict[str, Any]:
        """The fields of a `Solution` that the curve decides."""
        search, (value, lower, upper) = self._search, self._found
        verdicts = {math.inf: Reach.UNREACHED, -math.inf: Reach.EXCEEDED}
        verdict = Reach.UNSTEADY if math.isnan(value) else verdicts.get(value, Reach.FOUND)
        is_shown = lower == self._rising[-1] if value > 0 else upper == self._rising[0]
        if math.isinf(value) and not is_shown:
            verdict = Reach.CLOSE
        if value < math.inf:
            value = max(value, lower + search.step, self._rising[0])
        limits = [self._as_key(lower), self._as_key(upper)][:: self._sign]
        found = {"verdict": verdict, "rises": self.rises, "value": self._as_key(value)}
        return found | dict(zip(("lower", "upper"), limits, strict=True))

    def _as_key(self, place: float) -> Any:
        """The next multiple of the step towards more power, no longer mirrored."""
        if not math.isfinite(place):
            return None
        return self._sign * self._search.on_step(place, math.ceil)
