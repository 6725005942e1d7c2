"""Reading an archive's layout and chunks, and finding which are missing, damaged or edited."""

import json
import uuid
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from dask.task_spec import Task

from redxr.archive.compat.format_1 import ends_in_padding, first_layout, moves_from
from redxr.archive.format.manifest import (
    BLOCKS,
    HOME,
    LAYOUT,
    MANIFEST,
    ROOT,
    ROOT_COPY,
    STAMP,
    Grid,
    Manifest,
    checksum_in,
    decoded,
    digest,
    digest_of_json,
)
from redxr.archive.format.records import (
    Piece,
    Place,
    covers,
    grid_of,
    names_by_place,
    pieces_of,
    read_state,
    vouches,
)
from redxr.archive.storage import Storage
from redxr.archive.stores import is_draft
from redxr.core.errors import ArchiveError
from redxr.core.progress import run_tasks

# What Zarr or xarray has since written to an archive, as opposed to damage.

_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


def only_adds_notes(root: bytes, original: bytes) -> bool:
    """Whether `root` is `original`, but for new attributes and for being consolidated again."""
    with suppress(*_MALFORMED):
        found, wanted = json.loads(root), json.loads(original)
        found["consolidated_metadata"]["metadata"].pop(HOME, None)
        found["attributes"] = {name: found["attributes"][name] for name in wanted["attributes"]}
        return json.dumps(found, sort_keys=True) == json.dumps(wanted, sort_keys=True)
    return False


def appended_arrays(storage: Storage, manifest: Manifest) -> list[str]:
    """Those that another program has added or made longer."""
    with suppress(*_MALFORMED):
        nodes = storage.json(ROOT)["consolidated_metadata"]["metadata"]
        # Zarr lists our folder when it consolidates. We never do, and no damage would.
        if nodes.pop(HOME, None) is None:
            return []
        shapes = {grid.name: list(grid.shape) for grid in manifest.grids}
        return sorted(
            name
            for name, node in nodes.items()
            if (node["shape"] != shapes[name] if name in shapes else _lacks_checksum(node))
            and (storage.json(f"{name}/{ROOT}") or {}).get("shape") == node["shape"]
        )
    return []


def _lacks_checksum(node: dict[str, Any]) -> bool:
    """Every array that redxr writes has one, in both versions of the format."""
    return all(codec["name"] != "crc32c" for codec in node["codecs"])


def require_nothing_appended(storage: Storage, manifest: Manifest) -> None:
    """Refuse a write, which would take another program's data for damage and undo it."""
    if names := appended_arrays(storage, manifest):
        raise ArchiveError(
            f"another program has added to {storage.label} ({', '.join(names)}), and writing to it "
            "would lose that. Save to another path, or give overwrite=True (--overwrite) to "
            "replace it"
        )


# Reading a chunk, or raising where Zarr would give NaN, zeros or another run's numbers.


def remedy(label: str, manifest: Manifest | None) -> str:
    """How to finish or mend an archive."""
    if manifest is None:
        return "write it again"
    again = "repeat the command or the save that wrote it, which computes only what is missing"
    return f"{again}, or run `redxr extend {label}`" if manifest.run else again


class Reader:
    """Of one archive, as it was when the reader was made. It is sent to workers."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.stamp = storage, storage.text(STAMP)
        self._remedy = remedy(storage.label, manifest)
        self._moves_from = moves_from(manifest)
        self._names: Mapping[Place, list[str]] = {}

    def values(self, piece: Piece, grid: Grid) -> np.ndarray:
        """The chunk of `grid` in `piece`."""
        if isinstance(found := self._chunk(piece, grid), str):
            found = self._chunk(piece, grid)  # an extension may have ended in between
        replaced = isinstance(found, str) or not piece.lineage
        if replaced and self.storage.text(STAMP) != self.stamp:
            raise ArchiveError(
                f"{self.storage.label} was replaced or removed after this Dataset was opened; "
                "open it again"
            )
        if isinstance(found, str):
            raise ArchiveError(
                f"{self.storage.label} is damaged: the chunk {grid.key(piece.place)} is {found}; "
                f"{self._remedy}"
            )
        return np.require(found[0], grid.dtype, ["C", "W"])

    def checksums(self, piece: Piece) -> list[bytes] | None:
        """Those of the chunks of `piece`, if all of it is intact."""
        if piece.record in piece.keys and read_state(self.storage, piece) is None:
            return None
        checks = []
        for grid in piece.grids:
            if isinstance(found := self._chunk(piece, grid), str):
                return None
            checks.append(found[1])
        return checks

    def _chunk(self, piece: Piece, grid: Grid) -> tuple[np.ndarray, bytes] | str:
        """The values and their checksum, or what is wrong with them."""
        if (buffer := self.storage.get(grid.key(piece.place))) is None:
            return "missing"
        if (values := decoded(grid, piece.place, buffer)) is None:
            return "cut short or corrupt"
        check = checksum_in(buffer)
        if piece.lineage and not self._is_sealed(piece, grid, check):
            return f"stale or misplaced, or its record {piece.record} is damaged"
        if not piece.lineage and ends_in_padding(piece, grid, values, self._moves_from):
            return "stale: it is from before the run was extended"
        return values, check

    def _is_sealed(self, piece: Piece, grid: Grid, check: bytes) -> bool:
        def by_a_larger_block() -> bool:
            names = (name for name in self._names.get(piece.place, ()) if covers(name, piece))
            return any(vouches(self.storage, name, piece, grid, check) for name in names)

        if vouches(self.storage, piece.name, piece, grid, check) or by_a_larger_block():
            return True
        if piece.of_run:  # it may have grown since we last looked
            self._names = names_by_place(self.storage)
        return by_a_larger_block()


# Which pieces of an archive exist, and which are intact.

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


# Reading an archive's layout, which is its metadata and coordinates, and verifying it.

Layout = dict[str, bytes | None]  # None for a key that is missing or damaged


def staging(storage: Storage, manifest: Manifest) -> Storage:
    """Where the layout of `manifest` waits until it is published; no other is written there."""
    return storage.under(f"{LAYOUT}/{digest_of_json(manifest.layout)}")


def is_spare(key: str) -> bool:
    """Whether the root's metadata repeats `key`, so that opening does not need it."""
    return key == ROOT_COPY or key.endswith(f"/{ROOT}")


def read_layout(storage: Storage, manifest: Manifest, *, spares: bool) -> Layout:
    """The keys of the layout, but for a regular coordinate `particle`."""
    if manifest.layout is None:
        return first_layout(storage, manifest)
    homes, layout = (storage, staging(storage, manifest)), Layout()
    for key, expected in manifest.layout.items():
        if spares or not is_spare(key):
            found = (home.text(key) for home in homes)
            layout[key] = next((each for each in found if each and digest(each) == expected), None)
    if layout.get(ROOT) is None:
        layout[ROOT] = _annotated_root(storage, manifest.layout.get(ROOT))
    return layout


def _annotated_root(storage: Storage, expected: str | None) -> bytes | None:
    """The root, if Zarr has written it again and kept all that the verified copy holds."""
    root, copy = storage.text(ROOT), storage.text(ROOT_COPY)
    is_same = root and copy and digest(copy) == expected and only_adds_notes(root, copy)
    return root if is_same else None


def broken_keys(layout: Layout) -> list[str]:
    """Those that are missing or damaged."""
    return [key for key, value in layout.items() if value is None]
