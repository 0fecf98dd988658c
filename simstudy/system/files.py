"""Places to write, and writing that a crash cannot leave half done."""

import getpass
import os
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

from simstudy.errors import SimstudyError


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
