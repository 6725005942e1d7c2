"""A Dataset from a user's own arrays."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from redxr.core.arguments import finite_array, shown
from redxr.core.conversion.labels import AXES
from redxr.core.conversion.parsing import UnitError
from redxr.core.conversion.quantities import require_fit, split_unit
from redxr.core.errors import warn
from redxr.ensemble.dataset import FROM_ARRAYS
from redxr.ensemble.metadata import model_text, portable, text_array
from redxr.ensemble.si import dataset_in_si
from redxr.fields.bands import BandPlan
from redxr.fields.base import Field
from redxr.fields.continuous.field import ContinuousField
from redxr.model.integrator import integrators_for
from redxr.model.results import attributes
from redxr.model.system import VECTORS, System, model_of

_DIMS = ("particle", "time", "axis")


def from_arrays(
    x: Any, time: Any, p: Any = None, system: System | None = None, field: Field | None = None
) -> xr.Dataset:
    """Return a Dataset of your own samples, for the analyses and pictures of ``ds.red``.

    Their bins, lags and errors then come from the samples alone. Dask arrays stay lazy.

    Parameters
    ----------
    x : array_like
        Positions in m or with a unit, over (time,), (particle, time) or (particle, time, axis).
        For a single time they are over (particle,) or (particle, axis). NaN marks a missing sample.
    time : float or array_like
        The time of each sample, in s or with a unit.
    p : array_like, optional
        Momenta in kg m/s or with a unit, shaped like `x`.
    system : Oscillator or Atom, optional
        What the samples are of. It adds its natural units, its energy, its own analyses and its
        curves of theory. Its transient is counted from the time 0.
    field : VacuumField or ContinuousField, optional
        The field for that theory. The default is the zero-point field at 0 K.

    Returns
    -------
    xarray.Dataset
        ``x`` and any ``p`` over ``(particle, time)``, and ``axis`` in two or three dimensions.

    Examples
    --------
    >>> import numpy as np
    >>> import redxr
    >>> x = np.random.default_rng(1).normal(0, 5e-9, (400, 3))
    >>> ds = redxr.from_arrays(x, time=[0, 1e-3, 2e-3])
    >>> redxr.table(ds.red.moments(), units="nm", quantities="sigma_x")
    quantity        value  unit
    sigma_x   4.97 ± 0.11  nm
    """
    if not (system is None or isinstance(system, System)):
        raise TypeError(f"system={shown(system)} is no system; give an Oscillator or an Atom")
    if not (field is None or isinstance(field, Field)):
        raise TypeError(f"field={shown(field)} is no field; give a VacuumField or ContinuousField")
    if field is not None and system is None:
        raise ValueError(f"field={shown(field)} needs the system that it drives; give system=")
    times = finite_array("time", time, "s", "any")
    if times.ndim > 1 or not times.size:
        raise ValueError(
            f"time has the shape {times.shape}; give one time for each sample of a path"
        )
    given = _aligned({"x": x} | ({} if p is None else {"p": p}))
    ids = (getattr(each, "indexes", {}).get("particle") for each in given.values())
    variables = {name: _samples(name, values, times) for name, values in given.items()}
    if p is not None and variables["p"].shape != variables["x"].shape:
        raise ValueError(f"p has the shape {np.shape(p)} and x has {np.shape(x)}; give both alike")
    sizes = variables["x"].sizes
    coordinates: dict[str, Any] = {
        "particle": next((i for i in ids if i is not None), pd.RangeIndex(sizes["particle"])),
        "time": ("time", times.ravel(), attributes("time", "s")),
    }
    if "axis" in sizes:
        coordinates["axis"] = text_array(AXES[: sizes["axis"]])
    if system is not None:
        coordinates |= _description(system, field, sizes.get("axis", 1))
    if field is not None and field.shared_scatter:
        warn(
            "the particles of this field share its directions, and errors from the samples alone "
            "miss that scatter, which can be many times theirs; compare runs of several seeds"
        )
    return portable(xr.Dataset(variables, coordinates))


def _aligned(given: dict[str, Any]) -> dict[str, Any]:
    """Return x and p with their axes in order, and p with the particles of x, by their labels."""
    given = given.copy()
    for name, array in given.items():
        if isinstance(array, xr.DataArray) and "axis" in array.indexes:
            array = given[name] = array.sortby(array["axis"].astype(str).str.lower())
            labels = [str(label).lower() for label in array["axis"].values]
            if {*labels} <= {*AXES} and len(labels) > 1 and labels != [*AXES[: len(labels)]]:
                raise ValueError(
                    f"{name} has the axes {labels}, which would become {[*AXES[: len(labels)]]}; "
                    "label them so, or give its .values"
                )
    x, p = given["x"], given.get("p")
    if isinstance(x, xr.DataArray) and isinstance(p, xr.DataArray):
        for dim in {"particle", "axis"} & {*x.indexes} & {*p.indexes}:
            ours, theirs = x.indexes[dim], p.indexes[dim]
            if ours.equals(theirs):
                continue
            if not (theirs.is_unique and ours.sort_values().equals(theirs.sort_values())):
                raise ValueError(
                    f"x and p have other labels along {dim!r}; select the same of both, or give "
                    "their .values to pair them by position"
                )
            p = given["p"] = p.sel({dim: ours})
    return given


def _samples(name: str, values: Any, times: np.ndarray) -> xr.Variable:
    """Return the samples of x or p in SI, over particle, time and any axis."""
    unit = VECTORS[name].attributes["units"]
    if isinstance(values, pd.DataFrame):
        raise TypeError(f"{name} is a DataFrame; give its values as an array over (particle, time)")
    if isinstance(values, xr.DataArray):
        values = _by_labels(name, values, times)
    elif found := split_unit(values):
        try:
            require_fit(found.measure, unit)
        except UnitError as error:
            raise UnitError(f"{name} {error}") from None
        values = found.measure.roughly(
            found.values if hasattr(found.values, "astype") else np.asarray(found.values)
        )
    if not isinstance(values, da.Array):
        try:
            values = np.ma.asarray(values)
        except ValueError:
            raise ValueError(f"{name} has rows of unequal lengths; fill them up with NaN") from None
    if values.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} holds values of the type {values.dtype}; give real numbers in {unit}"
        )
    if not isinstance(values, da.Array):
        values = values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values.data
    shape = values.shape
    if not times.ndim and values.ndim:
        values = values[:, None]
    values = values[None] if values.ndim == 1 else values
    values = values[..., 0] if values.ndim == 3 and values.shape[2] == 1 else values
    if (
        values.ndim not in (2, 3)
        or values.shape[1] != times.size
        or not values.size
        or max(values.shape[2:], default=1) > len(AXES)
    ):
        raise ValueError(
            f"{name} has the shape {shape}, and there are {times.size:,} times; give it over "
            f"(time,), (particle, time) or (particle, time, axis), perhaps as {name}.T"
        )
    return xr.Variable(_DIMS[: values.ndim], values, VECTORS[name].attributes)


def _by_labels(name: str, array: xr.DataArray, times: np.ndarray) -> Any:
    """Return the numbers of `array` in SI, in the order of dimensions that `_samples` takes."""
    if not {*array.dims} <= {*_DIMS}:
        raise ValueError(f"{name} is over {array.dims}; rename those to some of {_DIMS}")
    ds = dataset_in_si(array.to_dataset(name=name), list)
    # Times may have been rounded to single precision, but not as far as the next sample.
    rounding = np.minimum(1e-6 * abs(times), abs(np.diff(times.ravel())).min(initial=np.inf) / 4)
    if "time" in ds.coords and not (
        ds.time.size == times.size and (abs(ds.time.values - times) <= rounding).all()
    ):
        raise ValueError(f"{name} is labelled with other times than time=; give time={name}.time")
    dims = [
        dim
        for dim in _DIMS
        if dim in ds.dims or dim == "particle" or (dim == "time" and times.ndim)
    ]
    variable = ds.variables[name]
    variable = variable if times.ndim else variable.isel(time=0, missing_dims="ignore")
    return variable.set_dims([dim for dim in dims if times.ndim or dim != "time"]).data


def _description(system: System, field: Field | None, axes: int) -> dict[str, Any]:
    """Return the coordinates that say of which `system` the samples are."""
    if labels := system.labels():
        raise ValueError(
            f"system={shown(system)} has samples over {[*labels]} too, which from_arrays does not "
            "take; leave system out, or give each site's with an Oscillator"
        )
    if axes != system.dimensions:
        raise ValueError(
            f"x has {axes} axes, and system={shown(system)} has {system.dimensions}; give it over "
            "(particle, time, axis), or change dimensions="
        )
    if field is None and any(ContinuousField in kind.fields for kind in integrators_for(system)):
        field = ContinuousField()
    system.verify(field, system.starts[0])
    try:
        model = model_of(system, field, system.starts[0])
    except ValueError:  # no band can be chosen, as for a heavy body, but none is sampled here
        omega = system.scales.omega
        field = field and field.with_band(BandPlan(((omega / 2, 3 * omega / 2),)))
        model = model_of(system, field, system.starts[0])
    model = model._replace(start="given")  # it is unknown, so no theory may assume one
    coordinates: dict[str, Any] = {
        name: (
            (),
            text_array(value) if isinstance(value, str) else value,
            {"units": unit} if unit else {},
        )
        for name, (value, unit) in model.parameters().items()
    }
    return coordinates | {"model": text_array(model_text(model)), FROM_ARRAYS: True}
