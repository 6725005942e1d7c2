"""The chunks that a plain Zarr store lacks.

xarray's `to_zarr` leaves out a chunk that holds only the array's fill value, which is NaN or zero,
and Zarr reads any absent chunk as that value. So a lost chunk looks like one that was left out.
It raises if the values cannot have been the fill value, and warns if they might have been.
"""

import json
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr

from redxr.archive.format.guard import WHY_ABSENT, GuardedStore
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.netcdf import unused_integer
from redxr.ensemble.record import Record, model_in
from redxr.kernels.random_numbers import key_of


class _Stored(NamedTuple):
    """One array's chunks."""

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
        str(name): _stored(store, group[str(name)], ds.variables[name]) for name in ds.variables
    }
    required: dict[str, Collection[str]] = {name: each.present for name, each in arrays.items()}
    maskable = [name for name in arrays if name in ds.data_vars and arrays[name].fills_with_nan]
    doubts: list[tuple[str, int]] = []
    for name in sorted(arrays, key=lambda name: name != "model"):  # which tells of the others
        if not (stored := arrays[name]).absent:
            continue
        if name in ds.coords:
            if (is_right := _held_the_fill(ds, name, stored)) is False:
                raise ArchiveError(
                    f"{store} is damaged: the chunk {name}/{min(stored.absent)} is missing, so "
                    f"the coordinate {name} would be read as {stored.fill!s}; write the store "
                    "again, or restore that file from a copy"
                )
            if is_right:
                continue
        elif name in maskable and not partial:  # a mask leaves the same gaps in all variables
            alike = [other for other in maskable if _are_alike(ds, arrays, name, other)]
            required[name] = frozenset().union(*(arrays[other].present for other in alike))
        elif _is_unused(ds, name, stored):
            required[name] = stored.present if partial else stored.keys
        elif name == "status" and not stored.present:  # no flag was raised, as in most runs
            continue
        if count := len(stored.keys.difference(required[name])):
            doubts.append((name, count))
    _warn_of(doubts, arrays, str(store))
    return required


def _stored(store: GuardedStore, array: Any, variable: xr.Variable) -> _Stored:
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    places = np.ndindex(*(-(-length // max(size, 1)) for length, size in sizes))
    keys = frozenset(map(array.metadata.encode_chunk_key, places))
    fill = np.zeros((), array.dtype)[()] if array.fill_value is None else array.fill_value
    if fill == variable.encoding.get("_FillValue"):  # which xarray turns into NaN
        fill = np.nan
    return _Stored(keys, keys.intersection(store.storage.under(array.path).everything()), fill)


def _are_alike(ds: xr.Dataset, arrays: dict[str, _Stored], one: str, other: str) -> bool:
    return ds[one].dims == ds[other].dims and arrays[one].keys == arrays[other].keys


def _is_unused(ds: xr.Dataset, name: str, stored: _Stored) -> bool:
    """Return True if redxr chose the fill value, as one that the variable never takes."""
    unused = unused_integer(name, ds.variables[name].dtype)
    return unused is not None and stored.fill == unused


def _held_the_fill(ds: xr.Dataset, name: str, stored: _Stored) -> bool | None:
    """Return whether a coordinate's absent chunks held the fill value; None if that is unknown."""
    if name == "model":  # the end of a short text is blank
        return all(map(_is_json, ds.variables[name].values.flat))
    is_index = name in ds.dims
    if stored.fills_with_nan and (is_index or name == "elapsed"):
        return False
    if is_index and np.count_nonzero(ds.variables[name].values == stored.fill) > 1:
        return False
    if described := _described(ds, name):
        fill = stored.fill.item() if isinstance(stored.fill, np.generic) else stored.fill
        if (fill.decode() if isinstance(fill, bytes) else fill) not in described:
            return False
        if len(described) == 1:
            return True
    return False if _is_unused(ds, name, stored) else None


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


def _described(ds: xr.Dataset, name: str) -> Collection[Any]:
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


def _warn_of(doubts: list[tuple[str, int]], arrays: dict[str, _Stored], label: str) -> None:
    by_fill: dict[str, dict[str, int]] = {}
    for name, count in doubts:
        fill = "NaN" if arrays[name].fills_with_nan else str(arrays[name].fill)
        by_fill.setdefault(fill, {})[name] = count
    parts = [
        f"{sum(counts.values()):,} chunks of {', '.join(counts)}, which are read as {fill}"
        for fill, counts in by_fill.items()
    ]
    if parts:
        warn(f"{label} lacks {'; and '.join(parts)}. {WHY_ABSENT}")
