"""Functions of means, each with its standard error by the delta method."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.edges import may_be_far_out
from redxr.analysis.names import require_free
from redxr.analysis.own import analyses_of
from redxr.analysis.packing import Packing
from redxr.analysis.pooling import Pool, feature_summer
from redxr.analysis.reduction import finished, labelled
from redxr.analysis.sampling import Pooling
from redxr.analysis.standard_errors import Behaviour, ErrorSources, explained, or_where
from redxr.ensemble.dataset import RunData
from redxr.model.results import attributes

Features = Callable[..., Mapping[str, np.ndarray]]  # from the inputs to what is averaged, by name
Means = Any  # has each feature's mean as an attribute

COUNTS = {
    "samples": "samples used",
    "excluded": "samples left out: lost, NaN, or of a particle that diverged",
    "independent": "independent particles or stretches behind the errors",
}
# xarray shows no value of a lazy result, and in a notebook folds away a long list of variables.
HINT = {"hint": "redxr.table(result) shows the values with their errors and units"}
_NUDGE = 1e-30  # of a complex step, whose square vanishes in rounding
_WILD = 1e9  # natural units; a sample beyond is running away, and no place to measure from


class Statistic(NamedTuple):
    """A result: offset + scale · formula(means of the features)."""

    formula: Callable[[Means], Any]  # analytic, as its slope is taken by a complex step
    title: str
    unit: str
    scale: Any = 1.0  # a number or a Variable, like the offset
    behaviour: Behaviour = Behaviour()
    offset: Any = 0.0
    undefined: str = ""  # when it has no value, which completes "NaN where ..."


def reference(data: RunData, sample: xr.Variable, pooling: Pooling) -> xr.Variable:
    """Where to take powers from: the first pooled sample keeps a far displaced ensemble's digits.

    Otherwise it is 0, because every chunk would have to wait for that sample.
    """
    if not may_be_far_out(data):
        return xr.Variable((), 0.0)
    first = sample.isel(dict.fromkeys(pooling.across + pooling.within, 0), missing_dims="ignore")
    return first.where(abs(first) < _WILD, 0.0)


def estimate(
    data: RunData,
    pooling: Pooling,
    inputs: Sequence[xr.Variable],
    features: Features,
    statistics: Mapping[str, Statistic],
) -> xr.Dataset:
    """Each statistic, its `_error`, and the counts of samples behind them."""
    ds, names = data.ds, list(features(*np.zeros((len(inputs), 1))))
    summer = feature_summer(partial(_listed, features))
    pool = Pool(summer, len(names), pooling.stretches, data.flags, full=True)
    each = (len(statistics),)
    parts = Packing(values=each, variances=each, **dict.fromkeys(COUNTS, ()))
    formulas = [statistic.formula for statistic in statistics.values()]
    evaluate = partial(_evaluate, pool, names, formulas, parts)
    table = finished(evaluate, pool.sums(data, pooling, inputs), {"result": parts.size})
    values, variances = parts.part(table, "values"), parts.part(table, "variances")
    sources = ErrorSources(data, pooling)
    counts = parts.part(table, "independent"), parts.part(table, "excluded")
    results = {}
    for index, (name, statistic) in enumerate(statistics.items()):
        if mixed := {*getattr(scale := statistic.scale, "dims", ())} - {*table.dims}:
            raise ValueError(
                f"pooling {sorted(mixed)} mixes systems of different mass, charge or omega0; "
                "analyse each run, or join them with redxr.sweep"
            )
        value = values[..., index] + statistic.offset
        error, reason = sources.error(statistic.behaviour, value, variances[..., index], counts)
        value, error = value * scale, error * abs(scale)
        title = f"standard error of {statistic.title}"
        results[name] = _titled(value, statistic.title, statistic.unit)
        results[f"{name}_error"] = _titled(error, title, statistic.unit)
        explained(results[f"{name}_error"], or_where(reason, statistic.undefined))
    for name, title in COUNTS.items():
        results[name] = _titled(parts.part(table, name).astype(np.int64), title, "1")
    coordinates = labelled(ds, results[name], name, title, "1").coords  # once, as it is slow
    require_free(results, coordinates)
    return xr.Dataset(results, coordinates, analyses_of(data).remarks(data) | HINT)


def _titled(variable: xr.Variable, title: str, unit: str) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, attributes(title, unit))


def _listed(features: Features, *arrays: np.ndarray) -> list[np.ndarray]:
    return list(features(*arrays).values())


def _evaluate(
    pool: Pool,
    names: list[str],
    formulas: list[Callable[[Means], Any]],
    parts: Packing,
    sums: np.ndarray,
) -> np.ndarray:
    totals, count = pool.totals(sums), len(names)
    means = np.moveaxis(totals.means, -1, 0)
    steps = 1j * _NUDGE * np.eye(count).reshape(count, *(1,) * (means.ndim - 1), -1)
    exact, nudged = (
        SimpleNamespace(**dict(zip(names, each, strict=True)))
        for each in (means, means[..., None] + steps)
    )
    with np.errstate(all="ignore"):
        values = np.stack([formula(exact) for formula in formulas], axis=-1)
        slopes = np.stack([formula(nudged).imag / _NUDGE for formula in formulas], axis=-2)
        variances = np.einsum("...si,...ij,...sj->...s", slopes, totals.covariance, slopes)
    return parts.pack(
        values=values,
        variances=variances.clip(0),
        samples=totals.samples,
        excluded=totals.excluded,
        independent=totals.units,
    )


def spread(mean: Any, mean_square: Any) -> Any:
    """The variance, which rounding cannot make negative."""
    variance = mean_square - mean * mean
    return variance * (variance.real > 0)


def without_axis(result: xr.Dataset, *names: str) -> xr.Dataset:
    """`result`, with the statistics that belong to no one axis no longer repeated along it."""
    found = result.data_vars  # a coordinate may have the same name
    repeated = [name + end for name in names for end in ("", "_error") if name in found]
    return result.assign(
        {name: result.variables[name].isel(axis=0, missing_dims="ignore") for name in repeated}
    )


def measured(result: xr.Dataset, name: str, unit: Any = 1.0) -> tuple[Any, Any]:
    """A statistic and its standard error, as multiples of `unit`."""
    return result[name].values / unit, result[f"{name}_error"].values / abs(unit)
