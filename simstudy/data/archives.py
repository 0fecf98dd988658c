"""Take a file out of its gzip, bzip2, xz or zip wrapping."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath

from simstudy.errors import SimstudyError

_MOST_LAYERS = 3  # an .rds in a zip has two
_DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}  # xlsx and ods files are zips too


def _unzip(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if _DOCUMENT_PARTS & set(archive.namelist()):
            return content
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
        ]
        if len(names) != 1:
            raise SimstudyError(
                f"this zip holds {len(names)} files, not one: unpack it, and give the table"
            )
        if archive.getinfo(names[0]).flag_bits & 1:
            raise SimstudyError("this zip has a password: unpack it first")
        return archive.read(names[0])


_WRAPPINGS: dict[bytes, tuple[str, Callable[[bytes], bytes]]] = {
    rb"\x1f\x8b": ("gzip or .rds", gzip.decompress),
    rb"BZh\d1AY&SY": ("bzip2", bz2.decompress),
    rb"\xfd7zXZ\0": ("xz", lzma.decompress),
    rb"PK(\x03\x04|\x05\x06)": ("xlsx or zip", _unzip),
}


def unpack(content: bytes) -> bytes:
    for _ in range(_MOST_LAYERS):
        for start, (name, unwrap) in _WRAPPINGS.items():
            if re.match(start, content):
                try:
                    content = unwrap(content)
                except (SimstudyError, MemoryError):
                    raise
                except Exception:  # each library has several errors for a bad file
                    raise SimstudyError(
                        f"this is not a readable {name} file: copy or save it again"
                    ) from None
    return content
