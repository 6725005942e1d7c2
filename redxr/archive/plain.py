"""Opening a Zarr store that xarray wrote, which has no record of what it should hold."""

import warnings
from typing import Any

import xarray as xr
from zarr.abc.store import Store

from redxr.archive.format.guard import GuardedStore
from redxr.archive.format.keys import ROOT
from redxr.archive.format.manifest import require_format
from redxr.archive.plain_gaps import required_chunks
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError
from redxr.ensemble.netcdf import portable, text_array, with_whole_seeds
from redxr.ensemble.record import RUN_ATTRIBUTE, Record
from redxr.ensemble.si import marked


def open_plain(storage: Storage, *, partial: bool = False) -> xr.Dataset:
    """Return the Dataset, which raises or warns of any chunk that may have been lost."""
    if not (storage.has(ROOT) or storage.has(".zgroup")):
        found = "holds no archive" if storage.names() else "does not exist or is empty"
        raise ArchiveError(f"{storage.label} {found}; give the folder that a run was saved to")
    store = GuardedStore(storage)
    ds = opened(store, storage.label, create_default_indexes=False)
    if RUN_ATTRIBUTE not in ds.attrs and "model" not in ds.coords:
        raise ArchiveError(f"{storage.label} holds no redxr run; open it with xarray.open_zarr")
    require_format(Record.of(ds.attrs).format_version, storage.label)
    store.required = required_chunks(store, ds, partial=partial)
    return as_in_a_run(opened(store, storage.label).drop_encoding())


def opened(store: Store, label: str, **options: Any) -> xr.Dataset:
    """xarray's `open_zarr`, with an error of our own."""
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


def as_in_a_run(ds: xr.Dataset) -> xr.Dataset:
    """With the types and encodings that the coordinates of a live run have."""
    texts = {
        name: xr.Variable(variable.dims, text_array(variable.values), variable.attrs)
        for name, variable in ds.coords.variables.items()
        if variable.dtype.kind in "TU"
        or (variable.dtype.kind == "O" and all(isinstance(v, str) for v in variable.values.flat))
    }
    return marked(portable(with_whole_seeds(ds.assign_coords(texts))))
