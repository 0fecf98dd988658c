"""A study, and the chunks of it that are still to be computed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any, TypeVar

from simstudy.config.schema import S
from simstudy.config.user_code import Portable
from simstudy.errors import require_draws, require_within_limit
from simstudy.methods.base import Method
from simstudy.scenario.cell import Cell, canonical
from simstudy.scenario.definition import BaseScenario
from simstudy.store.chunks import Chunk
from simstudy.store.manifest import Manifest
from simstudy.store.search import Search
from simstudy.study.config import Config
from simstudy.study.methods import choose_methods
from simstudy.study.replicate import Replicate, run_replicates

_LONGEST_NAMES = 180  # of a chunk's methods together, which its file's name lists

T = TypeVar("T")


@dataclass(frozen=True)
class Study:
    config: Config
    scenarios: dict[str, BaseScenario]
    methods: dict[str, Method]  # the schemes too
    stored_floats: dict[str, set[str]] = field(default_factory=dict)  # grid keys, by scenario
    counts: dict[str, int] = field(default_factory=dict)  # by cell, in place of `replications`
    search: Search | None = None  # that chose its cells

    @classmethod
    def planned(cls, config: Config, scenarios: dict[str, BaseScenario]) -> "Study":
        study = cls(config, scenarios, choose_methods(config, scenarios))
        study.require_within_limits()
        return study

    def continuing(self, manifest: Manifest) -> "Study":
        """As a part of this stored study, whose other cells and earlier defaults count too."""
        stored = manifest.methods
        methods = {
            name: method.continuing(stored[name].definition) if name in stored else method
            for name, method in self.methods.items()
        }
        floats = {name: set(keys) for name, keys in self.stored_floats.items()}
        for cell in manifest.all_cells():
            keys = (key for key, value in cell.arguments.items() if isinstance(value, float))
            floats.setdefault(cell.scenario, set()).update(keys)
        return replace(self, methods=methods, stored_floats=floats)

    @cached_property
    def cells(self) -> dict[str, Cell]:
        cells = (cell for name in self.scenarios for cell in self._cells_of(name))
        return {cell.id: cell for cell in cells}

    def _cells_of(self, name: str) -> Iterator[Cell]:
        scenario = self.scenarios[name]
        types = scenario.types(self.stored_floats.get(name, ()))
        for grid in scenario.grids():
            for values in product(*grid.values()):
                yield Cell(name, dict(zip(grid, map(canonical, values), strict=True)), types)

    def replications_of(self, cell_id: str) -> int:
        return self.counts.get(cell_id, self.config.replications)

    def may_fail(self, cell: Cell) -> bool:
        """A search counts failures as no rejection, so its methods need only work in the middle."""
        return bool(self.search and cell.parameters[self.search.key] != self.search.middle)

    @cached_property
    def trial_methods(self) -> list[Method]:
        return [method.for_trial() for method in self.methods.values()]

    def require_within_limits(self) -> None:
        """By arithmetic alone, before any list is built."""
        config = self.config
        cure = "a million already give a rate to within 0.001"
        require_within_limit("replications", config.replications, "each cell", cure)
        draws = {"draws": config.draws}
        draws |= {f"methods.{name}.draws": count for name, count in self.draws().items()}
        require_draws(*max(draws.items(), key=lambda item: item[1]))
        cells = sum(scenario.count_cells() for scenario in self.scenarios.values())
        require_within_limit("cells", cells, "the study", "give its grids fewer values")
        chunks = cells * math.ceil(config.replications / config.chunk_size) * len(self._batches())
        require_within_limit("chunks", chunks, "the study", "raise chunk_size, or ask for less")

    def draws(self) -> dict[str, int]:
        """For each method that simulates its null distribution."""
        counts = {name: method.definition().get("draws") for name, method in self.methods.items()}
        return {name: count for name, count in counts.items() if isinstance(count, int)}

    def for_workers(self) -> "Study":
        """Without its cells, so that a task's size does not grow with the grid.

        Workers are reused, and stay in the folder where they began, so `out` is absolute.
        """
        out = self.config.out.absolute()
        scenarios = {
            name: _portable(
                scenario, cells=[], grid={k: v[:1] for k, v in scenario.values().items()}
            )
            for name, scenario in self.scenarios.items()
        }
        methods = {name: _portable(method) for name, method in self.methods.items()}
        return Study(
            _portable(self.config, out=out, grid={}, cells=[], methods={}), scenarios, methods
        )

    def data_set(self, cell: Cell, replicate: int) -> Any:
        return self.scenarios[cell.scenario].data_set(cell, self.config.seed, replicate)

    def replicates(
        self, cell: Cell, numbers: Sequence[int], methods: Sequence[Method]
    ) -> Iterator[Replicate]:
        scenario = self.scenarios[cell.scenario]
        return run_replicates(scenario, cell, self.config.seed, numbers, methods)

    def chunks(self, shard: tuple[int, int] | None = None) -> list[Chunk]:
        """The whole study, or shard i of N. What is already stored plays no part in the split."""
        size, batches = self.config.chunk_size, self._batches()
        places = (
            (cell, start, names)
            for cell in self.cells
            for start, names in product(range(0, self.replications_of(cell), size), batches)
        )
        first, step = shard or (1, 1)
        return [
            Chunk(cell, start, min(start + size, self.replications_of(cell)), names)
            for cell, start, names in islice(places, first - 1, None, step)
        ]

    def _batches(self) -> list[tuple[str, ...]]:
        batches: list[tuple[str, ...]] = [()]
        for name in self.methods:
            if len("+".join([*batches[-1], name])) > _LONGEST_NAMES:
                batches.append(())
            batches[-1] += (name,)
        return batches


def _portable(schema: S, **changes: Any) -> S:
    functions = {key: Portable(value) for key, value in schema if callable(value)}
    return schema.model_copy(update=functions | changes)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many of the items, evenly spaced."""
    return list(items[:: math.ceil(len(items) / most) or 1])
