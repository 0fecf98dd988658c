"""A model's design as the kernels see it: independent blocks, each in its own orthonormal basis."""

from typing import NamedTuple

from simstudy.lmm.kernels.algebra import row_products
from simstudy.lmm.kernels.jit import inline
from simstudy.lmm.kernels.lanes import Floats, Integers, LaneArray


class Blocks(NamedTuple):
    """Everything about a model that stays the same from one response to the next.

    Block i has q_i random effects, Z_i = U_i R_i and X_i = U_i T_i + X_within_i. With
    D = σ²Λ², where Λ is symmetric and holds the parameters θ,

        V_i / σ² = I + U_i (R_i Λ_i)(R_i Λ_i)' U_i'.

    The blocks' matrices are stacked, and padded on the right with zeros to the largest q_i.
    A response y enters through its *summary*: all the u_i = U_i'y_i, then X_within'y, and last
    the sum of squares of y_within = y − Uu.
    """

    row_starts: Integers  # block i owns rows row_starts[i] to row_starts[i + 1] of U
    effect_starts: Integers  # likewise for R, T and u
    entry_starts: Integers  # likewise for `entries`
    entries: Integers  # (row, column, index into θ) for each free entry of Λ_i
    U: Floats
    R: Floats
    T: Floats
    X_within: Floats
    within_gram: Floats  # X_within'X_within
    squaring: Floats  # Λ²'s free entries are δ[c] = θ' squaring[c] θ / 2
    reml: bool
    degrees_of_freedom: float  # N − p under REML, N under ML


@inline
def span(starts: Integers, block: int) -> tuple[int, int]:
    """Where a block starts in a stacked array, and its length there."""
    return starts[block], starts[block + 1] - starts[block]


@inline
def random_covariance(
    blocks: Blocks, block: int, theta: LaneArray, scratch: LaneArray, out: LaneArray
) -> None:
    """out = (R_i Λ_i)(R_i Λ_i)'"""
    first, q = span(blocks.effect_starts, block)
    for i in range(q):
        for j in range(q):
            scratch[i, j] = 0.0
    for entry in range(blocks.entry_starts[block], blocks.entry_starts[block + 1]):
        row, column, parameter = entry_at(blocks, entry)
        for i in range(row + 1):  # R is upper triangular
            scratch[i, column] += blocks.R[first + i, row] * theta[parameter]
    row_products(scratch[:q, :q], out)


@inline
def entry_at(blocks: Blocks, entry: int) -> tuple[int, int, int]:
    return blocks.entries[entry, 0], blocks.entries[entry, 1], blocks.entries[entry, 2]
