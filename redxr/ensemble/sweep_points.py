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
from redxr.core.conversion.quantities import Carried, carried_by
from redxr.core.errors import LimitError, ValidityWarning, warn
from redxr.ensemble.graph import noted
from redxr.ensemble.run import Run

# The points of a sweep: a value of each parameter, for each of its runs.

Point = dict[str, Any]
Result = TypeVar("Result")

_MOST_DOUBTS = 3


def points_of(axes: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Every combination, with the last parameter varying fastest; without any, one empty point."""
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def at_each(points: list[Point], job: Callable[[Point], Result]) -> list[Result]:
    """What `job` gives at each point, with its doubts gathered into one warning."""
    results, doubts = [], []
    for point in points:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ValidityWarning)
            results.append(job(point))
        for found in caught:
            if found.category is ValidityWarning:
                doubts.append(f"at {point}, " * bool(point) + str(found.message))
            else:
                warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
    if doubts:
        left = len(doubts) - _MOST_DOUBTS
        warn("\n".join(doubts[:_MOST_DOUBTS]) + f"\nand {left} more runs of the sweep" * (left > 0))
    return results


# The limits of a sweep, which are checked while it is still small.

MAX_RUNS = 10_000
MAX_TASKS = 1_000_000  # their graph takes some 3 GB before a scheduler sees it
MAX_TIMES = 1_000_000_000  # each run holds its own, which makes 8 GB

_TELLING = 32  # runs, whose default chunks then stand for those of the rest


def first_values(name: str, axis: Iterable[Any]) -> list[Any]:
    """The values of `axis`, which may be endless."""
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
    if (times := runs * samples) > MAX_TIMES:
        raise LimitError(
            f"the sweep's {runs:,} runs have {times:,} times in all; the limit is "
            f"{MAX_TIMES:,}, so sample less often, or split the sweep"
        )


def check_total(runs: int, each: Run) -> None:
    """Refuse a sweep of so many `runs` that have the size and the chunks of `each`."""
    _check_times(runs, each.times.size)
    if (tasks := runs * math.prod(each.blocks)) > MAX_TASKS:
        raise LimitError(
            f"the sweep's {runs:,} runs come to {tasks:,} tasks; the limit is {MAX_TASKS:,} tasks, "
            "so give fewer particles or times, or split the sweep"
        )


class SweepSize:
    """Adds up a sweep's runs as they are built, and foresees their total."""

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
        sources, tasks = noted(ds, "run"), self.tasks
        chunks = (math.prod(map(len, v.chunks)) for v in ds.data_vars.values() if v.chunks)
        tasks.append(max(sum(math.prod(run.blocks) for run in sources), *chunks, 0))
        # Default chunks follow a run's cost, so the first few runs may be the largest by far.
        given = all(
            run.left_open and "particle" in (run.left_open.given_chunks or ()) for run in sources
        )
        is_steady = len(tasks) >= (2 if given else _TELLING) and tasks[-1] >= tasks[-2]
        total = sum(tasks) + (self.runs - len(tasks)) * min(tasks) * is_steady
        if total > MAX_TASKS:
            raise LimitError(
                f"the sweep's {self.runs:,} runs come to {total:,} tasks or more, going by the "
                f"first {len(tasks):,}; the limit is {MAX_TASKS:,} tasks, so give larger chunks or "
                "fewer particles, or split the sweep"
            )


# Swept values that carry units: what a run is given, and what its coordinate says.


def swept_values(name: str, axis: Any) -> list[Any]:
    """Each value with its unit, since only the argument that takes it knows what "2 eV" is."""
    _require_rows(name, axis)
    if found := _carried(name, axis):
        if found.is_label:
            _require_plain_rows(name, axis)
            values = first_values(name, found.values)
            return [_relabelled(found._replace(values=value)) for value in values]
        axis = axis.data if isinstance(axis, xr.DataArray | xr.Variable) else axis
    return [_single(name, value) for value in first_values(name, axis)]


def _require_rows(name: str, axis: Any) -> None:
    """Refuse a labelled array of several dimensions whose first is not the one to sweep."""
    if len(found := dimensions_of(axis)) < 2:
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


def _carried(name: str, value: Any) -> Carried | None:
    """The parts of a quantity; None also for text that is only a label."""
    try:
        if (found := carried_by(value)) and not found.is_own:
            _ = found.measure
    except UnitError as error:
        if isinstance(value, str):
            return None
        remedy = ". To sweep its plain numbers, pass its .values" * hasattr(value, "attrs")
        raise UnitError(f"{name}={shown(value)} {error}{remedy}") from None
    return found


def _relabelled(found: Carried) -> Any:
    """A `units` attribute would outlive the function's arithmetic; a quantity follows it."""
    values = found.values if found.values.ndim else found.values.item()
    is_si = found.is_own or (found.measure.is_si and found.measure.powers != RATE)
    return values if is_si else pint_quantity(values, str(found.unit))


def _single(name: str, value: Any) -> Any:
    if getattr(value, "ndim", None) != 0:
        return value
    if isinstance(value, str) or not (found := _carried(name, value)):
        return value.item()
    return _relabelled(found) if found.is_label else value


def swept_labels(name: str, axis: list[Any], run: xr.Dataset) -> tuple[list[Any], dict[str, str]]:
    """The values in SI and the coordinate's attributes, if they have one unit between them."""
    given = [value for value in axis if not isinstance(value, int | float)]
    parts = [part for value in given if (part := _carried(name, value))]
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
