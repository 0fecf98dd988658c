"""Try each cell once before the work starts, so that a hopeless study fails at once."""

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import PythonScenario
from simstudy.scenario.generate import PATIENCE, fingerprint
from simstudy.store.chunks import Chunk
from simstudy.store.manifest import Manifest
from simstudy.study.plan import Study


def check_data(study: Study) -> dict[str, str]:
    """Make each cell's first data set. Return a fingerprint of those that users' code makes."""
    fingerprints = {}
    for cell in study.cells.values():
        if isinstance(scenario := study.scenarios[cell.scenario], PythonScenario):
            fingerprints[cell.id] = fingerprint(scenario, cell, study.config.seed)
            if fingerprint(scenario, cell, study.config.seed) != fingerprints[cell.id]:
                raise SimstudyError(
                    "the generator gave two different data sets for one seed: "
                    "take every random number from the rng that it is passed"
                )
            continue
        try:
            study.data_set(cell, 0)
        except SimstudyError as error:
            raise SimstudyError(f"{error}, in {cell}") from None
    return fingerprints


def stored_fingerprints(study: Study, manifest: Manifest | None) -> dict[str, str]:
    """One stored cell's for each generator: a run of new cells alone must not bring in another."""
    stored = map(manifest.cell, manifest.cells) if manifest else []
    return {
        cell.id: fingerprint(scenario, cell, study.config.seed)
        for name, cell in {cell.scenario: cell for cell in stored}.items()
        if isinstance(scenario := study.scenarios.get(name), PythonScenario)
        and cell.parameters.keys() == scenario.grid.keys()
    }


def try_cell(study: Study, cell: Cell, draws: int) -> float:
    """Run replicates until one works, and return the seconds that it took."""
    from simstudy.study.replicate import run_replicates  # numba is slow to import

    brief, schemes = study.with_settings(draws=draws), tuple(study.config.schemes)
    errors: list[str] = []
    for number in range(PATIENCE):
        [replicate] = run_replicates(brief, Chunk(cell.id, number, number + 1, schemes))
        if not replicate.errors:
            return sum(replicate.seconds.values())
        errors += replicate.errors.values()
        if replicate.model:  # it was fitted, so the test was asked for something impossible
            raise SimstudyError(f"cannot test {cell}: {errors[-1]}")
    raise SimstudyError(
        f"the first {PATIENCE} fits of {cell} all fail, the first with: {errors[0]}"
    )
