"""The standard error of any function of a Dataset."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import CheckedData, check_dataset
from redxr.analysis.estimation import COUNTS
from redxr.analysis.groups import MOST_GROUPS, REPLICATE, Groups, groups_of
from redxr.analysis.own_quantities import call_on, with_true_unit
from redxr.analysis.reduction import check_status, require_free, with_nan_reason
from redxr.analysis.sampling import pooling_of, shared_variance
from redxr.analysis.shared_directions import WEAKER, can_change_powers, with_other_powers
from redxr.analysis.standard_errors import join_reasons
from redxr.analysis.steady_state import LEFT_OUT
from redxr.core.arguments import shown
from redxr.core.errors import ValidityWarning
from redxr.core.memory import memory_limit
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData

Result = xr.DataArray | xr.Dataset
Values = dict[Hashable, xr.Variable]  # by name, which is None for a DataArray

_MOST_IN_MEMORY = 1e9  # bytes of a lazy Dataset, which is computed once if the function computes it
# A result that comes from the ends of a record, as the mean of an oscillation does, changes as much
# without a short piece as without a stretch, and the stretches then overstate its scatter.
_SHORT = 32  # times shorter than a stretch
_MOST_FROM_SHORT = 6  # times the stretches' variance; it is up to 2 otherwise, and 32 then
# A function of neighbouring samples sees a jump where a stretch is left out. That shifts all the
# replicates one way, by 0.7 of the scatter that it adds. Otherwise they lie around the whole.
_MOST_SHIFT = 0.4  # of the replicates' scatter
_JUMPS = (
    "the result feels the jump where a stretch of time is left out, as differences do; give such a "
    "quantity to ds.red.mean, or add it to the Dataset first"
)
_UNMOVED = (
    "most groups make no difference to the result, as for a largest value or a function that does "
    "not use its argument"
)


def jackknife(ds: xr.Dataset, function: Callable[[xr.Dataset], Any]) -> Result:
    """Return ``function(ds)``, with standard errors from leaving out parts of the samples in turn.

    The parts are up to 32 groups of particles. With fewer than five particles they are up to 16
    stretches of time, and the record must then be steady. The function gets the Dataset without
    those particles or times, and in SI if it is a run. The error is right for a result that changes
    smoothly with the samples, such as a ratio or a fitted parameter, and rough for a median. If the
    particles on a spring share their directions, the function is also tried on samples that are
    filtered as other seeds would have them.

    Parameters
    ----------
    function : callable
        It takes a Dataset, and returns numbers, a mapping of them by name, or an xarray object.
        The result is lazy if that is. A function that computes its argument, as a fit does, makes
        this do so too.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        A DataArray has the coordinate ``error``. A Dataset, which a mapping gives too, has
        ``<name>_error`` beside each variable. An error is NaN as in `moments`.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1000, seed=1)
    >>> redxr.table(ds.red.jackknife(lambda ds: abs(ds.x).mean() / ds.x.std()))
    quantity            value  unit
    value     0.8027 ± 0.0063
    """
    if not callable(function):
        raise TypeError(
            f"function={shown(function)} cannot be called; give a function of the Dataset, such as "
            "lambda ds: ds.x.std()"
        )
    data = check_dataset(ds)
    own = data.for_functions
    result_of = partial(_result, function, data)
    whole = result_of(data.ds if own is data.plain else own)
    is_lazy = any(each.chunks is not None for each in _variables(whole).values())
    if not is_lazy and data.ds.nbytes < min(_MOST_IN_MEMORY, memory_limit() / 4):
        own = computed(own)
        data = CheckedData(RunData(own), None)
    samples = _samples(data.ds)
    widest = max(samples, key=lambda each: len({"particle", "time"} & {*each.dims}))
    pooling = pooling_of(data, widest, None, order=0, from_samples=True)
    tries_seeds = shared_variance(data, pooling) is not None and can_change_powers(data)
    in_time = [each for each in samples if "time" in each.dims]
    groups = groups_of(data, pooling, in_time, with_shared=not tries_seeds)
    if groups.dim in whole.dims:
        raise ValueError(
            f"function={shown(function)} keeps the dimension {groups.dim!r}, along which samples "
            "are left out; return a result that is taken over it"
        )
    replicates = partial(_replicates, result_of, whole, function)
    errors = _errors(groups, own, replicates)
    if tries_seeds and groups.dim:
        plain = RunData(data.plain, is_si=True)
        others = (with_other_powers(plain, pooling, draw) for draw in range(MOST_GROUPS))
        for name, each in replicates(others).items():
            shared = each.isel({REPLICATE: slice(1, None)}).var(REPLICATE, ddof=1, skipna=False)
            errors[name] = (errors[name] ** 2 + shared / WEAKER**2) ** 0.5
    if failures := [flag for flag in data.flags if flag.kind == "failure"]:
        zero = check_status(failures, data.ds.variables["status"])  # a function may skip their NaN
        pooling = pooling._replace(pending=pooling.pending + (() if zero is None else (zero,)))
    errors = {name: pooling.checked(each) for name, each in errors.items()}
    reasons = {"": (), "particle": (_UNMOVED,), "time": (_JUMPS, _UNMOVED)}[groups.dim]
    return _with_errors(whole, errors, join_reasons(groups.reason, *reasons))


def _samples(ds: xr.Dataset) -> list[xr.Variable]:
    """Return the variables that a function may average, on which stretches of time are tested."""
    names = [name for name in ds.data_vars if ds[name].dtype.kind in "biuf" and name != "status"]
    if not names:
        raise ValueError(f"there are no samples among {[*ds.data_vars]}; keep x, for one")
    return [ds.variables[name].astype(float, copy=False) for name in names]


def _errors(
    groups: Groups, ds: xr.Dataset, replicates: Callable[[Iterable[xr.Dataset]], Values]
) -> Values:
    """Return each value's error, from its `replicates` without each of the `groups` of `ds`."""

    def without(start: int, stop: int) -> xr.Dataset:
        rest = np.r_[:start, stop : ds.sizes[groups.dim]]
        part = ds.isel({groups.dim: rest if groups.order is None else np.sort(groups.order[rest])})
        return part.assign_attrs({LEFT_OUT: "a stretch of time"}) if groups.dim == "time" else part

    def error(values: xr.Variable) -> Any:
        if values.dtype.kind != "c":
            return groups.error(values)
        return np.maximum(groups.error(values.real), groups.error(values.imag))

    ranges = list(pairwise(groups.edges))
    errors = {}
    for name, each in replicates(without(*ends) for ends in ranges).items():
        moved = (each != each.isel({REPLICATE: 0})).sum(REPLICATE)
        is_trusted = 2 * moved >= len(ranges)
        if groups.dim == "time":
            changes = each.isel({REPLICATE: slice(1, None)}) - each.isel({REPLICATE: 0})
            shift = abs(changes.mean(REPLICATE, skipna=False))
            is_trusted &= shift <= _MOST_SHIFT * changes.std(REPLICATE, skipna=False)
        errors[name] = error(each).where(is_trusted)
    if groups.dim == "time":
        length = max(groups.edges[1] // _SHORT, 1)
        middles = (groups.edges[1:] + groups.edges[:-1]) // 2
        for name, each in replicates(without(at, at + length) for at in middles).items():
            from_short = error(each) ** 2 * groups.edges[1] / length
            errors[name] = errors[name].where(from_short <= _MOST_FROM_SHORT * errors[name] ** 2)
    return errors


def _result(function: Callable[[xr.Dataset], Any], data: CheckedData, ds: xr.Dataset) -> Result:
    """Return ``function(ds)`` as an xarray object, without any errors or counts of its own."""
    found = call_on("function", function, ds)
    try:
        if hasattr(found, "_asdict"):
            found = found._asdict()
        if isinstance(found, Mapping) and not isinstance(found, xr.Dataset):
            found = xr.Dataset(
                {key: _array(each, f"{key}_index", data) for key, each in found.items()}
            )
        elif not isinstance(found, xr.Dataset):
            found = _array(found, "index", data)
        else:
            found = found.assign({name: _array(found[name], "", data) for name in found.data_vars})
    except (TypeError, ValueError):
        found = None
    if isinstance(found, xr.Dataset):
        found = found.drop_vars([*COUNTS, *(f"{name}_error" for name in found)], errors="ignore")
    if (
        found is None
        or not _variables(found)
        or any(each.dtype.kind not in "biufc" for each in _variables(found).values())
    ):
        raise TypeError(
            f"function={shown(function)} must return numbers, a mapping of them by name, or an "
            "xarray object of numbers; see that it ends in a return"
        )
    return found


def _array(value: Any, dim: str, data: CheckedData) -> xr.DataArray:
    """Return numbers as a DataArray, with `dim` for a first dimension that has no name."""
    if isinstance(value, list | tuple) and all(isinstance(each, xr.DataArray) for each in value):
        value = xr.concat([_array(each, dim, data).drop_attrs(deep=False) for each in value], dim)
    if not isinstance(value, xr.DataArray):
        value = xr.DataArray(value)
        return value.rename({"dim_0": dim}) if "dim_0" in value.dims else value
    ds = data.plain
    array = (
        value.copy(deep=False)
        if "error" in ds.variables
        else value.drop_vars("error", errors="ignore")
    )
    array.attrs = with_true_unit(value, data, is_result=True).attrs
    return array.rename(None) if array.name in ds.variables else array


def _variables(result: Result) -> Values:
    """Return the values in a result."""
    if isinstance(result, xr.DataArray):
        return {None: result.variable}
    return {name: result.variables[name] for name in result.data_vars}


def _replicates(
    result_of: Callable[[xr.Dataset], Result],
    whole: Result,
    function: Any,
    parts: Iterable[xr.Dataset],
) -> Values:
    """Return each value in `whole`, followed by the same for each of the Datasets in `parts`."""
    found = [_variables(whole)]
    for part in parts:
        with warnings.catch_warnings():  # the whole has given any that matters
            warnings.simplefilter("ignore", ValidityWarning)
            found.append(_variables(_like(whole, result_of(part), function)))
    stacked = {
        name: xr.Variable.concat(
            [each[name].astype(np.result_type(first.dtype, float)) for each in found], REPLICATE
        )
        for name, first in found[0].items()
    }
    return {
        name: each.chunk({REPLICATE: -1}) if each.chunks else each for name, each in stacked.items()
    }


def _like(whole: Result, part: Result, function: Any) -> Result:
    """Return `part`, and raise unless it has the shape and the labels of `whole`."""
    same = _variables(part).keys() == _variables(whole).keys() and part.sizes == whole.sizes
    for dim, index in whole.indexes.items() if same else ():
        labels = np.asarray(part.indexes.get(dim, ()))
        is_number = index.dtype.kind == "f" and labels.shape == index.shape
        same = same and (
            np.allclose(labels, index, rtol=1e-6, atol=0)
            if is_number
            else np.array_equal(labels, index)
        )
    if not same:
        raise ValueError(
            f"function={shown(function)} gives results of other shapes or labels for a part of the "
            f"samples: {dict(part.sizes)} beside {dict(whole.sizes)}; fix whatever it takes from "
            "them, as with range=, max_lag= or resolution="
        )
    return part


def _with_errors(whole: Result, errors: Values, reason: str) -> Result:
    """Return `whole` with these errors, which take the units of their values."""
    for name, values in _variables(whole).items():
        errors[name] = xr.Variable(
            errors[name].dims, errors[name].data, {"long_name": "standard error"}
        )
        errors[name].attrs |= {key: values.attrs[key] for key in {"units"} & {*values.attrs}}
        with_nan_reason(errors[name], reason)
    if isinstance(whole, xr.DataArray):
        require_free(["error"], whole.coords)
        return whole.assign_coords(error=errors[None])
    result = whole.assign({f"{name}_error": error for name, error in errors.items()})
    return result[[each for name in errors for each in (name, f"{name}_error")]]
