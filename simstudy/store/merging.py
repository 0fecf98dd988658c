"""Join folders of one study. Everything is checked before anything is written."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from simstudy.errors import SimstudyError
from simstudy.scenario.fingerprint import same_data
from simstudy.scenario.references import fill_in
from simstudy.store.chunks import Chunk, Coverage, by_cell
from simstudy.store.differences import Difference, first_difference
from simstudy.store.folder import DamagedChunk, ForeignChunk, Store
from simstudy.store.manifest import Manifest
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
            f"{how}, as when a function was changed: keep the two studies apart"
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
                "only folders of one study can be merged"
            )
        names.append(str(store.folder))
    return joined


def _add(joined: Manifest, other: Manifest) -> Difference | None:
    """Take the other in, unless they differ."""
    spellings = {name.lower(): name for name in joined.methods}
    pairs: list[tuple[Any, Any, str]] = [
        (other.stream_version, joined.stream_version, "stream_version"),
        (other.settings, joined.settings, ""),
    ]
    for name, method in other.methods.items():
        pairs.append((name, spellings.get(name.lower(), name), "a method's name"))
        pairs.append((method, joined.methods.setdefault(name, method), f"methods.{name}"))
    differences = [first_difference(*pair) for pair in pairs]
    differences += [_add_scenario(joined, other, name) for name in other.scenarios]
    if difference := next(filter(None, differences), None):
        return difference
    for cell, record in other.cells.items():
        own = joined.cells.setdefault(cell, record)
        if not same_data(own, record):
            key = f"for {other.cell(cell)} the generator's fingerprint"
            return Difference(key, record["fingerprint"], own["fingerprint"])
        if "text_fingerprint" in record and "text_fingerprint" not in own:
            own |= {key: record[key] for key in ("fingerprint", "text_fingerprint")}
        for name, count in record["replications"].items():
            own["replications"][name] = max(count, own["replications"].get(name, 0))
    joined.descriptions = other.descriptions | joined.descriptions
    joined.add_warnings(other.warnings)
    joined.runs += [run for run in other.runs if run not in joined.runs]
    joined.first_format = min(joined.first_format, other.first_format)
    return None


def _add_scenario(joined: Manifest, other: Manifest, name: str) -> Difference | None:
    """One definition must serve the cells of both, and one set of labels."""
    theirs = other.scenarios[name]
    if (ours := joined.scenarios.setdefault(name, theirs)) is theirs:
        return None
    their_cells, our_cells = (
        [cell["parameters"] for cell in manifest.cells.values() if cell["scenario"] == name]
        for manifest in (other, joined)
    )

    def difference_in(cells: list[dict[str, Any]]) -> Difference | None:
        filled = (fill_in([theirs["definition"], ours["definition"]], cell) for cell in cells)
        return next(filter(None, (first_difference(x, y, name) for x, y in filled)), None)

    if theirs["definition"] != ours["definition"] or difference_in(their_cells[:1]):
        in_theirs, in_ours = difference_in(their_cells), difference_in(our_cells)
        if in_theirs and in_ours:
            return in_theirs
        if in_theirs:  # their definition also gives our cells, but not the reverse
            ours["definition"] = theirs["definition"]
    for key in ours["definition"]["grid_keys"]:  # "0.5" and 0.5 would be two cells of one meaning
        x, y = (
            {"text" if isinstance(cell.get(key), str) else "numbers" for cell in cells}
            for cells in (their_cells, our_cells)
        )
        if x and y and not x & y:
            return Difference(f"{name}.grid.{key}", x.pop(), y.pop())
    return _add_labels(ours, theirs, name)


def _add_labels(ours: dict[str, Any], theirs: dict[str, Any], scenario: str) -> Difference | None:
    """Either may say more than the other, but they must not disagree on what is true."""
    if ours["null_at"] is None:
        ours["null_at"] = theirs["null_at"]
    pairs = [] if theirs["null_at"] is None else [(theirs["null_at"], ours["null_at"], "null_at")]
    for key in ("null_for", "estimands"):
        for name, value in theirs.get(key, {}).items():
            pairs.append((value, ours.setdefault(key, {}).setdefault(name, value), f"{key}.{name}"))
    ours["labels"] = theirs.get("labels", {}) | ours.get("labels", {})
    if ours["description"] != theirs["description"]:  # it was not true of the other's cells
        ours["description"] = ""
    differences = (first_difference(x, y, f"{scenario}.{key}") for x, y, key in pairs)
    return next(filter(None, differences), None)
