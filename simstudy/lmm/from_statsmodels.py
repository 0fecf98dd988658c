"""Take the design of a fitted statsmodels MixedLM, and fit it again.

statsmodels often stops short of the optimum near the boundary, and the observed fit must be
found the same way as the null draws' refits.
"""

import re
from typing import Any

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.design import Design, RandomTerm, level_codes
from simstudy.formula.matrices import Matrix
from simstudy.lmm.model import Model

_VARIABLE = re.compile(r"""Q\(["'](.+?)["']\)|\[.*?\]|".*?"|'.*?'|([^\W\d]\w*)\b(?![(.=])""")


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    source: Any = getattr(model, "model", None)
    if not hasattr(source, "exog_re_li"):
        raise SimstudyError(
            "the model must come from simstudy.fit or from statsmodels' MixedLM(...).fit(), "
            f"not be a {type(model).__name__}"
        )
    return Model(_design(source), source.reml)


def _design(source: Any) -> Design:
    names = list(source.exog_names)
    variables = [
        frozenset(quoted or bare for quoted, bare in _VARIABLE.findall(name)) - {"", "Intercept"}
        for name in names
    ]
    formula = getattr(source, "formula", None) or f"{source.endog_names} ~ {' + '.join(names)}"
    X = Matrix(np.asarray(source.exog, dtype=float), names, variables)
    terms = _group_terms(source) + [_component(source, i) for i in range(source.k_vc)]
    missing = len(getattr(source.data, "missing_row_idx", None) or [])
    return Design(str(formula), np.asarray(source.endog, dtype=float), X, terms, missing)


def _group_terms(source: Any) -> list[RandomTerm]:
    if source.k_re == 0:
        return []
    Z, codes = np.asarray(source.exog_re, dtype=float), level_codes([np.asarray(source.groups)])
    names = list(source.data.exog_re_names)
    free = source._freepat  # noqa: SLF001
    if free is not None and not (np.all(free.fe_params) and np.all(free.vcomp)):
        raise SimstudyError("parameters held fixed with free= are not supported")
    if free is None or np.all(free.cov_re):
        return [RandomTerm("group", Z, names, codes)]
    if np.array_equal(free.cov_re != 0, np.eye(source.k_re)):
        return [RandomTerm("group", Z[:, [j]], [name], codes) for j, name in enumerate(names)]
    raise SimstudyError("free= must leave the random effects' covariance whole or diagonal")


def _component(source: Any, index: int) -> RandomTerm:
    """A variance component in which each row has one column is a nested random term."""
    name = source.exog_vc.names[index]
    values, columns = np.zeros(len(source.endog)), np.zeros(len(source.endog), dtype=np.int64)
    for label, matrix in zip(source.group_labels, source.exog_vc.mats[index], strict=True):
        dense = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
        if np.count_nonzero(dense, axis=1).max() > 1:
            raise SimstudyError(
                f"the variance component {name!r} has several columns in one row: "
                "write the model as a formula for simstudy.fit"
            )
        rows = source.row_indices[label]
        values[rows], columns[rows] = dense.sum(axis=1), np.abs(dense).argmax(axis=1)
    codes = level_codes([np.asarray(source.groups), columns])
    return RandomTerm(name, values[:, None], [name], codes)
