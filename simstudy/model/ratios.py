"""Coefficients and contrasts as odds, rate or hazard ratios."""

import numpy as np
import pandas as pd

from simstudy.algebra.small_matrices import solve_upper
from simstudy.errors import SimstudyError
from simstudy.formula.matrices import INTERCEPT
from simstudy.lanes.number import Floats
from simstudy.model.estimates import Estimates, basis_of
from simstudy.model.spec import Family

# By link: what the exponential of a difference of linear predictors is, and that of a single one.
_MEASURES = {
    "logit": ("odds ratio", "odds"),
    "log": ("rate ratio", "rate"),
    "cloglog": ("hazard ratio", "cumulative hazard"),
}


def measures_of(family: Family | None) -> tuple[str, str]:
    if family is None or family.link.name not in _MEASURES:
        what = f"the {family.link.name} link" if family else "a normal model"
        raise SimstudyError(
            f"the coefficients of {what} are not logs of ratios: ratios need the link logit, "
            "cloglog or log",
            kind="no_ratios",
        )
    return _MEASURES[family.link.name]


def as_ratios(table: pd.DataFrame, fit: Estimates, contrasts: Floats) -> pd.DataFrame:
    """The tests stay. The standard errors are the delta method's, as in emmeans."""
    ratio, single = measures_of(fit.family)
    with np.errstate(over="ignore"):
        raised = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    # Only what a shift of every linear predictor leaves alone is a ratio.
    shifts = (contrasts @ _constant(fit)).round(6)
    measure = np.select([shifts == 0, shifts == 1, np.isnan(shifts)], [ratio, single, ""], "other")
    return table.assign(**raised, se=raised["estimate"] * table["se"], measure=measure)


def _constant(fit: Estimates) -> Floats:
    """The coefficients that add 1 to every linear predictor. They are 0 if none can."""
    if INTERCEPT in fit.names:
        return np.array([name == INTERCEPT for name in fit.names], dtype=float)
    _, X, factor = basis_of(fit)
    sums = X.sum(axis=0)
    return solve_upper(factor, sums) if sums @ sums > (1 - 1e-9) * len(X) else 0 * sums
