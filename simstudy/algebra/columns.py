"""Make a design's columns orthonormal, so that their units and offsets do not matter."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstudy.algebra.kernels.orthogonal import ROUNDING, orthonormalise
from simstudy.algebra.small_matrices import invert_upper
from simstudy.errors import SimstudyError
from simstudy.formula.design import Design, RandomTerm
from simstudy.lanes.number import Floats, Integers


class ScaledTerm(NamedTuple):
    group: str
    columns: Floats  # scaled so that the average level has Z'Z = I
    factor: Floats  # the term's own columns are those times this
    codes: Integers
    block_of_level: Integers
    width: int
    effects: int  # its width times its levels


def make_orthonormal(columns: Floats) -> Floats:
    """In place, where `columns[j]` is column j. Return the triangular factor."""
    width, rows = columns.shape
    factor = np.zeros((width, width))
    orthonormalise(columns, _one_block(rows), _one_block(width), 0, factor)
    return factor


def make_orthonormal_far(columns: Floats, is_far: Sequence[bool]) -> Floats:
    """The same, given for each column whether it involves a variable that is far from zero.

    With t near 1e9, x:t differs from a multiple of x only in its last digits, and yet those are
    all that it has to say. So such a column is aliased only if rounding explains what is left.
    """
    original, reduced = columns.copy(), columns.copy()
    factor = make_orthonormal(columns)
    lost = [j for j in np.flatnonzero(is_far) if not factor[j, j]]
    if not lost:
        return factor
    reduced[lost] -= factor[:, lost].T @ columns
    rounding = ROUNDING * np.linalg.norm(original, axis=1)
    while True:
        columns[:] = reduced
        lengths = make_orthonormal(columns).diagonal()
        factor = np.triu(columns @ original.T, 1) + np.diag(lengths)
        # The inverse makes the new columns, of length 1, from the old ones and their errors.
        kept = lengths.nonzero()[0]
        is_noise = rounding[kept] @ np.abs(invert_upper(factor[kept][:, kept])) > 1
        if not is_noise.any():
            return factor
        reduced[kept[is_noise.argmax()]] = 0  # only the first, since it spoils the later ones


@lru_cache(maxsize=32)
def _one_block(length: int) -> Integers:
    return np.array([0, length])


def scale_term(
    design: Design, term: RandomTerm, rows: Integers, block_of_row: Integers
) -> ScaledTerm:
    if term.levels == 1:
        raise SimstudyError(
            f"{term.group!r} has only one group: a random effect needs at least two"
        )
    basis = term.columns.take(rows, axis=0).T.copy()
    factor = make_orthonormal(basis)
    if 0 in factor.diagonal().tolist() and not term.variables.isdisjoint(design.far_variables):
        basis[:] = term.columns[rows].T
        factor = make_orthonormal_far(basis, [True] * len(basis))
    if 0 in factor.diagonal().tolist():
        raise SimstudyError(
            f"the random effect of {term.names[np.argmin(factor.diagonal())]} by "
            f"{term.group!r} is zero or repeats the others in its term: drop it"
        )
    block_of_level = np.empty(term.levels, dtype=np.int64)
    block_of_level[term.codes] = block_of_row
    scale = math.sqrt(term.levels)
    basis *= scale
    factor /= scale
    codes, width = term.codes[rows], len(factor)
    return ScaledTerm(
        term.group, basis.T, factor, codes, block_of_level, width, width * term.levels
    )
