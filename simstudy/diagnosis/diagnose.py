"""`diagnose`"""

import secrets
from collections.abc import Iterable, Sequence
from typing import Any

from simstudy.cusum.options import DIAGNOSIS_DRAWS
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.p_values import run_tests
from simstudy.diagnosis.result import Diagnosis
from simstudy.errors import SimstudyError, require_count, require_draws
from simstudy.lanes.streams import random_stream
from simstudy.lmm.from_statsmodels import as_model


def diagnose(
    model: Any,
    seed: int | None = None,
    omitted: str | Sequence[str] | None = None,
    time: str | None = None,
    unit: str | None = None,
    draws: int = DIAGNOSIS_DRAWS,
) -> Diagnosis:
    """Give one verdict on a linear mixed model, with a known rate of false alarms.

    It tests the form of every numeric variable, missing random slopes, serial correlation and
    unequal variances, and adjusts for all of them together.

    Parameters
    ----------
    model
        From `fit`, or a fitted statsmodels MixedLM.
    seed
        Without one, a seed is drawn and kept in the result.
    omitted
        Columns of the model's table that it might need too. One that is made from the response,
        such as its baseline, always seems needed. One that the model has is passed over.
    time
        The column that orders a unit's rows. By default, and in its ties, they are taken as they
        come.
    unit
        The factor whose rows share a sign in the tests of the fixed part. By default each takes
        its turn, and the largest p-value counts.
    draws
        The number of null draws. The smallest adjusted p-value is 2 / (draws + 1).

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ no_aids + factor(time) + (1 | id)", simstudy.load_cd4())
    >>> simstudy.diagnose(model, seed=1, time="time").suggestion()
    'cd4 ~ no_aids + factor(time) + (time | id)'
    """
    model = as_model(model)
    require_draws("draws", draws)
    seed = secrets.randbelow(10**9) if seed is None else seed
    require_count("seed", seed, 0)
    omitted = [] if omitted is None else omitted
    is_one = isinstance(omitted, str) or not isinstance(omitted, Iterable)
    names: list[Any] = [omitted] if is_one else list(omitted)
    for option, values in {"omitted": names, "time": [time], "unit": [unit]}.items():
        for value in values:
            if not isinstance(value, str | None):
                raise SimstudyError(
                    f"{option} takes a column's name, not a value of type {type(value).__name__}: "
                    "put the column in the model's table, and name it"
                )
    analysis = Analysis(model, names, time, unit)
    return Diagnosis(
        analysis, run_tests(analysis, draws, random_stream(seed)), int(draws), int(seed)
    )
