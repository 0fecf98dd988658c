"""Laws with mean 0 and variance 1. Each fills an array with independent draws."""

from collections.abc import Callable

import numpy as np

from simstudy.cusum.kernels import fill_with_normals
from simstudy.lanes.number import Floats

_SIGNS_OF_A_BYTE = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1.0
_GOLDEN = (1 + 5**0.5) / 2


def normal(rng: np.random.Generator, out: Floats) -> None:
    fill_with_normals(rng, out.reshape(-1))


def rademacher(rng: np.random.Generator, out: Floats) -> None:
    """Random signs, one for each random bit."""
    random_bytes = rng.bit_generator.random_raw(-(-out.size // 64)).view(np.uint8)
    eights = out.reshape(-1, 8)
    _SIGNS_OF_A_BYTE.take(random_bytes[: len(eights)], axis=0, out=eights, mode="clip")


def mammen(rng: np.random.Generator, out: Floats) -> None:
    """The wild bootstrap's two-point law, whose third moment is 1."""
    rng.random(out=out)
    out[:] = np.where(out < _GOLDEN / 5**0.5, 1 - _GOLDEN, _GOLDEN)


LAWS: dict[str, Callable[[np.random.Generator, Floats], None]] = {
    "normal": normal,
    "rademacher": rademacher,
    "mammen": mammen,
}
