"""The checks that every analysis makes of its Dataset, before it reads any sample.

`check_dataset` makes those that concern the Dataset itself. Those that concern an average over it
are made by `sampling.pooling_of`.
"""

from functools import partial
from typing import Any, cast

import xarray as xr

from redxr.analysis import edits, joins
from redxr.analysis.reduction import check_status
from redxr.analysis.subsample import (
    Subsample,
    run_test,
    runs_to_check,
    spread_indices,
    with_pending_check,
)
from redxr.ensemble.dataset import RunData, Source, is_as_simulated
from redxr.ensemble.graph import run_layers
from redxr.ensemble.metadata import Record
from redxr.ensemble.si import is_original
from redxr.model.system import VECTORS

_SCALARS = ("potential", "status", "event_time", "energy", "angular_momentum")
_MOST_PARTICLES = 8192  # enough to notice a step of 20% in the width between two halves
# A Dataset that looks untouched can only hide a gross fault, such as a part in other units.
_FEW_PARTICLES, _FEW_SAMPLES = 128, 1024
_PATHS, _PATH_TIMES = 16, 512  # that are searched for filled gaps
# The size of the subsample. A larger one notices smaller faults, and delays every analysis.
_MOST_SAMPLES = 8192
_FEWEST_TIMES = 3
_MOST_TIMES = 32


class CheckedData(RunData):
    """A run's data that have passed the checks, or whose lazy samples make them when computed.

    Attributes
    ----------
    plain : xarray.Dataset
        The same as `ds`, without the checks in its graph, for handing back to the user.
    given : xarray.Dataset or None
        The Dataset as the user gave it, if it had to be converted to SI.
    """

    given: xr.Dataset | None = None

    def __init__(self, data: RunData, pending: xr.Variable | None) -> None:
        vars(self).update(vars(data))  # with all that has been validated
        self.plain, self._pending = data.ds, pending
        if pending is not None:
            lazy = {name: data.ds.variables[name] for name in data.ds.data_vars}
            self.ds = data.ds.assign(
                {
                    name: with_pending_check(each, pending)
                    for name, each in lazy.items()
                    if each.chunks
                }
            )

    @property
    def for_functions(self) -> xr.Dataset:
        """The Dataset to hand to a user's function.

        A run is in SI. Of other data, only x, p and the time would be, so that stays as it is.
        """
        return self.plain if self.given is None or self.is_described else self.given

    def _unchecked(self) -> RunData:
        """Return the same data without the pending checks in their graph."""
        data = RunData(self.plain, is_si=True)
        vars(data).update(vars(self), ds=self.plain)
        return data

    def select(self, /, **places: Any) -> "CheckedData":
        part = self._unchecked().select(**places)
        pending = self._pending
        if pending is not None and "particle" in places:
            pending = _check_values(part)  # so that one particle's picture computes no others
        return CheckedData(part, pending)

    def assign(self, **variables: Any) -> "CheckedData":
        """Return the data with further variables, which an analysis has derived from them."""
        data = self._unchecked()
        data.ds, data.ranges = data.ds.assign(variables), {}
        return CheckedData(data, self._pending)


def check_dataset(source: Source, kind: type | None = None, purpose: str = "") -> CheckedData:
    """Return a Dataset in SI with its physics, and warn of edits and joins that would mislead.

    With `kind`, the analysis that is named by `purpose` needs that kind of system.
    """
    data = unchecked_data(source, kind, purpose)
    if isinstance(data, CheckedData):
        return data
    is_converted = isinstance(source, xr.Dataset) and data.ds is not source
    pending = None
    if data.is_simulated:
        data = _without_added_axes(data)
        if data.has_model_and_times:
            edits.check_times(data)
        edits.check_ids(data)
        edits.check_dimensions(data)
        pending = _check_values(data)
    checked = CheckedData(data, pending)
    checked.given = cast(xr.Dataset, source) if is_converted else None
    return checked


def unchecked_data(source: Source, kind: type | None = None, purpose: str = "") -> RunData:
    """Return a Dataset with its physics, unchecked, for an analysis that reads no samples."""
    data = source if isinstance(source, RunData) else RunData(source)
    if not kind:
        return data
    if others := [m.system for m in data.models if not isinstance(m.system, kind)]:
        raise ValueError(
            f"{purpose} is for redxr.{kind.__name__}, and this run has {others[0]!r}; "
            "use histogram, moments or another analysis of any system"
        )
    return data


def _stored_names(data: RunData) -> list[str]:
    """Return the names of the variables that the run wrote, as opposed to a user's own."""
    offered = {*data.models[0].system.variables, "potential", "status", "event_time"}
    return [name for name in (*VECTORS, *_SCALARS) if name in offered and name in data.ds.data_vars]


def _without_added_axes(data: RunData) -> RunData:
    """Undo the broadcasting by which ``ds.where(ds.x > 0)`` gives every variable an axis."""
    scalars = {name: data.ds.variables[name] for name in _stored_names(data) if name not in VECTORS}
    reduced = {
        name: each.max("axis", skipna=False, keep_attrs=True)
        for name, each in scalars.items()
        if "axis" in each.dims
    }
    return RunData(data.ds.assign(reduced), is_si=True) if reduced else data


def _check_values(data: RunData) -> xr.Variable | None:
    """Test the samples and their status now, or return a lazy zero that does so later."""
    pending = [_check_samples(data)]
    # A run that is still to be computed reports its own status.
    if data.flags and not any("run" in layer.notes for layer in run_layers(data.ds)):
        of_accuracy = [flag for flag in data.flags if flag.kind not in ("event", "failure")]
        pending.append(check_status(of_accuracy, data.ds.variables["status"]))
    lazy = [zero for zero in pending if zero is not None]
    return sum(lazy[1:], lazy[0]) if lazy else None


def _check_samples(data: RunData) -> xr.Variable | None:
    """Test a few thousand samples now, or return a lazy zero that does so when it is computed."""
    ds = data.ds
    names = _stored_names(data)
    if not names or not data.has_model_and_times or 0 in ds.sizes.values():
        return None
    if is_as_simulated(ds, names) and not edits.may_be_shifted(data):
        return None
    is_untouched = _looks_untouched(data, names)
    runs = runs_to_check(data)
    most_particles = _FEW_PARTICLES if is_untouched else _MOST_PARTICLES
    most_samples = _FEW_SAMPLES if is_untouched else _MOST_SAMPLES
    particles = spread_indices(data, "particle", most_particles // len(runs))
    count = min(max(most_samples // len(runs) // particles.size, _FEWEST_TIMES), _MOST_TIMES)
    times = spread_indices(data, "time", count)
    subsamples = []
    tests = []
    for run in runs:
        subsamples.append(Subsample.of(run, names, particles, times))
        is_one_physics = bool(run.models_of_runs())  # else pooling warns
        tests.append(edits.tests_for(run) + (joins.tests_for(run) if is_one_physics else []))
    if models := [data.kept(model) for model in data.models_of_runs()]:
        if len(models) > 1:
            few = spread_indices(data, "particle", _FEW_PARTICLES // len(runs))
            subsamples.append(Subsample.of(data, names, few, times))
            tests.append([])
        tests[-1].append(partial(joins.between_times_and_runs, models))
    if not is_untouched and ds.sizes.get("time", 1) >= _FEWEST_TIMES and runs[0].models[0].field:
        few = spread_indices(data, "particle", _PATHS)
        close = spread_indices(data, "time", _PATH_TIMES, adjacent=3)
        subsamples.append(Subsample.of(runs[0], [n for n in names if n in VECTORS], few, close))
        tests.append([edits.find_interpolation])
    return run_test(partial(_first_warning, tests), subsamples)


def _looks_untouched(data: RunData, names: list[str]) -> bool:
    """Return True if no variable has been replaced, and there are no more samples than run."""
    ds = data.ds
    record = Record.of(data.ds.attrs)
    return (
        all(is_original(ds, name) for name in names if name != "status")
        and ds.sizes.get("particle", 1) <= len(record.particles)
        and ds.sizes.get("time", 1) <= record.samples
    )


def _first_warning(tests: list[list[Any]], subsamples: list[Subsample]) -> list[str]:
    """Return the first warning alone, since later tests would blame the same edit on others."""
    found = (
        test(each) for its_tests, each in zip(tests, subsamples, strict=True) for test in its_tests
    )
    return [next(filter(None, found), "")]
