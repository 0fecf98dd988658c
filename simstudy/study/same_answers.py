"""Code cannot be compared, but its answers can: users' functions must repeat what they said."""

import math
from dataclasses import replace

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Cell
from simstudy.store.chunks import Chunk
from simstudy.store.folder import DamagedChunk, Store
from simstudy.store.manifest import Manifest
from simstudy.study.methods import Method
from simstudy.study.plan import Study

MOST_CELLS = 24
REPLICATES = 8  # in all, if there are fewer cells
TOLERANCE = 1e-6  # relative, for another CPU's last bits

Answers = dict[tuple[int, str, str], float]  # by replicate, process and statistic


def require_same_answers(study: Study, store: Store, manifest: Manifest) -> None:
    """On some stored replicates or, for a new function, on the same ones twice."""
    for method in (method for method in study.methods.values() if method.code):
        stored = [
            c for c in store.chunks() if method.name in c.schemes and c.cell in manifest.cells
        ]
        first_chunks = list({chunk.cell: chunk for chunk in reversed(stored)}.values())
        for chunk in first_chunks[:: math.ceil(len(first_chunks) / MOST_CELLS) or 1]:
            numbers = range(chunk.start, chunk.stop)[: math.ceil(REPLICATES / len(first_chunks))]
            _compare_with_stored(study, store, manifest, method, chunk, numbers)
        if not stored:
            cell = next(iter(study.cells.values()))
            if _differ(*(_ask(study, cell, method, range(2)) for _ in range(2))):
                raise SimstudyError(
                    f"the method {method.name} gave two different answers for one data set: "
                    "take every random number from the rng that it is passed"
                )


def _compare_with_stored(
    study: Study, store: Store, manifest: Manifest, method: Method, chunk: Chunk, numbers: range
) -> None:
    cell = manifest.cell(chunk.cell)
    scenario = study.scenarios.get(cell.scenario) or manifest.scenario(cell.scenario)
    if scenario is None:  # another generator made it
        return
    try:
        rows = store.read(chunk, manifest)[0].to_pylist()
    except DamagedChunk:
        return
    stored = {
        (row["replicate"], row["process"], row["statistic"]): row["p_value"]
        for row in rows
        if row["scheme"] == method.name
        and row["replicate"] in numbers
        and row["p_value"] is not None
    }
    found = _ask(replace(study, scenarios={cell.scenario: scenario}), cell, method, numbers)
    if key := _differ(stored, found):
        raise SimstudyError(
            f"the method {method.name} now answers differently: for replicate {key[0]} of {cell} "
            f"it gives {found.get(key, 'no p-value')}, and {stored.get(key, 'no p-value')} is "
            "stored. Restore the function, give the method another name, or choose another out"
        )


def _ask(study: Study, cell: Cell, method: Method, numbers: range) -> Answers:
    from simstudy.study.replicate import run_replicates  # numba is slow to import

    return {
        (replicate.number, str(p.process), p.statistic): p.p_value
        for replicate in run_replicates(study, cell, numbers, [method])
        for p in replicate.answers[method.name].p_values
        if p.p_value is not None and not math.isnan(p.p_value)
    }


def _differ(first: Answers, second: Answers) -> tuple[int, str, str] | None:
    for key in first | second:
        if not math.isclose(
            first.get(key, -1), second.get(key, -1), rel_tol=TOLERANCE, abs_tol=1e-12
        ):
            return key
    return None
