"""Zarr chunks, written whole: little-endian numbers, then their CRC-32C.

Random floats hardly compress, so there is no compressor. A chunk of fill values is written too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import google_crc32c
import numpy as np

from redxr.archive.storage import Storage

_CHECKSUM = np.dtype("<u4")


class Grid(NamedTuple):
    """A variable's regular chunks."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of chunks along each dimension."""
        return tuple(-(-n // size) for n, size in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_bytes(self) -> int:
        """The size of each chunk's file."""
        return math.prod(self.chunks) * np.dtype(self.dtype).itemsize + _CHECKSUM.itemsize

    def places(self) -> Iterator[tuple[int, ...]]:
        """The indices of every chunk."""
        return np.ndindex(self.counts)

    def key(self, place: tuple[int, ...]) -> str:
        """The key of a chunk; indices left out are 0."""
        indices = (*place, *(0,) * (len(self.shape) - len(place)))
        return "/".join([self.name, "c", *map(str, indices)])


def sealed(values: np.ndarray, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """`values` padded to `shape`, as bytes with their checksum."""
    kind = np.dtype(dtype).newbyteorder("<")
    size = math.prod(shape) * kind.itemsize
    buffer = (np.empty if values.shape == shape else np.zeros)(size + _CHECKSUM.itemsize, np.uint8)
    buffer[:size].view(kind).reshape(shape)[tuple(map(slice, values.shape))] = values
    buffer[size:].view(_CHECKSUM)[0] = google_crc32c.value(buffer[:size])  # type: ignore[arg-type]
    return buffer


def unsealed(buffer: np.ndarray | None) -> np.ndarray | None:
    """The bytes before the checksum, or None if they are missing or do not match it."""
    if buffer is None or buffer.size < _CHECKSUM.itemsize:
        return None
    body, checksum = buffer[: -_CHECKSUM.itemsize], buffer[-_CHECKSUM.itemsize :]
    return body if google_crc32c.value(body) == checksum.view(_CHECKSUM)[0] else None  # type: ignore[arg-type]


def write_chunk(storage: Storage, grid: Grid, place: tuple[int, ...], values: np.ndarray) -> None:
    """Write one chunk."""
    storage.set(grid.key(place), sealed(np.asarray(values), grid.chunks, grid.dtype))


def broken_keys(storage: Storage, keys: list[str]) -> list[str]:
    """Those of `keys` that are missing or fail their checksum."""
    return [key for key in keys if unsealed(storage.get(key)) is None]
