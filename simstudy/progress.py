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
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """A bar with the time remaining; in a log file, a line now and then instead."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = ("replicates", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "remaining")
    with Progress(*columns, console=console, disable=not live, transient=True) as bar:
        task, done = bar.add_task("", total=total), 0
        started = spoken = time.monotonic()

        def advance(count: int) -> None:
            nonlocal done, spoken
            done, now = done + count, time.monotonic()
            bar.update(task, completed=done)
            if not live and count and now - spoken > SECONDS_BETWEEN_LINES:
                left = (now - started) * (total - done) / done
                say(f"{done:,} of {total:,} replicates, about {duration(left)} remaining")
                spoken = now

        yield advance
