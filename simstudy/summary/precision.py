"""How precise a cell's rejection rates and coverages are, and how many replicates they need."""

import math

import numpy as np

from simstudy.store.manifest import Manifest
from simstudy.store.results import CellResults
from simstudy.summary.estimates import read_estimates
from simstudy.summary.performance import always_failed
from simstudy.summary.rates import Rates, binomial_rates, tally

ALPHA = 0.05  # of the rejection rates that `precision` speaks of


def enough_replicates(precision: float, rate: float = 0.5) -> int:
    return math.ceil(rate * (1 - rate) / precision**2 - 1e-6)


def most_replicates(precision: float) -> int:
    """Enough for any rate of a method that fails in half of them."""
    return 2 * enough_replicates(precision)


def shares_in(results: CellResults, manifest: Manifest) -> Rates:
    """Every rejection rate and coverage. A method that has only failed gives one of 0 in 0."""
    p = results.rows["p_value"].to_numpy()
    tests = tally(results.test_of_row, p, results.failed, [ALPHA])
    counts = list(zip(tests.rejections[:, 0], tests.tested, strict=True))
    for _, truth, own, *_ in read_estimates(results, manifest):
        if not math.isnan(truth):
            counts.append((own.covers(truth)[own.has_limits].sum(), own.has_limits.sum()))
    counts = [each for each in counts if each[1]] + [(0, 0)] * len(always_failed(results))
    return binomial_rates(*np.array(counts, int).reshape(-1, 2).T)


def largest_error(shares: Rates) -> float:
    """Each rate is taken at its 95% limit nearest to ½, since 0 in 100 is not an exact 0."""
    rate = np.nan_to_num(np.clip(0.5, shares.lower, shares.upper), nan=0.5)
    errors = np.sqrt(rate * (1 - rate) / np.maximum(shares.tested, 1))
    return float(errors.max(initial=0)) * (1 - 1e-9)  # rounding must not cost a round
