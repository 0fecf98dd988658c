"""Join folders of one study. Everything is checked before anything is written."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.scenario.cell import Parameters
from simstudy.scenario.truths import completed
from simstudy.store.chunks import Chunk, Coverage, by_cell
from simstudy.store.differences import Difference, first_difference
from simstudy.store.folder import DamagedChunk, ForeignChunk, Store
from simstudy.store.manifest import Manifest
from simstudy.store.records import ScenarioRecord
from simstudy.store.search import latest
from simstudy.store.soundness import Held, Recheck, check_chunks, disagreements, rows_of
from simstudy.system.files import require_writable, write_atomically
from simstudy.system.progress import say


def merge(
    folders: Sequence[Path], out: Path, recheck_for: Callable[[Manifest], Recheck] | None = None
) -> int:
    """Add to `out` what it lacks, each replicate once, and return how many files that took."""
    for folder in folders:
        if out.resolve().is_relative_to(folder.resolve()):
            raise SimstudyError(
                f"--out {out} would change {folder}, which is to be merged: choose another folder, "
                "or to add to a study, name it only as --out"
            )
    require_writable(out, "give --out a writable folder")
    target, sources = Store(out), [Store(folder) for folder in folders]
    # Names first: a run that is still at work extends its manifest before it writes a chunk.
    chunks = {store: by_cell(store.chunks()) for store in (target, *sources)}
    manifests = {store: store.manifest() for store in sources}

    def with_target() -> dict[Store, Manifest]:
        return ({target: own} if (own := target.manifest_if_any()) else {}) | manifests

    _joined(everyone := with_target())
    rechecks = {store: recheck_for and recheck_for(own) for store, own in everyone.items()}
    copies: list[tuple[Store, Chunk, list[Chunk]]] = []
    damaged: list[tuple[Store, Chunk, DamagedChunk]] = []
    for cell in dict.fromkeys(cell for cells in chunks.values() for cell in cells):
        sound: list[Held] = []
        for store, manifest in everyone.items():
            held, unsound = check_chunks(
                store, manifest, chunks[store].get(cell, []), rechecks[store]
            )
            sound += held
            for chunk, error in unsound.items():
                if isinstance(error, ForeignChunk):
                    raise error
                damaged.append((store, chunk, error))
        _require_agreement(sound)
        copies += _to_copy(sound, target)

    target.update_manifest(lambda: _joined(with_target()))
    for store, chunk, error in damaged:
        say(f"Left out: {error}")
        if store is target:
            target.set_aside(chunk, error)
    for store, chunk, parts in copies:
        _copy(store, manifests[store], chunk, parts, target)
    return sum(len(parts) for *_, parts in copies)


def _require_agreement(chunks: list[Held]) -> None:
    for first, second, how in disagreements(chunks):
        raise SimstudyError(
            f"{first.store.path(first.chunk)} and {second.store.path(second.chunk)} disagree on "
            f"{how}, as when a function was changed: keep the two studies apart",
            kind="other_answers",
        )


def _to_copy(chunks: list[Held], target: Store) -> list[tuple[Store, Chunk, list[Chunk]]]:
    """The target's own come first."""
    covered, copies = Coverage(), []
    for store, chunk, *_ in chunks:
        if store is not target and (parts := covered.lacks([chunk])):
            copies.append((store, chunk, parts))
        covered.add(chunk)
    return copies


def _copy(
    store: Store, manifest: Manifest, chunk: Chunk, parts: list[Chunk], target: Store
) -> None:
    if parts == [chunk]:
        write_atomically(target.path(chunk), store.path(chunk).read_bytes())
        return
    table, facts = store.read(chunk, manifest)
    for part in parts:
        timed = [stage for stage in facts["seconds"] if stage in ("fit", *part.schemes)]
        own = {"seconds": {s: facts["seconds"][s] * part.size / chunk.size for s in timed}}
        if "origin" in facts:
            own["origin"] = manifest.origin(part)
        target.write_with_facts(part, rows_of(table, part), facts | own)


def _joined(manifests: dict[Store, Manifest]) -> Manifest:
    (first, joined), *others = manifests.items()
    joined, names = deepcopy(joined), [str(first.folder)]
    for store, manifest in others:
        if difference := _add(joined, deepcopy(manifest)):
            raise SimstudyError(
                f"{store.folder} has {difference} as in {' or '.join(names)}: "
                "only folders of one study can be merged",
                kind="other_study",
            )
        names.append(str(store.folder))
    joined.contrasts()  # raises if a name has two meanings
    return joined


def _add(joined: Manifest, other: Manifest) -> Difference | None:
    """Take the other in, unless they differ."""
    spellings = {name.lower(): name for name in joined.methods}
    pairs: list[tuple[Any, Any, str]] = [
        (other.stream_version, joined.stream_version, "stream_version"),
        (other.settings.as_dict(), joined.settings.as_dict(), ""),
    ]
    for name, method in other.methods.items():
        own = joined.methods.setdefault(name, method)
        pairs.append((name, spellings.get(name.lower(), name), "a method's name"))
        pairs.append((method.definition, own.definition, f"methods.{name}"))
        own.estimands = completed(own.estimands, method.estimands)
        own.users_words = own.users_words or method.users_words
        claimed = completed(method.estimands, own.estimands)
        pairs.append((claimed, own.estimands, f"methods.{name}.estimands"))
    differences = [first_difference(*pair) for pair in pairs]
    differences += [_add_scenario(joined, other, name) for name in other.scenarios]
    if difference := next(filter(None, differences), None):
        return difference
    for cell, theirs in other.cells.items():
        ours = joined.cells.setdefault(cell, theirs)
        if not ours.fingerprint.matches(theirs.fingerprint):
            key = f"for {other.cell(cell)} the generator's fingerprint"
            return Difference(key, theirs.fingerprint.best, ours.fingerprint.best)
        ours.fingerprint = ours.fingerprint.completed_by(theirs.fingerprint)
        for name, count in theirs.replications.items():
            ours.plan(name, count)
    joined.add_warnings(other.warnings)
    joined.search = latest(joined.search, other.search)
    joined.runs += [run for run in other.runs if run not in joined.runs]
    joined.first_format = min(joined.first_format, other.first_format)
    return None


def _add_scenario(joined: Manifest, other: Manifest, name: str) -> Difference | None:
    """One definition must serve the cells of both, and one set of labels."""
    theirs = other.scenarios[name]
    if (ours := joined.scenarios.setdefault(name, theirs)) is theirs:
        return None
    their_cells, our_cells = (
        [cell.parameters for cell in manifest.cells_of(name)] for manifest in (other, joined)
    )

    def difference_in(cells: list[Parameters]) -> Difference | None:
        filled = ((theirs.definition_at(cell), ours.definition_at(cell)) for cell in cells)
        return next(filter(None, (first_difference(x, y, name) for x, y in filled)), None)

    if theirs.definition != ours.definition or difference_in(their_cells[:1]):
        in_theirs, in_ours = difference_in(their_cells), difference_in(our_cells)
        if in_theirs and in_ours:
            return in_theirs
        if in_theirs:  # their definition also gives our cells, but not the reverse
            ours.definition = theirs.definition
    for key in ours.grid_keys:  # "0.5" and 0.5 would be two cells of one meaning
        x, y = (
            {"text" if isinstance(cell.get(key), str) else "numbers" for cell in cells}
            for cells in (their_cells, our_cells)
        )
        if x and y and not x & y:
            return Difference(f"{name}.grid.{key}", x.pop(), y.pop())
    return _add_labels(ours, theirs, name)


def _add_labels(ours: ScenarioRecord, theirs: ScenarioRecord, name: str) -> Difference | None:
    """Either may say more than the other, but they must not disagree on what is true."""
    if ours.null_at is None:
        ours.null_at = theirs.null_at
    ours.null_for = ours.null_for | theirs.null_for | ours.null_for
    ours.estimands = completed(ours.estimands, theirs.estimands)
    ours.labels = theirs.labels | ours.labels
    if ours.description != theirs.description:  # it was not true of the other's cells
        ours.description = ""
    claims = {
        "null_at": ours.null_at if theirs.null_at is None else theirs.null_at,
        "null_for": ours.null_for | theirs.null_for,
        "estimands": completed(theirs.estimands, ours.estimands),
    }
    return first_difference(claims, {key: getattr(ours, key) for key in claims}, name)
