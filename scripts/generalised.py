"""Write reports/generalised/README.md: the size and power of the schemes for generalised models.

python scripts/generalised.py RESULTS FOLDER
"""

import sys
from pathlib import Path

import jinja2
import pandas as pd
from findings import SCRIPTS, markdown

import simstudy

CELL = ["response", "n", "n_i"]
RESPONSES = {"generalised_binary": "binary", "generalised_poisson": "Poisson"}
SCHEMES = ["wild", "pan", "parametric"]


def short(rate: float) -> str:
    return f"{rate:.3f}".removeprefix("0")


def by_test(rates: pd.DataFrame) -> str:
    table = rates.pivot_table("rate", CELL, ["process", "scheme"], observed=True)
    table = table[[(process, scheme) for process in ("F", "Fs") for scheme in SCHEMES]]
    table.loc[("mean", "", ""), :] = table.mean()
    table.columns = [f"{process}: {scheme}" for process, scheme in table.columns]
    return markdown(table.map(short))


def troubles(results: pd.DataFrame) -> str:
    rows = results.query("process == 'F' and statistic == 'CvM'")
    failed = rows.pivot_table("error", CELL, "scheme", "count", observed=True)[SCHEMES]
    own = rows.query("scheme == 'parametric'").groupby(CELL, observed=True)
    counts = {"singular fits": own["singular"].sum(), "failed refits": own["failed_refits"].sum()}
    return markdown(failed.add_prefix("no test: ").assign(**counts).astype(int))


def main(results_folder: str, out: str) -> None:
    results = simstudy.load_results(results_folder)
    results["response"] = results["scenario"].astype(str).map(RESPONSES)
    shown = simstudy.rejection_rates(results, alpha=0.05).query("statistic == 'CvM'")
    replicates = results["replicate"].nunique()
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    page = environment.from_string((SCRIPTS / "generalised.md.jinja").read_text("utf-8")).render(
        replicates=f"{replicates:,}",
        error_of_size=short((0.05 * 0.95 / replicates) ** 0.5),
        largest_error=short(0.5 / replicates**0.5),
        size=by_test(shown.query("square == 0")),
        power=by_test(shown.query("square > 0")),
        troubles=troubles(results),
    )
    Path(out).mkdir(parents=True, exist_ok=True)
    Path(out, "README.md").write_text(page, "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
