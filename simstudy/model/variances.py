"""A fit's variances, correlations and ICC, with percentile limits from a parametric bootstrap."""

from itertools import combinations

import numpy as np
import pandas as pd

from simstudy.errors import require_draws, require_level, warn
from simstudy.formula.design import Design, is_nested
from simstudy.formula.matrices import INTERCEPT
from simstudy.lanes.number import Floats
from simstudy.lanes.streams import random_stream
from simstudy.model.bootstrap import bootstrap, choose_seed
from simstudy.model.estimates import Estimates
from simstudy.model.inference import variance_parameters
from simstudy.model.refitters import Refitted, Refitter, refitter_for

ONE_SIDED = 0.9  # of the refits, which is a bias of more than a standard error
FEWEST_TO_JUDGE = 50  # refits


def variance_table(
    fit: Estimates, level: float = 0.95, draws: int = 999, seed: int | None = None
) -> pd.DataFrame:
    """A row for each parameter, with ``estimate``, ``lower`` and ``upper``.

    The limits leave out the ``failed_refits``, and a correlation's also leave out the
    ``undefined_refits``, in which one of its variances is 0. The other columns are
    ``singular_refits``, ``draws`` and ``seed``.
    """
    require_level("level", level)
    require_draws("draws", draws)
    seed, tail, refitter = choose_seed(seed), (1 - level) / 2, refitter_for(fit)

    def work(responses: Floats) -> tuple[Floats, np.ndarray]:
        refits = refitter.refit(responses, variances=True)
        ended = ~np.isnan(refits.loglik)
        values = np.column_stack(list(_parameters(refitter, refits).values()))
        return values[ended], refits.singular[ended]

    pieces = bootstrap([refitter], draws, random_stream(seed), work)
    values, singular = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    if not _rank(len(values), tail):
        warn(
            "few_draws",
            f"{len(values):,} refits are too few for limits at the level {level:g}, "
            f"so do not rely on them: at least {np.ceil(1 / tail - 1 - 1e-6):,.0f} are needed",
            stacklevel=3,
        )
    estimates = _parameters(refitter, refitter.estimates())
    _warn_of_bias(estimates, values)
    lower, upper = np.transpose([_limits(column, tail) for column in values.T])
    columns = {
        "estimate": np.concatenate(list(estimates.values())),
        "lower": lower,
        "upper": upper,
        "draws": int(draws),
        "seed": seed,
        "failed_refits": draws - len(values),
        "singular_refits": np.count_nonzero(singular),
        "undefined_refits": np.isnan(values).sum(axis=0),
    }
    return pd.DataFrame(columns, list(estimates))


def _warn_of_bias(estimates: dict[str, Floats], refitted: Floats) -> None:
    """Percentiles carry an estimator's bias twice: once in the fit, and again in the refits."""
    for (name, estimate), values in zip(estimates.items(), refitted.T, strict=True):
        if not name.startswith("var(") or len(values) < FEWEST_TO_JUDGE:
            continue
        shares = {"lower": np.mean(values < estimate), "higher": np.mean(values > estimate)}
        for side in (side for side, share in shares.items() if share > ONE_SIDED):
            warn(
                "biased_refits",
                f"{shares[side]:.0%} of the refits put {name} {side} than the fit that they were "
                "drawn from. So its estimate is biased, and its limits more so: do not report "
                "them. REML or more nodes may remove the bias, where the model allows them",
                stacklevel=4,
            )


def iccs_of(fit: Estimates) -> dict[str, float]:
    refitter = refitter_for(fit)
    found = _iccs(fit.design, refitter.estimates(), refitter.icc)
    return {name: values.item() for name, values in found.items()}


def _limits(values: Floats, tail: float) -> Floats:
    """With 999 values and a tail of 0.025, they are the 25th from each end."""
    defined = np.sort(values[~np.isnan(values)])
    if not len(defined):
        return np.full(2, np.nan)
    rank = max(_rank(len(defined), tail), 1)
    return defined[[rank - 1, -rank]]


def _rank(count: int, tail: float) -> int:
    return int((count + 1) * tail + 1e-9)  # which rounding may have left just below a whole number


def _parameters(refitter: Refitter, refits: Refitted) -> dict[str, Floats]:
    """Each one's value in each refit. Those that a study estimates have its names for them."""
    fit = refitter.fit
    variances: dict[tuple[str, str], Floats] = {}
    correlations = {}
    for term, root in zip(fit.design.terms, refits.roots, strict=True):
        effects = ["1" if name == INTERCEPT else name for name in term.names]
        rows = dict(zip(effects, root.swapaxes(0, 1), strict=True))
        for effect, row in rows.items():  # an effect may stand in two terms
            key = (effect, term.group)
            variances[key] = variances.get(key, 0.0) + np.vecdot(row, row)
        for first, second in combinations(effects, 2):
            name = f"cor({first}, {second} | {term.group})"
            correlations[name] = _cosine(rows[first], rows[second])
    names = sorted(variance_parameters(fit), key=lambda name: not name.startswith("var("))
    named = list(zip(names, [*variances.values(), *refits.others], strict=True))
    of_effects, others = named[: len(variances)], named[len(variances) :]
    return dict(of_effects) | correlations | dict(others) | _iccs(fit.design, refits, refitter.icc)


def _cosine(first: Floats, second: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # 0 / 0 where a variance is 0
        first, second = (row / np.linalg.norm(row, axis=1)[:, None] for row in (first, second))
    return np.clip(np.vecdot(first, second), -1, 1)


def _iccs(design: Design, refits: Refitted, name: str) -> dict[str, Floats]:
    """The correlation of two rows that share a level of a factor, and so of those it is nested in.

    There is none unless all rows have the same variance, which counts never have.
    """
    has_slopes = any(term.names != [INTERCEPT] for term in design.terms)
    if has_slopes or refits.error_variance is None:
        return {}
    variances = np.array([root[:, 0, 0] ** 2 for root in refits.roots])
    total = variances.sum(axis=0) + refits.error_variance
    iccs = {}
    for term in design.terms:
        is_shared = [is_nested(term.codes, other.codes) for other in design.terms]
        iccs[f"{name}({term.group})"] = variances[is_shared].sum(axis=0) / total
    return iccs
