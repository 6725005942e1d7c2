"""The moments of a sweep, in which each run has the samples that it would have alone."""

import numpy as np
import xarray as xr

from redxr.analysis.moments import moments
from redxr.analysis.sampling import ENOUGH_PARTICLES
from redxr.analysis.steady_state import representative
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData

Part = tuple[RunData, str]  # samples, and what they are


def runs_of(data: RunData, swept: list[str]) -> list[RunData]:
    """In the order of a sweep's points."""
    places = np.ndindex(*(data.ds.sizes[dim] for dim in swept))
    return [data.select(**dict(zip(swept, place, strict=True))) for place in places]


def moments_by_run(data: RunData, swept: list[str]) -> tuple[xr.Dataset, list[Part]]:
    """The computed moments, and the part of each run that they are of."""
    sizes = data.ds.sizes
    if not swept or sizes.get("time", 1) == 1 or sizes.get("particle", 1) >= ENOUGH_PARTICLES:
        whole, what = representative(data)  # which is then the same for every run
        return computed(moments(whole)), [(run, what) for run in runs_of(whole, swept)]
    parts = [representative(run) for run in runs_of(data, swept)]
    each = [computed(moments(run)) for run, _ in parts]
    shape = {dim: sizes[dim] for dim in swept}
    names = [name for name in each[0] if all(name in found for found in each)]
    variables = {name: _stacked([found[name] for found in each], shape) for name in names}
    pooled = [n for n, each in data.ds.coords.items() if {"particle", "time"} & {*each.dims}]
    return xr.Dataset(variables, data.ds.drop_vars(pooled).coords), parts


def _stacked(arrays: list[xr.DataArray], shape: dict[str, int]) -> xr.Variable:
    first = arrays[0]
    attrs = dict(first.attrs)
    lacking = (array for array in arrays if array.isnull().any() and "comment" in array.attrs)
    if reasons := dict.fromkeys(array.attrs["comment"] for array in lacking):
        attrs["comment"] = ". ".join(reasons)
    values = np.reshape([array.values for array in arrays], (*shape.values(), *first.shape))
    return xr.Variable((*shape, *first.dims), values, attrs)
