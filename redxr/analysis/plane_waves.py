"""The field that drove a particle, drawn again from its seed."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, shown, whole
from redxr.core.conversion.labels import AXES, labels_along, paired_with
from redxr.ensemble.dataset import RunData, in_si_units, require, sample_times
from redxr.ensemble.metadata import text_array
from redxr.fields.plane_waves.modes import Waves, check_places, waves_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.model.results import attributes

_AXIS = {"axis": text_array(AXES)}
_MODE_LABELS = {
    "omega": ("angular frequency", "rad/s"),
    "amplitude": ("amplitude", "V/m"),
    "phase": ("phase", "rad"),
    "k": ("wave vector", "rad/m"),
    "polarization": ("polarisation", "1"),
}


def _waves(ds: xr.Dataset, particle: Any) -> tuple[VacuumField, Waves]:
    """Return the run's field, and the plane waves that drove the particle with this id."""
    require(ds, "a particle's field", "particle", "seed")
    if particle is None and ds.particle.size > 1:
        raise ValueError(f"particle=None is one of {ds.particle.size:,}; give its id")
    if particle is not None:
        index = ds.indexes["particle"] if "particle" in ds.indexes else ds.particle.values.ravel()
        particle = whole("particle", particle, 0)
        if particle not in index:
            raise ValueError(
                f"particle={particle} is not in this Dataset; give an id of ds.particle, "
                f"such as {index[0]} or {index[-1]}"
            )
        ds = ds.sel(particle=particle) if "particle" in ds.indexes else ds
    field = RunData(ds).single("a particle's field").field
    seeds = np.unique(ds["seed"])
    if not isinstance(field, VacuumField):
        raise ValueError(
            f"this run has field={field!r}, and so no modes; give simulate a VacuumField"
        )
    if seeds.size > 1:
        raise ValueError(f"this Dataset has {seeds.size} seeds; select one along {ds['seed'].dims}")
    if seeds.dtype.kind == "f":  # the exact ones have been made integers again
        raise ValueError(
            f"the seed {seeds[0]} is a float that may have been rounded; restore it with "
            "ds.assign_coords(seed=numpy.uint64(...))"
        )
    original_id = int(ds.get("particle_id", ds.particle).values.item())
    return field, waves_of(field, int(seeds[0]), original_id)


def modes(ds: xr.Dataset, particle: int | None = None) -> xr.Dataset:
    """Return a particle's modes: E = Σ amplitude · polarization · cos(k·r − ωt + phase).

    They are drawn again from the seed, so this needs one run in a `VacuumField`. It is not lazy.

    Parameters
    ----------
    particle : int, optional
        Its id, unless the Dataset has only one.

    Returns
    -------
    xarray.Dataset
        ``omega`` (rad/s), ``amplitude`` (V/m) and ``phase`` (rad) over ``mode``, which counts
        each wave vector's polarisations in turn; ``k`` (rad/m) and ``polarization`` over
        ``(mode, axis)``. A circular polarisation is two linear modes, a quarter of a turn apart.
        Beside mirrors, the second half of the modes are the images of the first.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    sampling of the modes.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(n_modes=500), seed=1)
    >>> dict(ds.red.modes().sizes)
    {'mode': 1000, 'axis': 3}
    """
    _, waves = _waves(in_si_units(ds), particle)
    variables = {
        name: (("mode", "axis")[: values.ndim], values, attributes(*_MODE_LABELS[name]))
        for name, values in waves._asdict().items()
    }
    return xr.Dataset(variables, _AXIS)


def fields(
    ds: xr.Dataset,
    particle: int | None = None,
    position: ArrayLike = (0.0, 0.0, 0.0),
    time: ArrayLike | None = None,
) -> xr.Dataset:
    """Return a particle's vacuum field at any places and times, by the direct sum; not lazily.

    Parameters
    ----------
    particle : int, optional
        Its id, unless the Dataset has only one.
    position : array_like
        One point (x, y, z), or several, in m.
    time : array_like, optional
        One time, or one for each point, in s. The default is the Dataset's times.

    Returns
    -------
    xarray.Dataset
        ``E`` (V/m) and ``B`` (T) over ``(point, axis)``, with each point's ``position`` (m) and
        ``time`` (s) as coordinates.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), seed=1, variables=["field"])
    >>> round(ds.red.fields().E.sel(axis="x").item() / ds.field.values.item(), 4)
    1.0
    """
    ds = in_si_units(ds)
    field, waves = _waves(ds, particle)
    places = np.atleast_2d(finite_array("position", position, "m", {"point": None, "axis": AXES}))
    time = sample_times(ds) if time is None else time
    labels = labels_along(position, len(places)) if len(places) > 1 else None
    seconds = np.ravel(finite_array("time", time, "s", paired_with(labels, time)))
    count = max(len(places), seconds.size)
    if places.shape[1:] != (3,) or not {len(places), seconds.size} <= {1, count}:
        raise ValueError(
            f"position={shown(position)} and {seconds.size} times do not pair up; give one "
            "(x, y, z) or one for each time"
        )
    places = np.broadcast_to(places, (count, 3))
    seconds = np.broadcast_to(seconds, count)
    check_places(field, places)
    electric, magnetic = waves.fields(places, seconds)
    dims = ("point", "axis")
    variables = {
        "E": (dims, electric, attributes("electric field", "V/m")),
        "B": (dims, magnetic, attributes("magnetic field", "T")),
    }
    points = {
        "position": (dims, places, attributes("position", "m")),
        "time": ("point", seconds, attributes("time", "s")),
    }
    return xr.Dataset(variables, _AXIS | points)
