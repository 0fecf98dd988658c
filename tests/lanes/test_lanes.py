"""Arithmetic on Lanes agrees with numpy, and comes out as vector instructions."""

import math
import platform
import re

import numba
import numpy as np
import pytest

from simstudy.lanes.batches import as_lanes
from simstudy.lanes.number import WIDTH, where


@numba.njit
def formula(floats):
    a, b = as_lanes(floats)[0], as_lanes(floats)[1]
    as_lanes(floats)[2] = where(a > b, math.sqrt(abs(a)) * b, max(-a, 0.5) / b) + 2


def test_lanes_agree_with_numpy():
    a, b, result = floats = np.random.default_rng(1).normal(size=(3, WIDTH))
    formula(floats)
    expected = np.where(a > b, np.sqrt(abs(a)) * b, np.maximum(-a, 0.5) / b) + 2
    np.testing.assert_allclose(result, expected)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_lanes_compile_to_packed_instructions():
    formula(np.ones((3, WIDTH)))
    assembly = formula.inspect_asm(formula.signatures[0])
    assert "sqrtpd" in assembly
    assert not re.search("(sqrt|mul|div)sd", assembly)
