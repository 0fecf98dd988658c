"""`rejection_rates`, and how rates are written."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import simstudy
from simstudy.report.text.wording import show_rate_and_error
from simstudy.summary.rates import binomial_rates

RESULTS = pd.DataFrame(
    {"n": 5, "scheme": "sf", "process": ["O"] * 5 + ["F"], "statistic": "KS"}
    | {"p_value": [0.01, 0.05, 0.5, np.nan, np.nan, 1], "error": [None] * 4 + ["bad", None]}
)


def test_rates_intervals_and_counts():
    rates = simstudy.rejection_rates(RESULTS, [0.05, 0.01])
    assert list(rates)[:7] == ["n", "scheme", "process", "statistic", "alpha", "rate", "mcse"]
    assert rates[["process", "alpha", "rejections", "tested", "failed", "untestable"]].equals(
        pd.DataFrame(
            {"process": list("OOFF"), "alpha": [0.05, 0.01] * 2, "rejections": [2, 1, 0, 0]}
            | {"tested": [3, 3, 1, 1], "failed": [1, 1, 0, 0], "untestable": [1, 1, 0, 0]}
        )
    )
    assert rates.loc[0, ["rate", "mcse"]].tolist() == pytest.approx([2 / 3, (2 / 27) ** 0.5])
    expected = proportion_confint([2, 1, 0, 0], [3, 3, 1, 1], method="beta")
    np.testing.assert_allclose(rates[["lower", "upper"]].T, expected)
    assert simstudy.rejection_rates(RESULTS.head(0)).empty


@pytest.mark.parametrize(
    ("results", "alpha", "message"),
    [
        (RESULTS, 5, "between 0 and 1"),
        (RESULTS, "0.05", "between 0 and 1"),
        (RESULTS, [], "one or more"),
        (RESULTS.drop(columns="scheme"), 0.05, "no column scheme"),
        (RESULTS.assign(p_value=1.7), 0.05, "from 0 to 1"),
        ([0.1], 0.05, "cannot be a list"),
        ("nowhere", 0.05, "holds no study"),
    ],
)
def test_bad_input(results, alpha, message):
    with pytest.raises(simstudy.SimstudyError, match=message):
        simstudy.rejection_rates(results, alpha)


def test_a_folder_needs_no_matplotlib(made_up, rejecting):
    made_up([{"n": 5}], lambda n: {"sf F CvM": rejecting(0.25)})
    code = "import simstudy, sys; print(simstudy.rejection_rates('study').rate[0], *sys.modules)"
    rate, *modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert (rate, "matplotlib" in modules) == ("0.25", False)


def test_a_grid_key_keeps_its_name_and_values(made_up, rejecting):
    made_up([{"lower": 7, "lower_": 8, "mcse": 9}], lambda **_: {"a test p": rejecting(0, 10)})
    simstudy.write_report("study", "report")
    for rates in (simstudy.rejection_rates("study"), pd.read_csv("report/rates.csv")):
        assert rates.loc[0, ["lower", "lower_", "mcse", "lower__"]].tolist() == [7, 8, 9, 0]


@pytest.mark.parametrize(
    ("rejections", "tested", "digits", "text"),
    [
        (5, 100, None, "0.05 (0.02)"),
        (250, 5000, None, "0.050 (0.003)"),
        (1, 5000, None, "0.0002 (0.0002)"),
        (0, 100, None, "0 [0, 0.04]"),
        (100, 100, None, "1 [0.96, 1]"),
        (5, 100, 4, "0.0500 (0.0218)"),
    ],
)
def test_digits_follow_the_error(rejections, tested, digits, text):
    assert show_rate_and_error(binomial_rates(rejections, tested), digits) == text
