"""Run a study, or what is missing of it, and write its report.

  simstudy run                                  the paper's 24 cells, with few replicates
  simstudy run study=paper                      the same with 5,000
  simstudy run scenario=example1 grid.n=25,50 'grid.n_i=range(5,25,5)' out=results/mine
  simstudy run out=results/mine replications=2000         go on with the study stored there
  simstudy run -m scenario=example1 errors=normal,gamma   a study for each, in subfolders
  simstudy run scenario=my_design.yaml executor=slurm executor.partition=short dry_run=true
  simstudy run scenario=example4 methods.wald.function=mine.py:wald      (this runs mine.py)

To see every key with its value: simstudy run --cfg job
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.errors import SimstudyError

if TYPE_CHECKING:
    from simstudy.study.plan import Study

# Hydra's flags that simstudy lacks, and what to do instead.
_OTHER_FLAGS = {
    ("--config-name", "-cn"): "name your file with study=FILE.yaml",
    ("--config-path", "-cp"): "add your own groups with --config-dir, or write study=FILE.yaml",
    ("--info", "-i", "--package", "-p"): "print the config with --cfg job",
    ("--experimental-rerun",): "write study=FOLDER/_config.yaml",
    ("--run", "-r", "--hydra-help", "--shell-completion", "-sc"): "leave it out",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="key=value",
        help="Hydra overrides: key=value sets a key, key=a,b sweeps it, and ~key removes it",
    )
    parser.add_argument(
        "-m",
        "--multirun",
        action="store_true",
        help="run a study for each value of a swept key. Sweeps of grid keys do not need it",
    )
    parser.add_argument(
        "-c", "--cfg", metavar="job", help="print the config as a study file, and run nothing"
    )
    parser.add_argument(
        "--resolve", action="store_true", help="has no effect, since --cfg always fills in ${...}"
    )
    parser.add_argument(
        "-cd",
        "--config-dir",
        type=Path,
        metavar="FOLDER",
        help="your own groups of configs, such as FOLDER/scenario/mine.yaml",
    )
    parser.add_argument("--dry-run", action="store_true", help="the same as dry_run=true")
    for flags in _OTHER_FLAGS:
        parser.add_argument(*flags, nargs="?", action=_Refuse, help=argparse.SUPPRESS)


class _Refuse(argparse.Action):
    def __call__(self, _: object, __: object, ___: object, flag: str | None = None) -> None:
        cure = _OTHER_FLAGS[tuple(self.option_strings)]
        raise SimstudyError(f"simstudy does not have Hydra's flag {flag}: {cure}")


def execute(options: argparse.Namespace) -> None:
    from simstudy.study.compose.studies import compose_all

    words = list(options.overrides)
    require_overrides(words, "run")
    if options.cfg not in (None, "job"):
        raise SimstudyError(f"--cfg takes only job, the study's own config, and not {options.cfg}")
    if options.dry_run:
        words.append("dry_run=true")
    config_dir = options.config_dir and options.config_dir.expanduser()
    compositions = compose_all(words, options.multirun, config_dir)
    if options.cfg:
        print(*(each.to_yaml() for each in compositions), sep="---\n", end="")
        return
    studies = [each.study() for each in compositions]  # all are checked before any runs
    for study in studies:
        require_folders(study)
    for study in studies:
        _run_and_report(study)


def require_overrides(words: list[str], command: str) -> None:
    for word in words:
        if word.startswith("-"):
            raise SimstudyError(
                f"unrecognized flag {word}: write key=value (see simstudy {command} --help)"
            )


def require_folders(study: "Study") -> None:
    from simstudy.api import report_folder
    from simstudy.system.files import require_writable

    out = study.config.out
    require_writable(out, "set out to a writable folder")
    if study.config.report:
        require_writable(report_folder(out), "choose another out, or set report=false")


@contextmanager
def keeping_replicates() -> Iterator[None]:
    from simstudy.system.progress import say

    try:
        yield
    except KeyboardInterrupt:
        say("The finished replicates are stored: the same command carries on from them.")
        raise


def _run_and_report(study: "Study") -> None:
    from simstudy.api import report_folder
    from simstudy.cli.report import write
    from simstudy.planning.precision import run_to_precision
    from simstudy.system.progress import say

    config = study.config
    with keeping_replicates():
        finished = run_to_precision(study)
    if finished and config.report:
        write(config.out, report_folder(config.out))
    elif config.report and not (config.dry_run or config.precision):
        say(f"When the rest is done: simstudy report {config.out}")
