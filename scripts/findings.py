"""Write reports/paper/README.md: the text of findings.md.jinja, with tables from the reports."""

from pathlib import Path

import jinja2
import pandas as pd

from simstudy.cusum.schemes import SCHEMES
from simstudy.report.paper import table_rule

SCRIPTS = Path(__file__).parent
PAPER = SCRIPTS.parent / "reports" / "paper"
EXAMPLES = {"example1": "I", "example2": "II", "example3": "III", "example4": "IV"}


def read_rates(folder: str, alpha: float = 0.05, statistic: str = "CvM") -> pd.DataFrame:
    rates = pd.read_csv(PAPER / folder / "rates.csv")
    rates = rates[(rates["alpha"] == alpha) & (rates["statistic"] == statistic)]
    test = rates["scheme"].map(lambda name: SCHEMES[name].label) + ":" + rates["process"]
    return rates.assign(test=test, example=rates["scenario"].map(EXAMPLES))


def mean_rates(rates: pd.DataFrame, *keys: str, column: str = "rate") -> pd.DataFrame:
    means = rates.pivot_table(column, list(keys), "test", sort=False).sort_index()
    return means.map(three_places)


def three_places(rate: float) -> str:
    return f"{rate:.3f}".removeprefix("0")


def markdown(table: pd.DataFrame) -> str:
    flat = table.reset_index()
    rows = [flat.columns, ["--:"] * flat.shape[1], *flat.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def beside_the_paper() -> pd.DataFrame:
    ours, theirs = (
        mean_rates(read_rates("study"), "example", column=c) for c in ("rate", "published")
    )
    return ours + " / " + theirs


def rank_rules() -> pd.DataFrame:
    fitted, design = (read_rates(folder, alpha=0.10) for folder in ("study", "rank_design"))
    columns = {
        "`rank=fitted`": mean_rates(fitted, "example"),
        "published": mean_rates(fitted, "example", column="published"),
        "`rank=design`": mean_rates(design, "example"),
    }
    return pd.DataFrame({name: table["SF:O"] for name, table in columns.items()})


def other_tests() -> pd.DataFrame:
    cvm, ks = (mean_rates(read_rates("study", statistic=s), "example") for s in ("CvM", "KS"))
    exact = mean_rates(read_rates("exact"), "example")
    columns = {f"{t}, {s}": r[t] for t in ("SF:F", "SF:O") for s, r in [("CvM", cvm), ("KS", ks)]}
    return pd.DataFrame(columns | {"Exact:O, CvM": exact["Exact:O"]})


def sweep() -> pd.DataFrame:
    rates = read_rates("sweep")
    rates["errors"] = rates["scenario"].map({"example1": "normal", "example2": "gamma"})
    low, high = (
        rates.pivot_table("rate", ["errors", "n"], "test", end, sort=False).map(three_places)
        for end in ("min", "max")
    )
    return low + "–" + high


def cd4() -> pd.DataFrame:
    p_values = pd.read_csv(PAPER / "cd4" / "p_values.csv").query("statistic == 'CvM'")
    return p_values.pivot_table("p_value", "model", "process", sort=False).map(three_places)


def totals(folder: str) -> pd.Series:
    return pd.read_csv(PAPER / folder / "cells.csv").sum(numeric_only=True).map("{:,.0f}".format)


tables = {
    "beside_the_paper": beside_the_paper(),
    "rank_rules": rank_rules(),
    "other_tests": other_tests(),
    "sweep": sweep(),
    "unbalanced": mean_rates(
        read_rates("designs").query("scenario == 'unbalanced' and beta3 == 0"), "n", "n_i"
    ),
    "nested": mean_rates(read_rates("nested"), "n_i", "n"),
    "pan_lin": mean_rates(read_rates("pan_lin"), "beta3"),
    "cd4": cd4(),
}
template = jinja2.Template(
    (SCRIPTS / "findings.md.jinja").read_text("utf-8"),
    undefined=jinja2.StrictUndefined,
    keep_trailing_newline=True,
)
text = template.render(
    {name: markdown(table) for name, table in tables.items()},
    rule=table_rule(pd.read_csv(PAPER / "study" / "rates.csv")),
    totals=totals("study"),
    sweep_totals=totals("sweep"),
)
(PAPER / "README.md").write_text(text, "utf-8")
