"""The records that say which pieces of an archive are finished, and its regular particle ids."""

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

from redxr.archive.format.manifest import BLOCKS, ROOT, Grid, Manifest, bytes_of, checked, checksum
from redxr.archive.storage import Storage

# A piece's record, which says that it is finished, and seals its chunks and its state.
#
# A chunk's own checksum shows that it is whole. Its seal shows that it is the right one: of this
# run, in this place, and not from before the run grew.

Place = tuple[int, ...]
ANNOUNCED = ".next"  # ends the name of seals that are written before their chunks

_MAGIC = b"redxr/2\n"  # begins a sealed record; one of version 1 holds only the state
_BLOCK = re.compile(rf"([0-9]+(?:_[0-9]+)+)_[0-9]+x[0-9]+_[0-9a-f]+(?:{re.escape(ANNOUNCED)})?")
_SEAL_BYTES = 8
_STATE = "/state"  # which no variable can be called


class Piece(NamedTuple):
    """What one task writes: a run's block, or one chunk of another Dataset."""

    grids: tuple[Grid, ...]
    place: Place
    name: str  # of its record
    lineage: str | None  # None if it has no seals
    of_run: bool

    @property
    def record(self) -> str:
        """The key of its record."""
        return f"{BLOCKS}/{self.name}"

    @property
    def keys(self) -> list[str]:
        """Its keys, in the order of writing."""
        chunks = [grid.key(self.place) for grid in self.grids]
        return [*chunks, self.record] if self.lineage or self.of_run else chunks

    @property
    def head_bytes(self) -> int:
        """The length of its record up to the state."""
        return len(_MAGIC) + _SEAL_BYTES * (len(self.grids) + 1)


def block_at(manifest: Manifest, place: Place) -> Piece:
    """A block's record names its extent and last time, which change when a run grows.

    `place` is its row and its column, after the indices of its run in a sweep.
    """
    grid, run = manifest.grids[0], manifest.run_at(place)
    particles, samples = grid.extent(place)[-2:]
    index = place[-1] * run["chunks"]["time"] + samples - 1
    last = run["times"][index] if run["times"] else index * run["sample_every"]
    name = "_".join([*map(str, place), f"{particles}x{samples}", struct.pack(">d", last).hex()])
    return Piece(manifest.grids, place, name, manifest.lineage, True)


def chunk_at(manifest: Manifest, grid: Grid, place: Place) -> Piece:
    """One chunk of a derived Dataset; indices left out are 0."""
    place = (*place, *(0,) * (len(grid.shape) - len(place)))
    name = "_".join(map(str, (manifest.grids.index(grid), *place)))
    return Piece((grid,), place, name, manifest.lineage, False)


def pieces_of(manifest: Manifest) -> list[Piece]:
    """Every piece of a finished archive."""
    if manifest.run is not None:
        counts = manifest.grids[0].counts[: len(manifest.swept) + 2]
        return [block_at(manifest, place) for place in np.ndindex(counts)]
    return [chunk_at(manifest, grid, place) for grid in manifest.grids for place in grid.places()]


def names_by_place(storage: Storage) -> Mapping[Place, list[str]]:
    """The names of a run's records, of blocks of any size."""
    found: dict[Place, list[str]] = defaultdict(list)
    for name in storage.under(BLOCKS).names():
        if block := _BLOCK.fullmatch(name):
            found[tuple(map(int, block[1].split("_")))].append(name)
    return found


def covers(name: str, piece: Piece) -> bool:
    """Whether the block of that name, in the same place, holds all samples of `piece`."""
    (extent, last), (own, own_last) = (
        each.removesuffix(ANNOUNCED).split("_")[-2:] for each in (name, piece.name)
    )
    (particles, samples), (least, fewest) = (map(int, each.split("x")) for each in (extent, own))
    return particles >= least and (samples > fewest or (samples == fewest and last == own_last))


def _seal(piece: Piece, name: str, part: str, check: bytes) -> bytes:
    text = f"{piece.lineage} {name.removesuffix(ANNOUNCED)} {part} ".encode()
    return hashlib.sha256(text + check).digest()[:_SEAL_BYTES]


def vouches(storage: Storage, name: str, piece: Piece, grid: Grid, check: bytes) -> bool:
    """Whether the record of that name seals a chunk with this checksum."""
    head = storage.get(f"{BLOCKS}/{name}", piece.head_bytes)
    return head is not None and _seal(piece, name, grid.name, check) in head.tobytes()


def _head(piece: Piece, checks: list[bytes], state: np.ndarray) -> bytes:
    parts = zip(
        [*(grid.name for grid in piece.grids), _STATE], [*checks, checksum(state)], strict=True
    )
    return _MAGIC + b"".join(_seal(piece, piece.name, *part) for part in parts)


def announce(storage: Storage, piece: Piece, checks: list[bytes]) -> None:
    """Seal chunks that are about to replace those of a smaller run, which then stays readable."""
    storage.set(piece.record + ANNOUNCED, _head(piece, checks, bytes_of(np.zeros(1))))


def write_record(
    storage: Storage, piece: Piece, checks: list[bytes], state: np.ndarray | None
) -> None:
    """Say that `piece` is finished; `checks` are its chunks' checksums."""
    body = bytes_of(np.zeros(1) if state is None else state)
    content = _head(piece, checks, body) + body.tobytes()
    storage.set(piece.record, content, checksum(content))


def unknown_state(particles: int, width: int = 1) -> np.ndarray:
    """Stands for the state of stepped particles in a sweep of version 1, which stored none."""
    return np.full((particles, width), -np.inf)


def unknown_rows(state: np.ndarray) -> np.ndarray:
    """Return True for each particle whose state was not stored."""
    return np.asarray(np.isneginf(state).all(axis=1))


def is_known(state: np.ndarray) -> bool:
    """Whether the state of every particle, a row for each, was stored."""
    return not unknown_rows(state).any()


def read_state(storage: Storage, piece: Piece) -> np.ndarray | None:
    """The doubles in a piece's record; None if it is missing, damaged or another's."""
    if (body := checked(storage.get(piece.record))) is None:
        return None
    head = body[: piece.head_bytes].tobytes()
    state = body[piece.head_bytes :] if head.startswith(_MAGIC) else body
    if piece.lineage and _seal(piece, piece.name, _STATE, checksum(state)) not in head:
        return None
    return state.view("<f8")


# A regular coordinate `particle`, which is never in memory whole.
#
# redxr reads it from the manifest. Its chunks are written for other readers of Zarr.

PARTICLE = "particle"
_IDS_IN_CHUNK = 2**20
_CODEC = Blosc(cname="lz4")


def regular_ids(ds: xr.Dataset) -> range | None:
    """The particles' ids, if they are evenly spaced."""
    index = ds.indexes.get(PARTICLE)
    if (
        index is None
        or index.dtype != np.int64
        or not index.size
        or ds[PARTICLE].dims != (PARTICLE,)
    ):
        return None
    first, step = int(index[0]), int(index[1] - index[0]) if index.size > 1 else 1
    ids = range(first, first + index.size * (step or 1), step or 1)
    return ids if index.equals(pd.RangeIndex.from_range(ids)) else None


def grid_of(ids: range) -> Grid:
    """The coordinate's chunks."""
    return Grid(PARTICLE, (PARTICLE,), (len(ids),), (min(len(ids), _IDS_IN_CHUNK),), "int64")


def _chunks(ids: range, grid: Grid, first: int) -> Iterator[tuple[str, np.ndarray]]:
    """The key and the padded values of each chunk, from the `first` on."""
    for index in range(first, grid.counts[0]):
        part = ids[index * grid.chunks[0] :][: grid.chunks[0]]
        values = np.zeros(grid.chunks, "<i8")
        values[: len(part)] = part.start + part.step * np.arange(len(part))
        yield grid.key((index,)), values


def _holds(storage: Storage, key: str, values: np.ndarray) -> bool:
    body = checked(storage.get(key))
    try:
        return body is not None and _CODEC.decode(body) == values.tobytes()
    except RuntimeError:  # another array's chunk
        return False


def broken_ids(storage: Storage, ids: range, any_chunks: bool) -> list[str]:
    """The chunks that are missing or wrong. Version 1 has `any_chunks` that Zarr chose."""
    grid = grid_of(ids)
    if any_chunks:
        try:
            node = storage.json(f"{PARTICLE}/{ROOT}")
            (size,) = node["chunk_grid"]["configuration"]["chunk_shape"]
            grid = grid._replace(chunks=(min(max(int(size), 1), len(ids)),))
        except (ValueError, KeyError, TypeError):
            return []  # the metadata is reported
    return [key for key, values in _chunks(ids, grid, 0) if not _holds(storage, key, values)]


def write_ids(storage: Storage, ids: range, kept: int) -> None:
    """Write the chunks that are missing or wrong; the first `kept` ids are known to be there."""
    for key, values in _chunks(ids, grid_of(ids), kept // _IDS_IN_CHUNK):
        if not _holds(storage, key, values):
            storage.set(key, body := _CODEC.encode(values), checksum(body))
