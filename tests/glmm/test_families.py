"""Each family's draws and moments against scipy's law, and each link against its definition."""

import numpy as np
import pytest
from scipy import stats

from simstudy.glmm.families import family_named

DRAWS = 50_000


@pytest.mark.parametrize(
    ("name", "mean", "trials", "shape", "law"),
    [
        ("binomial", 0.2, 1, np.inf, stats.bernoulli(0.2)),
        ("binomial", 0.7, 12, np.inf, stats.binom(12, 0.7)),
        ("poisson", 3.5, 1, np.inf, stats.poisson(3.5)),
        ("negative_binomial", 6, 1, 2, stats.nbinom(2, 2 / 8)),
        ("negative_binomial", 6, 1, 0.1, stats.nbinom(0.1, 0.1 / 6.1)),
        ("negative_binomial", 6, 1, np.inf, stats.poisson(6)),
    ],
)
def test_a_family_follows_its_law(name, mean, trials, shape, law):
    family, means = family_named(name), np.full(DRAWS, float(mean))
    assert family.variance(means, trials, shape)[0] == pytest.approx(law.var())
    assert family.chance_of_zero(means, trials, shape)[0] == pytest.approx(law.pmf(0))
    values, counts = np.unique(
        family.draw(np.random.default_rng(1), means, trials, shape), return_counts=True
    )
    distance = np.abs(counts.cumsum() / DRAWS - law.cdf(values)).max()
    assert distance < stats.kstwo.isf(0.001, DRAWS)


@pytest.mark.parametrize(
    ("name", "latent"),
    [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)],
)
def test_a_binomial_link_is_the_law_of_its_latent_error(name, latent):
    link, eta = family_named("binomial", name).link, np.linspace(-6, 2.5, 18)
    np.testing.assert_allclose(link.mean(eta), latent.cdf(eta))
    np.testing.assert_allclose(link.slope(eta), latent.pdf(eta))
    np.testing.assert_allclose(link.of_mean(latent.cdf(eta)), eta, atol=1e-9)
    assert link.latent_variance == pytest.approx(latent.var())
