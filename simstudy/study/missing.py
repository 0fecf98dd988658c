"""Find what is still to be computed. A file counts only once it is read and found sound."""

from simstudy.store.chunks import Chunk, Coverage, by_cell
from simstudy.store.folder import ForeignChunk, Store
from simstudy.store.manifest import Manifest
from simstudy.store.origin import why_unplanned
from simstudy.store.soundness import Recheck, check_chunks
from simstudy.system.progress import say


def missing_chunks(
    store: Store,
    manifest: Manifest,
    stored: list[Chunk],
    wanted: list[Chunk],
    recheck: Recheck | None = None,
    tidy: bool = True,
) -> list[Chunk]:
    """Of the `stored` files, only those that bear on `wanted` are opened.

    List them before reading the manifest, which another run extends before it writes a chunk.
    """
    planned, sound = Coverage(wanted), Coverage()
    opened = (chunk for chunk in stored if planned.touches(chunk) or why_unplanned(manifest, chunk))
    for chunks in by_cell(opened).values():
        held, unsound = check_chunks(store, manifest, chunks, recheck)
        for each in held:
            sound.add(each.chunk)
        for chunk, error in unsound.items():
            if not tidy:
                say(f"Counted as missing: {error}")
            elif moved := store.set_aside(chunk, error):
                is_foreign = isinstance(error, ForeignChunk)
                then = f". It is now {moved}" if is_foreign else ", and will be computed again"
                say(f"{error.fault}{then}.")
    return sound.lacks(wanted)
