"""The data sets in this folder. Its README gives their sources."""

from pathlib import Path

import pandas as pd

_FOLDER = Path(__file__).parent


def load_cd4() -> pd.DataFrame:
    """The paper's application: 1,405 visits of 467 patients in the ddI/ddC trial.

    `cd4` is the square root of the cell count. From Goldman et al. (1996), as `aids` in R's JSM.
    """
    return pd.read_csv(_FOLDER / "cd4.csv")


def load_published_rates() -> pd.DataFrame:
    """The 432 CvM rejection rates in Tables 1 and 2 of the paper."""
    return pd.read_csv(_FOLDER / "paper_tables.csv")
