"""Set a study's rates beside the paper's, for the cells that really are the paper's."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.cusum.options import Options
from simstudy.data.bundled import load_published_rates
from simstudy.scenario.cell import Cell
from simstudy.scenario.files import bundled_scenarios
from simstudy.store.manifest import Manifest

PUBLISHED_REPLICATES = 5000
FEWEST_DRAWS = 99  # for a test at α = .01
FEWEST_FOR_THE_RULE = 500  # replicates: below this, z is far from normal at rates near .01
_EXAMPLES = {"example1": "I", "example2": "II", "example3": "III", "example4": "IV"}
_SF_O_DIFFERS_IN = ("example1", "example2", "example4")

VERDICT = "The table rule is"
SF_O_NOTE = (
    "SF:O is expected to differ a little from the paper in Examples I, II and IV. In a singular "
    "refit J loses a column (rank=fitted), but the paper's nlme fits stop short of the boundary. "
    "Its figures lie between that rule and rank=design, in which J never loses one."
)


def add_published(rates: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """Add the published rate, and the pooled two-sample z."""
    keys = ["cell", "scheme", "process", "statistic", "alpha"]
    if rates.empty or not (known := _published_rows(manifest)):
        return rates.assign(published=np.nan, z=np.nan)
    rates = rates.merge(pd.DataFrame(known), how="left", on=keys)
    tested, published = rates["tested"], rates["published"]
    pooled = (rates["rejections"] + published * PUBLISHED_REPLICATES) / (
        tested + PUBLISHED_REPLICATES
    )
    se = np.sqrt(pooled * (1 - pooled) * (1 / tested + 1 / PUBLISHED_REPLICATES))
    return rates.assign(z=((rates["rate"] - published) / se).mask(se == 0, 0.0))


def _published_rows(manifest: Manifest) -> list[dict[str, Any]]:
    """A user's scenario may share a name with one of the paper's, so definitions are compared."""
    defaults = {"reml": True, **vars(Options()), "rank": manifest.settings["rank"]}
    differs = any(manifest.settings[key] != value for key, value in defaults.items())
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


def table_rule(rates: pd.DataFrame) -> str | None:
    """Whether the study reproduces the paper's tables, in words."""
    compared = rates.dropna(subset="z")
    if compared.empty:
        return None
    differs = (
        compared["scenario"].isin(_SF_O_DIFFERS_IN)
        & (compared["scheme"] == "sf")
        & (compared["process"] == "O")
    )
    z, sf_o = compared["z"][~differs].abs(), compared[differs]
    gaps = (sf_o["rate"] - sf_o["published"]).abs()
    near = gaps <= 0.05 + 3 * sf_o["se"]
    text = f"{(z <= 3).sum()} of {len(z)} rates have |z| ≤ 3, and the largest |z| is {z.max():.2f}."
    if len(sf_o):
        text += (
            f" Apart from those, {near.sum()} of {len(sf_o)} SF:O rates of Examples I, II and IV "
            f"lie within 0.05 plus three standard errors, and the largest gap is {gaps.max():.3f}."
        )
    if len(compared) < len(load_published_rates()):
        return f"Against the paper, for the cells that it shares with this study: {text}"
    if compared["tested"].min() < FEWEST_FOR_THE_RULE:
        return (
            f"Against the paper: {text} With under {FEWEST_FOR_THE_RULE} replicates z is "
            "unreliable at small rates, so the table rule is not applied."
        )
    met = (z <= 3).mean() >= 0.97 and z.max() <= 4.5 and near.all()
    return f"{VERDICT} {'met' if met else 'NOT met'}: {text}"
