"""What a Dataset is, run by run: the facts that the commands print, in any format."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.core.description import describe
from redxr.core.errors import Check
from redxr.ensemble.dataset import RunData, sample_times, swept_dimensions
from redxr.ensemble.metadata import Record
from redxr.ensemble.plan import Axis, Plan
from redxr.ensemble.sweep_points import Point, points_of
from redxr.model.integrator import Integrator
from redxr.model.system import AnyModel


class OneRun(NamedTuple):
    """None stands for what the Dataset does not tell."""

    point: Point
    model: AnyModel
    integrator: Integrator | None
    seeds: list[int]  # a merged run has several
    last_time: float | None
    samples: int

    def times(self) -> dict[str, float]:
        """The time scales that it has, in s."""
        model, system = self.model, self.model.system
        times = {
            "period": system.period if system.has_period else None,
            "transient_time": model.transient_time,
            "integration_time": model.integration_time,
            "last_time": self.last_time,
        }
        return {name: t for name, t in times.items() if t is not None and math.isfinite(t)}

    def quantities(self) -> dict[str, tuple[Any, str]]:
        """Its parameters, the ends of its band and its time scales, each with its unit."""
        found = self.model.parameters() | (self.integrator.parameters() if self.integrator else {})
        if (field := self.model.field) and field.band:
            ends = {"band_low": field.intervals[0][0], "band_high": field.intervals[-1][1]}
            found |= {name: (end, "rad/s") for name, end in ends.items()}
        found |= {name: (time, "s") for name, time in self.times().items()}
        return {
            name: (value, "" if isinstance(value, str) else unit or "1")
            for name, (value, unit) in found.items()
        }

    def checks(self) -> list[Check]:
        """Its approximations."""
        return self.model.checks(self.last_time or 0.0, self.samples)

    def described(self) -> dict[str, Any]:
        """For JSON."""
        model = self.model.describe()
        return {
            "point": self.point,
            **{name: model[name] for name in ("system", "field", "start")},
            "integrator": self.integrator and describe(self.integrator),
            "seed": _only(self.seeds),
            "quantities": {
                name: {"value": value, "unit": unit or None}
                for name, (value, unit) in self.quantities().items()
            },
        }


class Subject(NamedTuple):
    """A Dataset that says what physics it holds."""

    ds: xr.Dataset
    axes: list[Axis]
    runs: list[OneRun]

    @property
    def seeds(self) -> list[int]:
        """The different ones."""
        return sorted({seed for run in self.runs for seed in run.seeds})

    @property
    def bytes(self) -> int:
        """The size of the variables."""
        return sum(variable.nbytes for variable in self.ds.values())

    def described(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "seed": _only(self.seeds),
            "sizes": dict(self.ds.sizes),
            "variables": list(self.ds.data_vars),
            "bytes": self.bytes,
            "swept": {axis.name: {"values": axis.values, "unit": axis.units} for axis in self.axes},
            "runs": [run.described() for run in self.runs],
        }


def _only(seeds: list[int]) -> int | None:
    return seeds[0] if len(seeds) == 1 else None


def subject_of(ds: xr.Dataset, plan: Plan | None) -> Subject:
    """`plan` is that of `ds`, if it is known: no coordinate holds an integrator or a long seed."""
    data, names = RunData(ds), swept_dimensions(ds)
    axes, numbers = [Axis.of(ds, name) for name in names], {m: i for i, m in enumerate(data.models)}
    which, times = data.per_model(numbers.get).variable, None
    with suppress(ValueError):
        times = sample_times(ds).variable
    seeds = ds.variables.get("seed")
    places = np.ndindex(*(ds.sizes[name] for name in names))
    runs = []
    for place, point in zip(places, points_of({a.name: a.values for a in axes}), strict=True):
        at = dict(zip(names, place, strict=True))
        run = plan and plan.run_at(place)
        integrator = run.integrator if run else _recorded_integrator(data)
        own = [run.problem.seed] if run and seeds is not None else _distinct(seeds, at)
        last = None if times is None else float(times.isel(at, missing_dims="ignore").values.max())
        runs += [
            OneRun(point, data.models[index], integrator, own, last, ds.sizes.get("time", 1))
            for index in _distinct(which, at)
        ]
    return Subject(ds, axes, runs)


def _distinct(variable: xr.Variable | None, at: dict[str, int]) -> list[Any]:
    return (
        []
        if variable is None
        else np.unique(variable.isel(at, missing_dims="ignore").values).tolist()
    )


def _recorded_integrator(data: RunData) -> Integrator | None:
    """The attribute's, unless the Dataset may hold other runs than the one that it describes."""
    record, texts = Record.of(data.ds.attrs), data.ds.variables.get("model")
    is_first = texts is None or (not texts.ndim and texts.values.item() == record.model_text)
    return record.integrator if is_first and not record.is_derived else None
