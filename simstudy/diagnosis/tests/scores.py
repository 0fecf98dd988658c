"""Score tests of terms that the model lacks: `between` and `interaction`.

The score of a column a is a'r. With what the model's own parameters explain taken out, it is a sum
over the units. A wild draw only gives each unit's share a sign, so it needs no new residuals.
"""

from functools import cached_property
from itertools import combinations, product

import numpy as np

from simstudy.cusum.units import Units
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column, unit_means
from simstudy.diagnosis.declared import Test
from simstudy.diagnosis.visits import Dropout, find_dropout, follows_time, lagged_responses
from simstudy.errors import Notice
from simstudy.lanes.number import Floats

MOST_LEVELS = 12  # a factor with more is not tested level by level
MOST_PRODUCTS = 1000


class ScoreTests:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self.left_out: dict[Test, Notice] = {}
        self.minor: set[Test] = set()  # tests of a fault that the design makes unlikely
        # For each test, its columns' shares for each signed factor. The largest score counts.
        self.shares: dict[Test, list[Floats]] = {}
        if "between" in analysis.tests:
            self._add_between()
        if "interaction" in analysis.tests:
            self._add_interaction()

    def observed(self) -> dict[Test, float]:
        return {test: np.max(self._scores(each) ** 2) for test, each in self.shares.items()}

    def _scores(self, shares: list[Floats]) -> Floats:
        """The data's, for each column."""
        return shares[0].sum(axis=1)

    def under(self, signs: Floats, turn: int) -> dict[Test, Floats]:
        """For batches of signs, of the signed factor whose turn it is."""
        return {test: ((each[turn] @ signs) ** 2).max(axis=1) for test, each in self.shares.items()}

    @cached_property
    def _covariates(self) -> list[Column]:
        return [
            column
            for column in self._analysis.variables
            if column.name in self._analysis.in_fixed_part
            and (column.levels is None or column.distinct <= MOST_LEVELS)
        ]

    def _add_between(self) -> None:
        analysis = self._analysis
        means = {
            (Test("fixed", "between", column.name, units.name)): (column, found)
            for units in reversed(analysis.factors)
            for column in self._covariates
            if (found := _varying_means(column, units))
        }
        if not means:
            return
        dropout = find_dropout(analysis)
        lagged = [column.name for column in lagged_responses(analysis)]
        for test, (column, columns) in means.items():
            if column.name in lagged:
                why = "a lagged response always goes with the random intercept"
                self.left_out[test] = Notice("lagged_response", why)
            elif dropout and any(follows_time(each, dropout) for each in column.indicators()):
                self.left_out[test] = Notice("dropout", _why_means_mislead(dropout))
            elif shares := list(filter(None, map(self._shares_of, columns))):
                self.shares[test] = _stack(shares)
                units = analysis.factor(test.group)
                if not any(_has_unit_part(each.centred, units) for each in column.indicators()):
                    self.minor.add(test)
            else:
                self.left_out[test] = Notice("in_model", "the model has the units' means")

    def _add_interaction(self) -> None:
        pairs = [
            (first.name, second.name, self._as_modelled(first), self._as_modelled(second))
            for first, second in combinations(self._covariates, 2)
            if not any({first.name, second.name} <= names for names in self._analysis.in_column)
        ]
        if sum(len(xs) * len(zs) for _, _, xs, zs in pairs) > MOST_PRODUCTS:
            reason = f"the variables have more than {MOST_PRODUCTS:,} products"
            self.left_out[Test("fixed", "interaction")] = Notice("many_products", reason)
            return
        names, shares = [], []
        for first, second, xs, zs in pairs:
            for x, z in product(xs, zs):
                if found := self._shares_of(x.centred * z.centred):
                    names.append(f"{first}:{second}")
                    shares.append(found)
        if shares:
            stacked = _stack(shares)
            largest = np.argmax(np.abs(self._scores(stacked)))
            self.shares[Test("fixed", "interaction", names[largest])] = stacked

    def _as_modelled(self, column: Column) -> list[Column]:
        """Numbers that only label the units, as in factor(arm), enter by their levels too."""
        analysis = self._analysis
        has_levels = column.distinct <= MOST_LEVELS and analysis.is_nominal(column)
        if has_levels and not all(map(column.varies_within, analysis.innermost)):
            column = column.as_factor()
        return column.indicators()

    def _shares_of(self, values: Floats) -> list[Floats] | None:
        """Each unit's share of a column's standardised score, for each signed factor."""
        if (terms := self._analysis.fit.score_terms(values)) is None:
            return None
        shares = [np.bincount(units.codes, terms) for units in self._analysis.signed]
        sd = max(np.linalg.norm(each) for each in shares)
        return [each / sd for each in shares] if sd > 1e-8 else None


def _why_means_mislead(dropout: Dropout) -> str:
    time = dropout.time.name
    if dropout.is_evident:
        return f"units end early in {time}, so their means may reflect dropout"
    return f"{time} may be a time in which some units end early"


def _varying_means(column: Column, units: Units) -> list[Floats]:
    """The units' means of a variable, if it varies both within and between them."""
    if not column.varies_within(units):
        return []
    pairs = ((each.centred, unit_means(each.centred, units)) for each in column.indicators())
    return [means for values, means in pairs if np.ptp(means) > 1e-6 * np.ptp(values)]


def _has_unit_part(centred: Floats, units: Units) -> bool:
    """Whether the units' means differ by more than chance, in an analysis of variance at 0.05."""
    from scipy.special import fdtri  # slow to import

    means = unit_means(centred, units)
    df_between, df_within = units.levels - 1, len(centred) - units.levels
    between = np.sum(means**2) / df_between
    within = np.sum((centred - means) ** 2) / df_within
    return bool(between > within * fdtri(df_between, df_within, 0.95))


def _stack(shares: list[list[Floats]]) -> list[Floats]:
    """From a list by column and then factor, to columns × units for each factor."""
    return [np.array(of_factor) for of_factor in zip(*shares, strict=True)]
