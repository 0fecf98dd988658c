"""Observed and null statistics of one fitted model. Single tests and studies both run this."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from simstudy.cusum.multipliers import LAWS, check_responses, deal_responses, simulated
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Process, Subset, list_processes
from simstudy.cusum.pieces import draw_in_pieces
from simstudy.cusum.schemes import NullScheme, Scheme, declaration_of
from simstudy.cusum.statistics import Cusums, Statistics
from simstudy.lanes.number import Floats
from simstudy.model.fitted import Null
from simstudy.model.model import Model
from simstudy.model.normal import fitted_of

SAME_STATISTIC = 1e-7  # relative: a draw that reproduces the data must count as T* ≥ T
PLOTTED_DRAWS = 512  # only the first draws keep their paths


@dataclass(frozen=True)
class CusumResult:
    processes: list[Process]
    untestable: list[str | None]  # for each process, the reason if there is one
    observed: Statistics
    nulls: list[Statistics]  # for each of the scheme's null draws
    singular: np.ndarray  # for each draw's refit
    failed: np.ndarray
    scheme: Scheme
    has_error_model: bool

    @property
    def null(self) -> Statistics:
        return self.nulls[0]

    @property
    def p_values(self) -> Floats:
        """For each process and statistic. A failed refit counts as T* ≥ T."""
        bound = self.observed.values * (1 - SAME_STATISTIC)
        succeeded = ~self.failed[:, None, None]
        smaller = [((null.values < bound) & succeeded).sum(axis=0) for null in self.nulls]
        total = 1 + len(self.failed)
        p_values = (total - reduce(np.minimum, smaller)) / total
        for process, reason in enumerate(self.untestable):
            if reason:
                p_values[process] = np.nan
        return p_values


class _Piece(NamedTuple):
    """What some of the draws gave."""

    values: Floats
    paths: Floats
    singular: np.ndarray
    failed: np.ndarray


class CusumTests:
    """Holds what the schemes share: the orderings, the observed statistics and L.

    Each process keeps its path at `plot_points` places.
    `most_at_once` limits the draws that get their random numbers together.
    For a scheme that `needs_quadrature`, the model must come from `by_quadrature`.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        subsets: list[Subset],
        plot_points: int = 0,
        most_at_once: int | None = None,
    ) -> None:
        self._model, self._fit, self._options = model, fitted_of(model), options
        self._points = min(plot_points, len(self._fit.rows))
        self._most_at_once = PLOTTED_DRAWS if plot_points else most_at_once
        self.processes = list_processes(self._fit, subsets, options.window)
        self._cusums: dict[str, Cusums] = {}
        self._null_draws: dict[Callable[..., list[Null]], list[Null]] = {}

    def test(self, chosen: str | NullScheme, draws: int, rng: np.random.Generator) -> CusumResult:
        scheme = declaration_of(chosen, self._model.family)
        if callable(chosen):
            given = chosen(copy(self._model), draws, rng)
            deal = deal_responses(check_responses(given, draws, self._fit))
        elif scheme.multiplier is None:
            deal = partial(simulated, self._fit)
        else:
            own = None if scheme.tests == "exact" else self._options.multiplier
            deal = LAWS[own or scheme.multiplier]
        cusums, nulls = self._cusums_for(scheme), []
        for null_draw in self._null_draws_for(scheme):
            drawn = self._draw(scheme, null_draw, draws, partial(deal, rng))
            nulls.append(Statistics(drawn.values, drawn.paths))
        return CusumResult(
            processes=cusums.processes,
            untestable=cusums.untestable,
            observed=cusums.observed,
            nulls=nulls,
            singular=drawn.singular,
            failed=drawn.failed,
            scheme=scheme,
            has_error_model=self._fit.design.has_error_model,
        )

    def _cusums_for(self, scheme: Scheme) -> Cusums:
        if scheme.tests not in self._cusums:
            self._cusums[scheme.tests] = Cusums(
                self._fit, self._options, self.processes, self._points, scheme.tests
            )
        return self._cusums[scheme.tests]

    def _null_draws_for(self, scheme: Scheme) -> list[Null]:
        if scheme.null_draws not in self._null_draws:
            self._null_draws[scheme.null_draws] = scheme.null_draws(self._fit, self._options)
        return self._null_draws[scheme.null_draws]

    def _draw(
        self, scheme: Scheme, null_draw: Null, draws: int, fill: Callable[[Floats], None]
    ) -> _Piece:
        cusums = self._cusums_for(scheme)

        def work(multipliers: Floats, own: range) -> _Piece:
            found = null_draw.residuals(multipliers, cusums.wanted, len(own) * scheme.refits)
            null = cusums.statistics(found, len(own))
            paths = null.paths if own.start < PLOTTED_DRAWS else null.paths[:0].copy()
            if found.singular is None or found.failed is None:
                return _Piece(null.values, paths, *np.zeros((2, len(own)), dtype=bool))
            return _Piece(null.values, paths, found.singular, found.failed)

        pieces = draw_in_pieces(null_draw, draws, fill, work, self._most_at_once)
        if len(pieces) == 1:
            return pieces[0]
        return _Piece(*(np.concatenate(parts) for parts in zip(*pieces, strict=True)))
