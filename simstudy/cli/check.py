"""Fit a model to a file, and run the paper's cusum tests on it.

simstudy check data.csv "y ~ x + z + (x | id)" --subset x --subset z --plot processes.png
"""

import argparse
import json
from typing import TYPE_CHECKING, Any

from simstudy.cli import model_input, output
from simstudy.cusum.options import CHOICES, Options
from simstudy.cusum.schemes import SCHEMES

if TYPE_CHECKING:
    from simstudy.cusum.result import GofResult

_OPTION_HELP = {
    "residuals": "the residuals that the tests of the fixed part add up",
    "transform": "how the whole-model test O transforms its residuals",
    "root": "the square root of the covariance that sim and sf use",
    "rank": "whether that transform follows the rank of a singular fit",
    "multiplier": "the distribution of the random multipliers",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_input.add_arguments(parser)
    parser.add_argument(
        "--scheme",
        choices=list(SCHEMES),
        help="default: sf; with a family, wild, or parametric where that does not apply",
    )
    parser.add_argument(
        "--subset",
        action="append",
        default=[],
        metavar="VARIABLE",
        help="also test the fixed terms in a variable, or in a,b together; may be repeated",
    )
    output.add_arguments(parser, draws=500)
    method = parser.add_argument_group("variants of the test")
    for name, choices in CHOICES.items():
        default = getattr(Options, name)
        text = f"{_OPTION_HELP[name]} (default: {default or 'that of the scheme'})"
        method.add_argument(f"--{name}", choices=choices, default=default, help=text)
    method.add_argument("--window", type=float, metavar="C", help="sum only over (t - C, t]")
    method.add_argument("--unit", help="whose rows share a sign in wild (default: each factor)")


def execute(options: argparse.Namespace) -> None:
    from simstudy.cusum.gof import gof_test
    from simstudy.model.normal import fitted_of

    output.check_arguments(options)
    model = model_input.fit_file(options, unit=options.unit)
    known = frozenset().union(*fitted_of(model).design.X.variables)
    subsets = [
        [text] if text in known else [name.strip(" `") for name in text.split(",")]
        for text in options.subset
    ]
    variants = {name: getattr(options, name) for name in (*CHOICES, "window", "unit")}
    result = gof_test(model, options.scheme, options.draws, options.seed, subsets, **variants)
    if options.json:
        print(json.dumps(_as_json(result, options.alpha) | {"options": variants}, indent=2))
    else:
        print(model.summary(), result.summary(options.alpha), sep="\n\n")
    output.save_plot(result, options.plot)


def _as_json(result: "GofResult", alpha: float) -> dict[str, Any]:
    return {
        "model": model_input.as_json(result.model),
        "scheme": result.scheme,
        "draws": result.draws,
        "seed": result.seed,
        "tests": output.records(result.table),
        "untestable": result.untestable,
        "notes": result.notes,
        "singular_refits": result.singular_refits,
        "failed_refits": result.failed_refits,
        "verdict": result.verdict(alpha),
    }
