"""The tests whose null draws give each unit a random sign: sums of r, and `scores`.

The score residual r, which is V⁻¹e in a normal model, is orthogonal to X in the user's own rows.
The paper's F sums decorrelated residuals, which are not: one fault makes their total drift from
zero, and then every variable is blamed.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from simstudy.cusum.multipliers import rademacher
from simstudy.cusum.pieces import draw_in_pieces
from simstudy.cusum.statistics import FORCED_TO_ZERO, ZERO_PROCESS
from simstudy.cusum.units import Units
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.tests.results import Battery, judge
from simstudy.diagnosis.tests.scores import ScoreTests
from simstudy.diagnosis.tests.sums import Cusum, LevelSums, Measure, Paths, Sum, by_draw
from simstudy.errors import Notice
from simstudy.lanes.number import Floats, Integers
from simstudy.model.fitted import ResidualBatches, Wanted

_IN_MODEL = Notice("in_model", "the model has it")
_TOO_FINE = Notice("fine_levels", "too few of its levels meet several units")


class _Summed(NamedTuple):
    sum: Sum
    centred_over: Integers | None = None  # places in a batch
    # Of the signed factors, those whose signs can move it. By default all can.
    turns: list[int] | None = None


class FixedTests:
    _Scores = ScoreTests

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._fit = analysis, (fit := analysis.fit)
        self._wanted, self._blocks = Wanted(analysis.residual_of_mean), len(fit.block_sizes)
        self._left_out: dict[Test, Notice] = {}
        cusums = dict([*self._overall(), *self._forms(), *self._omitted()])
        self.scores = self._Scores(analysis)
        groups = dict(self._groups())
        self._sums = cusums | groups
        observed = fit.observed(self._wanted)
        self._variance = observed.variance
        negligible = ZERO_PROCESS**2 * np.sum(observed.fixed[0, :, 0] ** 2) / self._variance
        self._observed = self._summed(observed.fixed)
        for test in cusums:
            if self._observed[test][0, 0] <= negligible * len(fit.rows) / self._blocks:
                self._left_out[test] = Notice("forced_to_zero", FORCED_TO_ZERO)
                del self._sums[test]
        self.tests = [test for test in cusums if test in self._sums]
        self.tests += [*self.scores.shares, *groups]

    def _overall(self) -> Iterator[tuple[Test, _Summed]]:
        test, process = Test("fixed", "overall"), self._analysis.processes[1]
        if "overall" not in self._analysis.tests:
            return
        if process.pointless:
            self._left_out[test] = Notice("no_form", process.pointless)
        else:
            yield test, _Summed(Cusum(process, self._blocks))

    def _forms(self) -> Iterator[tuple[Test, _Summed]]:
        for column in self._analysis.variables if "form" in self._analysis.tests else ():
            if column.levels is not None:
                continue
            test = Test("fixed", "form", column.name)
            if column.distinct == 2 or self._analysis.fits_freely(column):
                why = f"its {column.distinct} values leave no shape to get wrong"
                self._left_out[test] = Notice("no_form", why)
            else:
                yield test, self._along(column)

    def _omitted(self) -> Iterator[tuple[Test, _Summed]]:
        analysis = self._analysis
        if "omitted" not in analysis.tests:
            return
        for name in analysis.no_longer_omitted:
            self._left_out[Test("fixed", "omitted", name)] = _IN_MODEL
        for column in analysis.omitted:
            test = Test("fixed", "omitted", column.name)
            if not analysis.is_nominal(column):
                yield test, self._along(column)
            elif turns := self._turns(column.spans_several):
                sums = LevelSums.by_size(column.codes[self._fit.rows])
                yield test, _Summed(sums, self._centred_over(column), turns)
            else:
                self._left_out[test] = _TOO_FINE

    def _groups(self) -> Iterator[tuple[Test, _Summed]]:
        analysis, rows = self._analysis, self._fit.rows
        for column in analysis.omitted if "group" in analysis.tests else ():
            if not (groups := column.as_groups()):
                continue
            test = Test("random", "group", column.name)
            if any(groups.holds(u) and u.holds(groups) for u in analysis.factors):
                self._left_out[test] = _IN_MODEL
            elif turns := self._turns(partial(analysis.may_group, column, groups)):
                sums = LevelSums(groups.codes[rows], analysis.intercept[rows])
                yield test, _Summed(sums, turns=turns)
            elif column.levels:
                why = "its levels do not each hold several whole units"
                self._left_out[test] = Notice("fine_levels", why)

    def _along(self, column: Column) -> _Summed:
        cusum = Cusum.along(column, self._fit.rows, self._blocks)
        return _Summed(cusum, self._centred_over(column))

    def _centred_over(self, column: Column) -> Integers | None:
        """What all rows with a value share, such as a missing intercept, is no fault of it."""
        known = ~np.isnan(column.values[self._fit.rows])
        return None if known.all() and self._analysis.sums_to_zero else np.flatnonzero(known)

    def _turns(self, can_move: Callable[[Units], bool]) -> list[int]:
        return [turn for turn, units in enumerate(self._analysis.signed) if can_move(units)]

    def _summed(self, r: Floats) -> dict[Test, Floats]:
        """This uses r up, so those that centre it come last."""
        found = {}
        for test in sorted(self._sums, key=lambda test: self._sums[test].centred_over is not None):
            summed = self._sums[test]
            found[test] = summed.sum(_centre(r, summed.centred_over)) / self._variance
        return found

    def run(self, draws: int, rng: np.random.Generator) -> Battery:
        """It takes the same random numbers whichever tests are chosen."""
        nulls, found = self.nulls(draws, rng), self.scores.observed()
        found |= {test: values[0, 0] for test, values in self._observed.items()}
        observed = np.array([found[test] for test in self.tests])
        return self.judged(observed, nulls)

    def judged(self, observed: Floats, nulls: list[Floats], failed: int = 0) -> Battery:
        batteries, minor = self._analysis.batteries, self.scores.minor
        results = judge(self.tests, observed, nulls, batteries, minor=minor, failed=failed)
        return Battery(results, self._left_out | self.scores.left_out)

    def nulls(self, draws: int, rng: np.random.Generator) -> list[Floats]:
        """Draws × tests, for each signed factor."""
        signed = self._analysis.signed
        nulls = [self._null(turn, units, draws, rng) for turn, units in enumerate(signed)]
        for test, summed in self._sums.items():
            if summed.turns:
                place = self.tests.index(test)
                for turn in set(range(len(nulls))) - set(summed.turns):
                    nulls[turn][:, place] = nulls[summed.turns[0]][:, place]
        return [self._inflation(units) * null for units, null in zip(signed, nulls, strict=True)]

    def _null(self, turn: int, units: Units, draws: int, rng: np.random.Generator) -> Floats:
        null = self._fit.multiplied("symmetric", units.codes)

        def work(signs: Floats, own: range) -> Floats:
            found = self.scores.under(signs, turn)
            if self._sums:
                found |= self._summed(null.residuals(signs, self._wanted, 0).fixed)
            values = [found[test].ravel()[: len(own)] for test in self.tests]
            return np.reshape(values, (len(values), len(own))).T

        return np.concatenate(draw_in_pieces(null, draws, partial(rademacher, rng), work))

    def _inflation(self, units: Units) -> float:
        """Residuals vary less than errors do: this is the CR1 factor of robust variances."""
        rows, columns = len(self._fit.rows), len(self._fit.kept)
        return units.levels / (units.levels - 1) * (rows - 1) / max(rows - columns, 1)

    def paths(self, test: Test, draws: int, rng: np.random.Generator, points: int) -> Paths | None:
        """None if the test is no cusum."""
        summed = self._sums.get(test)
        if not summed or not isinstance(summed.sum, Cusum):
            return None

        def path(found: ResidualBatches) -> tuple[Floats, Floats]:
            x, heights = summed.sum.path(_centre(self._scaled(found), summed.centred_over), points)
            return x, by_draw(heights) / np.sqrt(self._variance * self._blocks)

        x, observed = path(self._fit.observed(self._wanted))
        return Paths(x, observed[0], self._drawn(draws, rng, lambda found: path(found)[1]))

    def _scaled(self, found: ResidualBatches) -> Floats:
        return found.fixed

    def _drawn(self, draws: int, rng: np.random.Generator, measure: Measure) -> Floats:
        null = self._fit.multiplied("symmetric", self._analysis.signed[0].codes)

        def work(signs: Floats, own: range) -> Floats:
            return measure(null.residuals(signs, self._wanted, 0))[: len(own)]

        return np.concatenate(draw_in_pieces(null, draws, partial(rademacher, rng), work))


def _centre(r: Floats, places: Integers | None) -> Floats:
    if places is not None:
        r -= r[:, places].mean(axis=1, keepdims=True)
    return r
