"""Gram-Schmidt, block by block.

Unlike Householder's QR it keeps the columns' order when one is dependent, maps equal rows to
equal rows (which ties rely on), and takes a large offset out of a covariate without loss.
"""

import math

import numpy as np

from simstudy.lanes.algebra import dot
from simstudy.lanes.jit import kernel, step
from simstudy.lanes.number import Floats, Integers
from simstudy.lmm.kernels.blocks import span

ALIASED = 1e-7  # lme4's tolerance, here relative to a column's spread about its mean
ROUNDING = 1e-13  # relative to its size


@kernel
def orthonormalise(columns: Floats, row_starts: Integers, column_starts: Integers) -> Floats:
    """Overwrite each block A_i with U_i and return the stacked R_i, where A_i = U_i R_i.

    A column that depends on earlier ones becomes zero, as does its row of R.
    """
    R = np.zeros((column_starts[-1], columns.shape[1]))
    scratch = np.empty(columns.shape[1])
    for block in range(len(row_starts) - 1):
        first, width = span(column_starts, block)
        A = columns[row_starts[block] : row_starts[block + 1]]
        for j in range(width):
            column = A[:, j]
            negligible = _negligible_length(column)
            _project_out(A, j, column, R[first:, j], scratch)
            length = math.sqrt(dot(column, column, len(column)))
            R[first + j, j] = length if length > negligible else 0.0
            for row in range(len(column)):
                column[row] = column[row] / length if length > negligible else 0.0
    return R


@kernel
def split(U: Floats, row_starts: Integers, effect_starts: Integers, columns: Floats) -> Floats:
    """Overwrite the columns with their part outside U's span, and return the stacked U_i'A_i."""
    inside = np.zeros((effect_starts[-1], columns.shape[1]))
    scratch = np.empty(U.shape[1])
    for block in range(len(row_starts) - 1):
        first, q = span(effect_starts, block)
        start, stop = row_starts[block], row_starts[block + 1]
        for j in range(columns.shape[1]):
            _project_out(U[start:stop], q, columns[start:stop, j], inside[first:, j], scratch)
    return inside


@step
def _negligible_length(column: Floats) -> float:
    mean = spread = 0.0
    for row in range(len(column)):
        mean += column[row] / len(column)
    for row in range(len(column)):
        spread += (column[row] - mean) * (column[row] - mean)
    return max(ALIASED * math.sqrt(spread), ROUNDING * abs(mean) * math.sqrt(len(column)))


@step
def _project_out(basis: Floats, width: int, column: Floats, total: Floats, part: Floats) -> None:
    for _ in range(2):  # the second pass removes the first one's rounding error
        for j in range(width):
            part[j] = 0.0
        for row in range(len(column)):
            for j in range(width):
                part[j] += basis[row, j] * column[row]
        for row in range(len(column)):
            column[row] -= dot(basis[row], part, width)
        for j in range(width):
            total[j] += part[j]
