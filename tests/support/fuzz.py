"""Random formulas, sensible and not. For a long run: python tests/support/fuzz.py SEED COUNT"""

import random
import sys
import time
import warnings

import numpy as np
from samples import load

from simstudy import SimstudyError
from simstudy.formula.arguments import parameters_of
from simstudy.formula.design import build_design
from simstudy.formula.functions import R

COLUMNS = ["x", "w", "time", "arm", "sex", "id", "dose", "age"]
ATOMS = [
    *COLUMNS * 4,
    *R.constants,
    "0",
    "1",
    "2",
    "3",
    ".5",
    "1e9",
    "1e400",
    "2L",
    "'low'",
    "''",
    ".",
]
OPERATORS = "+ - * / ^ : %% %/% %in% == != < >= & | || ~ // %".split()  # noqa: SIM905
NOISE = "()[]{},=`'\"\\$@#|~.^%\n\0é☃ 01e"
R_NAMES = [name for name in R.functions if name[0].isalpha() and not name.startswith("np.")]
NUMPY_NAMES = [name for name in R.functions if name.startswith("np.")]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.3:
        return rng.choice(ATOMS)
    a, b = expression(rng, depth - 1), expression(rng, depth - 1)
    if rng.random() < 0.4:
        symbol = rng.choice(OPERATORS)
        forms = [f"{a} {symbol} {b}", f"I({a} {symbol} {b})", f"({a} | {b})", f"-{a}", f"!{a}"]
        return rng.choice([*forms, f"{a}[{b}]", f"[{a}, {b}]", f"{{{a}}}", f"function(x) {a}"])
    name = rng.choice(R_NAMES if rng.random() < 0.8 else NUMPY_NAMES)
    keyword = rng.choice(list(parameters_of(R.functions[name])))
    return f"{name}({rng.choice([a, a, f'{a}, {b}', f'{a}, {keyword} = {b}', f'x, {a}, {b}', ''])})"


def formula(rng):
    parts = ["y", "time", "1", "id"]
    parts[rng.choice([0, 1, 1, 1, 1, 2, 3])] = expression(rng, rng.randint(1, 3))
    text = list("{} ~ {} + ({} | {})".format(*parts))
    while rng.random() < 0.2:
        place = rng.randrange(len(text))
        text[place : place + rng.randint(0, 1)] = rng.choice(NOISE)
    return "".join(text)


def try_formulas(seed, count, report=None):
    """How many gave a design, and how many a SimstudyError. Anything else is raised."""
    rng, data, designs = random.Random(seed), load("cases/trial.csv"), 0
    untouched = data.copy()
    for _ in range(count):
        text, start = formula(rng), time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):
                design = build_design(text, data)
        except SimstudyError as error:
            assert "\n" not in str(error), text
        except Exception as error:
            raise AssertionError(text) from error
        else:
            assert design.X.values.shape == (len(design.y), len(design.X.names)), text
            assert np.isfinite(design.X.values).all(), text
            designs += 1
        if report:
            report((time.perf_counter() - start, text))
    assert data.equals(untouched)
    return designs, count - designs


if __name__ == "__main__":
    times = []
    print("designs and refusals:", try_formulas(int(sys.argv[1]), int(sys.argv[2]), times.append))
    print("slowest:", *sorted(times)[-3:], sep="\n")
