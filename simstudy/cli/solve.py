"""Find the value of a grid key at which a test reaches a power, and write the report.

  simstudy solve scenario=trial.yaml --key wards --between 6 200 --step 2 --power 0.9 \\
      --estimand treated --null effect=0

It takes the keys of simstudy run. Here precision is the Monte Carlo error of the power curve near
the answer (default: 0.0025). The same command again goes on where it stopped.
"""

import argparse
from typing import Any

from simstudy.cli.run import keeping_replicates, require_folders, require_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="as for simstudy run")
    add("--key", required=True, help="a numeric grid key")
    limits = "the smallest and the largest value to try"
    add("--between", required=True, nargs=2, type=number, metavar="LIMIT", help=limits)
    add("--step", type=number, help="only its multiples are tried (default: 1 for a count)")
    add("--power", type=float, default=0.8, help="the power to reach (default: 0.8)")
    add("--alpha", type=float, default=0.05, help="the test's level (default: 0.05)")
    add("--estimand", help="the coefficient, contrast or other p-value to test")
    null = "a grid value at which the null hypothesis holds, for the size. It may be repeated"
    add("--null", action="append", default=[], metavar="KEY=VALUE", help=null)
    add("--dry-run", action="store_true", help="the same as dry_run=true")


def number(text: str) -> Any:
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def execute(options: argparse.Namespace) -> None:
    from simstudy.api import report_folder
    from simstudy.cli.report import write
    from simstudy.config.hydra_api import read_override
    from simstudy.planning.question import Question
    from simstudy.planning.search import run_search
    from simstudy.report.text.answers import in_full
    from simstudy.study.compose.studies import compose_study

    require_overrides(options.overrides, "solve")
    given = vars(options) | {"null": dict(map(read_override, options.null))}
    question = Question.checked(*(given[name] for name in Question.model_fields))
    words = [*options.overrides, *["dry_run=true"] * options.dry_run]
    study = compose_study(words, {"grid": {question.key: list(question.between)}})
    require_folders(study)
    with keeping_replicates():
        search = run_search(study, question)
    if not search:
        return
    for each in search.solutions:
        print(in_full(search, each))
    if study.config.report:
        write(study.config.out, report_folder(study.config.out))
