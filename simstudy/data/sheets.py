"""Excel's xlsx."""

import io
from typing import Any

import pandas as pd

from simstudy.data.request import Request
from simstudy.data.rows import Row, find_header, read_rows
from simstudy.errors import SimstudyError, unknown


def read_xlsx(content: bytes, request: Request) -> pd.DataFrame:
    return read_rows(_sheet_rows(content, request), request, "row", delimiter=None)


def _sheet_rows(content: bytes, request: Request) -> list[Row]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception:  # openpyxl has no one error for a bad file
        raise SimstudyError("this is not a readable xlsx file: save it as xlsx or CSV") from None
    sheets = {sheet.title: _rows_of(sheet) for sheet in book.worksheets}
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise unknown("sheet", request.sheet, sheets)
        return sheets[request.sheet]
    found = {name: find_header(rows, request)[0][0] for name, rows in sheets.items()}
    best = [name for name in sheets if found[name] == max(found.values())]
    if len(best) > 1 and found[best[0]]:
        raise SimstudyError(f"the sheets {best} all have these columns: choose one with --sheet")
    return sheets[best[0]]


def _rows_of(sheet: Any) -> list[Row]:
    """A cell that is merged down a column, as a subject's name often is, holds for each row."""
    rows = [list(cells) for cells in sheet.values]
    for merged in sheet.merged_cells.ranges:
        if merged.min_col == merged.max_col:
            first, *covered = rows[merged.min_row - 1 : merged.max_row]
            for cells in covered:
                cells[merged.min_col - 1] = first[merged.min_col - 1]
    return list(enumerate(rows, 1))
