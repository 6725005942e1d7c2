"""Where a Dataset's samples came from, as far as its task graph and its encodings still tell.

`xr.concat` and `xr.merge` may keep only the first run's coordinates. The samples then seem to be
all of that run.
"""

import re
from collections.abc import Iterable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.utils import key_split

from redxr.ensemble.graph import RunLayer
from redxr.ensemble.record import Record
from redxr.model.system import AnyModel, model_from

_TRACED = 8  # chunks along each of particle and time, whose tasks are traced to their runs
# Dask's names for the steps that move samples without changing them. Any other name, also a new
# one for these, only makes an analysis look at the samples themselves.
_MOVES = {"getitem", "concatenate", "transpose", "rechunk", "shuffle"}

Physics = tuple[Any, ...]


def physics_of(model: AnyModel) -> Physics:
    """Return what the parts of one ensemble share. Their profiles may differ with their starts."""
    return model.system, model.field, model.start


def is_as_simulated(ds: xr.Dataset, names: Iterable[str]) -> bool:
    """Return True if these variables are lazy, and their runs were only selected or joined."""
    if Record.of(ds.attrs).is_derived:  # it was saved after an edit
        return False
    histories = set()
    for name in names:
        if not ds.variables[name].chunks:
            return False
        graph = ds.variables[name].data.dask
        steps = [key for key, layer in graph.layers.items() if not isinstance(layer, RunLayer)]
        runs = [key for key, layer in graph.layers.items() if "run" in getattr(layer, "notes", ())]
        # `persist` keeps only the name of the last step, which tells all if it is the run's own.
        if persisted := [key for key in steps if not graph.dependencies[key]]:
            if runs or len(persisted) > 1 or not re.fullmatch(rf"{name}-\w{{48}}", persisted[0]):
                return False
            runs = persisted
            steps.remove(persisted[0])
        if not {key_split(key).partition("-")[0] for key in steps} <= _MOVES:
            return False
        histories.add((len(steps), frozenset(key.rpartition("-")[2] for key in runs)))
    return len(histories) <= 1


def sources_of_chunks(ds: xr.Dataset, names: Iterable[str]) -> list[set[frozenset[Physics]]]:
    """Return, for each lazy variable, the sets of physics from which its chunks were computed.

    The list is empty if all come from one run or one sweep, or from runs of the same physics.
    """
    variables = [ds.variables[name] for name in names]
    lazy = [each for each in variables if each.chunks and each.size]
    layers = {key: layer for each in lazy for key, layer in each.data.dask.layers.items()}
    notes = {key: layer.notes for key, layer in layers.items() if isinstance(layer, RunLayer)}
    runs = {key: note for key, note in notes.items() if note.get("run") or note.get("stored")}
    sweeps = (note["sweep"].parts for note in notes.values() if "sweep" in note)
    if len(runs) <= max(map(len, sweeps), default=1):
        return []
    physics = {
        key: physics_of(note["run"].problem.model if "run" in note else model_from(note["stored"]))
        for key, note in runs.items()
    }
    if len({*physics.values()}) == 1:
        return []
    return [_traced(each.data, each.dims, physics) for each in lazy]


def _traced(
    array: da.Array, dims: tuple[Any, ...], physics: dict[str, Physics]
) -> set[frozenset[Physics]]:
    places = {(0,) * array.ndim}
    for axis in (dims.index(dim) for dim in ("particle", "time") if dim in dims):
        for index in np.linspace(0, array.numblocks[axis] - 1, _TRACED).round().astype(int):
            places.add(tuple(int(index) if each == axis else 0 for each in range(array.ndim)))
    found = set()
    for place in places:
        needed, _ = cull(array.dask, [(array.name, *place)])
        layers = {key[0] for key in needed if isinstance(key, tuple)}
        found.add(frozenset(physics[key] for key in layers & physics.keys()))
    return found - {frozenset()}
