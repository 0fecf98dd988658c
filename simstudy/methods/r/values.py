"""Python's values in the format of R's `serialize`, and R's plain vectors back from it.

See "Serialization Formats" in the manual R Internals. Numbers travel as their bits.
"""

import struct
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, in_context

_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _DOUBLE, _TEXT, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IN_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_NA_INTEGER, _NA_DOUBLE = -(2**31), 0x7FF00000000007A2
_NULL = struct.pack(">i", 254)
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)  # format 2, which any R reads


def serialised(value: Any) -> bytes:
    return _HEADER + _value(value)


def _value(value: Any) -> bytes:
    if value is None:
        return _NULL
    if isinstance(value, str):
        return _texts([value])
    if isinstance(value, int | float):
        return _numbers([value], False)
    if hasattr(value, "to_pandas"):
        value = value.to_pandas()
    if isinstance(value, pd.DataFrame):
        columns = [_named_column(name, column) for name, column in value.items()]
        rows = _whole(_INTEGER, np.array([_NA_INTEGER, -len(value)]))  # R's short form of 1:n
        attributes = {"names": _texts(value.columns), "class": _texts(["data.frame"])}
        return _with(_list(columns), attributes | {"row.names": rows})
    if isinstance(value, Mapping):
        return _with(_list([_value(each) for each in value.values()]), {"names": _texts(value)})
    if isinstance(value, np.ndarray) and value.ndim != 1:
        vector = _column(pd.Series(value.ravel("F")))
        return _with(vector, {"dim": _value(value.shape)}) if value.ndim else vector
    if isinstance(value, list | tuple) and not _is_vector(value):
        return _list([_value(each) for each in value])
    return _column(pd.Series(value if pd.api.types.is_list_like(value) else [value]))


def _is_vector(items: Sequence[Any]) -> bool:
    """Whether R's c() would leave each item as it is."""
    kinds = {(isinstance(each, str), isinstance(each, bool)) for each in items}
    return len(kinds) == 1 and all(map(np.isscalar, items))


def _named_column(name: object, column: pd.Series) -> bytes:
    try:
        return _column(column)
    except SimstudyError as error:
        raise in_context(error, f"the column {name}: ") from None


def _column(column: pd.Series) -> bytes:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _factor(column.array)
    if column.dtype == object:
        column = column.convert_dtypes()
    kind, is_numpy = column.dtype.kind, isinstance(column.dtype, np.dtype)
    if kind in "biuf" and is_numpy:  # whose NaN stays one
        return _numbers(column.to_numpy(), False)
    missing = pd.isna(column.array)
    if kind in "biuf":
        return _numbers(column.fillna(column.dtype.type(0)), missing)
    if kind == "M":
        seconds = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        attributes = {
            "class": _texts(["POSIXct", "POSIXt"]),
            "tzone": _texts([column.dt.tz or "UTC"]),
        }
        return _with(_doubles(seconds, missing), attributes)
    if kind == "m":
        attributes = {"class": _texts(["difftime"]), "units": _texts(["secs"])}
        return _with(_doubles(column.dt.total_seconds(), missing), attributes)
    codes, found = column.array.factorize()
    for each in (distinct := found.tolist()):
        if not isinstance(each, str):
            raise SimstudyError(
                f"R cannot be given {each!r}: use numbers, booleans, text, categories or "
                "pandas' times, and only one of those in a column",
                kind="not_for_r",
            )
    texts = [*map(_characters, distinct), struct.pack(">2i", _CHARACTERS, -1)]  # the last is NA
    return struct.pack(">2i", _TEXT, len(codes)) + b"".join([texts[i] for i in codes.tolist()])


def _numbers(given: Any, missing: Any) -> bytes:
    values = np.asarray(given)
    if values.dtype.kind == "f":
        return _doubles(values, missing)
    largest = max(-int(values.min(initial=0)), int(values.max(initial=0)))
    if largest > 2**53:
        raise SimstudyError(
            f"R's numbers cannot hold all the digits of {largest}: give it as text",
            kind="not_for_r",
        )
    if largest >= 2**31:
        return _doubles(values, missing)
    kind = _LOGICAL if values.dtype.kind == "b" else _INTEGER
    return _whole(kind, np.where(missing, _NA_INTEGER, values.astype(np.int32)))


def _factor(values: Any) -> bytes:
    codes = values.codes.astype(np.int32) + 1
    classes = ["ordered", "factor"] if values.ordered else ["factor"]
    attributes = {
        "levels": _texts(map(_level, values.categories.tolist())),
        "class": _texts(classes),
    }
    return _with(_whole(_INTEGER, np.where(codes, codes, _NA_INTEGER)), attributes)


def _level(value: Any) -> str:
    """As R would name it, so that coefficients have the same names on both sides."""
    if isinstance(value, bool):
        return str(value).upper()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _whole(kind: int, values: np.ndarray) -> bytes:
    return struct.pack(">2i", kind, len(values)) + values.astype(">i4").tobytes()


def _doubles(values: Any, missing: Any) -> bytes:
    bits = np.where(missing, np.uint64(_NA_DOUBLE), np.asarray(values, float).view(np.uint64))
    return struct.pack(">2i", _DOUBLE, len(bits)) + bits.astype(">u8").tobytes()


def _characters(text: str) -> bytes:
    if "\0" in text:
        raise SimstudyError(f"R's text cannot hold the zero in {text!r}", kind="not_for_r")
    encoded = text.encode()
    return struct.pack(">2i", _CHARACTERS | _IN_UTF8, len(encoded)) + encoded


def _texts(values: Any) -> bytes:
    return _list([_characters(str(each)) for each in values], _TEXT)


def _list(items: list[bytes], kind: int = _LIST) -> bytes:
    return struct.pack(">2i", kind, len(items)) + b"".join(items)


def _with(vector: bytes, attributes: dict[str, bytes]) -> bytes:
    flags = int.from_bytes(vector[:4]) | _HAS_ATTRIBUTES | _IS_OBJECT * ("class" in attributes)
    tag = struct.pack(">2i", _PAIR | _HAS_TAG, _SYMBOL)
    pairs = (tag + _characters(name) + value for name, value in attributes.items())
    return b"".join([flags.to_bytes(4), vector[4:], *pairs, _NULL])


def unserialised(content: bytes) -> Any:
    """Lists and vectors without attributes, as lists. NA is None."""
    return _read(BytesIO(content[len(_HEADER) :]))


def _read(stream: BytesIO) -> Any:
    flags, length = struct.unpack(">2i", stream.read(8))
    kind = flags & 0xFF
    if kind == _CHARACTERS:
        return None if length < 0 else stream.read(length).decode(errors="backslashreplace")
    if kind == _LOGICAL:
        flags = struct.unpack(f">{length}i", stream.read(4 * length))
        return [None if each == _NA_INTEGER else bool(each) for each in flags]
    if kind == _DOUBLE:
        return [_double(stream.read(8)) for _ in range(length)]
    return [_read(stream) for _ in range(length)]


def _double(bits: bytes) -> float | None:
    """NA is the NaN whose last four bytes are 1954."""
    (number,) = struct.unpack(">d", bits)
    return None if number != number and bits[4:] == _NA_DOUBLE.to_bytes(8)[4:] else float(number)
