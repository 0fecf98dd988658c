"""From bytes to text, in the encodings that people's programs write."""

import codecs
import unicodedata
from contextlib import suppress

from simstudy.errors import SimstudyError

LEGACY_ENCODING = "windows-1252"
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def decode(content: bytes, encoding: str | None, cure: str) -> tuple[str, str]:
    """The text, and the encoding that gave it."""
    marked = [name for name, marks in _BYTE_ORDER_MARKS.items() if content.startswith(marks)]
    if not encoding and not marked and content[:200].count(0) > len(content[:200]) / 3:
        marked = ["utf-16-le" if content[0] else "utf-16-be"]
    candidates = [encoding] if encoding else marked[:1] or ["utf-8", LEGACY_ENCODING]
    for candidate in candidates:
        try:
            text = content.decode(candidate)
        except LookupError:
            raise SimstudyError(f"there is no encoding {encoding!r}: try cp1250, say") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        return text.lstrip("\ufeff").rstrip("\x1a"), candidate
    raise SimstudyError(f"this is not {' or '.join(candidates)} text: {cure}")


def decode_unmarked(content: bytes, encoding: str | None) -> str:
    """A name or a label, from a binary file that does not state its encoding."""
    if encoding is None:
        with suppress(UnicodeError):
            return content.decode()
    return decode(content, encoding or LEGACY_ENCODING, "name the file's --encoding")[0]


def clean(cell: object) -> str:
    return "" if cell is None else unicodedata.normalize("NFC", str(cell)).strip()
