"""File locks that also work on the shared file systems of clusters."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

STALE_SECONDS = 15.0  # without a sign of life from a lock's holder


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
