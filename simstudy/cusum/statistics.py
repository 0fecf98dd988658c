"""From batches of residuals to their KS and CvM statistics, the paper's way or the exact test's."""

from dataclasses import dataclass

import numpy as np

from simstudy.cusum.kernels import sum_processes
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, stack
from simstudy.lanes.number import WIDTH, Floats
from simstudy.model.fitted import AnyFit, ResidualBatches, Wanted

ZERO_PROCESS = 1e-8  # of a typical process's size
FORCED_TO_ZERO = "the model forces this process to zero, whatever the response"


@dataclass(frozen=True)
class Statistics:
    values: Floats  # draw, process, (KS, CvM)
    paths: Floats  # draw, process, plotted place


class Cusums:
    """Sums any response's residuals in the observed fit's orderings.

    `tests` is a scheme's, and says which of the `processes` it tests. The first of them is O.
    """

    def __init__(
        self, fit: AnyFit, options: Options, processes: list[Process], points: int, tests: str
    ) -> None:
        self._blocks, self._points = len(fit.block_sizes), points
        if tests != "all":
            processes = processes[:1] if tests == "exact" else processes[1:]
        self.processes, self.wanted = processes, _wanted(options, tests)
        of_whole = int(self.wanted.whole is not None)
        self._parts = {
            part: (own, stack(processes[own], points))
            for part, own in {"whole": slice(of_whole), "fixed": slice(of_whole, None)}.items()
            if processes[own]
        }
        residuals = fit.observed(self.wanted)
        self.observed = self.statistics(residuals, draws=1)
        total_squares: float = 1 if tests == "exact" else len(fit.rows)
        if fit.family:  # whose residuals are not standardised
            total_squares = np.sum(residuals.fixed[0, :, 0] ** 2)
        negligible = ZERO_PROCESS * (total_squares / self._blocks) ** 0.5
        self.untestable = [
            process.pointless or (None if ks > negligible else FORCED_TO_ZERO)
            for process, (ks, _) in zip(processes, self.observed.values[0].tolist(), strict=True)
        ]

    def statistics(self, residuals: ResidualBatches, draws: int) -> Statistics:
        shape = (len(self.processes), max(len(residuals.whole), len(residuals.fixed)))
        values, paths = np.empty((*shape, 2, WIDTH)), np.zeros((*shape, self._points, WIDTH))
        for part, (own, orderings) in self._parts.items():
            sum_processes(orderings, getattr(residuals, part), values[own], paths[own])

        scale = self._scale(residuals.variance, draws)
        values = _by_draw(values, draws) * scale
        values[:, :, 1:] *= scale  # CvM is a sum of squares
        if not self._points:
            return Statistics(values, np.empty((draws, len(self.processes), 0)))
        return Statistics(values, _by_draw(paths, draws) * scale)

    def _scale(self, variance: Floats | float, draws: int) -> Floats | float:
        """1 / √(nσ²), with each draw's own σ² if it has one. A failed refit may have none."""
        if isinstance(variance, np.ndarray):
            variance = np.where(variance > 0, variance, np.nan).reshape(-1, 1, 1)[:draws]
        return 1 / np.sqrt(variance * self._blocks)


def _wanted(options: Options, tests: str) -> Wanted:
    if tests == "exact":
        return Wanted(whole="within")
    if tests in ("score", "marginal"):
        return Wanted(tests)
    if tests == "fixed" or options.transform == "none":
        return Wanted(options.residuals)
    return Wanted(options.residuals, options.transform, options.rank)


def _by_draw(batches: Floats, draws: int) -> Floats:
    """The draws become the first axis, but stay side by side in memory, where sums are quick."""
    processes, count, entries, _ = batches.shape
    side_by_side = batches.swapaxes(1, 2).reshape(processes, entries, count * WIDTH)
    return side_by_side.transpose(2, 0, 1)[:draws]
