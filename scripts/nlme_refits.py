"""Show why SF:O is lower than published, by testing the same responses with nlme's fits too.

    python scripts/nlme_refits.py [REPLICATES]

The cell is Example IV with n = 50 and β3 = 1.5, and the test is CvM at α = .10 with 19 draws. Both
tests see the same data and the same null responses, so their difference is paired. It needs R with
nlme and MASS (Debian's r-cran-nlme and r-cran-mass), and takes about a second a replicate.
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy

CLUSTERS, ROWS, DRAWS, ALPHA, SEED = 50, 10, 19, 0.10, 1
BATCH = 50  # replicates for one start of R


def example_iv(rng: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(CLUSTERS), ROWS)
    x1, x2 = rng.random((2, len(cluster)))
    intercept, slope = rng.normal(0, np.sqrt(0.25), (2, CLUSTERS))[:, cluster]
    errors = rng.normal(0, np.sqrt(0.5), len(cluster))
    y = -1 + 0.25 * x1 + 0.5 * x2 + 1.5 * x1**2 + intercept + slope * x1 + errors
    return pd.DataFrame({"id": cluster, "x1": x1, "x2": x2, "y0": y})


def flipped_responses(
    data: pd.DataFrame, model: simstudy.Model, rng: np.random.Generator
) -> np.ndarray:
    """Xβ̂ + L Π L⁻¹ e for each draw, with L the symmetric root of V̂."""
    X = np.column_stack([np.ones(len(data)), data["x1"], data["x2"]])
    mean = X @ model.beta.to_numpy()
    e = (data["y0"].to_numpy() - mean).reshape(CLUSTERS, ROWS, 1)
    Z = X[:, :2].reshape(CLUSTERS, ROWS, 2)
    V = Z @ model.D["id"].to_numpy() @ Z.mT + model.sigma2 * np.eye(ROWS)
    values, vectors = np.linalg.eigh(V)
    L = (vectors * np.sqrt(values)[:, None, :]) @ vectors.mT
    signs = rng.choice([-1.0, 1.0], (DRAWS, CLUSTERS, ROWS, 1))
    return mean + (L @ (signs * np.linalg.solve(L, e))).reshape(DRAWS, -1)


def with_simstudy(replicate: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """A replicate's data with its null responses, and our test of them."""
    rng = np.random.default_rng([SEED, replicate])
    data = example_iv(rng)
    model = simstudy.fit("y0 ~ x1 + x2 + (x1 | id)", data)
    responses = flipped_responses(data, model, rng)
    table = simstudy.gof_test(model, scheme=lambda *_: responses, draws=DRAWS, seed=SEED).table
    test = table.query("process == 'O' and statistic == 'CvM'").iloc[0]
    nulls = {f"y{draw}": response for draw, response in enumerate(responses, 1)}
    outcome = {"singular": model.singular, "cvm": test.value, "rejects": test.p_value <= ALPHA}
    return data.assign(replicate=replicate, **nulls), outcome


def with_both(replicates: range) -> pd.DataFrame:
    tables, ours = zip(*map(with_simstudy, replicates), strict=True)
    most_larger = round(ALPHA * (DRAWS + 1)) - 1
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(file := Path(folder, "responses.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), file, str(most_larger)]
        theirs = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return pd.DataFrame(list(ours)).join(pd.read_csv(io.StringIO(theirs)))


def summary(results: pd.DataFrame) -> str:
    gain = results["nlme_rejects"].astype(float) - results["rejects"]
    gap = (results["nlme_cvm"] / results["cvm"] - 1).abs()
    differs = (gap > 0.01).groupby(results["singular"]).mean()
    return (
        f"{len(results):,} replicates: simstudy rejects {results['rejects'].mean():.3f} and nlme "
        f"{results['nlme_rejects'].mean():.3f}, a difference of {gain.mean():.3f} (standard error "
        f"{gain.sem():.3f}). {results['nlme_failed'].sum()} of nlme's refits failed.\n"
        f"  {results['singular'].mean():.0%} of our fits are singular. The observed statistics "
        f"differ by over 1% in {differs.get(True, 0):.0%} of those, and in "
        f"{differs.get(False, 0):.0%} of the others."
    )


if __name__ == "__main__":
    total = int(sys.argv[1]) if sys.argv[1:] else 1000
    batches = []
    for first in range(0, total, BATCH):
        batches.append(with_both(range(first, min(first + BATCH, total))))
        print(summary(pd.concat(batches, ignore_index=True)), flush=True)
