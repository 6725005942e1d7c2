"""Which pieces of an archive exist, and which are intact."""

import uuid
from collections.abc import Callable, Collection
from typing import Any

from dask.task_spec import Task

from redxr.archive.format.ids import grid_of
from redxr.archive.format.keys import BLOCKS, HOME, MANIFEST, ROOT, STAMP
from redxr.archive.format.manifest import Manifest
from redxr.archive.format.reading import Reader
from redxr.archive.format.records import Piece, pieces_of
from redxr.archive.places.folder import is_draft
from redxr.archive.storage import Storage
from redxr.core.progress import run_tasks

_BYTES_IN_TASK, _PIECES_IN_TASK = 2**26, 128  # some tenths of a second of reading


def size_of(pieces: list[Piece]) -> int:
    """The bytes in the chunks of `pieces`."""
    sizes = {grids: sum(grid.chunk_bytes for grid in grids) for grids in {p.grids for p in pieces}}
    return sum(sizes[piece.grids] for piece in pieces)


def keys_to_keep(storage: Storage, manifest: Manifest | None) -> list[str]:
    """Return every key but drafts, for moving an archive out of a folder that is then deleted.

    A store's listing may be short without an error, so what `manifest` names is asked for too.
    """
    listed = [key for key in storage.everything() if not is_draft(key)]
    named = {ROOT, MANIFEST, STAMP, f"{HOME}/{ROOT}"}
    if manifest:
        named.update(manifest.layout or (), *(piece.keys for piece in pieces_of(manifest)))
        if manifest.ids:
            ids = grid_of(manifest.ids)
            named.update(map(ids.key, ids.places()))
    return listed + [key for key in sorted(named.difference(listed)) if storage.has(key)]


def missing_pieces(
    storage: Storage, manifest: Manifest, *, verify: bool, trusted: Collection[str] = ()
) -> list[Piece]:
    """The pieces that lack a key, or, with `verify`, are damaged and not named in `trusted`."""
    folders = [BLOCKS, *(grid.name for grid in manifest.grids)]
    present = {f"{name}/{key}" for name in folders for key in storage.under(name).everything()}
    pieces = pieces_of(manifest)
    if not present:
        return pieces
    missing = {piece.name for piece in pieces if not present.issuperset(piece.keys)}
    if trusted:
        missing.update(_cut_short(storage, manifest, pieces))
    if verify:
        doubted = [p for p in pieces if p.name not in missing and p.name not in trusted]
        missing.update(in_batches("verifying", _damaged, Reader(storage, manifest), doubted))
    return [piece for piece in pieces if piece.name in missing]


def _cut_short(storage: Storage, manifest: Manifest, pieces: list[Piece]) -> list[str]:
    """The names of those with a chunk of the wrong size, which is known without reading it."""
    wrong = {
        f"{grid.name}/{key}"
        for grid in manifest.grids
        for key, size in storage.under(grid.name).sizes().items()
        if size not in (None, grid.chunk_bytes)
    }
    return [piece.name for piece in pieces if wrong.intersection(piece.keys)]


def _damaged(reader: Reader, pieces: list[Piece]) -> list[str]:
    return [piece.name for piece in pieces if reader.checksums(piece) is None]


def in_batches(
    label: str, job: Callable[[Any, list[Piece]], list[str]], shared: Any, pieces: list[Piece]
) -> list[str]:
    """All that `job` returns for `pieces`, which it reads; through Dask if they are many."""
    batch = min(_BYTES_IN_TASK * len(pieces) // max(size_of(pieces), 1) + 1, _PIECES_IN_TASK)
    if len(pieces) <= batch:
        return job(shared, pieces)
    name = f"{label}-{uuid.uuid4().hex}"
    tasks = {
        (name, start): Task((name, start), job, shared, pieces[start : start + batch])
        for start in range(0, len(pieces), batch)
    }
    return [each for found in run_tasks(label, name, tasks, results=True) for each in found]
