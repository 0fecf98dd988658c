"""A generalised model's tests of how the response varies about its mean, and its two batteries.

Each draw is a new response with its own refit, whose mean μ̂ and variance v are given its own b̂.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from simstudy.cusum.units import Units
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column, unit_means
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.tests.fixed import FixedTests
from simstudy.diagnosis.tests.random import IDLE, candidate_series, candidate_slopes
from simstudy.diagnosis.tests.refits import WANTED, Refits, RefittedMean, refit
from simstudy.diagnosis.tests.results import Battery, judge
from simstudy.diagnosis.tests.sums import Neighbours, Paths, by_draw, largest_first
from simstudy.errors import Notice
from simstudy.lanes.number import WIDTH, Floats, Integers
from simstudy.lanes.streams import random_stream
from simstudy.model.fitted import ResidualBatches

DISPERSION, ZEROS = Test("random", "dispersion"), Test("random", "zeros")
_TINY = 1e-12  # a variance that is none


class _Residuals:
    """Batches of what the statistics share."""

    def __init__(self, found: ResidualBatches) -> None:
        assert found.moments
        self.moments, self.variance = found.moments, np.maximum(found.moments.variance, _TINY)
        self.raw = found.moments.response - found.moments.mean

    @cached_property
    def pearson(self) -> Floats:
        return self.raw / np.sqrt(self.variance)

    @cached_property
    def squares(self) -> Floats:
        return np.maximum(np.einsum("brl,brl->bl", self.pearson, self.pearson), _TINY)


class _Slope:
    """Σ_units (Σ t)² / Σ t², for t = (x − x̄)(y − μ̂). A factor has a t for each of its levels."""

    def __init__(self, column: Column, units: Units, rows: Integers) -> None:
        from scipy.sparse import csr_array, vstack  # slow to import

        # Centred and scaled first, so that no digits are lost in expanding Σ t².
        xs = [each.centred - unit_means(each.centred, units) for each in column.indicators()]
        places, size = (units.codes[rows], np.arange(len(rows))), np.std(xs)
        self._powers = [
            vstack([csr_array(((x[rows] / size) ** power, places)) for x in xs], format="csr")
            for power in range(3)
        ]

    def terms(self, found: _Residuals) -> Floats:
        """Batches with a term for each unit. They add up to the statistic."""
        one, x, xx = self._powers
        terms = []
        for v, e in zip(found.variance, found.raw, strict=True):
            centre, squares = (x @ v) / (one @ v), e * e
            total = xx @ squares - centre * (2 * (x @ squares) - centre * (one @ squares))
            terms.append((x @ e - centre * (one @ e)) ** 2 / np.maximum(total.sum(axis=0), _TINY))
        return np.array(terms)

    def __call__(self, found: _Residuals) -> Floats:
        return self.terms(found).sum(axis=1)


def _serial(neighbours: Neighbours, found: _Residuals) -> Floats:
    return neighbours(found.pearson) / found.squares


def _zeros(found: _Residuals) -> Floats:
    """A count that is the nearest one to its expectation is neither too high nor too low."""
    chance = found.moments.chance_of_zero
    excess = np.sum(found.moments.response == 0, axis=1) - chance.sum(axis=1)
    variance = np.maximum(np.einsum("brl,brl->bl", chance, 1 - chance), _TINY)
    return np.where(np.abs(excess) < 0.5, 0, excess / np.sqrt(variance))


class SpreadTests:
    """The second battery. For a figure it can have `only` one test, under the name it was given."""

    def __init__(self, analysis: Analysis, only: Test | None = None) -> None:
        self._analysis, self._fit = analysis, (fit := analysis.fit)
        self._left_out: dict[Test, Notice] = {}
        slopes = candidate_slopes(analysis) if "slope" in analysis.tests else ()
        series = candidate_series(analysis, self._left_out) if "serial" in analysis.tests else ()
        self._slopes = {test: _Slope(column, units, fit.rows) for test, column, units in slopes}
        self._series = dict(series)
        statistics: dict[Test, Callable[[_Residuals], Floats]] = {
            **self._slopes,
            **{test: partial(_serial, each) for test, each in self._series.items()},
            DISPERSION: lambda found: found.squares,
            ZEROS: _zeros,
        }
        self.tests = [only] if only else [t for t in statistics if t.test in analysis.tests]
        self._statistics = [statistics[test._replace(is_too_low=False)] for test in self.tests]

    def statistics(self, found: ResidualBatches) -> Floats:
        """Draws × tests."""
        residuals = _Residuals(found)
        values = [statistic(residuals) for statistic in self._statistics]
        return np.reshape(values, (-1, len(found.fixed) * WIDTH)).T

    def judged(self, observed: Floats, null: Floats, failed: int) -> Battery:
        values = np.vstack([observed, null])
        # Where all refits failed, nothing shows a test to be idle, and its p-value is 1.
        varies = (np.ptp(values, axis=0) > 1e-6 * np.abs(values).max(axis=0)) | (not len(null))
        idle = {test: IDLE for test, used in zip(self.tests, varies, strict=True) if not used}
        tests, values = [test for test in self.tests if test not in idle], values[:, varies]
        for place, test in enumerate(tests):
            if test.declared.opposite:  # two-sided: how far it lies from the middle
                own = np.log(values[:, place]) if test == DISPERSION else values[:, place]
                distances = own - np.median(own)
                tests[place] = test._replace(is_too_low=bool(distances[0] < 0))
                values[:, place] = np.abs(distances)
        found = judge(tests, values[0], [values[1:]], self._analysis.batteries, failed=failed)
        pairs = zip(found, observed[varies].tolist(), strict=True)
        return Battery([each._replace(value=value) for each, value in pairs], self._left_out | idle)

    def nulls(self, draws: int, rng: np.random.Generator) -> list[Floats]:
        """Of the statistics themselves, so the data may lie on either side of a two-sided one's."""
        return [refit(self._fit, draws, rng, self.statistics).values]

    def paths(self, test: Test, draws: int, rng: np.random.Generator, points: int) -> Paths | None:
        """The units' squared scores for a slope, or a correlogram. Else it is None."""
        if test not in self._slopes and test not in self._series:
            return None

        def path(batches: ResidualBatches) -> tuple[Floats, Floats]:
            found = _Residuals(batches)
            if test in self._slopes:
                return largest_first(self._slopes[test].terms(found), points)
            return self._series[test].path(found.pearson / np.sqrt(found.squares)[:, None], points)

        x, observed = path(self._fit.observed(WANTED))
        null = refit(self._fit, draws, rng, lambda found: by_draw(path(found)[1]))
        return Paths(x, observed[0, :, 0], null.values)


class GeneralisedTests:
    """Both batteries. If it is run again with an equal rng and more draws, it keeps its refits."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._done = analysis, dict[int, Refits]()
        self._mean = RefittedMean(analysis) if analysis.refits_mean else FixedTests(analysis)
        self._refitted: list[RefittedMean | SpreadTests] = [spread := SpreadTests(analysis)]
        self._spread = spread
        if isinstance(self._mean, RefittedMean):
            self._refitted.append(self._mean)

    def _statistics(self, found: ResidualBatches) -> Floats:
        return np.hstack([battery.statistics(found) for battery in self._refitted])

    def run(self, draws: int, rng: np.random.Generator) -> Battery:
        analysis, seed = self._analysis, int(rng.integers(2**63))  # the same for any draws
        by_signs = None if analysis.refits_mean else self._mean.run(draws, rng)
        observed = self._statistics(analysis.fit.observed(WANTED))[0]
        refits = Refits(np.empty((0, 0)), 0, 0)
        if len(observed):
            stream, done = random_stream(seed), self._done.get(seed)
            refits = self._done[seed] = refit(analysis.fit, draws, stream, self._statistics, done)
        own, (null, failed, singular) = len(self._spread.tests), refits
        first = by_signs or self._mean.judged(observed[own:], [null[:, own:]], failed)
        second = self._spread.judged(observed[:own], null[:, :own], failed)
        left_out = first.left_out | second.left_out | analysis.meaningless
        return Battery(first.results + second.results, left_out, failed, singular)
