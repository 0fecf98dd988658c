"""Runs of replicates, and which of them a set of files holds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np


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


class Coverage:
    """Which replicates some chunks hold, for each cell and scheme."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._masks: dict[tuple[str, str], np.ndarray] = {}
        for chunk in chunks:
            for scheme in chunk.schemes:
                self.mask(chunk.cell, scheme, chunk.stop)[chunk.start :] = True

    def mask(self, cell: str, scheme: str, length: int) -> np.ndarray:
        """A view of the first `length` replicates."""
        mask = self._masks.get((cell, scheme), np.zeros(0, dtype=bool))
        if len(mask) < length:
            mask = self._masks[cell, scheme] = np.pad(mask, (0, 2 * length - len(mask)))
        return mask[:length]

    def touches(self, chunk: Chunk) -> bool:
        return bool(self._held(chunk).any())

    def lacks(self, chunks: Iterable[Chunk]) -> list[Chunk]:
        """What is left of the chunks once the covered part is taken out."""
        return [piece for chunk in chunks for piece in self._gaps(chunk)]

    def _held(self, chunk: Chunk) -> np.ndarray:
        masks = [self.mask(chunk.cell, scheme, chunk.stop) for scheme in chunk.schemes]
        return np.column_stack([mask[chunk.start :] for mask in masks])

    def _gaps(self, chunk: Chunk) -> Iterator[Chunk]:
        start = chunk.start
        for held, run in groupby(self._held(chunk).tolist()):
            stop = start + len(list(run))
            if schemes := tuple(s for s, has in zip(chunk.schemes, held, strict=True) if not has):
                yield Chunk(chunk.cell, start, stop, schemes)
            start = stop
