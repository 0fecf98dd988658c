"""Observed and null statistics of one fitted model. Single tests and studies both run this."""

from dataclasses import dataclass

import numpy as np

from simstudy.cusum.kernels.draws import Mixing, draw_responses
from simstudy.cusum.multipliers import LAWS
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, Subset, list_processes
from simstudy.cusum.schemes import SCHEMES, MakeMixing, Scheme
from simstudy.cusum.statistics import Statistics, Summer
from simstudy.lmm.kernels.batches import empty_batches
from simstudy.lmm.kernels.lanes import WIDTH, Floats
from simstudy.lmm.model import Model
from simstudy.lmm.optimise import off_boundary, refit

SAME_STATISTIC = 1e-7  # relative: a draw that reproduces the data must count as T* ≥ T
PLOTTED_DRAWS = 16 * WIDTH  # only the first draws keep their paths
MOST_ROW_BATCHES = 50_000  # at a time, which bounds the memory whatever the number of draws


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
        smaller[self.failed] = False
        ranks = 1 + len(self.failed)
        p_values = (ranks - smaller.sum(axis=0)) / ranks
        p_values[[reason is not None for reason in self.untestable]] = np.nan
        return p_values


class Engine:
    """Holds what the schemes share: the orderings, the observed statistics and L."""

    def __init__(
        self, model: Model, options: Options, subsets: list[Subset], plot_points: int = 0
    ) -> None:
        self._estimate, self._options = model._estimate, options
        self._points = min(plot_points, model.n_rows)
        self._processes = list_processes(model, subsets, options.window)
        self._summers: dict[bool, Summer] = {}
        self._mixings: dict[MakeMixing, Mixing] = {}

    def test(self, name: str, draws: int, rng: np.random.Generator) -> Outcome:
        scheme = SCHEMES[name]
        if scheme.mixing not in self._mixings:
            self._mixings[scheme.mixing] = scheme.mixing(self._estimate, self._options.root)
        if scheme.exact not in self._summers:
            self._summers[scheme.exact] = Summer(
                self._estimate, self._options, self._processes, self._points, scheme.exact
            )
        at_once = WIDTH * max(1, MOST_ROW_BATCHES // len(self._estimate.e))
        at_once = min(at_once, PLOTTED_DRAWS) if self._points else at_once
        parts = []
        for done in range(0, draws, at_once):
            values, paths, *flags = self._draw(scheme, min(at_once, draws - done), rng)
            parts.append((values, paths[: max(PLOTTED_DRAWS - done, 0)].copy(), *flags))
        values, paths, singular, failed = map(np.concatenate, zip(*parts, strict=True))
        summer, null = self._summers[scheme.exact], Statistics(values, paths)
        return Outcome(summer.processes, summer.untestable, summer.observed, null, singular, failed)

    def _draw(self, scheme: Scheme, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        problem, mixing = self._estimate.problem, self._mixings[scheme.mixing]
        batches = -(-draws // WIDTH)
        within = multipliers = empty_batches(batches, len(problem.y))
        if mixing.per_block:
            multipliers = empty_batches(batches, len(self._estimate.eigenvalues))
        chosen = None if scheme.exact else self._options.multiplier
        LAWS[chosen or scheme.multiplier](rng, multipliers)
        summaries = empty_batches(batches, len(problem.summary))
        draw_responses(problem.blocks, mixing, multipliers, within, summaries)

        thetas = None
        singular = failed = np.zeros(draws, dtype=bool)
        if scheme.refits:
            optima = refit(problem, off_boundary(problem, self._estimate.theta), summaries, draws)
            thetas, singular, failed = optima.thetas, optima.singular, optima.failed
        null = self._summers[scheme.exact].statistics(within, summaries, draws, thetas)
        return null.values, null.paths, singular, failed
