"""A generalised fit against its likelihood written densely, and its refits against whole fits."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense_generalised import DenseLikelihood, derivative

from simstudy.formula.design import build_design
from simstudy.glmm.families import family_named
from simstudy.glmm.fit import GeneralisedFit

LAWS = {
    "logit": ("binomial", "logit"),
    "probit": ("binomial", "probit"),
    "cloglog": ("binomial", "cloglog"),
    "poisson": ("poisson",),
    "negative_binomial": ("negative_binomial",),
}
ONE, SLOPE, TWO_SLOPES = "(1 | id)", "(x | id)", "(x + z | id)"
NESTED, CROSSED, EACH_ROW = "(1 | id / part)", "(1 | id) + (1 | item)", "(1 | id) + (1 | row)"


def fitted(law, random, nodes=1, clusters=12, most_trials=4):
    """Unbalanced clusters in shuffled rows, with an offset, and a response from the model."""
    rng, family = np.random.default_rng(1), family_named(*LAWS[law])
    cluster = rng.permutation(np.repeat(np.arange(clusters), rng.integers(4, 14, clusters)))
    rows = len(cluster)
    data = pd.DataFrame(rng.uniform(-1, 1, (rows, 3)), columns=["x", "z", "known"]).assign(
        id=cluster, part=rng.integers(0, 3, rows), item=rng.integers(0, 6, rows), row=range(rows)
    )
    design = build_design(f"z ~ x + offset(known / 2) + {random}", data)
    eta = (-0.3 if family.has_trials else 1) + 0.5 * data["x"].to_numpy() + design.offset
    for term in design.terms:
        effects = rng.normal(0, 0.6, (term.levels, len(term.names)))
        eta += (term.columns * effects[term.codes]).sum(1)
    trials = rng.integers(1, most_trials + 1, rows).astype(float) if family.has_trials else None
    y = family.draw(rng, family.link.mean(eta), trials, 3.0)
    return GeneralisedFit(replace(design, response=y, trials=trials), family, nodes)


def likelihood_of(fit):
    dense = DenseLikelihood(fit)
    return dense.laplace if fit.nodes == 1 else dense.integral, dense.estimates


@pytest.mark.parametrize(
    ("law", "random", "nodes"),
    [
        *((law, random, 1) for law in LAWS for random in (ONE, SLOPE, NESTED, CROSSED)),
        ("poisson", EACH_ROW, 1),
        ("logit", "(x || id)", 1),
        ("negative_binomial", ONE, 25),
        ("negative_binomial", SLOPE, 15),
        ("cloglog", SLOPE, 15),
        ("probit", "(x || id)", 15),
        ("logit", TWO_SLOPES, 11),
    ],
)
def test_the_fit_is_a_peak_of_the_dense_likelihood(law, random, nodes):
    fit = fitted(law, random, nodes)
    likelihood, estimates = likelihood_of(fit)
    assert fit.loglik == pytest.approx(
        likelihood(estimates).sum(), abs=1e-6 if nodes == 1 else 1e-4
    )
    assert np.abs(derivative(likelihood, estimates).sum(1)).max() < 2e-3


@pytest.mark.parametrize(
    ("law", "random", "nodes"),
    [
        ("logit", ONE, 1),
        ("probit", SLOPE, 1),
        ("cloglog", NESTED, 1),
        ("poisson", CROSSED, 1),
        ("negative_binomial", ONE, 1),
        ("negative_binomial", CROSSED, 1),
        ("cloglog", ONE, 25),
    ],
)
def test_score_residuals_are_the_gradient_in_the_offset(law, random, nodes):
    fit = fitted(law, random, nodes)
    likelihood, estimates = likelihood_of(fit)
    directions = np.random.default_rng(2).normal(size=(len(fit.rows), 6))
    slopes = derivative(lambda at: likelihood(estimates, directions @ at).sum(), np.zeros(6))
    np.testing.assert_allclose(fit.score_residuals @ directions, slopes, atol=1e-4)


@pytest.mark.parametrize(
    ("law", "random", "nodes"),
    [
        ("probit", ONE, 1),
        ("poisson", SLOPE, 1),
        ("logit", NESTED, 1),
        ("negative_binomial", ONE, 1),
        ("logit", ONE, 25),
    ],
)
def test_the_covariance_and_the_influence_allow_for_all_parameters(law, random, nodes):
    fit = fitted(law, random, nodes)
    likelihood, estimates = likelihood_of(fit)
    information = -derivative(lambda at: derivative(likelihood, at, 1e-3).sum(1), estimates, 1e-3)
    of_beta = np.linalg.inv(information)[: len(fit.beta)]
    covariance = np.linalg.inv(fit.H_root.T @ fit.H_root)
    np.testing.assert_allclose(covariance, of_beta[:, : len(fit.beta)], atol=2e-5)
    influence = (of_beta @ derivative(likelihood, estimates)).T
    np.testing.assert_allclose(fit.influence, influence, atol=1e-4)


@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize(
    ("law", "random", "nodes", "most_trials"),
    [
        ("logit", ONE, 1, 1),
        ("logit", ONE, 9, 4),
        ("probit", SLOPE, 1, 4),
        ("cloglog", NESTED, 1, 4),
        ("poisson", CROSSED, 1, 1),
        ("negative_binomial", ONE, 1, 1),
    ],
)
def test_refits_agree_with_separate_fits(law, random, nodes, most_trials, thorough):
    fit = fitted(law, random, nodes, 20, most_trials)
    responses = fit.simulate(3 if thorough else 19, np.random.default_rng(2))  # over one batch
    refits = fit.refit(responses, rows=True, thorough=thorough)
    for draw, y in enumerate(responses):
        alone = GeneralisedFit(replace(fit.design, response=y), fit.family, nodes)
        assert refits.loglik[draw] == pytest.approx(alone.loglik, abs=1e-4)
        assert 1 / refits.shape[draw] == pytest.approx(1 / alone.shape, abs=5e-3)
        fixed_part = fit.design.X.values @ refits.beta[draw] + fit.design.offset
        np.testing.assert_allclose(fixed_part, alone.fixed_part, atol=0.01)
        for name in ("beta", "predictor", "score_residuals"):
            np.testing.assert_allclose(getattr(refits, name)[draw], getattr(alone, name), atol=0.01)
        for roots, root in zip(refits.roots, alone.term_roots, strict=True):
            np.testing.assert_allclose(roots[draw] @ roots[draw].T, root @ root.T, atol=0.01)


def test_a_constant_refit_fails_and_a_separated_one_reaches_its_limit():
    fit = fitted("logit", ONE, most_trials=1)
    y, x = fit.design.response, fit.design.X.values[:, 1]
    logliks = fit.refit(np.array([y, x > 0, 0 * y, y])).loglik
    np.testing.assert_allclose(logliks, [fit.loglik, 0, np.nan, fit.loglik], atol=1e-4)


def test_a_normal_model_loads_none_of_these_kernels():
    program = """if True:
        import sys, simstudy
        model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        str(model), model.anova(), model.predict(simstudy.load_cd4()), model.simulate()
        model.variances(draws=39, seed=1)
        print(*sys.modules)"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    loaded = ran.stdout.split()
    assert "simstudy.lmm.kernels" in loaded, ran.stderr
    assert not [name for name in loaded if name.startswith("simstudy.glmm.kernels")]
