"""The share of the samples in each bin, with its standard error, and as a labelled density.

At one time the errors are binomial. Over time they come from the scatter among independent units
(see `sampling`). Where the samples alone would misjudge a bin's scatter, the run's steady modes
tell it, through the intensity: the mean energy, or the mean square of another quantity.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincc, gammaln, xlogy

from redxr.analysis import predictions
from redxr.analysis.blocking import Limits, blocked_variance
from redxr.analysis.estimation import COUNTS, Pool, Summer
from redxr.analysis.kernels import bin_indices, stretch_counts, stretch_histograms, stretch_sums
from redxr.analysis.predictions import Prediction, SamplingPlan, quadratic, squares
from redxr.analysis.reduction import (
    Packing,
    finished,
    flag_counts,
    labelled,
    require_free,
    status_like,
    summed,
    warn_of_exclusions,
    with_nan_reason,
)
from redxr.analysis.sampling import FEWEST_UNITS, Pooling, mode_correction
from redxr.analysis.standard_errors import (
    SHARED_DIRECTIONS,
    ErrorSources,
    excess_z_variance,
    inflated_variance,
    join_reasons,
)
from redxr.core.cluster import warn_from_task
from redxr.core.conversion.quantities import label_in
from redxr.ensemble.dataset import RunData
from redxr.model.integrator import Flag
from redxr.model.results import attributes

_SPARSE_COUNT = 20  # a bin that expects fewer samples has a count that misjudges its scatter
_MANY_PARTICLES = 2000  # from which only the far tails are sparse, and are left to their counts
_OUTLIER_ERRORS = 6  # Poisson errors; a bin that holds so many more is not of the run described
_UNITS = {
    "x": "length",
    "p": "momentum",
    "field": "field",
    "amplitude": "length",
    "energy": "energy",
}

TALLIES = {
    "outside": "samples outside the bins",
    "samples": COUNTS["samples"],
    "excluded": COUNTS["excluded"],
}
_FEWEST_COUNTED = 10  # samples, for a binomial error to be more than a guess
# A few units can have nearly equal counts by chance. Correlation along a trajectory seldom takes a
# bin's variance below this share of the binomial one, which is then the least that is believed.
_LEAST_BINOMIAL = 0.6
_FEW_UNITS = 30  # below which that floor applies
_OUTSIDE_TOLERATED = 0.02  # of the samples, beyond edges that the user did not choose


# What the steady modes tell of a bin's scatter.


def _predict_intensity(var: str, plan: SamplingPlan) -> Prediction:
    """Predict the mean energy, or the mean square of another quantity, with its variance."""
    if var not in _UNITS:
        return Prediction()
    if var == "energy":
        return predictions.energy(plan)
    names = "xp" if var == "amplitude" else [var]
    return quadratic([term for name in names for term in squares(name, plan.axis)], plan)


def _predicted_intensity(sources: ErrorSources, var: str) -> list[xr.Variable]:
    """Return the intensity's predicted value and its two variances, over the runs and axes."""
    parts = sources.predicted(partial(_predict_intensity, var))
    if (var in sources.data.ds and "axis" in sources.data.ds[var].dims) or var == "amplitude":
        return parts
    return [part.isel(axis=0, missing_dims="ignore") for part in parts]


def _intensity_variance(sources: ErrorSources, var: str) -> xr.Variable:
    """Return the mean intensity's relative variance for the directions drawn; NaN if unknown."""
    value, own, _ = _predicted_intensity(sources, var)
    return own / value**2


def _with_intensity(data: RunData, var: str, summer: Summer) -> Summer:
    """Return a summer like `summer` that has the intensity as its first feature."""
    unit = float(data.unit(_UNITS[var]).max()) if var in _UNITS else 1.0
    return partial(_sum_with_intensity, summer, unit, 1 if var == "energy" else 2)


def _sum_with_intensity(
    summer: Summer,
    unit: float,
    power: int,
    starts: np.ndarray,
    values: np.ndarray,
    *others: np.ndarray,
) -> np.ndarray:
    """Return the sums of `summer`, with those of (values / unit)**power after the counts."""
    sums = summer(starts, values, *others)
    rows = np.ascontiguousarray(values, float).reshape(-1, values.shape[2])
    first = stretch_sums(rows, starts, 1 / unit, power == 2).reshape(*sums.shape[:3], 1)
    return np.concatenate([sums[..., :1], first, sums[..., 1:]], axis=3)


class _Gamma(NamedTuple):
    """An intensity's gamma distribution, whose shape is half the number of squares in it."""

    shape: float
    level: xr.Variable  # the intensity at each edge, over its mean, times the shape
    side: Any  # the share of that intensity's samples that lie there, negative to the left of 0

    @property
    def flow(self) -> xr.Variable:
        """The share that moves up over each edge, per relative rise of the intensity."""
        return self.side * np.exp(xlogy(self.shape, self.level) - self.level - gammaln(self.shape))


def _gamma(data: RunData, var: str, edges: np.ndarray, mean: xr.Variable) -> _Gamma:
    """Return the gamma distribution of a Gaussian motion's intensity, at the `edges` of `var`."""
    scaled = xr.Variable("edge", edges) / data.unit(_UNITS[var])
    if var == "energy":
        axes = data.ds.sizes.get("axis", 1)
        return _Gamma(axes, axes * scaled.clip(0) / mean, 1.0)
    if var == "amplitude":
        return _Gamma(1, scaled.clip(0) ** 2 / mean, 1.0)
    return _Gamma(0.5, scaled**2 / mean / 2, (scaled >= 0) - 0.5)


def _across_bins(var: str, at_edges: xr.Variable) -> xr.Variable:
    """Return the value at each bin's lower edge, less that at its upper one."""
    drop = at_edges.isel(edge=slice(-1)) - at_edges.isel(edge=slice(1, None))
    return xr.Variable([f"{var}_bin" if dim == "edge" else dim for dim in drop.dims], drop.data)


def _shared_variance_in_bins(sources: ErrorSources, var: str, edges: np.ndarray) -> xr.Variable:
    """Return each share's variance between seeds, from shared directions; NaN if unknown."""
    if var not in _UNITS:
        return xr.Variable((), math.nan)
    value, _, shared = _predicted_intensity(sources, var)
    return _across_bins(var, _gamma(sources.data, var, edges, value).flow) ** 2 * shared / value**2


def _expected_shares(sources: ErrorSources, var: str, edges: np.ndarray) -> xr.Variable | None:
    """Return each bin's expected share, which gives the error of a sparse bin.

    Return None unless the shares are of few particles at one time, and the modes predict them.
    """
    data = sources.data
    pooling = sources.pooling
    one_time = math.prod(data.ds.sizes[dim] for dim in pooling.within) == 1
    if not (
        one_time and var in _UNITS and pooling.particles < _MANY_PARTICLES and data.is_simulated
    ):
        return None
    if var in ("energy", "amplitude") and any(len(model.lines) > 1 for model in data.models):
        return None  # their squares then have unequal weights
    value = _predicted_intensity(sources, var)[0]
    if value.isnull().all():
        return None
    gamma = _gamma(data, var, edges, value)
    tail = gammaincc(gamma.shape, gamma.level) - 1
    gaussian = _across_bins(var, gamma.side * tail)
    # A kurtosis acts like a scatter of the intensity, with a third of it for a relative variance.
    excess = sources.plans.table(partial(_kurtosis, var), 1)[0]
    excess = excess if "axis" in value.dims else excess.isel(axis=0, missing_dims="ignore")
    shift = _across_bins(var, gamma.flow * (gamma.level - gamma.shape - 1)) * excess / 6
    return gaussian * np.exp(
        (shift / gaussian.where(gaussian > 0)).clip(max=1) / max(gamma.shape, 1)
    )


def _sparse_errors(
    expected: xr.Variable, shares: xr.Variable, samples: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """Return a mask of the sparse bins, and the binomial error of each `expected` share."""
    count = expected * samples
    fits = (count < _SPARSE_COUNT) & (
        shares * samples <= count + _OUTLIER_ERRORS * (count**0.5 + 0.5)
    )
    return fits, (expected * (1 - expected).clip(0) / samples.clip(1)) ** 0.5


def _kurtosis(var: str, plan: SamplingPlan) -> list[float]:
    """Return the predicted excess kurtosis of the signal behind `var`, as a row of one number."""
    return [plan.averages.kurtosis((var if var in ("p", "field") else "x", plan.axis))]


# Counting the samples, and labelling the density.


def _cells(edges: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Return each pair's flat cell index; two further indices mean outside and not finite."""
    indices = [
        bin_indices(array.ravel(), borders) for array, borders in zip(arrays, edges, strict=True)
    ]
    rows, columns = (borders.size - 1 for borders in edges)
    beyond = np.maximum(indices[0] - rows, indices[1] - columns)
    return np.where(beyond < 0, indices[0] * columns + indices[1], rows * columns + beyond)


def count_cells(edges: Sequence[np.ndarray], starts: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    """Count the samples in each cell and outside all cells. Given `edges`, this is a `Summer`."""
    size = math.prod(borders.size - 1 for borders in edges) + 2
    shape = arrays[0].shape
    rows = [np.ascontiguousarray(array, float).reshape(-1, shape[2]) for array in arrays]
    if len(edges) == 1:
        counts = stretch_histograms(rows[0], starts, edges[0])
    else:
        counts = stretch_counts(_cells(edges, rows).reshape(-1, shape[2]), starts, size)
    counts = counts.reshape(*shape[:2], starts.size, size)[..., :-1]
    return np.concatenate([counts.sum(axis=3, keepdims=True), counts], axis=3)


def _count_layout(flags: Sequence[Flag], cells: int) -> Packing:
    """Return the layout of the counts from which binomial errors are found."""
    return Packing(all=(), flagged=(len(flags),), samples=(), counts=(cells + 1,))


def _table_layout(cells: int) -> Packing:
    """Return the layout of the shares and their errors: in each cell, and then outside."""
    return Packing(shares=(cells + 1,), errors=(cells + 1,), outside=(), samples=(), excluded=())


def _pack_table(shares: np.ndarray, errors: np.ndarray, samples: np.ndarray, excluded: Any) -> Any:
    """Pack shares, errors and counts into the layout of `_table_layout`."""
    outside = np.nan_to_num(shares[..., -1] * samples).round()
    return _table_layout(shares.shape[-1] - 1).pack(
        shares=shares, errors=errors, outside=outside, samples=samples, excluded=excluded
    )


def _count_samples(
    flags: Sequence[Flag], edges: Sequence[np.ndarray], *arrays: np.ndarray
) -> np.ndarray:
    """Return the counts of `_count_layout`. The arrays are over (kept, pooled), the status last."""
    *values, status = arrays
    counts = count_cells(edges, np.zeros(1, int), *(array[:, None] for array in values))[:, 0, 0]
    return _count_layout(flags, counts.shape[1] - 2).pack(
        all=np.full(len(status), status.shape[1]),
        flagged=flag_counts(flags, status),
        samples=counts[:, 0],
        counts=counts[:, 1:],
    )


def _finish_plain(flags: Sequence[Flag], missing: str, cells: int, sums: np.ndarray) -> np.ndarray:
    """Return the table of shares with binomial errors, and warn of samples that were left out."""
    all_samples, flagged, samples, counts = (
        _count_layout(flags, cells).part(sums, name)
        for name in ("all", "flagged", "samples", "counts")
    )
    warn_of_exclusions(flags, all_samples, flagged, samples, missing)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = counts / samples[..., None]
        # An empty or a full bin is no surer than one that is a sample away from it.
        total = np.where(samples >= _FEWEST_COUNTED, samples, math.nan)[..., None]
        clipped = counts.clip(1, total - 1) / total
        errors = np.sqrt(clipped * (1 - clipped) / (total - 1))
    return _pack_table(shares, errors, samples, all_samples - samples)


def _finish_units(
    pool: Pool, limits: Limits, counted: bool, sums: np.ndarray, *intensity: Any
) -> np.ndarray:
    """Return the table of shares, with errors from the scatter among independent units.

    If the pool has the intensity as a covariate, each share is regressed on it. `intensity` then
    holds its predicted relative variance, and the `stretch_correction` for where that is unknown.
    If it has blocks, they make stretches within the `limits`.
    """
    totals = pool.totals(sums)
    shares = totals.means
    variances = totals.covariance
    units = totals.units[..., None]
    if pool.blocked_particles:
        variances, units = blocked_variance(totals.deviations, limits)
    if pool.has_covariate:
        # The stretches give the residual variance, and the modes give that of the intensity.
        relative, correction = (np.asarray(part)[..., None] for part in intensity)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = totals.covariance_with_first / variances[..., :1]
            residual = (
                (variances - slopes * totals.covariance_with_first).clip(0)
                * (units - 1)
                / (units - 2)
            )
            # The squared slopes, less their sampling variance.
            squared_slopes = (slopes**2 - residual / variances[..., :1] / (units - 1)).clip(0)
        modelled = residual + squared_slopes * relative * shares[..., :1] ** 2
        variances = np.where(np.isnan(relative), variances * correction, modelled)[..., 1:]
        shares = shares[..., 1:]
    if counted:
        least = _LEAST_BINOMIAL * shares * (1 - shares) / totals.samples[..., None].clip(1)
        variances = np.maximum(variances, least * (units < _FEW_UNITS))
    variances = inflated_variance(
        np.where((shares > 0) | (not counted), variances, math.nan), excess_z_variance(units, 1)
    )
    return _pack_table(shares, np.sqrt(variances), totals.samples, totals.excluded)


def _mind_the_edges(cells: int, table: np.ndarray) -> np.ndarray:
    """Warn if too many samples lie outside the default bins, and return `table` unchanged."""
    outside = np.nan_to_num(_table_layout(cells).part(table, "shares")[..., cells]).max()
    if outside > _OUTSIDE_TOLERATED:
        warn_from_task(f"{outside:.0%} of the samples lie outside the default bins; give range=")
    return table


def plain_shares(
    data: RunData, pooling: Pooling, inputs: Sequence[xr.Variable], edges: Sequence[np.ndarray]
) -> xr.Variable:
    """Return the table of shares for `density_from`, with binomial errors."""
    cells = math.prod(borders.size - 1 for borders in edges)
    flags = pooling.flags_of(data)
    status = status_like(data.ds, inputs) if flags else xr.Variable((), np.uint8(0))
    groups = (pooling.kept(inputs), pooling.dims)
    new = {"sums": _count_layout(flags, cells).size}
    sums = summed(partial(_count_samples, flags, edges), [*inputs, status], groups, new)
    sums = pooling.checked(sums)
    return finished(
        partial(_finish_plain, flags, pooling.missing, cells),
        sums,
        {"table": _table_layout(cells).size},
    )


def unit_shares(
    sources: ErrorSources,
    var: str,
    values: xr.Variable,
    summer: Summer,
    bins: int,
    *,
    counted: bool = True,
    others: Sequence[xr.Variable] = (),
) -> xr.Variable:
    """Return the table of shares of `var`, with errors from the scatter of independent units.

    The samples are `counted` if the summer puts each in one bin, and does not spread it. It
    takes the `others` after the values.
    """
    data = sources.data
    pooling = sources.pooling
    features = bins + 1  # the last is the outside
    has_covariate = pooling.stretches > 1 and not pooling.from_samples
    if has_covariate:
        summer = _with_intensity(data, var, summer)
        features += 1
    pool = Pool.of(data, pooling, summer, features, has_covariate=has_covariate)
    sums = pool.sums(data, pooling, [values, *others])
    known = (_intensity_variance(sources, var), sources.correction) if has_covariate else ()
    new = {"table": _table_layout(bins).size}
    return finished(partial(_finish_units, pool, pooling.limits, counted), sums, new, others=known)


def density_from(
    ds: xr.Dataset,
    table: xr.Variable,
    axes: Sequence[tuple[xr.DataArray, np.ndarray]],
    sources: ErrorSources | None = None,
) -> xr.DataArray:
    """Return the density over the bins of each (quantity, edges), from a table of shares.

    It has errors if their `sources` are given.
    """
    bins = {f"{values.name}_bin": edges.size - 1 for values, edges in axes}
    cells = math.prod(bins.values())
    area = np.ones(())
    coordinates: dict[str, Any] = {}
    for name, (values, edges) in zip(bins, axes, strict=True):
        attrs = attributes(values.attrs.get("long_name", str(values.name)), label_in(values.attrs))
        coordinates[name] = xr.Variable(name, (edges[1:] + edges[:-1]) / 2, attrs)
        area = np.multiply.outer(area, np.diff(edges))

    require_free([*bins, "error", *TALLIES], table.dims[:-1])

    def part(name: str, new: Mapping[str, int], per: Any = 1.0) -> xr.Variable:
        return finished(partial(_pick, cells, name, (*new.values(),), per), table, new)

    unit = _inverse_unit([label_in(values.attrs) for values, _ in axes])
    if sources:
        error = part("errors", bins, area)
        reason = _nan_reason(sources)
        var = str(axes[0][0].name)
        edges = axes[0][1]
        dims = error.dims
        widths = xr.Variable([*bins], area)
        expected = _expected_shares(sources, var, edges)
        if expected is not None:
            fits, binomial = _sparse_errors(expected, part("shares", bins), part("samples", {}))
            error = xr.where(fits, binomial / widths, error).transpose(*dims)
        if sources.shared is not None:
            shared = _shared_variance_in_bins(sources, var, edges)
            error = ((error**2 + shared / widths**2) ** 0.5).transpose(*dims)
            if shared.isnull().any():
                reason = (
                    SHARED_DIRECTIONS
                    if shared.isnull().all()
                    else join_reasons(SHARED_DIRECTIONS, reason)
                )
        if sources.pooling.blocks:
            factor = mode_correction(sources.data, sources.pooling, with_shared=False)
            error = (error * factor**0.5).transpose(*dims)
            reason = join_reasons("a bin is empty", sources.not_from_samples(factor))
        error.attrs = attributes("standard error", unit)
        coordinates["error"] = with_nan_reason(error, reason)
    for name, title in TALLIES.items():
        count = finished(partial(_tally, cells, name), table, {}, np.int64)
        coordinates[name] = count
        count.attrs = attributes(title, "1")
    density = part("shares", bins, area)
    return labelled(ds, density, "density", "probability density", unit, coordinates)


def _pick(cells: int, name: str, shape: tuple[int, ...], per: Any, table: np.ndarray) -> np.ndarray:
    """Return a part of a table of shares in this `shape`, without the outside, divided by `per`."""
    part = _table_layout(cells).part(table, name)
    return (part[..., :cells] if shape else part).reshape((*table.shape[:-1], *shape)) / per


def _tally(cells: int, name: str, table: np.ndarray) -> np.ndarray:
    """Return one of the `TALLIES` in a table of shares."""
    return _table_layout(cells).part(table, name).astype(np.int64)


def _nan_reason(sources: ErrorSources) -> str:
    """Return the reasons for which the error of a bin's share may be NaN."""
    pooling = sources.pooling
    sizes = sources.data.ds.sizes
    if math.prod(sizes[dim] for dim in pooling.within) == 1:
        is_few = pooling.particles < _FEWEST_COUNTED
        return sources.too_few() if is_few else sources.too_few_left()
    if pooling.particles * pooling.stretches < FEWEST_UNITS:
        return sources.too_few()
    stretch_reason = sources.not_in_stretches() if sources.correction.isnull().any() else ""
    return join_reasons(
        "a bin that is pooled over time is empty", stretch_reason, sources.too_few_left()
    )


def _inverse_unit(units: list[str]) -> str:
    """Return the label of one over the product of `units`, with brackets where they are needed."""
    # Without brackets, 1/V/m would be read as 1/(V m).
    names = [unit for unit in units if unit not in ("", "1")]
    product = " ".join(f"({unit})" if "/" in unit else unit for unit in names[:-1])
    product = f"{product} {names[-1]}".strip() if names else ""
    return f"1/({product})" if {*product} & {*" /*·⋅"} else f"1/{product}".removesuffix("/")


def with_range_warning(table: xr.Variable, cells: int, chosen: bool) -> xr.Variable:
    """Return `table`, made to warn of samples outside unless the user has `chosen` the edges."""
    size = {"checked": table.shape[-1]}
    return table if chosen else finished(partial(_mind_the_edges, cells), table, size)
