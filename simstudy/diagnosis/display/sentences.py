"""The sentence for each kind of note."""

from typing import Any

from simstudy.diagnosis.display.words import join, number
from simstudy.diagnosis.notes import Note

_ORDINAL = "an ordinal model, which simstudy cannot fit (clmm in R's ordinal can)"

SENTENCES = {
    # Outcomes, and what weakens them
    "nothing_to_test": "No verdict: this model leaves nothing that can be tested.",
    "too_few_draws": "No verdict: {draws:,} draws cannot give a p-value of {alpha} or less. "
    "Use more.",
    "beyond_draws": "No verdict at level {alpha}: a test lies beyond all {draws:,} draws. "
    "Use more.",
    "borderline": "After {draws:,} draws, that p-value is within Monte Carlo error of {alpha}, so "
    "another seed could give the other verdict.",
    "failed_refits": "The model could not be fitted to {failed:,} of the {draws:,} draws. They "
    "count in its favour.",
    "not_confirmed": "That does not show that the model is right.",
    "offset_untested": "The offset was not tested: to test it, name {columns} as omitted.",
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
    "predictor_moves": "mending that alone would move the linear predictor by up to {by:2}",
    "pearson_ratio": "Pearson's statistic is {ratio} times what is usual under the model",
    "count_of_zeros": "there are {zeros:,}, against about {expected:2}",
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
    "cheaper": "The new effect is uncorrelated with the others, or the BIC would not fall.",
    "fewer_effects": "A random slope is dropped, since its variance would be zero.",
    "idle_intercept": "That fit is singular only in that a random intercept's variance is 0. Keep "
    "the term, which describes the design.",
    "loses_rows": "That loses {rows:,} of the rows to missing values. Both BICs are of the others.",
    "diagnose_again": "One fault can look like another, so diagnose the new model too.",
    "by_quadrature": "Both models were compared with {nodes} nodes, unlike your fit. A "
    "part of any change below may come from that.",
    "by_laplace": "That model allows no quadrature, so it was compared with yours under Laplace's "
    "approximation. A part of any change below may come from that.",
    "rough_cure": "That fit warns that its likelihood is poorly approximated, so the gain and the "
    "changes are rough.",
    "singular_cure": "{term} would lower the BIC by {gain:2}, but then a random slope's variance "
    "goes to 0, or a correlation to ±1.",
    "unfit": "{term} was tried, but {reason}.",
    "name_the_time": "If the rows are in the order of a time, give its column as `time`, so that a "
    "cure can be tried. If their order means nothing, neither does the likeness of neighbours.",
    # Faults that need a family which simstudy lacks
    "zeros_mended": "With this cure the zeros are no longer clearly too many. If they were, they "
    "would need zero inflation, which simstudy cannot fit.",
    "zeros_remain": "The cured model was diagnosed too, and the zeros are still too many.",
    "zero_inflation": "The extra zeros suggest zero inflation, which simstudy cannot fit "
    "(ziformula in R's glmmTMB can).",
    "despite_zeros": "If the mean is otherwise right, and an extra zero is equally likely in every "
    "row, the rate ratios still describe the mean count. Do not report the variances, or predicted "
    "chances of a count.",
    "truncation": "If a count of 0 could not be observed, the estimates are biased, and the counts "
    "need a truncated distribution. simstudy cannot fit one (R's glmmTMB can).",
    "hurdle": "Too few zeros need a hurdle model, which simstudy cannot fit (R's glmmTMB can). Do "
    "not report predicted chances of a count.",
    "underdispersion": "simstudy has no family for underdispersion (for counts, R's glmmTMB has "
    "compois). It tends to make the model's standard errors too large, and the variances of the "
    "random effects too small.",
    # The family that a normal model should give way to
    "lower_bic": "The family {family} has a lower BIC than {other}.",
    "only_for_normal": "That model cannot have {terms}.",
    "fit_instead": "This one was tried, and can be fitted:",
    "needs_trials": "For a binomial model, write the response as cbind(events, trials - events), "
    "and give the family binomial.",
    "offset_needs_link": "Put the offset on the scale of the link, as in offset(log(exposure)), "
    "and give the family binomial, poisson or negative_binomial.",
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
    "mean_passed": "The tests that were run did not reject the mean, but they can miss a wrong "
    "one.",
    "use_robust": "Give robust standard errors.",
    "doubt_errors": "The standard errors may be wrong.",
    "may_be_biased": "Dependence that the model lacks can also bias the coefficients in this "
    "family, and no standard error mends that.",
    # Warnings
    "binary_response": "The response has only two values, so it needs a binomial model.",
    "proportion_response": "The response looks like a proportion. If it is one of events among "
    "trials, it needs a binomial model, and otherwise a beta model (R's glmmTMB).",
    "count_response": "The response looks like a count. If it is one, it needs a model of counts.",
    "ordinal_response": f"The response has only {{values}} values, so it needs {_ORDINAL}.",
    "rating_or_count_response": "The response has only {values} values. A rating needs "
    f"{_ORDINAL}. A count of events needs a model of counts.",
    "lagged_response": "{variable} is a lagged response. Beside a random intercept its coefficient "
    "is biased, and others may be, since earlier responses hold that intercept too. To allow for "
    "serial correlation, leave it out. Use ar() in a normal model, or else robust standard errors.",
    "outliers": "These data lie far from the others: {named}. Check them against their source, "
    "since an outlier can hide a fault or look like one.",
    "outlying_row": "{place} ({group} {level}, {response} = {value:.6g})",
    "outlying_events": "{place} ({group} {level}, {value:,.0f} events in {trials:,.0f} trials)",
    "outlying_unit": "the whole of {group} {level}",
    "random_not_fixed": "{effect} is random but not fixed, so its mean effect is held at zero. The "
    "tests can miss that this is wrong: add it to the fixed part, unless you mean it.",
    "few_units": "{group} has only {levels} levels: the tests may lack power, and their level is "
    "less sure.",
    "dropout": "At least {percent}% of the levels of {group} end early in {time}. If that is "
    "dropout which depends on earlier responses, a correct model can seem at fault, above all in "
    "its random part.",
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
