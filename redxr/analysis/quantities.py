"""Quantities of each sample: the state in natural units, and the energy."""

from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.own import analyses_of
from redxr.analysis.reduction import chunked_like, labelled
from redxr.core.arguments import suggestion
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.model.system import VECTORS, Potential


def doubles(ds: xr.Dataset, name: str) -> xr.Variable:
    """A variable in float64: in SI, a square underflows float32."""
    return ds.variables[name].astype(float, copy=False)


def natural_state(data: RunData, purpose: str) -> tuple[xr.Variable, xr.Variable]:
    """x and p in natural units."""
    require(data.ds, purpose, "x", "p")
    length, momentum = data.unit("length"), data.unit("momentum")
    return doubles(data.ds, "x") * (1 / length), doubles(data.ds, "p") * (1 / momentum)


def along_axes(variable: xr.Variable) -> xr.Variable:
    """The sum over the axes, if there are several."""
    return variable.sum("axis", skipna=False) if "axis" in variable.dims else variable


def has_energy(data: RunData) -> bool:
    """Whether the Dataset holds every axis that the potential depends on."""
    axes = data.ds.sizes.get("axis", 1)
    systems = [model.system for model in data.models]
    return not any(system.no_energy for system in systems) and all(
        system.dimensions == axes or not system.potential().couples_axes for system in systems
    )


def energy(ds: Source) -> xr.DataArray:
    """The energy of each sample: kinetic, the spring's, and that of every force with a potential.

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
        return labelled(ds, doubles(ds, "energy"), "energy", "energy", "J")
    if reason := data.models[0].system.no_energy:
        raise ValueError(f"there is no energy of each sample: {reason}")
    require(ds, "the energy", "x", "p")
    if not has_energy(data):
        raise ValueError("the energy of this system needs every axis; keep them when selecting")
    potentials = [model.system.potential() for model in data.models]
    square = along_axes(doubles(ds, "x") ** 2)
    spring = data.parameter(lambda model: model.system.potential().stiffness / 2)
    inertia = data.parameter(lambda model: 0.5 / model.system.scales.mass)
    total = square * spring + along_axes(doubles(ds, "p") ** 2) * inertia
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
    return labelled(ds, total, "energy", "energy", "J")


def _central_energies(
    potentials: list[Potential], square: np.ndarray, time: np.ndarray, which: np.ndarray
) -> np.ndarray:
    total = np.zeros(np.broadcast_shapes(np.shape(square), np.shape(time), np.shape(which)))
    for index in np.unique(which):
        if central := potentials[index].central:
            total += (which == index) * central(square, time)
    return total


def quantity(data: RunData, var: str, purpose: str) -> xr.DataArray:
    """A variable of the Dataset, or else its "energy" or a quantity of the system's own."""
    if isinstance(var, str) and var in data.ds.data_vars:
        return data.ds[var]
    derived = {"energy": energy, **analyses_of(data).quantities}
    known = dict.fromkeys([*map(str, data.ds.data_vars), *derived])
    if not isinstance(var, str) or var not in (*known, *VECTORS):
        raise ValueError(f"var={var!r} is unknown; {suggestion(var, known)}")
    if var in derived:
        return derived[var](data)
    require(data.ds, purpose, var)
    return data.ds[var]
