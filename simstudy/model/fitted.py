"""`AnyFit`: all that `cusum` and `diagnosis` know of a fit, whatever its family.

A vector follows the design's rows. A batch is an array of batch × row × lane, with a draw in each
lane, and its rows follow `AnyFit.rows`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from simstudy.formula.design import Design
from simstudy.glmm.families import Family
from simstudy.lanes.number import Floats, Integers


class Wanted(NamedTuple):
    """Which residuals a test sums. docs/method.md has the symbols.

    | part | name | residual |
    |---|---|---|
    | fixed | score | the log-likelihood's derivative in an offset of each row, V⁻¹e |
    | | individual, cluster | the paper's S G e and S e |
    | | whitened | G e, in the rows that the model of the errors has whitened |
    | | marginal | y less its mean over the random effects |
    | whole | block, full | the paper's S J e, with either J |
    | | within | that of y on [X, Z], which owes nothing to the fitted D |

    A generalised model has the score residuals. Only it has the marginal ones, and `Moments`.
    """

    fixed: str | None = None
    whole: str | None = None
    rank: str = "fitted"  # of J
    moments: bool = False


class Moments(NamedTuple):
    """Batches of responses, with their law given each one's own fit and b̂. Binomial responses and
    their means are counts of events.
    """

    response: Floats
    mean: Floats
    variance: Floats  # which can be 0, where a refit separates the rows
    chance_of_zero: Floats  # it has no batches in a binomial model, whose zeros are not tested


class ResidualBatches(NamedTuple):
    """The caller may overwrite them. A part that was not wanted has no batches.

    Where a generalised model's refit failed, the lane holds the data's own values.
    """

    fixed: Floats
    whole: Floats
    # Their squared unit: σ², by batch and lane after refits. For `within`, its sum of squares.
    variance: Floats | float
    singular: np.ndarray | None = None  # for each refit
    failed: np.ndarray | None = None
    moments: Moments | None = None


class Null(NamedTuple):
    """A way from random multipliers to null residuals."""

    multipliers: int  # for each draw
    # From batches of multipliers, which it uses up, what is wanted, and how many draws to refit.
    residuals: Callable[[Floats, Wanted, int], ResidualBatches]
    rows: int
    piece: int  # the draws that it likes to get together
    bytes_for: Callable[[int], int]  # so many draws


class LeastSquares(NamedTuple):
    """The fit as a regression with independent errors of variance 1."""

    residuals: Floats
    basis: Floats  # orthonormal columns that span X
    column: Callable[[Floats], Floats]  # what a new column of X would be here

    def beyond_X(self, values: Floats) -> Floats | None:
        """What a column would add to the fixed part, or None if that is nothing."""
        whole = self.column(values)
        rest = whole - self.basis @ (whole @ self.basis)
        return rest if rest @ rest > 1e-12 * (whole @ whole) else None


class AnyFit(Protocol):
    design: Design

    @property
    def family(self) -> Family | None:
        """None for a normal model, which alone has `split`, `leverage` and `least_squares`."""

    def simulate(self, draws: int, rng: np.random.Generator, /) -> Floats:
        """New responses, with new random effects, as draw × row."""

    # Linear predictors

    kept: Integers  # the columns of X that are not aliased
    beta: Floats

    @property
    def fixed_part(self) -> Floats:
        """Xβ̂ and the offset."""

    @property
    def random_part(self) -> Floats:
        """Zb̂"""

    # Residuals

    sigma: float

    def split(self, response: Floats) -> tuple[Floats, list[Floats]]:
        """Any response's residuals, and each term's effects by level, at the fitted variances."""

    def whiten(self, values: Floats) -> Floats:
        """The linear map that makes the errors independent, with the standard deviation `sigma`."""

    @property
    def leverage(self) -> Floats:
        """Each row's, in a regression on Z."""

    @property
    def least_squares(self) -> LeastSquares: ...

    def score_terms(self, values: Floats) -> Floats | None:
        """The score of a new column of X, scaled to about 1, with a term for each row. Their sum
        over a unit is what `multiplied` gives a sign. None if X has that column already.
        """

    # Batches of residuals

    rows: Integers  # the design's, sorted by independent block
    block_sizes: Integers

    def observed(self, wanted: Wanted) -> ResidualBatches:
        """One batch, with the data's residuals in every lane."""

    def multiplied(self, root: str | None, units: Integers | None = None) -> Null:
        """Each residual times a multiplier, which the rows of a unit share. They are decorrelated
        first, by this `root` of their covariance, and correlated again afterwards. A
        generalised model has no use for a root, and its units must hold whole blocks.
        """

    def given(self, as_responses: bool = False) -> Null:
        """The multipliers are independent errors, or else responses in the design's order.

        The parametric bootstrap takes responses, which `cusum.multipliers.simulated` deals. A
        generalised model takes nothing else, and must be told how many to refit.
        """


def blocks_of(fit: AnyFit) -> Integers:
    """Each row's independent block."""
    blocks = np.empty_like(fit.rows)
    blocks[fit.rows] = np.arange(len(fit.block_sizes)).repeat(fit.block_sizes)
    return blocks
