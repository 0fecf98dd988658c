"""The ways to write a binomial or count response, and the ways to get one wrong."""

import numpy as np
import pandas as pd
import pytest
from kinds import refused

from simstudy.model.model import design_for
from simstudy.model.spec import ModelSpec

DATA = pd.DataFrame(
    {
        "id": [1, 1, 2, 2, 3, 3],
        "y": [0, 1, 1, 0, 0, 1],
        "yes": [0, 1, 3, 2, 7, 1],
        "n": [3, 3, 3, 7, 7, 9],
        "word": ["no", "yes", "yes", "no", "no", "yes"],
        "grade": ["a", "b", "c", "a", "b", "c"],
    },
    index=range(10, 16),
)


def design(left, family="binomial", weights=None, right="1", **columns):
    spec = ModelSpec(f"{left} ~ {right} + (1 | id)", weights, family=family)
    return design_for(spec, DATA.assign(**columns))


@pytest.mark.parametrize("left", ["y", "word", "factor(y + 1)", "y == 1", "I(word != 'no')", "b"])
def test_binary_responses(left):
    found = design(f"({left})", b=DATA["y"].astype(bool))
    assert found.response.tolist() == DATA["y"].tolist()
    assert found.trials.tolist() == [1] * 6


def test_the_second_level_that_occurs_is_the_event_in_any_subset():
    found = design("word", word=pd.Categorical(DATA["word"], ["unsure", "yes", "no"]))
    assert found.response.tolist() == (1 - DATA["y"]).tolist()
    subset = found.take(np.array([5, 4]))
    assert (subset.response.tolist(), subset.event) == ([0, 1], "word = no")


@pytest.mark.parametrize(
    ("left", "weights"),
    [("cbind(yes, n - yes)", None), ("yes / n", "n"), ("round(yes / n, 5)", "n")],
)
def test_events_among_trials(left, weights):
    found = design(left, weights=weights)
    assert found.response.tolist() == DATA["yes"].tolist()
    assert found.trials.tolist() == DATA["n"].tolist()
    assert not found.has_error_model


@pytest.mark.parametrize(("left", "weights"), [("cbind(yes, n - yes)", None), ("yes / n", "n")])
def test_rows_without_trials_leave_and_are_not_called_missing(left, weights):
    found = design(left, weights=weights, yes=[0, 0, 3, np.nan, 7, 1], n=[0, 0, 3, 7, 7, 9])
    assert (list(found.index), found.missing, found.terms[0].levels) == ([12, 14, 15], 1, 2)
    assert [notice.kind for notice in found.notices] == ["no_trials"]


@pytest.mark.parametrize(
    ("kind", "mention", "arguments"),
    [
        ("negative_count", "row 10", ("yes - 1", "poisson")),
        ("fractional_count", "row 11", ("yes / 2", "negative_binomial")),
        ("negative_count", "row 10", ("cbind(yes - 1, n)",)),
        ("fractional_count", "row 10", ("cbind(yes, n / 2)",)),
        ("too_many_events", "row 14", ("cbind(yes, 3 - yes)",)),
        ("fractional_count", "row 11", ("round(yes / n, 1)", "binomial", "n")),
        ("not_a_proportion", "row 12", ("yes", "binomial", "n")),
        ("not_binary", "weights", ("yes / n",)),
        ("not_binary", "cbind(yes", ("yes",)),
        ("not_binary", "== 2", ("y + 1",)),
        ("not_binary", "'c'", ("grade",)),
        ("no_variation", "'0'", ("factor(0 * y)",)),
        ("no_trials", "trials", ("cbind(0 * y, 0 * n)",)),
        ("not_for_family", "weights", ("cbind(yes, n)", "binomial", "n")),
        ("not_for_family", "offset(log(n))", ("yes", "poisson", "n")),
        ("not_for_family", "sigma()", ("y", "binomial", None, "sigma(n)")),
        ("not_for_family", "ar()", ("yes", "poisson", None, "ar(1 | id)")),
        ("needs_family", 'family="binomial"', ("cbind(yes, n - yes)", "gaussian")),
        ("needs_family", 'family="binomial"', ("word", "gaussian")),
        ("needs_family", 'family="binomial"', ("word", "poisson")),
        ("unknown", "'binomial'", ("y", "binomal")),
        ("unknown", "write 'negative_binomial'", ("y", "nbinom2")),
    ],
)
def test_a_bad_response_is_refused(kind, mention, arguments):
    with refused(kind, mention):
        design(*arguments)


def test_equal_models_have_equal_specs():
    short = ModelSpec("f", family="binomial")
    assert short.settled() == short._replace(reml=False, link="logit")
    assert ModelSpec("f", link="identity").settled() == ModelSpec("f")
    for change in ({"nodes": 5}, {"link": "log"}):
        with refused("needs_family"):
            ModelSpec("f", **change).settled()
