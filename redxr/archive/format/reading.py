"""Reading an archive's layout and chunks, and finding which are missing, damaged or edited."""

import json
import uuid
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from dask.task_spec import Task

from redxr.archive.compat.format_1 import ends_in_padding, format_1_layout, motion_start_time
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
    has_seal,
    names_by_place,
    pieces_of,
    read_state,
)
from redxr.archive.storage import Storage
from redxr.archive.stores import is_draft
from redxr.core.errors import ArchiveError
from redxr.core.progress import run_tasks

Layout = dict[str, bytes | None]  # None for a key that is missing or damaged

_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)

# The most that one task verifies, which takes some tenths of a second to read.
_BYTES_IN_TASK = 2**26
_PIECES_IN_TASK = 128


# Telling what Zarr or xarray has since written to an archive from damage.


def _only_adds_attributes(root: bytes, original: bytes) -> bool:
    """Return True if `root` is `original`, but for new attributes and a new consolidation."""
    with suppress(*_MALFORMED):
        found = json.loads(root)
        wanted = json.loads(original)
        found["consolidated_metadata"]["metadata"].pop(HOME, None)
        found["attributes"] = {name: found["attributes"][name] for name in wanted["attributes"]}
        return json.dumps(found, sort_keys=True) == json.dumps(wanted, sort_keys=True)
    return False


def appended_arrays(storage: Storage, manifest: Manifest) -> list[str]:
    """Return the names of the arrays that another program has added or made longer."""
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
    """Return True if an array has no checksum, which redxr writes in both format versions."""
    return all(codec["name"] != "crc32c" for codec in node["codecs"])


def require_nothing_appended(storage: Storage, manifest: Manifest) -> None:
    """Raise if another program has added data, which a write would take for damage and undo."""
    if names := appended_arrays(storage, manifest):
        raise ArchiveError(
            f"another program has added to {storage.label} ({', '.join(names)}), and writing to it "
            "would lose that. Save to another path, or give overwrite=True (--overwrite) to "
            "replace it"
        )


# Reading chunks.


def remedy(label: str, manifest: Manifest | None) -> str:
    """Return advice on how to finish or mend an archive."""
    if manifest is None:
        return "write it again"
    again = "repeat the command or the save that wrote it, which computes only what is missing"
    return f"{again}, or run `redxr extend {label}`" if manifest.run else again


class Reader:
    """A reader of chunks that raises where Zarr would give NaN, zeros or another run's numbers.

    It reads the archive as it was when the reader was made, and is sent to workers.
    """

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage = storage
        self.stamp = storage.text(STAMP)
        self._remedy = remedy(storage.label, manifest)
        self._moves_from = motion_start_time(manifest)
        self._names: Mapping[Place, list[str]] = {}

    def values(self, piece: Piece, grid: Grid) -> np.ndarray:
        """Return the values of the variable `grid` in `piece`, or raise if they are not intact."""
        found = self._chunk(piece, grid)
        if isinstance(found, str):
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
        """Return the checksums of the chunks of `piece`, or None unless all of it is intact."""
        if piece.record in piece.keys and read_state(self.storage, piece) is None:
            return None
        checks = []
        for grid in piece.grids:
            found = self._chunk(piece, grid)
            if isinstance(found, str):
                return None
            checks.append(found[1])
        return checks

    def _chunk(self, piece: Piece, grid: Grid) -> tuple[np.ndarray, bytes] | str:
        """Return a chunk's values and checksum, or else words that say what is wrong with it."""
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
        """Return True if the record of `piece`, or of a larger block there, seals this chunk."""

        def by_a_larger_block() -> bool:
            names = (name for name in self._names.get(piece.place, ()) if covers(name, piece))
            return any(has_seal(self.storage, name, piece, grid, check) for name in names)

        if has_seal(self.storage, piece.name, piece, grid, check) or by_a_larger_block():
            return True
        if piece.of_run:  # it may have grown since we last looked
            self._names = names_by_place(self.storage)
        return by_a_larger_block()


# Finding the pieces that are missing or damaged.


def size_of(pieces: list[Piece]) -> int:
    """Return the size of the chunks of `pieces`, in bytes."""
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
    """Return the pieces that lack a key, or, with `verify`, are damaged and not in `trusted`."""
    pieces = pieces_of(manifest)
    if lists_nothing(storage):
        present = {key for p in pieces for key in p.keys if storage.get(key, 1) is not None}
    else:
        folders = [BLOCKS, *(grid.name for grid in manifest.grids)]
        present = {f"{name}/{key}" for name in folders for key in storage.under(name).everything()}
    if not present:
        return pieces
    missing = {piece.name for piece in pieces if not present.issuperset(piece.keys)}
    if trusted:
        missing.update(_names_with_wrong_size(storage, manifest, pieces))
    if verify:
        to_verify = [p for p in pieces if p.name not in missing and p.name not in trusted]
        missing.update(
            in_batches("verifying", _damaged_names, Reader(storage, manifest), to_verify)
        )
    return [piece for piece in pieces if piece.name in missing]


def lists_nothing(storage: Storage) -> bool:
    """Return True if the store serves the manifest but does not list it, as a web server may."""
    with suppress(Exception):  # each kind of store has its own error for a refusal
        if storage.under(HOME).names():
            return False
    return storage.has(MANIFEST)


def _names_with_wrong_size(storage: Storage, manifest: Manifest, pieces: list[Piece]) -> list[str]:
    """Return the names of the pieces with a chunk of the wrong size, without reading any."""
    wrong = {
        f"{grid.name}/{key}"
        for grid in manifest.grids
        for key, size in storage.under(grid.name).sizes().items()
        if size not in (None, grid.chunk_bytes)
    }
    return [piece.name for piece in pieces if wrong.intersection(piece.keys)]


def _damaged_names(reader: Reader, pieces: list[Piece]) -> list[str]:
    """Read `pieces`, and return the names of the damaged ones."""
    return [piece.name for piece in pieces if reader.checksums(piece) is None]


def in_batches(
    label: str, job: Callable[[Any, list[Piece]], list[str]], shared: Any, pieces: list[Piece]
) -> list[str]:
    """Call `job(shared, batch)` on batches of `pieces`, and return the joined results.

    If there are several batches, Dask runs them.
    """
    batch = min(_BYTES_IN_TASK * len(pieces) // max(size_of(pieces), 1) + 1, _PIECES_IN_TASK)
    if len(pieces) <= batch:
        return job(shared, pieces)
    name = f"{label}-{uuid.uuid4().hex}"
    tasks = {
        (name, start): Task((name, start), job, shared, pieces[start : start + batch])
        for start in range(0, len(pieces), batch)
    }
    return [each for found in run_tasks(label, name, tasks, results=True) for each in found]


# Reading and verifying the layout, which is the metadata and the coordinates.


def staging(storage: Storage, manifest: Manifest) -> Storage:
    """Return the folder in which the layout of `manifest`, and no other, waits to be published."""
    return storage.under(f"{LAYOUT}/{digest_of_json(manifest.layout)}")


def is_redundant(key: str) -> bool:
    """Return True if the root's metadata repeats `key`, so that opening does not need it."""
    return key == ROOT_COPY or key.endswith(f"/{ROOT}")


def read_layout(storage: Storage, manifest: Manifest, *, with_redundant: bool) -> Layout:
    """Return the verified layout by key, without the chunks of a regular coordinate `particle`."""
    if manifest.layout is None:
        return format_1_layout(storage, manifest)
    folders = (storage, staging(storage, manifest))
    layout = Layout()
    for key, expected in manifest.layout.items():
        if with_redundant or not is_redundant(key):
            found = (folder.text(key) for folder in folders)
            layout[key] = next((each for each in found if each and digest(each) == expected), None)
    if layout.get(ROOT) is None:
        layout[ROOT] = _annotated_root(storage, manifest.layout.get(ROOT))
    return layout


def _annotated_root(storage: Storage, expected: str | None) -> bytes | None:
    """Return the root's metadata if Zarr has rewritten it and lost nothing, or else None."""
    root = storage.text(ROOT)
    copy = storage.text(ROOT_COPY)
    is_same = root and copy and digest(copy) == expected and _only_adds_attributes(root, copy)
    return root if is_same else None


def broken_keys(layout: Layout) -> list[str]:
    """Return the keys of `layout` that are missing or damaged."""
    return [key for key, value in layout.items() if value is None]
