"""The R process that runs a user's file. It lasts as long as the Python process that started it."""

import atexit
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from simstudy.errors import SimstudyError
from simstudy.methods.r.values import serialised, unserialised
from simstudy.system.crashes import HelperEnded

MOST_PROCESSES = 8  # a long Python session may meet any number of files
_SERVER = Path(__file__).with_name("server.R")
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# Its input closes however we end. R itself would not notice that in the middle of a fit.
_WATCHER = """
import os, shutil, sys
os.read(0, 1)
try:
    os.killpg(int(sys.argv[1]), 9)
except OSError:
    pass
shutil.rmtree(sys.argv[2], ignore_errors=True)
"""


@dataclass(frozen=True)
class RFile:
    """A file with its text, so that a queued job runs the code that was checked."""

    path: Path
    code: str
    neighbours: frozenset[tuple[str, int]]  # which it may source: a change needs a new process

    @classmethod
    def read(cls, place: str) -> Self:
        path = Path(place).expanduser().absolute()
        try:
            code = path.read_text("utf-8-sig")
        except OSError as error:
            raise SimstudyError(f"cannot read {place}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise SimstudyError(f"cannot read {place}: save it as UTF-8") from None
        others = (each for each in path.parent.glob("*.[Rr]") if each.is_file())
        return cls(path, code, frozenset((each.name, each.stat().st_mtime_ns) for each in others))


class RProcess:
    def __init__(self, file: RFile) -> None:
        self.file = file
        program, scratch = _rscript(), tempfile.mkdtemp(prefix="simstudy-R-")
        (its_input, requests), (replies, its_output) = os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(requests, "wb", 0), os.fdopen(replies, "rb", 0)
        self._r = subprocess.Popen(
            [program, _SERVER, str(its_input), str(its_output)],
            stdin=subprocess.DEVNULL,
            pass_fds=(its_input, its_output),
            cwd=file.path.parent if file.path.parent.is_dir() else None,
            env=os.environ | _ONE_THREAD | {"TMPDIR": scratch},
            start_new_session=True,  # Ctrl-C is for Python to act on
        )
        os.close(its_input)
        os.close(its_output)
        self._watcher = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHER, str(self._r.pid), scratch],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self.functions = self._load()

    def _load(self) -> dict[str, dict[str, bool]]:
        """For each function's parameters, whether they lack a default."""
        name = self.file.path.name
        try:
            with warnings.catch_warnings(action="ignore"):  # they belong to no replicate
                found = self.ask("load", code=self.file.code, file=name)
        except (SimstudyError, ImportError, HelperEnded) as error:
            self.end()
            raise SimstudyError(f"cannot load {name}: {error}", kind="cannot_load") from None
        return {each: dict(zip(keys, lacks, strict=True)) for (each,), keys, lacks in found}

    def ask(self, action: str, **arguments: Any) -> Any:
        """R's warnings and its error become Python's."""
        request = serialised({"action": action, "arguments": arguments})
        try:
            self._write(request)
            reply = self._read(int.from_bytes(self._read(4)))
        except (EOFError, BrokenPipeError):
            with suppress(subprocess.TimeoutExpired):
                self._r.wait(5)
            code = self.end()
            how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
            raise HelperEnded(f"R ended abruptly ({how})") from None
        except BaseException:  # as by Ctrl-C. Its late reply must not answer another request.
            self.end()
            raise
        value, warned, classes, message = unserialised(reply)
        for text in warned:
            warnings.warn(str(text).strip(), stacklevel=1)
        text = " ".join(map(str, message)).strip()
        if "packageNotFoundError" in classes:  # a fault of the machine, and not of the data
            raise ImportError(f"{text}. Install it in R, with install.packages")
        if classes:
            raise SimstudyError(f"Error in R: {text}", kind="r_error")
        return value

    def _write(self, content: bytes) -> None:
        rest = memoryview(content)
        while rest:
            rest = rest[self._requests.write(rest) :]

    def _read(self, size: int) -> bytes:
        content, pipe = b"", select.poll()
        pipe.register(self._replies, select.POLLIN)
        while len(content) < size:
            # A process that R has started may keep the pipe open after R's end.
            if not pipe.poll(500) and self.is_alive:
                continue
            if not (part := pipe.poll(0) and self._replies.read(size - len(content))):
                raise EOFError
            content += part
        return content

    @property
    def is_alive(self) -> bool:
        return self._r.poll() is None

    def end(self) -> int:
        """Returns R's exit code."""
        if self._watcher.returncode is None:
            self._watcher.communicate(b"end")
        self._requests.close()
        self._replies.close()
        return self._r.wait()


# By this process's id, since a fork must not share them, and by the file. The latest used is last.
_running: dict[int, dict[Path, RProcess]] = {}


def process_for(file: RFile) -> RProcess:
    """Each file has its own, so that its packages and options cannot change another's results."""
    own = _running.setdefault(os.getpid(), {})
    process = own.pop(file.path, None)
    if process and (process.file != file or not process.is_alive):
        process.end()
        process = None
    if len(own) == MOST_PROCESSES:
        own.pop(next(iter(own))).end()
    own[file.path] = process or RProcess(file)
    return own[file.path]


@atexit.register
def end_processes() -> None:
    for process in _running.pop(os.getpid(), {}).values():
        process.end()


def _rscript() -> str:
    if os.name != "posix":
        raise SimstudyError("methods in R need Linux or macOS: on Windows, use WSL", kind="no_r")
    if program := shutil.which("Rscript"):
        return program
    raise SimstudyError(
        "a method in R needs Rscript, which is not on the PATH: install R 4 or later (on Debian "
        "and Ubuntu, apt install r-base-core), or on a cluster load its module",
        kind="no_r",
    )
