"""The two scales of a generalised model's answers: its link's, and its response's."""

import pandas as pd

from simstudy.errors import unknown
from simstudy.glmm.families import LOG, LOGIT, Link
from simstudy.model.estimates import Estimates

SCALES = ("response", "link")
LINKS_WITH_RATIOS = (LOGIT, LOG)  # under which pairs of means are odds ratios, or rate ratios


def link_to_undo(fit: Estimates, scale: str) -> Link | None:
    """None if the linear predictor is already on that scale, as a normal model's always is."""
    if not isinstance(scale, str) or scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    return fit.family.link if fit.family and scale == "response" else None


def transformed(table: pd.DataFrame, link: Link | None) -> pd.DataFrame:
    """The estimates and limits with the link undone, and standard errors by the delta method."""
    if link is None:
        return table
    values = {name: link.mean(table[name].to_numpy()) for name in ("estimate", "lower", "upper")}
    return table.assign(**values, se=table["se"] * link.slope(table["estimate"].to_numpy()))
