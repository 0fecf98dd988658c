"""Hold a fit and its tests against the dense formulas and a general optimiser."""

import dense
import numpy as np
from scipy.optimize import minimize
from spies import watch

import simstudy


def dense_fit(case, model):
    relative = [D.to_numpy() / model.sigma2 for D in model.D.values()]
    return dense.Fit(case, case.data.y.to_numpy(), relative, model.reml)


def compare(monkeypatch, case, scheme, draws, reml=True, **options):
    model = simstudy.fit(case.formula, case.data, reml=reml)
    watched = watch(monkeypatch, model, scheme, draws, **options)
    fit = dense_fit(case, model)
    L = fit.root(options.get("root"))

    def statistics(at, e):
        residuals = at.residuals(e, **options)
        return dense.statistics(residuals, fit.orderings(), len(fit.squares), options.get("window"))

    null = []
    for draw, m in enumerate(watched.multipliers):
        e = m * fit.e if scheme == "pan" else L @ (m * np.linalg.solve(L, fit.e))
        if scheme == "sf":
            refit = dense.Fit(case, case.X @ fit.beta + e, watched.relative_Ds[draw], reml)
            null.append(statistics(refit, refit.e))
        else:
            null.append(statistics(fit, e - fit.XHX @ fit.V_inverse @ e))
    observed = statistics(fit, fit.e)
    outcome = watched.outcome
    assert not outcome.failed.any()
    np.testing.assert_allclose(outcome.observed.values[0], observed, rtol=1e-7)
    np.testing.assert_allclose(outcome.null.values, null, rtol=1e-7)
    expected = (1 + np.sum(np.array(null) >= observed, axis=0)) / (draws + 1)
    np.testing.assert_array_equal(outcome.p_values, expected)


def best_of_many_starts(case, y, reml, rng):
    """BFGS over each term's Cholesky factor, from small, middling and large starts."""
    X, widths = case.X, [len(names) for names, _ in case.terms]
    parts = [(case.columns(names), case.same_level(grouping)) for names, grouping in case.terms]
    masks = [np.tri(k, dtype=bool) for k in widths]
    ends = np.cumsum([mask.sum() for mask in masks])

    def objective(parameters):
        relative = 0
        for (Z, same), mask, entries in zip(parts, masks, np.split(parameters, ends), strict=False):
            L = np.zeros(mask.shape)
            L[mask] = entries
            relative = relative + (Z @ L) @ (Z @ L).T * same
        return dense.criterion(y, X, relative, reml)

    starts = [scale * rng.normal(size=ends[-1]) for scale in (0.1, 0.7, 3)]
    return min(minimize(objective, start, options={"gtol": 1e-4}).fun for start in starts)
