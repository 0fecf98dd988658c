"""The `simstudy` command. Each command imports what it needs only when it runs."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from simstudy.cli import check, dataset, diagnose, example, fit, merge, report, run, solve, status
from simstudy.errors import SimstudyError

_COMMANDS = (fit, diagnose, check, example, run, solve, status, report, merge, dataset)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SimstudyError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("simstudy", version("simstudy"))
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the user's own letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = _parse(arguments)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.execute(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        return _fail("out of memory: use fewer workers, rows or random effects")
    except (SimstudyError, OSError) as error:
        return _fail(str(error))
    return 0


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    options, others = parser.parse_known_args(arguments)
    if hasattr(options, "overrides"):  # argparse leaves over the words that follow a flag
        options.overrides = [*options.overrides, *others]
    elif others:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    return options


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="simstudy",
        description="Run Monte Carlo studies, and fit and check mixed models.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=(module.__doc__ or "").partition("\n")[0],
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print("simstudy: warning:", message, file=sys.stderr)


def _fail(message: str) -> int:
    print("simstudy: error:", " ".join(message.splitlines()), file=sys.stderr)
    return 2
