"""How kernels are compiled, and where the machine code is kept between runs.

numba has no documented way to do three things that this module needs: to leave out reference
counts (`_nrt`), to put off optimisation (`_optimize_final_module`), and to lock its cache (the
dispatcher's `compile`). Its extension interface may also change between releases. So
pyproject.toml caps its version, and tests/lanes/test_jit.py shows whether a new one still obeys.
"""

import hashlib
import os
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler import Compiler

from simstudy.errors import SimstudyError
from simstudy.system.files import user_cache
from simstudy.system.locks import lock
from simstudy.system.progress import say

if numba.config.DISABLE_JIT:
    raise SimstudyError("simstudy's kernels exist only as compiled code: unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_FILES = ("lanes/*.py", "lanes/*.csv", "algebra/kernels/*.py")
_one_thread = threading.Lock()
_CALLED_FROM_PYTHON = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
_INTERNAL = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


class _Deferred(Compiler):
    """Leaves optimisation to the caller. On its own, a short loop is unrolled for an unknown
    length, and LLVM then refuses to unroll it again once the length is known.
    """

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = target.codegen().create_library("inline")
        library.enable_object_caching()
        library._optimize_final_module = lambda: None
        super().__init__(typing, target, library, *others)


def step(function: Function) -> Function:
    """A step of a kernel. It cannot allocate, so its array views cost no reference counts."""
    return numba.njit(_nrt=False, **_INTERNAL)(function)


def inline(function: Function) -> Function:
    """A step so small that calling it would cost more than running it."""
    return numba.njit(_nrt=False, forceinline=True, pipeline_class=_Deferred, **_INTERNAL)(function)


def outline(function: Function) -> Function:
    """A step that does little but call larger ones. numba compiles a callee again for each level
    of callers above it, so pasting this one into its caller shortens the first compile.
    """
    return numba.njit(_nrt=False, inline="always", **_INTERNAL)(function)


def allocating(function: Function) -> Function:
    """A step that may make or return arrays."""
    return numba.njit(_nrt=True, **_INTERNAL)(function)


def kernel(function: Function) -> Function:
    """A function that Python calls. One process compiles it; all others load the result."""
    dispatcher = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:  # not on import, which must write nothing
            dispatcher = _cached_dispatcher(function)
        return dispatcher(*arguments)

    return cast(Function, call)


def _cached_dispatcher(function: Callable[..., Any]) -> Any:
    """numba's compiled function, which holds our lock whenever it meets new argument types.

    numba numbers its cache files without a lock. Two processes that compile for different types
    can pick the same number, and one of them then loads the other's machine code.
    """
    folder = _cache_folder(function.__module__)
    with _one_thread:
        default, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=True, **_CALLED_FROM_PYTHON)(function)
        finally:
            numba.config.CACHE_DIR = default
    load_or_compile = dispatcher.compile

    def locked(signature: Any) -> Any:
        with (
            _one_thread,
            lock(folder / "lock"),
            _only_whole_files(Path(dispatcher.stats.cache_path), function.__name__),
            event.install_listener("numba:compile", _Announcer()),
        ):
            try:
                return load_or_compile(signature)
            except OSError:
                if signature not in dispatcher.signatures:
                    raise
                return load_or_compile(signature)  # only saving failed, as on a full disk

    dispatcher.compile = locked
    return dispatcher


@contextmanager
def _only_whole_files(folder: Path, name: str) -> Iterator[None]:
    """Delete a kernel's files unless they are as numba left them, so that it is compiled again.

    numba does not check what it loads, and damaged machine code may crash or give wrong numbers.
    """
    record, pattern = folder / f"{name}.checksum", f"*.{name}-*.nb[ci]"

    def checksum() -> bytes:
        files = sorted(folder.glob(pattern))
        return str([zlib.crc32(file.read_bytes()) for file in files]).encode()

    def is_recorded() -> bool:
        return record.exists() and record.read_bytes() == checksum()

    with suppress(OSError):
        if not is_recorded():
            for file in folder.glob(pattern):
                file.unlink()
    yield
    with suppress(OSError):
        if not is_recorded():
            record.write_bytes(checksum())


def _sources(module: str) -> list[Path]:
    """The files whose code a module's kernels may call: the shared ones, and its own folder's."""
    own = module.removeprefix("simstudy.").partition(".")[0]
    patterns = (*_SHARED_FILES, f"{own}/kernels/*.py", f"{own}/**/kernels.py")
    package = Path(__file__).parents[1]
    return sorted({path for pattern in patterns for path in package.glob(pattern)})


@cache
def _cache_folder(module: str) -> Path:
    """A folder named after the kernels' source: numba misses edits to callees in other files."""
    checksum = hashlib.sha256(b"".join(source.read_bytes() for source in _sources(module)))
    folder = user_cache() / f"kernels-{checksum.hexdigest()[:12]}-numba{numba.__version__}"
    try:
        folder.mkdir(exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp())
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp())


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce()

    on_end = on_start


@cache
def _announce() -> None:
    say(f"Compiling the kernels that this work needs, once (under a minute), into {user_cache()}")
