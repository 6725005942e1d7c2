"""The vacuum's local spectral density around slits."""

import math
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.checks import physics_in
from redxr.core.arguments import finite_array, positive, shown
from redxr.core.cluster import serial_blas
from redxr.core.units import LIGHT_SPEED, vacuum_spectrum
from redxr.ensemble.contents import Source
from redxr.ensemble.coordinates import AXES
from redxr.ensemble.netcdf import text_array
from redxr.fields.boundaries.slits.density import relative_density
from redxr.fields.boundaries.slits.directions import span_of
from redxr.fields.boundaries.slits.scattering import Layout
from redxr.systems.beam.system import Beam, slits_of
from redxr.systems.results import attributes

_POINTS_A_TASK = 1000  # in a task
_MOST_PHASE = 300  # rad across the map; a point's cost grows with its square
_LEAST_PHASE = 1e-6  # rad across a slit


def _places(name: str, given: Any, default: np.ndarray) -> np.ndarray:
    values = default if given is None else np.atleast_1d(finite_array(name, given, "m"))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{name}={shown(given)} has shape {values.shape}; give a list, in m")
    return values


def _block(layout: Layout, k: float, reach: float, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    x, y = np.meshgrid(x, y)
    with serial_blas():
        found = relative_density(layout, k, reach, x.ravel(), y.ravel()).reshape(*x.shape, 3)
    found[(y == 0) & (abs(x[..., None] - layout).min(axis=-1) >= 0.5 - 1e-12)] = np.nan
    return found


def vacuum_map(
    ds: Source,
    omega: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
) -> xr.Dataset:
    """The spectral density of the electric field around a beam's slits, at one frequency.

    It is the sum over all modes, whatever the run's band, and needs none of its particles.

    Parameters
    ----------
    omega : float, optional
        In rad/s. The default has a wavelength of two slit widths.
    x, y : array_like, optional
        The grid, in m. The default reaches 2.5 widths beside the slits and 5 behind them.

    Returns
    -------
    xarray.Dataset
        Lazy, over ``(y, x, axis)``: ``spectral_density`` in V² s/m², whose integral over omega is
        the mean square of the field along that axis, and ``relative``, its ratio to that of free
        space. Both are NaN on the metal.

    Examples
    --------
    >>> import redxr
    >>> beam, slits = redxr.Beam(energy="600 eV"), redxr.Slits(width="62 nm")
    >>> ds = redxr.simulate(beam, redxr.VacuumField(boundary=slits), particles=200, seed=1)
    >>> found = ds.red.vacuum_map(x=[0], y=["31 nm"])
    >>> found.relative.values.round(1).ravel().tolist()
    [1.0, 1.0, 1.3]
    """
    model = physics_in(ds, Beam, "the vacuum's map").single("the vacuum's map")
    slits, given = slits_of(model.field), omega
    width, half = slits.width, span_of(slits.layout) / 2
    omega = math.pi * LIGHT_SPEED / width if omega is None else positive("omega", omega, "rad/s")
    x = _places("x", x, slits.middle + (half + 2.5) * width * np.linspace(-1, 1, 71))
    y = _places("y", y, width * (np.arange(28) + 0.5) * 5 / 28)
    k, across, along = omega * width / LIGHT_SPEED, (x - slits.middle) / width, y / width
    reach = max(math.hypot(abs(across).max() + half, abs(along).max()), 2 * half)
    if not _LEAST_PHASE <= k <= _MOST_PHASE / reach:
        raise ValueError(
            f"omega={shown(given)} puts {k * reach / (2 * math.pi):.3g} wavelengths across the "
            f"map; give {_LEAST_PHASE * omega / k:.3g} to {_MOST_PHASE * omega / (k * reach):.3g} "
            "rad/s, or x and y nearer to the slits, in m"
        )
    relative = da.blockwise(
        partial(_block, slits.layout, k, reach),
        "yxa",
        *(da.from_array(along, max(_POINTS_A_TASK // x.size, 1)), "y"),
        *(da.from_array(across, _POINTS_A_TASK), "x"),
        new_axes={"a": 3},
        meta=np.empty((0, 0, 0)),
    )
    free = vacuum_spectrum(omega) * model.mode_energy.over_zero_point(omega)
    dims = ("y", "x", "axis")
    return xr.Dataset(
        {
            "spectral_density": (
                dims,
                relative * free,
                attributes("spectral density", "V^2 s/m^2"),
            ),
            "relative": (dims, relative, attributes("ratio to free space", "1")),
        },
        {
            "x": ("x", x, attributes("x", "m")),
            "y": ("y", y, attributes("y", "m")),
            "axis": text_array(AXES),
            "omega": ((), omega, attributes("angular frequency", "rad/s")),
        },
    )
