"""From a file's cells to numbers, dates, labels and missing values."""

import math
import re
import sys
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, time
from typing import Any

import pandas as pd

from simstudy.errors import SimstudyError

MISSING = {"", ".", "na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>", "\\n"}
# Among words these may be real levels. The first two may be so in any factor, as a dose of "None".
NOTHING = {"none", "nil"}
MISSING_AMONG_NUMBERS = NOTHING | {"missing", "-", "--", "–", "—", "?"}


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}\s'’]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.U
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_OTHER_DATE = re.compile(r"\d{1,4}([-/. ]) ?(\d\d?|[^\W\d]{3,9})\1 ?\d{1,4}|\d\d?[a-zA-Z]{3}\d{4}")


def convert_columns(
    columns: dict[str, list[Any]],
    index: pd.Index,
    labels: Collection[str],
    decimal: str | None,
    delimiter: str | None,
) -> pd.DataFrame:
    tidy = {name: [_tidy(cell) for cell in cells] for name, cells in columns.items()}
    measured = {name: cells for name, cells in tidy.items() if name not in labels}
    decimal = decimal or _decimal_mark(measured, index, delimiter)
    converted = {name: _convert(cells, decimal, name in labels) for name, cells in tidy.items()}
    for name, cells in measured.items():
        converted[name] = _dates(name, cells, index) or converted[name]
        _warn_of_other_dates(name, converted[name])
    return pd.DataFrame(converted, index=index)


def _tidy(cell: Any) -> Any:
    if cell is None or (isinstance(cell, int | float) and not isinstance(cell, bool)):
        return cell
    text = unicodedata.normalize("NFC", str(cell)).strip()
    return None if text.lower() in MISSING else text


def _read_number(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return math.nan if cell is None else float(cell)
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    if cell.lower() in MISSING_AMONG_NUMBERS:
        return math.nan
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    digits = re.sub(rf"[^-+\deE{decimal}]", "", cell.replace("−", "-"))
    return float(digits.replace(decimal, "."))


def _decimal_mark(columns: dict[str, list[Any]], index: pd.Index, delimiter: str | None) -> str:
    """1,5 shows a decimal comma and 1.5 a point, but 1,234 could be either."""
    examples: dict[str, str] = {}  # for each set of marks that some cell allows
    for name, cells in columns.items():
        for place, cell in zip(index, cells, strict=True):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = "".join(mark for mark in ".," if _NUMBER[mark].fullmatch(cell))
                key = marks if len(marks) < 2 else f"either, with {'.' if '.' in cell else ','}"
                if key not in examples:
                    examples[key] = f"{cell!r} ({name}, {index.name} {place})"
    if "." in examples and "," in examples:
        raise SimstudyError(
            f"it mixes decimal marks, in {examples['.']} and {examples[',']}: use one throughout"
        )
    if "." in examples or "," in examples:
        return "." if "." in examples else ","
    usual, other = ",." if delimiter == ";" else ".,"
    if doubtful := examples.get(f"either, with {other}"):
        raise SimstudyError(
            f"in {doubtful} the mark could be a decimal one or a thousands separator: "
            "say which is the decimal mark with --decimal . or --decimal ,"
        )
    return usual


def _convert(cells: list[Any], decimal: str, is_label: bool) -> list[Any]:
    """A stray word among numbers stays as it is, for the model to name."""
    if {str(cell).lower() for cell in cells if cell is not None} == {"true", "false"}:
        return [None if cell is None else cell.lower() == "true" for cell in cells]
    numbers = {cell: _read_number(cell, decimal) for cell in set(cells)}
    words = sum(numbers[cell] is None for cell in cells)
    found = [number for number in numbers.values() if number is not None and not math.isnan(number)]
    if is_label:  # they become numbers only if none merge, as 01 and 1 would
        says_none = any(str(cell).lower() in NOTHING for cell in numbers if cell is not None)
        is_text = words > 0 or says_none or len(set(found)) < len(found)
    else:
        is_text = words > sum(numbers[cell] is not None for cell in cells if cell is not None)
    if is_text or (words and not found):
        return [None if cell is None else str(cell) for cell in cells]
    return [cell if numbers[cell] is None else numbers[cell] for cell in cells]


def _dates(name: str, cells: list[Any], index: pd.Index) -> list[Any] | None:
    """None, unless this is a column of ISO dates or times, as a sheet's are once tidied."""
    present = [c for c in cells if c is not None and str(c).lower() not in MISSING_AMONG_NUMBERS]
    moments = {}
    for cell in set(present):
        if isinstance(cell, str) and _ISO_MOMENT.fullmatch(cell):
            with suppress(ValueError):
                moments[cell] = datetime.fromisoformat(cell)
    strays = [cell for cell in present if cell not in moments]
    if 2 * len(strays) >= len(present):
        return None
    if strays:
        raise SimstudyError(
            f"{name!r} holds dates, but {index.name} {index[cells.index(strays[0])]} has "
            f"{strays[0]!r}: correct it or leave it empty, or write factor({name}) for levels"
        )
    if any(moment.time() != time.min for moment in moments.values()):
        return [moments.get(cell) for cell in cells]
    return [moments[cell].date() if cell in moments else None for cell in cells]


def _warn_of_other_dates(name: str, cells: list[Any]) -> None:
    """We do not guess whether 01/02/2020 is in January."""
    present = [cell for cell in cells if cell is not None]
    if present and all(isinstance(cell, str) and _OTHER_DATE.fullmatch(cell) for cell in present):
        print(
            f"{name!r} is read as text, such as {present[0]!r}. "
            "To count dates in days, write them as 2020-01-31.",
            file=sys.stderr,
        )
