"""The sentence for each kind of note."""

from typing import Any

from simstudy.diagnosis.display.words import join, number
from simstudy.diagnosis.notes import Note

_GENERALISED = "it needs a generalised linear mixed model: try"
_ORDINAL = "an ordinal one (clmm in R's ordinal)"

SENTENCES = {
    # Outcomes, and what weakens them
    "nothing_to_test": "No verdict: this model leaves nothing that can be tested.",
    "too_few_draws": "No verdict: {draws:,} draws cannot give a p-value of {alpha} or less. "
    "Use more.",
    "beyond_draws": "No verdict at level {alpha}: a test lies beyond all {draws:,} draws. "
    "Use more.",
    "borderline": "After {draws:,} draws, that p-value is within Monte Carlo error of {alpha}, so "
    "another seed could give the other verdict.",
    "not_confirmed": "That does not show that the model is right.",
    # Sizes of faults, which follow a colon
    "sd_by_level": "the residuals' standard deviation is {ratio} times as large where {variable} "
    "is {widest} as where it is {narrowest}",
    "sd_by_third": "the residuals' standard deviation is {ratio} times as large in the {widest} "
    "third of {variable} as in the {narrowest}",
    "correlation_of_errors": "ρ = {correlation} at the usual step of {step}",
    "sd_of_effect": "the missing random effect has a standard deviation of about {sd:2}",
    "between_and_within": "{between} between, and {within} within",
    "new_coefficient": "the coefficient of {name} would be {estimate}",
    "mean_moves": "mending that alone would move the fitted means by up to {by:2}",
    # Advice
    "cure": "Try {terms}. Under ML that lowers the BIC by {gain:2}:",
    "no_cure_for_response": "No cure is advised: a response that is not continuous can cause such "
    "faults.",
    "no_cure_for_statsmodels": "No cure could be tried on this statsmodels result: fit the model "
    "with simstudy.fit.",
    "no_cure": "simstudy found no cure to advise.",
    # Remarks on the advice
    "own_notation": "That is in the notation of simstudy.fit.",
    "uncorrelated": "Correlations of random effects are held at 0, or the fit would be singular.",
    "fewer_effects": "A random slope is dropped, since its variance would be zero.",
    "idle_intercept": "That fit is singular only in that a random intercept's variance is 0. Keep "
    "the term, which describes the design.",
    "loses_rows": "That loses {rows:,} of the rows to missing values. Both BICs are of the others.",
    "diagnose_again": "One fault can look like another, so diagnose the new model too.",
    "singular_cure": "{term} would lower the BIC by {gain:2}, but then a random slope's variance "
    "goes to 0, or a correlation to ±1.",
    "unfit": "{term} was tried, but {reason}.",
    "name_the_time": "If the rows are in the order of a time, give its column as `time`, and ar() "
    "can be tried. If their order means nothing, neither does the likeness of neighbouring rows.",
    # Robust standard errors, and what to report where there is no cure
    "robust_misses_factor": "Robust standard errors are left out, since they would not allow for "
    "{factors}.",
    "robust_untrusted": "The {reason}. They are left out.",
    "robust_from_one_cluster": "Robust standard errors are left out, since some coefficients rest "
    "on a single cluster.",
    "robust_crossed": "Crossed factors leave too few independent clusters for robust standard "
    "errors.",
    "add_factor": "If the data were collected in groups of {factor}, give it a random intercept "
    "all the same.",
    "mean_approximate": "Report the fixed part as an approximation.",
    "mean_untested": "These tests say little or nothing about the mean, so plot the data before "
    "you report the estimates.",
    "mean_passed": "No fault was found in the mean.",
    "use_robust": "Give robust standard errors.",
    "doubt_errors": "The standard errors may be wrong.",
    # Warnings
    "binary_response": f"The response has only two values, so {_GENERALISED} a logistic one "
    "(the family binomial).",
    "proportion_response": f"The response looks like a proportion. If it is one, {_GENERALISED} a "
    "binomial one (the family binomial), or a beta one (R's glmmTMB).",
    "count_response": f"The response looks like a count. If it is one, {_GENERALISED} a Poisson or "
    "negative binomial one (the family poisson or negative_binomial).",
    "ordinal_response": f"The response has only {{values}} values, so {_GENERALISED} {_ORDINAL}.",
    "rating_or_count_response": f"The response has only {{values}} values, so {_GENERALISED} "
    f"{_ORDINAL} for a rating, or a Poisson one for a count of events.",
    "lagged_response": "{variable} is a lagged response. Beside a random intercept its coefficient "
    "is biased, and others may be, since earlier responses hold that intercept too. To allow for "
    "serial correlation, leave it out and use ar().",
    "outliers": "These data lie far from the others: {named}. Check them against their source, "
    "since an outlier can hide a fault or look like one.",
    "outlying_row": "{place} ({group} {level}, {response} = {value:.6g})",
    "outlying_unit": "the whole of {group} {level}",
    "random_not_fixed": "{effect} is random but not fixed, so its mean effect is held at zero. The "
    "tests can miss that this is wrong: add it to the fixed part, unless you mean it.",
    "few_units": "{group} has only {levels} levels: the tests may lack power, and their level is "
    "less sure.",
    "dropout": "At least {percent}% of the levels of {group} end early in {time}. If that is "
    "dropout which depends on earlier responses, a correct model can seem at fault, above all in "
    "its random effects and errors.",
}


def word(note: Note) -> str:
    """A note that another folder has worded brings its `text`."""
    if "text" in note.facts:
        return str(note.facts["text"])
    return SENTENCES[note.kind].format_map({name: _fact(v) for name, v in note.facts.items()})


class _Number(float):
    """Three significant digits, or two as in {gain:2}. Other forms are Python's own."""

    def __format__(self, form: str) -> str:
        return super().__format__(form) if "." in form else number(float(self), int(form or 3))


def _fact(value: Any) -> Any:
    if isinstance(value, list):
        return join([word(each) if isinstance(each, Note) else each for each in value])
    return _Number(value) if isinstance(value, float) else value
