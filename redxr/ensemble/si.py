"""A Dataset as the analyses take it: plain arrays in SI, whatever units it came in."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from redxr.core.conversion.parsing import UnitError
from redxr.core.conversion.quantities import (
    KNOWN_SI_UNITS,
    ValueWithUnit,
    converted,
    label_in,
    require_fit,
    split_unit,
)
from redxr.ensemble.metadata import Record
from redxr.model.system import VECTORS, AnyModel

# The SI unit of each variable that is refused if it has another dimension.
_REQUIRED_UNITS = {name: kind.attributes["units"] for name, kind in VECTORS.items()} | {
    "potential": "J",
    "time": "s",
    "elapsed": "s",
    "x0": "m",
    "p0": "kg m/s",
}
# A user may have computed the others, and they then still say the unit of an ingredient.
UNITS: dict[Any, str] = {
    **_REQUIRED_UNITS,
    **dict.fromkeys(("amplitude", "radius", "semi_major_axis"), "m"),
    "energy": "J",
    "angular_momentum": "J s",
    "event_time": "s",
}
_PARAMETER_RTOL = 1e-12  # the relative rounding of a conversion there and back
_TIME_RTOL = 2e-15  # the same for times, where 1e-12 of a long one is a visible phase

# The entry in a variable's encoding that says it is as a run gave it. xarray keeps an encoding
# through selections, and drops it from computed values.
_ORIGINAL = {"redxr_original": True}


def mark_as_original(ds: xr.Dataset, samples: Iterable[str] = UNITS) -> xr.Dataset:
    """Tag `samples` and the ids as original, in place, so that a later replacement shows."""
    for name in ({*samples} & ds.data_vars.keys()) | ({"particle"} & ds.coords.keys()):
        ds.variables[name].encoding = ds.variables[name].encoding | _ORIGINAL
    return ds


def is_original(ds: xr.Dataset, name: str) -> bool:
    """Return True if a variable is original: not computed from others, nor without its encoding."""
    return _ORIGINAL.keys() <= ds.variables[name].encoding.keys()


def dataset_in_si(ds: xr.Dataset, models: Callable[[], list[AnyModel]] | None) -> xr.Dataset:
    """Return `ds` converted to SI, or `ds` itself if it is in SI already.

    Lazy variables stay lazy, and those that a user has added keep their units. Without `models`
    all are a user's: x may then be a voltage, say, and dates become seconds since the first.
    """
    required = _REQUIRED_UNITS if models else {"time": "s"}
    if not models and "time" in ds.coords and ds["time"].dtype.kind == "M":
        seconds = (ds["time"].variable - ds["time"].values.min()) / np.timedelta64(1, "s")
        ds = ds.assign_coords(time=(seconds.dims, seconds.values, {"units": "s"}))
    plain = without_quantities(ds, required)
    changed = {}
    for name, variable in plain.variables.items():
        label = label_in(variable.attrs)
        unit = UNITS.get(name)
        if unit and label and label != unit:
            changed[name] = _convert_labelled(name, variable, label, unit, name in required)
        elif models and not unit and label and label not in KNOWN_SI_UNITS and name in plain.coords:
            changed[name] = _convert_parameter(name, variable, label, models())
    result = _replace_variables(plain, changed)
    return result if result is ds else _with_exact_times(result)


def _with_exact_times(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with the run's exact times, if its times are those apart from rounding.

    Their last digits can decide whether a sample is steady.
    """
    if "time" not in ds.coords:
        return ds
    record = Record.of(ds.attrs)
    if not record.has_exact_times:
        return ds
    times = ds.variables["time"]
    grid = record.nearest_times(times.values)
    if grid is None or not np.allclose(times.values, grid, rtol=_TIME_RTOL, atol=0):
        return ds
    return ds.assign_coords(time=xr.Variable(times.dims, grid, times.attrs))


def without_quantities(ds: xr.Dataset, required: Mapping[str, str] = _REQUIRED_UNITS) -> xr.Dataset:
    """Return `ds` with each library's quantity as a plain array in SI, with a `units` attribute."""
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
            if found := split_unit(data) and split_unit(variable.data):
                if unit := required.get(str(name)):
                    require_fit(found.measure, unit)
                changed[name] = _to_si(variable, found, unit or found.si_name)
        except UnitError as error:
            raise UnitError(f"the Dataset's {name!r} {error}") from None
    return _replace_variables(ds, changed)


def _to_si(variable: xr.Variable, found: ValueWithUnit, unit: str) -> xr.Variable:
    """Return `variable` with the values of `found` in SI, labelled with `unit`."""
    # The new label matters: with the old one, a result would be converted a second time.
    attributes = {key: value for key, value in variable.attrs.items() if key != "unit"}
    values = found.values if hasattr(found.values, "astype") else np.asarray(found.values)
    scaled = found.measure.roughly(values)
    # A change of unit is no edit.
    return xr.Variable(variable.dims, scaled, attributes | {"units": unit}, _ORIGINAL)


def _convert_labelled(
    name: Hashable, variable: xr.Variable, label: str, unit: str, is_required: bool
) -> xr.Variable:
    """Return a variable whose `units` attribute is `label`, converted to the SI `unit`.

    If the dimensions differ, raise for a required unit, and leave any other variable unchanged.
    A user's own x in "px" or "au" stays too, as those seldom mean the lengths of that name.
    """
    found = ValueWithUnit(None, label)
    try:
        require_fit(found.measure, unit)
    except UnitError as error:
        if not is_required:
            return variable
        raise UnitError(
            f"the Dataset's {name!r}, with units={label!r}, {error}. If arithmetic has outdated "
            f"the attribute, correct it: ds[{name!r}].attrs['units'] = {unit!r}"
        ) from None
    if not is_required and name in VECTORS and not _is_metric(found):
        return variable
    return _to_si(variable, found._replace(values=variable.data), unit)


def _is_metric(found: ValueWithUnit) -> bool:
    """Return True if a unit is a power of ten of its SI unit."""
    power = math.log10(found.measure.roughly(np.ones(())))
    return math.isclose(power, round(power), abs_tol=1e-12)


def _convert_parameter(
    name: Hashable, variable: xr.Variable, label: str, models: list[AnyModel]
) -> xr.Variable:
    """Return a parameter's coordinate, such as `omega0`, converted from `label` to SI.

    A value that is one of the models' apart from rounding is replaced by that exact number.
    """
    parameters = (model.parameters() for model in models)
    known = [each[name] for each in parameters if name in each]
    unit = known[0][1] if known else ""
    if unit in ("", label):
        return variable
    try:
        values = np.asarray(converted(variable.values, ValueWithUnit(None, label).measure, unit))
    except UnitError as error:
        raise UnitError(f"the Dataset's {name!r}, with units={label!r}, {error}") from None
    for value in {value for value, _ in known}:
        values = np.where(np.isclose(values, value, rtol=_PARAMETER_RTOL, atol=0), value, values)
    return xr.Variable(variable.dims, values, variable.attrs | {"units": unit})


def _replace_variables(ds: xr.Dataset, changed: dict[Hashable, xr.Variable]) -> xr.Dataset:
    """Return `ds` with the `changed` variables and coordinates, or itself if none is new."""
    changed = {name: new for name, new in changed.items() if new is not ds.variables[name]}
    if not changed:
        return ds
    coordinates = {name: new for name, new in changed.items() if name in ds.coords}
    variables = {name: new for name, new in changed.items() if name not in coordinates}
    return ds.drop_vars(coordinates).assign_coords(coordinates).assign(variables)
