"""A Dataset as the analyses take it: plain arrays in SI, whatever units it came in."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from redxr.core.conversion.parsing import UnitError
from redxr.core.conversion.quantities import (
    OWN_UNITS,
    Carried,
    carried_by,
    converted,
    label_in,
    require_fit,
)
from redxr.ensemble.metadata import Record
from redxr.model.system import VECTORS, AnyModel

_REQUIRED = {name: kind.attributes["units"] for name, kind in VECTORS.items()} | {
    "potential": "J",
    "time": "s",
    "elapsed": "s",
    "x0": "m",
    "p0": "kg m/s",
}
# A user may have computed the others, and they then still say the unit of an ingredient.
UNITS: dict[Any, str] = {
    **_REQUIRED,
    **dict.fromkeys(("amplitude", "radius", "semi_major_axis"), "m"),
    "energy": "J",
    "angular_momentum": "J s",
    "event_time": "s",
}
_ROUNDING = 1e-12  # of a conversion there and back
_LAST_DIGITS = 2e-15  # the same for times, where 1e-12 of a long one is a visible phase

# xarray keeps a variable's encoding through selections, and drops it from computed values.
_MARK = {"redxr_original": True}


def marked(ds: xr.Dataset, samples: Iterable[str] = UNITS) -> xr.Dataset:
    """Mark `samples` and the ids, in place, so that `is_marked` can tell if they are replaced."""
    for name in ({*samples} & ds.data_vars.keys()) | ({"particle"} & ds.coords.keys()):
        ds.variables[name].encoding = ds.variables[name].encoding | _MARK
    return ds


def is_marked(ds: xr.Dataset, name: str) -> bool:
    """Return True unless a variable was computed from others, or has lost its encoding."""
    return _MARK.keys() <= ds.variables[name].encoding.keys()


def dataset_in_si(ds: xr.Dataset, models: Callable[[], list[AnyModel]]) -> xr.Dataset:
    """`ds`, itself if it is in SI. Lazy variables stay lazy; a user's own keep their units."""
    plain = without_quantities(ds)
    changed = {}
    for name, variable in plain.variables.items():
        label, unit = label_in(variable.attrs), UNITS.get(name)
        if unit and label and label != unit:
            changed[name] = _in_unit(name, variable, label, unit)
        elif not unit and label and label not in OWN_UNITS and name in plain.coords:
            changed[name] = _parameter(name, variable, label, models())
    result = _with(plain, changed)
    return result if result is ds else _on_its_grid(result)


def _on_its_grid(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with the run's own times, whose last digits can decide whether a sample is steady."""
    if "time" not in ds.coords or not (record := Record.of(ds.attrs)).has_exact_times:
        return ds
    times = ds.variables["time"]
    grid = record.nearest_times(times.values)
    if grid is None or not np.allclose(times.values, grid, rtol=_LAST_DIGITS, atol=0):
        return ds
    return ds.assign_coords(time=xr.Variable(times.dims, grid, times.attrs))


def without_quantities(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with plain arrays in SI, and `units` attributes, for its quantities."""
    changed = {}
    for name, variable in ds.variables.items():
        if variable.dtype.kind not in "iufcm" or name == "particle":
            continue
        # An empty part tells the kind of array, without reading a file's.
        is_read = variable.chunks is not None or not variable.ndim
        data = variable.data if is_read else variable[(slice(0),) * variable.ndim].data
        if type(data) is np.ndarray and data.dtype.kind != "m":
            continue
        try:
            if found := carried_by(data) and carried_by(variable.data):
                if unit := _REQUIRED.get(str(name)):
                    require_fit(found.measure, unit)
                changed[name] = _scaled(variable, found, unit or found.si_name)
        except UnitError as error:
            raise UnitError(f"the Dataset's {name!r} {error}") from None
    return _with(ds, changed)


def with_times_of(first: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """`ds` with the times of `first`, if its own differ only by the rounding of a conversion."""
    wanted, own = first.variables["time"], ds.variables["time"]
    if wanted.shape != own.shape or wanted.equals(own):
        return ds
    is_rounded = np.allclose(own.values, wanted.values, rtol=_LAST_DIGITS, atol=0)
    return ds.assign_coords(time=wanted) if is_rounded else ds


def _scaled(variable: xr.Variable, found: Carried, unit: str) -> xr.Variable:
    # The new label matters: with the old one, a result would be converted a second time.
    attributes = {key: value for key, value in variable.attrs.items() if key != "unit"}
    values = found.values if hasattr(found.values, "astype") else np.asarray(found.values)
    scaled = found.measure.roughly(values)
    # A change of unit is no edit.
    return xr.Variable(variable.dims, scaled, attributes | {"units": unit}, _MARK)


def _in_unit(name: Hashable, variable: xr.Variable, label: str, unit: str) -> xr.Variable:
    found = Carried(None, label)
    try:
        require_fit(found.measure, unit)
    except UnitError as error:
        if name not in _REQUIRED:
            return variable
        raise UnitError(
            f"the Dataset's {name!r}, with units={label!r}, {error}. If arithmetic has outdated "
            f"the attribute, correct it: ds[{name!r}].attrs['units'] = {unit!r}"
        ) from None
    return _scaled(variable, found._replace(values=variable.data), unit)


def _parameter(
    name: Hashable, variable: xr.Variable, label: str, models: list[AnyModel]
) -> xr.Variable:
    """A coordinate such as `omega0`, with the models' own numbers where it is those."""
    known = [own[name] for model in models if name in (own := model.parameters())]
    if not known or (unit := known[0][1]) in ("", label):
        return variable
    try:
        values = np.asarray(converted(variable.values, Carried(None, label).measure, unit))
    except UnitError as error:
        raise UnitError(f"the Dataset's {name!r}, with units={label!r}, {error}") from None
    for value in {value for value, _ in known}:
        values = np.where(np.isclose(values, value, rtol=_ROUNDING, atol=0), value, values)
    return xr.Variable(variable.dims, values, variable.attrs | {"units": unit})


def _with(ds: xr.Dataset, changed: dict[Hashable, xr.Variable]) -> xr.Dataset:
    changed = {name: new for name, new in changed.items() if new is not ds.variables[name]}
    if not changed:
        return ds
    coordinates = {name: new for name, new in changed.items() if name in ds.coords}
    variables = {name: new for name, new in changed.items() if name not in coordinates}
    return ds.drop_vars(coordinates).assign_coords(coordinates).assign(variables)
