"""Compiled loops over a sparse Cholesky factor. Each takes vectors of floats, or batches.

Under one factor of floats, many batches may lie side by side.

The factor is stored column by column. A column starts with 1/L[j, j], and its rows rise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstudy.lanes.batches import as_vector, as_vectors
from simstudy.lanes.jit import inline, kernel
from simstudy.lanes.number import Floats, Integers, multiply_add, where


class Columns(NamedTuple):
    starts: Integers
    rows: Integers


class Linear(NamedTuple):
    """A sparse matrix, row by row."""

    starts: Integers
    columns: Integers
    values: Floats


@kernel
def multiply(matrix: Linear, given: Floats, out: Floats) -> None:
    xs, ys = as_vectors(given), as_vectors(out)
    for row in range(len(out)):
        for part in range(len(ys)):
            total = 0.0
            for k in _between(matrix.starts[row], matrix.starts[row + 1]):
                total = multiply_add(
                    matrix.values[k], xs[part, np.uint64(matrix.columns[k])], total
                )
            ys[part, row] = total


@kernel
def multiply_transposed(matrix: Linear, given: Floats, out: Floats) -> None:
    """Adds to `out`."""
    xs, ys = as_vectors(given), as_vectors(out)
    for row in range(len(given)):
        for part in range(len(ys)):
            value = xs[part, row]
            for k in _between(matrix.starts[row], matrix.starts[row + 1]):
                column = np.uint64(matrix.columns[k])
                ys[part, column] = multiply_add(matrix.values[k], value, ys[part, column])


@kernel
def add_to(targets: Integers, amount: float, out: Floats) -> None:
    total = as_vector(out)
    for target in targets:
        total[target] += amount


@kernel
def add_products(
    targets: Integers, first: Integers, second: Integers, a: Floats, b: Floats, out: Floats
) -> None:
    """out[targets] += a[first] · b[second]"""
    x, ys, totals = as_vector(a), as_vectors(b), as_vectors(out)
    for k in range(len(targets)):
        for part in range(len(totals)):
            target = (part, targets[k])
            totals[target] = multiply_add(x[first[k]], ys[part, second[k]], totals[target])


@kernel
def eliminate(
    pattern: Columns, count: int, unused: int, zero_pivots: Floats, matrix: Floats
) -> None:
    """Factor the first `count` columns in place, and leave their Schur complement in the others.

    The last `unused` rows play no part. A pivot at or below its entry of `zero_pivots`, if there
    are any, gives a zero column, so that solving applies a generalised inverse.
    """
    L, least, (starts, rows) = as_vector(matrix), as_vector(zero_pivots), pattern
    for j in range(count):
        first, stop = starts[j], starts[j + 1] - unused
        reciprocal = 1.0 / math.sqrt(L[first])
        L[first] = reciprocal = (
            where(L[first] > least[j], reciprocal, 0.0) if len(least) else reciprocal
        )
        for a in _between(first + 1, stop):
            L[a] *= reciprocal
        for a in _between(first + 1, stop):
            weight, place = -L[a], np.uint64(starts[rows[a]])
            offset = _dense_offset(starts, rows[a])
            for b in _between(a, stop):
                place = _find(rows, place, offset, rows[b])
                L[place] = multiply_add(weight, L[b], L[place])


@kernel
def invert(
    pattern: Columns, count: int, unused: int, weights: Floats, spare: Floats, matrix: Floats
) -> None:
    """Overwrite the factor's first `count` columns with L⁻ᵀ diag(weights) L⁻¹, where L has entries.

    Later columns must hold theirs already. These are Takahashi's equations, and the result is also
    the derivative of Σ weights · log(pivot) with respect to the matrix.
    """
    Z, own, (starts, rows) = as_vector(matrix), as_vector(spare), pattern
    for j in range(count - 1, -1, -1):
        first, stop = np.uint64(starts[j]), starts[j + 1] - unused
        reciprocal = Z[first]
        for a in _between(starts[j] + 1, stop):
            own[a - first], Z[a] = -Z[a] * reciprocal, 0.0
        diagonal = weights[j] * reciprocal * reciprocal
        for a in _between(starts[j] + 1, stop):
            weight, place = own[a - first], np.uint64(starts[rows[a]])
            total = multiply_add(Z[place], weight, Z[a])
            offset = _dense_offset(starts, rows[a])
            for b in _between(a + np.uint64(1), stop):
                place = _find(rows, place, offset, rows[b])
                Z[b] = multiply_add(Z[place], weight, Z[b])
                total = multiply_add(Z[place], own[b - first], total)
            Z[a], diagonal = total, multiply_add(weight, total, diagonal)
        Z[first] = diagonal


@kernel
def solve_forward(pattern: Columns, unused: int, factor: Floats, vectors: Floats) -> None:
    L, xs, (starts, rows) = as_vector(factor), as_vectors(vectors), pattern
    for j in range(len(vectors)):
        for part in range(len(xs)):
            xs[part, j] = value = xs[part, j] * L[starts[j]]
            for a in _between(starts[j] + 1, starts[j + 1] - unused):
                row = np.uint64(rows[a])
                xs[part, row] = multiply_add(-L[a], value, xs[part, row])


@kernel
def solve_backward(pattern: Columns, unused: int, factor: Floats, vectors: Floats) -> None:
    L, xs, (starts, rows) = as_vector(factor), as_vectors(vectors), pattern
    for j in range(len(vectors) - 1, -1, -1):
        for part in range(len(xs)):
            total = xs[part, j]
            for a in _between(starts[j] + 1, starts[j + 1] - unused):
                total = multiply_add(-L[a], xs[part, np.uint64(rows[a])], total)
            xs[part, j] = total * L[starts[j]]


@inline
def _between(start: Any, stop: Any) -> range:
    """Unsigned, so that LLVM drops the checks for negative indices."""
    return range(np.uint64(start), np.uint64(stop))


@inline
def _dense_offset(starts: Integers, column: int) -> int:
    """If the column has every row below its diagonal, row i is stored at i plus this. Else −1."""
    is_dense = starts[column + 1] - starts[column] == len(starts) - 1 - column
    return starts[column] - column if is_dense else -1


@inline
def _find(rows: Integers, place: np.uint64, dense_offset: int, row: int) -> np.uint64:
    """Where a column stores this row, at or after `place`."""
    if dense_offset >= 0:
        return np.uint64(dense_offset + row)
    while rows[place] != row:
        place += np.uint64(1)
    return place


@kernel
def trace_fill(
    Z: Linear,
    effects: int,
    tail: int,
    places: Integers,
    rows: Integers,
    gram: Floats,
    in_matrix: np.ndarray,
) -> None:
    """Find the factor's entries row by row (Liu, 1986), and Z'Z at them.

    Row i of the factor reaches up the elimination tree from each effect that shares an
    observation with effect i. Each entry moves its column's place on by one. If `rows` is empty,
    nothing else is written, so that `places` only counts. The rows of X and y are dense.
    """
    size, width = len(places), Z.starts[1]
    parents, reached_by, latest = np.full(size, -1), np.full(size, -1), np.full(size, -1)
    previous = np.full(len(Z.columns), -1)  # with `latest`, a linked list of each effect's entries
    for entry in range(len(Z.columns)):
        previous[entry], latest[Z.columns[entry]] = latest[Z.columns[entry]], entry
    for i in range(effects):
        if i >= tail:
            _reach(i, tail, parents, reached_by, places, rows)
        entry = latest[i]
        while entry >= 0:
            first = entry - entry % width
            for other in range(first, first + width):
                j = Z.columns[other]
                if j <= i and reached_by[j] != i:
                    _reach(i, j, parents, reached_by, places, rows)
                if j <= i and len(rows):
                    gram[places[j] - 1] += Z.values[entry] * Z.values[other]
                    in_matrix[places[j] - 1] = True
            entry = previous[entry]
    for i in range(effects, size):
        for j in range(i + 1):
            _reach(i, j, parents, reached_by, places, rows)


@inline
def _reach(
    i: int, j: int, parents: Integers, reached_by: Integers, places: Integers, rows: Integers
) -> None:
    """Give row i an entry in column j, and in each of j's ancestors that lacks one."""
    while j >= 0 and reached_by[j] != i:
        if len(rows):
            rows[places[j]] = i
        places[j], reached_by[j] = places[j] + 1, i
        if parents[j] < 0 and j < i:
            parents[j] = i
        j = parents[j]
