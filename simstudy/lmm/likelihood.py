"""The likelihood in the user's units: at the optimum, and at other values of the parameters."""

from typing import NamedTuple

import numpy as np

from simstudy.lmm.fit import Fit, choose_solver
from simstudy.lmm.kernels.variances import fill_log_variances
from simstudy.lmm.scaled import ScaledDesign, scale_design
from simstudy.lmm.small_matrices import invert_upper
from simstudy.lmm.whitening import Whitening


class Evaluated(NamedTuple):
    """A row for each θ, with β and σ² at their best for it."""

    values: np.ndarray  # −2 log-likelihood, up to a constant
    gradients: np.ndarray  # of that, with respect to θ
    log_variances: np.ndarray  # of each coefficient, up to a constant


def log_likelihood(fit: Fit) -> float:
    """At the optimum. Under REML it is the restricted one."""
    log_det_V = fit.log_det_V + fit.errors.log_det
    log_det_H = 2 * np.log(fit.H_root.diagonal()).sum() if fit.scaled.reml else 0.0
    from_residuals = fit.degrees_of_freedom * (
        1 + np.log(2 * np.pi * (fit.sigma2 * fit.y_scale**2))
    )
    return float(-(log_det_V + log_det_H + from_residuals) / 2)


def evaluate_at(fit: Fit, thetas: np.ndarray, errors: Whitening | None = None) -> Evaluated:
    """The fit's model at each row of `thetas`, with its own errors or with others."""
    if errors is None:
        errors, scaled = fit.errors, fit.scaled
        values, gradients, factors = fit.evaluate(thetas)
    else:
        scaled = scale_design(errors.whiten_design(fit.design), fit.scaled.reml)
        values, gradients, factors = choose_solver(scaled).evaluate(thetas)

    # The solvers see X and y rescaled, and by how much depends on the whitening.
    values = values + errors.log_det + 2 * scaled.degrees_of_freedom * np.log(scaled.y_scale)
    if scaled.reml:
        values += 2 * np.log(scaled.X_factor.diagonal()).sum()
    return Evaluated(values, gradients, log_variances(scaled, factors))


def log_variances(scaled: ScaledDesign, factors: np.ndarray) -> np.ndarray:
    """Of each coefficient, up to a constant, from each Cholesky factor of [X y]'V⁻¹[X y]."""
    contrasts = scaled.y_scale * invert_upper(scaled.X_factor)
    found = np.empty((len(factors), len(contrasts)))
    # The copies are in C's order, so that the kernel is compiled only once.
    fill_log_variances(factors.copy(), contrasts.copy(), np.empty(len(contrasts)), found)
    return found
