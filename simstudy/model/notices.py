"""The warnings of a fit. A study asks for them in every replicate, so each test is cheap."""

from collections.abc import Iterator

import numpy as np

from simstudy.errors import Notice
from simstudy.formula.design import Design
from simstudy.formula.error_terms import Serial
from simstudy.lmm.errors.model import AS_GOOD_AS_ZERO, ModelledErrors, error_parameters
from simstudy.lmm.fit import Fit
from simstudy.model.approximations import of_approximations
from simstudy.model.estimates import Estimates, as_normal, basis_of

ZERO_CORRELATION = 1e-6  # over the shortest step


def list_notices(fit: Estimates) -> list[Notice]:
    own = of_approximations(fit) if fit.family else _of_errors(as_normal(fit))
    return [*fit.design.notices, *own, *_far_from_zero(fit), *_confounded(fit)]


def _of_errors(fit: Fit) -> Iterator[Notice]:
    """Warnings of parameters that the data do not determine."""
    if not isinstance(fit.errors, ModelledErrors):
        return
    design, model, point = fit.design, fit.errors.model, fit.errors.point
    if variances := model.variances:
        if variances.aliased:
            yield Notice(
                "sigma_aliased",
                f"sigma() has no use for {', '.join(variances.aliased)}: a column is dropped "
                "if it is constant, or if earlier ones determine it",
            )
        if variances.leverages.max() > 1 - 1e-9:
            row = design.frame.locate(design.kept[variances.leverages.argmax()])
            yield Notice(
                "sigma_of_one_row",
                f"sigma() gives {row} a variance of its own, which one row cannot determine: "
                "merge its level with another",
            )
        elif (ratio := model.ratio_of_sds(point)) > AS_GOOD_AS_ZERO:
            yield Notice(
                "sigma_near_zero",
                f"the errors' standard deviations differ by a factor of {ratio:,.0f}. Unless you "
                "expect that, the variance of some rows has been fitted as zero: simplify sigma()",
            )
    if (correlation := model.correlation) and design.serial:
        if _has_only_pairs_with_intercepts(design, design.serial):
            yield Notice(
                "rho_confounded",
                f"no {design.serial.group} has more than two rows, so rho can hardly be told from "
                "the variance of a random intercept, and not at all if the steps in time are "
                "equal: drop ar()",
            )
        elif not correlation.may_be_negative and point[-1] < ZERO_CORRELATION:
            yield Notice(
                "rho_at_bound",
                "rho is at 0, its lowest possible value, and the errors may be correlated "
                "negatively. To allow that, count the time in visits, so that its steps are whole "
                "numbers and some are odd",
            )
        elif abs(point[-1]) > correlation.coordinate(0.999):
            yield Notice(
                "rho_near_one",
                "neighbouring errors are correlated almost perfectly, so rho and the variances "
                "are poorly determined: a trend in time may be missing from the model",
            )


def _has_only_pairs_with_intercepts(design: Design, serial: Serial) -> bool:
    rows_of_unit = np.bincount(serial.units)
    own = [term.columns for term in design.terms if term.levels == np.count_nonzero(rows_of_unit)]
    return rows_of_unit.max() == 2 and any((np.ptp(Z, axis=0) == 0).any() for Z in own)


def _far_from_zero(fit: Estimates) -> Iterator[Notice]:
    """What such a variable's square adds to earlier columns may lie beyond the last digit."""
    design, involved = fit.design, set[str]()
    if len(fit.kept) < len(design.X.names):
        involved.update(*(own for j, own in enumerate(design.X.variables) if j not in fit.kept))
    if design.sigma:
        used = error_parameters(as_normal(fit))
        columns = zip(design.sigma.names, design.sigma.variables, strict=True)
        involved.update(*(own for name, own in columns if name not in used))
    if not involved:
        return
    for name, values in design.far_variables.items():
        if name in involved:
            yield Notice(
                "far_from_zero",
                f"{name} is far from 0 for its spread, so a column that involves it may have been "
                f"dropped through rounding alone: subtract {values.min():.15g} from it",
            )


def _confounded(fit: Estimates) -> Iterator[Notice]:
    """A warning for each random effect that the fixed part can take over, as in g + (1 | g)."""
    for term in fit.design.terms:
        if term.levels > len(fit.kept):
            continue
        rows, X, _ = basis_of(fit)
        codes, Z = term.codes[rows], np.linalg.qr(term.columns[rows]).Q
        # While all earlier effects are taken over, only what a column adds to them counts.
        # Otherwise a time that is far from zero would pass for the intercept.
        for j, name in enumerate(term.names):
            z = Z[:, j]
            in_fixed_part = sum((np.bincount(codes, x * z) ** 2).sum() for x in X.T)
            if in_fixed_part <= (1 - 1e-9) * (z @ z):
                Z = term.columns[rows]
            else:
                yield Notice(
                    "effect_confounded",
                    f"the fixed part already gives each level of {term.group} its own {name}, so "
                    "the data say nothing of that random effect's variance, and standard errors "
                    "that depend on it are arbitrary: drop the random or the fixed term",
                )
