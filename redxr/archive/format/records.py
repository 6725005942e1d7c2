"""The records that say which pieces of an archive are finished, and its regular particle ids.

A piece's record seals its chunks and its state. A chunk's checksum shows that it is whole. Its seal
shows that it is the right one: of this run, in this place, and not from before the run grew.
"""

import hashlib
import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numcodecs import Blosc

from redxr.archive.format.manifest import (
    BLOCKS,
    ROOT,
    Grid,
    Manifest,
    bytes_of,
    checksum,
    verified_body,
)
from redxr.archive.storage import Storage

Place = tuple[int, ...]  # the indices of a chunk

ANNOUNCED = ".next"  # ends the name of seals that are written before their chunks
_MAGIC = b"redxr/2\n"  # begins a sealed record; one of version 1 holds only the state
# A block's name: its place, its particles x samples, and the bytes of its last time.
_BLOCK_NAME = re.compile(
    rf"([0-9]+(?:_[0-9]+)+)_[0-9]+x[0-9]+_[0-9a-f]+(?:{re.escape(ANNOUNCED)})?"
)
_SEAL_BYTES = 8
_STATE = "/state"  # the state's name in a seal, which no variable can have

PARTICLE = "particle"
_IDS_IN_CHUNK = 2**20
_CODEC = Blosc(cname="lz4")


class Piece(NamedTuple):
    """What one task writes: a run's block, or one chunk of another Dataset."""

    grids: tuple[Grid, ...]
    place: Place
    name: str  # of its record
    lineage: str | None  # None if it has no seals
    of_run: bool

    @property
    def record(self) -> str:
        """The key of the piece's record."""
        return f"{BLOCKS}/{self.name}"

    @property
    def keys(self) -> list[str]:
        """The keys of the piece's chunks and record, in the order of writing."""
        chunks = [grid.key(self.place) for grid in self.grids]
        return [*chunks, self.record] if self.lineage or self.of_run else chunks

    @property
    def head_bytes(self) -> int:
        """The length of the record's head, which comes before the state, in bytes."""
        return len(_MAGIC) + _SEAL_BYTES * (len(self.grids) + 1)


def block_at(manifest: Manifest, place: Place) -> Piece:
    """Return the block at `place`: the indices of its run in a sweep, its row and its column.

    Its name holds its extent and last time, which change when a run grows.
    """
    grid = manifest.grids[0]
    run = manifest.run_at(place)
    particles, samples = grid.extent(place)[-2:]
    index = place[-1] * run["chunks"]["time"] + samples - 1
    last = run["times"][index] if run["times"] else index * run["sample_every"]
    name = "_".join([*map(str, place), f"{particles}x{samples}", struct.pack(">d", last).hex()])
    return Piece(manifest.grids, place, name, manifest.lineage, True)


def chunk_at(manifest: Manifest, grid: Grid, place: Place) -> Piece:
    """Return the piece that is one chunk of a derived Dataset; indices left out are 0."""
    place = (*place, *(0,) * (len(grid.shape) - len(place)))
    name = "_".join(map(str, (manifest.grids.index(grid), *place)))
    return Piece((grid,), place, name, manifest.lineage, False)


def pieces_of(manifest: Manifest) -> list[Piece]:
    """Return every piece of a finished archive."""
    if manifest.run is not None:
        counts = manifest.grids[0].counts[: len(manifest.swept) + 2]
        return [block_at(manifest, place) for place in np.ndindex(counts)]
    return [chunk_at(manifest, grid, place) for grid in manifest.grids for place in grid.places()]


def names_by_place(storage: Storage) -> Mapping[Place, list[str]]:
    """Return the names of the stored records of blocks of any size, by their place."""
    found: dict[Place, list[str]] = defaultdict(list)
    for name in storage.under(BLOCKS).names():
        if block := _BLOCK_NAME.fullmatch(name):
            found[tuple(map(int, block[1].split("_")))].append(name)
    return found


def covers(name: str, piece: Piece) -> bool:
    """Return True if the block of that name, in the same place, holds all samples of `piece`."""
    particles, samples, last = _extent_in(name)
    piece_particles, piece_samples, piece_last = _extent_in(piece.name)
    has_all_times = samples > piece_samples or (samples == piece_samples and last == piece_last)
    return particles >= piece_particles and has_all_times


def _extent_in(name: str) -> tuple[int, int, str]:
    """Return the numbers of particles and samples in a block's name, and its last time as text."""
    extent, last = name.removesuffix(ANNOUNCED).split("_")[-2:]
    particles, samples = map(int, extent.split("x"))
    return particles, samples, last


def _seal(piece: Piece, name: str, part: str, check: bytes) -> bytes:
    """Return the hash that ties the checksum of a variable or state to its record and lineage."""
    text = f"{piece.lineage} {name.removesuffix(ANNOUNCED)} {part} ".encode()
    return hashlib.sha256(text + check).digest()[:_SEAL_BYTES]


def has_seal(storage: Storage, name: str, piece: Piece, grid: Grid, check: bytes) -> bool:
    """Return True if the record of that name seals a chunk with this checksum."""
    head = storage.get(f"{BLOCKS}/{name}", piece.head_bytes)
    return head is not None and _seal(piece, name, grid.name, check) in head.tobytes()


def _record_head(piece: Piece, checks: list[bytes], state: np.ndarray) -> bytes:
    """Return the beginning of a record, with a seal for each chunk and one for the state."""
    parts = zip(
        [*(grid.name for grid in piece.grids), _STATE], [*checks, checksum(state)], strict=True
    )
    return _MAGIC + b"".join(_seal(piece, piece.name, *part) for part in parts)


def write_seals_ahead(storage: Storage, piece: Piece, checks: list[bytes]) -> None:
    """Seal chunks that are about to replace those of a smaller run, which then stays readable."""
    storage.set(piece.record + ANNOUNCED, _record_head(piece, checks, bytes_of(np.zeros(1))))


def write_record(
    storage: Storage, piece: Piece, checks: list[bytes], state: np.ndarray | None
) -> None:
    """Write the record that says that `piece` is finished; `checks` are its chunks' checksums."""
    body = bytes_of(np.zeros(1) if state is None else state)
    content = _record_head(piece, checks, body) + body.tobytes()
    storage.set(piece.record, content, checksum(content))


def unknown_state(particles: int, width: int = 1) -> np.ndarray:
    """Return a placeholder for the stepped particles' state, which a version 1 sweep lacks."""
    return np.full((particles, width), -np.inf)


def unknown_rows(state: np.ndarray) -> np.ndarray:
    """Return True for each particle whose state was not stored."""
    return np.asarray(np.isneginf(state).all(axis=1))


def is_known(state: np.ndarray) -> bool:
    """Return True if the state of every particle, a row for each, was stored."""
    return not unknown_rows(state).any()


def read_state(storage: Storage, piece: Piece) -> np.ndarray | None:
    """Return the state in a piece's record, or None if that is missing, damaged or another's."""
    if (body := verified_body(storage.get(piece.record))) is None:
        return None
    head = body[: piece.head_bytes].tobytes()
    state = body[piece.head_bytes :] if head.startswith(_MAGIC) else body
    if piece.lineage and _seal(piece, piece.name, _STATE, checksum(state)) not in head:
        return None
    return state.view("<f8")


# A regular coordinate `particle`, which is never in memory whole.
# redxr reads it from the manifest. Its chunks are written for other readers of Zarr.


def regular_ids(ds: xr.Dataset) -> range | None:
    """Return the particles' ids as a range, or None unless they are evenly spaced."""
    index = ds.indexes.get(PARTICLE)
    if (
        index is None
        or index.dtype != np.int64
        or not index.size
        or ds[PARTICLE].dims != (PARTICLE,)
    ):
        return None
    first = int(index[0])
    step = int(index[1] - index[0]) if index.size > 1 else 1
    ids = range(first, first + index.size * (step or 1), step or 1)
    return ids if index.equals(pd.RangeIndex.from_range(ids)) else None


def grid_of(ids: range) -> Grid:
    """Return the chunks of the coordinate `particle`."""
    chunks = (min(len(ids), _IDS_IN_CHUNK),)
    return Grid(PARTICLE, (PARTICLE,), (len(ids),), chunks, "int64", separator="/")


def _id_chunks(ids: range, grid: Grid, first: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the key and the padded ids of each chunk, from the `first` on."""
    for index in range(first, grid.counts[0]):
        part = ids[index * grid.chunks[0] :][: grid.chunks[0]]
        values = np.zeros(grid.chunks, "<i8")
        values[: len(part)] = part.start + part.step * np.arange(len(part))
        yield grid.key((index,)), values


def _holds_ids(storage: Storage, key: str, values: np.ndarray) -> bool:
    """Return True if the chunk `key` is intact and holds these ids."""
    body = verified_body(storage.get(key))
    try:
        return body is not None and _CODEC.decode(body) == values.tobytes()
    except RuntimeError:  # another array's chunk
        return False


def broken_ids(storage: Storage, ids: range, any_chunks: bool) -> list[str]:
    """Return the keys of the chunks of ids that are missing or wrong.

    With `any_chunks`, their size is read from the metadata: in version 1, Zarr chose it.
    """
    grid = grid_of(ids)
    if any_chunks:
        try:
            node = storage.json(f"{PARTICLE}/{ROOT}")
            (size,) = node["chunk_grid"]["configuration"]["chunk_shape"]
            grid = grid._replace(chunks=(min(max(int(size), 1), len(ids)),))
        except (ValueError, KeyError, TypeError):
            return []  # the metadata is reported
    return [key for key, values in _id_chunks(ids, grid, 0) if not _holds_ids(storage, key, values)]


def write_ids(storage: Storage, ids: range, kept: int) -> None:
    """Write the chunks that are missing or wrong; the first `kept` ids are known to be there."""
    for key, values in _id_chunks(ids, grid_of(ids), kept // _IDS_IN_CHUNK):
        if not _holds_ids(storage, key, values):
            body = _CODEC.encode(values)
            storage.set(key, body, checksum(body))
