"""How often the 95% limits of `Model.variances` hold the true value, for docs/bootstrap.md."""

import numpy as np
import pandas as pd
from scipy.special import expit

import simstudy

REPLICATES, DRAWS, VISITS = 1000, 399, 5
# Each formula with its D. The errors have the variance 1.
MODELS = {
    "y ~ time + (1 | id)": ([[0.5, 0], [0, 0]], {"var(1 | id)": 0.5, "icc(id)": 1 / 3}),
    "y ~ time + (time | id)": (
        [[1, 0.15], [0.15, 0.25]],
        {"var(time | id)": 0.25, "cor(1, time | id)": 0.3},
    ),
}
BINARY = [(20, 30), (100, 4)]  # groups, and rows in each


def coverage(formula: str, groups: int) -> pd.DataFrame:
    D, true = MODELS[formula]
    truth, rng = pd.Series(true | {"sigma2": 1.0}), np.random.default_rng(groups)
    group, time = np.divmod(np.arange(groups * VISITS), VISITS)
    outcomes = []
    for seed in range(REPLICATES):
        intercepts, slopes = rng.multivariate_normal([0, 0], D, groups)[group].T
        y = intercepts + slopes * time + rng.normal(size=len(time))
        model = simstudy.fit(formula, {"y": y, "time": time, "id": group})
        limits = model.variances(draws=DRAWS, seed=seed).loc[truth.index]
        covered = (limits["lower"] <= truth) & (truth <= limits["upper"])
        outcomes.append(pd.DataFrame({"covered": covered, "too low": limits["upper"] < truth}))
    return pd.concat(outcomes).groupby(level=0, sort=False).mean()


def binary_coverage(groups: int, rows: int, nodes: int) -> pd.Series:
    """Of a random intercept's variance of 1, in a logistic model whose intercept is −0.5."""
    rng, outcomes = np.random.default_rng([groups, rows]), []
    for seed in range(REPLICATES):
        yes = rng.binomial(rows, expit(rng.normal(-0.5, 1, groups)))
        data = {"yes": yes, "no": rows - yes, "id": np.arange(groups)}
        model = simstudy.fit("cbind(yes, no) ~ (1 | id)", data, family="binomial", nodes=nodes)
        found = model.variances(draws=DRAWS, seed=seed).iloc[0]
        outcomes.append((found.lower <= 1 <= found.upper, found.upper < 1, found.failed_refits))
    return pd.DataFrame(outcomes, columns=["covered", "too low", "failed refits"]).mean()


if __name__ == "__main__":
    for formula in MODELS:
        table = pd.concat({groups: coverage(formula, groups) for groups in (6, 20, 100)}, axis=1)
        print(f"{formula}, by the number of groups\n{table}\n", flush=True)
    designs = [(groups, rows, nodes) for groups, rows in BINARY for nodes in (1, 9)]
    table = pd.DataFrame({design: binary_coverage(*design) for design in designs})
    print(f"Binary responses, by groups, rows in a group and nodes\n{table}")
