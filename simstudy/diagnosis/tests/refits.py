"""The parametric bootstrap of a generalised model, and the tests of the mean where it must serve.

Signs need independent blocks, which crossed factors do not leave. A refit's residuals vary only as
the model says, so each set is scaled to length one, or overdispersion would pass for a wrong mean.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from simstudy.cusum.pieces import draw_in_pieces
from simstudy.diagnosis.tests.fixed import FixedTests
from simstudy.diagnosis.tests.scores import ScoreTests
from simstudy.diagnosis.tests.sums import Measure, length_one
from simstudy.lanes.number import DEALT, WIDTH, Floats
from simstudy.model.fitted import AnyFit, ResidualBatches, Wanted
from simstudy.model.information import information_beyond
from simstudy.model.model import fit_of

WANTED = Wanted("score", moments=True)


class Refits(NamedTuple):
    values: Floats  # a row for each refit that did not fail
    failed: int
    singular: int

    @property
    def draws(self) -> int:
        return len(self.values) + self.failed


def refit(
    fit: AnyFit, draws: int, rng: np.random.Generator, measure: Measure, done: Refits | None = None
) -> Refits:
    """Measure the refits of new responses. Any that are `done` must have come from an equal rng."""
    null, skipped = fit.given(as_responses=True), done.draws if done else 0
    responses = islice(
        chain.from_iterable(fit.simulate(DEALT, rng) for _ in count()), skipped, None
    )

    def fill(out: Floats) -> None:
        for batch in out:
            batch[:] = np.array(list(islice(responses, WIDTH))).T

    def work(batches: Floats, own: range) -> Refits:
        found = null.residuals(batches, WANTED, len(own))
        assert found.failed is not None
        assert found.singular is not None
        values = measure(found)[: len(own)][~found.failed]
        return Refits(values, int(found.failed.sum()), int(found.singular.sum()))

    pieces = [*filter(None, [done]), *draw_in_pieces(null, draws - skipped, fill, work)]
    values, failed, singular = zip(*pieces, strict=True)
    return Refits(np.concatenate(values), sum(failed), sum(singular))


class _RefittedScores(ScoreTests):
    """Each row is a unit, its share is its value in the column, and its residual is its sign."""

    def _shares_of(self, values: Floats) -> list[Floats] | None:
        fit = self._analysis.fit
        if fit.score_terms(values) is None:
            return None
        column, information = self._information(values)
        return [column[fit.rows] / np.sqrt(information)]

    @cached_property
    def _information(self) -> Callable[[Floats], tuple[Floats, float]]:
        return information_beyond(fit_of(self._analysis.model))

    def _scores(self, shares: list[Floats]) -> Floats:
        return shares[0] @ self._analysis.fit.observed(Wanted("score")).fixed[0, :, 0]


class RefittedMean(FixedTests):
    _Scores = _RefittedScores

    def statistics(self, found: ResidualBatches) -> Floats:
        """Draws × tests."""
        r = self._scaled(found)
        values = self.scores.under(r, 0) | self._summed(r)
        return np.reshape([values[test] for test in self.tests], (-1, len(r) * WIDTH)).T

    def nulls(self, draws: int, rng: np.random.Generator) -> list[Floats]:
        return [self._drawn(draws, rng, self.statistics)]

    def _scaled(self, found: ResidualBatches) -> Floats:
        return length_one(found.fixed)

    def _drawn(self, draws: int, rng: np.random.Generator, measure: Measure) -> Floats:
        return refit(self._fit, draws, rng, measure).values
