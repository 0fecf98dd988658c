"""The arguments by which a command gets its model: a file, a formula, and how to read them."""

import argparse
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.errors import SimstudyWarning

if TYPE_CHECKING:
    from simstudy.formula.design import Design
    from simstudy.model.model import Model
    from simstudy.model.spec import ModelSpec

_FACTS = ("formula", "reml", "n_rows", "n_missing", "aliased", "loglik", "singular")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        help="CSV, TSV, xlsx, parquet, Stata, SPSS, SAS or .rds; - is standard input",
    )
    parser.add_argument("formula", help="in lme4's notation")
    parser.add_argument("--ml", action="store_true", help="fit by maximum likelihood, not REML")
    parser.add_argument(
        "--weights",
        metavar="COLUMN",
        help="divide each row's error variance by this column, or give a proportion's trials",
    )
    parser.add_argument(
        "--family",
        default="gaussian",
        help="gaussian (the default), binomial, poisson or negative_binomial",
    )
    parser.add_argument("--link", help="for binomial: logit (the default), probit or cloglog")
    parser.add_argument(
        "--nodes",
        type=int,
        default=1,
        help="of adaptive quadrature (default: 1, which is Laplace's approximation)",
    )
    reading = parser.add_argument_group("reading the file (by default, detected)")
    reading.add_argument("--encoding", help="such as cp1250")
    reading.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=". or ,")
    reading.add_argument("--sheet", help="the sheet's name, in an xlsx file")


def spec_from(options: argparse.Namespace) -> "ModelSpec":
    from simstudy.model.spec import ModelSpec

    return ModelSpec.among(vars(options) | {"reml": not options.ml}).settled()


def fit_file(
    options: argparse.Namespace,
    also: Sequence[str] = (),
    unit: str | None = None,
    check: Callable[["Design"], object] | None = None,
) -> "Model":
    """Fit the model to the file, keeping the columns in `also`, and `unit` if that is one.

    `check` sees the design, so that it can refuse a question before the fit.
    """
    from simstudy.data.files import Request, read_table
    from simstudy.formula.functions import R
    from simstudy.formula.terms import parse_formula
    from simstudy.model.model import Model, design_for

    spec = spec_from(options)
    formula = parse_formula(options.formula, (), options.weights)
    units = [unit] if unit and unit not in formula.uses else []
    request = Request(
        [name for name in dict.fromkeys([*formula.uses, *also]) if name not in R.constants],
        [name for name, as_label in formula.uses.items() if as_label] + units,
        options.encoding,
        options.decimal,
        options.sheet,
        optional=[name for name in (*formula.uses, *also) if name in R.constants] + units,
        everything=formula.has_dot,
    )
    data = read_table(options.file, request)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimstudyWarning)  # they are among the model's warnings
        design = design_for(spec, data)
    if check:
        check(design)
    return Model(design, spec)


def as_json(model: "Model") -> dict[str, Any]:
    from simstudy.model.inference import typical_errors
    from simstudy.model.model import fit_of

    return {name: getattr(model, name) for name in _FACTS} | {
        "sigma2": model.sigma2 if 0 < model.sigma2 < math.inf else None,  # as with sigma(year)
        "beta": model.beta.to_dict(),
        "D": {group: D.to_numpy().tolist() for group, D in model.D.items()},
        "weights": model.weights,
        "error_parameters": model.error_parameters.to_dict(),
        **typical_errors(fit_of(model)),
        "family": model.family,
        "link": model.link,
        "nodes": model.nodes,
        "shape": None if model.shape == math.inf else model.shape,
        "event": fit_of(model).design.event,
        "aic": model.aic,
        "bic": model.bic,
        "warnings": model.warnings,
    }
