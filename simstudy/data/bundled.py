"""The data sets in this folder. Its README gives their sources."""

from pathlib import Path

import pandas as pd

_FOLDER = Path(__file__).parent


def load_cd4() -> pd.DataFrame:
    """Load the paper's application: 1,405 visits of 467 patients in the ddI/ddC trial.

    The data are from Goldman et al. (1996), as `aids` in the R package JSM.

    Returns
    -------
    pandas.DataFrame
        A row for each visit. `cd4` is the square root of the cell count, `time` is in months, and
        `id` is the patient.

    Examples
    --------
    >>> import simstudy
    >>> visits = simstudy.load_cd4()
    >>> len(visits), visits["id"].nunique()
    (1405, 467)
    """
    return pd.read_csv(_FOLDER / "cd4.csv")


def load_published_rates() -> pd.DataFrame:
    """The 432 CvM rejection rates in Tables 1 and 2 of the paper."""
    return pd.read_csv(_FOLDER / "paper_tables.csv")
