"""The natural sizes of the system behind a result, run by run."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from redxr.analysis.own import analyses_by_parameters
from redxr.core.conversion.display import Unit
from redxr.ensemble.metadata import model_in
from redxr.model.system import System
from redxr.tables.parts import unit_of

_UNKNOWN = (
    'units="natural" needs the system, which this result does not tell; give system=, such as the '
    "Oscillator or the Atom that it was computed for"
)


def natural_units(coordinates: Mapping[str, xr.Variable], given: System | None) -> dict[str, Unit]:
    """By the names of `System.sizes`. Each size is a Variable, over the runs if they differ."""
    systems = xr.Variable((), np.array(given, object)) if given else _systems(coordinates)
    if len({type(system) for system in systems.values.flat}) > 1 or None in systems.values:
        raise ValueError(_UNKNOWN)
    each = [system.sizes() for system in systems.values.flat]
    units = {}
    for name in each[0] if each else ():
        values = np.reshape([sizes[name].value for sizes in each], systems.shape)
        is_shared = (values == values.flat[0]).all()
        size = xr.Variable((), values.flat[0]) if is_shared else xr.Variable(systems.dims, values)
        # The longest is the most general: a₀/Z is also true of Z = 1.
        symbol = max((sizes[name].symbol for sizes in each), key=len)
        units[name] = Unit(size, symbol, is_natural=True)  # type: ignore[arg-type]
    return units


def _systems(coordinates: Mapping[str, xr.Variable]) -> xr.Variable:
    """A result keeps the runs' parameters, which follow its selections and joins, but no model."""
    if "model" in coordinates:
        texts = coordinates["model"].to_base_variable()
        found = [model_in(str(text)).system for text in texts.values.flat]
        return xr.Variable(texts.dims, np.array(found, object).reshape(texts.shape))
    owner = analyses_by_parameters(coordinates.keys())
    names = owner.size_parameters(coordinates.keys())
    sizes = {dim: size for name in names for dim, size in coordinates[name].sizes.items()}
    columns = {name: coordinates[name].set_dims(sizes).values for name in names}
    systems = np.empty(tuple(sizes.values()), object)
    for place in np.ndindex(systems.shape):
        arguments = {n: _with_unit(columns[n][place], unit_of(coordinates[n])) for n in names}
        systems[place] = owner.system_from(arguments)
    return xr.Variable(tuple(sizes), systems)


def _with_unit(value: float, unit: str) -> xr.Variable | float:
    return float(value) if unit in ("", "1") else xr.Variable((), value, {"units": unit})
