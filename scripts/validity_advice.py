"""What a stored p-value cannot show: whether `diagnose` names the right term, cure and row.

    python scripts/validity_advice.py results/validity_advice.csv

It adds to that file, so an interrupted run carries on. scripts/validity.py reads it.

    python scripts/validity_advice.py results/validity_cures.csv reports/validity/analyses/cures.md

With a page to write, it does the same for the cures of binomial and Poisson models.
"""

import sys
import zlib
from functools import partial
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

import simstudy
from simstudy.diagnosis.result import verdict_of

REPLICATES, GENERALISED_REPLICATES, ALPHA = 400, 100, 0.05


def visits(rng, units, rows, rho=0.0):
    """Standard normal intercepts b, slopes s and errors e, and x, whose unit part is u."""
    errors = rng.normal(size=(units, rows))
    for row in range(1, rows):
        errors[:, row] = rho * errors[:, row - 1] + np.sqrt(1 - rho**2) * errors[:, row]
    unit, time = np.divmod(np.arange(units * rows), rows)
    b, s, u = rng.normal(size=(3, units))[:, unit]
    x = u + rng.normal(scale=np.sqrt(0.44), size=len(unit))
    columns = {"id": unit, "time": time, "arm": unit % 2, "x": x, "u": u, "b": b, "s": s}
    return pd.DataFrame(columns | {"e": errors.ravel()})


def diagnose(formula, data, rng, **options):
    return simstudy.diagnose(simstudy.fit(formula, data), int(rng.integers(10**9)), **options)


def names(found, test, variable):
    rejecting = found.table[found.table["p_adjusted"] <= ALPHA]
    return (test, variable) in zip(rejecting["test"], rejecting["variable"], strict=True)


def suggests(found, term):
    return term in (found.suggestion() or "")


def interaction(rng):
    """The model has three pairs, so the right one must be picked."""
    data = visits(rng, 60, 5).eval("y = 0.5*time + 0.15*time*x + b + e")
    found = diagnose("y ~ time + x + arm + (1 | id)", data, rng, time="time")
    return {"named": names(found, "interaction", "time:x"), "cured": suggests(found, "time:x")}


def sites(rng, sd):
    """Ten sites of eight units, and a treatment that goes by site."""
    data = visits(rng, 80, 5).eval("site = id // 8").eval("treated = site % 2")
    data["y"] = data.eval("0.5*time + b + e") + sd * rng.normal(size=10)[data["site"]]
    data["site"] = "site " + data["site"].astype(str)
    found = diagnose("y ~ time + treated + (1 | id)", data, rng, time="time", omitted="site")
    if not sd:
        return {"rejected": found.p_value <= ALPHA}
    return {"named": names(found, "group", "site"), "cured": suggests(found, "(1 | site)")}


def slope_or_serial(rng, rho, slope_sd, cure):
    """The sizes of the faults are those in conf/scenario/validity_visits.yaml."""
    data = visits(rng, 60, 6, rho)
    data["y"] = data.eval(f"0.1*time + 0.5*arm + {slope_sd}*s*time/5 + sqrt(0.5)*(b + e)")
    found = diagnose("y ~ time * arm + (1 | id)", data, rng, time="time")
    return {"cured": suggests(found, cure)}


def slip(rng, units, rows, effects, factor):
    """One response, anywhere, is multiplied by `factor`. The mean is about six times σ."""
    data = visits(rng, units, rows).eval("y = 6 + 0.25*time + 0.5*arm + 0.5*x + b + e")
    if effects == "time":
        data["y"] += 0.3 * data["s"] * data["time"]
    row = rng.integers(len(data))
    data.loc[row, "y"] *= factor
    found = diagnose(f"y ~ time + arm + x + ({effects} | id)", data, rng, draws=99)
    named = verdict_of(found).outliers
    if factor == 1:
        return {"warned": named is not None}
    return {"row named": named is not None and row in named.outliers.rows}


def alone(rng, test, mean, formula):
    """The power of one test at its family's level, with no adjustment for the other tests."""
    data = visits(rng, 60, 5).eval(f"y = 0.5*time + {mean} + e")
    return {"p ≤ .025": diagnose(formula, data, rng, tests=test, draws=999).p_value <= ALPHA / 2}


SIZES = [(25, 2, "1"), (25, 6, "1"), (25, 6, "time"), (100, 4, "time")]
DESIGNS = {
    "an interaction, one of three pairs": interaction,
    "a missing factor": partial(sites, sd=1),
    "a factor that is rightly left out": partial(sites, sd=0),
    "AR(1) errors": partial(slope_or_serial, rho=0.7, slope_sd=0, cure="ar(time | id)"),
    "a missing slope": partial(slope_or_serial, rho=0, slope_sd=1, cure="+ (time | id)"),
} | {
    f"{truth}: {units} units of {rows} rows, ({effects} | id)": partial(
        slip, units=units, rows=rows, effects=effects, factor=factor
    )
    for truth, factor in {"one value times ten": 10, "no outlier": 1}.items()
    for units, rows, effects in SIZES
}
# These two were added after the study had run, to find the cause of its misses.
DESIGNS["confounding, by its test alone"] = partial(
    alone, test="between", mean="0.6*u + 0.8*b", formula="y ~ time + x + (1 | id)"
)
DESIGNS["one of three pairs, by its test alone"] = partial(
    alone, test="interaction", mean="0.15*time*x + b", formula="y ~ time + x + arm + (1 | id)"
)


def generalised(rng, family, right, square=0.0, slope=0.0, row=0.0, zeros=0.0):
    """`right` names the right cure. It is judged only where the verdict rejects."""
    units, rows, intercept, sd = (60, 8, -0.5, 1) if family == "binomial" else (40, 6, 1, 0.5)
    unit = np.arange(units).repeat(rows)
    x, (z, b, s) = rng.uniform(-1.7, 1.7, len(unit)), rng.normal(size=(3, units))[:, unit]
    eta = intercept + (0.5 + slope * s) * x + 0.3 * z + sd * b + square * (x**2 - 1)
    mean = np.exp(eta + row * rng.normal(size=len(unit)))
    y = rng.binomial(1, mean / (1 + mean)) if family == "binomial" else rng.poisson(mean)
    data = {"id": unit, "x": x, "z": z, "y": y * (rng.random(len(unit)) >= zeros)}
    model = simstudy.fit("y ~ x + z + (1 | id)", data, family=family)
    verdict = verdict_of(simstudy.diagnose(model, int(rng.integers(10**9)), draws=999))
    if not verdict.advice.faults:
        return {"rejected": 0.0}
    given = [CURES.get(trial.cure.term, trial.cure.term) for trial in verdict.advice.advised]
    if any(note.kind == "zero_inflation" for note in verdict.beyond_cures):
        given.append("zeros")
    shares = {"right": right in given, "only": given == [right], "none": not given}
    return {"rejected": 1.0} | {name: float(share) for name, share in shares.items()}


CURES = {
    "I(x^2)": "square",
    **dict.fromkeys(["(x | id)", "(0 + x | id)"], "slope"),
    **dict.fromkeys(["the negative binomial", "an effect for each row"], "overdispersion"),
}
GENERALISED = {
    design: partial(generalised, family=family, right=right, **fault)
    for design, family, right, fault in [
        ("binary, .4x² missing", "binomial", "square", {"square": 0.4}),
        ("binary, a slope of sd 1 missing", "binomial", "slope", {"slope": 1}),
        ("Poisson, .15x² missing", "poisson", "square", {"square": 0.15}),
        ("Poisson, a slope of sd .3 missing", "poisson", "slope", {"slope": 0.3}),
        ("Poisson, an effect of sd .4 for each row", "poisson", "overdispersion", {"row": 0.4}),
        ("Poisson, 12% more zeros", "poisson", "zeros", {"zeros": 0.12}),
    ]
}


def write_page(path, page):
    table = pd.read_csv(path).pivot(index="design", columns="outcome", values="rate")
    source = Path(__file__).with_suffix(".md.jinja").read_text("utf-8")
    template = jinja2.Template(source, keep_trailing_newline=True, trim_blocks=True)
    rows = table.loc[list(GENERALISED)].reset_index().to_dict("records")
    page.write_text(template.render(rows=rows, replicates=GENERALISED_REPLICATES), "utf-8")


def simulate(path, designs, replicates):
    path.parent.mkdir(parents=True, exist_ok=True)
    done = set(pd.read_csv(path)["design"]) if path.exists() else set()
    for design in (design for design in designs if design not in done):
        streams = ([zlib.crc32(design.encode()), replicate] for replicate in range(replicates))
        outcomes = pd.DataFrame([designs[design](np.random.default_rng(s)) for s in streams])
        rates = outcomes.mean().rename_axis("outcome").reset_index(name="rate")
        rates = rates.assign(design=design, replicates=replicates)
        rates.to_csv(path, mode="a", header=not path.exists(), index=False)


if __name__ == "__main__":
    results, *pages = map(Path, sys.argv[1:])
    if pages:
        simulate(results, GENERALISED, GENERALISED_REPLICATES)
        write_page(results, *pages)
    else:
        simulate(results, DESIGNS, REPLICATES)
