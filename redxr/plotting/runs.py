"""The runs and axes of a Dataset that a picture shows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from redxr.ensemble.dataset import RunData, swept_dimensions
from redxr.model.system import AnyModel
from redxr.plotting.canvas import Canvas
from redxr.plotting.own import pictures_of
from redxr.plotting.text import literal, typeset
from redxr.plotting.units import after_number, measured_as, time_axis

_RESOLVED = 6  # samples in a period
_MOST_CURVES = 12  # Matplotlib's colours repeat after ten


def _distinct_names(values: np.ndarray) -> list[str]:
    """With four digits, or as many as tell them apart."""
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    options = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 18))
    return next(names for names in options if len(set(names)) == len(set(values.astype(str))))


def curves(
    canvas: Canvas, data: RunData, result: Any, *along: str
) -> list[tuple[str, Any, RunData]]:
    """The label, the values over `along`, and the contents of each run or axis in `result`."""
    sizes = {dim: size for dim, size in result.sizes.items() if dim not in along}
    if math.prod(sizes.values()) > _MOST_CURVES:
        raise ValueError(
            f"the picture would have {math.prod(sizes.values()):,} curves, over {sizes}; "
            f"select up to {_MOST_CURVES} with ds.isel"
        )
    names = {dim: _settings(canvas, data, result[dim]) for dim in sizes if sizes[dim] > 1}
    found = []
    for place in np.ndindex(*sizes.values()):
        index = dict(zip(sizes, place, strict=True))
        label = ", ".join(names[dim][index[dim]] for dim in names) or "simulated"
        label = " " * label.startswith("_") + label  # or the legend would leave it out
        found.append((label, result.isel(index), data.select(**index)))
    return found


def _settings(canvas: Canvas, data: RunData, coordinate: xr.DataArray) -> list[str]:
    """Such as "temperature = 300 K"."""
    name, values, symbol = literal(coordinate.name), coordinate.values, ""
    if coordinate.name == "time" and "elapsed" not in data.ds.coords:
        unit = time_axis(canvas, data, float(values.max()), on="")[0].unit
        values, symbol = values / unit.size, unit.symbol
    elif values.dtype.kind in "iuf" and (si := coordinate.attrs.get("units", "1")) != "1":
        unit = canvas.unit(str(coordinate.name), si)
        name, values, symbol = measured_as(name, si, unit), values / unit.size, unit.symbol
    ending = typeset(after_number(symbol))
    return [f"{name} = {literal(value)}{ending}" for value in _distinct_names(values)]


def place_of(ds: xr.Dataset, dims: Sequence[str]) -> str:
    """A line for a panel's heading, which names the last value along each of these dimensions."""
    parts = []
    for dim in dims:
        unit = ds[dim].attrs.get("units", "1")
        value = _distinct_names(ds[dim].values)[-1] + f" {unit}" * (unit != "1")
        parts.append(literal(f"{dim} = {value}"))
    return ", ".join(parts) + "\n" * bool(parts)


def one_run(data: RunData, purpose: str) -> tuple[RunData, AnyModel]:
    """The contents along its first axis, and its only model."""
    model = data.single(purpose)
    return data.select(**dict.fromkeys([*swept_dimensions(data.ds), "axis"], 0)), model


def require_particles(data: RunData) -> None:
    """Refuse a selection that has none."""
    if not data.ds.sizes.get("particle", 1):
        raise ValueError("the selection of particles is empty; give ids that ds.particle has")


def misses_oscillation(data: RunData, stride: int = 1) -> bool:
    """Whether every `stride`-th sample is too sparse to follow a particle's oscillation."""
    step = stride * float(np.max(data.steps[1]))
    return step * pictures_of(data).pace(data, None) * _RESOLVED > 2 * math.pi


def thinned(data: RunData, most: int, refusal: str, *, is_slow: bool = False) -> RunData:
    """At most `most` of the times, of which there must be several, from the first to the last.

    Evenly spaced ones could keep step with an oscillation, and show it as slow or at rest. So
    unless what is drawn `is_slow`, those that cannot follow it are spread over its phases.
    """
    if (count := data.ds.sizes.get("time", 1)) < 2:
        raise ValueError(f"{refusal} needs several times; give simulate sample_every=")
    if count <= most:
        return data
    stride = -(-(count - 1) // (most - 1))
    places = np.linspace(0, count - 1, -(-(count - 1) // stride) + 1)
    may_oscillate = not is_slow and data.is_described and not pictures_of(data).is_slow(data)
    if may_oscillate and misses_oscillation(data, stride):
        places[1:-1] += np.random.default_rng(0).uniform(-0.5, 0.5, places.size - 2) * stride
    return data.select(time=np.unique(places.round().astype(int)))
