"""Code cannot be compared, but its answers can: run stored replicates again, and compare."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import islice

import pyarrow.compute as pc

from simstudy.errors import Notice, SimstudyError
from simstudy.methods.base import Method
from simstudy.methods.kinds import built_in_scheme
from simstudy.scenario.cell import STREAM_VERSION
from simstudy.scenario.definition import BaseScenario
from simstudy.store.agreement import Mismatch, Numbers, mismatches, numbers_of
from simstudy.store.chunks import Chunk
from simstudy.store.folder import DamagedChunk, Store
from simstudy.store.manifest import FORMAT_VERSION, Manifest, package_versions
from simstudy.store.soundness import Held, Recheck
from simstudy.study.checks.sample import Sample
from simstudy.study.chunk import as_rows

VOTES = 4  # replicates, of which half must agree: a flat likelihood may move the others' fits


class Replay:
    """Of the first chunk that a folder holds for each cell and method."""

    def __init__(self, store: Store, manifest: Manifest) -> None:
        self._store, self._manifest = store, manifest
        self.first_chunks: dict[str, dict[str, Chunk]] = {}  # by cell, and then by method
        for chunk in reversed([chunk for chunk in store.chunks() if chunk.cell in manifest.cells]):
            self.first_chunks.setdefault(chunk.cell, {}).update(dict.fromkeys(chunk.schemes, chunk))

    def held(self, cell: str, method: str) -> Held | None:
        with suppress(KeyError, DamagedChunk):
            chunk = self.first_chunks[cell][method]
            return Held(self._store, chunk, *self._store.read(chunk, self._manifest))
        return None

    def check_code(self, sample: Sample, method: Method, count: int) -> Iterator[Notice]:
        """Refuse a user's function that no longer gives its first answers, or its first failure."""
        if (held := self.held(sample.cell.id, method.name)) is None:
            return
        failed = held.rows.filter(
            (pc.field("scheme") == method.name) & pc.field("error").is_valid()
        )
        first = range(held.chunk.start, held.chunk.stop)[:count]
        numbers = sorted({*first, *sorted(failed["replicate"].to_pylist())[:1]})
        found = [each for own in _replayed(held, sample, method, numbers) for each in own]
        # Earlier releases took fewer fits for failures, so a result may come or go by itself.
        is_earlier = held.facts["format_version"] < FORMAT_VERSION
        for mismatch in found:
            if not (is_earlier and mismatch.is_one_sided):
                raise SimstudyError(
                    f"the method {method.name} now answers differently: {_told(mismatch, sample)}. "
                    "Restore the function, or choose another out. Or give the method another name, "
                    f"and leave out the old one with methods.{method.name}=null whenever you "
                    "go on with this folder",
                    kind="other_answers",
                )
        for mismatch in found[:1]:
            yield Notice(
                "other_failures",
                f"an earlier release stored some results of {method.name}, and some now come or "
                f"go: {_told(mismatch, sample)}. To judge all replicates by one rule, "
                "run the study again with another out",
            )

    def is_only_rounding(self, sample: Sample, known: Mapping[str, Method]) -> bool:
        """Whether data with another fingerprint still give what another release stored.

        Data that are drawn from a fitted model follow its fit to the last digit.
        """
        manifest = self._manifest
        first_versions = [run.versions for run in manifest.runs[:1]]
        if manifest.first_format == FORMAT_VERSION and first_versions == [package_versions()]:
            return False
        cells = [sample.cell, *manifest.cells_of(sample.cell.scenario)]
        cell = next((cell for cell in cells if cell.id in self.first_chunks), sample.cell)
        sample = sample if cell == sample.cell else Sample(sample.scenario, cell, sample.seed)
        names = self.first_chunks.get(cell.id, {}).keys()
        schemes = names - manifest.methods.keys()
        methods = {name: built_in_scheme(name, manifest.settings) for name in schemes}
        methods |= {name: known[name] for name in names & known.keys()}
        pairs = [(self.held(cell.id, name), method) for name, method in methods.items()]
        return bool(pairs) and all(held and _has_data_of(held, sample, m) for held, m in pairs)


def require_repeatable(sample: Sample, method: Method) -> None:
    """For a function that has no stored answers yet."""
    for number in range(2):
        first, second = (_numbers(sample, number, method) for _ in range(2))
        if any(mismatches(first, second, range(number, number + 1))):
            raise SimstudyError(
                f"the method {method.name} gave two different answers for one data set: "
                "take every random number from the rng that it is passed",
                kind="not_repeatable",
            )


def recheck_of(manifest: Manifest, scenarios: Mapping[str, BaseScenario] | None = None) -> Recheck:
    """A chunk of format 1 does not name its seed or scenario, but its data can be made again.

    A user's generator is run only if it is among the `scenarios`.
    """

    @cache
    def scenario_named(name: str) -> BaseScenario | None:
        with suppress(SimstudyError):
            return (scenarios or {}).get(name) or manifest.scenario(name)
        return None

    def recheck(held: Held) -> str | None:
        cell, seed = manifest.cell(held.chunk.cell), manifest.settings.seed
        scenario = scenario_named(cell.scenario)
        if scenario is None or manifest.stream_version != STREAM_VERSION:
            return None
        method = built_in_scheme(held.chunk.schemes[0], manifest.settings).for_trial()
        if _has_data_of(held, Sample(scenario, cell, seed), method) is not False:
            return None
        return (
            f"its statistics are not those of the data that seed={seed} makes for {cell}, "
            "so its seed, scenario or options differ"
        )

    return recheck


def _has_data_of(held: Held, sample: Sample, method: Method) -> bool | None:
    """None if no stored replicate has a number by which to tell."""
    votes = []
    for found in islice(_replayed(held, sample, method), VOTES):
        votes.append(not any(each.first is not None for each in found))
        if 2 * sum(votes) >= VOTES:
            break
    return 2 * sum(votes) >= len(votes) if votes else None


def _replayed(
    held: Held, sample: Sample, method: Method, numbers: Iterable[int] | None = None
) -> Iterator[list[Mismatch]]:
    """What has changed in each of these replicates, or else in each observed statistic."""
    observed_only = numbers is None
    stored = numbers_of(held.rows, method.name, observed_only)
    answered = sorted({place.replicate for place in stored})
    for number in answered if numbers is None else numbers:
        made = _numbers(sample, number, method, observed_only)
        yield list(mismatches(stored, made, range(number, number + 1)))


def _numbers(sample: Sample, number: int, method: Method, observed_only: bool = False) -> Numbers:
    return numbers_of(as_rows([sample.run(number, [method])]), method.name, observed_only)


def _told(mismatch: Mismatch, sample: Sample) -> str:
    place = mismatch.place
    then, now = ("missing" if each is None else each for each in (mismatch.first, mismatch.second))
    return (
        f"for replicate {place.replicate} of {sample.cell}, the {place.column} of {place.process} "
        f"is {now}, and was {then}"
    )
