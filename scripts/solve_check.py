"""Compare `solve` with the exact answer for balanced cluster trials, for docs/planning.md.

python scripts/solve_check.py
"""

from pathlib import Path

from scipy.stats import nct, t

import simstudy

DESIGN = Path(__file__).parents[1] / "benchmarks/designs/cluster_trial.yaml"
EFFECT, OF_A_MEAN = 0.35, 0.1 + 0.9 / 10  # the design's effect, and the variance of a ward's mean
LIMITS, STEP, POWER, SEEDS = (6, 200), 2, 0.9, range(1, 21)


def exact_power(wards: int) -> float:
    """Of the t test of the wards' means."""
    shift, critical = EFFECT / (4 * OF_A_MEAN / wards) ** 0.5, t.isf(0.025, wards - 2)
    return nct.sf(critical, wards - 2, shift) + nct.sf(critical, wards - 2, -shift)


exact = next(wards for wards in range(*LIMITS, STEP) if exact_power(wards) >= POWER)
print(f"Exactly, {exact} wards have the power {exact_power(exact):.4f}.")
near = covered = 0
for seed in SEEDS:
    found = simstudy.solve(
        DESIGN, key="wards", between=LIMITS, step=STEP, power=POWER, seed=seed, n_jobs=1
    )
    value, lower, upper = found.loc[0, ["value", "lower", "upper"]]
    print(f"seed {seed}: {value:g} [{lower:g}, {upper:g}]", flush=True)
    near += abs(value - exact) <= STEP
    covered += lower <= exact <= upper
print(f"Of {len(SEEDS)} seeds, {near} are within one step, and {covered} intervals cover it.")
