"""Time lme4, through lme4.R."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

NO_R = "lme4 is not timed, since R or lme4 is absent: apt-get install r-cran-lme4"


class Timing(NamedTuple):
    seconds: float  # for one
    loglik: float


@cache
def has_lme4() -> bool:
    if not shutil.which("Rscript"):
        return False
    return not subprocess.run(["Rscript", "-e", "library(lme4)"], capture_output=True).returncode


def time_lme4(formula: str, data: pd.DataFrame, task: str, count: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "data.csv"), index=False, na_rep="NA")
        command = ["Rscript", Path(__file__).with_suffix(".R"), file, formula, task, str(count)]
        done = subprocess.run(list(map(str, command)), capture_output=True, check=True)
    return Timing(*map(float, done.stdout.split()))
