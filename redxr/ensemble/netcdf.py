"""Coordinates that xarray's `to_netcdf` and `to_zarr` both write in a form that reads back."""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_EXACT_SEEDS = 2**53  # a double holds every seed below this, and so every drawn one


def text_array(values: Any) -> np.ndarray:
    """Text as a coordinate holds it: no other type stays a string in Zarr, once `portable`."""
    return np.array(values, dtype=np.dtypes.StringDType())


def unused_integer(name: Hashable, dtype: np.dtype) -> int | None:
    """Return a value that the integer variable `name` never takes, or None if it has none."""
    if dtype.kind == "u" and name in ("status", "seed"):
        return int(np.iinfo(dtype).max)
    return -(2**31) if dtype.kind == "i" and dtype.itemsize >= 4 else None


def portable(ds: Labelled) -> Labelled:
    """`ds`, whose coordinates and integers are given their encodings in place."""
    for name, variable in ds.coords.variables.items():
        if variable.dtype.kind == "T":
            # As characters. The netCDF library crashes on opening a file with strings of variable
            # length, if it is open already and another handle has read them and been closed.
            variable.encoding = {"dtype": "S1"}
        elif (
            name == "seed" and variable.size and variable.dtype.kind in "iu" and not variable.chunks
        ):
            # NetCDF3 has no integers of 64 bits.
            as_double = 2**31 <= variable.values.max() < _EXACT_SEEDS
            variable.encoding = {"dtype": "float64", "_FillValue": None} if as_double else {}
    for name, variable in (ds if isinstance(ds, xr.Dataset) else ds.coords).variables.items():
        unused = unused_integer(name, variable.dtype)
        if unused is not None and "dtype" not in variable.encoding:
            # With Zarr's own fill value of zero, a lost chunk would read as valid ids or flags.
            variable.encoding = variable.encoding | {"fill_value": unused}
    return ds


def with_whole_seeds(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with seeds of 64 bits again, after a file. Any that may be rounded stay floats."""
    if "seed" not in ds.coords or (seed := ds.variables["seed"]).dtype.kind != "f":
        return ds
    values = seed.values
    if not ((values >= 0) & (values < _EXACT_SEEDS) & (values == np.floor(values))).all():
        return ds
    whole = xr.Variable(seed.dims, values.astype(np.uint64), seed.attrs, seed.encoding)
    return ds.assign_coords(seed=whole)
