"""Whether today's code gives the numbers that an archive holds.

That is the proof of a user's force, where the first release's identity is none.
"""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from redxr.archive.opening import open_unchecked
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError, warn
from redxr.core.progress import computed
from redxr.ensemble.plan import plan_behind

_ROUNDING = 1e-6  # of the largest value; another compilation differs by far less
_CHAOTIC, _MARGIN = 1e-3, 10  # the steps' error that ends a proof, and its multiple that is allowed
_TRIED = 64  # blocks; a save takes them in order, so it has few beyond so many gaps
_WEAK = "was begun by redxr 0.1, which gave one identity to forces with different tables or helpers"


def prove(storage: Storage, ds: xr.Dataset) -> None:
    """Refuse the run or sweep `ds` unless it gives the archive's first intact block again."""
    times = slice(max(ds.chunksizes["time"][0], 2))  # at t = 0 no force has acted
    if (found := _first_intact(storage, ds, times)) is None:
        warn(
            f"{storage.label} {_WEAK}, and it lacks a first block to check this Force by; "
            "make sure that it is the same one"
        )
        return
    place, stored = found
    again = computed(ds.isel(place))
    if (miss := _distance(again, stored)).max() <= _ROUNDING:
        return
    # That release rounded its field differently, which chaos magnifies like the steps' error.
    error = 0 * miss
    if plan := plan_behind(ds):
        finer = plan.with_runs(replace(r, integrator=r.integrator.refined()) for r in plan.runs)
        error = _distance(again, computed(finer.dataset().isel(place)))
    error = error.copy(data=np.maximum.accumulate(error.values, axis=-1))
    is_telling = (error < _CHAOTIC) & (stored["time"].variable > 0)
    if (is_telling & (miss > _ROUNDING + _MARGIN * error)).any():
        raise ArchiveError(
            f"{storage.label} {_WEAK}, and this Force does not give the {next(iter(ds))} that it "
            "holds. Give the Force that made it, or begin another archive"
        )
    if not is_telling.any():
        warn(
            f"{storage.label} {_WEAK}, and its paths are too chaotic to check this Force by; "
            "make sure that it is the same one"
        )


def warn_of_other_paths(storage: Storage, ds: xr.Dataset) -> None:
    """Warn if the paths of `ds`, computed again, do not end where its archive's do."""
    if found := _first_intact(storage, ds, slice(-1, None)):
        place, stored = found
        if (miss := float(_distance(computed(ds.isel(place)), stored).max())) > _CHAOTIC:
            warn(
                f"{storage.label} did not store the state of its particles, so they are followed "
                "again from the start. Their paths are chaotic, and come out differently here: "
                f"later samples jump from the stored ones by up to {miss:.1%} of their size. For "
                "unbroken paths, save the larger sweep to another path"
            )


def _distance(first: xr.Dataset, second: xr.Dataset) -> xr.Variable:
    """At each sample, over the largest value; time is the last dimension."""
    parts = []
    for name in (name for name in first.data_vars if name != "status"):
        one, other = first.variables[name], second.variables[name]
        size = abs(other.values[np.isfinite(other.values)]).max(initial=0.0) or 1.0
        part = (abs(one - other) / size).fillna(1.0 * (one.isnull() != other.isnull()))
        parts.append(part.max("axis") if "axis" in part.dims else part)
    return xr.Variable.concat(parts, "variable").max("variable").transpose(..., "time")


def _first_intact(
    storage: Storage, ds: xr.Dataset, times: slice
) -> tuple[dict[str, slice], xr.Dataset] | None:
    """Where some particles are stored at these `times`, and their numbers."""
    edges = itertools.accumulate(ds.chunksizes["particle"][:_TRIED], initial=0)
    for start, stop in itertools.pairwise(edges):
        place = {"particle": slice(start, stop), "time": times}
        with suppress(ArchiveError):
            return place, computed(open_unchecked(storage).isel(place))
    return None
