"""A pilot's design in words, with all the numbers that a reader needs to repeat it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import pandas as pd

from simstudy.formula.matrices import INTERCEPT
from simstudy.model.model import Model, fit_of, spec_of
from simstudy.model.spec import GAUSSIAN
from simstudy.scenario.models import in_words
from simstudy.scenario.resampling import Resampler


def describe_pilot(
    model: Model, resampler: Resampler, beta: Mapping[str, object], strata: Sequence[str]
) -> str:
    return " ".join([*_sampling(model, resampler, strata), *_parameters(model, beta)])


def _sampling(model: Model, resampler: Resampler, strata: Sequence[str]) -> Iterator[str]:
    weights = f", with the weights {model.weights}," if model.weights else ""
    within = f" within each level of {' and '.join(strata)}" if strata else ""
    yield f"The truth is a fit of {model.formula}{weights} to {model.n_rows:,} rows."
    if model.family != GAUSSIAN:
        yield f"It is {in_words(spec_of(model))}."
    if event := fit_of(model).design.event:
        yield f"Each row keeps its trials, and the events ({event}) are simulated."
    yield (
        f"Each data set has n levels of {resampler.factor}, drawn with replacement{within} from "
        f"the pilot's {resampler.clusters:,}, with all their rows and covariates."
    )
    for factor, levels in resampler.crossed.items():
        yield f"The {levels:,} levels of {factor} are not resampled."
    drawn = "errors" if model.family == GAUSSIAN else "responses"
    yield f"All random effects and {drawn} are drawn anew."


def _parameters(model: Model, beta: Mapping[str, object]) -> Iterator[str]:
    yield f"The coefficients are {_listed({**_rounded(model.beta), **beta})}."
    for term, named in model.D.items():
        D = named.rename(index={INTERCEPT: "intercept"}, columns={INTERCEPT: "intercept"})
        parts = {f"var({name})": D.loc[name, name] for name in D.index}
        parts |= {f"cov({a}, {b})": D.loc[a, b] for a, b in combinations(D.index, 2)}
        yield f"The random effects of {term} have {_listed(_rounded(parts))}."
    if model.family == GAUSSIAN:
        errors = {"sigma2": model.sigma2, **model.error_parameters}
        yield f"The errors have {_listed(_rounded(errors))}."
    elif model.shape == math.inf:
        yield "The shape is infinite, so the counts are Poisson."
    elif model.shape:
        yield f"The counts have the variance μ + μ²/shape, with shape = {model.shape:.6g}."


def _rounded(numbers: Mapping[str, float] | pd.Series) -> dict[str, str]:
    return {str(name): f"{number:.6g}" for name, number in numbers.items()}


def _listed(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())
