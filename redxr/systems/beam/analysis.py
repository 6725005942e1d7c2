"""Where a beam lands, what opening both slits changes, and the vacuum around the slits."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.additions import Headline, SystemAnalyses
from redxr.analysis.checks import check_dataset, unchecked_data
from redxr.analysis.distributions import histogram
from redxr.analysis.moments import moments
from redxr.analysis.quantities import as_float64, edges_for, lists_edges
from redxr.analysis.reduction import gathered, require_free
from redxr.core.arguments import finite_array, positive, shown
from redxr.core.units import LIGHT_SPEED, vacuum_spectrum
from redxr.ensemble.dataset import RunData, Source, require
from redxr.ensemble.graph import AXES
from redxr.ensemble.metadata import text_array
from redxr.fields.slits.description import OPENINGS
from redxr.fields.slits.modes import relative_density, span_of
from redxr.fields.slits.scattering import Layout
from redxr.kernels.blas import serial_blas
from redxr.model.results import attributes
from redxr.systems.beam.system import KICK_RANGE, Beam, BeamModel, slits_of
from redxr.systems.beam.theory import slit_pattern

# The points over which the quantum pattern is averaged. More are more exact, and slower.
_FEWEST_POINTS = 16_384
_POINTS_A_FRINGE = 16
_MOST_POINTS = 4e6
_STEEPEST = 0.999  # pₓ/p; a kick can exceed it only where first order has failed

# The map of the vacuum.
_POINTS_A_TASK = 1000
_MOST_PHASE = 300  # rad across the map; a point's cost grows with its square
_LEAST_PHASE = 1e-6  # rad across a slit


def after_passage(ds: Source, purpose: str) -> RunData:
    """Return a beam's last sample, and raise if that is the entry at time 0."""
    data: RunData = check_dataset(ds, Beam, purpose)
    if data.times.ndim:
        data = data.at_last_time()
    if not (data.times > 0).all():
        raise ValueError(f"{purpose} needs a sample after the passage; time 0 is the entry")
    return data


def _landing(data: RunData, distance: float | None) -> xr.Variable:
    """Return where each particle lands: x in m at this `distance`, or else the angle pₓ/p."""
    require(data.ds, "the screen", *("p" if distance is None else "xp"))
    angle = as_float64(data.ds, "p") / data.parameter(lambda model: model.system.momentum)
    if distance is None:
        return angle
    flown = data.times.variable * data.parameter(lambda model: model.system.speed)
    return as_float64(data.ds, "x") - angle * flown + _slope(angle) * distance


def _slope(angle: Any) -> Any:
    """Return the slope dx/dy of a path, from pₓ/p."""
    return angle / (1 - angle.clip(-_STEEPEST, _STEEPEST) ** 2) ** 0.5


def _screen_range(model: BeamModel, distance: float | None) -> Any:
    """Return the default range of the screen: in m at this `distance`, or else in rad."""
    beam = model.system
    angles = np.array(beam.extent(model, "p", 0.0)) / beam.momentum
    if distance is None:
        return angles
    return np.array(beam.extent(model, "x", 0.0)) + _slope(angles) * distance


def _checked_distance(data: RunData, given: Any) -> float | None:
    """Return the screen's distance in m, or None. Raise if the field still kicks there."""
    if given is None:
        return None
    distance = positive("distance", given, "m")
    least = KICK_RANGE * max(slits_of(model.field).width for model in data.models)
    if distance < least * (1 - 1e-9):
        raise ValueError(
            f"distance={shown(given)} is where the field still kicks; give {least:.3g} m or more"
        )
    return distance


def _binned_pattern(model: BeamModel, edges: np.ndarray, distance: float | None) -> np.ndarray:
    """Return the mean of the quantum pattern in each bin, in 1/m or 1/rad; NaN if it has none."""
    if not model.mode_energy.is_quantum:
        return np.full(edges.size - 1, np.nan)
    beam = model.system
    slits = slits_of(model.field)
    widths = np.diff(edges)
    fringe = beam.wavelength / (span_of(slits.layout) * slits.width) * (distance or 1)
    needed = _POINTS_A_FRINGE * widths / fringe
    if needed.sum() > _MOST_POINTS:
        raise ValueError(
            f"the bins span {widths.sum() / fringe:.3g} quantum fringes, too many to average; give "
            f"a range of up to {_MOST_POINTS / _POINTS_A_FRINGE * fringe:.3g} "
            + ("m" if distance else "rad")
        )
    counts = np.ceil(needed).astype(int) + math.ceil(_FEWEST_POINTS / widths.size)
    ends = np.r_[0, np.cumsum(counts)]
    places = np.interp(np.arange(ends[-1]) + 0.5, ends, edges)
    pattern = slit_pattern(beam, slits, places, distance=distance)
    return np.add.reduceat(pattern, ends[:-1]) / counts


def screen(
    ds: Source,
    distance: float | None = None,
    bins: int | Sequence[float] = 101,
    range: tuple[float, float] | None = None,
) -> xr.Dataset:
    """A beam's distribution on a screen, from its last sample, beside the quantum one.

    Parameters
    ----------
    distance : float, optional
        From the slits, in m; at least 30 widths. None is the far field, over the angle pₓ/p in rad.
    bins : int or array_like
        Their number, or their edges, in rad or with a `distance` in m.
    range : (low, high), optional
        In the same unit. The default holds the simulated particles, and may be narrower than one
        quantum fringe.

    Returns
    -------
    xarray.Dataset
        ``density``, ``density_error`` and ``quantum``, in 1/rad over ``angle``, or with a
        `distance` in 1/m over ``position``; and the counts of `histogram`. ``quantum`` is
        `redxr.theory.slit_pattern` averaged over each bin, whatever the beam's entry. It is NaN
        unless the field's `spectrum` is "zero_point".

    Examples
    --------
    >>> import redxr
    >>> beam, slits = redxr.Beam(energy="600 eV"), redxr.Slits(width="62 nm")
    >>> ds = redxr.simulate(beam, redxr.VacuumField(boundary=slits), particles=200, seed=1)
    >>> found = ds.red.screen(bins=21)
    >>> list(found.data_vars), dict(found.sizes)
    (['density', 'density_error', 'quantum'], {'angle': 21})
    """
    data = after_passage(ds, "the screen")
    distance = _checked_distance(data, distance)
    name, unit = ("angle", "rad") if distance is None else ("position", "m")
    require_free([name, "landing", "density", "density_error", "quantum"], data.ds.coords)
    landing = _landing(data, distance)
    landing.attrs = {"long_name": name, "units": unit}
    landed = check_dataset(data).assign(landing=landing)
    if range is None and not lists_edges(bins):
        extents = np.array([_screen_range(model, distance) for model in data.models])
        range = extents.min(), extents.max()
    edges = edges_for(landed, "landing", bins, range)
    found = histogram(landed, "landing", edges.tolist()).rename(landing_bin=name)
    patterns = np.array([_binned_pattern(model, edges, distance) for model in data.models])
    which = data.per_model(data.models.index)
    attrs = {"long_name": "quantum probability density", "units": found.attrs["units"]}
    quantum = xr.Variable((*which.dims, name), patterns[which.values], attrs)
    result = found.to_dataset(name="density").reset_coords("error").rename(error="density_error")
    return result.assign(quantum=quantum)[["density", "density_error", "quantum"]]


def interference(
    ds: Source,
    distance: float | None = None,
    bins: int | Sequence[float] = 101,
    range: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Return P₁₂ − (P₁ + P₂) on a screen, from a sweep over ``open=["left", "right", "both"]``.

    P₁₂ is the density with both slits open, and P₁ and P₂ are those with one. Each open slit passes
    the same flux, so P₁₂ integrates to 1, and P₁ and P₂ to a half each. The three runs have
    independent fields, also with one seed.

    Parameters
    ----------
    distance : float, optional
        From the slits, in m; at least 30 widths. None is the far field, over the angle in rad.
    bins : int or array_like
        Their number, or their edges, in rad or with a `distance` in m.
    range : (low, high), optional
        In the same unit. The default is that of `screen`.

    Returns
    -------
    xarray.Dataset
        ``interference``, ``interference_error`` and ``quantum``, the same difference in quantum
        mechanics, in 1/rad over ``angle``, or with a `distance` in 1/m over ``position``.

    Examples
    --------
    >>> import redxr
    >>> def run(open):
    ...     slits = redxr.Slits(width="62 nm", separation="272 nm", open=open)
    ...     field = redxr.VacuumField(boundary=slits)
    ...     return redxr.simulate(redxr.Beam(energy="600 eV"), field, particles=100, seed=1)
    >>> found = redxr.sweep(run, open=["left", "right", "both"]).red.interference(bins=21)
    >>> list(found.data_vars), dict(found.sizes)
    (['interference', 'interference_error', 'quantum'], {'angle': 21})
    """
    data = check_dataset(ds, Beam, "the interference")
    opening = data.per_model(lambda model: OPENINGS.index(slits_of(model.field).open)).variable
    dims = [dim for dim in opening.dims if (opening != opening.isel({dim: 0})).any()]
    order = opening.isel({dim: 0 for dim in opening.dims if dim not in dims}).values.tolist()
    if len(dims) != 1 or sorted(order) != [0, 1, 2]:
        raise ValueError(
            "the interference needs three runs, with either slit open and with both; give "
            'redxr.sweep(run, open=["left", "right", "both"])'
        )
    others = [_settings_but_opening(model) for model in data.models]
    rest = data.per_model(lambda model: others.index(_settings_but_opening(model))).variable
    if (rest != rest.isel({dims[0]: 0})).any():
        raise ValueError("the three runs differ in more than open; give them all else alike")
    found = screen(data, distance, bins, range)
    found = found.drop_vars([name for name in found.coords if dims[0] in found[name].dims])
    both, left, right = (found.isel({dims[0]: order.index(index)}) for index in (0, 1, 2))
    variance = both.density_error**2 + (left.density_error**2 + right.density_error**2) / 4
    results = {
        "interference": (both.density - (left.density + right.density) / 2, "simulated"),
        "interference_error": (variance**0.5, "standard error of"),
        "quantum": (both.quantum - (left.quantum + right.quantum) / 2, "quantum"),
    }
    unit = found.density.attrs["units"]
    results["interference_error"][0].attrs["comment"] = found.density_error.attrs["comment"]
    return gathered(
        {
            name: values.assign_attrs(long_name=f"{title} P₁₂ − (P₁ + P₂)", units=unit)
            for name, (values, title) in results.items()
        }
    )


def _settings_but_opening(model: BeamModel) -> tuple[Any, ...]:
    """Return all that must be equal in the three runs, which is all but the open slits."""
    assert model.field
    slits = replace(slits_of(model.field), open="both")
    return model.system, replace(model.field, boundary=slits), model.start


def _checked_places(name: str, given: Any, default: np.ndarray) -> np.ndarray:
    """Return one coordinate of the map's grid in m: the given list, or else the `default`."""
    values = default if given is None else np.atleast_1d(finite_array(name, given, "m"))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{name}={shown(given)} has shape {values.shape}; give a list, in m")
    return values


def _block(layout: Layout, k: float, reach: float, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return one block of the spectral density over that of free space, as (y, x, axis).

    Lengths are in slit widths. It is NaN on the metal.
    """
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
    model = unchecked_data(ds, Beam, "the vacuum's map").single("the vacuum's map")
    slits = slits_of(model.field)
    given = omega
    width = slits.width
    half = span_of(slits.layout) / 2
    omega = math.pi * LIGHT_SPEED / width if omega is None else positive("omega", omega, "rad/s")
    x = _checked_places("x", x, slits.middle + (half + 2.5) * width * np.linspace(-1, 1, 71))
    y = _checked_places("y", y, width * (np.arange(28) + 0.5) * 5 / 28)
    k = omega * width / LIGHT_SPEED
    across = (x - slits.middle) / width
    along = y / width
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


class BeamAnalyses(SystemAnalyses):
    """What a beam adds to the shared tables: its deflection, beside the quantum angles."""

    def headline(self, data: RunData) -> Headline | None:
        if not {"x", "p"} <= set(data.ds.data_vars):
            return None
        found = moments(data.at_last_time())
        microradian = data.parameter(lambda model: 1e-6 * model.system.momentum)
        rows = {"mean_angle": "mean_p", "spread_of_angles": "sigma_p"}
        results = {
            name + end: (found[source + end] / microradian).assign_attrs(
                long_name=f"{name.replace('_', ' ')} (µrad)", units="µrad"
            )
            for name, source in rows.items()
            for end in ("", "_error")
        }
        title = "The beam at the last time"
        if not all(model.mode_energy.is_quantum for model in data.models):
            return Headline(title, xr.Dataset(results), {})
        if len({(model.system, slits_of(model.field).width) for model in data.models}) == 1:
            model = data.models[0]
            angle = 1e6 * model.system.wavelength / slits_of(model.field).width
            title += f"; one slit's quantum pattern first vanishes at ±{angle:.4g} µrad"
        return Headline(title, xr.Dataset(results), {"mean_angle": 0.0})

    def size_parameters(self, names: Collection[str]) -> list[str]:
        # An oscillator's sweep may have a dimension "energy", but it also has "damping".
        is_beam = {"energy", "mass"} <= {*names} and "damping" not in names
        return ["energy", "mass"] if is_beam else []

    def system_from(self, parameters: Mapping[str, Any]) -> Beam:
        return Beam(**parameters)
