"""Compiled loops over a sparse Cholesky factor. Each takes vectors of floats, or batches.

Under one factor of floats, many batches may lie side by side.

The factor is stored column by column. A column starts with 1/L[j, j], and its rows rise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstudy.algebra.kernels.fill import Linear
from simstudy.lanes.batches import as_vector, as_vectors
from simstudy.lanes.jit import allocating, inline, kernel, outline
from simstudy.lanes.number import Floats, Integers, multiply_add, where


class Sparsity(NamedTuple):
    starts: Integers
    rows: Integers


class Links(NamedTuple):
    """B's entries, column by column: B[row, column] = roots[root]."""

    row: Integers
    column: Integers
    root: Integers


class Assembly(NamedTuple):
    """How the matrix that is factored follows from B's entries, which `pattern` calls roots."""

    of_products: Linear  # from each product of two roots to the matrix, apart from y's row
    links: Links
    last_row: Integers  # y's entry, for each link
    diagonal: Integers  # where each column starts
    effects: int


@kernel
def multiply(matrix: Linear, given: Floats, out: Floats) -> None:
    xs, ys = as_vectors(given), as_vectors(out)
    for row in range(len(out)):
        for part in range(len(ys)):
            total = 0.0
            for k in between(matrix.starts[row], matrix.starts[row + 1]):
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
            for k in between(matrix.starts[row], matrix.starts[row + 1]):
                column = np.uint64(matrix.columns[k])
                ys[part, column] = multiply_add(matrix.values[k], value, ys[part, column])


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
def assemble(recipe: Assembly, roots: Floats, shift: float, summary: Floats, out: Floats) -> None:
    """B'[Z X y]'[Z X y]B + shift · I. If the summary is empty, y's row is left at zero."""
    B, y, matrix = as_vector(roots), as_vector(summary), as_vector(out)
    products = _new_like(roots, len(B) ** 2)
    for k in range(len(products)):
        products[k] = B[k // len(B)] * B[k % len(B)]
    (starts, pairs, values), links = recipe.of_products, recipe.links
    for entry in range(len(matrix)):
        total = 0.0
        for k in between(starts[entry], starts[entry + 1]):
            total = multiply_add(values[k], products[np.uint64(pairs[k])], total)
        matrix[entry] = total
    for entry in recipe.diagonal[: recipe.effects]:
        matrix[entry] += shift
    for k in range(len(links.row) if len(y) else 0):
        entry = recipe.last_row[k]
        matrix[entry] = multiply_add(B[links.root[k]], y[links.row[k]], matrix[entry])


@kernel
def differentiate(
    recipe: Assembly, roots: Floats, summary: Floats, by_entry: Floats, out: Floats
) -> None:
    """Turn derivatives with respect to the symmetric matrix into those for the roots."""
    B, y, slopes = as_vector(roots), as_vector(summary), as_vector(by_entry)
    by_root, by_product = as_vector(out), _new_like(roots, len(B) ** 2)
    (starts, pairs, values), links = recipe.of_products, recipe.links
    for column in range(len(recipe.diagonal) - 1):
        copies = 1.0  # an entry below the diagonal stands for two
        for entry in between(recipe.diagonal[column], recipe.diagonal[column + 1]):
            for k in between(starts[entry], starts[entry + np.uint64(1)]):
                pair = np.uint64(pairs[k])
                by_product[pair] = multiply_add(copies * values[k], slopes[entry], by_product[pair])
            copies = 2.0
    for a in range(len(B)):
        total = 0.0
        for b in range(len(B)):
            total += (by_product[a * len(B) + b] + by_product[b * len(B) + a]) * B[b]
        by_root[a] = total
    for k in range(len(links.row)):
        by_root[links.root[k]] += 2.0 * slopes[recipe.last_row[k]] * y[links.row[k]]


@allocating
def _new_like(vector: Floats, length: int) -> Any:
    """Zeros, with the vector's lanes if it has any."""
    return as_vector(np.zeros((length,) + vector.shape[1:]))  # noqa: RUF005 numba needs the sum


@kernel
def sum_log_pivots(diagonal: Integers, weights: Floats, factor: Floats, out: Floats) -> None:
    """out[0] = Σ weights · log(pivot). Logarithms are slow, so pivots of weight 1 share them."""
    L, total, product = as_vector(factor), 0.0, 1.0
    for j in range(len(weights)):
        if weights[j] == 1.0:
            product *= L[diagonal[j]]
        else:
            total += weights[j] * math.log(L[diagonal[j]])
        if j % 16 == 15:
            total, product = total + math.log(product), 1.0
    as_vector(out)[0] = -2.0 * (total + math.log(product))


@kernel
def eliminate(
    pattern: Sparsity, count: int, unused: int, zero_pivots: Floats, matrix: Floats
) -> None:
    """Factor the first `count` columns in place, and leave their Schur complement in the others.

    The last `unused` rows play no part. A pivot at or below its entry of `zero_pivots`, if there
    are any, gives a zero column, so that solving applies a generalised inverse.
    """
    eliminate_columns(pattern, 0, count, unused, as_vector(zero_pivots), as_vector(matrix))


@outline
def eliminate_columns(
    pattern: Sparsity, start: int, end: int, unused: int, least: Any, L: Any
) -> None:
    """Each of these steps takes a range of columns, which may be one independent block's."""
    starts, rows = pattern
    for j in range(start, end):
        first, stop = starts[j], starts[j + 1] - unused
        reciprocal = 1.0 / math.sqrt(L[first])
        L[first] = reciprocal = (
            where(L[first] > least[j], reciprocal, 0.0) if len(least) else reciprocal
        )
        for a in between(first + 1, stop):
            L[a] *= reciprocal
        for a in between(first + 1, stop):
            weight, place = -L[a], np.uint64(starts[rows[a]])
            if _has_same_rows(pattern, j, a):
                _add_multiple(weight, L[a:stop], L[place:])
                continue
            offset = _dense_offset(starts, rows[a])
            for b in between(a, stop):
                place = _find(rows, place, offset, rows[b])
                L[place] = multiply_add(weight, L[b], L[place])


@kernel
def invert(
    pattern: Sparsity, count: int, unused: int, weights: Floats, spare: Floats, matrix: Floats
) -> None:
    """Overwrite the factor's first `count` columns with L⁻ᵀ diag(weights) L⁻¹, where L has entries.

    Later columns must hold theirs already. These are Takahashi's equations, and the result is also
    the derivative of Σ weights · log(pivot) with respect to the matrix.
    """
    invert_columns(pattern, 0, count, unused, weights, as_vector(spare), as_vector(matrix))


@outline
def invert_columns(
    pattern: Sparsity, start: int, end: int, unused: int, weights: Floats, own: Any, Z: Any
) -> None:
    starts, rows = pattern
    for j in range(end - 1, start - 1, -1):
        first, stop = np.uint64(starts[j]), starts[j + 1] - unused
        reciprocal = Z[first]
        for a in between(starts[j] + 1, stop):
            own[a - first], Z[a] = -Z[a] * reciprocal, 0.0
        diagonal = weights[j] * reciprocal * reciprocal
        for a in between(starts[j] + 1, stop):
            weight, place = own[a - first], np.uint64(starts[rows[a]])
            total = multiply_add(Z[place], weight, Z[a])
            below = a + np.uint64(1)
            if _has_same_rows(pattern, j, a):
                column = Z[place + np.uint64(1) : starts[rows[a] + 1] - unused]
                _add_multiple(weight, column, Z[below:])
                total = _add_products(total, column, own[below - first :])
            else:
                offset = _dense_offset(starts, rows[a])
                for b in between(below, stop):
                    place = _find(rows, place, offset, rows[b])
                    Z[b] = multiply_add(Z[place], weight, Z[b])
                    total = multiply_add(Z[place], own[b - first], total)
            Z[a], diagonal = total, multiply_add(weight, total, diagonal)
        Z[first] = diagonal


@kernel
def solve_forward(pattern: Sparsity, unused: int, factor: Floats, vectors: Floats) -> None:
    forward_columns(pattern, 0, len(vectors), unused, as_vector(factor), as_vectors(vectors))


@outline
def forward_columns(pattern: Sparsity, start: int, end: int, unused: int, L: Any, xs: Any) -> None:
    starts, rows = pattern
    for j in range(start, end):
        for part in range(len(xs)):
            xs[part, j] = value = xs[part, j] * L[starts[j]]
            for a in between(starts[j] + 1, starts[j + 1] - unused):
                row = np.uint64(rows[a])
                xs[part, row] = multiply_add(-L[a], value, xs[part, row])


@kernel
def solve_backward(pattern: Sparsity, unused: int, factor: Floats, vectors: Floats) -> None:
    backward_columns(pattern, 0, len(vectors), unused, as_vector(factor), as_vectors(vectors))


@outline
def backward_columns(pattern: Sparsity, start: int, end: int, unused: int, L: Any, xs: Any) -> None:
    starts, rows = pattern
    for j in range(end - 1, start - 1, -1):
        for part in range(len(xs)):
            total = xs[part, j]
            for a in between(starts[j] + 1, starts[j + 1] - unused):
                total = multiply_add(-L[a], xs[part, np.uint64(rows[a])], total)
            xs[part, j] = total * L[starts[j]]


@inline
def between(start: Any, stop: Any) -> range:
    """Unsigned, so that LLVM drops the checks for negative indices."""
    return range(np.uint64(start), np.uint64(stop))


@inline
def _has_same_rows(pattern: Sparsity, column: int, entry: Any) -> bool:
    """Whether the column's rows, from this entry on, are all those of the column that it updates.

    They are always among them, so it is enough to count. The two then lie side by side.
    """
    starts, updated = pattern.starts, pattern.rows[entry]
    return starts[column + 1] - np.int64(entry) == starts[updated + 1] - starts[updated]


@inline
def _add_multiple(weight: Any, source: Any, target: Any) -> None:
    for i in range(len(source)):
        target[i] = multiply_add(weight, source[i], target[i])


@inline
def _add_products(total: Any, a: Any, b: Any) -> Any:
    """total + a'b. Two partial sums take turns, so that neither waits for the last addition."""
    other = 0.0
    for i in range(len(a)):
        total, other = other, multiply_add(a[i], b[i], total)
    return total + other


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
