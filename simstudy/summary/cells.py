"""Boil a cell's p-values down to counts and distributions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.scenario.cell import Cell
from simstudy.store.manifest import Manifest
from simstudy.store.results import CellResults, Test
from simstudy.summary.rates import Tally, tally


class Distribution(NamedTuple):
    values: np.ndarray  # the distinct p-values, in order
    cumulative: np.ndarray  # 0, and then the share of the p-values up to each

    def at_most(self, p: Any) -> Any:
        return self.cumulative[self.values.searchsorted(p, "right")]

    def below(self, p: Any) -> Any:
        return self.cumulative[self.values.searchsorted(p, "left")]


@dataclass(frozen=True, eq=False)
class CellSummary:
    cell: Cell
    is_null: bool | None  # whether the fitted model is right; None if the scenario does not say
    counts: dict[str, int]
    milliseconds: dict[str, float]
    tests: dict[Test, int]  # each one's place in the next three
    tally: Tally
    shared: np.ndarray  # [a, b]: the replicates in which both tests have a p-value
    alone: np.ndarray  # [level, a, b]: those of them in which a rejects and b does not
    distributions: dict[Test, Distribution]  # of the tests that have any p-value
    failures: dict[str, tuple[int, str]]
    first_warning: str | None
    damaged: list[str]


def summarise(results: CellResults, manifest: Manifest, levels: Sequence[float]) -> CellSummary:
    cell, p = results.cell, results.rows["p_value"].to_numpy()
    replicates, row = np.unique(results.replicate, return_inverse=True)
    wide = np.full((len(results.tests), len(replicates)), np.nan)
    wide[results.test_of_row, row] = p
    tested, alpha = (~np.isnan(wide)).astype(float), np.reshape(levels, (-1, 1, 1))
    alone = (wide <= alpha).astype(float) @ (wide > alpha).astype(float).transpose(0, 2, 1)
    null_at, warnings = manifest.scenarios[cell.scenario]["null_at"], results.rows["warnings"]
    warned = warnings.is_valid().to_numpy()
    return CellSummary(
        cell,
        is_null=None if null_at is None else cell.parameters | null_at == cell.parameters,
        counts=results.counts() | {"warned": results.count_replicates(warned)},
        milliseconds=results.milliseconds,
        tests={test: place for place, test in enumerate(results.tests)},
        tally=tally(results.test_of_row, p, results.failed, levels),
        shared=(tested @ tested.T).astype(int),
        alone=alone.astype(int),
        distributions={
            test: _distribution(own[has > 0])
            for test, own, has in zip(results.tests, wide, tested, strict=True)
            if has.any()
        },
        failures=results.failures(),
        first_warning=warnings[int(warned.argmax())].as_py() if warned.any() else None,
        damaged=[str(error) for error in results.damaged],
    )


def _distribution(p: np.ndarray) -> Distribution:
    values, counts = np.unique(p, return_counts=True)
    return Distribution(values, np.concatenate([[0], counts.cumsum() / len(p)]))


def group_by(
    cells: Iterable[CellSummary], keys: Sequence[str]
) -> dict[tuple[Any, ...], list[CellSummary]]:
    """In the order of the keys' values."""
    groups: dict[tuple[Any, ...], list[CellSummary]] = {}
    for summary in cells:
        groups.setdefault(tuple(summary.cell.parameters[key] for key in keys), []).append(summary)
    return dict(sorted(groups.items(), key=lambda g: [(isinstance(v, str), v) for v in g[0]]))


def is_cusum(test: Test) -> bool:
    """Whether it is a statistic of a cusum process, and not a p-value of another kind."""
    return test.statistic != "p"


def series(test: Test) -> tuple[str, str]:
    """Equal for the tests that one line of a legend stands for: all of a scheme's processes."""
    return test.scheme, "" if is_cusum(test) else test.process
