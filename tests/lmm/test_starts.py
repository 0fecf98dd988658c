"""Where the search for the observed fit starts."""

import numpy as np
import pytest
from samples import CASES

from simstudy.formula.design import build_design
from simstudy.lanes.batches import repeat_in_lanes
from simstudy.lmm.fit import Fit
from simstudy.lmm.kernels.newton import new_search


@pytest.mark.parametrize("name", ["k=1, no variance", "k=2", "k=3", "uncorrelated", "crossed"])
@pytest.mark.parametrize("factor", [0, 1, 3])
def test_a_warm_start_reaches_the_same_fit(name, factor):
    design = build_design(CASES[name].formula, CASES[name].data)
    cold = Fit(design, True)
    np.testing.assert_allclose(cold.scaled.theta_of(cold.term_roots), cold.theta, atol=1e-10)
    warm = Fit(design, True, start=[factor * root for root in cold.term_roots])
    np.testing.assert_allclose(warm.theta, cold.theta, atol=1e-4)
    assert warm.singular == cold.singular


def uneven_design(seed, balanced):
    """Few groups, heavy tails, nearly confounded factors, and variances that go with group size."""
    rng, rows = np.random.default_rng(seed), 60
    data = {"x": rng.normal(size=rows), "y": rng.standard_t(2, rows)}
    for name, levels in {"a": 20, "b": 6}.items():
        shares = rng.dirichlet(np.full(levels, 0.3))
        codes = rng.choice(levels, rows, p=shares)
        data[name] = rng.permutation(np.arange(rows) % levels) if balanced else codes
        sizes = np.maximum(np.bincount(data[name], minlength=levels) * levels / rows, 0.1)
        spread = rng.choice([0.3, 1, 3]) * sizes ** rng.choice([-1, 0, 1])
        data["y"] = data["y"] + (spread * rng.standard_t(2, levels))[data[name]]
    return data


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("random", ["(x | a)", "(1 | a) + (1 | b)"])
def test_fewer_starts_find_what_all_of_them_find(random, balanced):
    with_a_second_optimum = 0
    for seed in range(60):
        fit = Fit(build_design(f"y ~ x + {random}", uneven_design(seed, balanced)), reml=False)
        rng = np.random.default_rng(seed)
        sizes = np.exp(rng.uniform(-2.5, 3, (32, 1)))
        search = new_search(sizes * rng.normal(size=(32, len(fit.theta))))
        fit._solver.minimise(repeat_in_lanes(fit._solver.summary, 2), search)
        assert fit.evaluate(fit.theta[None]).values[0] < search.value.min() + 1e-5, seed
        with_a_second_optimum += np.ptp(search.value) > 1e-3
    assert balanced or with_a_second_optimum
