"""Write reports/laplace/README.md: the bias and coverage of Laplace and of quadrature.

python scripts/laplace.py RESULTS FOLDER
"""

import sys
from pathlib import Path

import jinja2
import pandas as pd
from findings import SCRIPTS, markdown

import simstudy

CELL = ["size", "variance"]
METHODS = {"laplace": "Laplace", "quadrature": "quadrature"}
VARIANCE = "var(1 | cluster)"


def side_by_side(values: pd.DataFrame) -> str:
    """`values` is indexed by cell and method."""
    table = values.unstack("method").rename(columns=METHODS)
    table.columns = [": ".join(names) for names in table.columns]
    return markdown(table)


def measured(measures: pd.DataFrame, estimand: str, chosen: dict[str, str]) -> str:
    """In per cent, under the headings that are `chosen`."""
    own = measures[measures["estimand"] == estimand].set_index([*CELL, "method"])
    columns = {}
    for heading, name in chosen.items():
        rows = own[own["measure"] == name]
        shown = zip(100 * rows["value"], 100 * rows["mcse"], strict=True)
        columns[heading] = pd.Series([f"{v:z.1f} ({mcse:.1f})" for v, mcse in shown], rows.index)
    return side_by_side(pd.DataFrame(columns))


def troubles(results: pd.DataFrame) -> str:
    fits = results.rename(columns={"scheme": "method"}).groupby([*CELL, "method", "replicate"])
    first = fits.first().groupby([*CELL, "method"])  # a row's error, if any has one
    counts = {"failed": first["error"].count(), "singular": first["singular"].sum()}
    return side_by_side(pd.DataFrame(counts | {"warned": first["warnings"].count()}))


def main(results_folder: str, out: str) -> None:
    results = simstudy.load_results(results_folder)
    measures = simstudy.performance(results)
    both = {"bias": "relative_bias", "coverage": "coverage"}
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    page = environment.from_string((SCRIPTS / "laplace.md.jinja").read_text("utf-8")).render(
        replicates=f"{results['replicate'].nunique():,}",
        variance=measured(measures, VARIANCE, {"bias": "relative_bias"}),
        treated=measured(measures, "treated", both),
        x=measured(measures, "x", both),
        intercept=measured(measures, "(Intercept)", both),
        troubles=troubles(results),
    )
    Path(out).mkdir(parents=True, exist_ok=True)
    Path(out, "README.md").write_text(page, "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
