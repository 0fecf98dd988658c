"""A chunk of format 1 does not name its seed or scenario, but its statistics can be made again."""

import math
import warnings
from collections.abc import Mapping
from functools import cache

import pyarrow as pa

from simstudy.config.schema import validate
from simstudy.errors import SimstudyError
from simstudy.scenario.cell import STREAM_VERSION, Cell
from simstudy.scenario.definition import PythonScenario, Scenario
from simstudy.scenario.generate import generate
from simstudy.store.chunks import Chunk
from simstudy.store.manifest import Manifest
from simstudy.store.sifting import rows_of
from simstudy.study.methods import Method
from simstudy.system.faults import raise_machine_fault

TRIES = 3  # one replicate that agrees is enough: a flat likelihood may move another's fit
TOLERANCE = 1e-3


class DataCheck:
    """It runs a user's generator only if that is among the `scenarios` that it is given."""

    def __init__(
        self, manifest: Manifest, scenarios: Mapping[str, Scenario | PythonScenario] | None = None
    ) -> None:
        self._manifest, self._scenarios = manifest, scenarios or {}
        self._stored_scenario = cache(manifest.scenario)

    def __call__(self, chunk: Chunk, table: pa.Table) -> str | None:
        cell, scheme = self._manifest.cell(chunk.cell), chunk.schemes[0]
        try:
            scenario = self._scenarios.get(cell.scenario) or self._stored_scenario(cell.scenario)
        except SimstudyError:
            return None
        if scenario is None or self._manifest.stream_version != STREAM_VERSION:
            return None
        own = {"name": scheme, "scheme": scheme, "draws": 2}
        method = validate(Method, self._manifest.settings | own)
        differing = 0
        for number in range(chunk.start, chunk.stop)[:TRIES]:
            rows = rows_of(table, Chunk(chunk.cell, number, number + 1, (scheme,))).to_pylist()
            made = _statistics(scenario, cell, method, number)
            close = [
                math.isclose(row["value"], made[key], rel_tol=TOLERANCE, abs_tol=1e-9)
                for row in rows
                if row["p_value"] is not None
                and (key := (row["process"], row["statistic"])) in made
            ]
            if close and all(close):
                return None
            differing += bool(close)
        if not differing:
            return None
        return (
            f"its statistics are not those of the data that seed={method.seed} makes for {cell}, "
            "so its seed, scenario or options differ"
        )


def _statistics(
    scenario: Scenario | PythonScenario, cell: Cell, method: Method, number: int
) -> dict[tuple[str | None, str], float]:
    from simstudy.study.answers import DataSet, answer  # numba is slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            data = generate(scenario, cell, method.seed, number)
            data_set = DataSet(scenario.formula_at(cell.parameters), data)
            found = answer(method, data_set, cell.stream(method.seed, number, method.stream))
    except Exception as error:
        raise_machine_fault(error)
        return {}
    return {(p.process, p.statistic): p.value for p in found.p_values if p.value is not None}
