"""Which parts of an archive exist, and which are intact."""

import json
import math
import uuid
from typing import Any, NamedTuple

import dask

from redxr.archive.chunks import Grid, broken_keys
from redxr.archive.manifest import BLOCKS, ROOT, Manifest
from redxr.archive.storage import Storage
from redxr.progress import progress_bar

Place = tuple[int, ...]
_BYTES_IN_TASK, _KEYS_IN_TASK = 2**26, 256


class Piece(NamedTuple):
    """What one task writes: a run's block with its record, or one chunk of another Dataset."""

    grids: tuple[Grid, ...]
    place: Place
    record: str | None

    @property
    def keys(self) -> list[str]:
        """Its keys, in the order of writing."""
        return [grid.key(self.place) for grid in self.grids] + [self.record] * bool(self.record)  # type: ignore[operator]


def record_key(grid: Grid, row: int, column: int) -> str:
    """A block's record names its extent, which grows at the edge when a run is extended."""
    (particles, samples), (height, width) = grid.shape[:2], grid.chunks[:2]
    extent = f"{min(height, particles - row * height)}x{min(width, samples - column * width)}"
    return f"{BLOCKS}/{row}_{column}_{extent}"


def pieces_of(manifest: Manifest) -> list[Piece]:
    """Every piece of a finished archive."""
    if manifest.run is None:
        return [Piece((grid,), place, None) for grid in manifest.grids for place in grid.places()]
    first = manifest.grids[0]
    return [Piece(manifest.grids, at[:2], record_key(first, *at[:2])) for at in first.places()]


def missing_pieces(storage: Storage, manifest: Manifest, *, verify: bool) -> list[Piece]:
    """The pieces that lack a key, or, with `verify`, have one that fails its checksum."""
    pieces, present = pieces_of(manifest), set(storage.everything())
    if verify:
        written = [key for piece in pieces if present.issuperset(piece.keys) for key in piece.keys]
        largest = max((grid.chunk_bytes for grid in manifest.grids), default=1)
        present -= _broken(storage, written, min(_BYTES_IN_TASK // largest + 1, _KEYS_IN_TASK))
    return [piece for piece in pieces if not present.issuperset(piece.keys)]


def _broken(storage: Storage, keys: list[str], batch: int) -> set[str]:
    def check(start: int) -> Any:
        part = dask.delayed((storage, keys[start : start + batch]), traverse=False, pure=False)
        return dask.delayed(_check)(part, dask_key_name=f"verify-{uuid.uuid4().hex}")

    if len(keys) <= batch:
        return set(broken_keys(storage, keys))
    with progress_bar("verifying"):
        return set().union(*dask.compute(*map(check, range(0, len(keys), batch))))


def _check(part: tuple[Storage, list[str]]) -> list[str]:
    return broken_keys(*part)


def broken_layout(storage: Storage, manifest: Manifest) -> list[str]:
    """The keys of metadata and coordinates that are missing or damaged."""
    try:
        nodes = json.loads(bytes(storage.get(ROOT)))["consolidated_metadata"]["metadata"]  # type: ignore[arg-type]
    except (TypeError, ValueError, KeyError):
        return [ROOT]
    chunked, keys = {grid.name for grid in manifest.grids}, []
    for name, node in nodes.items():
        if node["node_type"] == "array" and name not in chunked and math.prod(node["shape"]):
            chunks = node["chunk_grid"]["configuration"]["chunk_shape"]
            grid = Grid(name, (), node["shape"], chunks, "")
            keys += [grid.key(place) for place in grid.places()]
    metadata = [key for name in nodes if not storage.has(key := f"{name}/{ROOT}")]
    return metadata + broken_keys(storage, keys)
