"""Opening a Zarr store that xarray wrote, which has no record of what it should hold.

xarray's `to_zarr` leaves out a chunk that holds only the array's fill value, which is NaN or zero,
and Zarr reads any absent chunk as that value. So a lost chunk looks like one that was left out. An
absent chunk raises if its values cannot have been the fill value, and warns if they might have
been.
"""

import asyncio
import json
import uuid
import warnings
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import numpy as np
import xarray as xr
import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from redxr.archive.format.manifest import ROOT, require_format
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.metadata import (
    RUN_ATTRIBUTE,
    Record,
    model_in,
    portable,
    text_array,
    unused_integer,
    with_whole_seeds,
)
from redxr.ensemble.si import mark_as_original
from redxr.kernels.random_numbers import key_of

WHY_ABSENT = (
    "xarray's to_zarr leaves out a chunk that is all NaN, as masked data may be, or all zeros, and "
    "a lost chunk looks the same; ds.red.save, or to_zarr(write_empty_chunks=True), tells them "
    "apart"
)


def is_metadata(key: str) -> bool:
    """Return True if `key` holds Zarr's metadata, in version 2 or 3 of Zarr's format."""
    last = key.rpartition("/")[2]
    return last == ROOT or last.startswith(".")


class GuardedStore(Store):
    """A read-only Zarr store that raises where Zarr would fill a gap with NaN, or read another run.

    It wraps no store, so that Zarr has no way around `get`.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, storage: Storage) -> None:
        super().__init__(read_only=True)
        self.storage = storage
        self.required: dict[str, Collection[str]] = {}  # the chunks of each variable
        self._token = uuid.uuid4().hex
        self._attributes_key = ROOT if storage.has(ROOT) else ".zattrs"
        self._attributes = storage.text(self._attributes_key)
        self._labels = self._first_labels()

    def __dask_tokenize__(self) -> str:
        """Give each opening its own Dask keys: neither sizes nor times reveal every rewrite."""
        return self._token

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __str__(self) -> str:
        return self.storage.label

    def _read(self, key: str) -> np.ndarray | None:
        """Return the bytes of `key`, or None. Raise for a lost chunk, or one of another run."""
        found = self.storage.get(key)
        if is_metadata(key):
            return found
        if self._holds_another_run():
            raise ArchiveError(
                f"{self} was written again after this Dataset was opened; open it again"
            )
        name, _, chunk = key.partition("/")
        if found is None and chunk in self.required.get(name, ()):
            raise ArchiveError(
                f"{self} is damaged: the chunk {key} is missing; write it again, or pass "
                f"partial=True to read what is left. {WHY_ABSENT}"
            )
        return found

    def _first_labels(self) -> tuple[bytes | None, ...]:
        """Return the first chunk of the ids and of the times, which appending leaves as it is."""
        chunk = "c/0" if self._attributes_key == ROOT else "0"
        return tuple(self.storage.text(f"{name}/{chunk}") for name in ("particle", "time"))

    def _holds_another_run(self) -> bool:
        """Return True if the samples no longer belong to the labels that were read on opening."""

        def run_in(text: bytes) -> tuple[object, ...]:
            plain = json.loads(text)
            record = Record.of(plain["attributes"] if self._attributes_key == ROOT else plain)
            return record.model_text, record.seed

        now = self.storage.text(self._attributes_key)
        if now and self._attributes and now != self._attributes:
            with suppress(ValueError, KeyError, TypeError):
                before, after = run_in(self._attributes), run_in(now)
                if before[0] and after[0]:
                    return before != after or self._labels != self._first_labels()
        return False

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await asyncio.to_thread(self._read, key)
        if found is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            found = found[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            found = found[byte_range.offset :]
        elif byte_range is not None:
            found = found[-byte_range.suffix :]
        return prototype.buffer.from_bytes(found.tobytes())

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.storage.has, key)

    async def set(self, key: str, value: Buffer) -> NoReturn:
        raise PermissionError(f"{self} is open for reading")

    async def delete(self, key: str) -> NoReturn:
        raise PermissionError(f"{self} is open for reading")

    def _folder(self, prefix: str) -> Storage:
        return self.storage.under(prefix.rstrip("/")) if prefix else self.storage

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        folder = self._folder(prefix)
        for key in await asyncio.to_thread(folder.everything):
            yield folder.prefix + key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._folder(prefix).names):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


# Telling a lost chunk from one that was left out.


class _ArrayChunks(NamedTuple):
    """The chunks that one array could have, and those that it has."""

    keys: frozenset[str]  # all that it could have
    present: frozenset[str]
    fill: Any  # the value that an absent chunk is read as

    @property
    def absent(self) -> frozenset[str]:
        return self.keys - self.present

    @property
    def fills_with_nan(self) -> bool:
        return isinstance(self.fill, float | np.floating) and bool(np.isnan(self.fill))


def required_chunks(
    store: GuardedStore, ds: xr.Dataset, *, partial: bool
) -> dict[str, Collection[str]]:
    """Return the chunks of each variable whose absence is an error when they are read.

    A coordinate that has lost a chunk raises at once.
    """
    group = zarr.open_group(store, mode="r")
    arrays = {
        str(name): _array_chunks(store, group[str(name)], ds.variables[name])
        for name in ds.variables
    }
    required: dict[str, Collection[str]] = {name: each.present for name, each in arrays.items()}
    maskable = [name for name in arrays if name in ds.data_vars and arrays[name].fills_with_nan]
    absent_counts: list[tuple[str, int]] = []
    # The model comes first, because the other coordinates are checked against it.
    for name in sorted(arrays, key=lambda name: name != "model"):
        stored = arrays[name]
        if not stored.absent:
            continue
        if name in ds.coords:
            held_fill = _held_the_fill(ds, name, stored)
            if held_fill is False:
                raise ArchiveError(
                    f"{store} is damaged: the chunk {name}/{min(stored.absent)} is missing, so "
                    f"the coordinate {name} would be read as {stored.fill!s}; write the store "
                    "again, or restore that file from a copy"
                )
            if held_fill:
                continue
        elif name in maskable and not partial:  # a mask leaves the same gaps in all variables
            alike = [other for other in maskable if _have_same_chunks(ds, arrays, name, other)]
            required[name] = frozenset().union(*(arrays[other].present for other in alike))
        elif _has_unused_fill(ds, name, stored):
            required[name] = stored.present if partial else stored.keys
        elif name == "status" and not stored.present:  # no flag was raised, as in most runs
            continue
        if count := len(stored.keys.difference(required[name])):
            absent_counts.append((name, count))
    _warn_of_absent_chunks(absent_counts, arrays, str(store))
    return required


def _array_chunks(store: GuardedStore, array: Any, variable: xr.Variable) -> _ArrayChunks:
    """Return the possible and the present chunks of a Zarr array, and its fill value."""
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    places = np.ndindex(*(-(-length // max(size, 1)) for length, size in sizes))
    keys = frozenset(map(array.metadata.encode_chunk_key, places))
    fill = np.zeros((), array.dtype)[()] if array.fill_value is None else array.fill_value
    if fill == variable.encoding.get("_FillValue"):  # which xarray turns into NaN
        fill = np.nan
    return _ArrayChunks(keys, keys.intersection(store.storage.under(array.path).everything()), fill)


def _have_same_chunks(
    ds: xr.Dataset, arrays: dict[str, _ArrayChunks], one: str, other: str
) -> bool:
    """Return True if two variables have the same dimensions and the same possible chunks."""
    return ds[one].dims == ds[other].dims and arrays[one].keys == arrays[other].keys


def _has_unused_fill(ds: xr.Dataset, name: str, stored: _ArrayChunks) -> bool:
    """Return True if redxr chose the fill value, as one that the variable never takes."""
    unused = unused_integer(name, ds.variables[name].dtype)
    return unused is not None and stored.fill == unused


def _held_the_fill(ds: xr.Dataset, name: str, stored: _ArrayChunks) -> bool | None:
    """Return whether a coordinate's absent chunks held the fill value; None if that is unknown."""
    if name == "model":  # the end of a short text is blank
        return all(map(_is_json, ds.variables[name].values.flat))
    is_index = name in ds.dims
    if stored.fills_with_nan and (is_index or name == "elapsed"):
        return False
    if is_index and np.count_nonzero(ds.variables[name].values == stored.fill) > 1:
        return False
    if allowed := _allowed_values(ds, name):
        fill = stored.fill.item() if isinstance(stored.fill, np.generic) else stored.fill
        if (fill.decode() if isinstance(fill, bytes) else fill) not in allowed:
            return False
        if len(allowed) == 1:
            return True
    return False if _has_unused_fill(ds, name, stored) else None


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


def _allowed_values(ds: xr.Dataset, name: str) -> Collection[Any]:
    """Return the values that the store's description allows a coordinate, if it says any."""
    record = Record.of(ds.attrs)
    if name == "particle":
        return record.particles if ds[name].dtype.kind in "iu" else ()
    if name == "seed":
        return () if record.seed is None or ds[name].ndim else {key_of(record.seed)}
    with suppress(ValueError, KeyError, TypeError):  # a user's own system may not be defined yet
        texts = ds.variables["model"].values.flat
        sources = [*(model_in(str(text)) for text in texts), record.integrator]
        parameters = [source.parameters() for source in sources if source]
        values = {each[name][0] for each in parameters if name in each}
        return () if any(value != value for value in values) else values  # NaN equals nothing
    return ()


def _warn_of_absent_chunks(
    absent_counts: list[tuple[str, int]], arrays: dict[str, _ArrayChunks], label: str
) -> None:
    """Warn once of all absent chunks, given as each variable's name and their number."""
    by_fill: dict[str, dict[str, int]] = {}
    for name, count in absent_counts:
        fill = "NaN" if arrays[name].fills_with_nan else str(arrays[name].fill)
        by_fill.setdefault(fill, {})[name] = count
    parts = [
        f"{sum(counts.values()):,} chunks of {', '.join(counts)}, which are read as {fill}"
        for fill, counts in by_fill.items()
    ]
    if parts:
        warn(f"{label} lacks {'; and '.join(parts)}. {WHY_ABSENT}")


def open_plain(storage: Storage, *, partial: bool = False) -> xr.Dataset:
    """Return the Dataset, which raises or warns of any chunk that may have been lost."""
    if not (storage.has(ROOT) or storage.has(".zgroup")):
        found = "holds no archive" if storage.names() else "does not exist or is empty"
        raise ArchiveError(f"{storage.label} {found}; give the folder that a run was saved to")
    store = GuardedStore(storage)
    ds = open_with_xarray(store, storage.label, create_default_indexes=False)
    if RUN_ATTRIBUTE not in ds.attrs and "model" not in ds.coords:
        raise ArchiveError(f"{storage.label} holds no redxr run; open it with xarray.open_zarr")
    require_format(Record.of(ds.attrs).format_version, storage.label)
    store.required = required_chunks(store, ds, partial=partial)
    return with_live_coordinates(open_with_xarray(store, storage.label).drop_encoding())


def open_with_xarray(store: Store, label: str, **options: Any) -> xr.Dataset:
    """Call xarray's `open_zarr`, and raise an ArchiveError if the metadata cannot be read."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*consolidated metadata")
            return xr.open_zarr(store, **options)
    except ArchiveError:
        raise
    except (ValueError, KeyError, TypeError, FileNotFoundError, RecursionError) as error:
        raise ArchiveError(
            f"{label} is damaged: its metadata cannot be read ({error}); "
            "repeat the command or the save that wrote it"
        ) from None


def with_live_coordinates(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with the types and encodings that the coordinates of a live run have."""
    texts = {
        name: xr.Variable(variable.dims, text_array(variable.values), variable.attrs)
        for name, variable in ds.coords.variables.items()
        if variable.dtype.kind in "TU"
        or (variable.dtype.kind == "O" and all(isinstance(v, str) for v in variable.values.flat))
    }
    return mark_as_original(portable(with_whole_seeds(ds.assign_coords(texts))))
