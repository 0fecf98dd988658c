"""The order of the effects, and the entries of the matrix that is factored.

With B a matrix like Λ, and B for the columns X and y taken as I, that matrix is B'[Z X y]'[Z X y]B
plus a multiple of I in the effects' part. B's entries are `roots`: each term's in turn, then a 1.
"""

from functools import cached_property

import numpy as np

from simstudy.algebra.columns import ScaledTerm
from simstudy.algebra.kernels.fill import Linear, trace_fill
from simstudy.algebra.kernels.sparse import Assembly, Links, Sparsity, multiply_transposed
from simstudy.algebra.layout import starts_of
from simstudy.errors import SimstudyError
from simstudy.formula.design import is_nested
from simstudy.lanes.number import Floats, Integers

MOST_LINKED = 5_000  # effects that elimination ties together. Time grows with their cube.
SMALLEST_TAIL = 300  # from this size on, LAPACK is quicker at the dense last columns
LAPACK_PACE = 5  # times that of the sparse loops


class Pattern:
    """All that the factors of one design have in common.

    The matrix has `effects` columns, then `others` for X and y. Its factor is stored as `columns`
    says, is dense from column `tail` on, and takes about `work` operations.
    """

    def __init__(self, terms: list[ScaledTerm], X: Floats) -> None:
        self.effects, self.others = sum(term.effects for term in terms), X.shape[1] + 1
        self.size = self.effects + self.others
        self.places = _order_effects(terms)
        self.roots = sum(term.width**2 for term in terms) + 1
        self.Z_rows = _sparse_Z(terms, self.places)
        self.ZX = np.zeros((self.others - 1, self.effects))  # X'Z
        for column, products in zip(X.T, self.ZX, strict=True):
            multiply_transposed(self.Z_rows, np.ascontiguousarray(column), products)

        self.tail, lengths = self._choose_tail()
        self.longest = int(lengths.max())
        sparse_lengths = lengths[: self.tail].astype(float)
        self.work = float(sparse_lengths @ sparse_lengths / 2 + _dense_work(self.size - self.tail))
        self.columns, self._gram, self._in_matrix = self._fill(starts_of(lengths))
        self.squares = self._gram[self.columns.starts[: self.effects]]  # of each column of Z
        self._keys = np.arange(self.size).repeat(lengths) * self.size + self.columns.rows

    @cached_property
    def links(self) -> Links:
        return _link(self.places, self.effects, self.others)

    @cached_property
    def assembly(self) -> Assembly:
        """For rows whose weights never change, as in a normal model."""
        return Assembly(
            of_products=self._assemble(self._gram, self._in_matrix.nonzero()[0]),
            links=self.links,
            last_row=self.columns.starts[self.links.column + 1] - 1,
            diagonal=self.columns.starts,
            effects=self.effects,
        )

    def find(self, i: Integers, j: Integers) -> Integers:
        """Where the entries (i, j) of a symmetric matrix are stored."""
        return self._keys.searchsorted(np.minimum(i, j) * self.size + np.maximum(i, j))

    def _count_entries(self, tail: int) -> Integers:
        """In each column of the factor."""
        lengths = np.zeros(self.size, dtype=np.int64)
        no_output = (np.empty(0, dtype=np.int64), np.empty(0), np.empty(0, dtype=bool))
        trace_fill(self.Z_rows, self.effects, tail, lengths, *no_output)
        return lengths

    def _choose_tail(self) -> tuple[int, Integers]:
        """The column from which LAPACK saves the most, or else `size`, and the columns' lengths."""
        lengths = self._count_entries(self.size)
        if (linked := lengths.max() - self.others - 1) > MOST_LINKED:
            raise SimstudyError(
                f"apart from the largest factor, the crossed factors tie {linked:,} random effects "
                f"together, and the limit is {MOST_LINKED:,}: drop a random term, or take fewer "
                "levels"
            )
        if self.size < SMALLEST_TAIL:
            return self.size, lengths
        last_lengths = lengths[::-1][: MOST_LINKED + self.others].astype(float)
        widths = np.arange(1.0, len(last_lengths) + 1)
        savings = np.cumsum(last_lengths**2 / 2) - _dense_work(widths)
        width = int(savings.argmax()) + 1
        if width < SMALLEST_TAIL or width <= self.others:
            return self.size, lengths
        return self.size - width, self._count_entries(self.size - width)

    def _fill(self, starts: Integers) -> tuple[Sparsity, Floats, np.ndarray]:
        """The factor's entries, [Z X]'[Z X] at each, and whether the matrix itself has it."""
        rows, gram = np.empty(starts[-1], dtype=np.int64), np.zeros(starts[-1])
        in_matrix = np.zeros(starts[-1], dtype=bool)
        trace_fill(self.Z_rows, self.effects, self.tail, starts[:-1].copy(), rows, gram, in_matrix)
        of_X_and_Z = starts[1 : self.effects + 1] - np.arange(self.others, 1, -1)[:, None]
        gram[of_X_and_Z], in_matrix[of_X_and_Z] = self.ZX, True
        diagonal_of_X = starts[self.effects : -2]
        gram[diagonal_of_X], in_matrix[diagonal_of_X] = 1.0, True  # X'X = I
        return Sparsity(starts, rows), gram, in_matrix

    def _assemble(self, gram: Floats, entries: Integers) -> Linear:
        """Entry (i, j) is the sum of B[a, i] gram[a, b] B[b, j], over the links a and b."""
        links = self.links
        columns, rows = np.divmod(self._keys[entries], self.size)
        link_counts = np.bincount(links.column)
        link_starts = starts_of(link_counts)
        counts = np.zeros(len(gram), dtype=np.int64)
        counts[entries] = pairs = link_counts[rows] * link_counts[columns]
        starts = starts_of(counts)
        rows, columns = rows.repeat(pairs), columns.repeat(pairs)
        pair = np.arange(starts[-1]) - starts[entries].repeat(pairs)  # within its entry
        left, right = np.divmod(pair, link_counts[columns])
        left, right = left + link_starts[rows], right + link_starts[columns]
        products = links.root[left] * self.roots + links.root[right]
        return Linear(starts, products, gram[self.find(links.row[left], links.row[right])])


def _dense_work(width: Floats | float) -> Floats | float:
    return width**3 / 6 / LAPACK_PACE


def _order_effects(terms: list[ScaledTerm]) -> list[Integers]:
    """For each term, the places of its levels' effects: block by block, the largest factor first.

    A factor counts the effects of those that it is nested in too, so nested ones go from the
    inside out, and nothing fills in.
    """
    sizes = {
        term.group: sum(
            other.effects
            for other in terms
            if other.group == term.group or is_nested(term.codes, other.codes)
        )
        for term in terms
    }
    groups = sorted(sizes, key=lambda group: -sizes[group])
    most_levels = max(len(term.block_of_level) for term in terms)
    keys = []
    for term in terms:
        block_and_group = term.block_of_level * len(groups) + groups.index(term.group)
        key = block_and_group * most_levels + np.arange(len(block_and_group))
        keys.append(key.repeat(term.width))
    places = np.concatenate(keys).argsort(kind="stable").argsort()  # the keys' ranks
    first, parts = 0, []
    for term in terms:
        parts.append(places[first : first + term.effects].reshape(-1, term.width))
        first += term.effects
    return parts


def _sparse_Z(terms: list[ScaledTerm], places: list[Integers]) -> Linear:
    rows, width = len(terms[0].codes), sum(term.width for term in terms)
    columns, values = np.empty((rows, width), dtype=np.int64), np.empty((rows, width))
    position = 0
    for term, own in zip(terms, places, strict=True):
        for j in range(term.width):
            columns[:, position], values[:, position] = own[:, j][term.codes], term.columns[:, j]
            position += 1
    return Linear(np.arange(0, values.size + 1, width), columns.ravel(), values.ravel())


def _link(places: list[Integers], effects: int, others: int) -> Links:
    """B's entries."""
    parts, count = [], 0
    for own in [*places, np.arange(effects, effects + others)[:, None]]:
        levels, width = own.shape
        part = np.empty((3, levels, width, width), dtype=np.int64)
        part[0], part[1] = own[:, :, None], own[:, None]
        part[2] = np.arange(count, count + width**2).reshape(width, width)
        parts.append(part.reshape(3, -1))
        count += width**2
    links = np.concatenate(parts, axis=1)
    return Links(*links.take(links[1].argsort(kind="stable"), axis=1))
