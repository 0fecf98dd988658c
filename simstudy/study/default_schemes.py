"""The schemes of a study of generalised models that names none. They depend on the design."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from simstudy.cusum.schemes import default_scheme
from simstudy.methods.attempt import attempted
from simstudy.scenario.cell import Cell, canonical
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.models import INHERITED
from simstudy.study.config import Config

if TYPE_CHECKING:
    from simstudy.model.model import Model

MOST_VALUES = 6  # of a grid key, among which are its first and its last
MOST_TRIES = 10  # replicates of a cell, to get one fit


def default_schemes(config: Config, scenarios: Collection[BaseScenario]) -> list[str]:
    """That of `gof_test`, and pan, if they suit every design. None if no mean has a form."""
    from simstudy.cusum.ordering import list_processes  # numba is slow to import
    from simstudy.model.generalised import allows_quadrature
    from simstudy.model.normal import fitted_of

    chosen, takes_pan, is_testable = set(), True, False
    for model in (model for each in scenarios for model in _first_fits(each, config.seed)):
        fit = fitted_of(model)
        chosen.add(default_scheme(fit, config.unit))
        takes_pan &= allows_quadrature(model)
        is_testable |= not list_processes(fit, [], None)[1].pointless
    if not is_testable:
        return []
    if "parametric" in chosen:
        return ["parametric"]
    return ["pan", "wild"] if takes_pan else ["wild"]


def _first_fits(scenario: BaseScenario, seed: int) -> Iterator["Model"]:
    """One for each of a few cells. What fails here is reported by the study's trial."""
    from simstudy.model.model import fit

    for cell in _some_cells(scenario):
        step = f"the generator in a trial of {cell}" if scenario.is_users_code else None
        for replicate in range(MOST_TRIES):
            with attempted(step) as attempt:
                spec = scenario.model_for(INHERITED, cell.parameters)
                model = fit(data=scenario.data_set(cell, seed, replicate), **spec._asdict())
            if not attempt.error:
                yield model
                break


def _some_cells(scenario: BaseScenario) -> Iterator[Cell]:
    """Along each grid's diagonal."""
    types = scenario.types()
    for grid in scenario.grids():
        count = min(max(map(len, grid.values()), default=1), MOST_VALUES)
        for step in range(count):
            share = step / max(count - 1, 1)
            values = {k: canonical(v[round(share * (len(v) - 1))]) for k, v in grid.items()}
            yield Cell(scenario.name, values, types)
