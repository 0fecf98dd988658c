"""Runs of replicates, and which of them a set of files holds."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Chunk:
    """A run of one cell's replicates: one task, and one file."""

    cell: str  # its id
    start: int
    stop: int
    schemes: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.stop - self.start


def by_cell(chunks: Iterable[Chunk]) -> dict[str, list[Chunk]]:
    groups = defaultdict(list)
    for chunk in chunks:
        groups[chunk.cell].append(chunk)
    return groups


class Coverage:
    """Which replicates some chunks hold, for each cell and scheme."""

    def __init__(self, chunks: Iterable[Chunk] = ()) -> None:
        # Start, stop, start, stop, ... in order: a replicate is held after an odd number of them.
        self._edges: dict[tuple[str, str], list[int]] = defaultdict(list)
        for chunk in sorted(chunks, key=lambda chunk: chunk.start):
            self.add(chunk)

    def add(self, chunk: Chunk) -> None:
        for scheme in chunk.schemes if chunk.size > 0 else ():
            edges = self._edges[chunk.cell, scheme]
            first, last = bisect_left(edges, chunk.start), bisect_right(edges, chunk.stop)
            # An end that falls inside a run of held replicates is no longer an edge.
            start = [] if first % 2 else [chunk.start]
            stop = [] if last % 2 else [chunk.stop]
            edges[first:last] = start + stop

    def touches(self, chunk: Chunk) -> bool:
        return list(self._gaps(chunk)) != [chunk]

    def lacks(self, chunks: Iterable[Chunk]) -> list[Chunk]:
        """What is left of the chunks once the covered part is taken out."""
        return [piece for chunk in chunks for piece in self._gaps(chunk)]

    def _gaps(self, chunk: Chunk) -> Iterator[Chunk]:
        edges = {scheme: self._edges.get((chunk.cell, scheme), []) for scheme in chunk.schemes}
        cuts = {chunk.start, chunk.stop}
        for own in edges.values():
            cuts.update(own[bisect_right(own, chunk.start) : bisect_left(own, chunk.stop)])
        for start, stop in pairwise(sorted(cuts)):
            if lacking := tuple(s for s in edges if not bisect_right(edges[s], start) % 2):
                yield Chunk(chunk.cell, start, stop, lacking)
