"""`compare`: information criteria and likelihood-ratio tests for models of the same data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.algebra.columns import make_orthonormal_far
from simstudy.errors import SimstudyError, require_draws
from simstudy.formula.design import Design, RandomTerm, is_nested, level_codes
from simstudy.formula.matrices import INTERCEPT, Matrix
from simstudy.lanes.streams import random_stream
from simstudy.lmm.errors.model import ModelledErrors
from simstudy.model.between import df_between
from simstudy.model.bootstrap import PRECISION, choose_seed, null_ratios, p_value_among
from simstudy.model.estimates import Estimates, as_normal
from simstudy.model.from_statsmodels import as_model
from simstudy.model.inference import count_parameters
from simstudy.model.model import Model, fit_of, refit, spec_of
from simstudy.model.satterthwaite import degrees_of_freedom

# With this many denominator degrees of freedom for each tested coefficient, and for one more, a
# chi-squared test at the level 0.05 has a size near 0.06.
DF_FOR_EACH_TESTED = 15


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, or the reason for none."""

    statistic: float = np.nan
    df: float = np.nan
    p_value: float = np.nan
    note: str = ""
    failed_refits: int = 0  # draws of the bootstrap in which either model's refit failed
    singular_refits: int = 0  # or was singular


def compare(*models: Any, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
    """Compare models of the same rows by AIC and BIC, and nested ones by a likelihood-ratio test.

    Restricted likelihoods can be compared only if the fixed parts are the same. So unless all the
    models were fitted by REML with one fixed part, those fitted by REML are fitted again by ML.

    Binomial, Poisson and negative binomial models can be compared with one another, if they have
    the same `nodes`. The Poisson model is a special case of the negative binomial. Models with
    different links have no test.

    Parameters
    ----------
    *models : Model
        Two or more, from `fit` or from statsmodels' MixedLM. Each is tested against the one
        before it, whichever of the two is the larger.
    draws : int, optional
        Take the p-value from a parametric bootstrap, and not from the chi-squared distribution.
        So many responses are drawn from the smaller model, and both models are fitted to each.
        Use it to test a variance, or fixed effects that have few groups to go by.
    seed : int, optional
        Fixes the draws. Without one, a seed is drawn and shown in the table.

    Returns
    -------
    pandas.DataFrame
        A row for each model, in the order given, with its ``formula``, ``reml`` (False if the
        comparison is by ML), number of ``parameters``, ``loglik``, ``aic`` and ``bic``. The test
        has a ``statistic``, ``df`` and ``p_value``. They are NaN if neither model is a special
        case of the other. ``note`` says so, and says when a chi-squared p-value is conservative
        because the smaller model lies on the boundary of the larger, or liberal because the tested
        coefficients have few denominator degrees of freedom.

        If the models differ in their ``family`` or ``link``, the table has those columns too.
        A bootstrap adds ``draws`` and ``seed``, and counts the draws with ``failed_refits`` and
        with ``singular_refits``. A failed one counts as at least as large as the statistic.

    Raises
    ------
    SimstudyError
        If the models differ in their rows, response, trials or `nodes`, or if only some are normal.
        With `draws`, also if they differ in their links.

    Examples
    --------
    >>> import simstudy
    >>> data = simstudy.load_cd4()
    >>> small = simstudy.fit("cd4 ~ time + (1 | id)", data)
    >>> large = simstudy.fit("cd4 ~ time + no_aids + (1 | id)", data)
    >>> table = simstudy.compare(small, large)
    >>> table[["reml", "parameters", "df"]]
        reml  parameters   df
    0  False           4  NaN
    1  False           5  1.0
    >>> bool(table["p_value"][1] < 0.001)
    True
    >>> slopes = simstudy.fit("cd4 ~ time + (time | id)", data)
    >>> simstudy.compare(small, slopes, draws=199, seed=1)[["reml", "df", "p_value"]]
       reml   df  p_value
    0  True  NaN      NaN
    1  True  2.0    0.005
    """
    if len(models) == 1 and isinstance(models[0], list | tuple):
        models = tuple(models[0])
    if len(models) < 2:
        raise SimstudyError("compare needs two or more models, as in compare(small, large)")
    if draws is not None:
        require_draws("draws", draws)
        seed = choose_seed(seed)
    elif seed is not None:
        raise SimstudyError("a seed is for the bootstrap: add draws=999, or leave the seed out")
    fitted = _by_one_criterion([as_model(model) for model in models])
    # Each test starts the stream anew, so that it does not depend on the other models.
    tests = [_test(*pair, draws, random_stream(seed or 0)) for pair in pairwise(fitted)]
    rows = [
        (m.formula, m.reml, count_parameters(fit_of(m)), m.loglik, m.aic, m.bic, *test)
        for m, test in zip(fitted, [LikelihoodRatio(), *tests], strict=True)
    ]
    columns = ["formula", "reml", "parameters", "loglik", "aic", "bic", *LikelihoodRatio._fields]
    table = pd.DataFrame(rows, columns=columns)
    if len({(model.family, model.link) for model in fitted}) > 1:
        table.insert(1, "family", [model.family for model in fitted])
        table.insert(2, "link", [model.link for model in fitted])
    if draws is None:
        return table.drop(columns=["failed_refits", "singular_refits"])
    return table.assign(draws=np.where(table["p_value"].isna(), 0, draws), seed=seed)


def likelihood_ratio(
    small: Model, large: Model, draws: int | None, rng: np.random.Generator
) -> LikelihoodRatio:
    """The test that `compare` makes of two models, in either order."""
    first, second = _by_one_criterion([small, large])
    return _test(first, second, draws, rng)


def _by_one_criterion(models: list[Model]) -> list[Model]:
    """The models with likelihoods that can be compared: restricted ones, or else full ones."""
    for pair in combinations(models, 2):
        _require_comparable(*pair)
    first, *others = (fit_of(model) for model in models)
    by_reml = all(m.reml for m in models) and all(_same_fixed_part(first, fit) for fit in others)
    return [m if m.reml == by_reml else refit(m, reml=False) for m in models]


def _require_comparable(first: Model, second: Model) -> None:
    one, other = fit_of(first), fit_of(second)
    if (one.family is None) != (other.family is None):
        raise SimstudyError(
            f"a {first.family} and a {second.family} model cannot be compared, since one "
            "likelihood is a density and the other a probability. Choose by the kind of response",
            kind="different_families",
        )
    _require_same_rows(one.design, other.design)
    trials, others = one.design.trials, other.design.trials
    if trials is not None and others is not None and (trials != others).any():
        raise SimstudyError(
            "the models have different numbers of trials, so their likelihoods cannot be compared. "
            "Give both the same response and the same weights",
            kind="different_rows",
        )
    if first.nodes != second.nodes:
        raise SimstudyError(
            f"the models have nodes={first.nodes} and nodes={second.nodes}, so their likelihoods "
            "would differ by the error of an approximation. Fit both with the same nodes, which "
            "must be 1 if either has several grouping factors",
            kind="different_nodes",
        )


def _require_same_rows(first: Design, second: Design) -> None:
    if len(first.y) != len(second.y):
        raise SimstudyError(
            f"the models were fitted to different rows, {len(first.y):,} and {len(second.y):,}, "
            "so their likelihoods cannot be compared. Remove the rows that have a missing value "
            "in any variable of either model, and fit both again to the same table",
            kind="different_rows",
        )
    y, other = first.response, second.response
    is_same_y = np.allclose(y, other, rtol=1e-12, atol=1e-9 * np.ptp(y))
    is_same_table = first.frame.rows == second.frame.rows
    if not is_same_y or (is_same_table and not np.array_equal(first.kept, second.kept)):
        raise SimstudyError(
            "the models have different rows or different responses, so their likelihoods cannot "
            "be compared. Fit both to the same rows in the same order, with the response on the "
            "same scale, or with the same event",
            kind="different_rows",
        )


def _same_fixed_part(first: Estimates, second: Estimates) -> bool:
    """Whether X has the same columns, in any order. Rescaling one would shift REML's value."""
    if len(first.kept) != len(second.kept) or np.any(first.design.offset != second.design.offset):
        return False
    X, other = (fit.design.X.values[:, fit.kept] for fit in (first, second))
    return all(any(np.allclose(x, z, rtol=1e-12, atol=0) for z in other.T) for x in X.T)


def _test(
    first: Model, second: Model, draws: int | None, rng: np.random.Generator
) -> LikelihoodRatio:
    from scipy.special import chdtrc  # slow to import

    smaller, larger = sorted([first, second], key=lambda model: count_parameters(fit_of(model)))
    small, large = fit_of(smaller), fit_of(larger)
    df = count_parameters(large) - count_parameters(small)
    if first.link != second.link and draws is not None:
        raise SimstudyError(
            f"models with the links {first.link} and {second.link} are not nested, so there is no "
            "test to bootstrap. Leave out draws, and compare them by aic or bic",
            kind="different_links",
        )
    if not _is_special_case(small, large):
        return LikelihoodRatio(
            note="no test: this model and the one above are not nested, so use aic or bic"
        )
    if df == 0:
        return LikelihoodRatio(note="no test: this is the same model as the one above")
    ratio = 2 * (larger.loglik - smaller.loglik)
    statistic = max(ratio, 0.0)
    if draws is None:
        test = LikelihoodRatio(statistic, df, float(chdtrc(df, statistic)), _caution(small, larger))
    else:
        ratios, singular = null_ratios(small, large, draws, rng)
        p_value, failed = p_value_among(ratios, statistic), int(np.isnan(ratios).sum())
        note = _of_failures(failed, draws)
        test = LikelihoodRatio(statistic, df, p_value, note, failed, int(singular.sum()))
    if ratio < -PRECISION:
        return test._replace(
            note="unreliable: the larger model's fit is worse than the smaller's, so it has "
            "missed its optimum. Simplify its random effects, or any model of its errors"
        )
    return test


def _of_failures(failed: int, draws: int) -> str:
    if not failed:
        return ""
    return (
        f"conservative: a refit failed in {failed:,} of {draws:,} draws. They count as at least "
        f"as large as the statistic, which adds up to {failed / (draws + 1):.2g} to the p-value"
    )


def _caution(small: Estimates, larger: Model) -> str:
    """Why the chi-squared p-value is too large or too small, if it is."""
    on_boundary = _boundary(small, fit_of(larger))
    if (few := _few_denominator_df(small, larger)) is not None:
        cure = "a bootstrap" if small.family else "the F tests of anova(), or a bootstrap"
        return (
            f"liberal: the tested fixed effects have as few as {few:.0f} denominator degrees of "
            f"freedom, so the chi-squared p-value {'may be' if on_boundary else 'is'} too small. "
            f"Use {cure} with draws=999"
        )
    if on_boundary:
        return (
            f"conservative: the smaller model has {on_boundary} at 0, its lowest possible value. "
            "A bootstrap with draws=999 allows for that"
        )
    return ""


def _few_denominator_df(small: Estimates, larger: Model) -> float | None:
    """The least of Satterthwaite's df among the tested coefficients, if that is few.

    A generalised model has none, so its groups are counted.
    """
    large = fit_of(larger)
    design, tested = large.design, len(large.kept) - len(small.kept)
    enough = DF_FOR_EACH_TESTED * (tested + 1)
    if not tested or min(term.levels for term in design.terms) - len(large.kept) >= enough:
        return None
    least = df_between(small, large) if large.family else _least_df(small, larger, tested)
    return least if least < enough else None


def _least_df(small: Estimates, larger: Model, tested: int) -> float:
    # With the smaller model's columns first, the last that are not aliased are those tested.
    design = fit_of(larger).design
    X = small.design.X.beside(design.X)
    try:
        fit = as_normal(fit_of(Model(replace(design, X=X), spec_of(larger)._replace(reml=True))))
    except SimstudyError:
        return np.inf
    # No coding changes these contrasts. In a balanced design, each lies in one error stratum.
    contrasts = fit.scaled.X_factor.copy()
    axes = np.linalg.svd(fit.scaled_H_root[-tested:, -tested:])[2]
    contrasts[-tested:] = axes @ contrasts[-tested:]
    return float(degrees_of_freedom(fit, contrasts)[-tested:].min())


def _is_special_case(small: Estimates, large: Estimates) -> bool:
    inner, outer = small.design, large.design
    shift = np.broadcast_to(inner.offset - outer.offset, inner.y.shape)
    is_far = outer.is_far(outer.X) + inner.is_far(inner.X)
    return (
        (large.family is None or large.family.contains(small.family))
        and _spans(outer.X.values, np.column_stack([inner.X.values, shift]), is_far)
        and all(_contains_term(outer, term) for term in inner.terms)
        and _contains_variances(outer, inner)
        and _contains_correlation(outer, inner)
    )


def _contains_term(outer: Design, inner: RandomTerm) -> bool:
    for term in outer.terms:
        alike = [other.columns for other in outer.terms if _same_groups(other.codes, term.codes)]
        parts = _by_groups_of(outer, term, inner)
        if parts and all(any(_spans(columns, part) for columns in alike) for part in parts):
            return True
    return False


def _by_groups_of(design: Design, outer: RandomTerm, inner: RandomTerm) -> list[np.ndarray]:
    """The inner term as independent terms with the outer one's groups, if it can be so written.

    (1 | cell) can, if cell labels worker × machine: it is (0 + machine | worker) with equal,
    independent effects. Its parts are found from the columns that go with those groups.
    """
    if not is_nested(inner.codes, outer.codes):
        return []
    if inner.levels == outer.levels:  # the same groups
        return [inner.columns]
    alike = np.hstack([t.columns for t in design.terms if _same_groups(t.codes, outer.codes)])
    parts, cells = np.zeros_like(inner.codes), outer.levels
    for values in sorted((pd.factorize(column)[0] for column in alike.T), key=np.max):
        finer = level_codes([outer.codes, parts, values]).max() + 1
        if finer > cells and is_nested(inner.codes, values):
            parts, cells = level_codes([parts, values]), finer
    if cells < inner.levels or parts.max() >= alike.shape[1]:
        return []
    return [inner.columns * (parts == part)[:, None] for part in range(parts.max() + 1)]


def _contains_variances(outer: Design, inner: Design) -> bool:
    ones = np.ones(len(outer.y))
    log_weights = [np.log(ones if d.weights is None else d.weights) for d in (inner, outer)]
    constant = Matrix(ones[:, None], [INTERCEPT], [frozenset()])
    offered, needed = (constant.beside(d.sigma) if d.sigma else constant for d in (outer, inner))
    targets = np.column_stack([needed.values, np.subtract(*log_weights)])
    return _spans(offered.values, targets, outer.is_far(offered) + inner.is_far(needed))


def _contains_correlation(outer: Design, inner: Design) -> bool:
    if inner.serial is None or outer.serial is None:
        return inner.serial is None
    if not np.array_equal(np.isnan(inner.serial.steps), np.isnan(outer.serial.steps)):
        return False
    steps = [
        np.nan_to_num(design.serial.steps)[:, None] for design in (outer, inner) if design.serial
    ]
    return np.array_equal(inner.serial.order, outer.serial.order) and _spans(*steps)


def _boundary(small: Estimates, large: Estimates) -> str:
    """What the smaller model holds at the edge of its range, if anything."""
    for outer in large.design.terms:
        held = [
            part
            for term in small.design.terms
            for part in _by_groups_of(large.design, outer, term)
            if _spans(outer.columns, part)
        ]
        if not held or not _spans(np.hstack(held), outer.columns):
            return "a random effect's variance"
    if large.family:
        return "" if large.family == small.family else "the overdispersion, 1 / shape,"
    errors = as_normal(large).errors
    correlation = errors.model.correlation if isinstance(errors, ModelledErrors) else None
    if correlation and not correlation.may_be_negative and small.design.serial is None:
        return "rho"
    return ""


def _same_groups(first: np.ndarray, second: np.ndarray) -> bool:
    return is_nested(first, second) and is_nested(second, first)


def _spans(columns: np.ndarray, targets: np.ndarray, is_far: Sequence[bool] = ()) -> bool:
    """Whether each target is a combination of the columns, by the rule that finds aliased ones."""
    factor = make_orthonormal_far(np.hstack([columns, targets]).T.copy(), is_far)
    return not factor.diagonal()[columns.shape[1] :].any()
