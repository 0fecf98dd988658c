"""Read a table of results, whose grid keys may have the names of our own columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError
from simstudy.store.columns import COLUMNS, ESTIMATE_COLUMNS, free_names

CURE = "give what run_study or load_results returned, or a study's folder"


class ResultsTable:
    """What `run_study` or `load_results` returned, perhaps with rows dropped or columns added."""

    def __init__(self, table: Any, required: Iterable[str]) -> None:
        if not isinstance(table, pd.DataFrame):
            raise SimstudyError(f"results cannot be a {type(table).__name__}: {CURE}")
        if lacking := [name for name in required if name not in table]:
            raise SimstudyError(f"results has no column {', '.join(lacking)}: {CURE}")
        self.table = table
        self.own_names = _own_names(list(table))
        ours = {*COLUMNS.names, *self.own_names.values()}
        self.labels = [name for name in table if name not in ours]

    @property
    def failed(self) -> np.ndarray:
        if "error" not in self.table:
            return np.zeros(len(self.table), bool)
        return self.table["error"].notna().to_numpy()

    def numbers(self, name: str) -> np.ndarray:
        """One of the columns of estimates, or `truth`. It is all NaN if the table lacks it."""
        if name not in self.own_names:
            return np.full(len(self.table), np.nan)
        try:
            return pd.to_numeric(self.table[self.own_names[name]]).to_numpy(float, na_value=np.nan)
        except (ValueError, TypeError):
            raise SimstudyError(f"{name} holds something other than numbers: {CURE}") from None

    def group_numbers(self, names: list[str]) -> np.ndarray:
        """For each row, the number of its group, counted from 0 in the order of first rows."""
        if not names:
            return np.zeros(len(self.table), int)
        groups = self.table.groupby(names, sort=False, dropna=False, observed=True)
        return groups.ngroup().to_numpy(int)


def _own_names(columns: list[Any]) -> dict[str, str]:
    """What our columns of estimates are called: `lower_`, say, if `lower` is a grid key."""
    grid_keys = []
    if "scenario" in columns and "cell" in columns:
        between = columns[columns.index("scenario") : columns.index("cell")]
        grid_keys = [] if "scheme" in between else between  # then the columns were reordered
    names = {}
    for name in (*ESTIMATE_COLUMNS, "truth"):
        found = [c for c in columns if str(c).rstrip("_") == name and c not in grid_keys]
        if found:
            names[name] = max(found, key=len)
    return names if "estimate" in names else {}


def after_labels(labels: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """Side by side. A user's grid key keeps its name, and our column of that name gets a _."""
    names = free_names(columns.columns, labels.columns)
    parts = labels, columns.set_axis(names, axis=1)
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
