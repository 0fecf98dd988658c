"""Follow the advice of `diagnose` to its end on real data, and write down every step.

    python scripts/validity_analyses.py results/validity_data reports/validity/analyses

Name a page after that, such as generalised.md, to write it alone.

The first folder holds the data. R saves them there if they are missing, which needs its packages
nlme, lme4, mlmRev, MASS, HSAUR3, glmmTMB and geepack.
"""

import subprocess
import sys
from pathlib import Path

import jinja2
import pandas as pd
import yaml

import simstudy
from simstudy.diagnosis.advice.quadrature import fit_accurately, is_rough
from simstudy.diagnosis.display.commands import options_of
from simstudy.diagnosis.response import describe_response
from simstudy.diagnosis.result import verdict_of

SCRIPTS = Path(__file__).parent
SEED, MOST_STEPS = 1, 10  # the aim is five, and a longer path is shown as it is


def load(name, folder):
    if name == "cd4":
        return simstudy.load_cd4()
    package, _, data_set = name.partition("::")
    path = folder / f"{data_set}.csv"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        code = (
            f"data({data_set}, package = '{package}');"
            f"write.csv({data_set}, commandArgs(TRUE), row.names = FALSE)"
        )
        subprocess.run(["Rscript", "-e", code, path], check=True)
    table = pd.read_csv(path)
    return table.set_axis(table.index + 1)  # rows are numbered as in R


def follow(table, formula, family="gaussian", **options):
    """Each diagnosis in turn, until one has no cure and asks for no more nodes."""
    path, model = [], simstudy.fit(formula, table, family=family)
    draws = None if family == "gaussian" else 999
    while model and len(path) <= MOST_STEPS:
        path.append(simstudy.diagnose(model, SEED, draws=draws, **options))
        model = path[-1].suggested_model() if path[-1].suggestion() else with_more_nodes(model)
    return path


def with_more_nodes(model):
    finer = is_rough(model) and fit_accurately(model, model.formula, model.nodes)
    return finer if finer and finer.nodes > model.nodes else None


def describe(model):
    options = {} if model.family == "gaussian" else options_of(model)
    return ", ".join([model.formula, *(f"{name}={value}" for name, value in options.items())])


def ending(found):
    if found.suggestion():
        return "does not end"
    if describe_response(verdict_of(found).analysis):
        return "needs a generalised model"
    if verdict_of(found).beyond_cures:
        return "needs a family that simstudy lacks"
    return "no fault" if found.p_value > 0.05 else "a fault is left; says what to trust"


def summarise(name, path):
    singular = [found.model.singular for found in path]
    return {
        "name": name,
        "path": path,
        "steps": len(path) - 1,
        "ending": ending(path[-1]),
        "made_singular": any(singular) and not singular[0],
        "outliers": verdict_of(path[0]).outliers is not None,
    }


def main(folder, out, chosen):
    source = (SCRIPTS / "validity_analyses.md.jinja").read_text("utf-8")
    template = jinja2.Template(source, keep_trailing_newline=True, trim_blocks=True)
    out.mkdir(parents=True, exist_ok=True)
    pages = yaml.safe_load((SCRIPTS / "validity_analyses.yaml").read_text("utf-8"))
    for page in chosen or pages:
        analyses = []
        for case in pages[page]:
            name = case.pop("data")
            analyses.append(summarise(name, follow(load(name, folder), **case)))
        text = template.render(page=page, analyses=analyses, seed=SEED, describe=describe)
        (out / page).write_text(text, "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
