"""The columns of the results. docs/results.md says what each means."""

from collections.abc import Collection

import pyarrow as pa

# They follow the columns that name the cell: scenario, each grid key, and cell.
COLUMNS = pa.schema(
    {
        "replicate": pa.int64(),
        "scheme": pa.string(),
        "process": pa.string(),
        "statistic": pa.string(),
        "value": pa.float64(),
        "p_value": pa.float64(),
        "singular": pa.bool_(),
        "singular_refits": pa.int64(),
        "failed_refits": pa.int64(),
        "warnings": pa.string(),
        "error": pa.string(),
    }
)
# These end a file that has estimates. They are found by place, since a grid key may have the name.
ESTIMATE_COLUMNS = ("estimate", "se", "lower", "upper")
ALL_COLUMNS = pa.schema([*COLUMNS, *(pa.field(name, pa.float64()) for name in ESTIMATE_COLUMNS)])


def standard_columns(table: pa.Table) -> pa.Table:
    """A file's rows under ALL_COLUMNS, whatever its format."""
    columns = table.select(COLUMNS.names).columns
    estimates = table.columns[table.column_names.index("error") + 1 :]
    if not estimates:
        estimates = [pa.nulls(len(table), pa.float64())] * len(ESTIMATE_COLUMNS)
    return pa.table([*columns, *estimates], schema=ALL_COLUMNS)


def free_names(ours: Collection[str], theirs: Collection[str]) -> list[str]:
    """A user's grid key keeps its name, and our column of that name gets a trailing underscore."""

    def free(name: str) -> str:
        candidate = name
        while candidate in theirs or (candidate != name and candidate in ours):
            candidate += "_"
        return candidate

    return [free(name) for name in ours]
