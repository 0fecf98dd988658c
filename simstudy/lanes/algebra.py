"""Dense linear algebra on small matrices of Lanes. Inputs may hold plain floats too."""

import math

from simstudy.lanes.jit import inline
from simstudy.lanes.number import LaneArray, Lanes, any_lane, multiply_add, where

TINY = 1e-300
MAX_SWEEPS = 40


@inline
def fill(matrix: LaneArray, value: float) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = value


@inline
def copy(source: LaneArray, out: LaneArray) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            out[i, j] = source[i, j]


@inline
def dot(a: LaneArray, b: LaneArray, length: int) -> Lanes:
    """The inner product of the first `length` entries."""
    total = 0.0
    for i in range(length):
        total = multiply_add(a[i], b[i], total)
    return total


@inline
def add_dot(total: Lanes, a: LaneArray, b: LaneArray, length: int) -> Lanes:
    """`total + dot(a, b, length)`, with one instruction fewer."""
    for i in range(length):
        total = multiply_add(a[i], b[i], total)
    return total


@inline
def weighted_dot(a: LaneArray, b: LaneArray, weights: LaneArray, length: int) -> Lanes:
    total = 0.0
    for i in range(length):
        total = multiply_add(a[i] * b[i], weights[i], total)
    return total


@inline
def apply(matrix: LaneArray, vector: LaneArray, length: int, out: LaneArray) -> None:
    """out = Av, over the first `length` columns. Quicker than a `dot` a row if `out` is local."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(length):
        entry = vector[j]
        for i in range(len(out)):
            out[i] = multiply_add(matrix[i, j], entry, out[i])


@inline
def apply_symmetric(lower: LaneArray, vector: LaneArray, out: LaneArray) -> None:
    """out = Av, from the lower triangle of symmetric A."""
    for i in range(len(out)):
        total = 0.0
        for j in range(len(out)):
            total = multiply_add(lower[max(i, j), min(i, j)], vector[j], total)
        out[i] = total


@inline
def multiply(a: LaneArray, b: LaneArray, out: LaneArray) -> None:
    """out = AB"""
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            out[i, j] = dot(a[i], b[:, j], a.shape[1])


@inline
def cholesky(a: LaneArray, size: int, zero_pivot: float) -> None:
    """Overwrite A's lower triangle with L, where A = LL', but keep 1/L[j, j] on the diagonal.

    A pivot below `zero_pivot` gives a zero column, so that solving applies a generalised inverse.
    """
    for j in range(size):
        pivot = a[j, j] - dot(a[j], a[j], j)
        a[j, j] = reciprocal = where(pivot > zero_pivot, 1.0 / math.sqrt(pivot), 0.0)
        for i in range(j + 1, size):
            a[i, j] = (a[i, j] - dot(a[i], a[j], j)) * reciprocal


@inline
def invert_factor(factor: LaneArray, out: LaneArray) -> None:
    """The lower triangle of L⁻¹, from what `cholesky` leaves."""
    for i in range(len(factor)):
        out[i, i] = factor[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total = multiply_add(factor[i, k], out[k, j], total)
            out[i, j] = -total * factor[i, i]


@inline
def sweep(a: LaneArray, k: int, reciprocal: Lanes) -> None:
    """Sweep symmetric A on its k-th pivot, given the pivot's reciprocal.

    Sweeping on each in turn leaves −A⁻¹, and the pivots' product is |A|. It takes no square root.
    A zero in place of a reciprocal leaves that row out, which gives a generalised inverse.
    """
    for i in range(len(a)):
        if i != k:
            ratio = a[i, k] * reciprocal
            for j in range(i + 1):
                if j != k:
                    a[i, j] = a[j, i] = multiply_add(-ratio, a[k, j], a[i, j])
            a[i, k] = ratio
    for i in range(len(a)):
        a[k, i] = a[i, k]
    a[k, k] = -reciprocal


@inline
def forward_solve(factor: LaneArray, b: LaneArray, out: LaneArray, size: int) -> None:
    """out = L⁻¹b. The two vectors may be the same."""
    for i in range(size):
        out[i] = (b[i] - dot(factor[i], out, i)) * factor[i, i]


@inline
def solve(factor: LaneArray, b: LaneArray, out: LaneArray, size: int) -> None:
    """out = (LL')⁻¹b. The two vectors may be the same."""
    forward_solve(factor, b, out, size)
    for i in range(size - 1, -1, -1):
        total = out[i]
        for j in range(i + 1, size):
            total -= factor[j, i] * out[j]
        out[i] = total * factor[i, i]


@inline
def diagonalise(a: LaneArray, vectors: LaneArray, size: int) -> None:
    """Leave symmetric A's eigenvalues on its diagonal, and its eigenvectors in `vectors`' rows."""
    for i in range(size):
        for j in range(size):
            vectors[i, j] = 1.0 if i == j else 0.0
    for _ in range(MAX_SWEEPS):
        rotated = False
        for i in range(size):
            for j in range(i):
                if any_lane(abs(a[i, j]) > 1e-16 * (abs(a[i, i]) + abs(a[j, j]))):
                    _rotate(a, vectors, size, i, j)
                    rotated = True
        if not rotated:
            return


@inline
def _rotate(a: LaneArray, vectors: LaneArray, size: int, i: int, j: int) -> None:
    """Jacobi's rotation, which zeroes A[i, j] (Golub and Van Loan, section 8.5)."""
    off, gap = a[i, j], 0.5 * (a[j, j] - a[i, i])
    tangent = off / (gap + math.copysign(math.sqrt(gap * gap + off * off + TINY), gap))
    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    a[i, i] -= tangent * off
    a[j, j] += tangent * off
    a[i, j] = a[j, i] = 0.0
    for k in range(size):
        x, y = vectors[i, k], vectors[j, k]
        vectors[i, k], vectors[j, k] = cosine * x - sine * y, sine * x + cosine * y
        if k != i and k != j:
            x, y = a[i, k], a[j, k]
            a[i, k] = a[k, i] = cosine * x - sine * y
            a[j, k] = a[k, j] = sine * x + cosine * y
