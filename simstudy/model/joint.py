"""A hypothesis about several contrasts at once, in the form that every F test starts from."""

from typing import NamedTuple

import numpy as np

from simstudy.algebra.small_matrices import invert_upper
from simstudy.model.estimates import Estimates


class Hypothesis(NamedTuple):
    """Lβ = null, in coordinates where β̂ has the covariance I under the model."""

    basis: np.ndarray  # orthonormal rows that span those of L
    factor: np.ndarray  # L is factor' basis, and so the covariance of Lβ̂ is factor' factor
    z: np.ndarray  # Lβ̂ − null along each row of the basis

    @property
    def wald(self) -> float:
        """Wald's χ², divided by its degrees of freedom."""
        return float(self.z.dot(self.z)) / len(self.z)


class FRatio(NamedTuple):
    """Both numbers are NaN where there is no test, and the note then says why."""

    F: float
    df2: float
    note: str = ""


def covariance_root(fit: Estimates) -> np.ndarray:
    """A matrix that, times its transpose, is the covariance of β̂ under the model."""
    return fit.sigma * invert_upper(fit.H_root)


def model_errors(fit: Estimates, contrasts: np.ndarray) -> np.ndarray:
    """Each contrast's standard error under the model."""
    rows = contrasts.dot(covariance_root(fit))
    return np.sqrt(np.vecdot(rows, rows))


def hypothesis_of(
    fit: Estimates, contrasts: np.ndarray, null: np.ndarray | float = 0.0
) -> Hypothesis:
    """The rows of `contrasts` must be independent."""
    basis, upper = np.linalg.qr((contrasts @ covariance_root(fit)).T)
    return Hypothesis(basis.T, upper, (contrasts @ fit.beta - null) @ invert_upper(upper))
