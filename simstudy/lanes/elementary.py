"""exp, log and their relatives for Lanes, within a few units in the last place.

LLVM would call the C library once for each lane. These use only arithmetic, and so run on whole
vectors. Each splits off a power of 2, and sums a short series for the rest.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from simstudy.lanes.jit import inline
from simstudy.lanes.number import VECTOR, WIDTH, Lanes, lanes_type, multiply_add, where

LARGEST_EXPONENT = 700.0  # beyond it, `exp` keeps its value, which is still finite
_LOG_2_HEAD = float(np.float32(math.log(2)))  # so short that its multiples are exact
_LOG_2_TAIL = -1.904654299957768e-09  # log 2 less the head
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(1, 14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_SLOPES = tuple(-(2 * k + 1) * term for k, term in enumerate(_STIRLING_SERIES))
_STIRLING_FROM = 8  # where that series is right to 1e-14

_BITS = ir.VectorType(ir.IntType(64), WIDTH)


def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    """2ⁿ, from n + _ROUNDER."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.bitcast(values[0], _BITS), _BITS([1023] * WIDTH))
        return builder.bitcast(builder.shl(biased, _BITS([52] * WIDTH)), VECTOR)

    return lanes_type(lanes_type), emit


@intrinsic
def _nearest_exponent(_: Any, x: Any) -> Any:
    """n + _ROUNDER, for the n that puts x / 2ⁿ between √½ and √2."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        carry = _BITS([_bits_of(1.0) - _bits_of(math.sqrt(0.5))] * WIDTH)
        bits = builder.add(builder.bitcast(values[0], _BITS), carry)
        biased = builder.lshr(bits, _BITS([52] * WIDTH))
        rounded = builder.add(biased, _BITS([_bits_of(_ROUNDER) - 1023] * WIDTH))
        return builder.bitcast(rounded, VECTOR)

    return lanes_type(lanes_type), emit


@inline
def polynomial(coefficients: Any, x: Lanes) -> Lanes:
    """The constant term comes first."""
    total = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        total = multiply_add(total, x, coefficients[k])
    return total


@inline
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """A power of 2 and a small rest, such that eˣ = power · (1 + rest)."""
    x = max(-LARGEST_EXPONENT, where(x > LARGEST_EXPONENT, LARGEST_EXPONENT, x))
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    n = rounded - _ROUNDER
    small = multiply_add(n, -_LOG_2_TAIL, multiply_add(n, -_LOG_2_HEAD, x))
    return _power_of_two(rounded), small * polynomial(_EXP_SERIES, small)


@inline
def exp(x: Lanes) -> Lanes:
    power, rest = _split_exp(x)
    return multiply_add(power, rest, power)


@inline
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    power, rest = _split_exp(x)
    return multiply_add(power, rest, power), multiply_add(power, rest, power - 1.0)


@inline
def log(x: Lanes) -> Lanes:
    """For positive x only."""
    n = _nearest_exponent(x) - _ROUNDER
    near_one = x * _power_of_two(_ROUNDER - n)
    s = (near_one - 1.0) / (near_one + 1.0)
    return multiply_add(n, math.log(2), s * polynomial(_ATANH_SERIES, s * s))


@inline
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def stirling_rest(x: Lanes) -> tuple[Lanes, Lanes]:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π, and its derivative.

    Differences of log Γ lose all their digits at large x, and differences of this do not.
    """
    is_small = x < _STIRLING_FROM
    large = where(is_small, x + _STIRLING_FROM, x)
    inverse = 1.0 / large
    square = inverse * inverse
    rest = inverse * polynomial(_STIRLING_SERIES, square)
    slope = square * polynomial(_STIRLING_SLOPES, square)
    # Γ(x) = Γ(large) / (x (x + 1) ... (large − 1))
    product, product_slope = x * inverse, inverse
    for i in range(1, _STIRLING_FROM):
        product_slope = (product_slope * (x + i) + product) * inverse
        product *= (x + i) * inverse
    log_ratio = log(large / x)
    step = (x - 0.5) * log_ratio - _STIRLING_FROM - log(product)
    step_slope = log_ratio + 0.5 * (1.0 / x - inverse) - product_slope / product
    return rest + where(is_small, step, 0.0), slope + where(is_small, step_slope, 0.0)
