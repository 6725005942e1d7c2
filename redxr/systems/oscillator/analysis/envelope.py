"""The slow amplitude of the oscillation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.quantities import as_float64, with_trusted_unit
from redxr.analysis.reduction import chunked_like, labelled
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.systems.oscillator.checks import dark_axes_message
from redxr.systems.oscillator.mirrors import axis_lines, dark_axes
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.oscillator.time_scales import (
    NoSpringError,
    anharmonicity,
    is_unmeasured,
    spring_along,
)

# Up to this relative departure from a spring's force, the amplitude is right to a few percent.
WEAKLY_ANHARMONIC = 0.1


class Springs(NamedTuple):
    """The equilibrium and the frequency of small motions, over the axes and runs that differ."""

    centre: xr.Variable  # m
    omega: xr.Variable  # rad/s


def _axes_differ(model: OscillatorModel) -> bool:
    """Return True if mirrors give the axes different spectral lines."""
    return len({*axis_lines(model.system, model.field)}) > 1


def axis_indices(data: RunData) -> list[int]:
    """Return the indices of the axes that the Dataset has kept.

    If it names none, x stands for any, whereas `RunData.axes_of` then gives all. That is refused if
    mirrors make the axes differ.
    """
    if "axis" in data.ds.coords:
        return data.axes_of(data.models[0])
    if data.is_described and any(map(_axes_differ, data.models)):
        raise ValueError(
            "the axes differ beside mirrors, and this Dataset has lost the coordinate 'axis' that "
            "names its own; select with ds.sel(axis=...), without drop=True"
        )
    return [0]


def per_axis(data: RunData, function: Callable[[OscillatorModel, int], float]) -> xr.Variable:
    """Return `function` of each model and axis, over the runs and axes in which it differs."""
    parts = [
        data.parameter(lambda model, axis=axis: function(model, axis))  # type: ignore[misc]
        for axis in axis_indices(data)
    ]
    if all(part.equals(parts[0]) for part in parts):
        return parts[0]
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    return xr.Variable.concat([part.set_dims(sizes) for part in parts], "axis")


def require_lit_axes(data: RunData, purpose: str) -> None:
    """Raise if the Dataset holds an axis along which a narrow cavity has no mode."""
    for model in data.models:
        if {*dark_axes(model.system, model.field)} & {*axis_indices(data)}:
            raise ValueError(
                f"{purpose} needs a steady random motion, and {dark_axes_message(model)}, "
                "selected with ds.sel(axis=...)"
            )


def springs_of(data: RunData, purpose: str) -> Springs:
    """Return the equilibrium and the frequency of small motions along each axis."""

    def over_axes(name: str) -> xr.Variable:
        return per_axis(data, lambda model, axis: getattr(spring_along(model, axis), name))

    try:
        return Springs(*map(over_axes, Springs._fields))
    except NoSpringError as reason:
        raise NoSpringError(
            f"{purpose} needs a spring along each axis, and {reason}; analyse x, p or the energy"
        ) from None


def complex_position(data: RunData, purpose: str) -> tuple[xr.Variable, Springs]:
    """Return (x − equilibrium) + ip/mω in m, which turns as exp(−iωt), and the springs used."""
    require(data.ds, purpose, "x", "p")
    springs = springs_of(data, purpose)
    if any(map(is_unmeasured, data.models)):
        warn(
            f"{purpose} is taken about x = 0 and at ω₀, as this run does not record what its Force "
            "makes of those; simulate it again, in a well that holds the particle"
        )
    else:
        departure = max(map(anharmonicity, data.models))
        if departure > WEAKLY_ANHARMONIC:
            bound = "at least " if departure >= 1 else ""
            warn(
                f"{purpose} is that of small motions, from which the force departs by "
                f"{bound}{departure:.0%} at the mean energy; analyse the energy"
            )
    x = as_float64(data.ds, "x")
    x = x - springs.centre if springs.centre.any() else x
    return x + as_float64(data.ds, "p") * (1j / (data.unit("mass") * springs.omega)), springs


def envelope(ds: Source, *, complex: bool = False) -> xr.DataArray:
    """Return the envelope of `ds.red.envelope` from x and p at each sample, in m."""
    data = check_dataset(ds, Oscillator, "the envelope")
    phasor, springs = complex_position(data, "the envelope")
    if not complex:
        return with_trusted_unit(labelled(data.ds, abs(phasor), "amplitude", "amplitude", "m"))
    times = chunked_like(data.times.variable, phasor)
    slow = phasor * np.exp(1j * times * springs.omega)
    return labelled(data.ds, slow, "envelope", "complex envelope", "m")
