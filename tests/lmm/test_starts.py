"""Where the search for the observed fit starts."""

import numpy as np
import pytest
from samples import CASES

from simstudy.formula.design import build_design
from simstudy.lmm.fit import Fit


@pytest.mark.parametrize("name", ["k=1, no variance", "k=2", "k=3", "uncorrelated", "crossed"])
@pytest.mark.parametrize("factor", [0, 1, 3])
def test_a_warm_start_reaches_the_same_fit(name, factor):
    design = build_design(CASES[name].formula, CASES[name].data)
    cold = Fit(design, True)
    np.testing.assert_allclose(cold.scaled.theta_of(cold.term_roots), cold.theta, atol=1e-10)
    warm = Fit(design, True, start=[factor * root for root in cold.term_roots])
    np.testing.assert_allclose(warm.theta, cold.theta, atol=1e-4)
    assert warm.singular == cold.singular
