"""Models of the errors: `weights`, `sigma()` and `ar()`, and the search for their parameters.

Each value of the parameters gives a whitening, and so an ordinary mixed model. The search runs
outside the solvers: at each step it fits that model, starting from the last step's fit.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.formula.error_terms import Serial
from simstudy.formula.matrices import Matrix
from simstudy.lmm.fit import Fit
from simstudy.lmm.likelihood import evaluate_at, log_likelihood
from simstudy.lmm.whitening import Whitening

ALIASED = 1e-7  # the share of a column's length that earlier columns must leave
WIDEST_LOG_RATIO = 12.0  # of standard deviations, along one column of sigma()
LARGEST_CORRELATION = 1 - 1e-7  # over a typical step in time
STARTING_CORRELATIONS = (0.0, 0.3, 0.6, 0.85, 0.97)  # likewise
NUDGE = 1e-6  # for the gradient
TOLERANCE = 1e-7  # on −2 log-likelihood


class _Variances:
    """log sd = S δ. The search sees S centred and orthonormal, so that its units do not matter."""

    def __init__(self, columns: Matrix) -> None:
        self.names: list[str] = []
        self.aliased: list[str] = []
        rows = len(columns.values)
        kept, basis = [], np.full((rows, 1), rows**-0.5)
        for j, (name, column) in enumerate(zip(columns.names, columns.values.T, strict=True)):
            centred = column - column.mean()
            rest = centred - basis @ (basis.T @ centred)
            if np.ptp(column) and np.linalg.norm(rest) > ALIASED * np.linalg.norm(centred):
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                kept.append(j)
                self.names.append(name)
            else:
                self.aliased.append(name)
        self.means = columns.values[:, kept].mean(axis=0)
        self.basis = basis[:, 1:] * np.sqrt(rows)
        self._factor = self.basis.T @ (columns.values[:, kept] - self.means) / rows
        self.limits = WIDEST_LOG_RATIO / np.ptp(self.basis, axis=0)

    def delta(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._factor, point)


class _Correlation:
    """φ = ρ^step. The search sees artanh of the correlation over the shortest step.

    That is smooth at 0, and close to the logarithm of the range where some steps are very short.
    """

    def __init__(self, serial: Serial) -> None:
        self.order, self._follows = serial.order, ~np.isnan(serial.steps)
        steps = serial.steps[self._follows]
        self._shortest = steps.min()
        self._lengths = steps / self._shortest
        self.typical_length = float(np.median(self._lengths))
        self._is_odd = steps % 2 == 1
        self.may_be_negative = bool((serial.times % 1 == 0).all() and self._is_odd.any())

    def coordinate(self, typical: float) -> float:
        """Where the correlation over a typical step has this value."""
        return float(np.arctanh(typical ** (1 / self.typical_length)))

    def phi(self, coordinate: float) -> np.ndarray:
        phi = np.zeros(len(self._follows))
        signs = np.where(self._is_odd, np.sign(coordinate), 1)
        phi[self._follows] = signs * _tanh_power(coordinate, self._lengths)
        return phi

    def rho(self, coordinate: float) -> float:
        return float(np.sign(coordinate) * _tanh_power(coordinate, 1 / self._shortest))


def _tanh_power(x: float, power: np.ndarray | float) -> np.ndarray:
    """|tanh x|^power, with all its digits where tanh x is nearly 1."""
    with np.errstate(divide="ignore"):
        return np.exp(power * np.log1p(-2 / (1 + np.exp(2 * abs(x)))))


class ErrorModel:
    """The errors of a design. A `point` holds a coordinate for each of δ, and then one for ρ."""

    def __init__(self, design: Design) -> None:
        self._weights = design.weights
        self.variances = design.sigma and _Variances(design.sigma)
        self.correlation = design.serial and _Correlation(design.serial)
        self.upper = self.variances.limits if self.variances else np.empty(0)
        self.lower, self.deltas = -self.upper, slice(len(self.upper))
        if self.correlation:
            largest = self.correlation.coordinate(LARGEST_CORRELATION)
            self.upper = np.append(self.upper, largest)
            self.lower = np.append(self.lower, -largest if self.correlation.may_be_negative else 0)

    def at(self, point: np.ndarray) -> "Errors":
        sd = None if self._weights is None else self._weights**-0.5
        if self.variances:
            modelled = np.exp(self.variances.basis @ point[self.deltas])
            sd = modelled if sd is None else sd * modelled
        if self.correlation:
            phi = self.correlation.phi(point[-1])
            return Errors(sd, phi, self.correlation.order, model=self, point=point)
        return Errors(sd, model=self, point=point)


@dataclass(frozen=True)
class Errors(Whitening):
    """A model of the errors at one value of its parameters."""

    model: ErrorModel = field(kw_only=True)
    point: np.ndarray = field(kw_only=True)


def error_parameters(fit: Fit) -> dict[str, float]:
    """δ under the names of the columns of `sigma()`, and then ρ."""
    found: dict[str, float] = {}
    if isinstance(fit.errors, Errors):
        model, point = fit.errors.model, fit.errors.point
        if model.variances:
            delta = model.variances.delta(point[model.deltas])
            names = [f"sigma({name})" if name == "rho" else name for name in model.variances.names]
            found.update(zip(names, delta.tolist(), strict=True))
        if model.correlation:
            found["rho"] = model.correlation.rho(point[-1])
    return found


def error_variance(fit: Fit) -> float:
    """σ²: that of a row whose weight is 1, and whose columns in `sigma()` are all 0."""
    variance = float(fit.sigma2 * fit.y_scale**2)  # where those columns have their means
    if isinstance(fit.errors, Errors) and (variances := fit.errors.model.variances):
        delta = variances.delta(fit.errors.point[fit.errors.model.deltas])
        with np.errstate(over="ignore"):
            variance *= float(np.exp(-2 * variances.means @ delta))
    return variance


def fit_design(design: Design, reml: bool, start: list[np.ndarray] | None = None) -> Fit:
    """Fit a design, with its model of the errors if it has one. `start` is as in `Fit`."""
    if not design.has_error_model:
        return Fit(design, reml, start)
    model = ErrorModel(design)
    point = np.zeros(len(model.upper))
    if len(point):
        _, point, start = _Search(design, reml, start).run()
    noted = replace(
        design, notes=list(dict.fromkeys([*design.notes, *_notes(design, model, point)]))
    )
    return Fit(noted, reml, start, model.at(point))


class _Found(NamedTuple):
    """Little enough to keep several of, whatever the size of the data."""

    loglik: float
    point: np.ndarray
    roots: list[np.ndarray]  # of D


class _Search:
    """Quasi-Newton steps in δ and ρ, with the other parameters at their best for each value."""

    def __init__(self, design: Design, reml: bool, start: list[np.ndarray] | None) -> None:
        # Each step goes through the rows many times, which is far quicker if they are in order.
        rows = design.serial.order if design.serial else np.argsort(design.terms[0].codes)
        self._design, self._reml = design.take(rows), reml
        self._model = ErrorModel(self._design)
        self._roots = start  # of the last fit, where the next one begins
        # Over this, −2 log-likelihood has a curvature near 1 in each coordinate.
        self._scale = 4.0 * len(rows)

    def run(self) -> _Found:
        best = max(map(self._descend, self._starts()), key=lambda found: found.loglik)
        # The search may have followed the worse of two optima of D, or the wrong sign of ρ.
        self._roots = None
        checks = [self._try(best.point)]
        if self._model.correlation and self._model.correlation.may_be_negative:
            checks.append(self._try(np.append(best.point[:-1], -best.point[-1])))
        for check in checks:
            if check.loglik > best.loglik + 100 * TOLERANCE:
                self._roots = check.roots
                best = self._descend(check.point)
        return best

    def _starts(self) -> list[np.ndarray]:
        """Serial correlation and random effects can stand in for each other, which may give two
        optima. So scan ρ, and start from each value that is better than its neighbours.
        """
        zeros, correlation = np.zeros(self._model.deltas.stop), self._model.correlation
        if not correlation:
            return [zeros]
        scan = [correlation.coordinate(typical) for typical in STARTING_CORRELATIONS]
        if correlation.may_be_negative:
            scan = [-scan[2], -scan[1], *scan]
        elif correlation.typical_length > 2:  # only rows that are close may be correlated
            scan = sorted([*scan, 0.3, scan[1] / 2])
        points = [np.append(zeros, coordinate) for coordinate in scan]
        heights = np.array([self._try(point).loglik for point in points])
        padded = np.concatenate([[-np.inf], heights, [-np.inf]])
        is_peak = (heights > padded[:-2] + TOLERANCE) & (heights >= padded[2:] - TOLERANCE)
        return [points[i] for i in np.flatnonzero(is_peak)]

    def _fit_at(self, point: np.ndarray) -> Fit:
        fit = Fit(self._design, self._reml, self._roots, self._model.at(point))
        self._roots = fit.term_roots
        return fit

    def _try(self, point: np.ndarray) -> _Found:
        fit = self._fit_at(point)
        return _Found(log_likelihood(fit), point, fit.term_roots)

    def _criterion(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """θ is at its optimum, so the gradient can be taken with θ held there."""
        fit = self._fit_at(point)
        theta = fit.theta[None]
        value = evaluate_at(fit, theta).values[0]
        nudged = [
            evaluate_at(fit, theta, self._model.at(point + step)).values[0]
            for step in NUDGE * np.eye(len(point))
        ]
        return value / self._scale, (np.array(nudged) - value) / NUDGE / self._scale

    def _descend(self, start: np.ndarray) -> _Found:
        from scipy.optimize import Bounds, minimize  # slow to import

        lower, upper = self._model.lower, self._model.upper
        flat = np.sqrt(TOLERANCE / self._scale)  # a gradient that promises less than TOLERANCE
        options = {"gtol": flat, "ftol": 1e-15, "maxiter": 200, "maxls": 10}
        found = minimize(
            self._criterion, start, jac=True, bounds=Bounds(lower, upper), options=options
        )
        downhill = np.clip(found.x - found.jac, lower, upper) - found.x
        if np.abs(downhill).max() > max(100 * flat, 10 * NUDGE):
            raise SimstudyError(
                "the model of the errors did not converge: simplify sigma(), ar() or the "
                "random effects"
            )
        return self._try(found.x)


def _notes(design: Design, model: ErrorModel, point: np.ndarray) -> list[str]:
    notes = []
    if variances := model.variances:
        if variances.aliased:
            notes.append(
                f"sigma() has no use for {', '.join(variances.aliased)}: a column is dropped "
                "if it is constant, or if earlier ones determine it"
            )
        leverages = (1 + (variances.basis**2).sum(axis=1)) / len(design.y)
        if leverages.max() > 1 - 1e-9:
            row = design.frame.locate(design.kept[leverages.argmax()])
            notes.append(
                f"sigma() gives {row} a variance of its own, which one row cannot determine: "
                "merge its level with another"
            )
        elif (ratio := np.exp(np.ptp(variances.basis @ point[model.deltas]))) > 100:
            notes.append(
                f"the errors' standard deviations differ by a factor of {ratio:,.0f}. Unless you "
                "expect that, the variance of some rows has been fitted as zero: simplify sigma()"
            )
    if (correlation := model.correlation) and design.serial:
        rows_of_unit = np.bincount(design.serial.units)
        has_own_effect = any(term.levels == np.count_nonzero(rows_of_unit) for term in design.terms)
        if has_own_effect and rows_of_unit.max() == 2 and np.nanstd(design.serial.steps) == 0:
            notes.append(
                f"no {design.serial.group} has more than two rows, so rho cannot be told from "
                "the variance of a random intercept: drop ar()"
            )
        elif abs(point[-1]) > correlation.coordinate(0.999):
            notes.append(
                "neighbouring errors are correlated almost perfectly, so rho and the variances "
                "are poorly determined: a trend in time may be missing from the model"
            )
    return notes
