"""What lies outside the p-value: outliers, responses that are not continuous, and lagged ones."""

import numpy as np
import pandas as pd
import pytest
from samples import load

import simstudy

SLEEP = "Reaction ~ Days + (Days | Subject)"
_rng = np.random.default_rng(3)
TABLE = pd.DataFrame({"id": np.arange(40).repeat(6), "t": np.tile(range(6), 40)})
TABLE["x"] = _rng.normal(size=240)
MEAN = 0.8 * TABLE["x"].to_numpy() + 0.7 * _rng.normal(size=40).repeat(6)
LATENT = MEAN + _rng.normal(size=240)


def diagnose(formula, data, **options):
    return simstudy.diagnose(simstudy.fit(formula, data), seed=1, draws=199, **options)


def about(word, found):
    return [warning for warning in found.warnings if word in warning]


@pytest.mark.parametrize("row", [0, 47, 99])
def test_a_response_that_is_ten_times_too_large_is_named_alone(row):
    data = load("sleepstudy.csv")
    data.loc[row, "Reaction"] *= 10
    [warning] = about("outlier", diagnose(SLEEP, data))
    assert warning.startswith(f"row {row} (Subject {data['Subject'][row]}, Reaction = ")
    assert "is an outlier that decides the fit" in warning


def test_a_covariate_that_is_ten_times_too_large_is_named():
    data = TABLE.assign(y=LATENT + TABLE["t"])
    data.loc[47, "t"] *= 10
    [warning] = about("outlier", diagnose("y ~ t + x + (1 | id)", data))
    assert warning.startswith("row 47 (id 7, ")


def test_outliers_that_change_nothing_are_not_said_to_decide_the_fit():
    [warning] = about("outlier", diagnose(SLEEP, load("sleepstudy.csv")))
    assert "are outliers. Without them, the coefficients hardly change" in warning


def test_the_warning_says_what_happens_without_the_row():
    data = TABLE.assign(y=10 + LATENT)
    data.loc[5, "y"] *= 10
    [warning] = about("outlier", diagnose("y ~ t + x + (1 | id)", data))
    with_it, without = (simstudy.fit("y ~ t + x + (1 | id)", d) for d in (data, data.drop(5)))
    assert f"t goes from {with_it.beta['t']:.3g} to {without.beta['t']:.3g}" in warning
    assert f"p = {simstudy.diagnose(without, 1, draws=199).p_value:.2g}" in warning


def test_outliers_do_not_mask_each_other():
    data = TABLE.assign(y=10 + LATENT)
    data.loc[[7, 100, 200], "y"] *= 10
    [warning] = about("outlier", diagnose("y ~ x + (1 | id)", data))
    assert all(f"row {row} (" in warning for row in (7, 100, 200))


@pytest.mark.parametrize("slip", ["y + 15", "y * 10"])
def test_an_outlying_unit_is_named(slip):
    data = TABLE.assign(y=10 + LATENT)
    data["y"] = data["y"].where(data["id"] != 17, data.eval(slip))
    [warning] = about("outlier", diagnose("y ~ x + (1 | id)", data))
    assert warning.startswith("the whole of id 17 is an outlier")


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (LATENT > 0, "only two values"),
        (_rng.poisson(np.exp(1 + MEAN)), "a count"),
        (_rng.binomial(20, 1 / (1 + np.exp(-2 * MEAN))) / 20, "a proportion"),
        (np.digitize(LATENT, [-2, -1, -0.5, 0, 0.7, 1.5]) + 1, "only 7 values"),
    ],
    ids=["binary", "count", "proportion", "ordinal"],
)
def test_a_response_that_is_not_continuous_gets_no_cure(y, words):
    found = diagnose("y ~ x + (1 | id)", TABLE.assign(y=y * 1.0), time="t")
    assert words in about("generalised", found)[0]
    assert found.suggestion() is None


@pytest.mark.parametrize("y", [np.round(50 + 8 * LATENT), 0.6 + 0.05 * LATENT, np.exp(LATENT)])
def test_measurements_are_not_taken_for_counts_or_proportions(y):
    assert not about("generalised", diagnose("y ~ x + (1 | id)", TABLE.assign(y=y)))


@pytest.mark.parametrize("term", ["ave(y, id, FUN = lag)", "before"])
def test_a_lagged_response_is_not_tested_against_itself(term):
    data = TABLE.assign(y=LATENT)
    data["before"] = data.groupby("id")["y"].shift()
    found = diagnose(f"y ~ x + {term} + (1 | id)", data)
    assert about("lagged response", found)
    assert not {"y", "id"} & set(found.table["variable"])
    by_column = diagnose("y ~ x + before + (1 | id)", data)
    assert list(found.table["p_value"]) == list(by_column.table["p_value"])


def test_a_response_from_two_visits_before_is_lagged_too():
    data = TABLE.assign(y=LATENT)
    data["before"] = data.groupby("id")["y"].shift(2)
    shuffled = data.sample(frac=1, random_state=1)
    assert about("lagged response", diagnose("y ~ before + (1 | id)", shuffled, time="t"))


def test_dropout_is_not_named_for_data_with_no_time():
    """As in the petrol data: a unit's rows rise in x, but the units start at different values."""
    data = TABLE.assign(y=LATENT, x=TABLE["x"].abs() + TABLE["id"] % 7).sort_values(["id", "x"])
    assert "dropout" not in diagnose("y ~ x + (1 | id)", data.query("t <= 2 + id % 4")).summary()


def test_a_log_between_0_and_1_is_no_proportion():
    y = np.exp((LATENT - LATENT.min()) / np.ptp(LATENT))
    assert not about("generalised", diagnose("log(y) ~ x + (1 | id)", TABLE.assign(y=y)))
