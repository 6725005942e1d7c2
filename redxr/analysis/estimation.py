"""Functions of means, each with its standard error by the delta method."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.edges import may_be_far_out
from redxr.analysis.pooling import feature_summer, pool, totals_of
from redxr.analysis.reduction import finished, labelled
from redxr.analysis.sampling import Pooling, shared_variance, stretch_correction

_COUNTS = {
    "samples": "samples used",
    "excluded": "samples left out: NaN, or of a particle that diverged",
    "independent": "independent particles or stretches behind the errors",
}


class Statistic(NamedTuple):
    """A result: offset + scale · formula(means of the features)."""

    formula: Callable[..., Any]  # analytic, as its slope is taken by a complex step
    title: str
    unit: str
    scale: Any = 1.0  # a number or a Variable, like the offset
    power: float = 0.0  # it grows as this power of the field's intensity
    shared: float = 1.0  # its share of one axis's variance from directions
    offset: Any = 0.0


def reference(ds: xr.Dataset, sample: xr.Variable, pooling: Pooling) -> xr.Variable:
    """Where to take powers from: the first pooled sample keeps a far displaced ensemble's digits.

    Otherwise it is 0, because every chunk would have to wait for that sample.
    """
    if not may_be_far_out(ds):
        return xr.Variable((), 0.0)
    first = sample.isel(dict.fromkeys(pooling.across + pooling.within, 0), missing_dims="ignore")
    return first.where(abs(first) < 1e9, 0.0)


def estimate(
    ds: xr.Dataset,
    pooling: Pooling,
    inputs: Sequence[xr.Variable],
    features: Callable[..., Sequence[np.ndarray]],
    statistics: Mapping[str, Statistic],
) -> xr.Dataset:
    """Each statistic, its `_error`, and the counts of samples behind them."""
    count = len(features(*np.zeros((len(inputs), 1))))
    sums = pool(ds, pooling, inputs, feature_summer(features), count, full=True)
    formulas = [statistic.formula for statistic in statistics.values()]
    size = 2 * len(formulas) + len(_COUNTS)
    table = finished(partial(_evaluate, formulas, count), sums, {"result": size})
    correction, shared = stretch_correction(ds, pooling), shared_variance(ds, pooling)
    results = {}
    for index, (name, statistic) in enumerate(statistics.items()):
        value, variance = table[..., 2 * index], table[..., 2 * index + 1]
        if statistic.power and correction is not None:
            variance = variance * correction
        if statistic.power and shared is not None:
            variance = variance + shared * statistic.shared * (statistic.power * value) ** 2
        if mixed := {*getattr(scale := statistic.scale, "dims", ())} - {*table.dims}:
            raise ValueError(
                f"pooling {sorted(mixed)} mixes systems of different mass, charge or omega0; "
                "analyse each run, or join them with redxr.sweep"
            )
        value, error = (value + statistic.offset) * scale, variance**0.5 * abs(scale)
        title = f"standard error of {statistic.title}"
        results[name] = labelled(ds, value, name, statistic.title, statistic.unit)
        results[f"{name}_error"] = labelled(ds, error, f"{name}_error", title, statistic.unit)
    for index, (name, title) in enumerate(_COUNTS.items(), -len(_COUNTS)):
        results[name] = labelled(ds, table[..., index].astype(np.int64), name, title, "1")
    return xr.Dataset(
        {name: array.variable for name, array in results.items()}, results[name].coords
    )


def _evaluate(formulas: list[Callable[..., Any]], count: int, sums: np.ndarray) -> np.ndarray:
    totals = totals_of(sums, count)
    means = np.moveaxis(totals.means, -1, 0)
    nudged = means[..., None] + 1e-30j * np.eye(count).reshape(count, *(1,) * (means.ndim - 1), -1)
    columns = []
    with np.errstate(all="ignore"):
        for formula in formulas:
            slope = formula(*nudged).imag * 1e30
            variance = np.einsum("...i,...ij,...j->...", slope, totals.covariance, slope)
            columns += [formula(*means), variance.clip(0)]
    return np.stack([*columns, totals.samples, totals.excluded, totals.units], axis=-1)


def spread(mean: Any, mean_square: Any) -> Any:
    """The variance, which rounding cannot make negative."""
    variance = mean_square - mean * mean
    return variance * (variance.real > 0)


def without_axis(result: xr.Dataset, *names: str) -> xr.Dataset:
    """`result`, with the statistics that belong to no one axis no longer repeated along it."""
    repeated = [name + end for name in names for end in ("", "_error") if name in result]
    return result.assign(
        {name: result.variables[name].isel(axis=0, missing_dims="ignore") for name in repeated}
    )


def measured(result: xr.Dataset, name: str, unit: Any = 1.0) -> tuple[Any, Any]:
    """A statistic and its standard error, as multiples of `unit`."""
    return result[name].values / unit, result[f"{name}_error"].values / abs(unit)
