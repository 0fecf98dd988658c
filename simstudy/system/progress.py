"""What a run says while it works. It all goes to standard error."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

SECONDS_BETWEEN_LINES = 30
# Cells differ in cost, so the pace is that of the last minute, and of no fewer steps than this.
RECENT_SECONDS, RECENT_STEPS = 60, 50


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"


@contextmanager
def progress_bar(
    total: int, things: str = "replicates", after: float = 0
) -> Iterator[Callable[[int], None]]:
    """A bar with the time remaining; in a log file, a line now and then instead.

    Work that ends within `after` seconds shows nothing.
    """
    progress = _Progress(total, things)
    timer = threading.Timer(after, progress.show, kwargs={"speak": True})
    if after:
        timer.start()
    else:
        progress.show(speak=False)
    try:
        yield progress.advance
    finally:
        timer.cancel()
        progress.close()


class _Progress:
    def __init__(self, total: int, things: str) -> None:
        self._total, self._things = total, things
        self._spoken = time.monotonic()
        self._steps = deque([(self._spoken, 0)])  # when, and how many were done by then
        self._bar: Any = None
        self._closed, self._lock = False, threading.Lock()

    def show(self, speak: bool) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress

        console = Console(stderr=True)
        columns = (self._things, BarColumn(), MofNCompleteColumn(), "{task.description}")
        live = console.is_terminal or console.is_jupyter
        with self._lock:
            if not self._closed:
                self._bar = Progress(*columns, console=console, disable=not live, transient=True)
                self._task = self._bar.add_task("", total=self._total)
                self._bar.start()
                self._report(speak)

    def advance(self, count: int) -> None:
        with self._lock:
            now, steps = time.monotonic(), self._steps
            if count:
                steps.append((now, steps[-1][1] + count))
            while len(steps) > RECENT_STEPS and steps[1][0] < now - RECENT_SECONDS:
                steps.popleft()
            if self._bar:
                line_is_due = now - self._spoken > SECONDS_BETWEEN_LINES
                self._report(speak=count > 0 and line_is_due)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._bar and not self._bar.disable:
                self._bar.stop()

    def _report(self, speak: bool) -> None:
        """Update the bar. Where there is none to see, `speak` prints a line instead."""
        (then, done_then), (_, done) = self._steps[0], self._steps[-1]
        now, left = time.monotonic(), "the time remaining is not known yet"
        if done:
            pace = (now - then) / (done - done_then)
            left = f"about {duration(pace * (self._total - done))} remaining"
        self._bar.update(self._task, completed=done, description=left)
        if speak and self._bar.disable:
            say(f"{done:,} of {self._total:,} {self._things}, {left}")
            self._spoken = now
