"""Fit a model to a file, test its fixed effects, and give its means.

simstudy fit data.csv "y ~ time + (time | id)" --inference robust --weights w --json
simstudy fit data.csv "y ~ arm * time + (time | id)" --anova --means arm --plot means.png
simstudy fit data.csv "y ~ arm * time + (time | id)" --means arm --at time=0,12 --pairs
simstudy fit data.csv "cured ~ arm + (1 | id)" --family binomial --nodes 9 --ratios
"""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.cli import model_input, output
from simstudy.errors import SimstudyError, require_level

if TYPE_CHECKING:
    from simstudy.formula.design import Design
    from simstudy.model.model import Model

_NEEDS = {"type": "anova", "at": "means", "pairs": "means", "plot": "means"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_input.add_arguments(parser)
    parser.add_argument(
        "--inference",
        choices=("satterthwaite", "kenward-roger", "robust", "wald"),
        help="tests as in lmerTest or pbkrtest, cluster-robust ones, or Wald's (default: "
        "satterthwaite in a normal model, and otherwise wald)",
    )
    parser.add_argument(
        "--level", type=float, default=0.95, help="of the confidence intervals (default: 0.95)"
    )
    parser.add_argument(
        "--ratios", action="store_true", help="also give odds, rate or hazard ratios"
    )
    parser.add_argument("--anova", action="store_true", help="test each term with an F test")
    parser.add_argument("--type", choices=("2", "3"), help="of those tests (default: 3)")
    parser.add_argument(
        "--means",
        action="append",
        metavar="COLUMN",
        help="give the marginal mean at each of its levels, or at each combination of a,b",
    )
    parser.add_argument(
        "--at",
        action="append",
        metavar="COLUMN=VALUES",
        help="give the means at these values, as in time=0,12. Repeat it for another column",
    )
    parser.add_argument(
        "--pairs", action="store_true", help="also compare the means, with Tukey's adjustment"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the means over the data")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def execute(options: argparse.Namespace) -> None:
    from simstudy.model.inference import inference_for
    from simstudy.model.ratios import measures_of

    require_level("--level", options.level)
    for flag, needed in _NEEDS.items():
        if getattr(options, flag) and not getattr(options, needed):
            raise SimstudyError(f"--{flag} needs --{needed}", kind="needs_flag")
    output.check_plot(options.plot)
    family = model_input.spec_from(options).law()
    options.inference = inference_for(family, options.inference)
    if options.ratios:
        measures_of(family)  # which refuses a link that has none
    options.type, options.at = int(options.type or 3), _settings(options.at or [])
    options.means = output.split_names(options.means or [])
    model = model_input.fit_file(options, check=partial(_check, options))
    tables = _tables(model, options)
    print(_as_json(model, tables, options) if options.json else _as_text(model, tables, options))
    if options.plot:
        from simstudy.model.model import fit_of

        figure = _figure(fit_of(model).design, options)
        inference = {"inference": options.inference, "level": options.level}
        output.save_plot(model, options.plot, dpi=300, **figure, **inference)


def _settings(texts: list[str]) -> dict[str, list[str]]:
    """A value with a comma in it stands in double quotes, as in a CSV file."""
    import csv

    at: dict[str, list[str]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        if not name or not values:
            raise SimstudyError(f"--at takes a column and its values, as in time=0,12, not {text}")
        listed = next(csv.reader([values], skipinitialspace=True))
        at.setdefault(name.strip(" `"), []).extend(listed)
    return at


def _check(options: argparse.Namespace, design: "Design") -> None:
    from simstudy.model.kenward_roger import require_kenward_roger
    from simstudy.model.means import grid_for
    from simstudy.model.sandwich import require_robust_errors
    from simstudy.system.images import prepare_matplotlib

    if options.inference == "robust":
        require_robust_errors(design)
    if options.inference == "kenward-roger":
        require_kenward_roger(design, reml=not options.ml)
    if options.means:
        grid_for(design, options.means, options.at, options.pairs)
    if options.plot:
        prepare_matplotlib()
        from simstudy.model.plot import lay_out

        lay_out(design, **_figure(design, options))


def _figure(design: "Design", options: argparse.Namespace) -> dict[str, Any]:
    from simstudy.model.plot import choose_axes

    return choose_axes(design, options.means, options.at)


def _tables(model: "Model", options: argparse.Namespace) -> dict[str, Any]:
    means = partial(model.means, inference=options.inference, level=options.level)
    tables = {}
    if options.ratios:
        tables["ratios"] = model.coefficients(options.inference, options.level, ratios=True)
    if options.anova:
        tables["anova"] = model.anova(options.inference, options.type)
    if options.means:
        tables["means"] = means(options.means, options.at)
    if options.pairs:
        tables["pairs"] = means(options.means, options.at, pairs=True)
    return tables


def _as_text(model: "Model", tables: dict[str, Any], options: argparse.Namespace) -> str:
    from simstudy.model.means import family_size, grid_for
    from simstudy.model.model import fit_of
    from simstudy.model.page import as_text
    from simstudy.model.printing import describe, describe_anova, describe_means, describe_ratios

    fit, inference, level = fit_of(model), options.inference, options.level
    sections = describe(fit, inference, level)
    if options.ratios:
        sections.append(describe_ratios(tables["ratios"], level))
    if options.anova:
        sections.append(describe_anova(fit, tables["anova"], inference, options.type))
    if options.means:
        grid = grid_for(fit.design, options.means, options.at)
        sections.append(describe_means(fit, grid, tables["means"], inference, level))
        if options.pairs:
            family = family_size(grid, len(options.means))
            sections.append(describe_means(fit, grid, tables["pairs"], inference, level, family))
    return as_text(sections)


def _as_json(model: "Model", tables: dict[str, Any], options: argparse.Namespace) -> str:
    table = model.coefficients(options.inference, options.level)
    content = {
        "model": model_input.as_json(model),
        "inference": options.inference,
        "level": options.level,
        "coefficients": output.records(table.reset_index(names="name")),
    }
    if options.ratios:
        tables = tables | {"ratios": tables["ratios"].reset_index(names="name")}
    if options.anova:
        content["type"] = options.type
        tables = tables | {"anova": tables["anova"].reset_index(names="term")}
    content |= {name: output.records(table) for name, table in tables.items()}
    if options.plot:
        content["plot"] = str(options.plot)
    return json.dumps(content, indent=2, default=str)  # which writes a date as 2024-01-31
