"""The size of each fault."""

import numpy as np

from simstudy.diagnosis.advice.cures import FEW_VALUES
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.notes import Note
from simstudy.model.fitted import Wanted
from simstudy.model.inference import typical_errors
from simstudy.model.model import Model, fit_of, refit
from simstudy.model.normal import fitted_of


def measure_fault(analysis: Analysis, test: Test, cured: Model | None) -> Note | None:
    """`cured` is the model with this fault alone mended, if that cure took."""
    column = analysis.column(test.variable)
    if test.test == "variance" and column:
        return _ratio_of_sds(analysis, column)
    if cured is None or (own := analysis.in_own_notation) is None:
        return None
    if test.test == "serial":
        return _correlation(cured)
    if test.test in ("slope", "group"):
        return _new_sd(own.model, cured)
    new = cured.beta.drop(own.model.beta.index, errors="ignore")
    if test.test == "form" or len(new) != 1:
        return _change_of_mean(own, cured)
    if test.test == "between" and column and column.code in cured.beta:
        within = cured.beta[column.code]
        return Note("between_and_within", between=within + new.iloc[0], within=within)
    return Note("new_coefficient", name=new.index[0], estimate=new.iloc[0])


def _ratio_of_sds(analysis: Analysis, column: Column) -> Note | None:
    """Between the parts of a variable's range in which the residuals vary most and least."""
    fit = analysis.fit
    within = fit.observed(Wanted(whole="within")).whole[0, :, 0]  # those that the test sums
    squares = within[np.argsort(fit.rows)] ** 2
    # A residual varies less than its error does, and most so in a small unit.
    shares = 1 - fit.leverage
    values = column.values
    if column.distinct <= FEW_VALUES or column.levels or analysis.is_nominal(column):
        labels = enumerate(column.as_factor().levels or [])
        kind, parts = "sd_by_level", {label: column.codes == code for code, label in labels}
    else:
        low, high = np.nanquantile(values, [1 / 3, 2 / 3])
        kind, parts = "sd_by_third", {"lowest": values <= low}
        parts["middle"] = (low < values) & (values < high)
        parts["highest"] = (values >= high) & (values > low)
    informative = shares > 1e-6
    sds = {
        label: np.sqrt(squares[rows & informative].sum() / shares[rows].sum())
        for label, rows in parts.items()
        if np.count_nonzero(rows & informative) > 2
    }
    if len(sds) < 2 or not min(sds.values()) > 1e-6 * max(sds.values()):
        return None
    widest, narrowest = max(sds, key=sds.__getitem__), min(sds, key=sds.__getitem__)
    ratio = sds[widest] / sds[narrowest]
    return Note(kind, ratio=ratio, variable=column.name, widest=widest, narrowest=narrowest)


def _correlation(cured: Model) -> Note:
    typical = typical_errors(fit_of(cured))
    step, correlation = typical["usual_step"], typical["usual_correlation"]
    return Note("correlation_of_errors", correlation=correlation, step=step)


def _new_sd(model: Model, cured: Model) -> Note | None:
    """A slope for a factor of several levels has no one size: it depends on the reference level."""

    def sds(each: Model) -> dict[tuple[str, str], float]:
        terms, matrices = fitted_of(each).design.terms, each.D.values()
        return {
            (term.group, name): np.sqrt(D.loc[name, name])
            for term, D in zip(terms, matrices, strict=True)
            for name in D.index
        }

    old = sds(model)
    new = [sd for effect, sd in sds(cured).items() if effect not in old]
    return Note("sd_of_effect", sd=new[0]) if len(new) == 1 else None


def _change_of_mean(analysis: Analysis, cured: Model) -> Note:
    """The most that the cure moves the fixed part."""
    model = analysis.model
    if model.nodes != cured.nodes:  # which would move it too
        model = refit(model, nodes=cured.nodes)
    before, after = fitted_of(model), fitted_of(cured)
    rows = np.isin(before.design.kept, after.design.kept)
    change = after.fixed_part - before.fixed_part[rows]
    return Note("predictor_moves" if before.family else "mean_moves", by=np.abs(change).max())
