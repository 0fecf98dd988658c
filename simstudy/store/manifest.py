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
from simstudy.scenario.cell import STREAM_VERSION, Cell
from simstudy.scenario.definition import Scenario
from simstudy.scenario.references import fill_in
from simstudy.store.chunks import Chunk

FORMAT_VERSION = 2  # it only adds to format 1, which is therefore read as it is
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
        return Cell(self.cells[cell_id]["scenario"], self.cells[cell_id]["parameters"])

    def draws(self, scheme: str) -> int | None:
        """None for a method whose p-values are not ranks among draws."""
        definition = self.methods.get(scheme, self.settings)
        return None if definition.get("scheme") == "diagnose" else definition.get("draws")

    def origin(self, chunk: Chunk) -> dict[str, Any]:
        """All that decides a chunk's p-values. Each file keeps its own copy."""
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
        own = [cell["parameters"] for cell in self.cells.values() if cell["scenario"] == name]
        grid = {key: [parameters[key] for parameters in own] for key in keys}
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
