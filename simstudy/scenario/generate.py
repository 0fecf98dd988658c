"""One data set of a scenario."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import PythonScenario, Scenario
from simstudy.scenario.table import draw_table
from simstudy.system.faults import raise_machine_fault

PATIENCE = 100  # replicates in a row that must fail before a cell is given up


def generate(scenario: Scenario | PythonScenario, cell: Cell, seed: int, replicate: int) -> Any:
    parameters, rng = cell.parameters, cell.stream(seed, replicate, "data")
    if isinstance(scenario, PythonScenario):
        return scenario.generator(rng, **parameters)
    with np.errstate(all="ignore"):  # a value that is not finite gets an error of its own
        return draw_table(scenario.at(parameters), parameters, rng)


def first_data_set(scenario: PythonScenario, cell: Cell, seed: int) -> pd.DataFrame:
    """That of the first replicate for which the generator works."""
    errors: list[Exception] = []
    for number in range(PATIENCE):
        try:
            with warnings.catch_warnings(action="ignore"):  # they are stored with the replicate
                return pd.DataFrame(generate(scenario, cell, seed, number))
        except Exception as error:
            raise_machine_fault(error)
            errors.append(error)
    cause = f"{type(errors[0]).__name__}: {errors[0]}"
    raise SimstudyError(f"the generator fails for {cell}: {cause}") from errors[0]
