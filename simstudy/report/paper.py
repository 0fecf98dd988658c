"""What a report says of the paper's own cells."""

import pandas as pd

from simstudy.data.bundled import load_published_rates
from simstudy.summary.paper import FEWEST_FOR_THE_RULE, SF_O_DIFFERS_IN, best_z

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


def table_rule(rates: pd.DataFrame) -> str | None:
    """Whether the study reproduces the paper's tables, in words."""
    compared = rates.dropna(subset="z")
    if compared.empty:
        return None
    differs = (
        compared["scenario"].isin(SF_O_DIFFERS_IN)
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
