"""Fit awkward generalised models with simstudy and with glmm, for docs/comparison.md.

    python scripts/glmm_awkward.py [DESIGNS]

A design depends only on its number. It needs the `benchmark` extra, and takes about two minutes.
"""

import sys
import warnings
from typing import Any, NamedTuple

import glmm
import numpy as np
import pandas as pd

import simstudy
from simstudy.glmm.families import family_named
from simstudy.model.model import notices_of

TOLERANCE = 1e-3
LAWS = [
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("negative_binomial", "log"),
]
# Each random part, with the factor and the column of each of its effects.
RANDOM = {
    "(1 | id)": [("id", "one")],
    "(1 + x | id)": [("id", "one"), ("id", "x")],
    "(1 | id) + (1 | part)": [("id", "one"), ("part", "one")],
    "(1 | id) + (1 | item)": [("id", "one"), ("item", "one")],
    "(1 | id) + (1 | row)": [("id", "one"), ("row", "one")],
}


class Problem(NamedTuple):
    formula: str
    data: pd.DataFrame
    family: str
    link: str
    nodes: int


def problem(number: int) -> Problem:
    rng = np.random.default_rng([27, number])
    name, link = LAWS[number % len(LAWS)]
    family = family_named(name, link)
    clusters, size = rng.choice([3, 5, 10, 30, 60]), rng.choice([2, 4, 10, 25])
    cluster = np.repeat(
        np.arange(clusters), rng.integers(size // 2 + 1, size * 3 // 2 + 1, clusters)
    )
    rows = len(cluster)
    data = pd.DataFrame(
        {
            "one": 1.0,
            "x": rng.normal(size=rows),
            "treated": cluster % 2,
            "id": cluster,
            "part": 3 * cluster + rng.integers(0, 3, rows),
            "item": np.arange(rows) % rng.choice([4, 12]),
            "row": np.arange(rows),
            "trials": rng.choice([1, 1, 1, 5, 1000]) if family.has_trials else 1,
        }
    )
    is_binary = family.has_trials and data["trials"][0] == 1
    random = rng.choice(list(RANDOM), p=[0.4, 0.2, 0.15, 0.15, 0.1])
    if "row" in random and (is_binary or family.has_shape):  # which could not show its variance
        random = "(1 | id)"
    typical = rng.choice([0.01, 0.05, 0.5, 0.95] if family.has_trials else [0.05, 1, 20, 1e4, 1e6])
    eta = family.link.of_mean(typical) + 0.5 * data["x"] + 0.5 * data["treated"]
    for factor, column in RANDOM[random]:
        effects = rng.normal(0, rng.choice([0, 0.1, 0.5, 1, 3]), data[factor].max() + 1)
        eta += effects[data[factor]] * data[column]
    shape = rng.choice([0.05, 0.5, 5, 1000, np.inf])
    mean = np.minimum(family.link.mean(eta.to_numpy()), 1e9)
    data["y"] = family.draw(rng, mean, data["trials"].to_numpy(), shape)
    data["no"] = data["trials"] - data["y"]
    response = "cbind(y, no)" if family.has_trials and not is_binary else "y"
    nodes = int(rng.choice([1, 1, 1, 9])) if random.count("|") == 1 else 1
    return Problem(f"{response} ~ x + treated + {random}", data, name, link, nodes)


def by_simstudy(formula: str, data: Any, family: str, link: str, nodes: int) -> tuple[str, float]:
    """How the fit ended, and its log-likelihood."""
    try:
        model = simstudy.fit(formula, data, family=family, link=link, nodes=nodes)
    except simstudy.SimstudyError as error:
        return f"refused: {error.kind}", np.nan
    doubts = {notice.kind for notice in notices_of(model)} & {"laplace", "few_nodes"}
    return f"warned: {doubts.pop()}" if doubts else "fitted", model.loglik


def by_glmm(formula: str, data: Any, family: str, link: str, nodes: int) -> tuple[str, float]:
    name = family.replace("_", "")
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = glmm.fit(data, formula, name, link=link, nagq=nodes, anova_test="Wald")
        except ValueError:
            return "error", np.nan
    severe = [each["kind"] for each in fit.warnings if each["tier"] == "severe"]
    return f"warned: {severe[0]}" if severe else "fitted", fit.loglik


def outcomes(designs: int) -> pd.DataFrame:
    rows = [
        (each.nodes, *by_simstudy(*each), *by_glmm(*each)) for each in map(problem, range(designs))
    ]
    table = pd.DataFrame(rows, columns=["nodes", "simstudy", "ours", "glmm", "theirs"])
    gain = table["ours"] - table["theirs"]
    verdicts = [gain.isna(), gain < -TOLERANCE, gain > TOLERANCE]
    return table.assign(gain=gain, we_are=np.select(verdicts, ["–", "lower", "higher"], "equal"))


if __name__ == "__main__":
    table = outcomes(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    print(table.groupby(["simstudy", "glmm", "we_are"]).size().to_string())
    print("\nOurs is lower in these designs:", table.query("we_are == 'lower'"), sep="\n")
