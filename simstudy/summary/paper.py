"""Set a study's rates beside the paper's, for the cells that really are the paper's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from simstudy.cusum.options import Options
from simstudy.data.bundled import load_published_rates
from simstudy.scenario.cell import Cell
from simstudy.scenario.files import bundled_scenarios
from simstudy.store.manifest import Manifest

PUBLISHED_REPLICATES = 5000
FEWEST_DRAWS = 99  # for a test at α = .01
FEWEST_FOR_THE_RULE = 500  # replicates
FEWEST_EXPECTED = 10  # in each entry of the 2 × 2 table, for the normal approximation
_EXAMPLES = {"example1": "I", "example2": "II", "example3": "III", "example4": "IV"}
SF_O_DIFFERS_IN = ("example1", "example2", "example4")


def add_published(rates: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """Add the published rate, the pooled two-sample z, and at small counts an exact one."""
    keys = ["cell", "scheme", "process", "statistic", "alpha"]
    if rates.empty or not (known := _published_rows(manifest)):
        return rates.assign(published=np.nan, z=np.nan, z_exact=np.nan)
    rates = rates.merge(pd.DataFrame(known), how="left", on=keys)
    tested, published = rates["tested"], rates["published"]
    pooled = (rates["rejections"] + published * PUBLISHED_REPLICATES) / (
        tested + PUBLISHED_REPLICATES
    )
    se = np.sqrt(pooled * (1 - pooled) * (1 / tested + 1 / PUBLISHED_REPLICATES))
    z = ((rates["rate"] - published) / se).mask(se == 0, 0.0).where(tested > 0)
    expected = np.minimum(pooled, 1 - pooled) * np.minimum(tested, PUBLISHED_REPLICATES)
    return rates.assign(z=z, z_exact=_exact_z(rates[(expected < FEWEST_EXPECTED) & (tested > 0)]))


def _exact_z(rates: pd.DataFrame) -> pd.Series:
    """The normal deviate with the same tail as Fisher's test, or 0 if neither tail is under ½."""
    ours, tested = rates["rejections"].to_numpy(), rates["tested"].to_numpy()
    total = ours + np.rint(rates["published"].to_numpy() * PUBLISHED_REPLICATES).astype(int)
    law = stats.hypergeom(tested + PUBLISHED_REPLICATES, total, tested)
    above, below = stats.norm.isf(np.clip([law.sf(ours - 1), law.cdf(ours)], 1e-300, 0.5))
    return pd.Series(above - below, rates.index)


def best_z(rates: pd.DataFrame) -> pd.Series:
    return rates["z_exact"].fillna(rates["z"]) if "z_exact" in rates else rates["z"]


def _published_rows(manifest: Manifest) -> list[dict[str, Any]]:
    """A user's scenario may share a name with one of the paper's, so definitions are compared."""
    defaults = {"reml": True, **vars(Options()), "rank": manifest.settings["rank"]}
    differs = any(manifest.settings.get(key, value) != value for key, value in defaults.items())
    if differs or manifest.settings["draws"] < FEWEST_DRAWS:
        return []
    table, rows = load_published_rates(), []
    for scenario in bundled_scenarios([name for name in _EXAMPLES if name in manifest.scenarios]):
        if manifest.scenarios[scenario.name]["definition"] != scenario.definition():
            continue
        for row in table[table["example"] == _EXAMPLES[scenario.name]].to_dict("records"):
            parameters = {
                key: next(v for v in values if len(values) == 1 or v == row[key])
                for key, values in scenario.grid.items()
            }
            rows.append(
                {"cell": Cell(scenario.name, parameters).id, "scheme": row["scheme"].lower()}
                | {"process": row["process"], "statistic": "CvM", "alpha": row["alpha"]}
                | {"published": row["rate"]}
            )
    return rows
