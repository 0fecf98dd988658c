"""The coefficients of a statsmodels fit that have no estimate: see `algebra/separation.py`."""

from typing import Any

import numpy as np

from simstudy.model.separation import without_an_estimate


def lacks_an_estimate(model: Any, X: np.ndarray) -> np.ndarray:
    """For each column of the model's X, whether it is collinear, or separates the responses."""
    A = _constraints(model, X)
    return without_an_estimate(np.vstack([X, -X]) if A is None else A, X.shape[1])


def _constraints(model: Any, X: np.ndarray) -> np.ndarray | None:
    """A, or None if the likelihood falls in every direction that moves a fitted value."""
    classes = {each.__name__ for each in type(model).__mro__}
    family = getattr(model, "family", None)
    law, link = (type(each).__name__.lower() for each in (family, getattr(family, "link", None)))
    y = np.asarray(model.endog)
    if classes & {"PHReg", "ConditionalLogit", "OrderedModel"}:
        return _rankings(model, classes, X, y)
    if y.ndim != 1 or hasattr(model, "penal"):
        return None
    if "BinaryModel" in classes or (law == "binomial" and link not in ("log", "identity")):
        return np.vstack([X[y > 0], -X[y < 1]])
    if "CountModel" in classes or (link == "log" and law != "gaussian"):
        return np.vstack([X[y > 0], -X])
    return None


def _rankings(model: Any, classes: set[str], X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For likelihoods that only ask some rows to have a larger linear predictor than others."""
    if "OrderedModel" in classes:  # each row lies between two thresholds, which get columns too
        cuts = np.eye(y.max() + 1)
        below, above = np.hstack([-X, cuts[y, :-1]]), np.hstack([X, -cuts[y, 1:]])
        return np.vstack([below[y < y.max()], above[y > 0]])
    if "ConditionalLogit" in classes:
        groups = zip(model._exog_grp, model._endog_grp, strict=True)  # noqa: SLF001
        return np.vstack(
            [case - x[is_case == 0] for x, is_case in groups for case in x[is_case > 0]]
        )
    parts = []
    for rows in model.surv.stratum_rows:  # an event outranks all that last as long
        events = rows[model.status[rows] == 1]
        events = events[np.argsort(y[events])]
        latest = np.searchsorted(y[events], y[rows], "right") - 1
        parts += [X[events[:-1]] - X[events[1:]], (X[events[latest]] - X[rows])[latest >= 0]]
    return np.vstack(parts)
