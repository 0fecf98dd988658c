"""The fitted model's values in any rows."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.formula.frame import Frame
from simstudy.formula.new_rows import NOT_FITTED, fixed_columns_for, random_terms_for
from simstudy.lanes.number import Floats
from simstudy.model.estimates import Estimates
from simstudy.model.hypotheses import estimable
from simstudy.model.scales import link_to_undo


def predictions(fit: Estimates, data: Any, effects: bool, scale: str) -> pd.Series:
    """For the rows of `data`, or for the fitted ones if that is None."""
    link = link_to_undo(fit, scale)
    if data is None:
        values, index = fit.predictor if effects else fit.fixed_part, fit.design.index
    else:
        new = Frame(data)
        values, index = _predictor_in(new, fit, effects), new.index
    return pd.Series(link.mean(values) if link else values.copy(), index, name="predicted")


def _predictor_in(new: Frame, fit: Estimates, effects: bool) -> Floats:
    X, offset = fixed_columns_for(fit.design, new)
    is_complete = np.isfinite(X.values).all(axis=1)
    L, is_estimable = estimable(fit, np.where(is_complete[:, None], X.values, 0.0))
    values = L @ fit.beta + offset + (_random_part(fit, new) if effects else 0.0)
    return np.where(is_complete & is_estimable & np.isfinite(values), values, np.nan)


def _random_part(fit: Estimates, new: Frame) -> Floats:
    parts = []
    for b, (Z, codes) in zip(fit.effects, random_terms_for(fit.design, new), strict=True):
        with np.errstate(invalid="ignore"):  # an infinite value gives no prediction
            parts.append(np.vecdot(Z, np.where(codes[:, None] == NOT_FITTED, 0, b[codes])))
    return np.sum(parts, axis=0)
