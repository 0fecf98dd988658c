"""Print the sizes of Wald and robust tests in a logistic model, for docs/generalised.md.

python scripts/robust_size.py
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import simstudy

DATA_SETS, ROWS, SD = 2000, 30, 0.5


def p_values(clusters: int, rng: np.random.Generator) -> dict[tuple[str, str], float]:
    """No covariate has an effect. The second model lacks the random slope that its data have."""
    cluster = np.arange(clusters).repeat(ROWS)
    x = rng.normal(size=len(cluster))
    intercept, slope = SD * rng.normal(size=(2, clusters))[:, cluster]

    def fit(fixed: str, log_odds: np.ndarray) -> simstudy.Model:
        data = {"y": rng.binomial(1, expit(log_odds)), "arm": cluster % 2, "x": x, "id": cluster}
        return simstudy.fit(f"y ~ {fixed} + (1 | id)", data, family="binomial")

    right, wrong = fit("arm", intercept), fit("arm + x", intercept + slope * x)
    found = {}
    for inference in ("wald", "robust"):
        joint = wrong.contrast([{"arm": 1}, {"x": 1}], inference=inference, joint=True)
        found["arm", inference] = right.coefficients(inference).loc["arm", "p_value"]
        found["x", inference] = wrong.coefficients(inference).loc["x", "p_value"]
        found["both", inference] = joint["p_value"].item()
    return found


if __name__ == "__main__":
    sizes = {}
    for clusters in (10, 20, 30, 60):
        rng = np.random.default_rng(clusters)
        sizes[clusters] = (
            pd.DataFrame(p_values(clusters, rng) for _ in range(DATA_SETS)).lt(0.05).mean()
        )
    print(pd.DataFrame(sizes).sort_index().T.round(3).to_string())
