"""From batches of responses to their KS and CvM statistics, the paper's way or the exact test's."""

from dataclasses import dataclass

import numpy as np

from simstudy.cusum.kernels import sum_processes
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, stack
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.fit import Fit, Optima, ResidualForm, Responses

ZERO_PROCESS = 1e-8  # of a typical process's size
_ZERO_BY_CONSTRUCTION = "the model forces this process to zero, whatever the response"


@dataclass(frozen=True)
class Statistics:
    values: Floats  # draw, process, (KS, CvM)
    paths: Floats  # draw, process, plotted place


class Cusums:
    """Sums any response's residuals in the observed fit's orderings."""

    def __init__(
        self, fit: Fit, options: Options, processes: list[Process], points: int, which: str
    ) -> None:
        """`which` is a scheme's `processes`."""
        self._fit, self._exact, self._points = fit, (exact := which == "exact"), points
        self.processes = {"all": processes, "exact": processes[:1]}.get(which, processes[1:])
        first = int(exact or (which == "all" and options.transform != "none"))  # so many sum S J e
        full, design_rank = exact or options.transform == "full", exact or options.rank == "design"
        power = 2 if which == "scores" else {"cluster": 1, "individual": 3}[options.residuals]
        self._form = ResidualForm(first > 0, not exact, power, full, design_rank)
        parts = {0: slice(0, first), 1: slice(first, None)}  # by kind of residual
        self._groups = [
            (kind, part, stack(self.processes[part], points))
            for kind, part in parts.items()
            if self.processes[part]
        ]
        self._with_gaps = [
            (slice(i, i + 1), process.rows[: int(process.ties.sum())], stack([process], points))
            for i, process in enumerate(self.processes)
            if not process.ties[-1]
        ]
        self.observed = self.statistics(fit.observed(), draws=1)
        typical = np.sqrt((1 if exact else len(fit.e)) / len(fit.block_sizes))
        self.untestable = [
            process.pointless or (None if ks > ZERO_PROCESS * typical else _ZERO_BY_CONSTRUCTION)
            for process, ks in zip(self.processes, self.observed.values[0, :, 0], strict=True)
        ]

    def statistics(
        self, responses: Responses, draws: int, refits: Optima | None = None
    ) -> Statistics:
        """Under the observed θ and σ, or else under those of each draw's refit."""
        fit = self._fit
        *kinds, squares = fit.residuals(responses, refits, self._form)
        shape = (len(self.processes), len(squares))
        values, paths = np.empty((*shape, 2, WIDTH)), np.zeros((*shape, self._points, WIDTH))
        for kind, part, orderings in self._groups:
            sum_processes(orderings, kinds[kind], values[part], paths[part])
        for part, known, orderings in self._with_gaps:  # who has a value is not what is tested
            kinds[1] -= kinds[1][:, known].mean(axis=1, keepdims=True)
            sum_processes(orderings, kinds[1], values[part], paths[part])
        variance: Floats | float = fit.sigma2
        if self._exact:
            variance = squares[:, 1:]
        elif refits:
            variance = squares[:, :1] / fit.degrees_of_freedom
        with np.errstate(all="ignore"):  # a failed refit may have no variance
            scale = 1 / np.sqrt(variance * len(fit.block_sizes))
            values *= scale
            values[:, :, 1:] *= scale  # CvM is a sum of squares
            return Statistics(_by_draw(values, draws), _by_draw(paths * scale, draws))


def _by_draw(batches: Floats, draws: int) -> Floats:
    processes, count, entries, _ = batches.shape
    return batches.transpose(1, 3, 0, 2).reshape(count * WIDTH, processes, entries)[:draws]
