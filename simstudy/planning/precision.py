"""Add replicates to the cells that need them, until each rate has the Monte Carlo error asked."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from simstudy.errors import SimstudyError, in_context, warn
from simstudy.store.chunks import by_cell
from simstudy.store.folder import Store
from simstudy.store.results import CellResults, read_cell
from simstudy.study.plan import Study
from simstudy.study.runner import run
from simstudy.summary.precision import enough_replicates, largest_error, most_replicates, shares_in
from simstudy.system.progress import counted, say

# Of a cell in one round. Few replicates overstate what is needed, and tiny rounds waste a queue.
LEAST_GROWTH, MOST_GROWTH = 1.05, 4
GO_ON = "When this round's jobs have ended, run the same command again for the next."


def run_to_precision(study: Study, warn_of_failures: bool = False) -> bool:
    """As `run`, with the rounds that the study's `precision` needs, if it has one."""
    config = study.config
    if not config.precision:
        return run(study, warn_of_failures)
    most = max(config.replications, most_replicates(config.precision))
    largest = replace(study, config=config.model_copy(update={"replications": most}))
    try:
        largest.require_within_limits()
    except SimstudyError as error:
        raise in_context(error, f"with precision={config.precision:g}, ") from None
    if config.dry_run:
        enough = max(config.replications, enough_replicates(config.precision))
        say(
            f"This is the most that precision={config.precision:g} can cost. A cell whose methods "
            f"always answer needs at most {counted(enough, 'replicate')}."
        )
        return run(largest)
    is_complete = run(study, warn_of_failures, _rounds(study, config.precision, most))
    if not is_complete:
        say(GO_ON)
    return is_complete


def _rounds(study: Study, precision: float, most: int) -> Iterator[Study]:
    manifest = Store(study.config.out).manifest()
    growing: Collection[str] = study.cells
    short = []
    while growing:
        counts = {}
        for results in planned_results(study, growing):
            count = study.replications_of(results.cell.id)
            needed = (largest_error(shares_in(results, manifest)) / precision) ** 2
            if needed > 1 and count < most:
                growth = min(max(needed, LEAST_GROWTH), MOST_GROWTH)
                enough = enough_replicates(precision)  # a stop on the way, which most never pass
                limit = enough if count < enough else most
                counts[results.cell.id] = min(10 * math.ceil(count * growth / 10), limit)
            elif needed > 1:
                short.append(results.cell)
        if growing := counts:
            yield (study := replace(study, counts=study.counts | counts))
    if short:
        warn(
            "imprecise",
            f"{counted(len(short), 'cell')} fell short of precision={precision:g} after {most:,} "
            f"replicates, because a method gave too few results. The first is {short[0]}",
            stacklevel=5,
        )


def planned_results(study: Study, cells: Collection[str]) -> Iterator[CellResults]:
    """Only what the study asks for, so that more in its folder changes no decision."""
    store = Store(study.config.out)
    chunks, manifest = by_cell(store.chunks(cells)), store.manifest()
    for key in cells:
        count = study.replications_of(key)
        own = [chunk for chunk in chunks[key] if chunk.start < count]
        results = read_cell(store, manifest, study.cells[key], own)
        if results.damaged:
            raise results.damaged[0]
        yield results.first(count, study.methods)
