"""Read one cell's chunks, and set apart those that are damaged, foreign or at odds."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from simstudy.store.chunks import Chunk
from simstudy.store.folder import DamagedChunk, ForeignChunk, Store
from simstudy.store.manifest import Manifest

SHARE_STATISTICS = ("pan", "sim", "sf")  # they differ only in their null draws
# Relative, for another CPU's last bits. A statistic also hangs on where the optimiser stopped.
_TOLERANCES = {"p_value": 1e-6, "value": 1e-3}

# Why the rows of a chunk without an origin cannot be the study's, if there is a reason.
Recheck = Callable[[Chunk, pa.Table], str | None]


class Held(NamedTuple):
    store: Store
    chunk: Chunk
    table: pa.Table
    facts: dict[str, Any]


def sift(
    store: Store, manifest: Manifest, chunks: Iterable[Chunk], recheck: Recheck | None = None
) -> tuple[list[Held], dict[Chunk, DamagedChunk]]:
    sound: list[Held] = []
    unsound: dict[Chunk, DamagedChunk] = {}
    for chunk in chunks:
        try:
            held = Held(store, chunk, *store.read(chunk, manifest))
        except DamagedChunk as error:
            unsound[chunk] = error.with_traceback(None)  # whose frames would keep the rows alive
            continue
        if recheck and "origin" not in held.facts and (reason := recheck(chunk, held.table)):
            unsound[chunk] = ForeignChunk(store.path(chunk), reason)
        else:
            sound.append(held)
    for first, second, how in disagreements(sound):
        for one, other in ((first, second), (second, first)):
            if "origin" in other.facts or "origin" not in one.facts:  # an origin vouches for it
                reason = f"it and {store.path(other.chunk).name} disagree on {how}"
                unsound[one.chunk] = ForeignChunk(store.path(one.chunk), reason, "may be")
    return [held for held in sound if held.chunk not in unsound], unsound


def disagreements(chunks: Iterable[Held]) -> Iterator[tuple[Held, Held, str]]:
    """Each pair that holds one replicate with two answers, and the first such answer."""
    reaching: list[Held] = []
    for held in sorted(chunks, key=lambda held: held.chunk.start):
        reaching = [earlier for earlier in reaching if earlier.chunk.stop > held.chunk.start]
        for earlier in reaching:
            if how := _disagreement(earlier, held):
                yield earlier, held, how
        reaching.append(held)


def _disagreement(first: Held, second: Held) -> str | None:
    pair = first.chunk, second.chunk
    numbers = max(chunk.start for chunk in pair), min(chunk.stop for chunk in pair)
    compared = [(name, name) for name in first.chunk.schemes if name in second.chunk.schemes]
    if not compared and not ("origin" in first.facts and "origin" in second.facts):
        sharing = ([name for name in chunk.schemes if name in SHARE_STATISTICS] for chunk in pair)
        compared = list(zip(*sharing, strict=False))[:1]
    for one, other in compared:
        for column in _TOLERANCES if one == other else ["value"]:
            ours = _answers(first, one, numbers, column)
            theirs = _answers(second, other, numbers, column)
            for key in ours | theirs if ours != theirs else ():
                x, y = ours.get(key), theirs.get(key)
                if x is None or y is None:
                    same = one != other  # one scheme may fail where another does not
                else:
                    same = math.isclose(x, y, rel_tol=_TOLERANCES[column], abs_tol=1e-9)
                if not same:
                    return "replicate {} of {} ({} {}: ".format(key[0], one, *key[1:]) + (
                        f"{column} {x} and {y})".replace("None", "none")
                    )
    return None


def _answers(
    held: Held, scheme: str, numbers: tuple[int, int], column: str
) -> dict[tuple[int, str, str], float]:
    rows = rows_of(held.table, Chunk(held.chunk.cell, *numbers, (scheme,)))
    columns = (rows[name].to_pylist() for name in ("replicate", "process", "statistic", column))
    return {row[:3]: row[3] for row in zip(*columns, strict=True) if row[3] is not None}


def rows_of(table: pa.Table, part: Chunk) -> pa.Table:
    import pyarrow.compute as pc

    numbers = table["replicate"].to_numpy()
    chosen = pc.is_in(table["scheme"], pa.array(part.schemes)).to_numpy()
    return table.filter(chosen & (part.start <= numbers) & (numbers < part.stop))
