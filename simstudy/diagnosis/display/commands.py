"""How to fit a model that a formula alone does not describe."""

import json
import shlex
from collections.abc import Sequence

from simstudy.model.model import Model

ANY_FILE = ("FILE",)


def options_of(model: Model) -> dict[str, str | int]:
    """Those of `fit` that differ from their defaults."""
    options: dict[str, str | int] = {"family": model.family}
    if model.link not in ("logit", "log"):
        options["link"] = model.link
    if model.weights:
        options["weights"] = model.weights
    if model.nodes > 1:
        options["nodes"] = model.nodes
    return options


def show_commands(model: Model, given: Sequence[str]) -> list[str]:
    """For a shell and for Python. `given` is the file, and then the options that stay."""
    options = options_of(model)
    flags = [text for name, value in options.items() for text in (f"--{name}", str(value))]
    command = " ".join(map(_for_shell, [given[0], model.formula, *flags, *given[1:]]))
    keywords = ", ".join(f"{name}={_for_python(value)}" for name, value in options.items())
    return [
        f"    simstudy diagnose {command}",
        f"    simstudy.fit({_for_python(model.formula)}, data, {keywords})",
    ]


def _for_shell(text: str) -> str:
    """In double quotes where they are safe, since Windows knows no others."""
    quoted = shlex.quote(text)
    return quoted if quoted == text or set(text) & set('"$`\\!') else f'"{text}"'


def _for_python(value: str | int) -> str:
    return json.dumps(value, ensure_ascii=False)
