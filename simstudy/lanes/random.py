"""numpy's random numbers, value for value, made inside kernels and dealt straight into batches.

Calling numpy's generator for each number costs several times what making it does. A kernel takes
the four words of an SFC64 generator, and leaves them as numpy would have.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from simstudy.lanes.jit import inline, kernel, step
from simstudy.lanes.number import DEALT, WIDTH, Floats

State: TypeAlias = Any  # four unsigned words
_ONE, _BYTE, _MANTISSA = np.uint64(1), np.uint64(0xFF), np.uint64(2**52 - 1)
_LAYERS = np.loadtxt(Path(__file__).with_name("ziggurat.csv"), delimiter=",")
_CLEAR_BELOW = _LAYERS[:, 0].astype(np.uint64)
_WIDTHS, _DENSITY = _LAYERS[:, 1].copy(), _LAYERS[:, 2].copy()
_SIGNED_WIDTHS = np.concatenate([_WIDTHS, -_WIDTHS])  # by the layer's byte and the sign bit
_TAIL_START, _OVER_TAIL_START = 3.654152885361009, 0.2736612373297583
_SIGNS_OF_A_BYTE = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1.0


@contextmanager
def words_of(rng: np.random.Generator) -> Iterator[np.ndarray]:
    state: Any = rng.bit_generator.state
    if state["bit_generator"] != "SFC64":
        raise TypeError("kernels can only carry on a stream from random_stream")
    yield state["state"]["state"]
    rng.bit_generator.state = state


@inline
def load(words: np.ndarray) -> State:
    return words[0], words[1], words[2], words[3]


@inline
def save(state: State, words: np.ndarray) -> None:
    words[0], words[1], words[2], words[3] = state


@inline
def next_word(state: State) -> tuple[Any, State]:
    """Doty-Humphrey's SFC64."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + _ONE)


@inline
def next_uniform(state: State) -> tuple[float, State]:
    word, state = next_word(state)
    return np.int64(word >> np.uint64(11)) * 2.0**-53, state


@inline
def _next_point(state: State) -> tuple[float, bool, Any, State]:
    """A point in a layer of Marsaglia and Tsang's ziggurat, and whether it is clear of the edge."""
    word, state = next_word(state)
    size = (word >> np.uint64(9)) & _MANTISSA
    x = np.int64(size) * _SIGNED_WIDTHS[word & np.uint64(0x1FF)]
    return x, size < _CLEAR_BELOW[word & _BYTE], word, state


@step
def _settle_edge(x: float, word: Any, state: State) -> tuple[float, State]:
    """One point in eighty lies in the tail, or close enough to the density to need its value."""
    while True:
        layer = np.int64(word & _BYTE)
        while layer == 0:
            first, state = next_uniform(state)
            second, state = next_uniform(state)
            beyond = -_OVER_TAIL_START * math.log1p(-first)
            if -2 * math.log1p(-second) > beyond * beyond:
                sign = -1.0 if (word >> np.uint64(17)) & _ONE else 1.0
                return sign * (_TAIL_START + beyond), state
        height, state = next_uniform(state)
        top, bottom = _DENSITY[layer - 1], _DENSITY[layer]
        if (top - bottom) * height + bottom < math.exp(-0.5 * x * x):
            return x, state
        x, clear, word, state = _next_point(state)
        if clear:
            return x, state


@kernel
def deal_normals(words: np.ndarray, out: Floats) -> None:
    """`standard_normal`, to DEALT draws for the first row, then for the second, and so on."""
    state = load(words)
    for first in range(0, len(out), DEALT // WIDTH):
        for row in range(out.shape[1]):
            for part in range(DEALT // WIDTH):
                lanes = out[first + part, row]
                for lane in range(WIDTH):
                    x, clear, word, state = _next_point(state)
                    if not clear:
                        x, state = _settle_edge(x, word, state)
                    lanes[lane] = x
    save(state, words)


@kernel
def deal_signs(random_bytes: np.ndarray, out: Floats) -> None:
    """One for each bit, in the same order."""
    place = 0
    for first in range(0, len(out), DEALT // WIDTH):
        for row in range(out.shape[1]):
            for part in range(DEALT // WIDTH):
                lanes = out[first + part, row]
                for eighth in range(WIDTH // 8):
                    signs = _SIGNS_OF_A_BYTE[random_bytes[place]]
                    for bit in range(8):
                        lanes[8 * eighth + bit] = signs[bit]
                    place += 1
