"""A few of a Dataset's samples, and tests of them that warn at once or when they are computed."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, List, Task, TaskRef

from redxr.cluster import warn_from_task
from redxr.ensemble.contents import Contents, swept_dimensions
from redxr.systems.model import AnyModel

_DIMS = ("particle", "time", "axis")
_MOST_RUNS = 4  # of a sweep; an edit that is made to a sweep is usually made to all its runs


class Subsample(NamedTuple):
    """Some particles of one run at some times. They do not depend on the chunks."""

    model: AnyModel
    arrays: dict[str, Any]  # in SI, over (particle, time, axis); a scalar has one axis
    times: np.ndarray  # in s, rising
    axes: list[int]  # those of the system's that the arrays hold

    @classmethod
    def of(
        cls, run: Contents, names: Sequence[str], particles: np.ndarray, times: np.ndarray
    ) -> "Subsample":
        """Take the variables `names` at these positions along particle and time."""
        sizes, arrays = run.ds.sizes, {}
        shape = {"particle": particles.size, "time": times.size}
        for name in names:
            variable = run.ds.variables[name]
            if not {*variable.dims} <= {*_DIMS}:
                continue
            for dim, indices in (("time", times), ("particle", particles)):
                if dim in variable.dims and not np.array_equal(
                    indices, np.arange(min(sizes[dim], indices.size + 1))
                ):
                    variable = variable.isel({dim: indices})
            arrays[name] = variable.set_dims(shape | {"axis": variable.sizes.get("axis", 1)}).data
        clock = run.times.variable.isel(time=times, particle=0, missing_dims="ignore")
        model = run.models[0]
        return cls(model, arrays, np.ravel(clock.values).astype(float), run.axes_of(model))


def runs_to_check(data: Contents) -> list[Contents]:
    """Return the only run of a Dataset, or a few of a sweep's from the first to the last."""
    if not (swept := swept_dimensions(data.ds)):
        return [data]
    shape = [data.ds.sizes[dim] for dim in swept]
    ranks = np.unique(np.linspace(0, np.prod(shape) - 1, _MOST_RUNS).round().astype(int))
    places = (map(int, np.unravel_index(rank, shape)) for rank in ranks)
    return [Contents.select(data, **dict(zip(swept, place, strict=True))) for place in places]


def scattered_ranks(count: int, most: int) -> np.ndarray:
    """Return up to `most` of `count` ranks, with both ends, and in step with no motion."""
    if count <= most:
        return np.arange(count)
    ranks = np.linspace(0, count - 1, most)
    ranks[1:-1] += np.random.default_rng(0).uniform(-0.5, 0.5, most - 2) * ranks[1]
    return np.unique(ranks.round().astype(int))


def spread_indices(data: Contents, dim: str, most: int) -> np.ndarray:
    """Return up to `most` positions along `dim`, without repeats, in the order of their labels.

    That order undoes any sorting of the particles by their values.
    """
    ds, ranks = data.ds, scattered_ranks(data.ds.sizes.get(dim, 1), most)
    if dim not in ds.indexes:
        return ranks
    labels = [ds.indexes[dim][ranks].to_numpy()]
    if dim == "particle" and "seed" in ds.coords and ds.variables["seed"].dims == (dim,):
        labels.append(ds.variables["seed"].values[ranks])
    order = np.lexsort(labels)
    is_new = np.any([each[order][1:] != each[order][:-1] for each in labels], axis=0)
    return ranks[order[np.append(True, is_new)]]


def warned(
    test: Callable[[list[Subsample]], list[str]], subsamples: list[Subsample]
) -> xr.Variable | None:
    """Warn of what `test` finds, or return a lazy zero that does so when it is computed."""
    arrays = [array for each in subsamples for array in each.arrays.values()]
    bare = [each._replace(arrays=dict.fromkeys(each.arrays)) for each in subsamples]
    if not any(isinstance(array, da.Array) for array in arrays):
        _warn(test, bare, *arrays)
        return None
    lazy: list[Any] = [array for array in arrays if isinstance(array, da.Array)]
    chunks = [_references(a.__dask_keys__()) if isinstance(a, da.Array) else a for a in arrays]
    name = f"check-{uuid.uuid4().hex}"  # the tests are no data that Dask could hash
    task = Task((name,), partial(_warn, test, bare), *chunks)
    graph = HighLevelGraph.from_collections(name, {(name,): task}, lazy)
    return xr.Variable((), da.Array(graph, name, chunks=(), meta=np.zeros(())))


def _references(keys: Any) -> Any:
    """Return the nested lists of an array's keys as the argument of a task."""
    return List(*map(_references, keys)) if isinstance(keys, list) else TaskRef(keys)


def _warn(
    test: Callable[[list[Subsample]], list[str]], bare: list[Subsample], *arrays: Any
) -> np.ndarray:
    values = (np.block(array).astype(float) for array in arrays)
    whole = [each._replace(arrays={name: next(values) for name in each.arrays}) for each in bare]
    with np.errstate(all="ignore"):
        messages = test(whole)
    for message in dict.fromkeys(filter(None, messages)):
        warn_from_task(message)
    return np.zeros(())


def waiting_for(variable: xr.Variable, check: xr.Variable) -> xr.Variable:
    """Return the same lazy variable, whose last chunk makes the `check` when it is computed.

    If every chunk waited for the check, all would pile up in memory until it was made.
    """
    array, zero = variable.data, check.data
    name = f"checked-{tokenize(array.name, zero.name)}"
    places = list(np.ndindex(array.numblocks))
    tasks: dict[Any, Any] = {(name, *at): Alias((name, *at), (array.name, *at)) for at in places}
    last, inputs = (name, *places[-1]), (TaskRef((array.name, *places[-1])), TaskRef((zero.name,)))
    tasks[last] = Task(last, _first, *inputs)
    graph = HighLevelGraph.from_collections(name, tasks, [array, zero])
    waiting: Any = da.Array(graph, name, array.chunks, meta=array)
    return variable.copy(deep=False, data=waiting)


def _first(chunk: np.ndarray, zero: np.ndarray) -> np.ndarray:
    return chunk
