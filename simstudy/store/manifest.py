"""`_study.json`: what a stored study is, and what may be added to it."""

import json
import platform
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from simstudy.config.schema import validate
from simstudy.errors import SimstudyError
from simstudy.methods.base import Description
from simstudy.methods.kinds import describe
from simstudy.scenario.cell import STREAM_VERSION, Cell
from simstudy.scenario.definition import Scenario, formula_at
from simstudy.scenario.references import fill_in
from simstudy.store.chunks import Chunk
from simstudy.store.truth import null_holds, true_values

FORMAT_VERSION = 3  # it only adds to formats 1 and 2, which are therefore read as they are
_PACKAGES = ("simstudy", "numpy", "scipy", "numba", "llvmlite", "formulaic", "pandas", "pyarrow")


@cache
def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


@dataclass
class Manifest:
    """docs/results.md describes the fields."""

    settings: dict[str, Any]
    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)
    cells: dict[str, dict[str, Any]] = field(default_factory=dict)
    runs: list[dict[str, Any]] = field(default_factory=list)
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    descriptions: dict[str, dict[str, Any]] = field(default_factory=dict)  # of others' kinds
    warnings: list[str] = field(default_factory=list)  # what a reader of the results must know
    first_format: int = FORMAT_VERSION  # only chunks of format 1 do not say how they were made
    stream_version: int = STREAM_VERSION
    format_version: int = FORMAT_VERSION

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            content = json.loads(path.read_bytes())
            if (found := content["format_version"]) <= FORMAT_VERSION:
                content["settings"].setdefault("unit", None)
                return cls(**{"first_format": found} | content)
        except OSError as error:
            raise SimstudyError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, TypeError, KeyError, AttributeError):
            raise SimstudyError(
                f"{path} is damaged: restore it from a backup, or choose another out"
            ) from None
        raise SimstudyError(
            f"{path.parent} is stored in format version {found}, and this simstudy reads up to "
            f"version {FORMAT_VERSION}: upgrade simstudy"
        )

    def to_bytes(self) -> bytes:
        return (
            json.dumps(vars(self) | {"format_version": FORMAT_VERSION}, indent=1).encode() + b"\n"
        )

    def cell(self, cell_id: str) -> Cell:
        record = self.cells[cell_id]
        return Cell(record["scenario"], record["parameters"], record.get("types", {}))

    def cells_of(self, scenario: str) -> list[Cell]:
        return [self.cell(key) for key, each in self.cells.items() if each["scenario"] == scenario]

    def describe(self, method: str) -> Description:
        """What a report says of a stored method. No code of the user's is imported."""
        if method in self.descriptions:
            return Description(**self.descriptions[method])
        return describe(method, self.methods.get(method) or self.settings | {"scheme": method})

    def formula_of(self, method: str | None, cell: Cell) -> str | None:
        """The model that a method is given in this cell, or for None the scenario's own."""
        definition = self.scenarios[cell.scenario]["definition"]
        own = method and self.describe(method).formula
        return formula_at(own or definition.get("formula"), cell.parameters)

    def estimands(self, scenario: str) -> list[str]:
        return list(self.scenarios[scenario].get("estimands", ()))

    def truths(self, cell: Cell) -> dict[str, float]:
        """Each estimand's true value."""
        return true_values(self.scenarios[cell.scenario], cell.parameters)

    def is_null(self, cell: Cell, method: str, process: str, is_estimate: bool) -> bool | None:
        """Whether this test's rejection rate is its size. None if the scenario does not say."""
        tests_the_model = not is_estimate and self._has_the_scenarios_model(method, cell)
        labels = self.scenarios[cell.scenario]
        return null_holds(labels, cell.parameters, method, process, tests_the_model)

    def _has_the_scenarios_model(self, method: str, cell: Cell) -> bool:
        definition = self.scenarios[cell.scenario]["definition"]
        if self.describe(method).weights not in (None, definition.get("weights") or ""):
            return False
        own, scenarios = self.formula_of(method, cell), self.formula_of(None, cell)
        return str(own).replace(" ", "") == str(scenarios).replace(" ", "")

    def add_warnings(self, warnings: list[str]) -> None:
        self.warnings = list(dict.fromkeys(self.warnings + warnings))

    def origin(self, chunk: Chunk) -> dict[str, Any]:
        """All that decides a chunk's results. Each file keeps its own copy."""
        record = self.cells[chunk.cell]
        definition = self.scenarios[record["scenario"]]["definition"]
        return {
            "stream_version": self.stream_version,
            **self.settings,
            "scenario": fill_in(definition, record["parameters"]),
            "generator": record.get("fingerprint"),
            "methods": {name: self.methods[name] for name in chunk.schemes if name in self.methods},
        }

    def scenario(self, name: str) -> Scenario | None:
        """None if Python made its data."""
        values = dict(self.scenarios[name]["definition"])
        keys = values.pop("grid_keys")
        if "made_by" in values:
            return None
        cells = self.cells_of(name)
        grid = {key: [cell.parameters[key] for cell in cells] for key in keys}
        # Stored cells may mix numbers and text under one key, which a new study may not.
        return validate(Scenario, values | {"name": name}).model_copy(update={"grid": grid})

    def varying_keys(self) -> dict[str, list[str]]:
        """For each scenario, the grid keys that tell its cells apart."""
        values: dict[str, dict[str, set[Any]]] = {name: {} for name in self.scenarios}
        for cell in map(self.cell, self.cells):
            for key, value in cell.parameters.items():
                values[cell.scenario].setdefault(key, set()).add(value)
        return {name: [key for key in grid if len(grid[key]) > 1] for name, grid in values.items()}

    def require_same_streams(self) -> None:
        if self.stream_version != STREAM_VERSION:
            raise SimstudyError(
                f"this study's random streams have stream_version {self.stream_version}, and this "
                f"simstudy makes version {STREAM_VERSION}: use the simstudy that began the study, "
                "or choose another out"
            )
