"""Data that are separated, or are not, by construction."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from kinds import refused

from simstudy.algebra.separation import without_an_estimate
from simstudy.formula.design import build_design
from simstudy.glmm.families import family_named
from simstudy.glmm.separation import refuse_separation

FULL = "age + dose + weight + arm * sex + treated"


def table(rows=600):
    rng = np.random.default_rng(1)
    numbers = {name: rng.normal(size=rows) for name in ("age", "dose", "weight")}
    return pd.DataFrame(numbers).assign(
        arm=rng.choice(["control", "low", "high"], rows),
        sex=rng.choice(["female", "male"], rows),
        treated=rng.integers(0, 2, rows),
        visits=rng.integers(0, 4, rows),
        coin=rng.integers(0, 2, rows),
        count=rng.poisson(2, rows),
        id=np.arange(rows) % 20,
    )


def check(response, terms=FULL, family="binomial", trials=1, rows=600, only=None):
    data = table(rows)
    data["y"] = np.asarray(data.eval(response, engine="python"), float)
    design = build_design(f"y ~ {terms} + (1 | id)", data)
    if family == "binomial":
        design = replace(design, trials=np.full(len(design.y), float(trials)))
    design = design if only is None else design.take(only)
    refuse_separation(design, family_named(family), np.arange(len(design.X.names)))


# The response, the fixed terms, the family, and all that the message must name.
SEPARATED = [
    ("dose > 0.3", FULL, "binomial", ["dose"]),
    ("dose > 0.3", "age + I(1e9 + 1e3 * dose)", "binomial", ["dose"]),
    ("dose > 0", "0 + age + dose", "binomial", ["dose"]),
    ("(visits > 1) | (visits == 1) & (coin == 1)", "age + visits + arm", "binomial", ["visits"]),
    ("age + dose > 0.5", FULL, "binomial", ["age", "dose"]),
    ("dose**2 > 1", "age + poly(dose, 2)", "binomial", ["dose"]),
    ("coin * (arm != 'low')", FULL, "binomial", ["arm", "low"]),
    ("coin * (arm != 'control')", FULL, "binomial", ["arm", "control"]),
    ("coin * (arm != 'control')", "0 + arm + age", "binomial", ["arm", "control"]),
    ("coin * (arm == 'low')", FULL, "binomial", ["arm", "control", "high"]),
    ("(coin == 1) | (arm == 'high')", FULL, "binomial", ["arm", "high"]),
    ("coin * treated", FULL, "binomial", ["treated"]),
    ("coin * (visits > 0)", "age + factor(visits)", "binomial", ["visits"]),
    ("coin * ((arm != 'low') | (sex == 'male'))", FULL, "binomial", ["arm", "low", "sex"]),
    ("count * (arm != 'control')", FULL, "poisson", ["arm", "control"]),
    ("count * (visits == 3)", "age + visits", "negative_binomial", ["visits"]),
]
NAMES = ["age", "dose", "weight", "arm", "control", "low", "high", "sex", "treated", "visits"]


@pytest.mark.parametrize(("response", "terms", "family", "causes"), SEPARATED)
def test_separation_is_refused_and_only_its_causes_are_named(response, terms, family, causes):
    with refused("separation") as caught:
        check(response, terms, family)
    assert {name for name in NAMES if name in str(caught.value)} == set(causes)


@pytest.mark.parametrize(
    ("response", "terms", "family", "trials"),
    [
        ("coin", FULL, "binomial", 1),
        ("(dose > 0) & (dose < dose.max())", "dose", "binomial", 1),  # one row overlaps
        ("coin * (visits > 0)", "age + visits", "binomial", 1),  # a line cannot single out 0
        ("coin * ((arm != 'low') | (sex == 'male'))", "arm + sex", "binomial", 1),
        ("id < 10", FULL, "binomial", 1),  # only the random effects separate
        ("dose > 0", FULL, "binomial", 2),  # one event in two trials holds its row in place
        ("dose > 0", FULL, "poisson", 1),
        ("count + (arm == 'low')", FULL, "poisson", 1),
    ],
)
def test_overlap_is_let_through(response, terms, family, trials):
    assert check(response, terms, family, trials) is None


def test_the_level_is_right_among_some_of_the_rows():
    with refused("separation", "arm is low"):
        check(
            "coin * (arm != 'low')", "log(ifelse(age > 1, NA, 2 - age)) + arm", only=np.r_[400:9:-2]
        )


def test_one_row_among_many_decides():
    """The linear programme starts without that row."""
    with refused("separation", "age", "dose"):
        check("age > dose", "age + dose + weight", rows=20_000)
    response = "(age > dose) & (age - dose != (age - dose).max())"
    assert check(response, "age + dose", rows=20_000) is None


def test_only_the_coefficients_that_move_have_no_estimate():
    data = table()
    X = np.column_stack([np.ones(len(data)), data["age"], data["treated"]])
    is_event = (data["coin"] * (1 - data["treated"]) == 1).to_numpy()
    A = np.vstack([X[is_event], -X[~is_event]])
    assert without_an_estimate(A, 3).tolist() == [False, False, True]
