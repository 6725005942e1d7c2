"""A few of a Dataset's samples, and tests of them that warn at once or when they are computed."""

import uuid
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, List, Task, TaskRef

from redxr.core.cluster import warn_from_task
from redxr.ensemble.dataset import RunData, swept_dimensions
from redxr.model.system import AnyModel

_MOST_RUNS = 4  # of a sweep; an edit that is made to a sweep is usually made to all its runs


class Subsample(NamedTuple):
    """Some particles of one run at some times. They do not depend on the chunks."""

    model: AnyModel
    arrays: dict[str, Any]  # in SI, over (particle, time, axis); a scalar has one axis
    times: np.ndarray  # in s, rising
    axes: list[int]  # those of the system's that the arrays hold

    @classmethod
    def of(
        cls, run: RunData, names: Sequence[str], particles: np.ndarray, times: np.ndarray
    ) -> "Subsample":
        """Take the variables `names` at these positions along particle and time.

        If `run` is a whole sweep, its dimensions come first in the arrays and in the flat times.
        """
        sizes = run.ds.sizes
        arrays = {}
        swept = {dim: sizes[dim] for dim in swept_dimensions(run.ds)}
        shape = swept | {"particle": particles.size, "time": times.size}
        places = {"time": times, "particle": particles}
        first = dict.fromkeys(run.system_dimensions, 0)  # such as the first site
        for name in names:
            variable = run.ds.variables[name].isel(first, missing_dims="ignore")
            if {*variable.dims} <= {*shape, "axis"}:
                axes = {"axis": variable.sizes.get("axis", 1)}
                arrays[name] = _values_at(variable, places, shape | axes)
        places["particle"] = particles[:1] * 0
        clock = _values_at(run.times.variable.to_base_variable(), places, shape | {"particle": 1})
        model = run.models[0]
        return cls(model, arrays, np.ravel(clock).astype(float), run.axes_of(model))


def _values_at(variable: xr.Variable, places: dict[str, np.ndarray], shape: dict[str, int]) -> Any:
    """Return a variable's values at the `places`, broadcast to `shape` and in its order."""
    sizes = variable.sizes
    # The selection that leaves least comes first, so that little is copied or read from a file.
    for dim in sorted(places.keys() & sizes.keys(), key=lambda d: (places[d].size / sizes[d], d)):
        if sizes[dim] != places[dim].size or (places[dim] != np.arange(sizes[dim])).any():
            variable = variable.isel({dim: places[dim]})
    values = variable.transpose(*(dim for dim in shape if dim in sizes)).data
    values = values[tuple(slice(None) if dim in sizes else None for dim in shape)]
    return np.broadcast_to(values, tuple(shape.values()))


def runs_to_check(data: RunData) -> list[RunData]:
    """Return the only run of a Dataset, or a few of a sweep's from the first to the last."""
    swept = swept_dimensions(data.ds)
    if not swept:
        return [data]
    shape = [data.ds.sizes[dim] for dim in swept]
    ranks = np.unique(np.linspace(0, np.prod(shape) - 1, _MOST_RUNS).round().astype(int))
    places = (map(int, np.unravel_index(rank, shape)) for rank in ranks)
    return [RunData.select(data, **dict(zip(swept, place, strict=True))) for place in places]


@lru_cache(maxsize=64)
def scattered_ranks(count: int, most: int) -> np.ndarray:
    """Return up to `most` of `count` ranks, with both ends, and in step with no motion."""
    ranks = np.linspace(0, count - 1, min(count, most))
    if count > most:
        ranks[1:-1] += np.random.default_rng(0).uniform(-0.5, 0.5, most - 2) * ranks[1]
    ranks = np.unique(ranks.round().astype(int))
    ranks.flags.writeable = False  # as it is cached
    return ranks


def spread_indices(data: RunData, dim: str, most: int, *, adjacent: int = 1) -> np.ndarray:
    """Return up to `most` positions along `dim`, without repeats, in the order of their labels.

    That order undoes any sorting of the particles by their values. The positions come in groups of
    `adjacent` neighbours.
    """
    count = data.ds.sizes.get(dim, 1)
    ds = data.ds
    ranks = scattered_ranks(count, most if count <= most else most // adjacent)
    if adjacent > 1:
        ranks = np.unique((ranks[:, None] + np.arange(adjacent) - adjacent // 2).clip(0, count - 1))
    if dim not in ds.xindexes:
        return ranks
    index = ds.xindexes[dim].to_pandas_index()
    if index.is_monotonic_increasing and index.is_unique:
        return ranks
    labels = [index[ranks].to_numpy()]
    if dim == "particle" and "seed" in ds.coords and ds.variables["seed"].dims == (dim,):
        labels.append(ds.variables["seed"].values[ranks])
    order = np.lexsort(labels)
    is_new = np.any([each[order][1:] != each[order][:-1] for each in labels], axis=0)
    return ranks[order[np.append(True, is_new)]]


def run_test(
    test: Callable[[list[Subsample]], list[str]], subsamples: list[Subsample]
) -> xr.Variable | None:
    """Warn of what `test` finds, or return a lazy zero that does so when it is computed."""
    arrays = [array for each in subsamples for array in each.arrays.values()]
    templates = [each._replace(arrays=dict.fromkeys(each.arrays)) for each in subsamples]
    if not any(isinstance(array, da.Array) for array in arrays):
        _warn(test, templates, *arrays)
        return None
    lazy: list[Any] = [array for array in arrays if isinstance(array, da.Array)]
    chunks = [_references(a.__dask_keys__()) if isinstance(a, da.Array) else a for a in arrays]
    name = f"check-{uuid.uuid4().hex}"  # the tests are no data that Dask could hash
    task = Task((name,), partial(_warn, test, templates), *chunks)
    graph = HighLevelGraph.from_collections(name, {(name,): task}, lazy)
    return xr.Variable((), da.Array(graph, name, chunks=(), meta=np.zeros(())))


def _references(keys: Any) -> Any:
    """Return the nested lists of an array's keys as the argument of a task."""
    return List(*map(_references, keys)) if isinstance(keys, list) else TaskRef(keys)


def _warn(
    test: Callable[[list[Subsample]], list[str]], templates: list[Subsample], *arrays: Any
) -> np.ndarray:
    """Fill the subsamples with the computed `arrays`, warn of what `test` finds, and return 0."""
    values = ((np.block(a) if isinstance(a, list) else a).astype(float) for a in arrays)
    whole = [
        each._replace(arrays={name: next(values) for name in each.arrays}) for each in templates
    ]
    with np.errstate(all="ignore"):
        messages = test(whole)
    for message in dict.fromkeys(filter(None, messages)):
        warn_from_task(message)
    return np.zeros(())


def with_pending_check(variable: xr.Variable, check: xr.Variable) -> xr.Variable:
    """Return the same lazy variable, whose last chunk makes the `check` when it is computed.

    If every chunk waited for the check, all would pile up in memory until it was made.
    """
    array = variable.data
    zero = check.data
    name = f"checked-{tokenize(array.name, zero.name)}"
    places = list(np.ndindex(array.numblocks))
    tasks: dict[Any, Any] = {(name, *at): Alias((name, *at), (array.name, *at)) for at in places}
    last = (name, *places[-1])
    inputs = (TaskRef((array.name, *places[-1])), TaskRef((zero.name,)))
    tasks[last] = Task(last, _first, *inputs)
    graph = HighLevelGraph.from_collections(name, tasks, [array, zero])
    waiting: Any = da.Array(graph, name, array.chunks, meta=array)
    return variable.copy(deep=False, data=waiting)


def _first(chunk: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Return `chunk` unchanged. The unused `zero` makes its task wait for the check."""
    return chunk
