"""Functions that a config names: `mine.py:wald`, `package.module:wald` or `package.module.wald`.

Loading one runs its file, so only a study that is about to be run does it.
"""

import dis
import importlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from simstudy.config.schema import listed
from simstudy.errors import SimstudyError, unknown


def names_code(text: object) -> bool:
    return isinstance(text, str) and ":" in text and text.rpartition(":")[2].isidentifier()


def names_r(text: object) -> bool:
    """As in mine.R:fit, or a file of R without its function."""
    return isinstance(text, str) and bool(re.search(r"\.R(:[\w.]*)?$|\.r:[\w.]*$", text))


def _names_a_file(text: Any) -> bool:
    if names_r(text):
        return ":" in text
    return names_code(text) and text.rpartition(":")[0].endswith(".py")


def beside(folder: Path, text: Any) -> Any:
    """The same name, with its file found from `folder`."""
    return str(folder / Path(text).expanduser()) if _names_a_file(text) else text


def relative_to(folder: Path, text: str) -> str:
    """The reverse of `beside`. The name then holds when a project moves with its results."""
    file, _, name = text.rpartition(":")
    if not _names_a_file(text):
        return text
    path, folder = Path(file).expanduser().resolve(), folder.resolve()
    share_a_folder = path.parts[:2] == folder.parts[:2]
    return f"{Path(os.path.relpath(path, folder) if share_a_folder else path).as_posix()}:{name}"


def reference_to(function: Callable[..., Any]) -> str | None:
    """The text that names a function. None for a lambda, a partial, or a script's own function,
    since loading that one would run the script again.
    """
    if isinstance(function, NamedFunction):
        path = function.folder / f"{function.module}.py"
        return f"{function.module if function.source is None else path}:{function.name}"
    module, name = sys.modules.get(getattr(function, "__module__", "")), name_of(function)
    if not module or module.__name__ == "__main__" or getattr(module, name, None) is not function:
        return None
    file = getattr(module, "__file__", None) or ""
    is_lone_file = file.endswith(".py") and not module.__package__
    return f"{file if is_lone_file else module.__name__}:{name}"


def unused_parameters(function: Callable[..., Any]) -> set[str]:
    """Those that a plain Python function's code never mentions."""
    function = function.load() if isinstance(function, NamedFunction) else function
    code = getattr(function, "__code__", None)
    if code is None or {"locals", "vars", "eval", "query"} & set(code.co_names):
        return set()
    mentioned = set(code.co_cellvars)
    for instruction in dis.get_instructions(code):
        if "FAST" in instruction.opname:  # one of these may name two variables
            mentioned.update(listed(instruction.argval))
    return set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - mentioned


def as_function(given: Any) -> Callable[..., Any]:
    if callable(given):
        return given
    named = _named(given)
    named.load()
    return named


def value_named(text: str) -> Any:
    """Whatever has this name, be it a function or not. None if nothing has."""
    named = _named(text)
    return getattr(named.load_module(), named.name, None)


def _named(given: Any) -> "NamedFunction":
    if names_r(given):
        raise SimstudyError(f"{given} is in R, which only a method's function may be: use Python")
    text = str(given)
    place, _, name = text.rpartition(":" if ":" in text else ".")
    if not place or name == "py" or not isinstance(given, str):
        raise SimstudyError(f"{given!r} must name a function, as in mine.py:wald")
    if place.endswith(".py"):
        path = Path(place).expanduser().absolute()
        try:
            return NamedFunction(path.stem, name, path.parent, path.read_bytes())
        except OSError as error:
            raise SimstudyError(f"cannot read {place}: {error.strerror}") from None
    return NamedFunction(place, name, Path.cwd(), None)


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "name", None) or getattr(function, "__name__", "function")


@dataclass(frozen=True)
class NamedFunction:
    """A function with its file's text, so that a queued job runs the code that was checked."""

    module: str
    name: str
    folder: Path
    source: bytes | None  # None for a module that can be imported

    def load_module(self) -> ModuleType:
        try:
            return _load_module(self.module, self.folder, self.source)
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise SimstudyError(f"cannot load {self.module}: {cause}") from None

    def load(self) -> Callable[..., Any]:
        module = self.load_module()
        if not callable(function := getattr(module, self.name, None)):
            known = [name for name in dir(module) if callable(getattr(module, name))]
            raise unknown(f"function in {self.module},", self.name, known or ["nothing"])
        return function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.load()(*arguments, **named)


@cache
def _load_module(name: str, folder: Path, source: bytes | None) -> ModuleType:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # for the files beside it
    if source is None:
        return importlib.import_module(name)
    module = ModuleType(f"simstudy_user_{name}")
    module.__file__ = str(folder / f"{name}.py")
    sys.modules[module.__name__] = module  # dataclasses look for it there
    exec(compile(source, module.__file__, "exec"), vars(module))
    return module


class Portable:
    """A function that reaches workers as its code. By name alone, a worker might not find it, or
    might still hold an earlier version of its module.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **named)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        inner = getattr(self.function, "func", self.function)  # of a partial
        module = sys.modules.get(getattr(inner, "__module__", ""))
        file = getattr(module, "__file__", None) or "site-packages"
        if module and "-packages" not in file and module.__name__.split(".")[0] != "simstudy":
            cloudpickle.register_pickle_by_value(module)
            try:
                with suppress(Exception):  # its module holds something that only an import makes
                    return cloudpickle.dumps(self.function)
            finally:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self.function)
        except Exception as error:
            raise SimstudyError(f"{name_of(inner)} cannot be sent to workers: {error}") from None
