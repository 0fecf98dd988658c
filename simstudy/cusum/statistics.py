"""From batches of responses to their KS and CvM statistics, the paper's way or the exact test's."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.cusum.kernels import Orderings, sum_processes
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, stack
from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.lmm.fit import Fit, Optima, ResidualForm, Responses

ZERO_PROCESS = 1e-8  # of a typical process's size
_ZERO_BY_CONSTRUCTION = "the model forces this process to zero, whatever the response"
_POWERS_OF_S = {"cluster": 1, "scores": 2, "individual": 3}  # S e, G e and S G e


@dataclass(frozen=True)
class Statistics:
    values: Floats  # draw, process, (KS, CvM)
    paths: Floats  # draw, process, plotted place


class _Group(NamedTuple):
    """Processes that sum the same residuals."""

    processes: slice
    orderings: Orderings
    transformed: bool = False  # whether those are S J e
    known_rows: Integers | None = None  # if only these have a value to be ordered by


class Cusums:
    """Sums any response's residuals in the observed fit's orderings.

    `tests` is a scheme's, and says which of the `processes` it tests. The first of them is O.
    """

    def __init__(
        self, fit: Fit, options: Options, processes: list[Process], points: int, tests: str
    ) -> None:
        self._fit, self._points = fit, points
        self._is_exact = tests == "exact"
        if tests != "all":
            processes = processes[:1] if self._is_exact else processes[1:]
        self.processes = processes
        self._form = _residual_form(options, tests)
        self._groups = _group_processes(processes, self._form.transformed, points)
        self.observed = self.statistics(fit.observed(), draws=1)
        total_squares = 1 if self._is_exact else len(fit.e)
        negligible = ZERO_PROCESS * (total_squares / len(fit.block_sizes)) ** 0.5
        self.untestable = [
            process.pointless or (None if ks > negligible else _ZERO_BY_CONSTRUCTION)
            for process, (ks, _) in zip(processes, self.observed.values[0].tolist(), strict=True)
        ]

    def statistics(
        self, responses: Responses, draws: int, refits: Optima | None = None
    ) -> Statistics:
        """Under the observed θ and σ, or else under those of each draw's refit."""
        transformed, plain, squares = self._fit.residuals(responses, refits, self._form)
        shape = (len(self.processes), len(squares))
        values, paths = np.empty((*shape, 2, WIDTH)), np.zeros((*shape, self._points, WIDTH))
        for group in self._groups:
            residuals = transformed if group.transformed else plain
            if group.known_rows is not None:  # which rows have a value is not what is tested
                residuals -= residuals[:, group.known_rows].mean(axis=1, keepdims=True)
            own = group.processes
            sum_processes(group.orderings, residuals, values[own], paths[own])

        scale = self._scale(squares, draws, refitted=refits is not None)
        values = _by_draw(values, draws) * scale
        values[:, :, 1:] *= scale  # CvM is a sum of squares
        if not self._points:
            return Statistics(values, np.empty((draws, len(self.processes), 0)))
        return Statistics(values, _by_draw(paths, draws) * scale)

    def _scale(self, squares: Floats, draws: int, refitted: bool) -> Floats | float:
        """1 / √(nσ²), with each draw's own σ² if it has one."""
        blocks = len(self._fit.block_sizes)
        if self._is_exact:
            variances = squares[:, 1]
        elif refitted:
            variances = squares[:, 0] / self._fit.degrees_of_freedom
        else:
            return 1 / math.sqrt(self._fit.sigma2 * blocks)
        variances = variances.reshape(-1, 1, 1)[:draws]
        usable = np.where(variances > 0, variances, np.nan)  # a failed refit may have none
        return 1 / np.sqrt(usable * blocks)


def _residual_form(options: Options, tests: str) -> ResidualForm:
    if tests == "exact":
        return ResidualForm(transformed=True, plain=False, power=1, full=True, design_rank=True)
    return ResidualForm(
        transformed=tests == "all" and options.transform != "none",
        plain=True,
        power=_POWERS_OF_S["scores" if tests == "scores" else options.residuals],
        full=options.transform == "full",
        design_rank=options.rank == "design",
    )


def _group_processes(processes: list[Process], transformed: bool, points: int) -> list[_Group]:
    """Those with missing values come again at the end, since they centre the residuals in place."""
    groups, first_plain = [], 0
    if transformed:
        groups.append(_Group(slice(0, 1), stack(processes[:1], points), transformed=True))
        first_plain = 1
    if plain := processes[first_plain:]:
        groups.append(_Group(slice(first_plain, None), stack(plain, points)))
    for i, process in enumerate(processes):
        if not process.ties[-1]:
            known = process.rows[: int(process.ties.sum())]
            groups.append(_Group(slice(i, i + 1), stack([process], points), known_rows=known))
    return groups


def _by_draw(batches: Floats, draws: int) -> Floats:
    """The draws become the first axis, but stay side by side in memory, where sums are quick."""
    processes, count, entries, _ = batches.shape
    side_by_side = batches.swapaxes(1, 2).reshape(processes, entries, count * WIDTH)
    return side_by_side.transpose(2, 0, 1)[:draws]
