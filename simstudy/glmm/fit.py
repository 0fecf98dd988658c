"""`GeneralisedFit`: all that other folders may ask of a fitted generalised model."""

from typing import NamedTuple

import numpy as np

from simstudy.formula.design import Design
from simstudy.glmm.families import Family
from simstudy.lanes.number import Floats, Integers


class Refits(NamedTuple):
    """The first axis of each array is the draw. A refit that failed has NaN for its `loglik`."""

    loglik: Floats
    singular: np.ndarray
    beta: Floats
    roots: list[Floats]  # of each term's D, in the user's units
    shape: Floats  # infinite, unless the family has one
    # Only if the rows were asked for. They are in the design's order.
    fixed_part: Floats | None = None
    predictor: Floats | None = None
    score_residuals: Floats | None = None


class GeneralisedFit:
    """The ML fit of a design, by Laplace's approximation, or by quadrature with `nodes` above 1.

    Vectors are in the design's order and in the user's units. Errors have the kinds `separation`,
    `no_variation` and `not_converged`, and bad `nodes` are refused.
    """

    design: Design  # `response` holds counts. A binomial one has `trials`.
    family: Family
    nodes: int
    kept: Integers  # the columns of X that are not aliased
    names: list[str]
    rows: Integers  # the design's, sorted by independent block
    block_sizes: Integers
    beta: Floats
    sigma = 1.0  # so that, as in a normal fit, var(β̂) is sigma² (H_root' H_root)⁻¹
    H_root: Floats  # upper triangular, from the Hessian in all free parameters
    theta: Floats  # the parameters of D
    term_roots: list[Floats]  # for each term, a square root of D
    singular: bool
    shape: float  # infinite, unless the family has one and the data need it
    loglik: float
    fixed_part: Floats  # Xβ̂ and the offset
    predictor: Floats  # that, and Zb̂
    effects: list[Floats]  # b̂ of each term, by level's code and column
    score_residuals: Floats
    influence: Floats  # block × β: the rows of I⁻¹U_i, whose products make the sandwich
    draws_in_a_piece: int  # for `refit`

    def __init__(self, design: Design, family: Family, nodes: int = 1) -> None:
        raise NotImplementedError

    def shift_under_quadrature(self) -> tuple[Floats, int] | None:
        """How many standard errors one Newton step under quadrature would move each of β̂, and
        with how many nodes. None if the model allows no quadrature, or already has as many."""
        raise NotImplementedError

    def simulate(self, draws: int, rng: np.random.Generator) -> Floats:
        """New responses, with new random effects, as draw × row."""
        raise NotImplementedError

    def refit(self, responses: Floats, rows: bool = False, thorough: bool = False) -> Refits:
        """Fit this model to each row of `responses`, from this fit. `thorough` takes all the care
        that the observed fit had, and far longer. Threads may call it at once."""
        raise NotImplementedError

    def bytes_for(self, draws: int) -> int:
        raise NotImplementedError
