"""A study, and the chunks of it that are still to be computed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from typing import Any

import numpy as np

from simstudy.study.cell import Cell
from simstudy.study.config import Config
from simstudy.study.generate import generate
from simstudy.study.scenario import PythonScenario, Scenario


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


@dataclass(frozen=True)
class Study:
    config: Config
    scenarios: dict[str, Scenario | PythonScenario]

    @cached_property
    def cells(self) -> dict[str, Cell]:
        cells = (
            Cell(name, dict(zip(scenario.grid, values, strict=True)))
            for name, scenario in self.scenarios.items()
            for values in product(*scenario.grid.values())
        )
        return {cell.id: cell for cell in cells}

    def with_settings(self, **changes: Any) -> "Study":
        return Study(self.config.model_copy(update=changes), self.scenarios)

    def data_set(self, cell: Cell, replicate: int) -> Any:
        return generate(self.scenarios[cell.scenario], cell, self.config.seed, replicate)

    def chunks(self, shard: tuple[int, int] | None = None) -> list[Chunk]:
        """The whole study, or shard i of N. What is already stored plays no part in the split."""
        config = self.config
        chunks = [
            Chunk(
                cell, start, min(start + config.chunk_size, config.replications), (*config.schemes,)
            )
            for cell in self.cells
            for start in range(0, config.replications, config.chunk_size)
        ]
        return chunks[shard[0] - 1 :: shard[1]] if shard else chunks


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
