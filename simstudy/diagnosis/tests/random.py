"""The tests whose null draws shuffle the residuals: of random slopes, and of the errors.

They use r, the residual of y on [X, Z] scaled to length one, which owes nothing to the fitted D.
A null draw shuffles r/√(1 − h) over the rows, and is then projected and scaled as y was.
"""

from collections.abc import Iterator

import numpy as np

from simstudy.cusum.pieces import draw_in_pieces
from simstudy.cusum.units import Units
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column, unit_means
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.tests import kernels
from simstudy.diagnosis.tests.results import Battery, judge
from simstudy.diagnosis.tests.sums import Cusum, LevelSums, Measure, Neighbours, Paths, Sum, by_draw
from simstudy.diagnosis.visits import is_sorted_by_response
from simstudy.errors import Notice
from simstudy.lanes.number import Floats
from simstudy.lanes.random import words_of
from simstudy.model.fitted import ResidualBatches, Wanted

ROW_ORDER = "row order"
FEWEST_FREEDOMS = 5  # degrees of freedom in r
MOST_SLOPE_LEVELS = 8  # a factor with more is no candidate for a random slope
_WITHIN = Wanted(whole="within")
_FEW_RESIDUALS = Notice("few_residuals", "the model leaves too few residuals within its units")
IDLE = Notice("nothing_to_measure", "the model leaves it nothing to measure")


class RandomTests:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._fit = analysis, (fit := analysis.fit)
        self._left_out: dict[Test, Notice] = {}
        leverage = fit.leverage[fit.rows]
        self._free = np.flatnonzero(leverage < 1 - 1e-6)
        self._weights = np.zeros(len(leverage))
        self._weights[self._free] = 1 / (1 - leverage[self._free])
        overall = Test("random", "overall"), Cusum(analysis.processes[0], len(leverage))
        serial = candidate_series(analysis, self._left_out)
        self._of_residuals: dict[Test, Sum] = dict([overall, *self._slopes(), *serial])
        self._of_squares = dict(self._variances())
        self.tests = [*self._of_residuals, *self._of_squares]

    def _slopes(self) -> Iterator[tuple[Test, Sum]]:
        analysis, rows = self._analysis, self._fit.rows
        for test, column, units in candidate_slopes(analysis):
            values, keys = analysis.filled(column), units.codes
            if column.levels is None:
                x = self._fit.whiten(values - unit_means(values, units))
            else:
                x = self._fit.whiten(np.ones(len(keys)))
                keys = keys * (column.distinct + 1) + values.astype(np.int64)
            sums = LevelSums(keys[rows], x[rows] / np.sqrt(np.mean(x**2)))
            yield test, sums

    def _variances(self) -> Iterator[tuple[Test, Sum]]:
        analysis, rows = self._analysis, self._fit.rows
        for column in [*analysis.variables, *analysis.large_factors]:
            test = Test("random", "variance", column.name)
            if analysis.is_nominal(column):
                yield test, LevelSums.by_size(np.where(self._weights, column.codes[rows], -1))
            else:
                yield test, Cusum.along(column, rows, len(rows))

    def run(self, draws: int, rng: np.random.Generator) -> Battery:
        chosen = self._analysis.tests
        if not any(test.test in chosen for test in self.tests):
            return Battery([], self._of_chosen(self._left_out))
        if np.sum(1 - self._fit.leverage) < FEWEST_FREEDOMS or not self._observed().any():
            return Battery([], self._of_chosen(dict.fromkeys(self.tests, _FEW_RESIDUALS)))
        observed = self._statistics(self._fit.observed(_WITHIN))[0]
        null = self._null(draws, rng, self._statistics)
        null = np.where(np.isfinite(null), null, observed)  # a draw with no residual is a tie
        varies = np.ptp(null, axis=0) > 1e-6 * np.abs(null).max(axis=0) + 1e-14
        idle = {test: IDLE for test, used in zip(self.tests, varies, strict=True) if not used}
        kept = [i for i, test in enumerate(self.tests) if varies[i] and test.test in chosen]
        tests = [self.tests[i] for i in kept]
        results = judge(tests, observed[kept], [null[:, kept]], self._analysis.batteries)
        return Battery(results, self._of_chosen(self._left_out | idle))

    def _of_chosen(self, reasons: dict[Test, Notice]) -> dict[Test, Notice]:
        return {test: why for test, why in reasons.items() if test.test in self._analysis.tests}

    def _observed(self) -> Floats:
        found = self._fit.observed(_WITHIN)
        return found.whole[0, :, 0] * np.all(found.variance > 1e-14 * len(self._weights))

    def _null(self, draws: int, rng: np.random.Generator, measure: Measure) -> Floats:
        values, null = (self._observed() * np.sqrt(self._weights))[self._free], self._fit.given()

        def work(shuffled: Floats, own: range) -> Floats:
            return measure(null.residuals(shuffled, _WITHIN, 0))[: len(own)]

        def fill(out: Floats) -> None:
            with words_of(rng) as words:
                kernels.shuffle(words, values, self._free, out)

        return np.concatenate(draw_in_pieces(null, draws, fill, work))

    @np.errstate(all="ignore")
    def _statistics(self, found: ResidualBatches) -> Floats:
        """Draws × tests. Dividing by the sum of squares is as if r had length one."""
        values = [each(found.whole) / found.variance for each in self._of_residuals.values()]
        kernels.standardise_squares(self._weights, found.whole)
        values += [each(found.whole) for each in self._of_squares.values()]
        return np.reshape(values, (len(self.tests), -1)).T

    def nulls(self, draws: int, rng: np.random.Generator) -> list[Floats]:
        return [self._null(draws, rng, self._statistics)]

    def paths(self, test: Test, draws: int, rng: np.random.Generator, points: int) -> Paths | None:
        """A cusum, the units' squared scores for a slope, or a correlogram. Else it is None."""
        if isinstance(self._of_squares.get(test), LevelSums):
            return None

        def path(found: ResidualBatches) -> tuple[Floats, Floats]:
            r = found.whole
            if test in self._of_squares:
                kernels.standardise_squares(self._weights, r)
            else:
                r /= np.linalg.norm(r, axis=1, keepdims=True)
            x, heights = (self._of_residuals | self._of_squares)[test].path(r, points)
            return x, by_draw(heights)

        x, observed = path(self._fit.observed(_WITHIN))
        return Paths(x, observed[0], self._null(draws, rng, lambda found: path(found)[1]))


def candidate_slopes(analysis: Analysis) -> Iterator[tuple[Test, Column, Units]]:
    """Each variable that varies within a factor's units, and has no random slope there."""
    for units in reversed(analysis.factors):
        for column in analysis.variables:
            is_too_fine = column.levels is not None and column.distinct > MOST_SLOPE_LEVELS
            if is_too_fine or analysis.has_slope(column.name, units.name):
                continue
            if column.varies_within(units):
                yield Test("random", "slope", column.name, units.name), column, units


def candidate_series(
    analysis: Analysis, left_out: dict[Test, Notice]
) -> Iterator[tuple[Test, Neighbours]]:
    """The tests of serial correlation. It adds to `left_out` those that cannot be made."""
    place = np.argsort(analysis.fit.rows)
    name = analysis.time.name if analysis.time else ROW_ORDER
    for units in reversed(analysis.innermost):
        test, order = Test("random", "serial", name, units.name), analysis.in_time(units)
        if units.levels == len(units.codes):
            left_out[test] = IDLE
        elif is_sorted_by_response(analysis, units):
            why = "the rows are sorted by the response, so name their time"
            left_out[test] = Notice("sorted_rows", why)
        else:
            yield test, Neighbours(place[order], units.codes[order], analysis.visits[order])
