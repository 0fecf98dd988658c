"""How often three tests reject a treatment by cluster that has no effect, for docs/bootstrap.md."""

import numpy as np
import pandas as pd
from scipy.special import expit

import simstudy

REPLICATES, DRAWS, ROWS, INTERCEPT, SD = 1000, 199, 30, -0.5, 0.5


def p_values(clusters: int, seed: int) -> dict[str, float]:
    rng, arm = np.random.default_rng([clusters, seed]), np.arange(clusters) % 2
    # A cluster's count of events gives the same tests as its binary rows do.
    events = rng.binomial(ROWS, expit(rng.normal(INTERCEPT, SD, clusters)))
    data = {"yes": events, "no": ROWS - events, "arm": arm, "id": np.arange(clusters)}
    small, large = (
        simstudy.fit(f"cbind(yes, no) ~ {fixed} + (1 | id)", data, family="binomial")
        for fixed in ("1", "arm")
    )
    drawn = simstudy.compare(small, large, draws=DRAWS, seed=seed).iloc[1]
    return {
        "Wald": large.coefficients().loc["arm", "p_value"],
        "likelihood ratio": simstudy.compare(small, large)["p_value"][1],
        "its bootstrap": drawn["p_value"],
        "failed refits": drawn["failed_refits"],
    }


if __name__ == "__main__":
    for clusters in (10, 30):
        found = pd.DataFrame([p_values(clusters, seed) for seed in range(REPLICATES)])
        failed = found.pop("failed refits").sum()
        print(f"{clusters} clusters, {failed} failed refits\n{(found <= 0.05).mean()}", flush=True)
