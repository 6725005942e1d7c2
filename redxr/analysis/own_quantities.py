"""A quantity that a user gives by name, as an array, or as a function of the Dataset."""

from collections.abc import Callable
from typing import Any, cast

import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import CheckedData
from redxr.analysis.envelope import envelope
from redxr.analysis.sampling import OF_EVENT_TIME, Dim
from redxr.core.arguments import shown
from redxr.core.conversion.quantities import label_in
from redxr.ensemble.dataset import RunData, in_si_units
from redxr.ensemble.si import UNITS, is_original, without_quantities
from redxr.model.integrator import EVENT_TIME
from redxr.model.results import attributes

# A variable's name, an array, or a function of the Dataset that returns one.
Quantity = str | xr.DataArray | Callable[[xr.Dataset], xr.DataArray]

# An entry in a result's encoding, which xarray keeps through selections and drops in arithmetic.
_HAS_TRUE_UNIT = {"redxr_result": True}


def with_quantity(
    data: CheckedData, argument: str, given: Quantity, dim: Dim = None
) -> tuple[CheckedData, str]:
    """Return the data with the quantity that a user has `given` as a variable, and its name.

    A name is returned as it is, as `quantity` looks it up. An `event_time` is a particle's one
    value, however many samples repeat it. So is what is computed from it, if `dim` pools the times.
    """
    if isinstance(given, str):
        if given == "amplitude" and not data.is_simulated and given not in data.ds:
            return data.assign(amplitude=envelope(data).variable), given
        if given != "event_time" and given in data.ds.data_vars and _repeats(data.ds[given], dim):
            return with_quantity(data, argument, data.plain[given].rename(None), dim)
        repeats = given == "event_time" and given in data.ds and "time" in data.ds[given].dims
        return (cast(CheckedData, data.at_last_time()) if repeats else data), given
    name = ""
    values: Any = given
    if callable(given):
        name = getattr(given, "__name__", "")
        values = call_on(argument, given, data.for_functions)
    if not isinstance(values, xr.DataArray):
        what = f"{argument}={shown(given)} " + ("returned" if callable(given) else "is")
        raise TypeError(
            f"{what} a {type(values).__name__}; give a variable's name, a DataArray such as "
            "ds.x**2, or a function that returns one, such as lambda ds: ds.x**2"
        )
    ds = data.plain
    values = _aligned(argument, values, ds)
    for source in _sources(data):
        own = source.variables[values.name] if values.name in source.data_vars else None
        if own is not None and _is_same(values.variable, own):
            return with_quantity(data, argument, str(values.name), dim)
    variable = with_true_unit(values, data)
    if _repeats(values, dim):
        last = data.assign(**{OF_EVENT_TIME: variable}).at_last_time()
        return cast(CheckedData, last), OF_EVENT_TIME
    taken = {*ds.variables, *ds.dims, *UNITS, *analyses_of(data).quantities}
    names = (values.name, name, "quantity", *(f"quantity_{n}" for n in range(2, len(taken) + 3)))
    name = next(
        each
        for each in names
        if isinstance(each, str) and each.isidentifier() and each not in taken
    )
    extra = {dim: values[dim].variable for dim in values.indexes if dim not in ds.dims}
    return data.assign(**extra, **{name: variable}), name


def _sources(data: CheckedData) -> list[xr.Dataset]:
    """Return the Datasets from which a user may have computed a quantity."""
    return [data.plain] if data.given is None else [data.plain, data.given]


def _repeats(values: xr.DataArray, dim: Dim) -> bool:
    """Return True if `dim` pools the times of `values` that were computed from event_time.

    Those have its name or its comment, which xarray's arithmetic keeps.
    """
    pools_time = "time" in values.dims and (
        dim is None or "time" in ([dim] if isinstance(dim, str) else dim)
    )
    comment = EVENT_TIME.attributes["comment"]
    return pools_time and (values.name == "event_time" or values.attrs.get("comment") == comment)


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


def with_true_unit(
    values: xr.DataArray, data: CheckedData, *, is_result: bool = False
) -> xr.Variable:
    """Return `values` as a plain variable, without a title and a unit that it has only inherited.

    xarray's arithmetic keeps the attributes of an operand, so that ds.x**2 claims to be in metres.
    If it `is_result`, that operand may also be the result of an analysis, with any title.
    """
    alone = xr.Dataset({"values": values.variable})
    variable = without_quantities(alone, {}).variables["values"].copy(deep=False)
    if is_original(alone, "values") or _HAS_TRUE_UNIT.items() <= variable.encoding.items():
        return variable
    sources = [each.attrs for ds in _sources(data) for each in ds.variables.values()]
    sources += [attributes(name, UNITS[name]) for name in ("energy", "amplitude")]
    title = variable.attrs.get("long_name")
    unit = label_in(variable.attrs)
    inherited = [attrs for attrs in sources if attrs.get("long_name") == title]
    if is_result and title:
        inherited += [{"units": each} for each in (*UNITS.values(), *map(label_in, sources))]
    attrs = {} if inherited else {"long_name": title}
    if variable.data is not values.data or all(label_in(each) != unit for each in inherited):
        attrs["units"] = unit
    variable.attrs = {key: value for key, value in attrs.items() if value}
    return variable


def without_inherited_unit(data: CheckedData, var: str) -> CheckedData:
    """Return `data` without the unit of a variable that was assigned with another's title."""
    variables = data.plain.variables
    title = variables[var].attrs.get("long_name") if var in variables and var not in UNITS else None
    others = (each for name, each in variables.items() if name in UNITS)
    if title is None or all(each.attrs.get("long_name") != title for each in others):
        return data
    rest = RunData(data.plain.drop_vars(var), is_si=True)
    return data.assign(**{var: with_true_unit(data.plain[var], CheckedData(rest, None))})


def mark_units_as_true(result: xr.Dataset | xr.DataArray) -> None:
    """Mark the values of an analysis, in place, so that arithmetic on them shows."""
    if isinstance(result, xr.Dataset) and {"particle", "time"} <= {*result.dims}:
        return  # these are still samples, as the user gave them
    for array in [result] if isinstance(result, xr.DataArray) else result.data_vars.values():
        array.variable.encoding = array.variable.encoding | _HAS_TRUE_UNIT
