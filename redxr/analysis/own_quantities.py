"""A quantity that a user gives by name, as an array, or as a function of the Dataset."""

from collections.abc import Callable
from typing import Any, cast

import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import CheckedData
from redxr.analysis.envelope import envelope
from redxr.core.arguments import shown
from redxr.core.conversion.quantities import label_in
from redxr.ensemble.dataset import in_si_units
from redxr.ensemble.si import UNITS, is_original, without_quantities
from redxr.model.results import attributes

# A variable's name, an array, or a function of the Dataset that returns one.
Quantity = str | xr.DataArray | Callable[[xr.Dataset], xr.DataArray]


def with_quantity(data: CheckedData, argument: str, given: Quantity) -> tuple[CheckedData, str]:
    """Return the data with the quantity that a user has `given` as a variable, and its name.

    A name is returned as it is, as `quantity` looks it up. An `event_time` is a particle's one
    value, however many samples repeat it.
    """
    if isinstance(given, str):
        if given == "amplitude" and not data.is_simulated and given not in data.ds:
            return data.assign(amplitude=envelope(data).variable), given
        repeats = given == "event_time" and given in data.ds and "time" in data.ds[given].dims
        return (cast(CheckedData, data.at_last_time()) if repeats else data), given
    name = ""
    values: Any = given
    if callable(given):
        name = getattr(given, "__name__", "")
        values = call_on(argument, given, data.plain)
    if not isinstance(values, xr.DataArray):
        what = f"{argument}={shown(given)} " + ("returned" if callable(given) else "is")
        raise TypeError(
            f"{what} a {type(values).__name__}; give a variable's name, a DataArray such as "
            "ds.x**2, or a function that returns one, such as lambda ds: ds.x**2"
        )
    values = _aligned(argument, values, data.plain)
    ds = data.plain
    if values.name in ds.data_vars and _is_same(values.variable, ds.variables[values.name]):
        return with_quantity(data, argument, str(values.name))
    variable = with_true_unit(values, ds)
    taken = {*ds.variables, *ds.dims, *UNITS, *analyses_of(data).quantities}
    names = (values.name, name, "quantity", *(f"quantity_{n}" for n in range(2, len(taken) + 3)))
    name = next(
        each
        for each in names
        if isinstance(each, str) and each.isidentifier() and each not in taken
    )
    extra = {dim: values[dim].variable for dim in values.indexes if dim not in ds.dims}
    return data.assign(**extra, **{name: variable}), name


def call_on(argument: str, function: Callable[[xr.Dataset], Any], ds: xr.Dataset) -> Any:
    """Return a user's `function` of a copy of `ds`; an error of its own says where it arose."""
    try:
        return function(ds.copy())
    except Exception as error:
        error.add_note(
            f"This arose in {argument}={shown(function)}, which was called with a Dataset of "
            f"{[*ds.data_vars]} over {dict(ds.sizes)}."
        )
        raise


def _is_same(first: xr.Variable, second: xr.Variable) -> bool:
    """Return True if both are the same array, without comparing any samples."""
    if first.chunks and second.chunks:
        return first.dims == second.dims and first.data.name == second.data.name
    return first.dims == second.dims and first.data is second.data


def _aligned(argument: str, values: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Return `values` at the particles, times and other labels of `ds`; raise if it lacks some."""
    pooled = [dim for dim in ("particle", "time") if dim in ds.dims]
    if pooled and not {*pooled} & {*values.dims}:
        raise ValueError(
            f"{argument} is over {values.dims}, and has no {' or '.join(pooled)} left; give a "
            "quantity of each sample or particle, or give an average to ds.red.jackknife"
        )
    if "time" in values.indexes and values["time"].attrs != ds.coords.get("time", values).attrs:
        values = values.assign_coords(time=in_si_units(values["time"].coords.to_dataset())["time"])
    for dim in {*values.dims} & {*ds.dims}:
        theirs, ours = values.indexes.get(dim), ds.indexes.get(dim)
        if theirs is None or ours is None or theirs.equals(ours):
            fits = values.sizes[dim] == ds.sizes[dim]
        elif fits := theirs.is_unique and bool(ours.isin(theirs).all()):
            values = values.sel({dim: ours})
        if not fits:
            raise ValueError(
                f"{argument} has {values.sizes[dim]:,} values along {dim!r}, which do not cover "
                f"the Dataset's {ds.sizes[dim]:,}; select the same of both, or mask it with where"
            )
    return values


def with_true_unit(values: xr.DataArray, ds: xr.Dataset) -> xr.Variable:
    """Return `values` as a plain variable, without a title and a unit that it has only inherited.

    xarray's arithmetic keeps the attributes of an operand, so that ds.x**2 claims to be in metres.
    """
    alone = xr.Dataset({"values": values.variable})
    variable = without_quantities(alone, {}).variables["values"].copy(deep=False)
    if is_original(alone, "values"):
        return variable
    sources = [each.attrs for each in ds.variables.values()]
    sources += [attributes(name, UNITS[name]) for name in ("energy", "amplitude")]
    title = variable.attrs.get("long_name")
    inherited = [attrs for attrs in sources if attrs.get("long_name") == title]
    attrs = {} if inherited else {"long_name": title}
    unit = label_in(variable.attrs)
    if variable.data is not values.data or all(label_in(each) != unit for each in inherited):
        attrs["units"] = unit
    variable.attrs = {key: value for key, value in attrs.items() if value}
    return variable
