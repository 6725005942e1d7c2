"""The manifest, which says what an archive should hold, and the form of its keys and chunks.

The manifest's digests and lineage let a reader verify all the other keys.

A Zarr chunk is written whole, as little-endian numbers followed by their CRC-32C. Random floats
hardly compress, so there is no compressor. A chunk of fill values is written too.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError
from redxr.ensemble.metadata import FORMAT_VERSION
from redxr.ensemble.plan import Plan, flat_index, plan_from

# The keys that an archive has beside its arrays.
ROOT = "zarr.json"  # written last, so that no Zarr reader opens an unfinished archive
HOME = "redxr"  # the folder of all the following
MANIFEST = f"{HOME}/manifest.json"
ROOT_COPY = f"{HOME}/root.json"
STAMP = f"{HOME}/stamp"  # a random token, which changes when the archive is replaced
BLOCKS = f"{HOME}/blocks"  # the records of finished pieces
CHECKPOINTS = f"{HOME}/checkpoints"  # how far unfinished blocks have come
LAYOUT = f"{HOME}/layout"  # metadata and coordinates that wait to be published
LEASES = f"{HOME}/leases"  # a file for each writer
INCOMING = f"{HOME}/incoming"  # a new archive that is to replace this one
OVERWRITTEN = f"{HOME}/overwritten"  # the identity of an overwrite whose call has not returned

_CHECKSUM_BYTES = 4
_MOST_CHUNKS = 10**7  # of a variable; no scheduler has written more


class Grid(NamedTuple):
    """A variable's regular chunks."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    separator: str = "."  # in a chunk's key; up to version 2 it was "/", which makes folders

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of chunks along each dimension."""
        return tuple(-(-n // size) for n, size in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_bytes(self) -> int:
        """The size of each chunk's file."""
        return math.prod(self.chunks) * np.dtype(self.dtype).itemsize + _CHECKSUM_BYTES

    def places(self) -> Iterator[tuple[int, ...]]:
        """Iterate over the indices of every chunk."""
        return np.ndindex(self.counts)

    def extent(self, place: tuple[int, ...]) -> tuple[int, ...]:
        """Return a chunk's shape without its padding, along as many dimensions as `place` has."""
        spans = zip(place, self.chunks, self.shape, strict=False)
        return tuple(min(size, length - index * size) for index, size, length in spans)

    def key(self, place: tuple[int, ...]) -> str:
        """Return the key of a chunk; indices left out are 0."""
        indices = (*place, *(0,) * (len(self.shape) - len(place)))
        return f"{self.name}/" + self.separator.join(["c", *map(str, indices)])


def checksum(body: Any) -> bytes:
    """Return the CRC-32C of `body`, as Zarr appends it."""
    return google_crc32c.value(body).to_bytes(_CHECKSUM_BYTES, "little")


def verified_body(buffer: np.ndarray | None) -> np.ndarray | None:
    """Return the bytes before the checksum, or None if they are missing or do not match it."""
    if buffer is None or buffer.size <= _CHECKSUM_BYTES:
        return None
    body = buffer[:-_CHECKSUM_BYTES]
    return body if checksum(body) == checksum_in(buffer) else None


def checksum_in(buffer: np.ndarray) -> bytes:
    """Return the checksum that ends a stored chunk."""
    return buffer[-_CHECKSUM_BYTES:].tobytes()


def bytes_of(values: np.ndarray) -> np.ndarray:
    """Return the bytes of `values`, in little-endian order."""
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def encoded(grid: Grid, values: np.ndarray) -> tuple[np.ndarray, bytes]:
    """Return a chunk's bytes and checksum. At the array's edge it is padded, floats with NaN."""
    values = np.asarray(values, grid.dtype)
    if values.shape != grid.chunks:
        padded = np.full(grid.chunks, np.nan if values.dtype.kind in "fc" else 0, grid.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    body = bytes_of(values)
    return body, checksum(body)


def decoded(grid: Grid, place: tuple[int, ...], buffer: np.ndarray | None) -> np.ndarray | None:
    """Return the values in a stored chunk without the padding, or None if it is not intact."""
    if buffer is None or buffer.size != grid.chunk_bytes:
        return None
    if (body := verified_body(buffer)) is None:
        return None
    values = body.view(np.dtype(grid.dtype).newbyteorder("<")).reshape(grid.chunks)
    inside: Any = (*map(slice, grid.extent(place)), ...)
    return values[inside]


class Manifest(NamedTuple):
    """What an archive holds when it is finished. Version 1 has only the first three fields."""

    identity: str
    run: dict[str, Any] | None  # the run, or a sweep's first; None for any other Dataset
    grids: tuple[Grid, ...]
    lineage: str | None = None  # in every block's seals; it stays when the run grows
    layout: dict[str, str] | None = None  # the digest of each key of metadata and coordinates
    ids: range | None = None  # the coordinate `particle`, if it is regular
    version: int = FORMAT_VERSION
    sweep: dict[str, Any] | None = None  # its axes, and what each run changes in the first

    @property
    def swept(self) -> tuple[int, ...]:
        """The lengths of the dimensions that come before particle and time."""
        return tuple(len(axis["values"]) for axis in self.sweep["axes"]) if self.sweep else ()

    def run_at(self, place: tuple[int, ...]) -> dict[str, Any]:
        """Return the description of the run at the leading indices of `place`."""
        assert self.run is not None
        if self.sweep is None:
            return self.run
        return self.run | self.sweep["changes"][flat_index(place, self.swept)]

    def with_separator(self, separator: str) -> "Manifest":
        """Return the manifest with this `separator` in the keys of its variables' chunks."""
        return self._replace(grids=tuple(grid._replace(separator=separator) for grid in self.grids))


class DamagedManifestError(ArchiveError):
    """The manifest is there, and cannot be trusted."""

    @classmethod
    def of(cls, label: str, reason: Any) -> "DamagedManifestError":
        """Return the error for the archive `label`, with the remedies in its message."""
        return cls(
            f"{label} is damaged: {MANIFEST} cannot be read ({reason}); repeat the command or the "
            "save that wrote the run (with overwrite=True for a sweep or a modified Dataset), "
            "restore the file from a copy, or delete it to open the data as a plain Zarr store"
        )


def digest(data: Any) -> str:
    """Return a short hash of bytes."""
    return hashlib.sha256(data).hexdigest()[:16]


def digest_of_json(plain: Any) -> str:
    """Return a short hash of JSON data, which ignores spacing and the order of keys."""
    return digest(json.dumps(plain, sort_keys=True).encode())


def lineage_of(manifest: Manifest) -> str:
    """Return the lineage of an archive that begins with `manifest`."""
    return digest_of_json([manifest.identity, [grid.chunks for grid in manifest.grids]])


def require_format(version: Any, label: str) -> None:
    """Refuse a format that this code does not know."""
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise ArchiveError(
            f"{label} has format version {version!r}, and this redxr reads up to version "
            f"{FORMAT_VERSION}; upgrade to a newer redxr"
        )


def write_manifest(storage: Storage, manifest: Manifest) -> None:
    """Write the manifest, in a Zarr group so that other readers pass over it in silence."""
    storage.set(f"{HOME}/{ROOT}", b'{"zarr_format": 3, "node_type": "group"}')
    ids = manifest.ids
    plain = {
        "format_version": FORMAT_VERSION,
        "identity": manifest.identity,
        "run": manifest.run,
        "variables": [grid._asdict() for grid in manifest.grids],
        "lineage": manifest.lineage,
        "layout": manifest.layout,
        "ids": ids and [ids.start, ids.stop, ids.step],
    } | ({"sweep": manifest.sweep} if manifest.sweep else {})
    plain["checksum"] = digest_of_json(plain)
    storage.set(MANIFEST, json.dumps(plain, allow_nan=False).encode())


def read_manifest(storage: Storage) -> Manifest | None:
    """Return the archive's manifest, or None if there is none. A damaged one raises."""
    try:
        if (plain := storage.json(MANIFEST)) is None:
            return None
        version = plain["format_version"]
        require_format(version, storage.label)
        has_checksum = version != 1 or "checksum" in plain
        if has_checksum and plain.pop("checksum", None) != digest_of_json(plain):
            raise ValueError("it does not match its checksum")
        grids = tuple(map(_grid_from, plain["variables"]))
        run = plain["run"]
        ids = plain.get("ids") or (run and run["particles"])
        manifest = Manifest(
            identity=plain["identity"],
            run=run,
            grids=grids,
            lineage=plain.get("lineage"),
            layout=plain.get("layout"),
            ids=range(*ids) if ids else None,
            version=version,
            sweep=plain.get("sweep"),
        )
        if not all(_is_consistent(grid, manifest) for grid in grids) or (run and not grids):
            raise ValueError("its shapes and chunks contradict each other")
        return manifest
    except ArchiveError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, SyntaxError) as error:
        reason = error if isinstance(error, ValueError) else repr(error)
        raise DamagedManifestError.of(storage.label, reason) from None


def _grid_from(plain: dict[str, Any]) -> Grid:
    """Return the grid that an entry of the manifest's variables describes."""
    dims, shape, chunks = (tuple(plain[part]) for part in ("dims", "shape", "chunks"))
    return Grid(plain["name"], dims, shape, chunks, plain["dtype"], plain.get("separator", "/"))


def _is_consistent(grid: Grid, manifest: Manifest) -> bool:
    """Return True if a variable's shape, chunks and type are valid, and agree with the run."""
    if not all(type(size) is int and size > 0 for size in grid.shape + grid.chunks):
        return False
    if run := manifest.run:
        shape = (*manifest.swept, len(manifest.ids or ()), run["samples"])
        chunks = (*(1 for _ in manifest.swept), run["chunks"]["particle"], run["chunks"]["time"])
        if (grid.shape[: len(shape)], grid.chunks[: len(shape)]) != (shape, chunks):
            return False
        if not run["sample_every"] and len(run["times"]) != run["samples"]:
            return False
    numeric = np.dtype(grid.dtype).kind in "biufc"
    return numeric and len(grid.dims) == len(grid.shape) and math.prod(grid.counts) <= _MOST_CHUNKS


def plan_in(manifest: Manifest, label: str) -> Plan:
    """Return the run or sweep that `manifest` describes. In version 1, check its identity too."""
    assert manifest.run is not None
    try:
        plan = plan_from(manifest.run, manifest.sweep)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        if manifest.version > 1:  # its checksum holds, so the fault is another
            raise
        raise DamagedManifestError.of(label, error) from None
    if manifest.version == 1 and plan.identity != manifest.identity:
        raise DamagedManifestError.of(label, "its run does not match its identity")
    return plan
