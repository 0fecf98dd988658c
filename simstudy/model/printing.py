"""A fitted model and its answers, as the sections of a page."""

import math

import numpy as np
import pandas as pd

from simstudy.lmm.errors.model import (
    error_parameters,
    error_variance,
    range_of_sds,
    usual_correlation,
)
from simstudy.lmm.fit import Fit
from simstudy.model.estimates import Estimates, as_generalised, as_normal
from simstudy.model.grid import Grid
from simstudy.model.inference import (
    aliased_columns,
    covariances_of_effects,
    infer,
    inference_for,
    information_criteria,
    log_likelihood,
)
from simstudy.model.means import title_of, value_text
from simstudy.model.notices import list_notices
from simstudy.model.page import Section, Table, number
from simstudy.model.sandwich import count_clusters, why_untrusted
from simstudy.model.variances import iccs_of

_TESTS = {
    "satterthwaite": "{statistic} tests on Satterthwaite's degrees of freedom",
    "kenward-roger": "Kenward-Roger {statistic} tests",
    "robust": "cluster-robust{correction} standard errors from {clusters:,} clusters",
    "wald": "Wald tests {limit}",
}
_ERRORS = _TESTS | {
    "satterthwaite": "Satterthwaite's degrees of freedom",
    "kenward-roger": "Kenward-Roger standard errors and degrees of freedom",
    "wald": "the normal distribution",
}


def describe(fit: Estimates, inference: str | None = None, level: float = 0.95) -> list[Section]:
    inference = inference_for(fit.family, inference)
    fixed = infer(fit, inference, level).table()
    sections: list[Section] = [_heading(fit), [_random_effects(fit), *_spread(fit)]]
    if fit.design.has_error_model:
        sections.append(["Errors:", *_errors(as_normal(fit))])
    if fit.family and inference == "wald":
        fixed = fixed.drop(columns="df").rename(columns={"t": "z"})
    tests = _worded(_TESTS, fit, inference, statistic="t", limit="against the normal distribution")
    caption = f"Fixed effects, with {tests} and {100 * level:g}% intervals"
    shown: Section = [_estimates(caption, fixed), *_scale(fit)]
    sections.append([f"{caption}:", "none"] if fixed.empty else shown)
    if inference == "robust" and (doubt := why_untrusted(fit)):
        sections.append([f"Warning: {doubt.text}"])
    return sections


def describe_ratios(table: pd.DataFrame, level: float) -> Section:
    caption = f"Exponentiated fixed effects, for a typical cluster, with {100 * level:g}% intervals"
    if table.empty:
        return [f"{caption}:", "none"]
    shown = _estimates(caption, table.copy())
    return [shown._replace(rows=shown.rows[["measure", "estimate", "lower", "upper", "p_value"]])]


def describe_anova(fit: Estimates, table: pd.DataFrame, inference: str, type: int) -> Section:
    tests = _worded(_TESTS, fit, inference, statistic="F", limit="of df1 * F against chi-square")
    caption = f"Terms (type {type}), with {tests}"
    if table.empty:
        return [f"{caption}:", "none"]
    formats = {"F": "{:.2f}".format, "df2": "{:.1f}".format, "p_value": _p_value}
    notes = [f"{term}: {note}" for term, note in table["note"].items() if note]
    return [
        Table(caption, table[["F", "df1", "df2", "p_value"]].rename_axis(None), formats),
        *notes,
    ]


def describe_means(
    fit: Estimates, grid: Grid, table: pd.DataFrame, inference: str, level: float, family: int = 0
) -> Section:
    """`family` is the number of means that are compared, if the table is one of pairs."""
    errors = _worded(_ERRORS, fit, inference)
    caption = f"{title_of(fit, pairs=bool(family))}, with {errors} and {100 * level:g}% intervals"
    # The user's variables keep their names, so ours are known by their places.
    start = table.columns.get_indexer_for([c for c in table if c.rstrip("_") == "estimate"])[-1]
    ours = table.iloc[:, start:].rename(columns=lambda name: name.rstrip("_"))
    shown = _estimates(caption, ours.drop(columns="clusters", errors="ignore"))
    rows = pd.concat([table.iloc[:, :start].map(value_text), _as_texts(shown)], axis=1)
    lines = _conditions(grid)
    if family > 2:
        lines.append(f"P-values and intervals have Tukey's adjustment for {family} means.")
    return [Table(caption, rows, has_index=False), *lines]


def _worded(texts: dict[str, str], fit: Estimates, inference: str, **words: str) -> str:
    correction = "" if fit.family else " (CR2)"
    return texts[inference].format(clusters=count_clusters(fit), correction=correction, **words)


def _conditions(grid: Grid) -> list[str]:
    averaged = [axis.name for axis in grid.others if len(axis.values) > 1]
    held = [
        f"{axis.name} = {number(axis.values[0]) if not axis.is_date else axis.values[0]}"
        for axis in grid.others
        if not axis.is_factor
    ]
    lines = [f"Averaged with equal weights over: {', '.join(averaged)}."] if averaged else []
    for name, mean in grid.held.items():
        held.append(f"{name} = {number(mean.item())}" if isinstance(mean, np.ndarray) else name)
    if held:
        lines.append(f"Held at the mean: {', '.join(held)}.")
    return lines


def _method(estimates: Estimates) -> list[str]:
    if estimates.family is None:
        return [
            f"Linear mixed model fitted by {'REML' if as_normal(estimates).scaled.reml else 'ML'}"
        ]
    fit = as_generalised(estimates)
    how = "Laplace's approximation" if fit.nodes == 1 else f"adaptive quadrature, {fit.nodes} nodes"
    family = f"Family: {fit.family.name}, with the {fit.family.link.name} link"
    if fit.design.event:
        family += f". Event: {fit.design.event}"
    return [f"Generalised linear mixed model fitted by ML ({how})", family]


def _scale(fit: Estimates) -> list[str]:
    if fit.family is None:
        return []
    return [
        f"These are on the {fit.family.link.name} scale, and conditional on the random effects.",
        "They describe a typical cluster, and not the average over clusters.",
    ]


def _spread(fit: Estimates) -> list[str]:
    """What a generalised fit has in place of a residual variance."""
    if fit.family is None:
        return []
    if fit.family.has_shape:
        shape = as_generalised(fit).shape
        shown = number(shape) if math.isfinite(shape) else "infinite"
        return [f"Shape: {shown}. Given its mean, a count has the variance mean + mean^2 / shape."]
    iccs = [f"{icc:.3f} for {name.partition('(')[2][:-1]}" for name, icc in iccs_of(fit).items()]
    return [f"ICC on the latent scale: {', '.join(iccs)}"] if iccs else []


def _heading(fit: Estimates) -> list[str]:
    design, (aic, bic) = fit.design, information_criteria(fit)
    groups = {term.group: term.levels for term in design.terms}
    counts = ", ".join(f"{levels:,} groups of {group}" for group, levels in groups.items())
    trials = 0 if design.trials is None else design.trials.sum()
    if trials:
        counts += f", {design.response.sum():,.0f} events in {trials:,.0f} trials"
    lines = [
        *_method(fit),
        f"Formula: {design.formula}",
        f"{len(design.y):,} rows, {counts}; log-likelihood {log_likelihood(fit):.3f}",
        f"AIC {aic:.1f}, BIC {bic:.1f}",
    ]
    if design.missing:
        lines.append(f"Rows left out for missing values: {design.missing:,}")
    if aliased := aliased_columns(fit):
        lines.append(f"Aliased columns dropped: {', '.join(aliased)}")
    if fit.singular:
        lines.append("Singular fit: a variance is zero or a correlation is perfect.")
    return lines + [f"Warning: {notice.text}" for notice in list_notices(fit)]


def _random_effects(fit: Estimates) -> Table:
    rows = []
    for term, (group, D) in zip(fit.design.terms, covariances_of_effects(fit).items(), strict=True):
        sd = np.sqrt(np.diag(D))
        for i, name in enumerate(term.names):
            earlier = [f"{D[i, j] / (sd[i] * sd[j]):.2f}" for j in range(i) if sd.all()]
            rows.append((group, name, sd[i] ** 2, sd[i], " ".join(earlier)))
    if fit.family is None:
        normal = as_normal(fit)
        variance = error_variance(normal) if _is_sigma2_like_a_rows(normal) else fit.sigma**2
        rows.append(("Residual", "", variance, np.sqrt(variance), ""))
    table = pd.DataFrame(rows, columns=["group", "effect", "variance", "sd", "correlation"])
    if not any(table["correlation"]):
        table = table.drop(columns="correlation")
    return Table("Random effects", table, has_index=False)


def _is_sigma2_like_a_rows(fit: Fit) -> bool:
    """It holds where the columns of sigma() are 0, which may lie far outside the data."""
    least, greatest = range_of_sds(fit)
    return 0.999 * least <= math.sqrt(error_variance(fit)) <= 1.001 * greatest


def _errors(fit: Fit) -> Section:
    lines: list[str | Table] = []
    design, parameters = fit.design, error_parameters(fit)
    if design.weights_name:
        lines.append(f"A row's variance is divided by its weight, {design.weights_name}.")
    if design.serial and (usual := usual_correlation(fit)):
        correlation = _correlation(*usual, rho=parameters.pop("rho"))
        lines.append(f"Within {design.serial.group}, errors {correlation}.")
    if parameters:
        least, greatest = map(number, range_of_sds(fit))
        where = "are 0" if _is_sigma2_like_a_rows(fit) else "have their means"
        before = "Before weighting, the" if design.weights_name else "The"
        logs = pd.Series(parameters)
        ratios = [_near_one(math.exp(log)) if abs(log) < 100 else "" for log in logs]
        caption = f"The residual sd holds where these {where}. Each unit multiplies it by the ratio"
        lines += [
            f"{before} rows' sds range from {least} to {greatest}.",
            Table(caption, pd.DataFrame({"log ratio": logs, "ratio": ratios})),
        ]
    return lines or ["They have one variance."]


def _correlation(step: float, over_step: float, rho: float) -> str:
    if math.isclose(step, 1):
        return f"one unit of time apart have the correlation rho = {_near_one(rho, 4)}"
    text = f"{step:g} units of time apart, the usual step, have the correlation "
    text += _near_one(over_step, 4)
    if over_step and abs(rho) in (0, 1):  # it has no digits left
        return text
    return f"{text}. Over one unit it is rho = {_near_one(rho, 4)}"


def _near_one(value: float, digits: int = 5) -> str:
    """With enough digits to show how far it is from 1."""
    return _to_within(value, abs(abs(value) - 1), digits)


def _to_within(value: float, margin: float, digits: int = 5) -> str:
    """With at least so many digits, and down to about a tenth of the margin."""
    if 0 < margin < abs(value):
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(margin)) + 2
        digits = min(max(digits, needed), 16)
    return f"{value:.{digits}g}"


def _estimates(caption: str, table: pd.DataFrame) -> Table:
    for name in ("estimate", "lower", "upper"):
        table[name] = list(map(_to_within, table[name], table["se"]))
    formats = {"se": number, "df": "{:.1f}".format, "p_value": _p_value}
    return Table(caption, table, formats | dict.fromkeys("tz", "{:.2f}".format))


def _as_texts(table: Table) -> pd.DataFrame:
    """With nothing where a number is missing."""
    texts = table.rows.apply(lambda column: column.map(table.formats.get(str(column.name), str)))
    return texts.replace("nan", "")


def _p_value(p: float) -> str:
    return "<1e-300" if p < 1e-300 else f"{p:.2g}"
