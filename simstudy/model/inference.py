"""A fit's estimates, tests and intervals, as plain arrays: a study takes them from every fit."""

import math
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, require_level, unknown
from simstudy.formula.matrices import INTERCEPT
from simstudy.lmm import likelihood
from simstudy.lmm.errors.model import error_parameters, error_variance, usual_correlation
from simstudy.model import influence, kenward_roger, sandwich, satterthwaite
from simstudy.model.estimates import Estimates, as_generalised, as_normal
from simstudy.model.joint import FRatio, Hypothesis, covariance_root, model_errors
from simstudy.model.spec import Family


class Inference(NamedTuple):
    """A way to test. `t_tests` gives the standard errors and df of some named contrasts."""

    t_tests: Callable[[Any, np.ndarray, list[str]], tuple[np.ndarray, np.ndarray]]
    f_ratios: Callable[[Any, list[Hypothesis]], list[FRatio]]


INFERENCES = {
    "satterthwaite": Inference(satterthwaite.t_tests, satterthwaite.f_ratios),
    "kenward-roger": Inference(kenward_roger.t_tests, kenward_roger.f_ratios),
    "robust": Inference(sandwich.t_tests, sandwich.f_ratios),
    "wald": Inference(
        lambda fit, rows, names: (model_errors(fit, rows), np.full(len(rows), np.inf)),
        lambda fit, hypotheses: [FRatio(each.wald, math.inf) for each in hypotheses],
    ),
}
_GENERALISED = {
    "wald": INFERENCES["wald"],
    "robust": Inference(influence.t_tests, influence.f_ratios),
}


class FTest(NamedTuple):
    F: float
    df1: int
    df2: float
    p_value: float
    note: str


class Coefficients(NamedTuple):
    """Each array follows `names`."""

    names: list[str]
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    t: np.ndarray
    p_value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def table(self) -> pd.DataFrame:
        columns = self._asdict()
        return pd.DataFrame(columns, columns.pop("names"))


def infer(
    fit: Estimates,
    inference: str | None = None,
    level: float = 0.95,
    contrasts: np.ndarray | None = None,
    names: list[str] | None = None,
    null: np.ndarray | float = 0.0,
) -> Coefficients:
    """Two-sided t tests and confidence intervals, of the coefficients or of rows of contrasts.

    A row with NaN gets no numbers. A row of zeros is known exactly, and gets no test.
    """
    from scipy import special  # slow to import

    inference = inference_for(fit.family, inference)
    t_tests = _named(fit, inference).t_tests
    require_level("level", level)
    if contrasts is None:
        names, estimate = fit.names, fit.beta.copy()
        se, df = t_tests(fit, np.eye(len(names)), names)
    else:
        names = [str(row + 1) for row in range(len(contrasts))] if names is None else names
        estimate = contrasts @ fit.beta
        varies = np.abs(contrasts).sum(axis=1) > 0
        se, df = np.full((2, len(names)), np.nan)
        se[varies], df[varies] = t_tests(fit, contrasts[varies], list(compress(names, varies)))
    upper_tail = (1 + level) / 2
    quantile = special.ndtri(upper_tail) if inference == "wald" else special.stdtrit(df, upper_tail)
    margin = se * quantile
    t = (estimate - null) / se
    p_value = 2 * special.stdtr(df, -np.abs(t))
    if contrasts is not None:
        is_exact = ~contrasts.any(axis=1)
        se[is_exact] = margin[is_exact] = 0
    return Coefficients(names, estimate, se, df, t, p_value, estimate - margin, estimate + margin)


def f_tests(fit: Estimates, inference: str | None, hypotheses: list[Hypothesis]) -> list[FTest]:
    from scipy import special  # slow to import

    ratios, tests = _named(fit, inference).f_ratios(fit, hypotheses), []
    for hypothesis, (F, df2, note) in zip(hypotheses, ratios, strict=True):
        df1 = len(hypothesis.z)
        p_value = special.chdtrc(df1, df1 * F) if df2 == math.inf else special.fdtrc(df1, df2, F)
        tests.append(FTest(float(F), df1, float(df2), float(p_value), note))
    return tests


def with_clusters(table: pd.DataFrame, fit: Estimates, inference: str | None) -> pd.DataFrame:
    """A table of robust tests says how many clusters they rest on."""
    return table.assign(clusters=sandwich.count_clusters(fit)) if inference == "robust" else table


def inference_for(family: Family | None, inference: str | None) -> str:
    """The family's default in place of None. One that does not apply is refused."""
    known = _GENERALISED if family else INFERENCES
    if inference is None:
        return next(iter(known))
    if isinstance(inference, str) and inference in known:
        return inference
    if family and isinstance(inference, str) and inference in INFERENCES:
        raise SimstudyError(
            f"the inference {inference!r} is for normal models. A {family.name} model has 'wald' "
            "and 'robust'. With few clusters, test a term by compare() with draws",
            kind="not_for_family",
        )
    raise unknown("inference", inference, known)


def _named(fit: Estimates, inference: str | None) -> Inference:
    return (_GENERALISED if fit.family else INFERENCES)[inference_for(fit.family, inference)]


def standard_errors(fit: Estimates) -> np.ndarray:
    root = covariance_root(fit)
    return np.sqrt(np.vecdot(root, root))


def variance_parameters(fit: Estimates) -> dict[str, float]:
    """All parameters but β, under the names that they have in a study.

    Those of `sigma()` are named as in `sigma(sex)`. A name that a coefficient has gets a final _.
    """
    if fit.family:
        shape = {"shape": as_generalised(fit).shape} if fit.family.has_shape else {}
        found = _variances(fit) | shape
    else:
        found = {"sigma2": error_variance(as_normal(fit))} | _variances(fit)
        for name, value in error_parameters(as_normal(fit)).items():
            found[name if name in ("rho", "sigma(rho)") else f"sigma({name})"] = value
    taken = fit.design.X.names
    return {f"{name}_" if name in taken else name: value for name, value in found.items()}


def _variances(fit: Estimates) -> dict[str, float]:
    """The random effects' variances, named `var(1 | id)` and `var(time | id)`."""
    found: dict[str, float] = {}
    for term, root in zip(fit.design.terms, fit.term_roots, strict=True):
        for name, row in zip(term.names, root.tolist(), strict=True):
            variance = (fit.sigma * math.hypot(*row)) ** 2
            key = f"var({1 if name == INTERCEPT else name} | {term.group})"
            found[key] = found.get(key, 0.0) + variance  # an effect may stand in two terms
    return found


def typical_errors(fit: Estimates) -> dict[str, float | None]:
    """σ and ρ amid the data, where they can be read whatever the units and origins are."""
    if fit.family:
        return dict.fromkeys(("residual_sd", "usual_step", "usual_correlation"))
    step, correlation = usual_correlation(as_normal(fit)) or (None, None)
    return {"residual_sd": fit.sigma, "usual_step": step, "usual_correlation": correlation}


def log_likelihood(fit: Estimates) -> float:
    return as_generalised(fit).loglik if fit.family else likelihood.log_likelihood(as_normal(fit))


def count_parameters(fit: Estimates) -> int:
    """Those of β and D, and a shape or else σ² and the model of the errors, as in lme4 and nlme."""
    others = fit.family.has_shape if fit.family else 1 + len(error_parameters(as_normal(fit)))
    return len(fit.beta) + len(fit.theta) + others


def information_criteria(fit: Estimates) -> tuple[float, float]:
    """AIC and BIC."""
    deviance, parameters = -2 * log_likelihood(fit), count_parameters(fit)
    return deviance + 2 * parameters, deviance + math.log(len(fit.rows)) * parameters


def aliased_columns(fit: Estimates) -> list[str]:
    kept = set(fit.kept.tolist())
    return [name for j, name in enumerate(fit.design.X.names) if j not in kept]


def covariances_of_effects(fit: Estimates) -> dict[str, np.ndarray]:
    """D for each random term in turn, keyed as in lme4."""
    groups: list[str] = []
    matrices = {}
    for term, root in zip(fit.design.terms, fit.term_roots, strict=True):
        key = f"{term.group}.{groups.count(term.group)}" if term.group in groups else term.group
        matrices[key] = fit.sigma**2 * root @ root.T
        groups.append(term.group)
    return matrices
