"""Cut a design into independent blocks, and give each random effect its place in one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.design import RandomTerm
from simstudy.lanes.number import Floats, Integers

# A block's random effects are held in dense matrices: memory grows as q², and time as q³.
MOST_EFFECTS_IN_A_BLOCK = 600
MOST_CELLS = 50_000_000  # rows × q
MOST_LANE_CELLS = 4_000_000  # all the blocks' effects × q


@dataclass(frozen=True)
class Layout:
    """See `Blocks` for the starts and the patterns."""

    rows: Integers  # the design's rows, sorted by block
    row_starts: Integers
    effect_starts: Integers
    patterns: Integers
    first_columns: list[Integers]  # for each term and sorted row: its first column in Z_i
    pattern: Integers  # Λ for one level of each term, as indices into θ; −1 for a fixed zero


def lay_out(terms: list[RandomTerm]) -> Layout:
    block_of_row = _connected_blocks(terms)
    rows = np.argsort(block_of_row, kind="stable")
    widths = tuple(term.columns.shape[1] for term in terms)
    sizes = np.zeros(block_of_row.max() + 1, dtype=np.int64)
    places = []  # for each term and level: its block, and its first column there
    for term, width in zip(terms, widths, strict=True):
        block_of_level = np.empty(term.levels, dtype=np.int64)
        block_of_level[term.codes] = block_of_row
        places.append(
            (block_of_level, sizes[block_of_level] + width * _rank_within(block_of_level))
        )
        sizes += width * np.bincount(block_of_level)
    _refuse_large_blocks(sizes, len(rows))

    effect_starts, pattern = _starts(sizes), covariance_pattern(widths)
    patterns, offset = np.full((effect_starts[-1], sizes.max()), -1), 0
    for (block, first), width in zip(places, widths, strict=True):
        i, j = np.divmod(np.arange(width * width), width)
        first_row = effect_starts[block] + first
        patterns[first_row[:, None] + i, first[:, None] + j] = pattern[offset + i, offset + j]
        offset += width
    first_columns = [first[t.codes[rows]] for t, (_, first) in zip(terms, places, strict=True)]
    row_starts = _starts(np.bincount(block_of_row))
    return Layout(rows, row_starts, effect_starts, patterns, first_columns, pattern)


@lru_cache(maxsize=32)
def covariance_pattern(widths: tuple[int, ...]) -> Integers:
    pattern = np.full((sum(widths), sum(widths)), -1)
    offset = 0
    for width in widths:
        i, j = np.tril_indices(width)
        numbers = pattern.max() + 1 + np.arange(len(i))
        pattern[offset + i, offset + j] = pattern[offset + j, offset + i] = numbers
        offset += width
    return pattern


@lru_cache(maxsize=32)
def squaring_tensor(widths: tuple[int, ...]) -> Floats:
    """Q such that Λ²'s free entries are θ'Q[c]θ / 2."""
    pattern = covariance_pattern(widths)
    basis = (pattern == np.arange(pattern.max() + 1)[:, None, None]).astype(float)
    products = np.einsum("cij,aik,bkj->cab", basis, basis, basis, optimize=True)
    return np.ascontiguousarray(2 * products / basis.sum(axis=(1, 2))[:, None, None])


def _connected_blocks(terms: list[RandomTerm]) -> Integers:
    """Rows are in one block when a chain of shared levels joins them."""
    first = terms[0].codes
    if all(term.group == terms[0].group for term in terms):
        return first
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    offsets = _starts(np.array([term.levels for term in terms]))
    others = np.concatenate([t.codes + offset for t, offset in zip(terms, offsets, strict=False)])
    links = (np.ones(len(others)), (np.tile(first, len(terms)), others))
    _, components = connected_components(coo_array(links, shape=(offsets[-1],) * 2), directed=False)
    return components[first].astype(np.int64)


def _starts(lengths: Integers) -> Integers:
    return np.concatenate([[0], np.cumsum(lengths)])


def _rank_within(groups: Integers) -> Integers:
    """For each item, how many earlier ones are in its group."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(groups)
    ranks[order] = np.arange(len(groups)) - _starts(np.bincount(groups))[groups[order]]
    return ranks


def _refuse_large_blocks(sizes: Integers, rows: int) -> None:
    q = int(sizes.max())
    limit = min(MOST_EFFECTS_IN_A_BLOCK, MOST_CELLS // rows, MOST_LANE_CELLS // int(sizes.sum()))
    if q > max(limit, 8):
        raise SimstudyError(
            f"the grouping factors tie {q:,} random effects into one block, and the limit for "
            f"data of this size is {max(limit, 8):,}: drop a random term, or take fewer levels"
        )
