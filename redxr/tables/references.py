"""The named tuples of `redxr.theory` as Datasets. Tables may not import their units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.titles import AVERAGES, attributes
from redxr.arguments import choice, finite_array, shown
from redxr.ensemble.coordinates import AXES

# The title and the unit of each field.
FIELDS = AVERAGES | {
    "parity": ("parity", "1"),
    "x": ("position", "m"),
    "p": ("momentum", "kg m/s"),
    "energies": ("energy", "J"),
    "x_density": ("density of x", "1/m"),
    "p_density": ("density of p", "1/(kg m/s)"),
    "energy_density": ("density of the energy", "1/J"),
    "squeezed": ("squeezed variance", "1"),
    "stretched": ("stretched variance", "1"),
    "purcell": ("Purcell's factor", "1"),
    "width": ("linewidth", "1/s"),
    "shift": ("line shift", "rad/s"),
    "energy_drift": ("d⟨E⟩/dt", "W"),
    "momentum_drift": ("d⟨L⟩/dt", "J"),
    "energy_variance": ("d⟨δE²⟩/dt", "J²/s"),
    "covariance": ("d⟨δE δL⟩/dt", "J²"),
    "momentum_variance": ("d⟨δL²⟩/dt", "J² s"),
}
_GRIDS = {"x_density": "x", "p_density": "p", "energy_density": "energies"}
_ARGUMENTS = {"time": ("time", "s"), "x": FIELDS["x"]}  # that a tuple does not repeat


def is_reference(result: Any) -> bool:
    """Whether a function of `redxr.theory` has returned it."""
    is_ours = type(result).__module__.startswith("redxr.theory.")
    return is_ours and {*getattr(result, "_fields", [""])} <= FIELDS.keys()


def dataset_from(reference: Any, coords: Any) -> xr.Dataset:
    """`coords` are the times and places for which the `reference` was computed."""
    along = "axis" if "purcell" in reference._fields else "time"
    variables = {}
    for name, values in reference._asdict().items():
        if not (values := np.asarray(values)).size and name in _GRIDS:
            continue
        grid = [_GRIDS.get(name, name)] * (name in _GRIDS or name in _GRIDS.values())
        if values.ndim > len(grid) + 1:  # times of any shape
            values = values.reshape(-1, *values.shape[values.ndim - len(grid) :])
        dims = [along] * (values.ndim - len(grid)) + grid
        variables[name] = xr.Variable(dims, values, attributes(*FIELDS[name]))
    ds = xr.Dataset(variables)
    if along == "axis":
        ds = ds.assign_coords(axis=list(AXES[: ds.sizes["axis"]]))
    return _labelled(ds, {} if coords is None else coords)


def _labelled(ds: xr.Dataset, coords: Any) -> xr.Dataset:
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
