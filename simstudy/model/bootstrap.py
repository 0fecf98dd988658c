"""The loop of every parametric bootstrap, and the bootstrap of a likelihood ratio."""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from simstudy.errors import require_count
from simstudy.lanes.number import Floats
from simstudy.model.estimates import Estimates
from simstudy.model.refitters import Refitter, refitter_for
from simstudy.system.threads import MEMORY_FOR_THREADS, run_in_order, threads_for

PRECISION = 1e-4  # of a likelihood ratio. Those closer than this are tied.

T = TypeVar("T")


def choose_seed(seed: int | None) -> int:
    seed = secrets.randbelow(10**9) if seed is None else seed
    require_count("seed", seed, 0)
    return int(seed)


def bootstrap(
    refitters: Sequence[Refitter], draws: int, rng: np.random.Generator, work: Callable[[Floats], T]
) -> list[T]:
    """Draw from the first fit, and give `work` the responses, a piece at a time.

    The pieces suit refits of all the fits. A draw's numbers do not depend on its piece.
    """
    source, size, threads = refitters[0], 1, 1
    if all(each.is_batched for each in refitters):
        size = min(each.fit.draws_in_a_piece for each in refitters)
        memory = sum(each.fit.bytes_for(2 * size) for each in refitters)
        threads = threads_for(min(math.ceil(draws / size), MEMORY_FOR_THREADS // memory))

    def work_on(drawn: Floats) -> T:
        return work(source.responses(drawn))

    def pieces() -> Iterator[tuple[int, Callable[[], T]]]:
        counts = (min(size, draws - first) for first in range(0, draws, size))
        for drawn in source.draw(counts, rng):
            yield len(drawn), partial(work_on, drawn)

    return run_in_order(pieces(), draws, threads)


def null_ratios(
    small: Estimates, large: Estimates, draws: int, rng: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """For each response drawn from `small`, the statistic, and whether either refit is singular.

    The statistic is NaN where a refit failed.
    """
    smaller, larger = refitter_for(small), refitter_for(large)

    def work(responses: Floats) -> tuple[Floats, np.ndarray]:
        inner, outer = smaller.refit(responses), larger.refit(responses)
        # The larger model holds the smaller, so a refit that ends below it missed its optimum.
        if (missed := 2 * (outer.loglik - inner.loglik) < -PRECISION).any():
            again = larger.refit_thoroughly(responses[missed])
            outer.loglik[missed], outer.singular[missed] = again.loglik, again.singular
        ratios = 2 * (outer.loglik - inner.loglik)
        ratios = np.where(ratios < -PRECISION, np.nan, np.maximum(ratios, 0))
        return ratios, (inner.singular | outer.singular) & ~np.isnan(ratios)

    ratios, singular = zip(*bootstrap([smaller, larger], draws, rng, work), strict=True)
    return np.concatenate(ratios), np.concatenate(singular)


def p_value_among(ratios: Floats, observed: float) -> float:
    """Ties count as at least as large, and so do failed refits: neither can make p too small."""
    smaller = int(np.count_nonzero(ratios < observed - PRECISION))
    return (1 + len(ratios) - smaller) / (1 + len(ratios))
