"""Observed and null statistics of one fitted model. Single tests and studies both run this."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from simstudy.cusum.multipliers import LAWS
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, Subset, list_processes
from simstudy.cusum.schemes import GIVEN_RESPONSES, SCHEMES, NullScheme, Scheme, deal_responses
from simstudy.cusum.statistics import Cusums, Statistics
from simstudy.lanes.batches import reused_batches
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.model import Model, fit_of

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
    refitted: bool

    @property
    def p_values(self) -> Floats:
        """For each process and statistic. A failed refit counts as T* ≥ T."""
        smaller = self.null.values < self.observed.values * (1 - SAME_STATISTIC)
        smaller[self.failed] = False
        ranks = 1 + len(self.failed)
        p_values = (ranks - smaller.sum(axis=0)) / ranks
        p_values[[reason is not None for reason in self.untestable]] = np.nan
        return p_values


class CusumTests:
    """Holds what the schemes share: the orderings, the observed statistics and L."""

    def __init__(
        self, model: Model, options: Options, subsets: list[Subset], plot_points: int = 0
    ) -> None:
        self._model, self._fit, self._options = model, (fit := fit_of(model)), options
        self._points = points = min(plot_points, model.n_rows)
        processes = list_processes(fit, subsets, options.window)
        self._cusums = cache(partial(Cusums, fit, options, processes, points))
        self._prepared = cache(lambda draw: draw(fit, options.root))

    def test(self, chosen: str | NullScheme, draws: int, rng: np.random.Generator) -> Outcome:
        if isinstance(chosen, str):
            scheme = SCHEMES[chosen]
            law = LAWS[(None if scheme.exact else self._options.multiplier) or scheme.multiplier]
        else:
            scheme = GIVEN_RESPONSES
            law = deal_responses(self._fit, chosen(self._model, draws, rng), draws)
        at_once = WIDTH * max(1, MOST_ROW_BATCHES // len(self._fit.e))
        at_once = min(at_once, PLOTTED_DRAWS) if self._points else at_once
        parts = []
        for done in range(0, draws, at_once):
            values, paths, *flags = self._draw(
                scheme, min(at_once, draws - done), partial(law, rng)
            )
            parts.append((values, paths[: max(PLOTTED_DRAWS - done, 0)].copy(), *flags))
        values, paths, singular, failed = map(np.concatenate, zip(*parts, strict=True))
        cusums, null = self._cusums(scheme.exact), Statistics(values, paths)
        facts = (cusums.processes, cusums.untestable, cusums.observed)
        return Outcome(*facts, null, singular, failed, scheme.refits)

    def _draw(
        self, scheme: Scheme, draws: int, fill: Callable[[Floats], None]
    ) -> tuple[np.ndarray, ...]:
        count, respond = self._prepared(scheme.draw)
        multipliers = reused_batches("multipliers", -(-draws // WIDTH), count)
        fill(multipliers)
        responses = respond(multipliers)
        refits = self._fit.refit(responses, draws) if scheme.refits else None
        null = self._cusums(scheme.exact).statistics(responses, draws, refits)
        flags = (refits.singular, refits.failed) if refits else np.zeros((2, draws), dtype=bool)
        return null.values, null.paths, *flags
