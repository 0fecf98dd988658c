"""The order of the effects, and the entries of the matrix that is factored.

With B a matrix like Λ, and B for the columns X and y taken as I, that matrix is B'[Z X y]'[Z X y]B
plus a multiple of I in the effects' part. B's entries are `roots`: each term's in turn, then a 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from simstudy.errors import SimstudyError
from simstudy.lanes.number import Integers
from simstudy.lmm.layout import starts_of
from simstudy.lmm.scaled import ScaledDesign, ScaledTerm
from simstudy.lmm.sparse.kernels import Columns, Linear, trace_fill

MOST_LINKED = 5_000  # effects that elimination ties together. Time grows with their cube.
SMALLEST_TAIL = 300  # from this size on, LAPACK is quicker at the dense last columns
LAPACK_PACE = 5  # times that of the sparse loops


class Links(NamedTuple):
    """B's entries: B[row, column] = roots[root]."""

    row: Integers
    column: Integers
    root: Integers


class Pattern:
    """The matrix has `effects` columns, then `others` for X and y. Its factor is stored as
    `columns` says, is dense from column `tail` on, and takes about `work` operations.
    """

    def __init__(self, scaled: ScaledDesign) -> None:
        self.effects, self.others = int(scaled.effect_starts[-1]), len(scaled.kept) + 1
        self.size = self.effects + self.others
        places = _order_effects(scaled.terms)
        self.Z = _sparse_Z(scaled.terms, places, self.effects)
        self.links, self.roots = _link(places, self.effects, self.others)
        ZX = sparse.hstack([self.Z, sparse.csr_array(scaled.X)], format="csr")
        gram = (ZX.T @ ZX).tocoo()
        self.ZX = gram.tocsr()[self.effects :, : self.effects].toarray()  # X'Z
        rows, columns, products, values = _expand(gram, self.links, self.roots)
        meets = sparse.tril(abs(self.Z).T @ abs(self.Z)).tocoo()  # even if their product is zero
        self.columns, self.tail = _fill(
            np.concatenate([rows, meets.row]),
            np.concatenate([columns, meets.col]),
            self.size,
            self.others,
        )
        lengths = np.diff(self.columns.starts)
        self._keys = np.arange(self.size).repeat(lengths) * self.size + self.columns.rows
        shape = (len(self._keys), self.roots**2)
        # From the products of two roots to the matrix, but for y's row.
        self.assembly = linear(
            sparse.csr_array((values, (self.find(rows, columns), products)), shape)
        )
        self.last_row = self.columns.starts[self.links.column + 1] - 1  # y's entry, for each link
        self.Z_rows = linear(self.Z)
        self.longest = int(lengths.max())
        self.work = float(
            np.sum(lengths[: self.tail] ** 2.0) / 2 + (self.size - self.tail) ** 3 / 6 / LAPACK_PACE
        )

    def find(self, rows: Integers, columns: Integers) -> Integers:
        """Where entries of the lower triangle are stored."""
        return np.searchsorted(self._keys, columns.astype(np.int64) * self.size + rows)


def linear(matrix: sparse.csr_array) -> Linear:
    return Linear(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def _order_effects(terms: list[ScaledTerm]) -> list[Integers]:
    """For each term, the places of its levels' effects: block by block, the largest factor first.

    A factor counts the effects of those that hold it too, so nested ones go from the inside out,
    and nothing fills in.
    """
    groups = list(dict.fromkeys(term.group for term in terms))
    keys = []
    for term in terms:
        weight = sum(other.effects for other in terms if _holds(other, term))
        levels = np.arange(len(term.block_of_level)).repeat(term.width)
        constants = np.broadcast_to([[groups.index(term.group)], [-weight]], (2, len(levels)))
        keys.append(np.vstack([levels, constants, term.block_of_level[levels]]))
    places = np.argsort(np.lexsort(np.hstack(keys)))
    parts = np.split(places, np.cumsum([term.effects for term in terms])[:-1])
    return [part.reshape(-1, term.width) for part, term in zip(parts, terms, strict=True)]


def _holds(outer: ScaledTerm, inner: ScaledTerm) -> bool:
    of_inner = np.empty(len(inner.block_of_level), dtype=np.int64)
    of_inner[inner.codes] = outer.codes
    return bool((of_inner[inner.codes] == outer.codes).all())


def _sparse_Z(terms: list[ScaledTerm], places: list[Integers], effects: int) -> sparse.csr_array:
    values = np.hstack([term.columns for term in terms])
    columns = np.hstack([own[term.codes] for term, own in zip(terms, places, strict=True)])
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), effects))


def _link(places: list[Integers], effects: int, others: int) -> tuple[Links, int]:
    """Sorted by row, and the number of roots."""
    parts, count = [], 0
    for own in [*places, np.arange(effects, effects + others)[:, None]]:
        width = own.shape[1]
        roots = count + np.arange(width**2).reshape(width, width)
        parts.append(np.reshape(np.broadcast_arrays(own[:, :, None], own[:, None], roots), (3, -1)))
        count += width**2
    links = np.hstack(parts)
    return Links(*np.ascontiguousarray(links[:, np.argsort(links[0], kind="stable")])), count


def _expand(gram: sparse.coo_array, links: Links, roots: int) -> tuple[np.ndarray, ...]:
    """Each B[a, i] gram[a, b] B[b, j] of the lower triangle, as i, j, the roots and gram[a, b]."""
    starts = starts_of(np.bincount(links.row))

    def spread(ends: Integers) -> tuple[Integers, Integers]:
        counts = starts[ends + 1] - starts[ends]
        source = np.arange(len(ends)).repeat(counts)
        return source, starts[ends][source] + np.arange(len(source)) - starts_of(counts)[source]

    lower = links.column[starts[gram.row + 1] - 1] >= links.column[starts[gram.col]]
    entry, left = spread(gram.row[lower])
    again, right = spread(gram.col[lower][entry])
    entry, left = entry[again], left[again]
    kept = links.column[left] >= links.column[right]
    entry, left, right = entry[kept], left[kept], right[kept]
    products = links.root[left] * roots + links.root[right]
    return links.column[left], links.column[right], products, gram.data[lower][entry]


def _fill(rows: Integers, columns: Integers, size: int, others: int) -> tuple[Columns, int]:
    """The factor's entries, and its first column from which all are dense, if those are many."""
    every = np.arange(size)
    matrix = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (size, size))
    matrix = (matrix + sparse.eye_array(size, dtype=bool)).tocsr()[: size - others]
    last_rows = sparse.csr_array(every <= every[size - others :, None])
    matrix = sparse.vstack([matrix, last_rows], format="csr")
    lengths = _trace(matrix, np.zeros(size, dtype=np.int64), 0)[0]
    if (linked := lengths.max() - others - 1) > MOST_LINKED:
        raise SimstudyError(
            f"apart from the largest factor, the crossed factors tie {linked:,} random effects "
            f"together, and the limit is {MOST_LINKED:,}: drop a random term, or take fewer levels"
        )
    # The tail starts where dense work at LAPACK's pace would save the most.
    saving = np.cumsum(lengths[::-1] ** 2.0)[::-1] / 2 - (size - every) ** 3.0 / 6 / LAPACK_PACE
    tail = int(np.argmax(saving[(first := max(size - MOST_LINKED - others, 0)) :])) + first
    if size - tail < SMALLEST_TAIL or tail >= size - others:
        tail = size
    else:
        ones = np.ones(size - tail, dtype=bool)
        matrix = matrix + sparse.csr_array((ones, (every[tail:], tail * ones)), (size, size))
        lengths = _trace(matrix, np.zeros(size, dtype=np.int64), 0)[0]
    starts = starts_of(lengths)
    return Columns(starts, _trace(matrix, starts[:-1].copy(), starts[-1])[1]), tail


def _trace(matrix: sparse.csr_array, places: Integers, entries: int) -> tuple[Integers, Integers]:
    rows = np.empty(entries, dtype=np.int64)
    trace_fill(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), places, rows)
    return places, rows
