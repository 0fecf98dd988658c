"""A study, and the chunks of it that are still to be computed."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import PythonScenario, Scenario
from simstudy.scenario.generate import generate
from simstudy.store.chunks import Chunk
from simstudy.study.config import Config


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
        size, total = self.config.chunk_size, self.config.replications
        chunks = [
            Chunk(cell, start, min(start + size, total), tuple(self.config.schemes))
            for cell, start in product(self.cells, range(0, total, size))
        ]
        return chunks[shard[0] - 1 :: shard[1]] if shard else chunks
