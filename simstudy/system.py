"""The operating system: a cache folder, file locks, atomic writes, and its own faults."""

import errno
import getpass
import io
import os
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from simstudy.errors import SimstudyError

STALE_SECONDS = 15.0  # without a sign of life from a lock's holder
_SHORTAGES = "ENOMEM ENOSPC EDQUOT EFBIG EIO ESTALE EMFILE ENFILE EAGAIN EROFS ETIMEDOUT"
_KILLED = (128 + 9, 128 + 15)  # a shell's exit codes for SIGKILL and SIGTERM


@cache
def user_cache() -> Path:
    """A writable folder of this user's, even where the home is read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    candidates = [Path(home, "simstudy"), Path(tempfile.gettempdir(), f"simstudy-{user}")]
    if chosen := os.environ.get("SIMSTUDY_CACHE"):
        candidates.insert(0, Path(chosen))
    for folder in candidates:
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code gets run, so a folder that someone else made is not trusted.
            if not hasattr(os, "getuid") or folder.stat().st_uid == user:
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return Path(tempfile.mkdtemp(prefix="simstudy-"))


@contextmanager
def lock(path: Path) -> Iterator[None]:
    """Hold a lock that dies with its process. Where its file cannot be made, go without."""
    with ExitStack() as stack:
        with suppress(OSError):
            try:
                stack.enter_context(_system_lock(path))
            except OSError:  # some cluster file systems have no locks
                stack.enter_context(_lease(path.with_name(f"{path.name}.held")))
        yield


@contextmanager
def _system_lock(path: Path) -> Iterator[None]:
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(path):
            yield
    else:  # here filelock falls back on a marker, which outlives a job killed on another node
        import fcntl

        with path.open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield


@contextmanager
def _lease(marker: Path) -> Iterator[None]:
    """A folder that its holder keeps touching. Nodes' clocks differ, so only changes count."""
    seen, since = None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            marker.mkdir()
            break
        with suppress(FileNotFoundError):
            if (touched := marker.stat().st_mtime_ns) != seen:
                seen, since = touched, time.monotonic()
            elif time.monotonic() - since > STALE_SECONDS:
                marker.rmdir()
        time.sleep(0.05)
    released = threading.Event()

    def keep_alive() -> None:
        while not released.wait(STALE_SECONDS / 10):
            with suppress(OSError):
                os.utime(marker)

    threading.Thread(target=keep_alive, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            marker.rmdir()


def raise_machine_fault(error: BaseException, earlier: BaseException | None = None) -> None:
    """Return only if the error may be the data's doing, and so may be stored as a result.

    `earlier` is what the caller was already handling, which says nothing of this error.
    """
    if isinstance(error, MemoryError | OSError):
        raise error
    pending, seen = [(error, True)], {id(None), id(earlier)}
    while pending:
        each, is_cause = pending.pop()
        if _is_shortage(each) or (is_cause and isinstance(each, OSError | ImportError)):
            cause = " ".join(f"{type(each).__name__}: {each}".split())
            raise SimstudyError(
                f"a fault of this machine stopped the work ({cause}). Finished results are safe: "
                "put that right and run the same command again"
            ) from error
        # A file or module that code looked for, and then did without, is only a context.
        causes = [each.__cause__, *(each.exceptions if isinstance(each, ExceptionGroup) else ())]
        for inner in (*causes, each.__context__):
            if inner is not None and id(inner) not in seen:
                seen.add(id(inner))
                pending.append((inner, is_cause and inner in causes))


def _is_shortage(error: BaseException) -> bool:
    """Of memory, disk, processes or time, or a signal from outside."""
    if isinstance(error, subprocess.CalledProcessError):
        return error.returncode < 0 or error.returncode in _KILLED
    if isinstance(error, OSError):
        return errno.errorcode.get(error.errno or 0) in _SHORTAGES.split()
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return True
    return isinstance(
        error, MemoryError | KeyboardInterrupt | BrokenExecutor | subprocess.TimeoutExpired
    )


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the whole file or none of it, whenever the writer dies."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise SimstudyError(
            f"cannot write {path}: {error.strerror}. Earlier results are safe: "
            "put that right and run the same command again"
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def require_writable(folder: Path, cure: str) -> None:
    """Refuse a folder that could not be made or written to, leaving nothing behind."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise SimstudyError(f"cannot write to {folder} ({error.strerror}): {cure}") from error


def prepare_matplotlib() -> None:
    """Before it is imported: it needs no screen here, and complains of a read-only home."""
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("MPLCONFIGDIR", str(user_cache() / "matplotlib"))


def to_png(figure: Any, dpi: int = 100) -> bytes:
    """With a palette, which makes it a third of the size."""
    from PIL import Image

    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=dpi)
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return small.getvalue()
