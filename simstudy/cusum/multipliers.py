"""Laws with mean 0 and variance 1. Each fills batches with independent draws."""

from collections.abc import Callable

import numpy as np

from simstudy.lanes.number import DEALT, WIDTH, Floats
from simstudy.lanes.random import deal_normals, deal_signs, words_of

_GOLDEN = (1 + 5**0.5) / 2


def normal(rng: np.random.Generator, out: Floats) -> None:
    with words_of(rng) as words:
        deal_normals(words, out)


def rademacher(rng: np.random.Generator, out: Floats) -> None:
    """Random signs, one for each random bit."""
    deal_signs(rng.bit_generator.random_raw(-(-out.size // 64)).view(np.uint8), out)


def mammen(rng: np.random.Generator, out: Floats) -> None:
    """The wild bootstrap's two-point law, whose third moment is 1."""
    as_dealt = out.reshape(-1, DEALT // WIDTH, out.shape[1], WIDTH).swapaxes(1, 2)
    as_dealt[:] = np.where(rng.random(as_dealt.shape) < _GOLDEN / 5**0.5, 1 - _GOLDEN, _GOLDEN)


LAWS: dict[str, Callable[[np.random.Generator, Floats], None]] = {
    "normal": normal,
    "rademacher": rademacher,
    "mammen": mammen,
}
