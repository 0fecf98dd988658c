"""Fit a model to a file, test its form, and say which part is in doubt.

simstudy check data.csv "y ~ x + z + (x | id)" --subset x --subset z --plot processes.png
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.cli import model_input
from simstudy.cusum.options import CHOICES, SCHEME_NAMES, Options
from simstudy.errors import SimstudyError, require_count

if TYPE_CHECKING:
    from simstudy.check.result import GofResult

_OPTION_HELP = {
    "residuals": "what F and Fs sum",
    "transform": "the form of J in O",
    "root": "the square root of V in sim and sf",
    "rank": "whether J follows the fitted rank of D",
    "multiplier": "the multipliers' law",
}
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_input.add_arguments(parser)
    parser.add_argument("--scheme", choices=SCHEME_NAMES, default="sf", help="default: sf")
    parser.add_argument("--draws", type=int, default=500, help="null draws (default: 500)")
    parser.add_argument("--seed", type=int, help="default: a new one, which is printed")
    parser.add_argument(
        "--subset",
        action="append",
        default=[],
        metavar="VARIABLE",
        help="also test the fixed terms in a variable, or in a,b together; may be repeated",
    )
    parser.add_argument("--alpha", type=float, default=0.05, help="the verdict's level (0.05)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the processes")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    method = parser.add_argument_group("variants of the test")
    for name, choices in CHOICES.items():
        default = getattr(Options, name)
        text = f"{_OPTION_HELP[name]} (default: {default or 'that of the scheme'})"
        method.add_argument(f"--{name}", choices=choices, default=default, help=text)
    method.add_argument("--window", type=float, metavar="C", help="sum only over (t - C, t]")


def execute(options: argparse.Namespace) -> None:
    from simstudy.check.gof import gof_test
    from simstudy.lmm.model import fit_of

    _check_arguments(options)
    model = model_input.fit_file(options)
    known = frozenset().union(*fit_of(model).design.X.variables)
    subsets = [
        [text] if text in known else [name.strip(" `") for name in text.split(",")]
        for text in options.subset
    ]
    variants = {name: getattr(options, name) for name in (*CHOICES, "window")}
    result = gof_test(model, options.scheme, options.draws, options.seed, subsets, **variants)
    if options.json:
        print(json.dumps(_as_json(result, options.alpha) | {"options": variants}, indent=2))
    else:
        print(model.summary(), result.summary(options.alpha), sep="\n\n")
    if options.plot:
        from simstudy.system import prepare_matplotlib

        prepare_matplotlib()
        options.plot.parent.mkdir(parents=True, exist_ok=True)
        result.plot().savefig(options.plot, dpi=120)


def _check_arguments(options: argparse.Namespace) -> None:
    """Before the work, which takes minutes in a large crossed model."""
    from simstudy.system import require_writable

    require_count("--draws", options.draws, 1)
    if not 0 < options.alpha < 1:
        raise SimstudyError(f"--alpha must lie between 0 and 1, not {options.alpha}")
    if options.plot:
        if options.plot.suffix.lower() not in _PICTURES:
            raise SimstudyError(f"--plot {options.plot} must end in one of {', '.join(_PICTURES)}")
        require_writable(options.plot.parent, "give --plot a file in a writable folder")


def _as_json(result: "GofResult", alpha: float) -> dict[str, Any]:
    table = result.table
    return {
        "model": model_input.as_json(result.model),
        "scheme": result.scheme,
        "draws": result.draws,
        "seed": result.seed,
        "tests": table.astype(object).where(table.notna(), None).to_dict("records"),
        "untestable": result.untestable,
        "singular_refits": result.singular_refits,
        "failed_refits": result.failed_refits,
        "verdict": result.verdict(alpha),
    }
