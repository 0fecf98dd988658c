"""Read the columns that a formula needs from a CSV, TSV, xlsx or parquet file.

Knowing the names lets us find the header, the delimiter and the sheet by looking for them.
Nothing in a file is ever evaluated.
"""

import codecs
import csv
import io
import re
import sys
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.data.values import convert_columns
from simstudy.errors import SimstudyError, unknown

HEADER_SEARCH_ROWS = 100
_DELIMITERS = ",;\t| "
_END = "end-of-file"  # an open quote swallows it
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}

Row = tuple[int, list[Any]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Request:
    columns: Collection[str]
    labels: Collection[str] = ()  # columns in which 01 and 1 differ
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def read_table(path: Path, request: Request) -> pd.DataFrame:
    """Rows of text files and sheets are indexed by their number in the file."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SimstudyError(f"cannot read {path}: {error.strerror}") from None
    try:
        if content.startswith(b"PAR1"):
            return _read_parquet(content)
        if content.startswith(b"PK\x03\x04"):
            return _read_rows(_sheet_rows(content, request), request, "row", delimiter=None)
        text = _decode(content, request.encoding)
        delimiter = max(_DELIMITERS, key=lambda d: _find_header(_text_rows(text, d), request)[0])
        return _read_rows(_text_rows(text, delimiter, strict=True), request, "line", delimiter)
    except SimstudyError as error:
        raise SimstudyError(f"{path}: {error}") from None


def _read_parquet(content: bytes) -> pd.DataFrame:
    try:
        table = pd.read_parquet(io.BytesIO(content))
    except (ValueError, OSError):
        raise SimstudyError("this parquet file is damaged: save it again") from None
    named = [name for name in table.index.names if name and name not in table]
    return table.reset_index(named) if named else table


def _decode(content: bytes, encoding: str | None) -> str:
    marked = [name for name, marks in _BYTE_ORDER_MARKS.items() if content.startswith(marks)]
    if not encoding and not marked and content[:200].count(0) > len(content[:200]) / 3:
        marked = ["utf-16-le" if content[0] else "utf-16-be"]
    candidates = [encoding] if encoding else marked[:1] or ["utf-8", "windows-1252"]
    for candidate in candidates:
        try:
            text = content.decode(candidate)
        except LookupError:
            raise SimstudyError(f"there is no encoding {encoding!r}: try cp1250, say") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if candidate == "windows-1252" and not encoding:
            print("The file is not UTF-8: read as Windows-1252 (see --encoding).", file=sys.stderr)
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise SimstudyError(
        f"this is not {' or '.join(candidates)} text: "
        "save it as CSV, xlsx or parquet, or if it is text, name its --encoding"
    )


def _text_rows(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """Unless `strict`, stop quietly at broken quoting: the delimiter may be the wrong one."""
    most = None if strict else 10 * HEADER_SEARCH_ROWS
    lines = [line.strip(" \n") + "\n" for line in islice(io.StringIO(text, newline=None), most)]
    reader = csv.reader([*lines, _END], delimiter=delimiter, skipinitialspace=True)
    number = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num <= len(lines):
                if strict and reader.line_num > number and delimiter != " ":
                    _refuse_swallowed_rows(number, cells, delimiter)
                yield number, cells
                number = reader.line_num + 1
    if strict:
        raise SimstudyError(f"line {number} opens a quote that is never closed: remove or close it")


def _refuse_swallowed_rows(number: int, cells: list[str], delimiter: str) -> None:
    """Two stray quotes, such as ditto marks, turn the rows between them into one field."""
    later_lines = [line for cell in cells for line in cell.split("\n")[1:]]
    if len(cells) > 1 and any(line.count(delimiter) >= len(cells) - 1 for line in later_lines):
        raise SimstudyError(f"line {number} opens a quote that takes in later rows: remove it")


def _sheet_rows(content: bytes, request: Request) -> list[Row]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception:  # openpyxl has no one error for a bad file
        raise SimstudyError("this is not a readable xlsx file: save it as xlsx or CSV") from None
    sheets = {
        sheet.title: [(number, list(cells)) for number, cells in enumerate(sheet.values, 1)]
        for sheet in book.worksheets
    }
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise unknown("sheet", request.sheet, sheets)
        return sheets[request.sheet]
    found = {name: _find_header(rows, request)[0][0] for name, rows in sheets.items()}
    best = [name for name in sheets if found[name] == max(found.values())]
    if len(best) > 1 and found[best[0]]:
        raise SimstudyError(f"the sheets {best} all have these columns: choose one with --sheet")
    return sheets[best[0]]


def _name(cell: Any) -> str:
    return "" if cell is None else unicodedata.normalize("NFC", str(cell)).strip()


def _find_header(rows: Iterable[Row], request: Request) -> tuple[tuple[int, int], int]:
    """A score, and the header's number.

    The header holds the most wanted names; failing that, it is the first row of the usual width.
    A title that mentions the names loses to it for not having that width.
    """
    top = [(n, [_name(cell) for cell in cells]) for n, cells in islice(rows, HEADER_SEARCH_ROWS)]
    widths = Counter(sum(map(bool, names)) for _, names in top if any(names))
    if not widths:
        return (0, 0), 0
    usual = widths.most_common(1)[0][0]
    found, _, number = max(
        (len(set(names) & set(request.columns)) * (usual > 1), sum(map(bool, names)) >= usual, -n)
        for n, names in top
    )
    return (found, widths[usual] * (usual > 1)), -number


def _read_rows(rows: Iterable[Row], request: Request, unit: str, delimiter: str | None) -> Any:
    filled = [row for row in rows if any(map(_name, row[1]))]
    header_number = _find_header(filled, request)[1]
    table = [row for row in filled if row[0] >= header_number]
    if len(table) < 2:
        raise SimstudyError("there are no rows of data under a header")
    header = [_name(cell) for cell in table[0][1]]
    body = [row for row in table[1:] if not _is_comment(row[1], len(header))]
    if all(len(cells) == len(header) + 1 for _, cells in body) and any(c[-1] for _, c in body):
        header.insert(0, "")  # R's write.table gives the row names no heading
    width = max(j for j, name in enumerate(header) if name) + 1
    for number, cells in body:
        if len(cells) < width or any(map(_name, cells[len(header) :])):
            raise SimstudyError(
                f"{unit} {number} has {len(cells)} fields where the header has {len(header)}: "
                "correct or remove it"
            )
    columns = {}
    for name in request.columns:
        if header.count(name) > 1:
            raise SimstudyError(f"two columns are named {name!r}: rename one")
        if name in header:
            position = header.index(name)
            columns[name] = [cells[position] for _, cells in body]
        elif name != "pi":
            raise unknown("column", name, filter(None, header))
    index = pd.Index([number for number, _ in body], name=unit)
    return convert_columns(columns, index, request.labels, request.decimal, delimiter)


def _is_comment(cells: list[Any], width: int) -> bool:
    return len(cells) != width and bool(re.match(r"#(\s|$)", _name(cells[0])))
