"""How much a generalised fit's data would tell of a new column of X."""

from collections.abc import Callable

import numpy as np

from simstudy.lanes.number import Floats
from simstudy.model.estimates import Estimates, as_generalised, basis_of


def information_beyond(estimates: Estimates) -> Callable[[Floats], tuple[Floats, float]]:
    """For a column: its part a that is orthogonal to X, and about the variance of its score a'r.

    That is what remains of a'Wa after a penalised regression on X and ZΛ, with Fisher's weights W.
    """
    from scipy import sparse  # slow to import
    from scipy.sparse.linalg import splu

    fit, basis = as_generalised(estimates), basis_of(estimates)
    X, link, rows = basis.X[basis.rows.argsort()], fit.family.link, np.arange(len(fit.rows))
    variance = fit.family.variance(link.mean(fit.predictor), fit.trials, fit.shape)
    weights = (fit.trials * link.slope(fit.predictor)) ** 2 / np.maximum(variance, 1e-12)
    effects = [
        sparse.csc_array((column, (rows, term.codes)))
        for term, root in zip(fit.design.terms, fit.term_roots, strict=True)
        for column in (term.columns @ root).T
    ]
    columns = sparse.hstack([*effects, sparse.csc_array(X)], format="csc")
    penalty = sparse.diags_array(1.0 * (np.arange(columns.shape[1], 0, -1) > X.shape[1]))
    normal_matrix = sparse.csc_array(columns.T @ (columns * weights[:, None]) + penalty)
    factor = splu(normal_matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def of_column(values: Floats) -> tuple[Floats, float]:
        column = values - X @ (values @ X)
        found = factor.solve(columns.T @ (weights * column))
        return column, weights @ (column - columns @ found) ** 2 + found @ (penalty @ found)

    return of_column
