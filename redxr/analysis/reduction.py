"""Sums over chunks, counts of flagged samples, and the labelling of results."""

import itertools
import math
import warnings
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from redxr.analysis.fusion import fused
from redxr.core.cluster import warn_from_task
from redxr.core.errors import ValidityWarning
from redxr.model.integrator import Flag, raised
from redxr.model.results import attributes

Dims = Sequence[Hashable]

_TERMS = 16  # chunks that one task sums


class Packing:
    """The layout of named parts side by side along one axis, so that a task returns one array.

    It takes the name and shape of each part; ``()`` for one number.
    """

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self._shapes = shapes
        self._starts: dict[str, int] = {}
        self.size = 0
        for name, shape in shapes.items():
            self._starts[name] = self.size
            self.size += math.prod(shape)

    def pack(self, **parts: np.ndarray) -> np.ndarray:
        """Join all parts, which have the same leading axes, along a new last axis."""
        flat = []
        for name, shape in self._shapes.items():
            part = np.asarray(parts[name], float)
            flat.append(part.reshape(*part.shape[: part.ndim - len(shape)], math.prod(shape)))
        return np.concatenate(flat, axis=-1)

    def part(self, packed: Any, name: str) -> Any:
        """Return one part as a view. A part of a Variable stays flat along its last dimension."""
        start = self._starts[name]
        shape = self._shapes[name]
        if not shape:
            return packed[..., start]
        flat = packed[..., start : start + math.prod(shape)]
        return flat.reshape(*flat.shape[:-1], *shape) if isinstance(flat, np.ndarray) else flat


def require_free(names: Iterable[Hashable], taken: Container[Hashable]) -> None:
    """Raise if a sweep has `taken` one of the `names` that an analysis needs for its result."""
    for name in names:
        if name in taken:
            raise ValueError(
                f"the swept parameter {name!r} has a name that this analysis needs for its own "
                f'result; analyse ds.rename({name}="swept_{name}"), or rename it in the sweep'
            )


class _UnsplitArray(np.ndarray):
    """An array that Dask keeps as one piece of data, and slices inside the tasks that use it."""


def chunked_like(small: xr.Variable, large: xr.Variable) -> xr.Variable:
    """Return `small`, such as the times, in the chunks of `large`.

    Dask's own way makes a node of each piece, and then puts off the tasks that wait for those
    until a whole stepped trajectory has piled up in memory.
    """
    if large.chunks is None or not small.ndim or not {*small.dims} <= {*large.dims}:
        return small
    chunks = tuple(large.chunksizes[dim] for dim in small.dims)
    meta = np.empty((0,) * small.ndim, small.dtype)
    data = da.from_array(
        small.values.view(_UnsplitArray), chunks, name=False, asarray=True, meta=meta
    )
    return xr.Variable(small.dims, data)


def summed(
    function: Callable[..., np.ndarray],
    inputs: Sequence[xr.Variable],
    groups: Sequence[Dims],
    new: Mapping[str, int],
    *,
    kept_groups: int = 1,
    dtype: type = float,
) -> xr.Variable:
    """Apply `function` to every chunk and sum the results, lazily if any input is lazy.

    The function takes each input with one axis for each of `groups`, which together hold all
    dimensions. It sums over all but the first `kept_groups` axes, and appends the `new` ones.
    """
    order = [dim for group in groups for dim in group]
    kept = [dim for group in groups[:kept_groups] for dim in group]
    pooled = order[len(kept) :]
    require_free(new, kept)
    arrays = [
        each.data if each.chunks is not None else da.from_array(each.values, "16MB", name=False)
        for each in inputs
    ]
    blocks = _blockwise(
        partial(_on_chunk, function, [v.dims for v in inputs], groups, len(kept), [*new.values()]),
        [(array, each.dims) for array, each in zip(arrays, inputs, strict=True)],
        order,
        new,
        "reduce",
        dtype,
        pooled,
    )
    total = _sum_of_blocks(blocks, range(len(kept), len(order))) if pooled else blocks
    if all(variable.chunks is None for variable in inputs):
        total = total.compute(scheduler="synchronous")
    elif kept_groups == 1:  # or else a further sum follows, which fuses both
        total = fused(total)
    return xr.Variable([*kept, *new], total)


def _blockwise(
    function: Callable[..., np.ndarray],
    inputs: Sequence[tuple[Any, Dims]],
    dims: Dims,
    new: Mapping[Any, int],
    step: str,
    dtype: type,
    pooled: Dims = (),
) -> da.Array:
    """Return the lazy result of `function` of each chunk, over `dims` and then the `new` ones.

    The `inputs` are arrays with their dimensions. Each chunk has the length 1 along the `pooled`
    dimensions, and the `step` names the layer.
    """
    meta: np.ndarray = np.empty((0,) * (len(dims) + len(new)), dtype)
    lazy: list[Any] = [array for array, _ in inputs if isinstance(array, da.Array)]
    if any(array.npartitions > 1 for array in lazy):
        arguments: list[Any] = []
        for array, own in inputs:
            is_number = not own and not isinstance(array, da.Array)
            arguments += [array, None] if is_number else [da.asarray(array), own]
        return da.blockwise(
            function,
            [*dims, *new],
            *arguments,
            new_axes=new,
            adjust_chunks=dict.fromkeys(pooled, 1),
            concatenate=any(dim not in dims for _, own in inputs for dim in own) or None,
            token=step,
            meta=meta,
        )
    # Dask takes far longer to build and optimise a blockwise layer than to run one small task.
    sizes = {dim: n for array, own in inputs for dim, n in zip(own, array.shape, strict=True)}
    shape = [*(1 if dim in pooled else sizes[dim] for dim in dims), *new.values()]
    name = f"{step}-{tokenize(function, inputs, dims, new, meta.dtype, pooled)}"
    key: Any = (name, *[0] * len(shape))
    arguments = [
        TaskRef((array.name, *[0] * array.ndim)) if isinstance(array, da.Array) else array
        for array, _ in inputs
    ]
    graph = HighLevelGraph.from_collections(name, {key: Task(key, function, *arguments)}, lazy)
    return da.Array(graph, name, tuple((size,) for size in shape), meta=meta)


def _sum_of_blocks(blocks: Any, axes: range) -> da.Array:
    """Return the sum over adjacent `axes`, along which each block has the length 1.

    It is a tree of tasks in one layer. Dask's own sum takes a millisecond to build, adds a step to
    each block, and shares out the terms of a task among axes that have only one chunk.
    """
    name = f"sum-{tokenize(blocks.name, axes.start, axes.stop)}"
    before, after = slice(axes.start), slice(axes.stop, None)
    long = sum(blocks.numblocks[axis] > 1 for axis in axes)
    width = max(round(_TERMS ** (1 / max(long, 1))), 2)
    keys = {at: (blocks.name, *at) for at in itertools.product(*map(range, blocks.numblocks))}
    tasks: dict[Any, Any] = {}
    for level in itertools.count():
        is_last = all(blocks.numblocks[axis] <= width ** (level + 1) for axis in axes)
        terms: dict[tuple[int, ...], list[TaskRef]] = {}
        for at, key in keys.items():
            group = () if is_last else [at[axis] // width for axis in axes]
            terms.setdefault((*at[before], *group, *at[after]), []).append(TaskRef(key))
        keys = {at: (name if is_last else f"partial-{name}-{level}", *at) for at in terms}
        add = partial(_add, blocks.dtype, tuple(axes) if is_last else ())
        tasks |= {key: Task(key, add, *terms[at]) for at, key in keys.items()}
        if is_last:
            break
    graph = HighLevelGraph.from_collections(name, tasks, [blocks])
    chunks = blocks.chunks[before] + blocks.chunks[after]
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), blocks.dtype))


def _add(dtype: np.dtype, dropped: tuple[int, ...], *terms: np.ndarray) -> np.ndarray:
    """Return the sum of the `terms`, without the `dropped` axes."""
    return sum(terms[1:], terms[0].astype(dtype)).squeeze(dropped)


def _on_chunk(
    function: Callable[..., np.ndarray],
    dims: list[Dims],
    groups: Sequence[Dims],
    kept: int,
    new: list[int],
    *arrays: np.ndarray,
) -> np.ndarray:
    """Call `function` on one chunk with an axis for each group, and restore the dimensions."""
    order = [dim for group in groups for dim in group]
    variables = [xr.Variable(*pair) for pair in zip(dims, arrays, strict=True)]
    found = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    sizes = {dim: found[dim] for dim in order}
    shape = [math.prod(sizes[dim] for dim in group) for group in groups]
    result = function(*(variable.set_dims(sizes).values.reshape(shape) for variable in variables))
    return result.reshape(*[*sizes.values()][:kept], *(1,) * (len(order) - kept), *new)


def finished(
    function: Callable[..., np.ndarray],
    sums: xr.Variable,
    new: Mapping[str, int],
    dtype: type = float,
    others: Sequence[xr.Variable] = (),
) -> xr.Variable:
    """Apply `function`, which turns the last dimension of `sums` into the `new` ones.

    It takes the `others`, which lack that dimension, after the sums, with axes that broadcast.
    A lazy result adds one layer to the graph, where xarray's `apply_ufunc` adds three or more.
    """
    kept = [*dict.fromkeys([*sums.dims[:-1], *(dim for other in others for dim in other.dims)])]
    require_free(new, kept)
    # The last dimension may have the name of a new one, so the axes are numbered.
    axes = [(*range(sums.ndim - 1), len(kept))]
    axes += [tuple(map(kept.index, other.dims)) for other in others]
    arrays = [each.data for each in (sums, *others)]
    finish = partial(_on_aligned, function, axes, len(kept))
    if not any(isinstance(array, da.Array) for array in arrays):
        return xr.Variable([*kept, *new], finish(*arrays))
    inputs = [*zip(arrays, axes, strict=True)]
    new_axes = dict(enumerate(new.values(), len(kept) + 1))
    data = _blockwise(finish, inputs, range(len(kept)), new_axes, "finish", dtype)
    return xr.Variable([*kept, *new], data)


def _on_aligned(
    function: Callable[..., np.ndarray], axes: list[tuple[int, ...]], kept: int, *arrays: np.ndarray
) -> np.ndarray:
    """Call `function` on the `arrays`, with their `axes` arranged to broadcast over `kept` ones."""
    aligned = []
    for array, own in zip(arrays, axes, strict=True):
        first = min(own, default=kept)
        missing = [axis - first for axis in range(first, kept) if axis not in own]
        aligned.append(np.expand_dims(np.transpose(array, np.argsort(own)), missing))
    return np.asarray(function(*aligned))


def gathered(arrays: Mapping[str, xr.DataArray], attrs: Any = None) -> xr.Dataset:
    """Return arrays from `labelled` as one Dataset."""
    for array in arrays.values():
        require_free(arrays, array.coords)
    return xr.Dataset(arrays, attrs=attrs)


def labelled(
    ds: xr.Dataset,
    variable: xr.Variable,
    name: str,
    title: str,
    unit: str,
    coordinates: Mapping[str, xr.Variable] | None = None,
) -> xr.DataArray:
    """Return `variable` with its title, its unit, and the coordinates of `ds` that still apply.

    Any `coordinates` of its own follow those.
    """
    if name == "error":  # which becomes a coordinate
        require_free([name], variable.dims)
    array = xr.DataArray(variable, name=name).drop_encoding()
    array.attrs = attributes(title, unit)
    names = [
        key for key in ds.coords if key != "model" and {*ds.variables[key].dims} <= {*array.dims}
    ]
    indexes = {key: ds.xindexes[key] for key in names if key in ds.xindexes}
    variables = {key: ds.variables[key] for key in names}
    if coordinates:
        own = xr.Coordinates(coordinates)
        variables, indexes = variables | dict(own.variables), indexes | dict(own.xindexes)
    return array.assign_coords(xr.Coordinates(variables, indexes))


def with_nan_reason(error: xr.Variable, reason: str) -> xr.Variable:
    """Return `error`, with the reason for any NaN in its attribute ``comment``."""
    error.attrs["comment"] = f"NaN where {reason}"
    return error


def with_error(result: xr.DataArray, error: xr.Variable, reason: str) -> xr.DataArray:
    """Return `result` with the coordinate `error`, whose `comment` gives the `reason` for a NaN."""
    require_free(["error"], result.dims)
    attrs = attributes("standard error", result.attrs.get("units", ""))
    error = xr.Variable(result.dims, error.transpose(*result.dims).data, attrs)
    return result.assign_coords(error=with_nan_reason(error, reason))


# Counts of the samples with each status bit, and the warning that goes with an average.


def status_bits(status: np.ndarray) -> np.ndarray:
    """Return `status` as integers, with no bit set where it has been masked or averaged."""
    if status.dtype.kind != "f":
        return status
    return np.where(status == np.round(status), status, 0).astype(np.uint8)


def status_like(ds: xr.Dataset, inputs: Sequence[xr.Variable]) -> xr.Variable:
    """Return the status over the dimensions of `inputs`, or 0 if there is none.

    A quantity of a whole path, such as a kick, has no time, and takes the path's worst flag.
    """
    status = ds.variables.get("status", xr.Variable((), np.uint8(0)))
    spanned = [dim for dim in status.dims if all(dim not in each.dims for each in inputs)]
    return status.max(spanned) if spanned else status


def flag_counts(flags: Sequence[Flag], status: np.ndarray) -> np.ndarray:
    """Count each flag over the last axis of `status`, which gives way to one for the flags."""
    counts = np.zeros((*status.shape[:-1], len(flags)))
    status = status_bits(status)
    for column, flag in enumerate(flags if status.any() else ()):
        counts[..., column] = (status & flag.bit > 0).sum(axis=-1)
    return counts


def check_status(flags: Sequence[Flag], status: xr.Variable) -> xr.Variable | None:
    """Warn if too many samples of any run have one of these `flags`.

    For a lazy `status`, return a lazy zero that warns when it is computed.
    """
    if not flags or not status.size or not (status.chunks or status.values.any()):
        return None
    within_run = [dim for dim in ("particle", "time") if dim in status.dims]
    samples = math.prod(status.sizes[dim] for dim in within_run)
    runs = [dim for dim in status.dims if dim not in within_run]
    if status.chunks:
        status = _in_few_chunks(status, within_run)
    counts = summed(
        partial(flag_counts, flags), [status], (runs, within_run), {"status bit": len(flags)}
    )

    def warn(shares: np.ndarray) -> np.ndarray:
        if found := raised(flags, shares):
            warn_from_task("; ".join(f"particles {flag.concern}" for flag in found))
        return np.zeros(())

    zero = finished(warn, (counts.max(runs) if runs else counts) / samples, {})
    return zero if zero.chunks is not None else None


def _in_few_chunks(status: xr.Variable, dims: Dims) -> xr.Variable:
    """Return a lazy `status` whose tasks each read many chunks, as it has only a byte a sample."""
    room = _TERMS // status.dtype.itemsize
    chunks = {}
    for dim in dims:
        sizes = status.chunksizes[dim]
        step = min(room, len(sizes))
        chunks[dim] = tuple(sum(sizes[at : at + step]) for at in range(0, len(sizes), step))
        room //= step
    return xr.Variable(status.dims, fused(status.chunk(chunks).data, alone=True))


def warn_of_exclusions(
    flags: Sequence[Flag],
    all_samples: np.ndarray,
    flagged: np.ndarray,
    used: np.ndarray,
    missing: str = "",
) -> None:
    """Warn of samples that were left out, and of those that are flagged as inaccurate.

    For each result, the arrays count all samples, those with each flag, and those that were used.
    `missing` replaces the usual words for the samples left out, and takes {count} and {total}.
    """
    shares = (flagged / all_samples[..., None]).max(axis=tuple(range(all_samples.ndim)))
    found = raised(flags, shares)
    notes = [f"particles {flag.concern}" for flag in found]
    left_out = all_samples - used
    if left_out.any() and missing:
        notes.append(
            missing.format(count=f"{left_out.sum():,.0f}", total=f"{all_samples.sum():,.0f}")
        )
    elif left_out.any():
        ended = flagged[..., [flag.kind == "event" for flag in flags]].sum(axis=-1)
        has_failed = any(flag.kind == "failure" for flag in found)
        is_masked = not has_failed and bool((left_out > ended).any())
        notes.append(
            _exclusion_warning(
                all_samples, left_out, has_events=bool(ended.any()), is_masked=is_masked
            )
        )
    if notes:
        warn_from_task("; ".join(notes))


def _exclusion_warning(
    all_samples: np.ndarray, left_out: np.ndarray, *, has_events: bool, is_masked: bool
) -> str:
    """Return the warning that says how many samples were left out, and why."""
    if has_events and not is_masked:
        # Of the result that has lost most, and not summed over axes or times.
        worst = np.unravel_index(left_out.argmax(), left_out.shape)
        most = left_out[worst]
        whole = all_samples[worst]
        varies = left_out.min() < left_out.max()
        up_to = "up to " if varies else ""
        at_least = "at least " if varies else ""
        return (
            f"{up_to}{most:,.0f} of {whole:,.0f} samples are left out, so this is "
            f"over the survivors, with {at_least}{whole - most:,.0f}"
        )
    lost = "lost, " if has_events else ""
    why = f", as they are NaN: {lost}masked, diverged or never written" if is_masked else ""
    return f"{left_out.sum():,.0f} of {all_samples.sum():,.0f} samples are left out{why}"


@contextmanager
def suppress_survivor_warning() -> Iterator[None]:
    """Silence the warning that an average is over the survivors only.

    This is for a picture or a table that says itself how many survive.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*diverged).*over the survivors", ValidityWarning)
        yield
