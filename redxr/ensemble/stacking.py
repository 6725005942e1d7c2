"""The Datasets of a sweep's runs, joined along its dimensions."""

from typing import Any

import numpy as np
import xarray as xr

from redxr.core.arguments import shown
from redxr.ensemble.contents import ADDED_VARIABLES, RunData, in_si_units, sample_times
from redxr.ensemble.netcdf import portable, text_array
from redxr.ensemble.swept_units import swept_labels


def stacked(axes: dict[str, list[Any]], runs: list[xr.Dataset]) -> xr.Dataset:
    """One Dataset of `runs`, in whose order the last of the `axes` varies fastest."""
    runs = _aligned(runs)
    for name, axis in reversed(axes.items()):
        groups = (runs[start : start + len(axis)] for start in range(0, len(runs), len(axis)))
        runs = [_joined(group, name, axis) for group in groups]
    # Over every new dimension, the model says that no run's physics has been dropped.
    ds = runs[0].transpose(*axes, ...)
    sizes = {name: len(axis) for name, axis in axes.items()} | dict(ds["model"].sizes)
    return portable(ds.assign_coords(model=ds.variables["model"].set_dims(sizes).copy()))


def _without_axes(*runs: xr.Dataset) -> str:
    """Advice for runs that differ in their axes, if their system has variables that need none."""
    if len({run.sizes.get("axis") for run in runs}) == 1 or "model" not in runs[0].coords:
        return ""
    offered = RunData(runs[0]).models[0].system.variables
    names = tuple(name for name, kind in offered.items() if not kind.is_vector)
    return f", or variables={names}" if names else ""


def _aligned(runs: list[xr.Dataset]) -> list[xr.Dataset]:
    """The runs with the same variables, units, coordinates and dimensions."""
    runs = [in_si_units(run) for run in runs]
    first = runs[0]
    for run in runs:
        if run.sizes != first.sizes or not run["particle"].variable.equals(
            first["particle"].variable
        ):
            raise ValueError(
                f"the runs of a sweep differ in shape, {dict(first.sizes)} and {dict(run.sizes)}; "
                "give all the same particles, dimensions and number of samples"
                + _without_axes(first, run)
            )
    times = [sample_times(run).variable.to_base_variable() for run in runs]
    if "time" in first.dims and not all(each.equals(times[0]) for each in times):
        runs = [
            run.assign_coords(elapsed=each).drop_vars("time", errors="ignore")
            for run, each in zip(runs, times, strict=True)
        ]
    common = set.intersection(*(set(run.coords) for run in runs))
    runs = [run.drop_vars(set(run.coords) - common) for run in runs]
    for name in ADDED_VARIABLES:
        if (model := next((run[name].variable for run in runs if name in run), None)) is not None:
            nothing = xr.zeros_like(model)
            runs = [run if name in run else run.assign({name: nothing}) for run in runs]
    if len({frozenset(run.data_vars) for run in runs}) > 1:
        raise ValueError("the runs of a sweep differ in their variables; give all the same")
    return runs


def _numbers(axis: list[Any]) -> np.ndarray:
    """NumPy makes floats of whole numbers on both sides of 2**63, which would round a seed."""
    labels = np.array(axis)
    are_unsigned = all(isinstance(value, int) and value >= 0 for value in axis)
    # Exact floats stay, as they are part of the identity of saved sweeps.
    return np.array(axis, np.uint64) if are_unsigned and labels.tolist() != axis else labels


def _joined(runs: list[xr.Dataset], name: str, axis: list[Any]) -> xr.Dataset:
    axis, attributes = swept_labels(name, axis, runs[0])
    numeric = all(isinstance(value, int | float) for value in axis)
    labels = _numbers(axis) if numeric else text_array([str(value) for value in axis])
    if name in runs[0].coords:
        if not all((run[name] == value).all() for run, value in zip(runs, axis, strict=True)):
            raise ValueError(
                f"the swept {name!r} differs from the runs' own coordinate {name!r}, which is "
                f"{shown(runs[0][name].values.flat[0])} at {shown(axis[0])}; rename the parameter"
            )
        attributes = attributes | runs[0][name].attrs
        runs = [run.drop_vars(name) for run in runs]
    dimension = xr.DataArray(labels, dims=name, name=name, attrs=attributes)
    return xr.concat(
        runs, dimension, data_vars="all", coords="different", compat="equals", join="exact"
    )
