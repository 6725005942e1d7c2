"""The limits of a sweep, which are checked while it is still small."""

import math
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import xarray as xr

from redxr.core.errors import LimitError
from redxr.ensemble.graph import noted
from redxr.ensemble.run import Run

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
