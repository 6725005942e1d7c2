"""A run as a lazy Dataset: its coordinates and its task graph."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.utils import key_split

from redxr.core.conversion.labels import AXES
from redxr.core.description import Description, user_code
from redxr.dask_setting import require_planning_off
from redxr.ensemble.metadata import Record, model_text, portable, text_array
from redxr.ensemble.run import Block, Run, block_of, integrate
from redxr.ensemble.si import mark_as_original
from redxr.kernels.random_numbers import key_of
from redxr.model.system import VECTORS

require_planning_off(da)  # here, as whatever makes or reads a Dataset imports this module

# "s", not "seconds", which xarray may decode to whole nanoseconds.
_TIME_ATTRIBUTES = {"long_name": "time", "units": "s"}

# Dask's names for the steps that move samples without changing them. Any other name, also a new
# one for these, only makes an analysis do more work.
REARRANGING_STEPS = {"getitem", "concatenate", "transpose", "rechunk", "shuffle"}
ARRAY_PACKAGES = {"numpy", "dask", "xarray", "_operator"}  # whose functions are no user's

# The parts with a user's code of the latest runs. A Dataset holds that code only as text, and
# analyses need to run it to tell whether a stored potential still belongs to the positions.
RECENT_USER_CODE: deque[Description] = deque(maxlen=256)


def coordinates_of(run: Run) -> dict[str, Any]:
    """Return the coordinates of a run's Dataset."""
    model = run.problem.model
    initial = run.problem.initial
    axis = ("axis",) if model.system.dimensions > 1 else ()
    coordinates: dict[str, Any] = {
        "particle": pd.RangeIndex.from_range(run.particles),  # takes no memory
        "time": ("time", run.times.values(), _TIME_ATTRIBUTES),
    }
    for dim, labels in model.system.labels().items():
        if any(dim in kind.dims for kind in run.variables.values()):
            coordinates[dim] = text_array(labels) if isinstance(labels[0], str) else list(labels)
    has_starts = initial is not None and (len(initial) > 1 or run.draw is not None)
    if axis and (has_starts or any(kind.is_vector for kind in run.variables.values())):
        coordinates["axis"] = text_array(AXES[: model.system.dimensions])
    for name, (value, unit) in (model.parameters() | run.integrator.parameters()).items():
        value = text_array(value) if isinstance(value, str) else value
        coordinates[name] = ((), value, {"units": unit} if unit else {})
    coordinates["seed"] = np.uint64(key_of(run.problem.seed))
    coordinates["model"] = text_array(model_text(model))
    if initial is not None and has_starts:
        for index, name in enumerate(("x", "p")):
            shape = model.system.sizes_of(model.system.variables[name])
            values = initial[:, index].reshape(-1, *shape.values())
            units = {"units": VECTORS[name].attributes["units"]}
            coordinates[f"{name}0"] = (("particle", *shape), values, units)
    return coordinates


class DeferredTasks(Mapping[Any, Task]):
    """Tasks that are made on first use, so that a run can be sized and refused without them."""

    def __init__(self, make: Callable[..., dict[Any, Task]], *arguments: Any) -> None:
        self._make = partial(make, *arguments)

    @cached_property
    def _tasks(self) -> dict[Any, Task]:
        return self._make()

    def __getitem__(self, key: Any) -> Task:
        return self._tasks[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tasks)

    def __len__(self) -> int:
        return len(self._tasks)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._tasks,)


# Dask's manual leaves MaterializedLayer out of its API. But it is what HighLevelGraph wraps any
# other mapping in, and only a layer of our own class can be recognised in a graph later.
class RunLayer(MaterializedLayer):
    """A graph layer of a run's tasks, whose names identify their results.

    Its `notes`, such as the `Run` itself, stay on the client and are not pickled.
    """

    def __init__(self, tasks: Mapping[Any, Task], **notes: Any) -> None:
        super().__init__(tasks)
        self.notes = notes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"notes": {}}


def array_of_blocks(
    blocks_name: str,
    blocks: RunLayer,
    name: str,
    tasks: Mapping[Any, Task],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
) -> da.Array:
    """Return the Dask array whose `tasks` take one variable out of a run's or archive's blocks."""
    graph = HighLevelGraph(
        {blocks_name: blocks, name: RunLayer(tasks)}, {blocks_name: set(), name: {blocks_name}}
    )
    return da.Array(graph, name, chunks, shape=shape, meta=np.empty((0,) * len(shape), dtype))


def step_name(name: str) -> str:
    """Return the first word of a layer's name, such as "getitem"."""
    return key_split(name).partition("-")[0]


def package_of(layer: Any) -> str:
    """Return the package of the function that a `Blockwise` layer applies, such as "numpy"."""
    function = getattr(layer.task, "func", None)
    module = getattr(getattr(function, "func", function), "__module__", "numpy")
    return str(module).partition(".")[0]


def graph_notes(ds: xr.Dataset, name: str) -> list[Any]:
    """Return the layers' notes called `name`, from the graph of the first lazy variable."""
    return [layer.notes[name] for layer in run_layers(ds) if name in layer.notes]


def run_layers(ds: xr.Dataset) -> list[RunLayer]:
    """Return the runs' layers in the graph of the first lazy variable."""
    array = next((variable.data for variable in ds.data_vars.values() if variable.chunks), None)
    layers = () if array is None else array.__dask_graph__().layers.values()
    return [layer for layer in layers if isinstance(layer, RunLayer)]


def _task_name(run: Run, part: str) -> str:
    """Return the Dask name of one `part` of a run, which identifies its numbers and chunks."""
    return f"{part}-{run.identity}{run.chunks.particle:08x}{run.chunks.time:08x}"


def _variable(result: Any, name: str) -> np.ndarray:
    """Return one variable from the result of `integrate`."""
    return result[0][name]


def _state(result: Any) -> np.ndarray:
    """Return the integrator's state from the result of `integrate`."""
    return result[1]


def _first(*values: Any) -> Any:
    """Return the first argument, or None. As a task, this only waits for its inputs."""
    return values[0] if values else None


def _empty_tree(name: str, row: int) -> dict[Any, Task]:
    """Return a binary tree of seven tasks that do nothing, with its root last."""
    keys = [(name, row, index) for index in range(7)]
    below: list[Any] = [[]] * 4 + [keys[0:2], keys[2:4], keys[4:6]]
    return {key: Task(key, _first, *map(TaskRef, b)) for key, b in zip(keys, below, strict=True)}


def _with_rows(block: Block, rows: np.ndarray) -> Block:
    """Return `block` with the `rows` of the last sample that it goes on from."""
    assert block.earlier is not None
    return block._replace(earlier=block.earlier.with_rows(rows))


def _block(run: Run, row: int, column: int) -> Block | Task:
    """Return a block, or the task that makes it once an earlier run has got that far."""
    block = block_of(run, row, column)
    if not (run.earlier and run.earlier.is_lazy):
        return block
    return Task(None, _with_rows, block, TaskRef((_task_name(run, "earlier"), row)))


def _earlier_tasks(run: Run) -> dict[Any, Any]:
    """Return the tasks that give each row of blocks its part of an earlier run's last sample.

    They include that run's own tasks, so that the graph has the layers of only one run.
    """
    if not (run.earlier and run.earlier.is_lazy):
        return {}
    rows = run.earlier.rows.rechunk((run.chunks.particle, -1))
    keys = {(_task_name(run, "earlier"), row): (rows.name, row, 0) for row in range(run.blocks[0])}
    parts = {key: Task(key, _first, TaskRef(source)) for key, source in keys.items()}
    return dict(rows.dask.cull(set(keys.values()))) | parts


def _sequential_tasks(run: Run, row: int) -> dict[Any, Task]:
    """Return the chain of tasks for one row of blocks, each of which hands its state to the next.

    Dask runs a plain chain to its end before it reduces any link, and so holds the whole duration
    in memory. It reduces each in time if the chain starts at a tree and every link has a second
    input.
    """
    tasks = _empty_tree(_task_name(run, "start"), row)
    for column in range(run.blocks[1]):
        before = TaskRef(next(reversed(tasks)))
        block, link, state = (
            (_task_name(run, p), row, column) for p in ("block", "integrate", "state")
        )
        tasks[block] = Task(block, _first, _block(run, row, column))
        tasks[link] = Task(link, integrate, TaskRef(block), before)
        tasks[state] = Task(state, _state, TaskRef(link))  # so that the link's arrays can go
    return tasks


def _block_tasks(run: Run) -> dict[Any, Task]:
    """Return the tasks that integrate all blocks of a run."""
    tasks = _earlier_tasks(run)
    if run.integrator.sequential and run.blocks[1] > 1:
        for row in range(run.blocks[0]):
            tasks |= _sequential_tasks(run, row)
        return tasks
    keys = {(_task_name(run, "integrate"), *place): place for place in np.ndindex(run.blocks)}
    return tasks | {key: Task(key, integrate, _block(run, *at), None) for key, at in keys.items()}


def _variable_tasks(run: Run, variable: str, extra: int) -> dict[Any, Task]:
    """Return the tasks that take one variable out of the blocks.

    `extra` is the number of its dimensions after particle and time.
    """
    name = _task_name(run, variable)
    blocks = _task_name(run, "integrate")
    keys = {(name, *place, *(0,) * extra): place for place in np.ndindex(run.blocks)}
    return {key: Task(key, _variable, TaskRef((blocks, *at)), variable) for key, at in keys.items()}


def dataset_of(run: Run) -> xr.Dataset:
    """Return the lazy Dataset of `run`."""
    blocks_name = _task_name(run, "integrate")
    blocks = RunLayer(DeferredTasks(_block_tasks, run), run=run)
    variables = {}
    for variable, kind in run.variables.items():
        name = _task_name(run, variable)
        shape = run.problem.model.system.sizes_of(kind)
        tasks = DeferredTasks(_variable_tasks, run, variable, len(shape))
        sizes = (len(run.particles), run.times.size, *shape.values())
        chunks = (*run.chunks, *shape.values())
        array = array_of_blocks(blocks_name, blocks, name, tasks, sizes, chunks, kind.dtype)
        variables[variable] = (("particle", "time", *shape), array, kind.attributes)
    RECENT_USER_CODE.extend(user_code(run.problem.model.system))
    ds = xr.Dataset(variables, coordinates_of(run), Record(run.describe()).attributes())
    return mark_as_original(portable(ds))


def run_behind(ds: xr.Dataset) -> Run | None:
    """Return the run that made `ds`, or None if its data or coordinates have been changed since."""
    arrays = {name: variable.data for name, variable in ds.data_vars.items() if variable.chunks}
    run = next(iter(graph_notes(ds, "run")), None)
    if run is None or not set(ds.data_vars) == set(arrays) == set(run.variables):
        return None
    if any(array.name != _task_name(run, str(name)) for name, array in arrays.items()):
        return None
    if any(variable.dims[:2] != ("particle", "time") for variable in ds.data_vars.values()):
        return None
    return run if has_coordinates(ds, xr.Coordinates(coordinates_of(run))) else None


def has_coordinates(ds: xr.Dataset, built: xr.Coordinates) -> bool:
    """Return True if `ds` has exactly the coordinates `built`."""
    return set(built) == set(ds.coords) and all(
        built.xindexes[name].equals(ds.xindexes[name])  # spares making an array of a range
        if name in built.xindexes and name in ds.xindexes
        else built.variables[name].equals(ds.variables[name])
        for name in built
    )
