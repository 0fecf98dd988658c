"""The vectorised functions against numpy's and scipy's."""

import numpy as np
import pytest
from scipy import special

from simstudy.lanes.batches import as_lanes
from simstudy.lanes.elementary import exp, exp_and_expm1, log, log1p, stirling_rest
from simstudy.lanes.jit import kernel
from simstudy.lanes.number import WIDTH


@kernel
def _all_functions(values, results):
    x, out = as_lanes(values), as_lanes(results)
    for i in range(len(x)):
        out[0, i], out[1, i] = exp(x[i]), exp_and_expm1(x[i])[1]
        out[2, i], out[3, i] = log(x[i]), log1p(x[i])
        out[4, i], out[5, i] = stirling_rest(x[i])


def ours(x):
    results = np.empty((6, len(x) // WIDTH, WIDTH))
    _all_functions(x.reshape(-1, WIDTH), results)
    names = ["exp", "expm1", "log", "log1p", "rest", "slope"]
    return dict(zip(names, results.reshape(6, -1), strict=True))


SIZES = np.geomspace(1e-300, 1e300, 64 * WIDTH)
EXPONENTS = np.concatenate([sign * np.geomspace(1e-20, 699, 64 * WIDTH) for sign in (1, -1)])
NEAR_ONE = np.linspace(0.3, 3, 64 * WIDTH)


@pytest.mark.parametrize(
    ("name", "x"),
    [
        *[(name, EXPONENTS) for name in ("exp", "expm1")],
        *[(name, x) for name in ("log", "log1p") for x in (SIZES, NEAR_ONE)],
        ("log1p", -NEAR_ONE / 3.001),
    ],
)
def test_exponentials_and_logarithms_are_right_to_the_last_digits(name, x):
    np.testing.assert_allclose(ours(x)[name], getattr(np, name)(x), rtol=1e-15)


def test_exp_stays_finite_and_passes_on_what_is_not_a_number():
    found = ours(np.resize([1e9, -1e9, np.nan], WIDTH))["exp"][:3]
    np.testing.assert_allclose(found, [np.exp(700), np.exp(-700), np.nan])


def test_the_rest_of_stirlings_formula_completes_log_gamma():
    x = np.geomspace(1e-6, 50, 64 * WIDTH)
    found, stirling = ours(x), (x - 0.5) * np.log(x) - x + 0.5 * np.log(2 * np.pi)
    np.testing.assert_allclose(found["rest"], special.gammaln(x) - stirling, atol=2e-13)
    slope = special.digamma(x) - np.log(x) + 0.5 / x
    np.testing.assert_allclose(found["slope"], slope, atol=1e-13, rtol=1e-12)
