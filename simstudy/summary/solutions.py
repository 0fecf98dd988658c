"""The answers of `solve`, as numbers."""

import math

import pandas as pd
from scipy.special import bdtrc

from simstudy.scenario.cell import Parameters
from simstudy.store.search import Point, Reach, Search, Solution
from simstudy.summary.precision import largest_error
from simstudy.summary.rates import Rates, binomial_rates
from simstudy.summary.results_table import after_labels


def rate_at(point: Point | None) -> Rates:
    """Over all its replicates, so that a failure is no rejection."""
    return binomial_rates(*((point.rejections, point.replicates) if point else (0, 0)))


def is_liberal(search: Search, solution: Solution) -> bool:
    """Whether its size is shown to be too high. All the answers share a 5% chance of that claim."""
    if not (null := solution.null):
        return False
    chance = bdtrc(null.rejections - 1, null.replicates, search.alpha)
    return bool(chance < 0.05 / len(search.solutions))


def solutions_table(search: Search) -> pd.DataFrame:
    labels = pd.DataFrame([{"scenario": s.scenario, **s.setting} for s in search.solutions])
    return after_labels(labels, pd.DataFrame(map(_row, search.solutions)))


def _row(solution: Solution) -> dict[str, object]:
    point, beyond = solution.at_value, math.nan if solution.verdict == Reach.UNSTEADY else math.inf
    power, size = rate_at(point), rate_at(solution.null)
    return {
        "method": solution.method,
        "estimand": solution.process,
        "value": float(math.nan if solution.value is None else solution.value),
        "lower": float(-beyond if solution.lower is None else solution.lower),
        "upper": float(beyond if solution.upper is None else solution.upper),
        "power": float(power.rate),
        "size": float(size.rate),
        "power_mcse": _error(power),
        "size_mcse": _error(size),
        "replicates": point.replicates if point else math.nan,
        "failed": point.failed if point else math.nan,
        "verdict": solution.verdict.value,
        "power_low": float(rate_at(solution.curve[0]).rate),
        "power_high": float(rate_at(solution.curve[-1]).rate),
        "failed_share_low": solution.curve[0].failed_share,
        "failed_share_high": solution.curve[-1].failed_share,
    }


def _error(rates: Rates) -> float:
    """The usual formula would call a rate of 0 or 1 exact."""
    return largest_error(rates) if rates.rate in (0, 1) else float(rates.mcse)


def telling_keys(search: Search, solution: Solution) -> Parameters:
    """The values that tell its setting from those of the other answers."""
    own, *every = ({"scenario": s.scenario, **s.setting} for s in (solution, *search.solutions))
    return {k: v for k, v in own.items() if any(other.get(k, v) != v for other in every)}
