"""What is true in a cell: each estimand's value, and whether a test's null hypothesis holds."""

from collections.abc import Mapping
from typing import Any

from simstudy.scenario.definition import Parameters
from simstudy.scenario.expressions import constant

Labels = Mapping[str, Any]  # a scenario's entry in the manifest
_PARTS_OF_A_MODEL = ("O", "F", "Fs", "fixed", "random")  # as keys of null_for, they name no method


def true_values(labels: Labels, parameters: Parameters) -> dict[str, float]:
    return {
        name: constant(f"estimands.{name}", expression, parameters)
        for name, expression in labels.get("estimands", {}).items()
    }


def null_holds(
    labels: Labels, parameters: Parameters, method: str, process: str, tests_the_model: bool
) -> bool | None:
    """None if the scenario does not say. `tests_the_model` is False for a test of an estimate,
    and for a method with its own formula: `null_at` speaks of neither.
    """
    null_for = labels.get("null_for", {})

    def holds(values: Parameters) -> bool:
        return all(parameters[key] == value for key, value in values.items())

    if f"{method}:{process}" in null_for:
        return holds(null_for[f"{method}:{process}"])
    if process in labels.get("estimands", {}):
        return true_values(labels, parameters)[process] == 0
    if method in null_for and method not in _PARTS_OF_A_MODEL:
        return holds(null_for[method])
    if not tests_the_model:
        return None
    part = process.partition(":")[0]  # fixed:form:x1 is a test of the fixed part
    for key in (process, part):
        if key in null_for:
            return holds(null_for[key])
    if labels["null_at"] is None:
        return None
    # Where the fixed part is wrong, so is the whole model.
    return holds(labels["null_at"]) and holds(null_for.get("F", {}))
