"""Say what a process was running when it ended abruptly, which it cannot say itself.

It keeps the name of its current step in a mapped file, which another process reads afterwards: a
worker's parent, or else a small watcher that only waits for this process to end.
"""

import atexit
import mmap
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, NoReturn

from simstudy.errors import SimstudyError

_SIZE = 1000  # bytes, of which the first zero ends the name
_WATCHER = f"""
import os
os.read(0, 1)
os.lseek(1, 0, 0)
if step := os.read(1, {_SIZE}).partition(bytes(1))[0]:
    os.write(2, b"simstudy: error: the process crashed or was killed while it ran %s\\n" % step)
"""
_exit_at_once = os._exit
_for_parent: list[mmap.mmap] = []


class HelperEnded(BaseException):
    """Another process that ran a user's code has ended. Like sys.exit, that stops the study."""


@contextmanager
def running(step: str) -> Iterator[None]:
    """Around a user's code, which may end the process. `step` is as in "the method a in ..."."""
    pid = os.getpid()
    page = _for_parent[-1] if _for_parent else _watched_page(pid)
    name = step.encode(errors="backslashreplace")[: _SIZE - 1] + b"\0"
    outer = page[: len(name)], os._exit  # steps may nest
    page[: len(name)] = name
    os._exit = partial(_exit_in_failure, pid)
    try:
        yield
    except SystemExit as stop:
        raise SimstudyError(
            f"{step} called sys.exit({stop.code!r}). Let it raise an error instead, which is "
            "stored as that replicate's failure",
            kind="exited",
        ) from None
    except HelperEnded as end:
        raise SimstudyError(f"{end} while it ran {step}", kind="exited") from None
    finally:
        page[: len(name)], os._exit = outer


def _exit_in_failure(pid: int, status: int) -> NoReturn:
    """A run that is cut short must not look finished. A child of the user's code may end well."""
    _exit_at_once(status or int(os.getpid() == pid))


@contextmanager
def noting_steps(folder: Path) -> Iterator[None]:
    """In a worker, for `last_step`."""
    with (folder / str(os.getpid())).open("w+b") as file, _mapped(file) as page:
        _for_parent.append(page)
        try:
            yield
        finally:
            _for_parent.pop()


def last_step(folder: Path, pid: int | None) -> str:
    """Empty if that worker was in no user's code."""
    path = folder / str(pid)
    return path.read_bytes().partition(b"\0")[0].decode(errors="ignore") if path.exists() else ""


@cache
def _watched_page(pid: int) -> mmap.mmap:
    """One for each `pid`, since a fork must not share it. The watcher's input closes as we end."""
    with tempfile.TemporaryFile() as file:
        command = [sys.executable, "-I", "-S", "-c", _WATCHER]
        page = _mapped(file)
        watcher = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=file, start_new_session=True
        )
    atexit.register(lambda: os.getpid() == pid and watcher.communicate(b"done"))
    return page


def _mapped(file: IO[bytes]) -> mmap.mmap:
    file.write(bytes(_SIZE))
    file.flush()
    return mmap.mmap(file.fileno(), _SIZE)
