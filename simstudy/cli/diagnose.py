"""Fit a model to a file, and give one verdict on it: which part is at fault, and what to try.

simstudy diagnose data.csv "y ~ x + (1 | id)" --omitted age --time visit --plot evidence.png
"""

import argparse
import json
import math

from simstudy.cli import model_input, output
from simstudy.diagnosis.declared import TESTS, choose_tests


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_input.add_arguments(parser)
    parser.add_argument(
        "--omitted",
        action="append",
        default=[],
        metavar="COLUMN",
        help="test whether the model needs this covariate or grouping factor, or each of a,b",
    )
    parser.add_argument(
        "--time", metavar="COLUMN", help="the time of each row, which orders a unit's visits"
    )
    parser.add_argument(
        "--unit", help="the factor whose rows share a random sign (default: each in turn)"
    )
    parser.add_argument(
        "--tests",
        action="append",
        metavar="NAMES",
        help=f"run only these, as in form,slope (default: all of {', '.join(TESTS)})",
    )
    output.add_arguments(parser, None, "999, and more while the p-value is near 0.05")


def execute(options: argparse.Namespace) -> None:
    from simstudy.diagnosis.diagnose import diagnose
    from simstudy.diagnosis.display.verdict import show_tests, show_verdict, show_warnings
    from simstudy.diagnosis.result import verdict_of

    output.check_arguments(options)
    omitted = output.split_names(options.omitted)
    tests = choose_tests(options.tests and output.split_names(options.tests))
    model = model_input.fit_file(options, [*omitted, *filter(None, [options.time])], options.unit)
    found = diagnose(model, options.seed, omitted, options.time, options.unit, options.draws, tests)
    verdict, given = verdict_of(found, options.alpha), _to_repeat(options)
    if options.json:
        impact, suggested = verdict.impact.table, verdict.suggested
        content = {
            "model": model_input.as_json(model),
            "draws": found.draws,
            "seed": found.seed,
            "p_value": None if math.isnan(found.p_value) else found.p_value,
            "tests": output.records(found.table),
            "left_out": found.left_out,
            "warnings": show_warnings(verdict, given),
            "suggestion": found.suggestion(options.alpha),
            "suggested_model": suggested and model_input.as_json(suggested),
            "impact": output.records(impact.reset_index(names="coefficient")),
            "verdict": show_verdict(verdict, given),
        }
        print(json.dumps(content, indent=2))
    else:
        shown = show_tests(found.table, found.left_out, found.draws, found.seed)
        print(model.summary(), shown, sep="\n\n", end="\n\n", flush=True)  # cures can take minutes
        print(show_verdict(verdict, given))
    output.save_plot(found, options.plot, alpha=options.alpha)


def _to_repeat(options: argparse.Namespace) -> list[str]:
    """The file, and the options that say how to read it and what its columns are."""
    words = [str(options.file)]
    for name in ("encoding", "decimal", "sheet", "time", "unit"):
        if value := getattr(options, name):
            words += [f"--{name}", value]
    return words + [word for names in options.omitted for word in ("--omitted", names)]
