"""The functions and operators of the language. Each module lists its own in `FUNCTIONS`.

A function is a plain Python one: `formula.arguments` says how its parameters are filled.
"""

from string import ascii_lowercase

import numpy as np

from simstudy.formula.evaluate import Language
from simstudy.formula.functions import (
    arithmetic,
    bases,
    contrasts,
    factors,
    logic,
    python,
    summaries,
    text,
    vectors,
)
from simstudy.formula.values import labels_of, logical

_MODULES = (arithmetic, logic, summaries, vectors, factors, text, bases, contrasts, python)
_NUMBERS = {
    "pi np.pi": np.pi,
    "np.e": np.e,
    "Inf np.inf": np.inf,
    "NaN NA_real_ NA_integer_ np.nan": np.nan,
}
_CONSTANTS = {names: np.array(number) for names, number in _NUMBERS.items()} | {
    "TRUE True T": logical(True),
    "FALSE False F": logical(False),
    "NA NA_character_": logical(False, missing=True),
    "NULL None": None,
    "letters": labels_of(list(ascii_lowercase)),
    "LETTERS": labels_of(list(ascii_lowercase.upper())),
}

R = Language(
    {name: function for module in _MODULES for name, function in module.FUNCTIONS.items()},
    {name: value for names, value in _CONSTANTS.items() for name in names.split()}
    | contrasts.CONSTANTS,
)
