"""The parameters of `sigma()` and `ar()`.

Each value of them gives a whitening, and so an ordinary mixed model. `search` finds the best.
"""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from simstudy.algebra.columns import make_orthonormal, make_orthonormal_far
from simstudy.algebra.small_matrices import invert_upper
from simstudy.formula.design import Design
from simstudy.formula.error_terms import Serial
from simstudy.formula.matrices import Matrix
from simstudy.lmm.fit import Fit
from simstudy.lmm.whitening import Whitening

WIDEST_LOG_RATIO = 12.0  # of standard deviations, along one column of sigma()
AS_GOOD_AS_ZERO = 100  # a ratio of standard deviations
LARGEST_CORRELATION = 1 - 1e-7  # over a typical step in time


class _Variances:
    """The term sigma(): log sd = Sδ.

    The search sees S centred and orthonormal, so that the units of its columns do not matter.
    """

    def __init__(self, columns: Matrix, design: Design) -> None:
        # Less its median, a covariate has no offset, and a factor's column keeps its zeros.
        S = columns.values - np.median(columns.values, axis=0)
        centred = S - S.mean(axis=0)
        # R has the same dependencies among its columns, in far fewer rows.
        factor = make_orthonormal(np.transpose(np.linalg.qr(centred, mode="r")).copy())
        is_delicate = not factor.diagonal().all() and any(design.is_far(columns))
        if is_delicate:  # rounding is relative to the columns as they were given
            given = np.vstack([np.ones(len(S)), columns.values.T]).copy()
            factor = make_orthonormal_far(given, [False, *design.is_far(columns)])[1:, 1:]
        is_kept = factor.diagonal() > 0
        self.names = list(compress(columns.names, is_kept))
        self.aliased = list(compress(columns.names, ~is_kept))
        self.means = columns.values.mean(axis=0)[is_kept]
        self.to_delta = invert_upper(factor[is_kept][:, is_kept]) * np.sqrt(len(S))
        basis = centred[:, is_kept] @ self.to_delta
        self.limits = WIDEST_LOG_RATIO / np.ptp(basis, axis=0)
        self.leverages = (1 + np.vecdot(basis, basis)) / len(S)
        # The basis as a product, which keeps the zeros of S.
        self._S: Any = S[:, is_kept]
        self._to_basis = self.to_delta
        if is_delicate:  # its terms would cancel, and leave other errors at each point
            self._S, self._to_basis = basis, np.eye(len(self.names))
        elif 10 * np.count_nonzero(S) < S.size:
            from scipy.sparse import csc_array  # slow to import

            self._S = csc_array(self._S)

    def log_sds(self, point: np.ndarray) -> np.ndarray:
        """Each row's, about their mean."""
        logs = self._S @ (self._to_basis @ point)
        return logs - logs.mean()

    def gradient(self, by_sd: np.ndarray) -> np.ndarray:
        return (self._S.T @ (by_sd - by_sd.mean())) @ self._to_basis


class _Correlation:
    """The term ar(): a row's correlation with the one before it is φ = ρ^step.

    The search's coordinate is artanh of the correlation over the shortest step. That is smooth at
    0, and close to the logarithm of the range where some steps are very short.
    """

    def __init__(self, serial: Serial) -> None:
        self.order, self._follows = serial.order, ~np.isnan(serial.steps)
        self.steps = steps = serial.steps[self._follows]
        self.usual_step = float(np.quantile(steps, 0.5, method="lower"))
        self._shortest = steps.min()
        self.typical_length = float(np.median(steps) / self._shortest)
        are_whole = (np.abs(steps - steps.round()) <= 1e-14 * np.abs(serial.times).max()).all()
        self.may_be_negative = bool(are_whole and _is_odd(steps).any())

    def coordinate(self, typical: float) -> float:
        """The coordinate at which the correlation over a typical step has this value."""
        return float(np.arctanh(typical ** (1 / self.typical_length)))

    def over(self, steps: np.ndarray | float, coordinate: float) -> np.ndarray:
        """ρ^steps"""
        size = _tanh_power(coordinate, steps / self._shortest)
        return np.where(_is_odd(steps), -size, size) if coordinate < 0 else size

    def phi(self, coordinate: float) -> np.ndarray:
        phi = np.zeros(len(self._follows))
        phi[self._follows] = self.over(self.steps, coordinate)
        return phi

    def slope_of_phi(self, coordinate: float) -> np.ndarray:
        """At the bound of 0, it is the slope from above."""
        step = 1e-5 * abs(coordinate) + 1e-9
        low = coordinate - step if self.may_be_negative else max(coordinate - step, 0.0)
        return (self.phi(coordinate + step) - self.phi(low)) / (coordinate + step - low)


def _is_odd(steps: np.ndarray | float) -> np.ndarray:
    return np.round(steps) % 2 == 1


def _tanh_power(x: float, power: np.ndarray | float) -> np.ndarray:
    """|tanh x|^power, with all its digits where tanh x is nearly 1."""
    with np.errstate(divide="ignore"):
        return np.exp(power * np.log1p(-2 / (1 + np.exp(2 * abs(x)))))


class ErrorModel:
    """The errors of a design. A `point` holds a coordinate for each of δ, and then one for ρ."""

    def __init__(self, design: Design) -> None:
        self._weights = design.weights
        self.variances = _Variances(design.sigma, design) if design.sigma else None
        self.correlation = _Correlation(design.serial) if design.serial else None
        self.upper = self.variances.limits if self.variances else np.empty(0)
        self.lower, self.deltas = -self.upper, slice(len(self.upper))
        if self.correlation:
            largest = self.correlation.coordinate(LARGEST_CORRELATION)
            self.upper = np.append(self.upper, largest)
            self.lower = np.append(self.lower, -largest if self.correlation.may_be_negative else 0)

    def ratio_of_sds(self, point: np.ndarray) -> float:
        """The largest standard deviation that sigma() gives, over the smallest."""
        logs = self.variances.log_sds(point[self.deltas]) if self.variances else 0.0
        return float(np.exp(np.ptp(logs)))

    def gradient(self, point: np.ndarray, by_sd: np.ndarray, by_phi: np.ndarray) -> np.ndarray:
        """A function's gradient, from its slopes in each row's log sd and φ."""
        gradient = np.empty(len(point))
        if self.variances:
            gradient[self.deltas] = self.variances.gradient(by_sd)
        if self.correlation:
            gradient[-1] = by_phi @ self.correlation.slope_of_phi(point[-1])
        return gradient

    def at(self, point: np.ndarray) -> "ModelledErrors":
        sd = None if self._weights is None else self._weights**-0.5
        if self.variances:
            modelled = np.exp(self.variances.log_sds(point[self.deltas]))
            sd = modelled if sd is None else sd * modelled
        if self.correlation:
            phi = self.correlation.phi(point[-1])
            return ModelledErrors(sd, phi, self.correlation.order, model=self, point=point)
        return ModelledErrors(sd, model=self, point=point)


@dataclass(frozen=True)
class ModelledErrors(Whitening):
    """A model of the errors at one value of its parameters."""

    model: ErrorModel = field(kw_only=True)
    point: np.ndarray = field(kw_only=True)


def error_parameters(fit: Fit) -> dict[str, float]:
    """δ under the names of the columns of `sigma()`, and then ρ."""
    found: dict[str, float] = {}
    if isinstance(fit.errors, ModelledErrors):
        model, point = fit.errors.model, fit.errors.point
        if model.variances:
            delta = model.variances.to_delta @ point[model.deltas]
            names = [f"sigma({name})" if name == "rho" else name for name in model.variances.names]
            found.update(zip(names, delta.tolist(), strict=True))
        if model.correlation:
            found["rho"] = float(model.correlation.over(1.0, point[-1]))
    return found


def error_variance(fit: Fit) -> float:
    """σ²: that of a row whose weight is 1, and whose columns in `sigma()` are all 0.

    If 0 is far from those columns' values, as with years, this may overflow or underflow.
    """
    variance = float(fit.sigma2 * fit.y_scale**2)  # where those columns have their means
    if isinstance(fit.errors, ModelledErrors) and (variances := fit.errors.model.variances):
        delta = variances.to_delta @ fit.errors.point[fit.errors.model.deltas]
        with np.errstate(over="ignore"):
            variance *= float(np.exp(-2 * variances.means @ delta))
    return variance


def range_of_sds(fit: Fit) -> tuple[float, float]:
    """The least and the greatest of the rows' standard deviations, if all weights were 1."""
    logs = np.zeros(1)
    if isinstance(fit.errors, ModelledErrors) and (variances := fit.errors.model.variances):
        logs = variances.log_sds(fit.errors.point[fit.errors.model.deltas])
    return fit.sigma * float(np.exp(logs.min())), fit.sigma * float(np.exp(logs.max()))


def usual_correlation(fit: Fit) -> tuple[float, float] | None:
    """The median step in time, and the errors' correlation over it. None without `ar()`."""
    if isinstance(fit.errors, ModelledErrors) and (correlation := fit.errors.model.correlation):
        step = correlation.usual_step
        return step, float(correlation.over(step, fit.errors.point[-1]))
    return None
