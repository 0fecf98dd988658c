"""The trial pass: one visit to each cell before the work starts, so that a bad study fails at once.

Where nothing is in doubt, a cell costs at most ten data sets: seven that the checks share, one
that shows whether the generator repeats itself, one for `labels`, and one to time a replicate.
"""

import math
from collections.abc import Collection, Iterator, Sequence

from simstudy.errors import Notice, SimstudyError
from simstudy.methods.base import Method
from simstudy.scenario.cell import Cell
from simstudy.scenario.definition import BaseScenario
from simstudy.scenario.fingerprint import Fingerprint
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest
from simstudy.study.checks import data
from simstudy.study.checks.estimands import Estimands
from simstudy.study.checks.labels import misleading_labels
from simstudy.study.checks.replay import Replay, require_repeatable
from simstudy.study.checks.sample import PATIENCE, Sample
from simstudy.study.plan import Study, spread
from simstudy.study.registration import Fingerprints, other_data
from simstudy.study.replicate import Replicate, Result

MOST_CELLS = 24  # that get the checks which need several data sets
SHARED = 7  # data sets of one cell
REPLAYED = 8  # replicates in all, if there are fewer cells


class TrialPass:
    """`stored` is the folder's manifest, and `planned` what it would be with the study added."""

    def __init__(
        self, study: Study, store: Store, stored: Manifest | None, planned: Manifest
    ) -> None:
        self._study, self._stored = study, stored or Manifest(planned.settings)
        self._replay = Replay(store, self._stored)
        self._estimands = Estimands(study, planned)
        self._functions = [method for method in study.methods.values() if method.runs_users_code]
        self._replayed = {method.name: self._cells_to_replay(method) for method in self._functions}
        self._watched = {cell.id for cell in spread(list(study.cells.values()), MOST_CELLS)}
        self.fingerprints: Fingerprints = {}
        self.doubts: list[Notice] = []  # what a reader of the results must know

    def run(self, unfinished: Collection[str]) -> None:
        """The methods are tried in the `unfinished` cells. That also compiles their kernels."""
        study = self._study
        self.doubts += misleading_labels(study, self._stored)
        for sample in self._samples():
            self._check_data(sample)
            if sample.cell.id in unfinished:
                may_fail = study.may_fail(sample.cell)
                self._estimands.note(try_methods(sample, study.trial_methods, may_fail))
            self._check_functions(sample)
            if sample.cell.id in self._watched and sample.scenario.is_users_code:
                self._watch_for_repeats(sample)
        self.doubts += self._estimands.check(self._replay)

    def admit_new_cells(self) -> None:
        """In a later round, whose scenarios and methods have had their trial."""
        study = self._study
        for cell in study.cells.values():
            if cell.id not in self._stored.cells:
                self._check_data(Sample(study.scenarios[cell.scenario], cell, study.config.seed))

    def _samples(self) -> Iterator[Sample]:
        """Stored cells take part too: a run of new cells alone must not bring in other code."""
        stored, study = self._stored, self._study
        own = [cell for cell in stored.all_cells() if cell.scenario in study.scenarios]
        witnesses = {c.scenario: c for c in own if study.scenarios[c.scenario].is_code}.values()
        replayed = [stored.cell(key) for keys in self._replayed.values() for key in keys]
        for cell in ({cell.id: cell for cell in (*witnesses, *replayed)} | study.cells).values():
            if scenario := self._scenario_of(cell):
                yield Sample(scenario, cell, study.config.seed)

    def _scenario_of(self, cell: Cell) -> BaseScenario | None:
        """None if another generator made the cell."""
        scenario = self._study.scenarios.get(cell.scenario) or self._stored.scenario(cell.scenario)
        return scenario if scenario and cell.parameters.keys() == scenario.grid.keys() else None

    def _cells_to_replay(self, method: Method) -> list[str]:
        held = [key for key, chunks in self._replay.first_chunks.items() if method.name in chunks]
        return spread(sorted(held), MOST_CELLS)

    def _check_data(self, sample: Sample) -> None:
        cell, record = sample.cell, self._stored.cells.get(sample.cell.id)
        if not sample.scenario.is_code:
            data.require_drawable(sample)
            return
        if record:
            data.require_harmless_types(sample, self._stored.cell(cell.id))
        before = record.fingerprint if record else Fingerprint()
        now = data.steady_fingerprint(sample, before)
        if before.matches(now):
            self.fingerprints[cell.id] = now
        elif not self._replay.is_only_rounding(sample, self._study.methods):
            raise other_data(cell)

    def _check_functions(self, sample: Sample) -> None:
        is_first_cell = sample.cell.id == next(iter(self._study.cells))
        for method in self._functions:
            cells = self._replayed[method.name]
            if sample.cell.id in cells:
                count = math.ceil(REPLAYED / len(cells))
                self.doubts += self._replay.check_code(sample, method, count)
            elif is_first_cell and not cells:
                require_repeatable(sample, method)

    def _watch_for_repeats(self, sample: Sample) -> None:
        count = min(SHARED, max(2, 4 * SHARED // len(self._watched)))
        if doubt := data.repeated_data(sample, count):
            self.doubts.append(doubt)
            self._watched = set()  # once is enough


def try_methods(
    sample: Sample, methods: Sequence[Method], may_fail: bool = False
) -> list[Replicate]:
    """Run replicates until each method has worked, or only one if they `may_fail`."""
    waiting, cell = list(methods), sample.cell
    replicates: list[Replicate] = []
    for number in range(PATIENCE):
        replicate = sample.run(number, waiting)
        replicate.data_set = None  # to free its fits
        replicates.append(replicate)
        waiting = [method for method in waiting if _error(method, replicate.results[method.name])]
        if may_fail or not waiting:
            return replicates
        for method in waiting:
            result = replicate.results[method.name]
            is_of_these_data = any(row.process in method.promised for row in result.answer.rows)
            if result.was_run and not (method.runs_users_code or is_of_these_data):
                which = "" if method.is_implied else f" with {method.name}"
                raise SimstudyError(f"cannot test {cell}{which}: {result.error}", kind="untestable")
    method = waiting[0]
    results = [replicate.results[method.name] for replicate in replicates]
    own = [result for result in results if result.was_run]
    if own or method.formula:
        raise SimstudyError(
            f"the method {method.name} fails for the first {PATIENCE} replicates of {cell}, "
            f"the first with: {_error(method, (own or results)[0])}",
            kind="method_fails",
        )
    raise SimstudyError(
        f"the first {PATIENCE} fits of {cell} all fail, the first with: {results[0].error}",
        kind="fits_fail",
    )


def _error(method: Method, result: Result) -> str | None:
    """The method's own, or that of a result which its user asked for by name."""
    errors = (row.error for row in result.answer.rows if row.process in method.promised)
    return result.error or next(filter(None, errors), None)
