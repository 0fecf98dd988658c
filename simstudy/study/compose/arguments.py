"""The `key=value` words of `simstudy run`, sorted by what they change, and their sweeps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from simstudy.config.hydra_api import read_override
from simstudy.config.sweeps import read_sweep
from simstudy.errors import SimstudyError

GROUPS = ("study", "errors", "executor")
MOST_STUDIES = 1000
_AS_TYPED = ("out", "formula", "scenario")  # Hydra's grammar would mangle paths and formulas
# Their last part is any text, as in estimands.var(1 | id).
_NAMED_ENTRY = re.compile(
    r"(estimands|labels|methods\.[\w-]+\.(?:estimands|contrasts\.[\w-]+))\.(.+)"
)
_GRID_AXIS = re.compile(r"(scenario\.)?grid\.\w+")
_INSTEAD_OF_HYDRAS = {
    "dir": "choose the folder with out=FOLDER",
    "launcher": "run on a cluster with executor=slurm, and set the workers with n_jobs",
    "searchpath": "add your own groups with --config-dir",
    "sweeper": "write a sweep on the command line, as in -m errors=normal,gamma",
}


@dataclass
class Arguments:
    groups: dict[str, str] = field(default_factory=dict)  # each one's name or file
    edits: list[str] = field(default_factory=list)  # of every scenario
    assignments: list[tuple[str, Any]] = field(default_factory=list)
    as_typed: dict[str, Any] = field(default_factory=dict)


def sort_arguments(words: Sequence[str], own_groups: Sequence[str] = ()) -> Arguments:
    """Sort the words. A leading + changes nothing, since the schema decides which keys exist."""
    found = Arguments()
    for word in words:
        key, value = _split(word)
        if word.startswith("~"):
            _add_deletion(found, word, key)
        elif key == "errors" and value == "null":  # Hydra's way to choose nothing from a group
            found.groups.pop(key, None)
            found.assignments.append((key, None))
        elif key in GROUPS or (key in own_groups and value[0] not in "[{"):
            found.groups[key] = value
        elif key == "out":
            found.as_typed[key] = None if value.lower() == "null" else value.strip("'\"")
        elif key == "scenario":
            found.as_typed[key] = [name.strip(" '\"") for name in value.strip("[]").split(",")]
        elif key == "formula" or (key == "scenario.formula" and _is_bare_formula(key, value)):
            text = value[1:-1] if value[0] == value[-1] in "'\"" else value
            found.edits.append("scenario.formula='{}'".format(text.replace("'", "\\'")))
        elif key.startswith("scenario.") or key in ("family", "link"):
            found.edits.append(f"scenario.{key.removeprefix('scenario.')}={value}")
        elif entry := _NAMED_ENTRY.fullmatch(key):
            found.assignments.append((entry[1], {entry[2]: _value_or_text(value)}))
        elif _is_slurms_list(key, value) or _is_bare_formula(key, value):
            found.assignments.append((key, value))
        else:
            found.assignments.append(read_override(f"{key}={value}"))
    return found


def _add_deletion(found: Arguments, word: str, key: str) -> None:
    if key == "formula" or key.startswith("scenario."):
        found.edits.append(word.replace("~formula", "~scenario.formula"))
    elif key in ("study", "scenario"):
        raise SimstudyError(f"{word} would leave nothing to run: choose another with {key}=NAME")
    else:
        found.as_typed.pop(key, None)
        found.assignments.append(read_override(word))


def _split(word: str) -> tuple[str, str]:
    key, _, value = word.lstrip("+~").partition("=")
    if re.match(r"hydra[./]", key):
        cures = [cure for name, cure in _INSTEAD_OF_HYDRAS.items() if name in key]
        raise SimstudyError(
            f"{key} is a setting of Hydra's own launcher, which simstudy does not use: "
            + (cures[0] if cures else "leave it out")
        )
    if "@" in key and not _NAMED_ENTRY.fullmatch(key):
        raise SimstudyError(f"{word}: simstudy's groups have fixed places, so leave out the @ part")
    if key in ("n", "n_i"):
        raise SimstudyError(f"unknown key {key!r}: did you mean 'grid.{key}'?")
    if not value and not word.startswith("~"):
        raise SimstudyError(f"{word!r} must be key=value, such as replications=1000")
    return key, value


def _is_slurms_list(key: str, value: str) -> bool:
    return key.startswith("executor.") and bool(re.fullmatch(r"[\w.-]+(,[\w.-]+)+", value))


def _is_bare_formula(key: str, value: str) -> bool:
    return key.endswith((".formula", ".against")) and "~" in value and value[0] not in "'\""


def _value_or_text(value: str) -> Any:
    """Text that Hydra's grammar cannot read as one value, such as τ² or x^2, stays as it is."""
    try:
        return read_override(f"key={value}")[1]
    except SimstudyError:
        return value


def expand_sweeps(words: Sequence[str], multirun: bool) -> list[tuple[list[str], list[str]]]:
    """For each study, its words, and those of them that tell it from the others.

    A sweep over a grid key is an axis of every study's grid. Any other sweep needs `multirun`.
    """
    last = {_split(word)[0]: place for place, word in enumerate(words)}
    choices, swept, count = [], [], 1
    for place, word in enumerate(words):
        key, values = _split(word)[0], _swept_values(word)
        if values is None:
            choices.append([word])
        elif _GRID_AXIS.fullmatch(key):
            choices.append([f"{key}=[{','.join(values)}]"])
        elif not multirun:
            raise SimstudyError(
                f"{word} has several values: add -m to run a study for each. If the key takes a "
                "list, put [ ] around them, and if it takes text, inner quotes: key=\"'a, b'\""
            )
        elif place == last[key]:  # as with any key, the last word wins
            swept.append(len(choices))
            choices.append([f"{key}={value}" for value in values])
            count *= len(values)
    if count > MOST_STUDIES:
        raise SimstudyError(
            f"these sweeps make {count:,} studies, and the limit is {MOST_STUDIES:,}: "
            "vary fewer keys, or make them grid keys"
        )
    return [(list(study), [study[place] for place in swept]) for study in product(*choices)]


def _swept_values(word: str) -> list[str] | None:
    key, value = _split(word)
    if word.startswith("~") or key in _AS_TYPED or _NAMED_ENTRY.fullmatch(key):
        return None
    if _is_slurms_list(key, value) or _is_bare_formula(key, value):
        return None
    if key in GROUPS and not re.fullmatch(r"\w+\(.*\)", value):  # names, or paths of any spelling
        return value.split(",") if "," in value and not Path(value).is_file() else None
    return read_sweep(f"{key}={value}")
