"""Observed and null statistics of one fitted model. Single tests and studies both run this."""

from dataclasses import dataclass

import numpy as np

from simstudy.cusum.kernels.draws import Mixing, draw_responses
from simstudy.cusum.kernels.processes import Sums, sum_processes
from simstudy.cusum.kernels.residuals import Recipe
from simstudy.cusum.multipliers import LAWS
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, Subset, list_processes, stack
from simstudy.cusum.schemes import SCHEMES, Scheme
from simstudy.lmm.kernels.lanes import WIDTH, Floats, empty_batches, repeat_in_lanes
from simstudy.lmm.model import Model
from simstudy.lmm.optimise import off_boundary, refit

SAME_STATISTIC = 1e-7  # relative: a draw that reproduces the data must count as T* ≥ T
ZERO_PROCESS = 1e-8  # of a typical process's size
MOST_ROW_BATCHES = 50_000  # at a time, which bounds the memory whatever the number of draws


@dataclass(frozen=True)
class Statistics:
    values: Floats  # draw, process, (KS, CvM)
    paths: Floats  # draw, process, plotted place


@dataclass(frozen=True)
class Outcome:
    processes: list[Process]
    untestable: list[str | None]  # for each process, the reason if there is one
    observed: Statistics
    null: Statistics
    singular: np.ndarray  # for each draw's refit
    failed: np.ndarray

    @property
    def p_values(self) -> Floats:
        """For each process and statistic. A failed refit counts as T* ≥ T."""
        smaller = self.null.values < self.observed.values * (1 - SAME_STATISTIC)
        as_large = np.count_nonzero(~smaller | self.failed[:, None, None], axis=0)
        p_values = (1 + as_large) / (1 + len(self.failed))
        p_values[[reason is not None for reason in self.untestable]] = np.nan
        return p_values


class Engine:
    """Holds what the schemes share: the orderings and the observed statistics."""

    def __init__(
        self, model: Model, options: Options, subsets: list[Subset], plot_points: int = 0
    ) -> None:
        self.estimate = model._estimate
        self.options = options
        self.processes = list_processes(model, subsets, options.window)
        self.plot_points = plot_points
        self._theta = repeat_in_lanes(self.estimate.theta)
        self._summers: dict[bool, _Summer] = {}

    def test(self, name: str, draws: int, rng: np.random.Generator) -> Outcome:
        scheme = SCHEMES[name]
        mixing = scheme.mixing(self.estimate, self.options.root)
        if scheme.exact not in self._summers:
            self._summers[scheme.exact] = _Summer(self, scheme.exact)
        summer = self._summers[scheme.exact]
        at_once = WIDTH * max(1, MOST_ROW_BATCHES // len(mixing.diagonal))
        parts = [
            self._draw(scheme, mixing, summer, min(at_once, draws - done), rng)
            for done in range(0, draws, at_once)
        ]
        values, paths, singular, failed = map(np.concatenate, zip(*parts, strict=True))
        null = Statistics(values, paths)
        return Outcome(summer.processes, summer.untestable, summer.observed, null, singular, failed)

    def _draw(
        self,
        scheme: Scheme,
        mixing: Mixing,
        summer: "_Summer",
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, ...]:
        problem = self.estimate.problem
        batches = -(-draws // WIDTH)
        within = multipliers = empty_batches(batches, len(problem.y))
        if mixing.per_block:
            multipliers = empty_batches(batches, len(self.estimate.eigenvalues))
        chosen = None if scheme.exact else self.options.multiplier
        LAWS[chosen or scheme.multiplier](rng, multipliers)
        summaries = empty_batches(batches, len(problem.summary))
        draw_responses(problem.blocks, mixing, multipliers, within, summaries)

        thetas = self._theta
        singular = failed = np.zeros(draws, dtype=bool)
        if scheme.refits:
            optima = refit(problem, off_boundary(problem, self.estimate.theta), summaries, draws)
            thetas, singular, failed = optima.thetas, optima.singular, optima.failed
        null = summer.statistics(thetas, within, summaries, draws, own_sigma=scheme.refits)
        return null.values, null.paths, singular, failed


class _Summer:
    """Turns responses into statistics, the paper's way or the exact test's."""

    def __init__(self, engine: Engine, exact: bool) -> None:
        options, problem = engine.options, engine.estimate.problem
        self._estimate, self._exact, self._plot_points = engine.estimate, exact, engine.plot_points
        self.processes = engine.processes[:1] if exact else engine.processes
        self._recipe = Recipe(
            individual=options.residuals == "individual",
            full=exact or options.transform == "full",
            design_rank=exact or options.rank == "design",
        )
        transformed = int(exact or options.transform != "none")
        self._orderings = stack(self.processes, transformed, engine.plot_points)
        y, summary = repeat_in_lanes(problem.y_within), repeat_in_lanes(problem.summary)
        self.observed = self.statistics(engine._theta, y, summary, 1, own_sigma=False)
        typical = np.sqrt((1 if exact else len(problem.y)) / len(engine.estimate.eigenvalues))
        self.untestable = [
            process.pointless or (None if ks > ZERO_PROCESS * typical else _ZERO_BY_CONSTRUCTION)
            for process, ks in zip(self.processes, self.observed.values[0, :, 0], strict=True)
        ]

    def statistics(
        self, thetas: Floats, within: Floats, summaries: Floats, draws: int, own_sigma: bool
    ) -> Statistics:
        blocks, shape = self._estimate.problem.blocks, (len(within), len(self.processes))
        sums = Sums(
            statistics=np.empty((*shape, 2, WIDTH)),
            paths=np.zeros((*shape, self._plot_points, WIDTH)),
            rss=np.empty((len(within), 2, WIDTH)),
        )
        sum_processes(blocks, self._recipe, self._orderings, thetas, within, summaries, sums)
        values, paths, rss = (_by_draw(array, draws) for array in sums)
        if self._exact:
            variance = rss[:, 1]
        elif own_sigma:
            variance = rss[:, 0] / blocks.degrees_of_freedom
        else:
            variance = np.full(draws, self._estimate.sigma2)
        with np.errstate(all="ignore"):  # a failed refit may have no variance
            scale = 1 / np.sqrt(variance * len(self._estimate.eigenvalues))[:, None, None]
            values[:, :, 1:] *= scale  # CvM is a sum of squares
            return Statistics(values * scale, paths * scale)


_ZERO_BY_CONSTRUCTION = "the model forces this process to zero, whatever the response"


def _by_draw(batches: Floats, draws: int) -> Floats:
    lanes_first = np.moveaxis(batches, -1, 1)
    return lanes_first.reshape(len(batches) * WIDTH, *batches.shape[1:-1])[:draws]
