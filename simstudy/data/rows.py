"""Find the table among the rows of a text file or a sheet.

Knowing the columns' names lets us find the header, the delimiter and the sheet by looking for them.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import pandas as pd

from simstudy.data.request import Request
from simstudy.data.text import clean
from simstudy.data.totals import summary_rows
from simstudy.data.values import convert_columns, mention_words_read_as_missing
from simstudy.errors import SimstudyError

HEADER_SEARCH_ROWS = 100
COLUMNS_SEARCHED_FOR_TOTALS = 5  # the first, beside those that the model uses

Row = tuple[int, list[Any]]  # its number in the file, and its cells


def find_header(rows: Iterable[Row], request: Request) -> tuple[tuple[int, int], int]:
    """Return a score, by which delimiters and sheets are compared, and the header's number.

    The header holds the most wanted names; failing that, it is the first row of the usual width.
    A title that mentions the names loses to it for not having that width.
    """
    top = [(n, [clean(cell) for cell in cells]) for n, cells in islice(rows, HEADER_SEARCH_ROWS)]
    widths = Counter(sum(map(bool, names)) for _, names in top if any(names))
    if not widths:
        return (0, 0), 0
    usual = widths.most_common(1)[0][0]
    is_table = usual > 1  # under the wrong delimiter, each line is one cell

    def merit(row: tuple[int, list[str]]) -> tuple[int, bool]:
        wanted_names = len(set(row[1]) & set(request.columns)) if is_table else 0
        return wanted_names, sum(map(bool, row[1])) >= usual

    header = max(top, key=merit)  # the first of equals
    score = (merit(header)[0], widths[usual]) if is_table else (0, 0)
    return score, header[0]


def read_rows(
    rows: Iterable[Row], request: Request, unit: str, delimiter: str | None
) -> pd.DataFrame:
    """The requested columns. `unit` is what the file calls a row, such as "line"."""
    header, body = _header_and_body(rows, request, unit)
    positions = request.positions(header)

    def column(position: int) -> list[Any]:
        return [cells[position] for _, cells in body]

    def converted() -> pd.DataFrame:
        columns = {name: column(position) for name, position in positions.items()}
        index = pd.Index([number for number, _ in body], name=unit)
        return convert_columns(columns, index, request.labels, request.decimal, delimiter)

    table = converted()
    named = [position for position, name in enumerate(header) if name]
    searched = sorted({*named[:COLUMNS_SEARCHED_FOR_TOTALS], *positions.values()})
    written = pd.DataFrame({position: column(position) for position in searched}, dtype=object)
    if summaries := set(summary_rows(table, written)):
        body = [row for place, row in enumerate(body) if place not in summaries]
        table = converted()  # without the word "Total", a column may be numbers
    for name, position in positions.items():
        mention_words_read_as_missing(name, column(position), table[name])
    return table


def _header_and_body(
    rows: Iterable[Row], request: Request, unit: str
) -> tuple[list[str], list[Row]]:
    filled = [row for row in rows if any(map(clean, row[1]))]
    header_number = find_header(filled, request)[1]
    table = [row for row in filled if row[0] >= header_number]
    if len(table) < 2:
        raise SimstudyError("there are no rows of data under a header")
    header = [clean(cell) for cell in table[0][1]]
    body = [row for row in table[1:] if not _is_comment(row[1], len(header))]
    if all(len(cells) == len(header) + 1 for _, cells in body) and any(c[-1] for _, c in body):
        header.insert(0, "")  # R's write.table gives the row names no heading
    width = max(j for j, name in enumerate(header) if name) + 1
    for number, cells in body:
        if len(cells) < width or any(map(clean, cells[len(header) :])):
            raise SimstudyError(
                f"{unit} {number} has {len(cells)} fields where the header has {len(header)}: "
                "correct or remove it"
            )
    return header, body


def _is_comment(cells: list[Any], width: int) -> bool:
    return len(cells) != width and bool(re.match(r"#(\s|$)", clean(cells[0])))
