"""`rejection_rates`"""

import numpy as np
import pandas as pd

from simstudy.store.folder import COLUMNS
from simstudy.store.results import TEST


def rejection_rates(results: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
    """How often each test rejects, in each cell."""
    labels = [name for name in results if name not in COLUMNS.names] + TEST
    rejected = (results["p_value"] <= alpha).astype(float).where(results["p_value"].notna())
    groups = rejected.groupby([results[name] for name in labels], sort=False, dropna=False)
    rate = groups.mean()
    mcse = np.sqrt(rate * (1 - rate) / groups.count())
    table = pd.DataFrame({"alpha": alpha, "rate": rate, "mcse": mcse})
    return table.rename(columns={name: f"{name}_" for name in labels}).reset_index()
