"""One task for all that an analysis does to a block, as a scheduler spends time on every task.

Dask joins only straight chains of tasks, but the variables of a block part and meet again. The
blocks themselves stay tasks of their own, so that several analyses share them.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import dask.array as da
from dask.blockwise import Blockwise, optimize_blockwise
from dask.core import flatten, toposort
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from redxr.ensemble.graph import (
    ARRAY_PACKAGES,
    REARRANGING_STEPS,
    DeferredTasks,
    RunLayer,
    package_of,
    step_name,
)

try:  # private, but nothing public converts tasks
    from dask._task_spec import convert_legacy_graph
except ImportError:  # the analyses then only take more tasks
    convert_legacy_graph = None  # type: ignore[assignment]

# Each analysis repeats these steps for itself. Any other, such as a user's function, may be slow.
_QUICK_STEPS = REARRANGING_STEPS | {"broadcast_to", "stack", "checked", "sum", "max", "mean"}
_QUICK_PACKAGES = ARRAY_PACKAGES | {"redxr"}


def fused(array: da.Array, *, alone: bool = False) -> da.Array:
    """Return the same array in fewer tasks, if it comes from the blocks of a run or an archive.

    With `alone`, each chunk is one task that reads an archive for itself, and shares no block.
    """
    graph = array.dask
    layers = graph.layers
    has_blocks = any(isinstance(layer, RunLayer) for layer in layers.values())
    if convert_legacy_graph is None or not has_blocks:
        return array

    def is_quick(name: str) -> bool:
        layer = layers[name]
        if isinstance(layer, RunLayer):
            return bool(graph.dependencies[name]) or (alone and "stored" in layer.notes)
        if name == array.name:
            return True
        if layer.annotations != layers[array.name].annotations:
            return False
        if isinstance(layer, Blockwise):  # a single task may be a check, which must warn only once
            return len(layer) > 1 and package_of(layer) in _QUICK_PACKAGES
        step = step_name(name)  # that of `apply_ufunc` is followed by one that picks its output 0
        return bool(graph.dependencies[name]) and (step in _QUICK_STEPS or step.endswith("_0"))

    quick, inputs = set[str](), set[str]()
    names = [array.name]
    while names:
        name = names.pop()
        if name not in quick and name not in inputs:
            (quick if is_quick(name) else inputs).add(name)
            names += graph.dependencies[name] if name in quick else ()
    steps = HighLevelGraph(
        {name: layers[name] for name in quick},
        {name: graph.dependencies[name] & quick for name in quick},
    )
    keys = list(flatten(array.__dask_keys__()))
    tasks = _FusedTasks(_fused_tasks, steps, [layers[name] for name in inputs], keys, alone)
    rest = graph.cull_layers(inputs)
    graph = HighLevelGraph(
        {**rest.layers, array.name: MaterializedLayer(tasks)},
        {**rest.dependencies, array.name: inputs},
    )
    return da.Array(graph, array.name, array.chunks, meta=array)


class _FusedTasks(DeferredTasks):
    """Tasks that a cluster's scheduler makes itself, as their recipe is far smaller to send."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._make,)


def _fused_tasks(
    steps: HighLevelGraph, inputs: list[Any], keys: list[Any], alone: bool
) -> dict[Any, Any]:
    """Return the tasks of `steps` that give `keys`, each joined with those that only it needs."""
    tasks: Mapping[Any, Any] = dict(optimize_blockwise(steps, keys).items())
    known = set(tasks).union(*(layer.get_output_keys() for layer in inputs))
    tasks = convert_legacy_graph(tasks, known)  # Dask still writes some tasks as tuples
    tasks, needs = cull(tasks, keys)
    groups = defaultdict(list)
    owners: dict[Any, Any] = {key: key for key in keys}
    for key in reversed(toposort(tasks, needs)):
        owner = owners[key]
        groups[owner].append(tasks[key])
        # A task that gathers chunks of one array would hold all their blocks in memory at once.
        gathers = not alone and len({need[0] for need in needs[key]}) < len(needs[key])
        for need in needs[key]:
            is_shared = gathers or owners.get(need, owner) != owner
            owners[need] = need if is_shared else owner
    return {key: _closed(Task.fuse(*group, key=key)) for key, group in groups.items()}


def _closed(task: Any) -> Task:
    """Return a task that does the same, and whose steps Dask's optimiser cannot see.

    That takes them for one straight chain, and would merge a selection into one that others use.
    """
    inputs = tuple(task.dependencies)
    return Task(task.key, partial(_call, task, inputs), *map(TaskRef, inputs))


def _call(task: Any, inputs: tuple[Any, ...], *values: Any) -> Any:
    """Run a `task` on the `values` of its `inputs`."""
    return task(dict(zip(inputs, values, strict=True)))
