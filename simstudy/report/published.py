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
_SF_O_DIFFERS_IN = ("example1", "example2", "example4")

VERDICT = "The table rule is"
RULE_NOTE = (
    "Some cells are those of Blagus and Peterlin (arXiv:1912.04089; 5,000 replicates, 500 draws). "
    "z says how many standard errors a rate here lies from theirs, so chance alone seldom takes "
    "it past 3. Where rejections or acceptances are few, it comes from Fisher's exact test. "
    "A study of all their cells reproduces the paper, by the table rule, if at least 97% of its "
    "rates have |z| ≤ 3 and none is past 4.5. The SF:O rates of Examples I, II and IV need only "
    "lie within 0.05 plus three standard errors."
)
SF_O_NOTE = (
    "SF:O is expected to differ a little from the paper in Examples I, II and IV. In a singular "
    "refit J loses a column (rank=fitted), but the paper's nlme fits stop short of the boundary. "
    "Its figures lie between that rule and rank=design, in which J never loses one."
)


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
    z, sf_o = best_z(compared)[~differs].abs(), compared[differs]
    gaps = (sf_o["rate"] - sf_o["published"]).abs()
    near = gaps <= 0.05 + 3 * sf_o["se"]
    text = f"{(z <= 3).sum()} of {len(z)} rates have |z| ≤ 3, and the largest |z| is {z.max():.2f}."
    if z.empty:
        text = "Only SF:O rates are shared."
    if len(sf_o):
        text += (
            f" Counted apart, {near.sum()} of {len(sf_o)} SF:O rates of Examples I, II and IV "
            f"lie within 0.05 plus three standard errors, and the largest gap is {gaps.max():.3f}."
        )
    if len(compared) < len(load_published_rates()):
        return f"Against the paper, for the rates that it shares with this study: {text}"
    if compared["tested"].min() < FEWEST_FOR_THE_RULE:
        return (
            f"Against the paper: {text} Fewer than {FEWEST_FOR_THE_RULE} replicates could hide a "
            "real difference, so the table rule is not applied."
        )
    met = (z <= 3).mean() >= 0.97 and z.max() <= 4.5 and near.all()
    return f"{VERDICT} {'met' if met else 'NOT met'}: {text}"
