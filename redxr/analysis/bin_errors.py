"""What the steady modes tell of a bin's scatter, where its samples alone would misjudge it."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincc, gammaln, xlogy

from redxr.analysis import predictions
from redxr.analysis.pooling import Summer
from redxr.analysis.predictions import Design, Prediction, quadratic, squares
from redxr.analysis.standard_errors import ErrorSources
from redxr.ensemble.dataset import RunData
from redxr.kernels.binning import stretch_sums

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
