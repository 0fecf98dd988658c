"""From batches of responses to their KS and CvM statistics, the paper's way or the exact test's."""

from dataclasses import dataclass

import numpy as np

from simstudy.cusum.kernels.processes import Sums, sum_processes
from simstudy.cusum.kernels.residuals import Recipe
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, stack
from simstudy.lmm.estimate import Estimate
from simstudy.lmm.kernels.batches import repeat_in_lanes
from simstudy.lmm.kernels.lanes import WIDTH, Floats

ZERO_PROCESS = 1e-8  # of a typical process's size
_ZERO_BY_CONSTRUCTION = "the model forces this process to zero, whatever the response"


@dataclass(frozen=True)
class Statistics:
    values: Floats  # draw, process, (KS, CvM)
    paths: Floats  # draw, process, plotted place


class Summer:
    """Sums any response's residuals in the observed fit's orderings."""

    def __init__(
        self,
        estimate: Estimate,
        options: Options,
        processes: list[Process],
        points: int,
        exact: bool,
    ) -> None:
        self._estimate, self._exact, self._points = estimate, exact, points
        self._theta = repeat_in_lanes(estimate.theta)
        self.processes = processes[:1] if exact else processes
        self._recipe = Recipe(
            individual=options.residuals == "individual",
            full=exact or options.transform == "full",
            design_rank=exact or options.rank == "design",
        )
        self._orderings = stack(self.processes, int(exact or options.transform != "none"), points)
        problem = estimate.problem
        y, summary = repeat_in_lanes(problem.y_within), repeat_in_lanes(problem.summary)
        self.observed = self.statistics(y, summary, draws=1)
        typical = np.sqrt((1 if exact else len(problem.y)) / len(estimate.eigenvalues))
        self.untestable = [
            process.pointless or (None if ks > ZERO_PROCESS * typical else _ZERO_BY_CONSTRUCTION)
            for process, ks in zip(self.processes, self.observed.values[0, :, 0], strict=True)
        ]

    def statistics(
        self, within: Floats, summaries: Floats, draws: int, refitted: Floats | None = None
    ) -> Statistics:
        """Under the observed θ and σ, or else under each draw's `refitted` θ and its own σ."""
        blocks, shape = self._estimate.problem.blocks, (len(within), len(self.processes))
        sums = Sums(
            statistics=np.empty((*shape, 2, WIDTH)),
            paths=np.zeros((*shape, self._points, WIDTH)),
            rss=np.empty((len(within), 2, 1, WIDTH)),
        )
        thetas = self._theta if refitted is None else refitted
        sum_processes(blocks, self._recipe, self._orderings, thetas, within, summaries, sums)
        variance: Floats | float = self._estimate.sigma2
        if self._exact:
            variance = sums.rss[:, 1:]
        elif refitted is not None:
            variance = sums.rss[:, :1] / blocks.degrees_of_freedom
        with np.errstate(all="ignore"):  # a failed refit may have no variance
            scale = 1 / np.sqrt(variance * len(self._estimate.eigenvalues))
            values = sums.statistics * scale
            values[:, :, 1:] *= scale  # CvM is a sum of squares
            return Statistics(_by_draw(values, draws), _by_draw(sums.paths * scale, draws))


def _by_draw(batches: Floats, draws: int) -> Floats:
    count, processes, entries, _ = batches.shape
    return batches.transpose(0, 3, 1, 2).reshape(count * WIDTH, processes, entries)[:draws]
