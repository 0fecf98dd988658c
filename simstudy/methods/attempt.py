"""Keep a step's time, warnings and failure: those of a worker process would go unseen."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from simstudy.errors import SimstudyError
from simstudy.system.faults import raise_machine_fault
from simstudy.system.threads import within_a_study


@dataclass
class Attempt:
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0


@contextmanager
def attempted() -> Iterator[Attempt]:
    """An error in the block ends up in the attempt, unless it is a fault of the machine."""
    attempt = Attempt()
    started, earlier = time.perf_counter(), sys.exception()
    with warnings.catch_warnings(record=True) as caught, within_a_study():
        warnings.simplefilter("always")
        try:
            yield attempt
        except Exception as error:
            raise_machine_fault(error, earlier)
            kind = "" if isinstance(error, SimstudyError) else f"{type(error).__name__}: "
            attempt.error = f"{kind}{error}"
    attempt.warnings += [str(warning.message) for warning in caught]
    attempt.seconds = time.perf_counter() - started
