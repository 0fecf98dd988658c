"""The warning about Laplace's approximation quotes a shift that a user can find again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.model.model import fit_of


@pytest.mark.parametrize(("nodes", "more"), [(1, 15), (2, 15)])
def test_a_large_shift_is_that_of_the_fit_with_more_nodes(nodes, more):
    data = pd.read_csv(Path(__file__).parents[1] / "data/toenail.csv")
    formula = "outcome ~ treatment * time + (1 | patientID)"
    few, many = (simstudy.fit(formula, data, family="binomial", nodes=n) for n in (nodes, more))
    shifts, checked = fit_of(few).shift_under_quadrature()
    assert checked == more
    np.testing.assert_allclose(shifts, (many.beta - few.beta) / few.standard_errors, atol=1e-4)
