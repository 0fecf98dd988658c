"""Try each cell once before the work starts, so that a hopeless study fails at once."""

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import PythonScenario
from simstudy.scenario.fingerprint import fingerprint, fingerprints
from simstudy.scenario.generate import PATIENCE, first_data_set
from simstudy.store.manifest import Manifest
from simstudy.study.plan import Study


def check_data(study: Study, manifest: Manifest | None) -> dict[str, dict[str, str]]:
    """Make each cell's first data set. Return the fingerprints of those that users' code makes."""
    stored, seed, found = manifest.cells if manifest else {}, study.config.seed, {}
    for cell in {c.id: c for c in [*study.cells.values(), *_witnesses(study, manifest)]}.values():
        if isinstance(scenario := study.scenarios[cell.scenario], PythonScenario):
            own = fingerprints(first_data_set(scenario, cell, seed), stored.get(cell.id, {}))
            if fingerprint(first_data_set(scenario, cell, seed)) != own["fingerprint"]:
                raise SimstudyError(
                    "the generator gave two different data sets for one seed: "
                    "take every random number from the rng that it is passed"
                )
            found[cell.id] = own
            continue
        try:
            study.data_set(cell, 0)
        except SimstudyError as error:
            raise SimstudyError(f"{error}, in {cell}") from None
    return found


def _witnesses(study: Study, manifest: Manifest | None) -> list[Cell]:
    """One stored cell for each generator: a run of new cells alone must not bring in another."""
    stored = map(manifest.cell, manifest.cells) if manifest else []
    return [
        cell
        for name, cell in {cell.scenario: cell for cell in stored}.items()
        if isinstance(scenario := study.scenarios.get(name), PythonScenario)
        and cell.parameters.keys() == scenario.grid.keys()
    ]


def try_cell(study: Study, cell: Cell, most_draws: int | None = None) -> float:
    """Run replicates until each method has worked, and return the seconds that one takes."""
    from simstudy.study.replicate import run_replicates  # numba is slow to import

    waiting = [
        method.model_copy(update={"draws": min(method.draws, most_draws or method.draws)})
        for method in study.methods.values()
    ]
    seconds: dict[str, float] = {}
    errors: dict[str, str] = {}
    for number in range(PATIENCE):
        [replicate] = run_replicates(study, cell, [number], waiting)
        seconds |= replicate.seconds
        waiting = [m for m in waiting if all(p.error for p in replicate.answers[m.name].p_values)]
        if not waiting:
            return sum(seconds.values())
        for method in waiting:
            error = str(replicate.answers[method.name].p_values[0].error)
            errors.setdefault(method.name if replicate.data_set else "fit", error)
            if replicate.data_set and not method.code:  # the test was asked for the impossible
                own = "" if method.name == method.scheme else f" with {method.name}"
                raise SimstudyError(f"cannot test {cell}{own}: {error}")
    if (name := waiting[0].name) in errors:
        raise SimstudyError(
            f"the method {name} fails for the first {PATIENCE} replicates of {cell}, "
            f"the first with: {errors[name]}"
        )
    raise SimstudyError(
        f"the first {PATIENCE} fits of {cell} all fail, the first with: {errors['fit']}"
    )
