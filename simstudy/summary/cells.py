"""What is kept of one cell's results: counts, distributions of p-values, and measures."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.scenario.cell import Cell
from simstudy.store.manifest import Manifest
from simstudy.store.results import CellResults
from simstudy.store.rows import Quantity
from simstudy.summary.estimates import Contrasts, Estimator, EstimatorSummary, summarise_estimates
from simstudy.summary.performance import always_failed
from simstudy.summary.precision import largest_error, shares_in
from simstudy.summary.rates import Tally, tally

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.,]*(e[-+]?\d+)?")


class Warned(NamedTuple):
    """A method's warnings that differ only in their numbers."""

    method: str
    pattern: str  # what they have in common
    text: str  # the first one's
    replicates: int


class Distribution(NamedTuple):
    """The empirical distribution of a test's p-values."""

    values: np.ndarray  # the distinct p-values, in order
    cumulative: np.ndarray  # 0, and then the share of the p-values up to each

    def at_most(self, p: Any) -> Any:
        return self.cumulative[self.values.searchsorted(p, "right")]

    def below(self, p: Any) -> Any:
        return self.cumulative[self.values.searchsorted(p, "left")]


@dataclass(frozen=True, eq=False)
class CellSummary:
    cell: Cell
    counts: dict[str, int]  # of replicates and of refits
    milliseconds: dict[str, float]
    stored: dict[str, int]  # by method, its replicates
    singular: dict[str, int]  # those of them in which its own fit was singular
    failures: dict[str, tuple[int, str]]  # by method: how many, and what the first one said
    always_failed: dict[str, int]
    warnings: list[Warned]
    damaged: list[str]
    largest_error: float  # of its rates, if the study has a `precision`, and otherwise 0

    tests: dict[Quantity, int]  # each one's place in the next three
    tally: Tally
    shared: np.ndarray  # [a, b]: the replicates in which both tests have a p-value
    alone: np.ndarray  # [level, a, b]: those of them in which a rejects and b does not
    distributions: dict[Quantity, Distribution]  # of the tests that have any p-value

    truths: Mapping[str, float]  # the scenario's
    own_truths: dict[str, dict[str, float]]  # of the methods that have their own
    estimators: dict[Estimator, EstimatorSummary]
    contrasts: Contrasts

    @property
    def parameters(self) -> dict[str, Any]:
        return self.cell.parameters

    @property
    def every_truth(self) -> dict[tuple[str | None, str], float]:
        """By method, with None for the scenario, and estimand."""
        owners = [(None, self.truths), *self.own_truths.items()]
        return {(owner, name): value for owner, own in owners for name, value in own.items()}

    def failed_for(self, estimator: Estimator) -> int:
        """A method that failed in every replicate may never have named its estimands."""
        if estimator in self.estimators:
            return self.estimators[estimator].failed
        return self.always_failed.get(estimator.method, 0)


Cells = Sequence[CellSummary]


def summarise(results: CellResults, manifest: Manifest, levels: Sequence[float]) -> CellSummary:
    estimators, contrasts = summarise_estimates(results, manifest)
    p = results.rows["p_value"].to_numpy()
    counts = tally(results.test_of_row, p, results.failed, levels)

    def is_test(place: int, test: Quantity) -> bool:
        """An estimate that never comes with a p-value, such as a variance, is not a test."""
        found = estimators.get(Estimator(test.scheme, test.process))
        return counts.tested[place] > 0 or found is None or not found.replicates

    places = [place for place, test in enumerate(results.tests) if is_test(place, test)]
    tests = [results.tests[place] for place in places]
    p_values = _by_test_and_replicate(results, p)[places]
    tested = (~np.isnan(p_values)).astype(float)
    alone = [(p_values <= alpha).astype(float) @ (p_values > alpha).T for alpha in levels]

    warned = results.rows["warnings"].is_valid().to_numpy()
    singular = results.rows["singular"].to_numpy()
    rows = {name: results.rows_of(name) for name in dict.fromkeys(t.scheme for t in results.tests)}
    return CellSummary(
        results.cell,
        counts=results.counts() | {"warned": results.count_replicates(warned)},
        milliseconds=results.milliseconds,
        stored={method: results.count_replicates(own) for method, own in rows.items()},
        singular={method: results.count_replicates(own & singular) for method, own in rows.items()},
        failures=results.failures(),
        always_failed=always_failed(results),
        warnings=[w for name, own in rows.items() for w in _warnings(results, name, own & warned)],
        damaged=[str(error) for error in results.damaged],
        largest_error=largest_error(shares_in(results, manifest)) if manifest.precision else 0,
        tests={test: place for place, test in enumerate(tests)},
        tally=Tally(*(values[places] for values in counts)),
        shared=(tested @ tested.T).astype(int),
        alone=np.array(alone, int),
        distributions={
            test: _distribution(own[~np.isnan(own)])
            for test, own in zip(tests, p_values, strict=True)
            if not np.isnan(own).all()
        },
        truths=manifest.truths(results.cell),
        own_truths={
            name: manifest.truths(results.cell, name)
            for name in filter(manifest.own_truths, results.planned)
        },
        estimators=estimators,
        contrasts=contrasts,
    )


def _warnings(results: CellResults, method: str, rows: np.ndarray) -> list[Warned]:
    if not rows.any():
        return []
    texts = results.rows["warnings"].filter(rows).to_pylist()
    patterns = {text: _NUMBER.sub("#", text) for text in set(texts)}
    found: dict[str, tuple[str, set[int]]] = {}
    for text, replicate in zip(texts, results.replicate[rows].tolist(), strict=True):
        found.setdefault(patterns[text], (text, set()))[1].add(replicate)
    return [Warned(method, pattern, text, len(own)) for pattern, (text, own) in found.items()]


def _by_test_and_replicate(results: CellResults, p: np.ndarray) -> np.ndarray:
    replicates, column = np.unique(results.replicate, return_inverse=True)
    p_values = np.full((len(results.tests), len(replicates)), np.nan)
    p_values[results.test_of_row, column] = p
    return p_values


def _distribution(p: np.ndarray) -> Distribution:
    values, counts = np.unique(p, return_counts=True)
    return Distribution(values, np.concatenate([[0], counts.cumsum() / len(p)]))


def group_by(
    cells: Iterable[CellSummary], keys: Sequence[str]
) -> dict[tuple[Any, ...], list[CellSummary]]:
    """The cells that share their values of these grid keys, in the order of the values."""
    groups: dict[tuple[Any, ...], list[CellSummary]] = {}
    for summary in cells:
        groups.setdefault(tuple(summary.parameters[key] for key in keys), []).append(summary)
    numbers_first = sorted(groups, key=lambda values: [(isinstance(v, str), v) for v in values])
    return {values: groups[values] for values in numbers_first}


def is_cusum(test: Quantity) -> bool:
    """Whether it is a statistic of a cusum process, and not a p-value of another kind."""
    return test.statistic != "p"
