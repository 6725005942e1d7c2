"""The complete description of one run or of a sweep, and the Dataset that joins its runs."""

import hashlib
import inspect
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from redxr.core.arguments import shown
from redxr.ensemble.dataset import ADDED_VARIABLES, RunData, in_si_units, sample_times
from redxr.ensemble.graph import dataset_of, graph_notes, has_coordinates, run_behind, run_layers
from redxr.ensemble.metadata import portable, text_array
from redxr.ensemble.run import Chunks, Run, run_from
from redxr.ensemble.sweep_points import Point, points_of, swept_labels

# Joining the Datasets of a sweep's runs.


def stacked(axes: dict[str, list[Any]], runs: list[xr.Dataset]) -> xr.Dataset:
    """Return `runs` joined into one Dataset. In their order, the last of `axes` varies fastest."""
    runs = _aligned(runs)
    for name, axis in reversed(axes.items()):
        groups = (runs[start : start + len(axis)] for start in range(0, len(runs), len(axis)))
        runs = [_joined(group, name, axis) for group in groups]
    # Over every new dimension, the model says that no run's physics has been dropped.
    ds = runs[0].transpose(*axes, ...)
    sizes = {name: len(axis) for name, axis in axes.items()} | dict(ds["model"].sizes)
    return portable(ds.assign_coords(model=ds.variables["model"].set_dims(sizes).copy()))


def _advice_on_axes(*runs: xr.Dataset) -> str:
    """Return advice to ask for scalar variables, if the runs differ in their axes; else ""."""
    if len({run.sizes.get("axis") for run in runs}) == 1 or "model" not in runs[0].coords:
        return ""
    offered = RunData(runs[0]).models[0].system.variables
    names = tuple(name for name, kind in offered.items() if not kind.is_vector)
    return f", or variables={names}" if names else ""


def _aligned(runs: list[xr.Dataset]) -> list[xr.Dataset]:
    """Return the runs with the same variables, units, coordinates and dimensions, or raise."""
    runs = [in_si_units(run) for run in runs]
    first = runs[0]
    for run in runs:
        if run.sizes != first.sizes or not run["particle"].variable.equals(
            first["particle"].variable
        ):
            raise ValueError(
                f"the runs of a sweep differ in shape, {dict(first.sizes)} and {dict(run.sizes)}; "
                "give all the same particles, dimensions and number of samples"
                + _advice_on_axes(first, run)
            )
    times = [sample_times(run).variable.to_base_variable() for run in runs]
    if "time" in first.dims and not all(each.equals(times[0]) for each in times):
        runs = [
            run.assign_coords(elapsed=each).drop_vars("time", errors="ignore")
            for run, each in zip(runs, times, strict=True)
        ]
    common = set.intersection(*(set(run.coords) for run in runs))
    runs = [run.drop_vars(set(run.coords) - common) for run in runs]
    for name, value in ADDED_VARIABLES.items():
        template = next((run[name].variable for run in runs if name in run), None)
        if template is not None:
            filled = xr.full_like(template, value) if value else xr.zeros_like(template)
            runs = [run if name in run else run.assign({name: filled}) for run in runs]
    if len({frozenset(run.data_vars) for run in runs}) > 1:
        raise ValueError("the runs of a sweep differ in their variables; give all the same")
    return runs


def _numeric_labels(axis: list[Any]) -> np.ndarray:
    """Return swept numbers as an array, of uint64 where floats would round a seed.

    NumPy makes floats of whole numbers that lie on both sides of 2**63.
    """
    labels = np.array(axis)
    are_unsigned = all(isinstance(value, int) and value >= 0 for value in axis)
    # Exact floats stay, as they are part of the identity of saved sweeps.
    return np.array(axis, np.uint64) if are_unsigned and labels.tolist() != axis else labels


def _text_labels(name: str, axis: list[Any]) -> list[str]:
    """Return swept values as text. A spectrum's table or function goes by its place in the list.

    Its own text would be too long, or hold an address that differs when the sweep is resumed.
    """
    labels = []
    for place, value in enumerate(axis):
        if inspect.isfunction(value) or (name == "spectrum" and callable(value)):
            labels.append(f"{getattr(value, '__name__', 'function').strip('<>')} {place}")
        elif name == "spectrum" and isinstance(value, tuple | list | dict | np.ndarray):
            labels.append(f"table {place}")
        else:
            labels.append(str(value))
    return labels


def _joined(runs: list[xr.Dataset], name: str, axis: list[Any]) -> xr.Dataset:
    """Return the runs concatenated along a new dimension `name`, whose values are `axis`."""
    axis, attributes = swept_labels(name, axis, runs[0])
    numeric = all(isinstance(value, int | float) for value in axis)
    labels = _numeric_labels(axis) if numeric else text_array(_text_labels(name, axis))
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


# Describing a sweep.


class Axis(NamedTuple):
    """A swept parameter, as its coordinate holds it."""

    name: str
    values: list[Any]  # all numbers, or all text
    units: str | None

    @classmethod
    def of(cls, ds: xr.Dataset, name: str) -> "Axis":
        """Return the swept parameter that is the dimension `name` of `ds`."""
        return cls(name, ds[name].values.tolist(), ds[name].attrs.get("units"))

    def describe(self) -> dict[str, Any]:
        """Return the axis as JSON's types. JSON has no infinity, so that is written as text."""
        values = [
            repr(value) if isinstance(value, float) and not math.isfinite(value) else value
            for value in self.values
        ]
        return self._asdict() | {"values": values, "floats": isinstance(self.values[0], float)}


@dataclass(frozen=True, eq=False)
class Plan:
    """The runs of a sweep, one for each point of the `axes`, or a single run without axes."""

    runs: tuple[Run, ...]
    axes: tuple[Axis, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each parameter."""
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def points(self) -> list[Point]:
        """The parameters of each run."""
        return points_of(self._values)

    @property
    def _values(self) -> dict[str, list[Any]]:
        """The values of each swept parameter, by its name."""
        return {axis.name: axis.values for axis in self.axes}

    def run_at(self, place: Sequence[int]) -> Run:
        """Return the run at the leading indices of `place`."""
        return self.runs[flat_index(place, self.shape)]

    def with_runs(self, runs: Iterable[Run]) -> "Plan":
        """Return a plan with the same points and other `runs`."""
        return Plan(tuple(runs), self.axes)

    def in_one_grid(self) -> "Plan":
        """Return the plan with the smallest chunks for all runs, as one Zarr array needs."""
        chunks = Chunks(*map(min, zip(*(run.chunks for run in self.runs), strict=True)))
        return self.with_runs(
            run if run.chunks == chunks else replace(run, chunks=chunks) for run in self.runs
        )

    @cached_property
    def identity(self) -> str:
        """A hash of all that decides the numbers and their labels."""
        if not self.axes:
            return self.runs[0].identity
        plain = [list(self._values.items()), [run.identity for run in self.runs]]
        return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:32]

    def describe(self) -> tuple[dict[str, Any], dict[str, Any] | None]:
        """Return the first run and the sweep as JSON's types; a single run's sweep is None.

        The sweep holds its axes, and what each run changes in the description of the first.
        """
        first = self.runs[0].describe(whole=True)
        if not self.axes:
            return first, None
        # What only some runs have is None in the others.
        runs = (dict.fromkeys(first) | run.describe(whole=True) for run in self.runs)
        changes = [
            {key: value for key, value in run.items() if value != first.get(key)} for run in runs
        ]
        return first, {"axes": [axis.describe() for axis in self.axes], "changes": changes}

    def dataset(self) -> xr.Dataset:
        """Return the lazy Dataset of all the runs."""
        parts = [dataset_of(run) for run in self.runs]
        if not self.axes:
            return parts[0]
        units = {axis.name: axis.units for axis in self.axes if axis.units}
        return dataset_of_sweep(self._values, parts, units)


def flat_index(place: Sequence[int], shape: Sequence[int]) -> int:
    """Return the position among a sweep's runs of the leading indices of `place`."""
    return int(np.ravel_multi_index(tuple(place[: len(shape)]), shape)) if shape else 0


def plan_from(first: dict[str, Any], sweep: dict[str, Any] | None) -> Plan:
    """Rebuild a plan from what `Plan.describe` returned."""
    if sweep is None:
        return Plan((run_from(first),))
    axes = (
        Axis(a["name"], list(map(float, a["values"])) if a["floats"] else a["values"], a["units"])
        for a in sweep["axes"]
    )
    return Plan(tuple(run_from(first | changes) for changes in sweep["changes"]), tuple(axes))


class BuiltSweep:
    """A sweep's Dataset and its runs' Datasets as they were built, kept as a note in its graph."""

    def __init__(self, ds: xr.Dataset, names: Iterable[str], parts: list[xr.Dataset]) -> None:
        self.ds = ds.copy()
        self.parts = parts
        self._axes = tuple(Axis.of(ds, name) for name in names)

    @cached_property
    def plan(self) -> Plan | None:
        """The sweep's plan, or None if any part is not exactly a run."""
        runs = [run for run in map(run_behind, self.parts) if run]
        return Plan(tuple(runs), self._axes) if len(runs) == len(self.parts) else None

    def matches(self, ds: xr.Dataset) -> bool:
        """Return True if `ds` still has the data and coordinates that the sweep was built with."""

        def arrays(of: xr.Dataset) -> dict[Any, Any]:
            return {name: (v.dims, v.chunks and v.data.name) for name, v in of.data_vars.items()}

        return arrays(ds) == arrays(self.ds) and has_coordinates(ds, self.ds.coords)


def dataset_of_sweep(
    axes: dict[str, list[Any]], parts: list[xr.Dataset], units: dict[str, str] | None = None
) -> xr.Dataset:
    """Return the `parts` as one Dataset, in which `plan_behind` finds them again."""
    ds = stacked(axes, parts)
    for name, unit in (units or {}).items():
        ds.variables[name].attrs["units"] = unit
    for layer in run_layers(ds)[:1]:
        layer.notes["sweep"] = BuiltSweep(ds, axes, parts)
    return ds


def with_starts_computed(ds: xr.Dataset) -> xr.Dataset | None:
    """Return the run or sweep `ds` with the samples that it goes on from in memory, if any lack."""
    plan = plan_behind(ds)
    if not (plan and any(run.earlier and run.earlier.is_lazy for run in plan.runs)):
        return None
    rows = dask.compute(*(run.earlier and run.earlier.rows for run in plan.runs))
    return plan.with_runs(
        replace(run, earlier=run.earlier and run.earlier.with_rows(each))
        for run, each in zip(plan.runs, rows, strict=True)
    ).dataset()


def plan_behind(ds: xr.Dataset) -> Plan | None:
    """Return the plan that made `ds`, or None if its data or coordinates have changed since."""
    run = run_behind(ds)
    if run is not None:
        return Plan((run,))
    return next((built.plan for built in graph_notes(ds, "sweep") if built.matches(ds)), None)
