"""Errors of any result, from leaving out groups of particles or stretches of time in turn.

This is the delete-m jackknife for unequal groups, of Busing, Meijer and van der Leeden. A result is
found along the dimension `REPLICATE`: first from all samples, and then without each group.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.blocking import FEWEST_STRETCHES, Limits, independent_stretches, joined
from redxr.analysis.estimation import Pool, feature_summer, standardised
from redxr.analysis.reduction import finished
from redxr.analysis.sampling import FEWEST_UNITS, Pooling, mode_correction
from redxr.analysis.standard_errors import (
    UNKNOWN_SKEW,
    ErrorSources,
    widening,
)
from redxr.ensemble.dataset import RunData

REPLICATE = "left out"
MOST_GROUPS = 32  # give an error to 13%
_MOST_STRETCHES = 16  # long ones keep more of the pairs of samples that a lag joins


class Groups(NamedTuple):
    """The groups of samples to leave out, and what makes a standard error of their effect."""

    dim: str = ""  # "particle" or "time"; "" if the samples are too few for any
    edges: np.ndarray = np.zeros(1, int)  # the positions along it at which they begin, and the end
    independent: xr.Variable = xr.Variable((), 0)  # how many there are once stretches are joined
    factor: xr.Variable = xr.Variable((), math.nan)  # on the variance
    reason: str = ""  # for which an error may be NaN
    order: np.ndarray | None = None  # of the particles, if `edges` count them in another

    def error(self, replicates: xr.Variable) -> xr.Variable:
        """Return the standard error of a result; for a complex one, the rms of its two parts'."""
        variance = finished(
            partial(_variance, np.diff(self.edges)),
            replicates.transpose(..., REPLICATE),
            {},
            others=[self.independent],
        )
        # The result may have pooled a sweep, and then takes the worst of its runs.
        factor = self.factor.max(
            [d for d in self.factor.dims if d not in variance.dims], skipna=False
        )
        return ((variance * factor) ** 0.5).transpose(*variance.dims)


def _variance(sizes: np.ndarray, replicates: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Return the variance from the `replicates`, with the groups joined into `independent` ones."""
    count = int(independent)
    if not count:
        return np.full(replicates.shape[:-1], math.nan)
    shares = sizes / sizes.sum()
    effects = (replicates[..., 1:] - replicates[..., :1]) * (1 - shares)
    effects = joined(effects - shares * effects.sum(axis=-1, keepdims=True), count)
    shares = joined(shares, count)
    parts = 2 if np.iscomplexobj(effects) else 1
    return (abs(effects) ** 2 / (1 - shares)).sum(axis=-1) / parts


def groups_of(
    data: RunData,
    pooling: Pooling,
    samples: Sequence[xr.Variable],
    most: int = MOST_GROUPS,
    *,
    is_quadratic: bool = False,
    with_shared: bool = True,
    skew: float = UNKNOWN_SKEW,
) -> Groups:
    """Return up to `most` groups of particles or, if those are few, stretches of time.

    The `pooling` is from the samples alone. Stretches are tested on these `samples` when the error
    is computed. `skew` is as in `Behaviour`, and the other options are as for `mode_correction`.
    """
    sources = ErrorSources(data, pooling)
    factor = mode_correction(data, pooling, is_quadratic=is_quadratic, with_shared=with_shared)
    reason = sources.not_from_samples(factor)
    # Of a user's own samples, all are given the benefit of the doubt.
    in_all: float = pooling.particles * math.prod(data.ds.sizes[dim] for dim in pooling.within)
    if pooling.is_simulated:
        in_all = float(sources.samples.min()) * pooling.particles * pooling.stretches
    if pooling.particles >= FEWEST_UNITS:
        edges = _edges(pooling.particles, min(most, pooling.particles))
        order, starts = _by_seed_and_id(data.ds)
        if with_shared and sources.shared is not None and starts.size >= FEWEST_UNITS:
            edges = np.append(starts, pooling.particles)[
                _edges(starts.size, min(most, starts.size))
            ]
            factor, reason = xr.Variable((), 1.0), sources.too_few()
        count = edges.size - 1
        factor = factor * float(widening(count, in_all / count, skew))
        return Groups("particle", edges, xr.Variable((), count), factor, reason, order)
    count = min(most, _MOST_STRETCHES, pooling.stretches, pooling.blocks // 4)
    if count < FEWEST_STRETCHES or factor.isnull().all():
        return Groups(reason=reason)
    count = 2 ** (count.bit_length() - 1)
    factor = factor * float(widening(count, in_all / count, skew))
    tests = [_test_stretches(data, pooling, each, count) for each in samples]
    found = xr.Variable.concat(tests, "sample")
    independent, missed = found[..., 0].min(), found[..., 1].max()
    independent = independent.where(independent >= FEWEST_STRETCHES, 0)
    edges = _edges(data.ds.sizes["time"], count)
    return Groups("time", edges, independent, factor / (1 - missed), reason)


def _edges(size: int, count: int) -> np.ndarray:
    """Return the edges of `count` nearly equal parts of a dimension of this `size`."""
    return np.arange(count + 1) * size // count


def _by_seed_and_id(ds: xr.Dataset) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the particles' order, or None if they are in it, and where each seed then starts.

    Particles that a user has sorted by some result would make groups that differ far too much.
    """
    ids = ds.get_index("particle").factorize(sort=True)[0]
    has_seeds = "seed" in ds.coords and ds["seed"].dims == ("particle",)
    seeds = ds["seed"].values if has_seeds else np.zeros(ids.size, int)
    order = np.lexsort((ids, seeds))
    starts = np.unique(seeds[order], return_index=True)[1]
    return None if (np.diff(order) == 1).all() else order, starts


def _test_stretches(data: RunData, pooling: Pooling, sample: xr.Variable, most: int) -> xr.Variable:
    """Return the two results of `independent_stretches` for the slowest part of `sample`."""
    within = tuple(dim for dim in pooling.within if dim in sample.dims)
    across = tuple(dim for dim in pooling.across if dim in sample.dims)
    particles = pooling.particles if across else 1
    pooling = pooling._replace(across=across, within=within, particles=particles, pending=())
    pool = Pool.of(data, pooling, feature_summer(_powers), 2)
    sums = pool.sums(data, pooling, [standardised(sample, pooling.dims)[0]])
    found = finished(
        partial(_judge_stretches, pool, pooling.limits._replace(most=most)), sums, {"test": 2}
    )
    return xr.Variable.concat([found[..., 0].min(), found[..., 1].mean()], "test")


def _powers(values: np.ndarray) -> list[np.ndarray]:
    """Return the samples and their squares."""
    return [values, values * values]


def _judge_stretches(pool: Pool, limits: Limits, sums: np.ndarray) -> np.ndarray:
    """Return the number of stretches and the share of the variance that they miss.

    Both the samples' mean and their variance must be independent between stretches.
    """
    totals = pool.totals(sums, quietly=True)
    first, second = np.moveaxis(np.nan_to_num(totals.deviations), -3, 0)
    of_variance = second - 2 * np.nan_to_num(totals.means[..., 0, None, None]) * first
    counts, missed = independent_stretches(np.stack([first, of_variance]), limits)
    return np.stack([counts.min(axis=0), missed[1]], axis=-1)
