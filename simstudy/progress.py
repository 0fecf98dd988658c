"""What a run says while it works. It all goes to standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SECONDS_BETWEEN_LINES = 30


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


@contextmanager
def progress_bar(
    total: int, things: str = "replicates", done: int = 0, started: float | None = None
) -> Iterator[Callable[[int], None]]:
    """A bar with the time remaining; in a log file, a line now and then instead.

    It may join work of which some is `done` since it `started`.
    """
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (things, BarColumn(), MofNCompleteColumn(), "{task.description}")
    with Progress(*columns, console=console, disable=not live, transient=True) as bar:
        task = bar.add_task("", total=total)
        began = started or time.monotonic()
        spoken = began - SECONDS_BETWEEN_LINES * bool(done)

        def advance(count: int) -> None:
            nonlocal done, spoken
            done, now = done + count, time.monotonic()
            if not done:
                return
            left = f"about {duration((now - began) * (total - done) / done)} remaining"
            bar.update(task, completed=done, description=left)
            if not live and now - spoken > SECONDS_BETWEEN_LINES:
                say(f"{done:,} of {total:,} {things}, {left}")
                spoken = now

        advance(0)
        yield advance
