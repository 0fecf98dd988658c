"""Find the coefficients that have no finite, unique estimate.

An optimiser stops somewhere all the same, and often calls that convergence. But the likelihood
never falls along a direction d with Ad ≥ 0, for a matrix A that the data alone decide (Albert and
Anderson, Biometrika 71, 1984). The coefficients that such a direction moves have no estimate.
"""

import numpy as np

ROWS_IN_A_ROUND = 500


def without_an_estimate(A: np.ndarray, columns: int) -> np.ndarray:
    """For each of A's first `columns`, whether it is collinear, or separates the responses."""
    A = A / np.maximum(np.abs(A).max(0, initial=0), np.finfo(float).tiny)
    while True:
        _, sizes, directions = np.linalg.svd(np.linalg.qr(A, mode="r"), full_matrices=False)
        counts = sizes > 1e-12 * sizes.max(initial=0)
        sizes, directions = sizes[counts], directions[counts]
        if not (counts.any() and (rising := _can_rise(A @ (directions.T / sizes))).any()):
            return ((directions**2).sum(0) < 1 - 1e-9)[:columns]
        A = A[~rising]  # those rows are fitted perfectly, and say nothing more


def _can_rise(basis: np.ndarray) -> np.ndarray:
    """Rows with (Ad)_j > 0 for some d with Ad ≥ 0, given an orthonormal basis of A's columns."""
    total = basis.sum(0)
    if (basis @ total < 0.999).all():  # then positive weights balance the rows, and none can rise
        return np.zeros(len(basis), bool)
    from scipy.optimize import linprog

    # Few rows bind, so the linear programme starts with some, and gains those that it violates.
    A = basis * np.sqrt(len(basis))
    is_held = np.zeros(len(A), bool)
    is_held[:: len(A) // ROWS_IN_A_ROUND + 1] = True
    while (found := linprog(-total, -A[is_held], np.zeros(is_held.sum()), bounds=(-1, 1))).success:
        change = A @ found.x
        violated = np.flatnonzero((change < -1e-7) & ~is_held)
        if not len(violated):
            return change > 1e-5
        is_held[violated[np.argsort(change[violated])[:ROWS_IN_A_ROUND]]] = True
    return np.zeros(len(A), bool)
