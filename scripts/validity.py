"""Write reports/validity/README.md: each target of `diagnose`, beside what the study found."""

import sys
from pathlib import Path

import jinja2
import pandas as pd

import simstudy

ALPHA = 0.05
SCRIPTS = Path(__file__).parent
FAULTS = {  # a grid key, its harmless value, and the test that should name the fault
    "bend": (0, "fixed:form:x1"),
    "slope": (0, "random:slope:x1"),
    "clinic_slope": (0, "random:slope:x1:clinic"),
    "patient_slope": (0, "random:slope:x1:patient:clinic"),
    "subject_slope": (0, "random:slope:x1:subject"),
    "item_slope": (0, "random:slope:x1:item"),
    "rho": (0, "random:serial"),
    "fan": (1, "random:variance:x1"),
    "leaving": (0, None),
}
EXAMPLES = {"example3": ("slope", "random:slope:x1"), "example4": ("bend", "fixed:form:x1")}


def summarise(rows: pd.DataFrame) -> dict[str, object]:
    first, count = rows.iloc[0], rows["replicate"].nunique()
    design = first["scenario"].removeprefix("validity_")
    faults = [
        (key, test)
        for key, (harmless, test) in FAULTS.items()
        if pd.notna(first[key]) and first[key] != harmless and (design, key) != ("slopes", "slope")
    ]
    fault, test = EXAMPLES.get(design) or (faults[0] if faults else ("none", None))
    rejected = rows[rows["p_value"] <= ALPHA]
    ours, theirs = rejected.query("scheme == 'diagnose'"), rejected.query("statistic == 'CvM'")

    def share(found: pd.DataFrame) -> float:
        return found["replicate"].nunique() / count

    return {
        "design": design,
        "n": int(first["n"]),
        "errors": first["law"] if pd.notna(first["law"]) else "normal",
        "fault": fault,
        "diagnose": share(ours),
        "fixed blamed": share(ours.query("process == 'fixed'")),
        "named": share(ours[ours["process"].str.startswith(test)]) if test else None,
        "paper's rule": share(theirs),
        "its F or Fs": share(theirs.query("process != 'O'")),
        "failed": rows["replicate"][rows["error"].notna()].nunique(),
    }


def targets(cells: pd.DataFrame) -> pd.DataFrame:
    correct = cells["fault"] == "none"
    easy = (cells["errors"] == "normal") & (cells["n"] >= 25)
    covariance = ~cells["fault"].isin(["none", "bend", "leaving"])
    serial_or_fan = cells["fault"].isin(["rho", "fan"]) & (cells["n"] == 60)
    rules = [
        ("correct, normal errors, 25 units or more", correct & easy, "diagnose", 0.065),
        ("correct, gamma or t errors, or 10 units", correct & ~easy, "diagnose", 0.08),
        ("only the covariance is wrong", covariance, "fixed blamed", 0.04),
        ("Example III", cells["design"] == "example3", "named", 0.85),
        ("Example IV", cells["design"] == "example4", "named", 0.55),
        ("AR(1) of .7, or an sd that quadruples; 60 units", serial_or_fan, "named", 0.85),
    ]
    rows = []
    for truth, chosen, column, bound in rules:
        own, at_least = cells[chosen], column == "named"
        missed = own[own[column] < bound] if at_least else own[own[column] > bound]
        misses = [
            f"{m.design}, n = {m.n}, {m.errors}, fault {m.fault}" for m in missed.itertuples()
        ]
        rows.append(
            {
                "truth": truth,
                "target": f"{column} {'≥' if at_least else '≤'} {bound}",
                "found": " to ".join(
                    dict.fromkeys(f"{r:.3f}" for r in own[column].agg(["min", "max"]))
                ),
                "cells met": f"{len(own) - len(missed)} of {len(own)}",
                "missed in": "; ".join(misses),
            }
        )
    return pd.DataFrame(rows)


def markdown(table: pd.DataFrame) -> str:
    shown = table.dropna(axis=1, how="all").map(
        lambda value: (
            ("" if pd.isna(value) else f"{value:.3f}") if isinstance(value, float) else value
        )
    )
    rows = [shown.columns, ["---"] * shown.shape[1], *shown.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


results = simstudy.load_results(sys.argv[1])
cells = pd.DataFrame([summarise(rows) for _, rows in results.groupby("cell", sort=False)])
template = jinja2.Template(
    (SCRIPTS / "validity.md.jinja").read_text("utf-8"), keep_trailing_newline=True
)
text = template.render(
    replicates=f"{results['replicate'].max() + 1:,}",
    targets=markdown(targets(cells)),
    correct=markdown(cells.query("fault == 'none'").drop(columns="fault")),
    faulty=markdown(cells.query("fault != 'none'").drop(columns="errors")),
)
Path(sys.argv[2]).write_text(text, "utf-8")
