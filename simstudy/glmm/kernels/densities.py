"""For each family and link, log f(y | η) and its first three derivatives in η.

A row of the data is a vector of Lanes, whose fields are named below. Each density reads Y and
ETA, writes the derivatives, and returns log f less `Family.constant`.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from simstudy.lanes.elementary import exp, exp_and_expm1, log, log1p, polynomial, stirling_rest
from simstudy.lanes.jit import inline, step
from simstudy.lanes.number import Floats, LaneArray, Lanes, where

Y, ETA = 0, 1
SLOPE, WEIGHT, BEND = 2, 3, 4  # the first derivative, and minus the second and the third
VALUE_BY_SHAPE, SLOPE_BY_SHAPE, WEIGHT_BY_SHAPE = 5, 6, 7  # their derivatives in log(shape)
FIELDS = 8

LOGIT, PROBIT, CLOGLOG, POISSON, NEGATIVE_BINOMIAL = range(5)
DENSITIES = {
    ("binomial", "logit"): LOGIT,
    ("binomial", "probit"): PROBIT,
    ("binomial", "cloglog"): CLOGLOG,
    ("poisson", "log"): POISSON,
    ("negative_binomial", "log"): NEGATIVE_BINOMIAL,
}


@step
def differentiate(
    density: int, trials: Floats, shape: LaneArray, rows: LaneArray, with_value: Any
) -> Lanes:
    """Fill in every row's derivatives. The sum of log f is right only `with_value`."""
    total = 0.0
    for j in range(len(rows)):
        if density == LOGIT:
            total += _logit(rows[j], trials[j], with_value)
        elif density == PROBIT:
            total += _probit(rows[j], trials[j], with_value)
        elif density == CLOGLOG:
            total += _cloglog(rows[j], trials[j], with_value)
        elif density == POISSON:
            total += _poisson(rows[j], with_value)
        else:
            total += _negative_binomial(rows[j], shape[0], with_value)
    return total


@inline
def _logit(row: LaneArray, trials: float, with_value: bool) -> Lanes:
    y, eta = row[Y], row[ETA]
    odds = exp(-abs(eta))  # of the less likely outcome
    larger = 1.0 / (1.0 + odds)
    smaller = odds * larger
    p, q = where(eta > 0.0, larger, smaller), where(eta > 0.0, smaller, larger)
    row[SLOPE] = y * q - (trials - y) * p
    row[WEIGHT] = weight = trials * larger * smaller
    if not with_value:
        return 0.0
    row[BEND] = weight * (q - p)
    return trials * log(larger) - where(eta > 0.0, trials - y, y) * abs(eta)


def _mills_series() -> tuple[float, ...]:
    """(x + 4) times Mills' ratio Φ(−x)/φ(x), for x ≥ 0, as a polynomial in (x − 4)/(x + 4)."""

    def scaled_ratio(t: Any) -> Any:
        x = 4 * (1 + t) / (1 - t)
        return (x + 4) * math.sqrt(math.pi / 2) * special.erfcx(x / np.sqrt(2))

    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled_ratio, 22)).tolist())


_MILLS = _mills_series()
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


@inline
def _probit(row: LaneArray, trials: float, with_value: bool) -> Lanes:
    """The likely outcome has the chance Φ(x), and the unlikely one Φ(−x), where x is |η|."""
    x, sign = abs(row[ETA]), math.copysign(1.0, row[ETA])
    likely = where(sign > 0.0, row[Y], trials - row[Y])
    unlikely = trials - likely
    inverse = 1.0 / (x + 4.0)
    mills = inverse * polynomial(_MILLS, (x - 4.0) * inverse)
    log_density = -0.5 * x * x - _LOG_ROOT_2_PI
    density = exp(log_density)
    chance = 1.0 - density * mills
    slope, weight, bend = _of_log_normal_cdf(x, density / chance)
    tail_slope, tail_weight, tail_bend = _of_log_normal_cdf(-x, 1.0 / mills)
    row[SLOPE] = sign * (likely * slope - unlikely * tail_slope)
    row[WEIGHT] = likely * weight + unlikely * tail_weight
    if not with_value:
        return 0.0
    row[BEND] = sign * (likely * bend - unlikely * tail_bend)
    return likely * log(chance) + unlikely * (log_density + log(mills))


@inline
def _of_log_normal_cdf(x: Lanes, slope: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    weight = slope * (slope + x)
    return slope, weight, slope - weight * (2.0 * slope + x)


@inline
def _cloglog(row: LaneArray, trials: float, with_value: bool) -> Lanes:
    """A trial without the event has the log-likelihood −hazard."""
    y, hazard = row[Y], exp(row[ETA])
    q, minus_p = exp_and_expm1(-hazard)
    slope = where(hazard < 700.0, hazard * q / -minus_p, 0.0)  # of log p
    excess = slope + hazard - 1.0
    weight, without = slope * excess, (trials - y) * hazard
    row[SLOPE], row[WEIGHT] = y * slope - without, y * weight + without
    if not with_value:
        return 0.0
    row[BEND] = y * (slope * (hazard - weight) - weight * excess) + without
    return y * log(-minus_p) - without


@inline
def _poisson(row: LaneArray, with_value: bool) -> Lanes:
    y, mean = row[Y], exp(row[ETA])
    row[SLOPE], row[WEIGHT] = y - mean, mean
    if not with_value:
        return 0.0
    row[BEND] = mean
    return _times_log_ratio(y, mean) + (y - mean)


@inline
def _negative_binomial(row: LaneArray, shape: Lanes, with_value: bool) -> Lanes:
    """This leaves out `shape_terms` too."""
    y, mean = row[Y], exp(row[ETA])
    inverse = 1.0 / (mean + shape)
    p, q = mean * inverse, shape * inverse
    row[SLOPE] = slope = q * (y - mean)
    row[WEIGHT] = weight = (y + shape) * p * q
    if not with_value:
        return 0.0
    row[BEND] = bend = weight * (q - p)
    minus_log_q = log1p(mean / shape)
    row[VALUE_BY_SHAPE] = (y + shape) * p - shape * minus_log_q
    row[SLOPE_BY_SHAPE], row[WEIGHT_BY_SHAPE] = p * slope, mean * q * q - bend
    return _times_log_ratio(y, mean) + y - (y + shape) * minus_log_q


@inline
def _times_log_ratio(y: Lanes, mean: Lanes) -> Lanes:
    """y log(mean / y). With huge counts, yη would be too large to keep the digits that matter."""
    return y * log(mean / max(y, 1.0))


@step
def shape_terms(shapes: LaneArray, rows: LaneArray) -> tuple[Lanes, Lanes]:
    """Σ log(Γ(y + shape) / Γ(shape) / shapeʸ), which is free of η, and its slope in log(shape)."""
    shape = shapes[0]
    own_rest, own_slope = stirling_rest(shape)
    value = slope = 0.0
    for j in range(len(rows)):
        y = rows[j, Y]
        growth = log1p(y / shape)
        rest, rest_slope = stirling_rest(y + shape)
        value += (y + shape - 0.5) * growth - y + (rest - own_rest)
        slope += shape * growth - y + 0.5 * y / (y + shape) + shape * (rest_slope - own_slope)
    return value, slope
