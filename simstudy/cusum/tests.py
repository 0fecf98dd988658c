"""Observed and null statistics of one fitted model. Single tests and studies both run this."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from simstudy.cusum.multipliers import LAWS, deal_responses
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, Subset, list_processes
from simstudy.cusum.pieces import draw_in_pieces
from simstudy.cusum.schemes import (
    GIVEN_RESPONSES,
    SCHEMES,
    Draw,
    NullScheme,
    Scheme,
)
from simstudy.cusum.statistics import Cusums, Statistics
from simstudy.lanes.number import Floats
from simstudy.lmm.model import Model, fit_of

SAME_STATISTIC = 1e-7  # relative: a draw that reproduces the data must count as T* ≥ T
PLOTTED_DRAWS = 512  # only the first draws keep their paths


@dataclass(frozen=True)
class Outcome:
    processes: list[Process]
    untestable: list[str | None]  # for each process, the reason if there is one
    observed: Statistics
    nulls: list[Statistics]  # for each of the scheme's null draws
    singular: np.ndarray  # for each draw's refit
    failed: np.ndarray
    refitted: bool

    @property
    def null(self) -> Statistics:
        return self.nulls[0]

    @property
    def p_values(self) -> Floats:
        """For each process and statistic. A failed refit counts as T* ≥ T."""
        bound, ranks = self.observed.values * (1 - SAME_STATISTIC), 1 + len(self.failed)
        valid = ~self.failed * 1.0
        smaller = [np.tensordot(valid, null.values < bound, 1) for null in self.nulls]
        p_values = (ranks - np.min(smaller, axis=0)) / ranks
        p_values[[reason is not None for reason in self.untestable]] = np.nan
        return p_values


class CusumTests:
    """Holds what the schemes share: the orderings, the observed statistics and L."""

    def __init__(
        self,
        model: Model,
        options: Options,
        subsets: list[Subset],
        plot_points: int = 0,
        further: Sequence[Process] = (),
    ) -> None:
        self._model, self._fit, self._options = model, (fit := fit_of(model)), options
        self._points = points = min(plot_points, model.n_rows)
        self.processes = [*list_processes(fit, subsets, options.window), *further]
        self._cusums = cache(partial(Cusums, fit, options, self.processes, points))
        self._null_draws = cache(lambda declared: declared(fit, options))

    def test(
        self, chosen: str | Scheme | NullScheme, draws: int, rng: np.random.Generator
    ) -> Outcome:
        if not callable(chosen):
            scheme = SCHEMES[chosen] if isinstance(chosen, str) else chosen
            own = None if scheme.tests == "exact" else self._options.multiplier
            law = LAWS[own or scheme.multiplier]
        else:
            scheme = GIVEN_RESPONSES
            law = deal_responses(self._fit, chosen(copy(self._model), draws, rng), draws)
        cusums, nulls = self._cusums(scheme.tests), []
        for null_draw in self._null_draws(scheme.null_draws):
            fill = partial(law, rng)
            values, paths, singular, failed = self._draw(scheme, null_draw, draws, fill)
            nulls.append(Statistics(values, paths))
        facts = (cusums.processes, cusums.untestable, cusums.observed)
        return Outcome(*facts, nulls, singular, failed, scheme.refits)

    def _draw(
        self, scheme: Scheme, null_draw: Draw, draws: int, fill: Callable[[Floats], None]
    ) -> list[np.ndarray]:
        def work(multipliers: Floats, own: range) -> tuple[np.ndarray, ...]:
            responses = null_draw.respond(multipliers)
            refits = self._fit.refit(responses, len(own)) if scheme.refits else None
            null = self._cusums(scheme.tests).statistics(responses, len(own), refits)
            flags = (refits.singular, refits.failed) if refits else np.zeros((2, len(own)), bool)
            return null.values, null.paths[: max(PLOTTED_DRAWS - own.start, 0)].copy(), *flags

        most = PLOTTED_DRAWS if self._points else None
        parts = draw_in_pieces(self._fit, draws, null_draw.multipliers, fill, work, most)
        return [np.concatenate(each) for each in zip(*parts, strict=True)]
