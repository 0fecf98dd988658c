"""Parquet, whose columns keep their own types."""

import io

import pandas as pd

from simstudy.data.request import Request
from simstudy.data.typed import numbered


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    import pyarrow.parquet

    table = pyarrow.parquet.read_table(io.BytesIO(content))
    frame = table.to_pandas(integer_object_nulls=True)  # as floats, long ids would merge
    named = [name for name in frame.index.names if name and name not in frame]
    frame = frame.reset_index(named) if named else frame
    columns = {}
    for name, j in request.positions(list(frame)).items():
        column = frame.iloc[:, j]
        whole = column.dtype == object and pd.api.types.infer_dtype(column) == "integer"
        columns[name] = pd.Series(pd.array(column.tolist())) if whole else column
    return numbered(columns)
