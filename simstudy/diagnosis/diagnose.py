"""`diagnose`: check the user's options, and run the tests."""

import secrets
from collections.abc import Iterable, Sequence
from typing import Any

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.declared import choose_tests, require_meaning
from simstudy.diagnosis.result import Diagnosis
from simstudy.diagnosis.tests.p_values import run_tests, run_until_clear
from simstudy.errors import SimstudyError, require_count, require_draws
from simstudy.lanes.streams import random_stream
from simstudy.model.from_statsmodels import as_model


def diagnose(
    model: Any,
    seed: int | None = None,
    omitted: str | Sequence[str] | None = None,
    time: str | None = None,
    unit: str | None = None,
    draws: int | None = None,
    tests: str | Sequence[str] | None = None,
) -> Diagnosis:
    """Give one verdict on a mixed model, with a known rate of false alarms.

    1. Test the fixed part, the random effects and the errors, and adjust for all tests together.
    2. Fit the cures of the faults that were found, and suggest the one with the best BIC.
    3. Say which estimates, standard errors and conclusions change under that cure, and with
       cluster-robust standard errors.

    Parameters
    ----------
    model : Model or statsmodels result
        From `fit`, or a fitted MixedLM. It may have weights, ``sigma()`` and ``ar()``, or a
        binomial, Poisson or negative binomial response.
    seed : int, optional
        Without one, a seed is drawn and kept in the result.
    omitted : str or list of str, optional
        Columns of the model's table that it might need too, as covariates or as grouping factors.
        One that is made from the response, such as its baseline, always seems needed.
    time : str, optional
        The column that orders a unit's rows. By default it is the time in the model's ``ar()``.
        With no time, serial correlation is tested in the order of the rows, and gets no cure.
    unit : str, optional
        The grouping factor whose rows share a random sign in the tests of the fixed part. By
        default each factor takes its turn, and the largest p-value counts. A generalised model's
        signs go to its independent blocks, and a named unit must hold those whole.
    draws : int, optional
        How many null data sets each test simulates. By default it is 999, and up to 63,999 while
        the verdict's p-value is within Monte Carlo error of 0.05. A generalised model refits each
        draw, and stops at 15,999.
    tests : str or list of str, optional
        Any of "overall", "form", "omitted", "between", "interaction", "group", "slope", "serial",
        "variance" (for normal models), "dispersion" (for counts, or several trials a row) and
        "zeros" (for counts). By default all are run that have a meaning for the model.

    Returns
    -------
    Diagnosis
        Print it for the tests and the verdict. Steps 2 and 3 are done when they are first needed.

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ no_aids + factor(time) + (1 | id)", simstudy.load_cd4())
    >>> simstudy.diagnose(model, seed=1, tests=["form", "slope"]).suggestion()
    'cd4 ~ no_aids + factor(time) + (time | id)'
    """
    model = as_model(model)
    if draws is not None:
        require_draws("draws", draws)
    seed = secrets.randbelow(10**9) if seed is None else seed
    require_count("seed", seed, 0)
    names = _as_list(omitted)
    for option, values in {"omitted": names, "time": [time], "unit": [unit]}.items():
        for value in values:
            if not isinstance(value, str | None):
                raise SimstudyError(
                    f"{option} takes a column's name, not a value of type {type(value).__name__}: "
                    "put the column in the model's table, and name it"
                )
    chosen = choose_tests(tests)
    analysis = Analysis(model, chosen, names, time, unit)
    require_meaning(chosen, analysis.meaningful)
    if draws is None:
        found, draws = run_until_clear(analysis, seed)
    else:
        found = run_tests(analysis, draws, random_stream(seed))
    return Diagnosis(analysis, found, int(draws), int(seed))


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
