"""The Kepler orbit that each sample lies on, and averages over the survivors."""

from functools import partial
from operator import attrgetter

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Statistic, estimate
from redxr.analysis.own import analyses_of
from redxr.analysis.quantities import along_axes, doubles
from redxr.analysis.reduction import gathered, labelled
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.core.units import HBAR
from redxr.ensemble.contents import RunData, Source, require
from redxr.systems.atom.elements import energy_and_momentum
from redxr.systems.atom.system import ELEMENTS, Atom

# Squared skewnesses among the survivors at τ = 0.1. The energy has a long tail of tight orbits.
_SKEWS = {"radius": 4.5, "energy": 20.0, "angular_momentum": 0.2, "eccentricity": 0.0}


def _vector(data: RunData, name: str, purpose: str) -> xr.Variable:
    """x or p in Bohr's units, with all its axes in one chunk."""
    require(data.ds, purpose, name)
    if data.ds.sizes.get("axis", 1) < max(model.system.dimensions for model in data.models):
        raise ValueError(f"{purpose} needs every axis; keep them when selecting")
    vector = doubles(data.ds, name) * (1 / data.unit("length" if name == "x" else "momentum"))
    return vector.chunk({"axis": -1}) if vector.chunks else vector


def natural_elements(data: RunData, purpose: str) -> tuple[xr.Variable, xr.Variable]:
    """E and |L| in Bohr's units: the stored ones, or else from x and p."""
    ds = data.ds
    if set(ELEMENTS) <= set(ds.data_vars):
        return doubles(ds, "energy") / data.unit("energy"), doubles(ds, "angular_momentum") / HBAR
    if not {"x", "p"} & set(ds.data_vars):
        raise ValueError(
            f"{purpose} needs x and p, or energy and angular_momentum, and this Dataset has "
            f"{list(ds.data_vars)}; keep them, or name them in simulate's variables="
        )
    return xr.apply_ufunc(
        energy_and_momentum,
        *(_vector(data, name, purpose) for name in "xp"),
        input_core_dims=[["axis"]] * 2,
        output_core_dims=[[]] * 2,
        dask="parallelized",
        output_dtypes=[float] * 2,
    )


def shape_of(energy: xr.Variable, momentum: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """The semi-major axis and the eccentricity."""
    return -0.5 / energy, (1 + 2 * energy * momentum**2).clip(min=0) ** 0.5


def elements(ds: Source) -> xr.Dataset:
    """The Kepler orbit that each sample of an atom lies on; NaN once the atom is lost.

    Returns
    -------
    xarray.Dataset
        ``energy`` (J), ``angular_momentum`` (its size, J s), ``semi_major_axis`` (m) and
        ``eccentricity``, over (particle, time).

    Notes
    -----
    Close to the nucleus, the field swings the energy for a moment. So a rare sample there is far
    from its orbit's mean, or even unbound, with a negative semi-major axis.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(atom, None, times=[0], initial=atom.orbit(eccentricity=0.6))
    >>> redxr.table(ds.red.elements().squeeze(), units="natural")
    quantity          value  unit
    energy             -0.5  Hartree
    angular_momentum    0.8  ħ
    semi_major_axis       1  a₀
    eccentricity        0.6
    """
    data = check_dataset(ds, Atom, "elements")
    energy, momentum = natural_elements(data, "elements")
    size, eccentricity = shape_of(energy, momentum)
    parts = {
        "energy": (energy * data.unit("energy"), "J"),
        "angular_momentum": (momentum * HBAR, "J s"),
        "semi_major_axis": (size * data.unit("length"), "m"),
        "eccentricity": (eccentricity, "1"),
    }
    arrays = {
        name: labelled(data.ds, values, name, _title(name), unit)
        for name, (values, unit) in parts.items()
    }
    return gathered(arrays, analyses_of(data).remarks(data))


def _title(name: str) -> str:
    return name.replace("i_m", "i-m").replace("_", " ")


def element(name: str, data: RunData) -> xr.DataArray:
    """One of the `elements`."""
    return elements(data)[name]


def radius(data: RunData) -> xr.DataArray:
    """The distance from the nucleus."""
    distance = along_axes(_vector(data, "x", "the radius") ** 2) ** 0.5 * data.unit("length")
    return labelled(data.ds, distance, "radius", "radius", "m")


def share_within(radii: np.ndarray, size: np.ndarray, eccentricity: np.ndarray) -> np.ndarray:
    """The share of its period that an orbit of this semi-major axis spends inside `radii`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = np.nan_to_num((1 - radii / size) / eccentricity, nan=1.0).clip(-1, 1)
    return (np.arccos(cosine) - eccentricity * np.sqrt(1 - cosine * cosine)) / np.pi


def _features(*values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(_SKEWS, values, strict=True))


def mean_elements(ds: Source, dim: Dim = None) -> xr.Dataset:
    """The surviving atoms' mean radius and elements, with standard errors.

    Parameters
    ----------
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time. Pooling the times weighs each atom by how long it has survived.

    Returns
    -------
    xarray.Dataset
        ``radius`` (m), ``energy`` (J), ``angular_momentum`` (its size, J s) and ``eccentricity``,
        each with its ``_error``, and the counts of `moments`: ``independent`` is that of the
        survivors. Without x, the radius is each orbit's mean over a revolution.

    Warns
    -----
    ValidityWarning
        If atoms have been lost, with the number that survive.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(atom, None, times=[0], initial=atom.orbit(eccentricity=0.6))
    >>> round(float(ds.red.mean_elements().eccentricity), 3)
    0.6
    """
    data = check_dataset(ds, Atom, "mean_elements")
    energy, momentum = natural_elements(data, "mean_elements")
    (size, eccentricity), length = shape_of(energy, momentum), data.unit("length")
    distance = (
        radius(data).variable / length if "x" in data.ds else size * (1 + eccentricity**2 / 2)
    )
    units = {
        "radius": ("m", length),
        "energy": ("J", data.unit("energy")),
        "angular_momentum": ("J s", HBAR),
        "eccentricity": ("1", 1.0),
    }
    statistics = {
        name: Statistic(attrgetter(name), f"mean {_title(name)}", *unit, Behaviour(_SKEWS[name]))
        for name, unit in units.items()
    }
    inputs = [distance, energy, momentum, eccentricity]
    is_conserved = "x" not in data.ds or analyses_of(data).is_conserved(data, "radius")
    pooling = pooling_of(data, energy, dim, order=2, is_conserved=is_conserved)
    return estimate(data, pooling, inputs, _features, statistics)


QUANTITIES = {"radius": radius} | {
    name: partial(element, name) for name in ("angular_momentum", "semi_major_axis", "eccentricity")
}
