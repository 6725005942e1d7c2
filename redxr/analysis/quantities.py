"""Quantities of each sample, such as the energy, and the ranges in which they lie.

The default edges of bins come from the physics, so that a histogram can be lazy. Only where that
does not tell them are the samples read for their extremes.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.reduction import chunked_like, labelled
from redxr.core.arguments import finite_array, shown, suggestion, whole
from redxr.core.conversion.quantities import label_in
from redxr.core.errors import warn
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source, require
from redxr.ensemble.si import UNITS, mark_as_original
from redxr.model.system import VECTORS, Model, Potential

_MAX_BINS = 100_000  # more is a mistake, such as the number of particles
_ROUNDING = 1e-10  # samples that differ by less than this share are all equal


def edges_for(data: RunData, var: str, bins: Any, limits: Any) -> np.ndarray:
    """Return the edges that a user's `bins` and `range` ask for, in the unit of `var`."""
    unit = unit_of(data, var)
    if lists_edges(bins):
        edges = finite_array("bins", bins, unit, "any")
        if edges.ndim != 1 or edges.size < 2 or (np.diff(edges) <= 0).any() or limits is not None:
            raise ValueError(f"bins={shown(bins)} will not do; give rising edges and no range")
        return edges
    ends = default_range(data, var) if limits is None else finite_array("range", limits, unit)
    if np.shape(ends) != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"range={shown(limits)} is no interval; give (low, high) in SI units")
    return np.linspace(ends[0], ends[1], whole("bins", bins, 1, _MAX_BINS) + 1)


def lists_edges(bins: Any) -> bool:
    """Return True if `bins` lists the edges, and is not their count."""
    # NumPy cannot look into a list of quantities, so test for a sequence first.
    return (isinstance(bins, Sequence) and not isinstance(bins, str)) or bool(np.ndim(bins))


def unit_of(data: RunData, var: str) -> str:
    """Return the unit of the numbers that are binned."""
    label = label_in(data.ds.variables[var].attrs) if var in data.ds.variables else ""
    return label or UNITS.get(var.removeprefix("canonical_"), "")


def known_range(data: RunData, var: str) -> tuple[float, float] | None:
    """Return the interval in SI that `var` should stay within in every run, if they tell it."""
    models = data.models if data.is_simulated else []
    extents = [model.system.extent(model, var, _last_time(data, model)) for model in models]
    known = [extent for extent in extents if extent]
    if not known or len(known) < len(extents):
        return None
    return min(low for low, _ in known), max(high for _, high in known)


def default_range(data: RunData, var: str) -> tuple[float, float]:
    """Return the `known_range` of `var`, or else that of its samples, which are computed for it."""
    if known := known_range(data, var):
        return known
    if var not in data.ranges:
        values = quantity(data, var, "the histogram").variable.astype(float)
        finite = np.isfinite(values)
        ends = {
            "low": values.where(finite, np.inf).min(),
            "high": values.where(finite, -np.inf).max(),
        }
        low, high = map(float, computed(xr.Dataset(ends)).values())
        if low > high:
            raise ValueError(f"{var!r} has no finite sample to take the bins from; give range=")
        margin = (abs(low) or 1.0) / 2 if high - low <= _ROUNDING * abs(low) else 0.0
        data.ranges[var] = low - margin, high + margin
    return data.ranges[var]


def may_be_far_out(data: RunData) -> bool:
    """Return True if the ensemble's mean may lie many of its widths from the origin."""
    return any(model.system.may_be_far_out(model, _last_time(data, model)) for model in data.models)


def _last_time(data: RunData, model: Model) -> float:
    """Return the last sampled time in s, or τ_int if the Dataset has no times."""
    if not data.has_model_and_times:
        return model.integration_time
    return float(np.nanmax(data.some_times.values))


# Quantities of each sample.


def as_float64(ds: xr.Dataset, name: str) -> xr.Variable:
    """Return a variable in float64, since a square in SI underflows float32."""
    return ds.variables[name].astype(float, copy=False)


def natural_state(data: RunData, purpose: str) -> tuple[xr.Variable, xr.Variable]:
    """Return x and p in natural units; raise if the Dataset lacks one."""
    require(data.ds, purpose, "x", "p")
    length, momentum = data.unit("length"), data.unit("momentum")
    return as_float64(data.ds, "x") * (1 / length), as_float64(data.ds, "p") * (1 / momentum)


def along_axes(variable: xr.Variable) -> xr.Variable:
    """Return the sum over the axes, if there are several."""
    return variable.sum("axis", skipna=False) if "axis" in variable.dims else variable


def has_energy(data: RunData) -> bool:
    """Return True if the system has an energy, and the Dataset holds every axis that it needs."""
    if not data.is_described:
        return False
    axes = data.ds.sizes.get("axis", 1)
    systems = [model.system for model in data.models]
    return not any(system.no_energy for system in systems) and all(
        system.dimensions == axes or not system.potential().couples_axes for system in systems
    )


def energy(ds: Source) -> xr.DataArray:
    """Return each sample's energy: kinetic, the spring's, and that of each force with a potential.

    Light (the vacuum, a `Pulse`, a `Drive`, a `StandingWave`) has no share in it. Of a linear
    system, a selection of axes gives the energy along those.

    Returns
    -------
    xarray.DataArray
        ``energy`` in J, shaped like ``x`` without ``axis``.

    Raises
    ------
    ValueError
        For a beam, or if a selection has dropped an axis that the potential depends on.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(system, None, times=[0], initial=(2 * system.sigma_x, 0))
    >>> redxr.table(ds.red.energy(), units="natural")
    particle  time (s)  quantity  value  unit
           0         0  energy        1  ħω₀
    """
    data = check_dataset(ds)
    ds = data.ds
    if "energy" in ds.data_vars and "energy" in data.models[0].system.variables:
        return with_trusted_unit(labelled(ds, as_float64(ds, "energy"), "energy", "energy", "J"))
    if reason := data.models[0].system.no_energy:
        raise ValueError(f"there is no energy of each sample: {reason}")
    require(ds, "the energy", "x", "p")
    if not has_energy(data):
        raise ValueError("the energy of this system needs every axis; keep them when selecting")
    potentials = [model.system.potential() for model in data.models]
    square = along_axes(as_float64(ds, "x") ** 2)
    spring = data.parameter(lambda model: model.system.potential().stiffness / 2)
    inertia = data.parameter(lambda model: 0.5 / model.system.scales.mass)
    total = square * spring + along_axes(as_float64(ds, "p") ** 2) * inertia
    if any(potential.central for potential in potentials):
        total = total + xr.apply_ufunc(
            partial(_central_energies, potentials),
            square,
            chunked_like(data.times.variable, square),
            data.parameter(data.models.index),
            dask="parallelized",
            output_dtypes=[float],
        )
    if any(potential.is_stored for potential in potentials):
        require(ds, "the energy", "potential")
        total = total + ds.variables["potential"]
    for omission in {potential.omission for potential in potentials} - {""}:
        warn(omission)
    return with_trusted_unit(labelled(ds, total, "energy", "energy", "J"))


def _central_energies(
    potentials: list[Potential], square: np.ndarray, time: np.ndarray, which: np.ndarray
) -> np.ndarray:
    """Return the central potential in J at the squared radii; `which` is each sample's model."""
    total = np.zeros(np.broadcast_shapes(np.shape(square), np.shape(time), np.shape(which)))
    for index in np.unique(which):
        if central := potentials[index].central:
            total += (which == index) * central(square, time)
    return total


def quantity(data: RunData, var: str, purpose: str) -> xr.DataArray:
    """Return the variable `var` of the Dataset, or else derive it, as for "energy"."""
    if isinstance(var, str) and var in data.ds.data_vars:
        values = data.ds[var]
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{var!r} has the type {values.dtype}; give {purpose} numbers")
        return values if "units" in values.attrs else values.assign_attrs(units=unit_of(data, var))
    derived = {"energy": energy, **analyses_of(data).quantities}
    known = dict.fromkeys([*map(str, data.ds.data_vars), *derived])
    if not isinstance(var, str) or var not in (*known, *VECTORS):
        raise ValueError(f"var={var!r} is unknown; {suggestion(var, known)}")
    if var in derived:
        return derived[var](data)
    require(data.ds, purpose, var)
    return data.ds[var]


def real_quantity(data: RunData, var: str, purpose: str) -> xr.DataArray:
    """Return `quantity` in float64, and refuse a complex one."""
    values = quantity(data, var, purpose)
    if values.dtype.kind == "c":
        raise TypeError(
            f"{purpose} needs real numbers, and {var!r} is complex; give its .real, .imag or abs"
        )
    return values.astype(float, copy=False)


def with_trusted_unit(array: xr.DataArray) -> xr.DataArray:
    """Return `array`, marked so that its name and unit are believed until it is computed with."""
    alone = mark_as_original(xr.Dataset({"values": array.variable}), ["values"])
    marked = array.copy(deep=False)
    marked.encoding = alone["values"].encoding
    return marked
