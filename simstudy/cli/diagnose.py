"""Fit a model to a file, and give one verdict on it: which part is at fault, and what to try.

simstudy diagnose data.csv "y ~ x + (1 | id)" --omitted age --time visit --plot evidence.png
"""

import argparse
import json
import math

from simstudy.cli import model_input, output
from simstudy.cusum.options import DIAGNOSIS_DRAWS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_input.add_arguments(parser)
    parser.add_argument(
        "--omitted",
        action="append",
        default=[],
        metavar="COLUMN",
        help="test whether the model needs this column, or each of a,b; may be repeated",
    )
    parser.add_argument("--time", metavar="COLUMN", help="the order of visits (default: the rows')")
    parser.add_argument("--unit", help="whose rows share a sign (default: each factor in turn)")
    output.add_arguments(parser, draws=DIAGNOSIS_DRAWS)


def execute(options: argparse.Namespace) -> None:
    from simstudy.diagnosis.diagnose import diagnose

    output.check_arguments(options)
    omitted = [name.strip(" `") for text in options.omitted for name in text.split(",")]
    model = model_input.fit_file(options, [*omitted, *filter(None, [options.time])], options.unit)
    found = diagnose(model, options.seed, omitted, options.time, options.unit, options.draws)
    if options.json:
        content = {
            "model": model_input.as_json(model),
            "draws": found.draws,
            "seed": found.seed,
            "p_value": None if math.isnan(found.p_value) else found.p_value,
            "tests": output.records(found.table),
            "left_out": found.left_out,
            "warnings": found.warnings,
            "suggestion": found.suggestion(options.alpha),
            "verdict": found.verdict(options.alpha),
        }
        print(json.dumps(content, indent=2))
    else:
        print(model.summary(), found.summary(options.alpha), sep="\n\n")
    output.save_plot(found, options.plot, alpha=options.alpha)
