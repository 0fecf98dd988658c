"""The warning about Laplace's approximation quotes a shift that a user can find again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.model.model import fit_of, notices_of


@pytest.mark.parametrize(("nodes", "more"), [(1, 15), (2, 15)])
def test_a_large_shift_is_that_of_the_fit_with_more_nodes(nodes, more):
    data = pd.read_csv(Path(__file__).parents[1] / "data/toenail.csv")
    formula = "outcome ~ treatment * time + (1 | patientID)"
    few, many = (simstudy.fit(formula, data, family="binomial", nodes=n) for n in (nodes, more))
    checked, shifts, _ = fit_of(few).shift_under_quadrature()
    assert checked == more
    np.testing.assert_allclose(shifts, (many.beta - few.beta) / few.standard_errors, atol=1e-4)


def test_a_variance_that_moves_is_warned_of_though_the_coefficients_stay():
    rng, pair = np.random.default_rng(1), np.arange(1000).repeat(2)
    y = rng.logistic(size=2000) + rng.normal(size=1000)[pair] > 0
    few, many = (
        simstudy.fit("y ~ (1 | id)", {"y": y, "id": pair}, family="binomial", nodes=nodes)
        for nodes in (1, 15)
    )
    assert abs(many.beta - few.beta).item() < 0.5 * few.standard_errors.item()
    assert few.D["id"].iloc[0, 0] < 0.7 * many.D["id"].iloc[0, 0]
    assert [notice.kind for notice in notices_of(few)] == ["laplace"]
    assert notices_of(many) == []
