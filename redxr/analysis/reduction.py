"""Sums over chunks, and the labelling of results."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from redxr.analysis.names import require_free
from redxr.model.results import attributes

Dims = Sequence[Hashable]


class _Whole(np.ndarray):
    """An array that Dask keeps as one piece of data, and slices inside the tasks that use it."""


def chunked_like(small: xr.Variable, large: xr.Variable) -> xr.Variable:
    """`small`, such as the times, in the chunks of `large`.

    Dask's own way makes a node of each piece, and then puts off the tasks that wait for those
    until a whole stepped trajectory has piled up in memory.
    """
    if large.chunks is None or not small.ndim or not {*small.dims} <= {*large.dims}:
        return small
    chunks = tuple(large.chunksizes[dim] for dim in small.dims)
    meta = np.empty((0,) * small.ndim, small.dtype)
    data = da.from_array(small.values.view(_Whole), chunks, name=False, asarray=True, meta=meta)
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
    """`function` of every chunk, summed; lazy if any input is.

    The function takes each input with one axis for each of `groups`, which together hold all
    dimensions. It sums over all but the first `kept_groups` axes, and appends the `new` ones.
    """
    order = [dim for group in groups for dim in group]
    kept = [dim for group in groups[:kept_groups] for dim in group]
    pooled = order[len(kept) :]
    require_free(new, kept)
    arguments: list[Any] = []
    for variable in inputs:
        data = variable.data
        if variable.chunks is None:
            data = da.from_array(variable.values, chunks="16MB", name=False)
        arguments += [data, variable.dims]
    blocks = da.blockwise(
        partial(_on_chunk, function, [v.dims for v in inputs], groups, len(kept), [*new.values()]),
        [*order, *new],
        *arguments,
        new_axes=new,
        adjust_chunks=dict.fromkeys(pooled, 1),
        token="reduce",
        meta=np.empty((0,) * (len(order) + len(new)), dtype),
    )
    total = blocks.sum(axis=tuple(range(len(kept), len(order)))) if pooled else blocks
    if all(variable.chunks is None for variable in inputs):
        total = total.compute(scheduler="synchronous")
    return xr.Variable([*kept, *new], total)


def _on_chunk(
    function: Callable[..., np.ndarray],
    dims: list[Dims],
    groups: Sequence[Dims],
    kept: int,
    new: list[int],
    *arrays: np.ndarray,
) -> np.ndarray:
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
    """`function`, which turns the last dimension of `sums` into the `new` ones.

    It takes the `others`, which lack that dimension, after the sums.
    """
    require_free(new, sums.dims[:-1])
    return xr.apply_ufunc(
        function,
        sums,
        *others,
        input_core_dims=[sums.dims[-1:], *[()] * len(others)],
        output_core_dims=[list(new)],
        exclude_dims=set(new) & set(sums.dims),
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": dict(new), "meta": np.empty(0, dtype)},
    )


def gathered(arrays: Mapping[str, xr.DataArray], attrs: Any = None) -> xr.Dataset:
    """`labelled` arrays as one result."""
    for array in arrays.values():
        require_free(arrays, array.coords)
    return xr.Dataset(arrays, attrs=attrs)


def labelled(
    ds: xr.Dataset, variable: xr.Variable, name: str, title: str, unit: str
) -> xr.DataArray:
    """`variable` with its unit, and those coordinates of `ds` that still apply."""
    if name == "error":  # which becomes a coordinate
        require_free([name], variable.dims)
    array = xr.DataArray(variable, name=name).drop_encoding()
    array.attrs = attributes(title, unit)
    names = [
        key for key in ds.coords if key != "model" and {*ds.variables[key].dims} <= {*array.dims}
    ]
    indexes = {key: ds.xindexes[key] for key in names if key in ds.xindexes}
    return array.assign_coords(xr.Coordinates({key: ds.variables[key] for key in names}, indexes))
