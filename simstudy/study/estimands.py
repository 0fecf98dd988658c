"""Check that every estimand has a true value in each cell, and that some method estimates it."""

from collections.abc import Iterator

from simstudy.errors import SimstudyError, list_choices
from simstudy.methods.base import UNNAMED_ESTIMATE
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.store.soundness import check_chunks
from simstudy.study.plan import Study, spread

MOST_CELLS = 24
REPLICATES = 20  # of each cell: a method may give an estimate only now and then


def require_estimands(study: Study, store: Store, manifest: Manifest) -> None:
    for cell in map(manifest.cell, manifest.cells):
        try:
            manifest.truths(cell)
        except SimstudyError as error:
            raise SimstudyError(f"{error}, in {cell}") from None
    wanted = [name for scenario in study.scenarios.values() for name in scenario.estimands]
    given: dict[str, bool] = {}  # whether each result is an estimate
    for name, is_estimate in _results(study, store, manifest) if wanted else ():
        given[name] = is_estimate or given.get(name, False)
        if given.keys() >= set(wanted):
            return
    estimated = [name for name, is_estimate in given.items() if is_estimate]
    # A scenario's estimands need not stop a study of tests alone.
    if wanted and (estimated or study.config.estimands):
        name = next(name for name in wanted if name not in given)
        choices, cure = list_choices(name, given), ""
        if UNNAMED_ESTIMATE in estimated or not estimated:
            cure = f". A function names its estimate by returning {{{name!r}: Estimate(...)}}"
        raise SimstudyError(f"no method gives the estimand {name!r}: {choices}{cure}")


def _results(study: Study, store: Store, manifest: Manifest) -> Iterator[tuple[str, bool]]:
    """The names of results, and whether each is an estimate: stored ones, and then new ones."""
    for chunk in (chunk for chunk in store.chunks() if chunk.start == 0):
        for held in check_chunks(store, manifest, [chunk])[0]:
            for row in held.rows.select(["process", "estimate"]).to_pylist():
                if row["process"] is not None:
                    yield row["process"], row["estimate"] is not None
    methods = [method.for_trial() for method in study.methods.values()]
    cells = spread(list(study.cells.values()), MOST_CELLS)
    for number in range(REPLICATES):
        for cell in cells if number == 0 else cells[:1]:
            [replicate] = study.replicates(cell, [number], methods)
            for result in replicate.results.values():
                named = (row for row in result.answer.rows if row.process is not None)
                yield from ((str(row.process), row.estimate is not None) for row in named)
