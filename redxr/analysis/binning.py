"""The share of the samples in each bin, with its standard error."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincc, gammaln, xlogy

from redxr.analysis import predictions
from redxr.analysis.estimation import COUNTS, Pool, Summer
from redxr.analysis.kernels import bin_indices, stretch_counts, stretch_histograms, stretch_sums
from redxr.analysis.predictions import Design, Prediction, quadratic, squares
from redxr.analysis.reduction import (
    Packing,
    finished,
    flag_counts,
    labelled,
    report,
    require_free,
    summed,
)
from redxr.analysis.sampling import FEWEST_UNITS, Pooling
from redxr.analysis.standard_errors import ErrorSources, explained, or_where, roughness, widened
from redxr.core.cluster import warn_from_task
from redxr.core.conversion.quantities import label_in
from redxr.ensemble.dataset import RunData
from redxr.model.integrator import Flag
from redxr.model.results import attributes

# What the steady modes tell of a bin's scatter, where its samples alone would misjudge it.

_SPARSE = 20  # samples that a bin expects, below which its count is a poor guide to its scatter
_MANY = 2000  # particles, from which only the far tails are sparse, and are left to their counts
_UNLIKELY = 6  # Poisson errors; a bin that holds so many more is not of the run described
_UNITS = {
    "x": "length",
    "p": "momentum",
    "field": "field",
    "amplitude": "length",
    "energy": "energy",
}


def _intensity(var: str, design: Design) -> Prediction:
    """Of the mean energy, or of the mean square of another quantity."""
    if var not in _UNITS:
        return Prediction()
    if var == "energy":
        return predictions.energy(design)
    names = "xp" if var == "amplitude" else [var]
    return quadratic([term for name in names for term in squares(name, design.axis)], design)


def _predicted(sources: ErrorSources, var: str) -> list[xr.Variable]:
    parts = sources.predicted(partial(_intensity, var))
    if (var in sources.data.ds and "axis" in sources.data.ds[var].dims) or var == "amplitude":
        return parts
    return [part.isel(axis=0, missing_dims="ignore") for part in parts]


def intensity_variance(sources: ErrorSources, var: str) -> xr.Variable:
    """The relative variance of the mean intensity for the directions drawn; NaN if unknown."""
    value, own, _ = _predicted(sources, var)
    return own / value**2


def with_intensity(data: RunData, var: str, summer: Summer) -> Summer:
    """`summer`, with the intensity as a first feature."""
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
        """A rise of the intensity by a share δ carries δ times this share up over each edge."""
        return self.side * np.exp(xlogy(self.shape, self.level) - self.level - gammaln(self.shape))


def _gamma(data: RunData, var: str, edges: np.ndarray, mean: xr.Variable) -> _Gamma:
    scaled = xr.Variable("edge", edges) / data.unit(_UNITS[var])
    if var == "energy":
        axes = data.ds.sizes.get("axis", 1)
        return _Gamma(axes, axes * scaled.clip(0) / mean, 1.0)
    if var == "amplitude":
        return _Gamma(1, scaled.clip(0) ** 2 / mean, 1.0)
    return _Gamma(0.5, scaled**2 / mean / 2, (scaled >= 0) - 0.5)


def _across_bins(var: str, at_edges: xr.Variable) -> xr.Variable:
    """The value at each bin's lower edge, less that at its upper one."""
    drop = at_edges.isel(edge=slice(-1)) - at_edges.isel(edge=slice(1, None))
    return xr.Variable([f"{var}_bin" if dim == "edge" else dim for dim in drop.dims], drop.data)


def shared_in_bins(sources: ErrorSources, var: str, edges: np.ndarray) -> xr.Variable:
    """The variance of each bin's share from seed to seed, by shared directions; NaN if unknown."""
    if var not in _UNITS:
        return xr.Variable((), math.nan)
    value, _, shared = _predicted(sources, var)
    return _across_bins(var, _gamma(sources.data, var, edges, value).flow) ** 2 * shared / value**2


def with_sparse_bins(
    sources: ErrorSources,
    var: str,
    edges: np.ndarray,
    shares: xr.Variable,
    errors: xr.Variable,
    samples: xr.Variable,
) -> xr.Variable | None:
    """The `errors` of `shares` at one time, with sparse bins' from the share that they expect."""
    data, pooling = sources.data, sources.pooling
    one_time = math.prod(data.ds.sizes[dim] for dim in pooling.within) == 1
    if not (one_time and var in _UNITS and pooling.particles < _MANY and data.is_described):
        return None
    if var in ("energy", "amplitude") and any(len(model.lines) > 1 for model in data.models):
        return None  # their squares then have unequal weights
    value = _predicted(sources, var)[0]
    if value.isnull().all():
        return None
    gamma = _gamma(data, var, edges, value)
    beyond = gammaincc(gamma.shape, gamma.level) - 1
    plain = _across_bins(var, gamma.side * beyond)
    # A kurtosis acts like a scatter of the intensity, with a third of it for a relative variance.
    excess = sources.designs.table(partial(_kurtosis, var), 1)[0]
    excess = excess if "axis" in value.dims else excess.isel(axis=0, missing_dims="ignore")
    shift = _across_bins(var, gamma.flow * (gamma.level - gamma.shape - 1)) * excess / 6
    expected = plain * np.exp((shift / plain.where(plain > 0)).clip(max=1) / max(gamma.shape, 1))
    count = expected * samples
    fits = (count < _SPARSE) & (shares * samples <= count + _UNLIKELY * (count**0.5 + 0.5))
    return xr.where(fits, (expected * (1 - expected).clip(0) / samples.clip(1)) ** 0.5, errors)


def _kurtosis(var: str, design: Design) -> list[float]:
    return [design.averages.kurtosis((var if var in ("p", "field") else "x", design.axis))]


# The share of the samples in each bin, with its error, and as a labelled density.

TALLIES = {
    "outside": "samples outside the bins",
    "samples": COUNTS["samples"],
    "excluded": COUNTS["excluded"],
}
_FEWEST_COUNTED = 10  # samples, for a binomial error to be more than a guess
# A few units can have nearly equal counts by chance. Correlation along a trajectory seldom takes a
# bin's variance below this share of the binomial one, which is then the least that is believed.
_FEWEST_UNALIKE, _LEAST_BINOMIAL = 30, 0.6
_OUTSIDE_TOLERATED = 0.02  # of the samples, beyond edges that the user did not choose
_SHARED = (
    "shared directions add a scatter that is known only in a steady linear run; "
    "give directions='per_particle'"
)


def _cells(edges: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Each pair's flat cell; then one index for outside, and one for not finite."""
    indices = [
        bin_indices(array.ravel(), borders) for array, borders in zip(arrays, edges, strict=True)
    ]
    rows, columns = (borders.size - 1 for borders in edges)
    beyond = np.maximum(indices[0] - rows, indices[1] - columns)
    return np.where(beyond < 0, indices[0] * columns + indices[1], rows * columns + beyond)


def count_cells(edges: Sequence[np.ndarray], starts: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    """A `Summer` whose features are the cells, and the outside."""
    size, shape = math.prod(borders.size - 1 for borders in edges) + 2, arrays[0].shape
    rows = [np.ascontiguousarray(array, float).reshape(-1, shape[2]) for array in arrays]
    if len(edges) == 1:
        counts = stretch_histograms(rows[0], starts, edges[0])
    else:
        counts = stretch_counts(_cells(edges, rows).reshape(-1, shape[2]), starts, size)
    counts = counts.reshape(*shape[:2], starts.size, size)[..., :-1]
    return np.concatenate([counts.sum(axis=3, keepdims=True), counts], axis=3)


def _plain_sums(flags: Sequence[Flag], cells: int) -> Packing:
    return Packing(all=(), flagged=(len(flags),), samples=(), counts=(cells + 1,))


def _table(cells: int) -> Packing:
    """Shares of the samples and their errors: in each cell, and then outside."""
    return Packing(shares=(cells + 1,), errors=(cells + 1,), outside=(), samples=(), excluded=())


def _tabled(shares: np.ndarray, errors: np.ndarray, samples: np.ndarray, excluded: Any) -> Any:
    outside = np.nan_to_num(shares[..., -1] * samples).round()
    return _table(shares.shape[-1] - 1).pack(
        shares=shares, errors=errors, outside=outside, samples=samples, excluded=excluded
    )


def _count_plainly(
    flags: Sequence[Flag], edges: Sequence[np.ndarray], *arrays: np.ndarray
) -> np.ndarray:
    """`_plain_sums` of samples (kept, pooled), which their status follows."""
    *values, status = arrays
    counts = count_cells(edges, np.zeros(1, int), *(array[:, None] for array in values))[:, 0, 0]
    return _plain_sums(flags, counts.shape[1] - 2).pack(
        all=np.full(len(status), status.shape[1]),
        flagged=flag_counts(flags, status),
        samples=counts[:, 0],
        counts=counts[:, 1:],
    )


def _finish_plain(flags: Sequence[Flag], cells: int, sums: np.ndarray) -> np.ndarray:
    every, flagged, samples, counts = (
        _plain_sums(flags, cells).part(sums, name)
        for name in ("all", "flagged", "samples", "counts")
    )
    report(flags, every, flagged, samples)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = counts / samples[..., None]
        # An empty or a full bin is no surer than one that is a sample away from it.
        total = np.where(samples >= _FEWEST_COUNTED, samples, math.nan)[..., None]
        likely = counts.clip(1, total - 1) / total
        errors = np.sqrt(likely * (1 - likely) / (total - 1))
    return _tabled(shares, errors, samples, every - samples)


def _finish_units(pool: Pool, counted: bool, sums: np.ndarray, *intensity: Any) -> np.ndarray:
    """A pool that is `led` by the `intensity` takes what is known of that."""
    totals = pool.totals(sums)
    shares, variances, units = totals.means, totals.covariance, totals.units[..., None]
    if pool.led:
        # Stretches show what the intensity leaves unexplained, and the modes tell its own scatter.
        relative, correction = (np.asarray(part)[..., None] for part in intensity)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = totals.with_first / variances[..., :1]
            rest = (variances - slopes * totals.with_first).clip(0) * (units - 1) / (units - 2)
            squares = (slopes**2 - rest / variances[..., :1] / (units - 1)).clip(0)  # less noise
        known = rest + squares * relative * shares[..., :1] ** 2
        variances = np.where(np.isnan(relative), variances * correction, known)[..., 1:]
        shares = shares[..., 1:]
    if counted:
        least = _LEAST_BINOMIAL * shares * (1 - shares) / totals.samples[..., None].clip(1)
        variances = np.maximum(variances, least * (units < _FEWEST_UNALIKE))
    variances = widened(
        np.where((shares > 0) | (not counted), variances, math.nan), roughness(units, 1)
    )
    return _tabled(shares, np.sqrt(variances), totals.samples, totals.excluded)


def _mind_the_edges(cells: int, table: np.ndarray) -> np.ndarray:
    outside = np.nan_to_num(_table(cells).part(table, "shares")[..., cells]).max()
    if outside > _OUTSIDE_TOLERATED:
        warn_from_task(f"{outside:.0%} of the samples lie outside the default bins; give range=")
    return table


def plain_shares(
    data: RunData, pooling: Pooling, inputs: Sequence[xr.Variable], edges: Sequence[np.ndarray]
) -> xr.Variable:
    """The table for `density_from`, with binomial errors."""
    cells, flags = math.prod(borders.size - 1 for borders in edges), data.flags
    status = data.ds.variables.get("status", xr.Variable((), np.uint8(0)))
    # A quantity of a whole path, such as a kick, has no time, and takes the path's worst flag.
    if spanned := [dim for dim in status.dims if all(dim not in each.dims for each in inputs)]:
        status = status.max(spanned)
    groups = (pooling.kept(inputs), pooling.across + pooling.within)
    new = {"sums": _plain_sums(flags, cells).size}
    sums = summed(partial(_count_plainly, flags, edges), [*inputs, status], groups, new)
    sums = pooling.checked(sums)
    return finished(partial(_finish_plain, flags, cells), sums, {"table": _table(cells).size})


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
    """`plain_shares` of the quantity `var`, with errors from the scatter of independent units.

    The samples are `counted` if the summer puts each in one bin, and does not spread it. It
    takes the `others` after the values.
    """
    data, pooling = sources.data, sources.pooling
    if led := pooling.stretches > 1:
        summer = with_intensity(data, var, summer)
    pool = Pool(summer, bins + 1 + led, pooling.stretches, data.flags, led=led)
    sums = pool.sums(data, pooling, [values, *others])
    known = (intensity_variance(sources, var), sources.correction) if led else ()
    new = {"table": _table(bins).size}
    return finished(partial(_finish_units, pool, counted), sums, new, others=known)


def density_from(
    ds: xr.Dataset,
    table: xr.Variable,
    axes: Sequence[tuple[xr.DataArray, np.ndarray]],
    sources: ErrorSources | None = None,
) -> xr.DataArray:
    """The density over the bins of each (quantity, edges), from a table of shares.

    It has errors if their `sources` are given.
    """
    bins = {f"{values.name}_bin": edges.size - 1 for values, edges in axes}
    cells = math.prod(bins.values())
    area: Any = 1.0
    coordinates: dict[str, Any] = {}
    for name, (values, edges) in zip(bins, axes, strict=True):
        own = attributes(values.attrs.get("long_name", str(values.name)), label_in(values.attrs))
        coordinates[name] = (name, (edges[1:] + edges[:-1]) / 2, own)
        area = area * xr.Variable(name, np.diff(edges))

    require_free([*bins, "error", *TALLIES], table.dims[:-1])

    # Each lazy operation takes as long as binning 300,000 samples, so none is repeated.
    part = cache(partial(_table(cells).part, table))

    @cache
    def over_bins(name: str) -> xr.Variable:
        data = part(name)[..., :cells].data.reshape(*table.shape[:-1], *bins.values())
        return xr.Variable([*table.dims[:-1], *bins], data)

    unit = _inverse([label_in(values.attrs) for values, _ in axes])
    if sources:
        error, reason = over_bins("errors"), _reason(sources)
        var, edges, dims = str(axes[0][0].name), axes[0][1], error.dims
        found = over_bins("shares"), error, part("samples")
        if (sparse := with_sparse_bins(sources, var, edges, *found)) is not None:
            error = sparse.transpose(*dims)
        if sources.shared is not None:
            shared = shared_in_bins(sources, var, edges)
            error = ((error**2 + shared) ** 0.5).transpose(*dims)
            if shared.isnull().any():
                reason = _SHARED if shared.isnull().all() else or_where(_SHARED, reason)
        error = error / area
        error.attrs = attributes("standard error", unit)
        coordinates["error"] = explained(error, reason)
    for name, title in TALLIES.items():
        coordinates[name] = count = part(name).astype(np.int64)
        count.attrs = attributes(title, "1")
    density = labelled(ds, over_bins("shares") / area, "density", "probability density", unit)
    return density.assign_coords(coordinates)


def _reason(sources: ErrorSources) -> str:
    """Return the reasons for which the error of a bin's share may be NaN."""
    pooling, sizes = sources.pooling, sources.data.ds.sizes
    if math.prod(sizes[dim] for dim in pooling.within) == 1:
        is_few = pooling.particles < _FEWEST_COUNTED
        return sources.too_few() if is_few else sources.too_few_left()
    if pooling.particles * pooling.stretches < FEWEST_UNITS:
        return sources.too_few()
    hidden = sources.not_in_stretches() if sources.correction.isnull().any() else ""
    return or_where("a bin that is pooled over time is empty", hidden, sources.too_few_left())


def _inverse(units: list[str]) -> str:
    """One over the product of `units`. Without brackets, 1/V/m would be 1/(V m)."""
    names = [unit for unit in units if unit not in ("", "1")]
    product = " ".join(f"({unit})" if "/" in unit else unit for unit in names[:-1])
    product = f"{product} {names[-1]}".strip() if names else ""
    return f"1/({product})" if {*product} & {*" /*·⋅"} else f"1/{product}".removesuffix("/")


def watched(table: xr.Variable, cells: int, chosen: bool) -> xr.Variable:
    """`table`, which warns of samples outside unless the user has `chosen` the edges."""
    size = {"checked": table.shape[-1]}
    return table if chosen else finished(partial(_mind_the_edges, cells), table, size)
