"""Cures whose fit is singular, and their simpler forms."""

from dataclasses import replace

import numpy as np

from simstudy.diagnosis.advice.cures import Cure
from simstudy.diagnosis.advice.rewrite import INTERCEPT, Draft, RandomText, centred_effect
from simstudy.formula.terms import parse_formula
from simstudy.model.model import Model
from simstudy.model.normal import fitted_of

NO_VARIANCE = 1e-3  # an effect's standard deviation, over the residuals' or on a link's scale


def makes_singular(model: Model, cured: Model) -> bool:
    """Or more singular than the model is.

    A lone intercept with no variance does not count. The fit is then that of the model without
    it, as when ar() or a new covariate accounts for all that the rows of a unit share.
    """
    return cured.singular and _count_idle_slopes(cured) > _count_idle_slopes(model)


def _count_idle_slopes(model: Model) -> int:
    terms = zip(fitted_of(model).design.terms, _idle_effects(model), strict=True)
    return sum(idle for term, idle in terms if np.ptp(term.columns) > 0)


def _idle_effects(model: Model) -> list[int]:
    """For each random term, how many combinations of its effects have no variance."""
    scale = model.n_rows if fitted_of(model).family else np.sum(model.residuals**2)
    least = NO_VARIANCE**2 * scale
    terms = zip(fitted_of(model).design.terms, model.D.values(), strict=True)
    variances = (np.linalg.eigvals(D.to_numpy() @ (t.columns.T @ t.columns)) for t, D in terms)
    return [int(np.sum(each.real < least)) for each in variances]


def simpler_form(cure: Cure, singular: Model) -> Cure | None:
    """First the correlations go, and then the slopes whose variance is zero.

    An intercept always stays, and so does each factor: they describe how the data were collected.
    """
    if cure.if_singular:
        return cure.if_singular
    design = fitted_of(singular).design
    formula = parse_formula(cure.formula, tuple(design.frame.names))
    draft = Draft.of(formula)
    texts = draft.random_terms
    for part, term in zip(formula.random, design.terms, strict=True):
        if [effect[0].name for effect in part.terms if effect] != term.names[() in part.terms :]:
            return None  # || does not separate the columns of a factor, or centre a product
    if any(len(text.effects) > 1 for text in texts):
        kept = list(map(_uncorrelated, texts, [term.columns for term in design.terms]))
        return replace(cure, formula=str(draft.with_random_terms(kept))).remarking("uncorrelated")
    idle = zip(texts, _idle_effects(singular), strict=True)
    kept = [text for text, is_idle in idle if INTERCEPT in text.effects or not is_idle]
    loses_factor = {text.group for text in kept} < {text.group for text in texts}
    if kept == texts or loses_factor or cure.mends == "slope":
        return None
    remarks = (*(kind for kind in cure.remarks if kind != "uncorrelated"), "fewer_effects")
    return replace(cure, formula=str(draft.with_random_terms(kept)), remarks=remarks)


def _uncorrelated(text: RandomText, columns: np.ndarray) -> RandomText:
    if len(text.effects) == 1:
        return text
    if INTERCEPT not in text.effects:
        return replace(text, bar="||")
    return RandomText(tuple(map(centred_effect, text.effects, columns.T)), text.group, "||")
