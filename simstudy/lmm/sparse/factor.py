"""The Cholesky factor at one θ, or at a batch of them, whose arrays end in an axis of lanes."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from simstudy.lanes.batches import empty_batches
from simstudy.lanes.number import WIDTH, Floats
from simstudy.lmm.sparse import kernels
from simstudy.lmm.sparse.pattern import Pattern
from simstudy.system.threads import stop_if_abandoned

DEPENDENT = 1e-10  # a pivot, relative to its column's own sum of squares


def new_vector(length: int, *like: Floats) -> Floats:
    """With as many lanes as the widest of the others, if any has some."""
    lanes = max(x.shape[1] if x.ndim == 2 else 0 for x in like)
    return (
        empty_batches(lanes // WIDTH, length).reshape(length, lanes) if lanes else np.empty(length)
    )


def times(matrix: kernels.Linear, x: Floats) -> Floats:
    kernels.multiply(matrix, x, out := new_vector(len(matrix.starts) - 1, x))
    return out


def transposed_times(matrix: kernels.Linear, x: Floats, length: int) -> Floats:
    (out := new_vector(length, x)).fill(0)
    kernels.multiply_transposed(matrix, x, out)
    return out


class Factor:
    """LL' = B'Z'ZB + shift · I. With a shift of 0, columns that depend on others are left out.

    Given a response's `summary`, [Z X y]'y, the matrix has its rows for X and y too.
    `entries` holds L, with the reciprocals of its diagonal. `room` is memory to reuse for it.
    """

    def __init__(
        self,
        pattern: Pattern,
        roots: Floats,
        shift: float,
        summary: Floats | None = None,
        room: Floats | None = None,
    ) -> None:
        stop_if_abandoned()
        self._pattern, self.roots = pattern, roots
        self._unused = pattern.others if summary is None else 0
        self._size = pattern.size - self._unused
        starts, links = pattern.columns.starts, pattern.links
        self.entries = L = new_vector(starts[-1], roots) if room is None else room
        products = (roots[:, None] * roots).reshape(-1, *roots.shape[1:])
        kernels.multiply(pattern.assembly, products, L)
        kernels.add_to(starts[: pattern.effects], shift, L)
        if summary is not None:
            kernels.add_products(pattern.last_row, links.root, links.row, roots, summary, L)
        # LAPACK needs full rank, which only a shift ensures.
        self._tail = min(pattern.tail, self._size) if shift else self._size
        zero_pivots = L[:0] if shift else DEPENDENT * L[starts[:-1]]
        kernels.eliminate(pattern.columns, self._tail, self._unused, zero_pivots, L)
        for dense in self._dense_tails():
            if lapack.dpotrf(dense, lower=True, overwrite_a=True)[1]:
                dense.fill(np.nan)
            np.fill_diagonal(dense, 1 / dense.diagonal())

    def log_pivots(self, start: int, stop: int) -> Floats:
        """Their sum. Logarithms are slow, so they are taken of products."""
        reciprocals = self.entries[self._pattern.columns.starts[start:stop]]
        whole = len(reciprocals) // 16 * 16
        products = (
            reciprocals[:whole].reshape(16, -1, *reciprocals.shape[1:]).prod(axis=0)
            if whole
            else reciprocals[:0]
        )
        return -2 * (np.log(products).sum(axis=0) + np.log(reciprocals[whole:]).sum(axis=0))

    def invert(self, weights: Floats) -> Floats:
        """L⁻ᵀ diag(weights) L⁻¹, at the factor's own entries and in their place."""
        for dense in self._dense_tails():
            np.fill_diagonal(dense, 1 / dense.diagonal())
            lapack.dtrtri(dense, lower=True, overwrite_c=True)
            dense *= np.sqrt(weights[self._tail : self._size, None])
            lapack.dlauum(dense, lower=True, overwrite_c=True)
        spare = new_vector(self._pattern.longest, self.entries)
        kernels.invert(
            self._pattern.columns, self._tail, self._unused, weights, spare, self.entries
        )
        return self.entries

    def _dense_tails(self) -> Iterator[Floats]:
        """Each lane's last columns, as a matrix whose changes are then stored."""
        if self._tail == self._size:
            return
        width, used = self._pattern.size - self._tail, self._size - self._tail
        packed = self.entries[self._pattern.columns.starts[self._tail] :]
        for lane in packed.reshape(len(packed), -1).T:
            stop_if_abandoned()
            whole = lapack.dtpttr(width, lane, uplo="L")[0]
            yield (dense := np.asfortranarray(whole[:used, :used]))
            whole[:used, :used] = dense
            lane[:] = lapack.dtrttp(whole, uplo="L")[0]

    def forward(self, x: Floats) -> Floats:
        """L⁻¹x, in place."""
        kernels.solve_forward(self._pattern.columns, self._unused, self.entries, x)
        return x

    def backward(self, x: Floats) -> Floats:
        """L⁻ᵀx, in place."""
        kernels.solve_backward(self._pattern.columns, self._unused, self.entries, x)
        return x

    def into_effects(self, Zx: Floats) -> Floats:
        """B'Z'x, from Z'x."""
        return self._times_B(Zx, transposed=True)

    def from_effects(self, u: Floats) -> Floats:
        """ZBu"""
        return times(self._pattern.Z_rows, self._times_B(u, transposed=False))

    def _times_B(self, x: Floats, transposed: bool) -> Floats:
        row, column, root = (part[: -self._pattern.others] for part in self._pattern.links)
        target, source = (column, row) if transposed else (row, column)
        (out := new_vector(len(x), x, self.roots)).fill(0)
        kernels.add_products(target, root, source, self.roots, x, out)
        return out
