"""The points of a sweep: their values, their units and the limits on their number."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from redxr.core.arguments import finite, shown
from redxr.core.conversion.labels import dimensions_of
from redxr.core.conversion.parsing import RATE, UnitError, pint_quantity
from redxr.core.conversion.quantities import ValueWithUnit, split_unit
from redxr.core.errors import LimitError, ValidityWarning, warn
from redxr.ensemble.graph import graph_notes
from redxr.ensemble.run import Run

Point = dict[str, Any]  # the value of each swept parameter in one run
Result = TypeVar("Result")

MAX_RUNS = 10_000
MAX_TASKS = 1_000_000  # their graph takes some 3 GB before a scheduler sees it
MAX_TIMES = 1_000_000_000  # in all runs together; each holds an array of them, which makes 8 GB

_RUNS_TO_EXTRAPOLATE = 32  # the default chunks of so many runs stand for those of the rest
_MAX_WARNINGS = 3  # that are quoted in full; the others are only counted


def points_of(axes: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Return every combination of values, with the last parameter varying fastest.

    Without any parameter there is one empty point.
    """
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def map_points(points: list[Point], job: Callable[[Point], Result]) -> list[Result]:
    """Return what `job` gives at each point, and gather its validity warnings into one."""
    results = []
    messages = []
    for point in points:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ValidityWarning)
            results.append(job(point))
        for found in caught:
            if found.category is ValidityWarning:
                prefix = f"at {point}, " if point else ""
                messages.append(prefix + str(found.message))
            else:
                warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
    if messages:
        left = len(messages) - _MAX_WARNINGS
        rest = f"\nand {left} more runs of the sweep" if left > 0 else ""
        warn("\n".join(messages[:_MAX_WARNINGS]) + rest)
    return results


# The limits of a sweep, which are checked while it is still small.


def _limited_values(name: str, axis: Iterable[Any]) -> list[Any]:
    """Return the values of `axis` as a list, and raise if they are too many or endless."""
    values = list(islice(axis, MAX_RUNS + 1))
    if len(values) > MAX_RUNS:
        try:
            count = f"{len(axis):,}" if isinstance(axis, Sized) else f"over {MAX_RUNS:,}"
        except OverflowError:
            count = "over 1e18"
        raise LimitError(
            f"{name} has {count} values to sweep; the limit is {MAX_RUNS:,} runs, so give fewer"
        )
    return values


def _check_times(runs: int, samples: int) -> None:
    """Refuse a sweep whose `runs`, of so many `samples` each, have too many times in all."""
    times = runs * samples
    if times > MAX_TIMES:
        raise LimitError(
            f"the sweep's {runs:,} runs have {times:,} times in all; the limit is "
            f"{MAX_TIMES:,}, so sample less often, or split the sweep"
        )


def check_total(runs: int, each: Run) -> None:
    """Refuse a sweep of so many `runs` that have the size and the chunks of `each`."""
    _check_times(runs, each.times.size)
    tasks = runs * math.prod(each.blocks)
    if tasks > MAX_TASKS:
        raise LimitError(
            f"the sweep's {runs:,} runs come to {tasks:,} tasks; the limit is {MAX_TASKS:,} tasks, "
            "so give fewer particles or times, or split the sweep"
        )


class SweepSize:
    """A count of a sweep's tasks as its runs are built, which extrapolates to their total."""

    def __init__(self, axes: Mapping[str, Sized]) -> None:
        self.runs = math.prod(map(len, axes.values()))
        self.tasks: list[int] = []
        if self.runs > MAX_RUNS:
            factors = " × ".join(f"{len(axis):,} {name}" for name, axis in axes.items())
            raise LimitError(
                f"the sweep has {self.runs:,} runs, {factors}; the limit is {MAX_RUNS:,}, so give "
                "fewer values, or split the sweep"
            )

    def add(self, ds: xr.Dataset) -> None:
        """Count one more run, and refuse the sweep if it is bound to pass a limit."""
        _check_times(self.runs, ds.sizes.get("time", 1))  # all have one shape
        sources = graph_notes(ds, "run")
        tasks = self.tasks
        chunks = (math.prod(map(len, v.chunks)) for v in ds.data_vars.values() if v.chunks)
        tasks.append(max(sum(math.prod(run.blocks) for run in sources), *chunks, 0))
        # Default chunks follow a run's cost, so the first few runs may be the largest by far.
        given = all(
            run.left_open and "particle" in (run.left_open.given_chunks or ()) for run in sources
        )
        total = sum(tasks)
        if len(tasks) >= (2 if given else _RUNS_TO_EXTRAPOLATE) and tasks[-1] >= tasks[-2]:
            total += (self.runs - len(tasks)) * min(tasks)
        if total > MAX_TASKS:
            raise LimitError(
                f"the sweep's {self.runs:,} runs come to {total:,} tasks or more, going by the "
                f"first {len(tasks):,}; the limit is {MAX_TASKS:,} tasks, so give larger chunks or "
                "fewer particles, or split the sweep"
            )


# Swept values that carry units: what a run is given, and what its coordinate says.


def swept_values(name: str, axis: Any) -> list[Any]:
    """Return the values of a swept parameter as a list, each with its unit.

    They are not converted here, since only the argument that takes one knows what "2 eV" means.
    """
    _require_rows(name, axis)
    if found := _split_swept(name, axis):
        if found.is_label:
            _require_plain_rows(name, axis)
            values = _limited_values(name, found.values)
            return [_as_quantity(found._replace(values=value)) for value in values]
        axis = axis.data if isinstance(axis, xr.DataArray | xr.Variable) else axis
    return [_swept_value(name, value) for value in _limited_values(name, axis)]


def _require_rows(name: str, axis: Any) -> None:
    """Refuse a labelled array of several dimensions whose first is not the one to sweep."""
    found = dimensions_of(axis)
    if len(found) < 2:
        return
    if isinstance(axis, pd.DataFrame):  # a loop over it gives the names of its columns
        raise ValueError(f"{name} is a DataFrame; give one of its columns, or a list of its rows")
    names = [each.name for each in found]
    if names[0] == "axis" or name in names[1:]:
        raise ValueError(
            f"{name} is over {axis.dims}, and a sweep goes along the first of those; transpose it, "
            "so that the dimension to sweep comes first"
        )


def _require_plain_rows(name: str, axis: Any) -> None:
    """Refuse rows that mean something else once they have lost their labels."""
    rest = dimensions_of(axis)[1:]
    is_in_order = all(each.labels is None or each.labels.is_monotonic_increasing for each in rest)
    names = [each.name for each in rest]
    passes_for_axes = names == ["particle"] and 1 < rest[0].size <= 3
    if not is_in_order or "axis" in names[:-1] or passes_for_axes:
        raise ValueError(
            f"{name} is over {axis.dims}, and its rows would reach the function without their "
            "labels; give list(...) of it, whose items keep them"
        )


def _split_swept(name: str, value: Any) -> ValueWithUnit | None:
    """Return a swept value's numbers and unit, or None if it has no unit or is only a label."""
    try:
        found = split_unit(value)
        if found and not found.is_known_si:
            _ = found.measure  # raises if the unit cannot be read
    except UnitError as error:
        if isinstance(value, str):
            return None
        remedy = ". To sweep its plain numbers, pass its .values" if hasattr(value, "attrs") else ""
        raise UnitError(f"{name}={shown(value)} {error}{remedy}") from None
    return found


def _as_quantity(found: ValueWithUnit) -> Any:
    """Return values that had a `units` attribute as a pint quantity, or as plain numbers if SI.

    The attribute would be outdated by arithmetic in the user's function; a quantity follows that.
    """
    values = found.values if found.values.ndim else found.values.item()
    is_si = found.is_known_si or (found.measure.is_si and found.measure.powers != RATE)
    return values if is_si else pint_quantity(values, str(found.unit))


def _swept_value(name: str, value: Any) -> Any:
    """Return one swept value as a run gets it: a 0-d array becomes a scalar or a quantity."""
    if getattr(value, "ndim", None) != 0:
        return value
    found = None if isinstance(value, str) else _split_swept(name, value)
    if not found:
        return value.item()
    return _as_quantity(found) if found.is_label else value


def swept_labels(name: str, axis: list[Any], run: xr.Dataset) -> tuple[list[Any], dict[str, str]]:
    """Return the labels of a swept dimension and its attributes; in SI, if they share one unit."""
    given = [value for value in axis if not isinstance(value, int | float)]
    split_values = (_split_swept(name, value) for value in given)
    parts = [part for part in split_values if part]
    if not given or len(parts) < len(given) or any(np.ndim(part.values) for part in parts):
        return axis, {}
    if name in run.coords:
        unit = run[name].attrs.get("units") or parts[0].si_name
    else:
        # Only `run` knows what it makes of them: "2 D" may name a case, and "2 eV" be beside 1e16.
        is_text = any(isinstance(value, str) for value in given)
        has_plain = any(isinstance(value, int | float) and value for value in axis)
        if is_text or has_plain or len({part.si_name for part in parts}) > 1:
            return axis, {}
        is_hertz = parts[0].measure.has_cycles and parts[0].measure.powers == RATE
        unit = "Hz" if is_hertz else parts[0].si_name
    return [finite(name, value, unit) for value in axis], {"units": unit}
