"""Parquet, whose columns keep their own types."""

import io
from typing import Any

import pandas as pd

from simstudy.data.request import Request
from simstudy.data.typed import impossible_date, numbered


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    import pyarrow.parquet

    table = pyarrow.parquet.read_table(io.BytesIO(content))
    table = _without_impossible_dates(table, request)
    frame = table.to_pandas(integer_object_nulls=True)  # as floats, long ids would merge
    named = [name for name in frame.index.names if name and name not in frame]
    frame = frame.reset_index(named) if named else frame
    columns = {}
    for name, j in request.positions(list(frame)).items():
        column = frame.iloc[:, j]
        whole = column.dtype == object and pd.api.types.infer_dtype(column) == "integer"
        columns[name] = pd.Series(pd.array(column.tolist())) if whole else column
    return numbered(columns)


def _without_impossible_dates(table: Any, request: Request) -> Any:
    """pandas cannot hold them. They do no harm in a column that is not wanted."""
    import pyarrow.compute

    for position, field in reversed(list(enumerate(table.schema))):
        if pyarrow.types.is_date(field.type):
            years = pyarrow.compute.year(table[position]).to_numpy()
            is_impossible = (years < 1) | (years > 9999)
            if is_impossible.any() and request.wants(field.name):
                raise impossible_date(field.name, int(is_impossible.argmax()))
            if is_impossible.any():
                table = table.remove_column(position)
    return table
