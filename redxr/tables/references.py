"""The named tuples of `redxr.theory` as Datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from redxr.core.arguments import choice, finite_array, shown
from redxr.ensemble.graph import AXES
from redxr.model.results import attributes, quantities_of

_ARGUMENTS = {"time": ("time", "s"), "x": ("position", "m")}  # that a tuple does not repeat


def dataset_from(reference: Any, coords: Any) -> xr.Dataset:
    """`coords` are the times and places for which the `reference` was computed."""
    quantities = quantities_of(reference)
    along = "axis" if any(each.over == "axis" for each in quantities.values()) else "time"
    variables = {}
    for name, (title, unit, over, _) in quantities.items():
        values = np.asarray(getattr(reference, name))
        grid = [] if over in ("", "axis") else [over]
        if grid and over != name and not values.size:  # a density that was not asked for
            continue
        if values.ndim > len(grid) + 1:  # times of any shape
            values = values.reshape(-1, *values.shape[values.ndim - len(grid) :])
        dims = [along] * (values.ndim - len(grid)) + grid
        variables[name] = xr.Variable(dims, values, attributes(title, unit))
    ds = xr.Dataset(variables)
    if along == "axis":
        ds = ds.assign_coords(axis=list(AXES[: ds.sizes["axis"]]))
    return _with_coords(ds, {} if coords is None else coords)


def _with_coords(ds: xr.Dataset, coords: Any) -> xr.Dataset:
    if not isinstance(coords, Mapping):
        raise TypeError(f'coords={shown(coords)} is not a mapping; give {{"time": times}}')
    lacking = [str(dim) for dim in ds.dims if dim not in ds.coords]
    for name, given in coords.items():
        field = _ARGUMENTS[choice("coords", name, _ARGUMENTS)]
        values = finite_array(f"coords[{name!r}]", given, field[1], "any").ravel()
        if name in ds.coords or values.size != ds.sizes.get(name, 1):
            raise ValueError(
                f"coords has {values.size:,} values of {name!r}, and the result wants "
                f"{ds.sizes[name] if name in lacking else 'none'}; give those it was computed for"
            )
        dims = (name,) * (name in lacking)
        ds = ds.assign_coords({name: (dims, values if dims else values[0], attributes(*field))})
    # A column "time" of 0, 1, 2 would pass for seconds.
    return ds.rename_dims({dim: f"{dim}_index" for dim in lacking if dim not in coords})
