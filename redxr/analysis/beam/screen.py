"""Where a beam lands, and what opening both slits changes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.distributions import histogram
from redxr.analysis.edges import edges_for, lists_edges
from redxr.analysis.names import require_free
from redxr.analysis.quantities import doubles
from redxr.analysis.reduction import gathered
from redxr.core.arguments import positive, shown
from redxr.ensemble.contents import RunData, Source, require
from redxr.fields.boundaries.slits.description import OPENINGS
from redxr.fields.boundaries.slits.directions import span_of
from redxr.systems.beam.system import CLEAR, Beam, BeamModel, slits_of
from redxr.theory.diffraction import slit_pattern

_POINTS, _POINTS_A_FRINGE = 16_384, 16  # the fewest over which the quantum pattern is averaged
_MOST_POINTS = 4e6
_STEEPEST = 0.999  # pₓ/p; a kick can exceed it only where first order has failed


def after_passage(ds: Source, purpose: str) -> RunData:
    """The last sample of a beam."""
    data: RunData = check_dataset(ds, Beam, purpose)
    if data.times.ndim:
        data = data.at_last_time()
    if not (data.times > 0).all():
        raise ValueError(f"{purpose} needs a sample after the passage; time 0 is the entry")
    return data


def _landing(data: RunData, distance: float | None) -> xr.Variable:
    require(data.ds, "the screen", *("p" if distance is None else "xp"))
    angle = doubles(data.ds, "p") / data.parameter(lambda model: model.system.momentum)
    if distance is None:
        return angle
    flown = data.times.variable * data.parameter(lambda model: model.system.speed)
    return doubles(data.ds, "x") - angle * flown + _slope(angle) * distance


def _slope(angle: Any) -> Any:
    """dx/dy, from pₓ/p."""
    return angle / (1 - angle.clip(-_STEEPEST, _STEEPEST) ** 2) ** 0.5


def _extent(model: BeamModel, distance: float | None) -> Any:
    beam = model.system
    angles = np.array(beam.extent(model, "p", 0.0)) / beam.momentum
    if distance is None:
        return angles
    return np.array(beam.extent(model, "x", 0.0)) + _slope(angles) * distance


def _checked_distance(data: RunData, given: Any) -> float | None:
    if given is None:
        return None
    distance = positive("distance", given, "m")
    least = CLEAR * max(slits_of(model.field).width for model in data.models)
    if distance < least * (1 - 1e-9):
        raise ValueError(
            f"distance={shown(given)} is where the field still kicks; give {least:.3g} m or more"
        )
    return distance


def _binned_pattern(model: BeamModel, edges: np.ndarray, distance: float | None) -> np.ndarray:
    """The mean of the quantum pattern in each bin."""
    beam, slits, widths = model.system, slits_of(model.field), np.diff(edges)
    fringe = beam.wavelength / (span_of(slits.layout) * slits.width) * (distance or 1)
    needed = _POINTS_A_FRINGE * widths / fringe
    if needed.sum() > _MOST_POINTS:
        raise ValueError(
            f"the bins span {widths.sum() / fringe:.3g} quantum fringes, too many to average; give "
            f"a range of up to {_MOST_POINTS / _POINTS_A_FRINGE * fringe:.3g} "
            + ("m" if distance else "rad")
        )
    counts = np.ceil(needed).astype(int) + math.ceil(_POINTS / widths.size)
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
        `redxr.theory.slit_pattern` averaged over each bin, whatever the beam's entry.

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
        extents = np.array([_extent(model, distance) for model in data.models])
        range = extents.min(), extents.max()
    edges = edges_for(landed, "landing", bins, range)
    found = histogram(landed, "landing", edges.tolist()).rename(landing_bin=name)
    patterns = np.array([_binned_pattern(model, edges, distance) for model in data.models])
    which = data.per_model(data.models.index)
    attributes = {"long_name": "quantum probability density", "units": found.attrs["units"]}
    quantum = xr.Variable((*which.dims, name), patterns[which.values], attributes)
    result = found.to_dataset(name="density").reset_coords("error").rename(error="density_error")
    return result.assign(quantum=quantum)[["density", "density_error", "quantum"]]


def interference(
    ds: Source,
    distance: float | None = None,
    bins: int | Sequence[float] = 101,
    range: tuple[float, float] | None = None,
) -> xr.Dataset:
    """P₁₂ − (P₁ + P₂) on a screen, from a sweep over ``open=["left", "right", "both"]``.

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
    others = [_but_for_opening(model) for model in data.models]
    rest = data.per_model(lambda model: others.index(_but_for_opening(model))).variable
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


def _but_for_opening(model: BeamModel) -> tuple[Any, ...]:
    assert model.field
    slits = replace(slits_of(model.field), open="both")
    return model.system, replace(model.field, boundary=slits), model.start
