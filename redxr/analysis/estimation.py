"""Means over samples, and functions of them with standard errors by the delta method.

A feature is a quantity of each sample whose mean is wanted, such as x². The samples are grouped
into independent units (see `sampling`), and each mean is the ratio estimator of cluster sampling:
the units' summed features over their summed counts.

Each unit gives a vector u = (1, samples, sums of features). All that is kept of them is Σ u uᵀ, or
only its first two rows and its diagonal, so the chunks can be summed in any order.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.blocking import blocked_variance
from redxr.analysis.quantities import may_be_far_out
from redxr.analysis.reduction import (
    Dims,
    Packing,
    chunked_like,
    finished,
    flag_counts,
    labelled,
    require_free,
    status_like,
    summed,
    warn_of_exclusions,
    with_nan_reason,
)
from redxr.analysis.sampling import Pooling
from redxr.analysis.standard_errors import (
    Behaviour,
    ErrorSources,
    join_reasons,
    widening,
)
from redxr.ensemble.dataset import RunData
from redxr.model.integrator import Flag
from redxr.model.results import attributes

# summer(starts, *arrays) takes (kept, particle, sample), and gives (kept, particle, stretch,
# 1 + features): the count of finite samples and the features' sums, from each start to the next.
Summer = Callable[..., np.ndarray]

# The parts of u.
_ONE = 0
_SAMPLES = 1
_FEATURES = slice(2, None)

_SLAB = 2**16  # samples at a time, which stay in cache
_MOST_SUMS = 2**22  # in a chunk, which then takes 32 MiB
_WHOLE_BYTES = 1e7  # an array in memory that is smaller is not cut into chunks

Features = Callable[..., Mapping[str, np.ndarray]]  # from the inputs to what is averaged, by name
Means = Any  # has each feature's mean as an attribute

COUNTS = {
    "samples": "samples used",
    "excluded": "samples left out: lost, NaN, or of a particle that diverged",
    "independent": "independent particles or stretches behind the errors",
}
# xarray shows no value of a lazy result, and in a notebook folds away a long list of variables.
HINT = {"hint": "redxr.table(result) shows the values with their errors and units"}
_COMPLEX_STEP = 1e-30 * 2.0**-300  # far below the fourth moments even of a very faint field
_FIRST_SAMPLES = 8  # along each pooled dimension
_RUNAWAY = 1e9  # natural units; a sample beyond is running away, and no place to measure from


class Totals(NamedTuple):
    """The features' means and their covariances, over the last axis or two, and the counts."""

    means: np.ndarray
    covariance: np.ndarray  # of the means; only its diagonal unless the pool is `full`
    covariance_with_first: np.ndarray  # of each mean, if the pool `has_covariate`
    units: np.ndarray
    samples: np.ndarray
    excluded: np.ndarray
    deviations: np.ndarray  # of the means over (feature, particle, block), if the pool has blocks


def feature_summer(features: Callable[..., Sequence[np.ndarray]]) -> Summer:
    """Return a `Summer` of the arrays that `features` makes of the samples."""
    return partial(_sum_features, features)


def _sum_features(
    features: Callable[..., Sequence[np.ndarray]], starts: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    """Return the count of finite samples and the sums of their features, in each stretch."""
    good = np.logical_and.reduce([np.isfinite(array) for array in arrays])
    if good.all():
        values = features(*arrays)
    else:
        values = [good * value for value in features(*(np.where(good, a, 0) for a in arrays))]
    if starts.size == 1:
        return np.stack([value.sum(axis=2, keepdims=True) for value in (good, *values)], axis=3)
    return np.stack([np.add.reduceat(v, starts, axis=2, dtype=float) for v in (good, *values)], 3)


def _slabs(shape: tuple[int, ...], weight: int) -> Iterator[tuple[slice, slice]]:
    """Yield slices of (kept, particle) that fit the cache, with `weight` more numbers per row."""
    height = max(_SLAB // (shape[2] + weight), 1)
    depth = max(height // shape[1], 1)
    for first in range(0, shape[0], depth):
        for row in range(0, shape[1], height):
            yield slice(first, first + depth), slice(row, row + height)


class Pool(NamedTuple):
    """The steps of a pooling: sums over each unit, their products, and the totals."""

    summer: Summer
    features: int
    stretches: int  # of each particle that are summed apart; these are the blocks, if there are any
    flags: tuple[Flag, ...]  # none if there is no status
    full: bool = False  # whether the features' covariances are wanted
    has_covariate: bool = False  # whether the covariances with the first feature are wanted
    blocked_particles: int = 0  # whose blocks are all kept, for `blocking`
    missing: str = (
        ""  # the warning of NaN samples, with {count} and {total}, if it is a special one
    )

    @classmethod
    def of(
        cls, data: RunData, pooling: Pooling, summer: Summer, features: int, **options: Any
    ) -> "Pool":
        """Return the pool that sums the units or the blocks of `pooling`."""
        stretches = pooling.blocks or pooling.stretches
        blocked = pooling.particles if pooling.blocks else 0
        flags = pooling.flags_of(data)
        return cls(
            summer,
            features,
            stretches,
            flags,
            blocked_particles=blocked,
            missing=pooling.missing,
            **options,
        )

    @property
    def _rows(self) -> int:
        """The number of rows of Σ u uᵀ that are kept."""
        if self.full:
            return self.features + 2
        return 3 if self.has_covariate else 2

    @property
    def _unit_layout(self) -> Packing:
        """The layout of one unit's sums: its samples, its flagged ones, and the summer's result."""
        return Packing(all=(), flagged=(len(self.flags),), summed=(1 + self.features,))

    @property
    def _total_layout(self) -> Packing:
        """The layout of the sums over all units: the counts, and what is kept of Σ u uᵀ."""
        size = self.features + 2
        return Packing(
            all=(),
            flagged=(len(self.flags),),
            diagonal=(size,),
            rows=(self._rows, size),
            blocks=(self.blocked_particles, self.stretches, size),
        )

    def _unit_sums(self, *arrays: np.ndarray) -> np.ndarray:
        """Sum the features within each independent unit, which is a particle or a stretch of time.

        The arrays are over (kept, particle, sample), with the dimensions that are
        not pooled as "kept". The inputs are followed by the status if there are flags, and by each
        sample's stretch if there are several. The result is over (kept, particle, stretch, sums).
        """
        present = np.zeros(1, int)
        starts = np.zeros(1, int)
        parts = self._unit_layout
        if self.stretches > 1:
            index, arrays = arrays[-1][0, 0], arrays[:-1]
            present = np.arange(index[0], index[-1] + 1, dtype=index.dtype)
            starts = np.searchsorted(index, present)
        out = np.zeros((*arrays[0].shape[:2], self.stretches, parts.size))
        parts.part(out, "all")[:, :, present] = np.diff(starts, append=arrays[0].shape[2])
        if self.flags:
            status, arrays = arrays[-1], arrays[:-1]
            parts.part(out, "flagged")[:, :, 0] = flag_counts(self.flags, status)
        sums = parts.part(out, "summed")
        for slab in _slabs(arrays[0].shape, self.features // 8):
            sums[(*slab, present)] = self.summer(starts, *(array[slab] for array in arrays))
        return out

    def _products(self, unit_sums: np.ndarray) -> np.ndarray:
        """Return the sums over all units, as (kept, `_total_layout`), from those of each unit."""
        unit_sums = unit_sums.reshape(*unit_sums.shape[:2], self.stretches, -1)
        all_samples, flagged, sums = (
            self._unit_layout.part(unit_sums, name) for name in ("all", "flagged", "summed")
        )
        units = np.concatenate([sums[..., :1] > 0, sums], axis=-1)
        failures = np.array([flag.kind == "failure" for flag in self.flags], bool)
        units[flagged[:, :, 0, failures].any(axis=-1)] = 0  # it was diverging before it failed
        blocks = units[:, : self.blocked_particles]
        units = units.reshape(len(units), -1, units.shape[-1])
        return self._total_layout.pack(
            blocks=blocks,
            all=all_samples.sum(axis=(1, 2)),
            flagged=flagged.sum(axis=(1, 2)),
            diagonal=np.einsum("kuf,kuf->kf", units, units),
            rows=units[..., : self._rows].swapaxes(1, 2) @ units,
        )

    def _sum_whole_units(self, *arrays: np.ndarray) -> np.ndarray:
        """Return `_products` of `_unit_sums` in one task, for a chunk that holds whole units."""
        out = np.zeros((len(arrays[0]), self._total_layout.size))
        for slab in _slabs(arrays[0].shape, self.stretches * self.features // 2):
            out[slab[0]] += self._products(self._unit_sums(*(array[slab] for array in arrays)))
        return out

    def sums(self, data: RunData, pooling: Pooling, inputs: Sequence[xr.Variable]) -> xr.Variable:
        """Return the sums that `totals` takes, over the kept dimensions and a last one."""
        inputs = list(inputs)
        kept = pooling.kept(inputs)
        ds = data.ds
        if self.flags:
            inputs.append(status_like(ds, inputs))
        if self.stretches > 1:
            ends = np.arange(self.stretches + 1) * ds.sizes["time"] // self.stretches
            numbers = np.arange(self.stretches, dtype=np.min_scalar_type(self.stretches))
            index = np.repeat(numbers, np.diff(ends))
            inputs.append(chunked_like(xr.Variable("time", index), inputs[0]))
        groups = (kept, pooling.across, pooling.within)
        first = inputs[0]
        new = self._total_layout.size
        has_whole_units = all(
            len(variable.chunksizes.get(dim, "1")) == 1
            and (variable.chunks or variable.nbytes < _WHOLE_BYTES)
            for variable in inputs
            for dim in pooling.within
        )
        if has_whole_units and not self.blocked_particles:
            return pooling.checked(summed(self._sum_whole_units, inputs, groups, {"sums": new}))
        size = self.stretches * self._unit_layout.size
        if max(first.chunksizes.get("particle", [0])) * size > _MOST_SUMS:
            inputs[0] = first.chunk({"particle": max(_MOST_SUMS // size, 1)})
        units = summed(self._unit_sums, inputs, groups, {"unit": size}, kept_groups=2)
        if self.blocked_particles and pooling.across and units.chunks:
            units = units.chunk({"particle": -1})
        sums = summed(self._products, [units], (kept, pooling.across, ["unit"]), {"sums": new})
        return pooling.checked(sums)

    def totals(self, sums: np.ndarray, *, quietly: bool = False) -> Totals:
        """Return the means and their covariances, and warn of excluded and flagged samples."""
        all_samples, flagged, diagonal, rows = (
            self._total_layout.part(sums, name) for name in ("all", "flagged", "diagonal", "rows")
        )
        units, samples = rows[..., _ONE, _ONE], rows[..., _ONE, _SAMPLES]
        if not quietly:
            warn_of_exclusions(self.flags, all_samples, flagged, samples, self.missing)
        with np.errstate(divide="ignore", invalid="ignore"):
            means = rows[..., _ONE, _FEATURES] / samples[..., None]
            weight = np.where(units > 1, units / (units - 1) / samples**2, math.nan)[..., None]
        centred = rows[..., _SAMPLES, _FEATURES] - means * rows[..., _SAMPLES, _SAMPLES, None] / 2
        if self.full:
            cross = means[..., :, None] * centred[..., None, :]
            scatter = rows[..., _FEATURES, _FEATURES] - cross - cross.swapaxes(-1, -2)
            covariance = scatter * weight[..., None]
        else:
            covariance = (diagonal[..., _FEATURES] - 2 * means * centred).clip(0) * weight
        covariance_with_first = np.zeros(0)
        if self.has_covariate:
            cross = means[..., :1] * centred + means * centred[..., :1]
            covariance_with_first = (rows[..., _FEATURES.start, _FEATURES] - cross) * weight
        blocks = np.moveaxis(self._total_layout.part(sums, "blocks"), -1, -3)
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = means[..., None, None] * blocks[..., _SAMPLES, None, :, :]
            deviations = (blocks[..., _FEATURES, :, :] - expected) / samples[..., None, None, None]
        excluded = all_samples - samples
        return Totals(
            means, covariance, covariance_with_first, units, samples, excluded, deviations
        )


# Functions of means, with standard errors by the delta method.


class Statistic(NamedTuple):
    """A result: offset + scale · formula(means of the features)."""

    formula: Callable[[Means], Any]  # analytic, as its slope is taken by a complex step
    title: str
    unit: str
    scale: Any = 1.0  # a number or a Variable, like the offset
    behaviour: Behaviour = Behaviour()
    offset: Any = 0.0
    undefined: str = ""  # when it has no value, which completes "NaN where ..."
    # The variance of one sample's influence on it, as a formula of the means. Where no model tells
    # how many independent samples a unit holds, one statistic must have this to show it.
    variance_of_one: Callable[[Means], Any] | None = None


def origin_for_moments(data: RunData, sample: xr.Variable, pooling: Pooling) -> xr.Variable:
    """Return the origin from which to take powers of `sample`, so that they keep their digits.

    For a far displaced ensemble it is the first pooled sample. Otherwise it is 0, because every
    chunk would have to wait for that sample.
    """
    if not may_be_far_out(data):
        return xr.Variable((), 0.0)
    first = sample.isel(dict.fromkeys(pooling.dims, 0), missing_dims="ignore")
    return first.where(abs(first) < _RUNAWAY, 0.0)


def standardised(sample: xr.Variable, pooled: Dims) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """Return (`sample` − origin) / scale, the origin and the scale, for samples of unknown size.

    Powers of the first then neither underflow nor lose digits. The origin and the scale come from
    the first few samples along the `pooled` dimensions, as every chunk must wait for them.
    """
    pooled = [dim for dim in pooled if dim in sample.dims]
    first = sample.isel(dict.fromkeys(pooled, slice(_FIRST_SAMPLES)))
    both = xr.apply_ufunc(
        _origin_and_scale,
        first.chunk(dict.fromkeys(pooled, -1)) if first.chunks else first,
        kwargs={"pooled": len(pooled)},
        input_core_dims=[pooled],
        output_core_dims=[["origin and scale"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"origin and scale": 2}, "meta": np.empty(0)},
    )
    origin, scale = both[..., 0], both[..., 1]
    return (sample - origin) / scale, origin, scale


def _origin_and_scale(samples: np.ndarray, pooled: int) -> np.ndarray:
    """Return an origin and a power of two near the size of the samples, along a last axis.

    Medians are taken, as a particle may be running away.
    """
    rows = np.ma.masked_invalid(samples.reshape(*samples.shape[: samples.ndim - pooled], -1))
    origin = np.ma.filled(np.ma.median(rows, axis=-1), 0.0)
    size = np.ma.filled(np.ma.median(abs(np.ma.masked_equal(rows, 0)), axis=-1), 1.0)
    return np.stack([origin, np.ldexp(1.0, np.frexp(size)[1])], axis=-1)


def estimate(
    data: RunData,
    pooling: Pooling,
    inputs: Sequence[xr.Variable],
    features: Features,
    statistics: Mapping[str, Statistic],
) -> xr.Dataset:
    """Return each statistic, its `_error`, and the counts of samples behind them."""
    ds = data.ds
    names = list(features(*np.zeros((len(inputs), 1))))
    summer = feature_summer(partial(_feature_list, features))
    pool = Pool.of(data, pooling, summer, len(names), full=True)
    each = (len(statistics),)
    parts = Packing(values=each, variances=each, **dict.fromkeys(COUNTS, ()))
    # Not the statistics themselves, whose scales may be lazy.
    formulas = [
        (each.formula, each.behaviour.skew, each.variance_of_one) for each in statistics.values()
    ]
    evaluate = partial(_evaluate, pool, pooling._replace(pending=()), names, formulas, parts)
    table = finished(evaluate, pool.sums(data, pooling, inputs), {"result": parts.size})
    values, variances = parts.part(table, "values"), parts.part(table, "variances")
    sources = ErrorSources(data, pooling)
    counts = parts.part(table, "independent"), parts.part(table, "excluded")
    results = {}
    for index, (name, statistic) in enumerate(statistics.items()):
        scale = statistic.scale
        if mixed := {*getattr(scale, "dims", ())} - {*table.dims}:
            raise ValueError(
                f"pooling {sorted(mixed)} mixes systems of different mass, charge or omega0; "
                "analyse each run, or join them with redxr.sweep"
            )
        value = values[..., index] + statistic.offset
        error, reason = sources.error(statistic.behaviour, value, variances[..., index], counts)
        value = value * scale
        error = error * abs(scale)
        title = f"standard error of {statistic.title}"
        results[name] = _titled(value, statistic.title, statistic.unit)
        results[f"{name}_error"] = _titled(error, title, statistic.unit)
        with_nan_reason(results[f"{name}_error"], join_reasons(reason, statistic.undefined))
    for name, title in COUNTS.items():
        results[name] = _titled(parts.part(table, name).astype(np.int64), title, "1")
    coordinates = labelled(ds, results[name], name, title, "1").coords  # once, as it is slow
    require_free(results, coordinates)
    return xr.Dataset(results, coordinates, analyses_of(data).remarks(data) | HINT)


def _titled(variable: xr.Variable, title: str, unit: str) -> xr.Variable:
    """Return the same values with a title and a unit as their only attributes."""
    return xr.Variable(variable.dims, variable.data, attributes(title, unit))


def _feature_list(features: Features, *arrays: np.ndarray) -> list[np.ndarray]:
    """Return the features of the samples as a list, without their names."""
    return list(features(*arrays).values())


def _evaluate(
    pool: Pool,
    pooling: Pooling,
    names: list[str],
    statistics: list[tuple[Any, ...]],
    parts: Packing,
    sums: np.ndarray,
) -> np.ndarray:
    """Return the formulas' values, their variances by the delta method, and the counts, packed.

    The gradients are taken by complex-step differentiation. Each of the `statistics` is a formula,
    its squared skewness and any `variance_of_one`. The variances of a user's own samples are final.
    """
    formulas, skews, variances_of_one = zip(*statistics, strict=True)
    totals = pool.totals(sums)
    count = len(names)
    means = np.moveaxis(totals.means, -1, 0)
    steps = 1j * _COMPLEX_STEP * np.eye(count).reshape(count, *(1,) * (means.ndim - 1), -1)
    exact, stepped = (
        SimpleNamespace(**dict(zip(names, each, strict=True)))
        for each in (means, means[..., None] + steps)
    )
    with np.errstate(all="ignore"):
        values = np.stack([formula(exact) for formula in formulas], axis=-1)
        gradients = np.stack(
            [formula(stepped).imag / _COMPLEX_STEP for formula in formulas], axis=-2
        )
        variances = np.einsum("...si,...ij,...sj->...s", gradients, totals.covariance, gradients)
        units = totals.units[..., None] + np.zeros(len(formulas))
        if pooling.blocks:
            deviations = np.einsum("...sf,...fpb->...spb", gradients, totals.deviations)
            variances, units = blocked_variance(deviations, pooling.limits)
        if pooling.from_samples and not pooling.is_simulated:
            samples = totals.samples[..., None] / units
            for index, formula in enumerate(variances_of_one):
                if formula:  # the ratio of the two variances is the effective sample size
                    effective = formula(exact) / variances[..., index]
                    samples = np.fmin(samples, effective[..., None] / units).clip(1)
            samples = samples if any(variances_of_one) else np.ones(1)
            variances = variances * widening(units, samples, np.array(skews))
    return parts.pack(
        values=values,
        variances=variances.clip(0),
        samples=totals.samples,
        excluded=totals.excluded,
        independent=units.max(axis=-1),
    )


def variance_from_moments(mean: Any, mean_square: Any) -> Any:
    """Return the variance from the first two moments, never negative by rounding."""
    variance = mean_square - mean * mean
    return variance * (variance.real > 0)


def without_axis(result: xr.Dataset, *names: str) -> xr.Dataset:
    """Return `result` with the statistics `names` no longer repeated along the axes."""
    found = result.data_vars  # a coordinate may have the same name
    repeated = [name + end for name in names for end in ("", "_error") if name in found]
    return result.assign(
        {name: result.variables[name].isel(axis=0, missing_dims="ignore") for name in repeated}
    )


def measured(result: xr.Dataset, name: str, unit: Any = 1.0) -> tuple[Any, Any]:
    """Return a statistic and its standard error, as multiples of `unit`."""
    return result[name].values / unit, result[f"{name}_error"].values / abs(unit)
