"""Nested and crossed models, simulated and real, in units of one lmer fit."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy
from benchmarks.lme4 import NO_R, has_lme4, time_lme4
from benchmarks.measure import run_python, seconds

NESTED = "y ~ x + (x | clinic) + (x | clinic:patient)"
INTERCEPTS = "y ~ x + (1 | subject) + (1 | item)"
SLOPES = "y ~ x + (x | subject) + (x | item)"
REAL = {  # R's package, the formula, and what follows the fit
    "ScotsSec": ("mlmRev", "attain ~ verbal * sex + (1 | primary) + (1 | second)", ["sf"]),
    "egsingle": ("mlmRev", "math ~ year + (year | childid) + (year | schoolid)", ["sf"]),
    "Chem97": ("mlmRev", "score ~ gcsecnt + (1 | school) + (1 | lea)", ["sf"]),
    "InstEval": ("lme4", "y ~ service + (1 | s) + (1 | d) + (1 | dept)", ["diagnose", "sim"]),
    "star": (
        "mlmRev",
        "math ~ factor(gr) + sx + cltype + (yrs | id) + (1 | tch) + (yrs | sch)",
        ["diagnose"],
    ),
}


def nested() -> Iterator[str]:
    """A fit and its sf test (M = 500) on one core: four visits each, slopes at both levels."""
    for clinics, patients in [(4, 100), (3, 300), (20, 45), (20, 450)]:
        yield _compare(f"{clinics} × {patients}", NESTED, _clinics(clinics, patients), "sf")


def crossed() -> Iterator[str]:
    """The same, with every subject meeting every item."""
    yield _compare("40 × 24 with slopes", SLOPES, _subjects_and_items(40, 24), "sf")
    yield _compare("120 × 80", INTERCEPTS, _subjects_and_items(120, 80), "sf")


def real() -> Iterator[str]:
    """The same on data from R's mlmRev and lme4, and for the largest, other tests."""
    for name, (package, formula, tasks) in REAL.items():
        code = (
            f"data({name}, package = '{package}'); write.csv({name}, stdout(), row.names = FALSE)"
        )
        with tempfile.TemporaryFile() as file:
            if not has_lme4() or subprocess.run(["Rscript", "-e", code], stdout=file).returncode:
                yield f"{name} is absent: apt-get install r-cran-{package.lower()}"
                continue
            file.seek(0)
            data = pd.read_csv(file)
        for task in tasks:
            yield _compare(f"{name}, {task}", formula, data, task)


def _clinics(clinics: int, patients: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    patient, x = np.divmod(np.arange(clinics * patients * 4), 4)
    return _with_response(rng, x / 3, clinic=patient // patients, patient=patient)


def _subjects_and_items(subjects: int, items: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    subject, item = np.divmod(np.arange(subjects * items), items)
    return _with_response(rng, rng.random(len(item)), subject=subject, item=item)


def _with_response(rng: np.random.Generator, x: np.ndarray, **groups: np.ndarray) -> pd.DataFrame:
    b = sum(rng.normal(0, 0.5, (codes.max() + 1, 2))[codes] for codes in groups.values())
    y = x + (b * np.column_stack([np.ones(len(x)), x])).sum(axis=1) + rng.normal(0, 0.7, len(x))
    return pd.DataFrame({"y": y, "x": x, **groups})


def _compare(label: str, formula: str, data: pd.DataFrame, task: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "data.csv"), index=False)
        run = run_python("-m", __name__, str(file), formula, task, SLURM_CPUS_PER_TASK="1")
    fit, whole, loglik = map(float, run.output.split())
    text = f"{label}: {whole:.2f} s, of which the fit {fit:.2f} s, {run.megabytes:,.0f} MB"
    if not has_lme4():
        return f"{text}. {NO_R}"
    theirs = time_lme4(formula, data, "fit", 1 if len(data) > 20_000 else 5)
    return (
        f"{text}; lmer {theirs.seconds:.2f} s, so {whole / theirs.seconds:.1f} fits; "
        f"log-likelihood less lmer's {loglik - theirs.loglik:+.1e}"
    )


def _run(formula: str, data: pd.DataFrame, task: str, draws: int) -> tuple[float, float, float]:
    models = []
    fit = seconds(lambda: models.append(simstudy.fit(formula, data)))
    if task == "diagnose":
        test = seconds(lambda: simstudy.diagnose(models[0], 1))
    else:
        test = seconds(lambda: simstudy.gof_test(models[0], task, draws, 1))
    return fit, fit + test, models[0].loglik


if __name__ == "__main__":
    _, path, model, chosen = sys.argv
    _run(SLOPES, _subjects_and_items(12, 10), chosen, 1)  # loads the kernels, as R has loaded lme4
    print(*_run(model, pd.read_csv(path), chosen, 500))
