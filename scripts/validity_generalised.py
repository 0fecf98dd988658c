"""Write the validity page of binomial and count models.

    python scripts/validity_generalised.py results/validity_generalised reports/validity

The results of study=validity_generalised_faults and study=validity_generalised_square must lie
beside the first folder.
"""

import sys
from functools import partial
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from validity import ALPHA, SCRIPTS, counts, judge, markdown, share_of

import simstudy

FAULTS = {  # a grid key, and the test that should name the fault
    "bend": "fixed:form:x",
    "slope": "random:slope:x",
    "noise": "random:dispersion",
    "zeros": "random:zeros",
}
# The verdict's power in a pilot of 300 data sets each, before these tests were part of simstudy.
PILOT = {
    ("binary", "bend"): 0.70,
    ("binary", "slope"): 0.85,
    ("counts", "bend"): 0.64,
    ("counts", "slope"): 0.81,
    ("counts", "noise"): 0.96,
    ("counts", "zeros"): 0.98,
}
FEATURES = {  # of a correct model, by what its cell has
    "size == 3": "three rows a unit, sd 2",
    "base <= -2": "rare events",
    "slope > 0": "a random slope",
    "noise > 0": "an effect for each row",
    "longest > 1": "an offset",
    "clinics == 25": "25 clinics",
    "clinics == 6": "6 clinics",
}


def design_of(cell):
    name = cell["scenario"].removeprefix("validity_glmm_").removesuffix("_faults")
    return name.replace("_", " ")


def rates(rows, **tests):
    """How often the verdict rejects, and any test that matches each pattern."""
    share, rejected = partial(share_of, rows=rows), rows[rows["p_value"] <= ALPHA]
    found = {
        name: share(rejected[rejected["process"].str.match(test)]) for name, test in tests.items()
    }
    lost = {"with failed refits": share(rows[rows["failed_refits"] > 0])}
    return {"diagnose": share(rejected), **found, **lost, **counts(rows)}


def summarise_correct(rows):
    cell = rows.iloc[0]
    features = [text for rule, text in FEATURES.items() if len(rows.head(1).query(rule))]
    units = cell["n"] if pd.notna(cell["n"]) else cell["clinics"] * cell["patients"]
    design = ", ".join([design_of(cell), *features])
    return {"design": design, "n": int(units), **rates(rows, **{"fixed blamed": "fixed"})}


def summarise_faulty(rows):
    cell = rows.iloc[0]
    design, fault = design_of(cell), next(key for key in FAULTS if cell[key] > 0)
    tests = {"named": FAULTS[fault], "fixed blamed": "fixed", "form blamed": "fixed:form"}
    pilot = PILOT.get((design, fault), np.nan)
    return {"design": design, "fault": fault, "pilot": pilot, **rates(rows, **tests)}


def targets(correct, faulty):
    labelled = correct.assign(design=correct["design"] + ", n = " + correct["n"].astype(str))
    yield judge("correct, 25 units or more", "diagnose", 0.065, labelled.eval("rate = diagnose"))
    faulty = faulty.assign(design=faulty["design"] + ", " + faulty["fault"])
    for _, cell in faulty.dropna(subset="pilot").groupby("design", sort=False):
        least = round(cell["pilot"].item() - 0.1, 2)
        yield judge(cell["design"].item(), "diagnose", least, cell.eval("rate = diagnose"))
    spread = faulty.query("fault in ['noise', 'zeros']").eval("rate = `form blamed`")
    yield judge("overdispersion or extra zeros, with a right mean", "form blamed", 0.06, spread)


def square(results):
    """The power against a missing square, as more tests share the level."""
    along_x = "scheme == 'wild' and process == 'Fs' and statistic == 'CvM'"
    steps = [
        ("the sum along x alone", ALPHA, along_x),
        ("the same", ALPHA / 2, along_x),
        ("`form` of x and z, and `overall`", ALPHA / 2, "scheme == 'curves'"),
        ("all five, with 3,999 draws", ALPHA / 2, "scheme == 'more_draws'"),
    ]
    for tests, level, chosen in steps:
        rejected = results.query(f"{chosen} and p_value <= {level}")
        yield {"tests": tests, "level": level, "power": share_of(rejected, results)}


def main(study, folder):
    results = [simstudy.load_results(name) for name in (study, f"{study}_faults")]
    correct, faulty = (
        pd.DataFrame([summarise(rows) for _, rows in found.groupby("cell", sort=False)])
        for summarise, found in zip((summarise_correct, summarise_faulty), results, strict=True)
    )
    tables = {"correct": correct, "faulty": faulty}
    source = (SCRIPTS / "validity_generalised.md.jinja").read_text("utf-8")
    page = jinja2.Template(source, keep_trailing_newline=True).render(
        {name: markdown(table) for name, table in tables.items()},
        targets=markdown(pd.DataFrame(targets(correct, faulty))),
        square=markdown(pd.DataFrame(square(simstudy.load_results(f"{study}_square")))),
        replicates={name: table["replicates"].min() for name, table in tables.items()},
        right=correct.set_index(["design", "n"]),
        fault=faulty.set_index(["design", "fault"]),
    )
    (folder / "generalised.md").write_text(page, "utf-8")
    for name, rows in zip(("generalised", "generalised_faults"), results, strict=True):
        found = simstudy.rejection_rates(rows, alpha=ALPHA)
        found.to_csv(folder / f"study/{name}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
