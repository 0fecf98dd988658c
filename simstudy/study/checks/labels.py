"""Check that each label of the results means what it says: grid values, and test options.

What was wrong is refused. What is right but would mislead is returned as a warning.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations, islice, product

import numpy as np

from simstudy.errors import Notice, SimstudyError, list_choices, warn
from simstudy.methods.attempt import attempted
from simstudy.methods.settings import CusumSettings
from simstudy.model.spec import GAUSSIAN
from simstudy.scenario.cell import DATA_STREAM, Cell, Value
from simstudy.scenario.definition import BaseScenario, keys_in
from simstudy.scenario.fingerprint import exact_hash
from simstudy.store.manifest import Manifest
from simstudy.study.checks.data import IN_DOUBT
from simstudy.study.plan import Study, spread

MOST_VALUES = 12  # of one key, that are compared with each other

# The hash of a cell's data set, from random numbers that all cells share. None if it fails.
Probe = Callable[[Cell, int], str | None]


def misleading_labels(study: Study, stored: Manifest) -> Iterator[Notice]:
    if not stored.cells:  # a stored study fixes its settings, and its other methods may read them
        yield from _unread_settings(study)
    for name, scenario in study.scenarios.items():
        held = stored.cells_of(name)
        cells = [cell for cell in study.cells.values() if cell.scenario == name]
        # These keys need not change the data, since a model or a method reads them.
        others = scenario.keys_in_formula()
        for method in study.methods.values():
            others.update(method.grid_keys, *map(scenario.keys_in_formula, method.formulas))
        idle = scenario.unread_keys() + ([] if held else scenario.ignored_constants())
        unread = [key for key in idle if key not in others]
        yield from _unread_keys(scenario, unread, held)
        probe = _probe_of(scenario, cells[0], study.config.seed)
        for key in (key for key in scenario.grid if key not in others and key not in unread):
            yield from _equal_values(_lines_along(key, cells), key, probe)


def _unread_settings(study: Study) -> Iterator[Notice]:
    config = study.config
    unread = config.options.changed() + (["subset"] if config.subset else [])
    for method in study.methods.values():
        unread = list(method.unread_settings(unread))
    for name in unread:
        text = f"{name}={getattr(config, name)} changes nothing in {', '.join(study.methods)}"
        yield Notice("no_effect", text)


def _unread_keys(scenario: BaseScenario, unread: list[str], stored: list[Cell]) -> Iterator[Notice]:
    constants = []
    for key in unread:
        scenario.allow_unread(key)
        held = {cell.parameters[key] for cell in stored if key in cell.parameters}
        values = held | set(scenario.values()[key])
        cause = f"nothing in {scenario.name} reads grid.{key}, so its values label equal settings"
        if len(held) > 1:  # the report finds this by itself
            warn("unread_key", cause)
        elif len(values) > 1:
            raise SimstudyError(f"{cause}: {_cure_for_unread(key, scenario)}", kind="unread_key")
        elif key not in keys_in(scenario.estimands):
            constants.append(f"grid.{key}={values.pop()}")
    if constants:
        yield Notice(
            "unread_key",
            f"nothing in {scenario.name} reads {' or '.join(constants)}: the results carry that "
            "label, but it says nothing about their data",
        )


def _cure_for_unread(key: str, scenario: BaseScenario) -> str:
    if key in ("seed", "replications", "schemes"):
        return f"{key} is a key of the study, not of its grid"
    if key in CusumSettings.model_fields:
        return f"to compare them, use methods, as in methods.other='{{scheme: NAME, {key}: ...}}'"
    if key in ("family", "link", "nodes"):
        return f"to compare them, use methods, as in methods.other='{{{key}: ...}}', or scenarios"
    if key in ("errors", "law", "df", "shape"):
        if scenario.model.family != GAUSSIAN:
            return "write it in groups.NAME.law, or for a negative binomial as shape: shape"
        return f"to vary the law, write errors: {{{'law' if key == 'errors' else key}: {key}}}"
    read = [name for name in scenario.grid if name not in scenario.unread_keys()]
    return f"{list_choices(key, read or ['none'])}, or use {key} in an expression"


def _probe_of(scenario: BaseScenario, first: Cell, seed: int) -> Probe:
    hashes: dict[tuple[str, int], str | None] = {}

    def probe(cell: Cell, number: int) -> str | None:
        if (cell.id, number) not in hashes:
            with attempted(
                f"the generator in a trial of {cell}" if scenario.is_users_code else None
            ) as attempt:
                data = scenario.draw(cell, first.stream(seed, number, DATA_STREAM))
            hashes[cell.id, number] = None if attempt.error else exact_hash(data)
        return hashes[cell.id, number]

    return probe


def _equal_values(lines: list[list[Cell]], key: str, probe: Probe) -> Iterator[Notice]:
    """Two values of a key that give the same data from the same random numbers, every time."""
    equal: set[tuple[Value, Value]] = set()
    unequal: set[tuple[Value, Value]] = set()
    for number, line in islice(product(range(IN_DOUBT), lines), IN_DOUBT):
        made = {cell.arguments[key]: probe(cell, number) for cell in line}
        for pair in combinations(sorted(value for value in made if made[value]), 2):
            (equal if made[pair[0]] == made[pair[1]] else unequal).add(pair)
        if equal <= unequal:
            break
    for first, second in sorted(equal - unequal)[:1]:
        hint = ". YAML reads on, off, yes and no as booleans unless they are in quotes"
        yield Notice(
            "equal_values",
            f"in {lines[0][0].scenario}, grid.{key}={first!r} and grid.{key}={second!r} gave the "
            "same data from the same random numbers, in every trial"
            + (hint if isinstance(first, bool) else ""),
        )


def _lines_along(key: str, cells: list[Cell]) -> list[list[Cell]]:
    """Groups of cells that differ only in this key: a few, from all over the grid."""
    lines = defaultdict(list)
    for cell in cells:
        others = tuple(value for name, value in cell.parameters.items() if name != key)
        lines[others].append(cell)
    found = [spread(line, MOST_VALUES) for line in lines.values() if len(line) > 1]
    order = np.random.default_rng(0).permutation(len(found))
    return [found[place] for place in order[:IN_DOUBT]]
