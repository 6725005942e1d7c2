"""Means over samples with their scatter: chunk, combine, and leave the finishing to the caller.

Each independent unit gives a vector u = (1, samples, sums of features). All that is kept of them
is Σ u uᵀ, or only its first two rows and its diagonal.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.reduction import chunked_like, summed
from redxr.analysis.sampling import Pooling
from redxr.cluster import warn_from_task
from redxr.ensemble.status import NAMES, concerns
from redxr.kernels.state import DIVERGED

# summer(starts, *arrays) takes (kept, particle, sample), and gives (kept, particle, stretch,
# 1 + features): the count of finite samples and the features' sums, from each start to the next.
Summer = Callable[..., np.ndarray]

_TALLIES = 1 + len(NAMES)  # all samples, and those with each status bit
_SLAB = 2**16  # samples at a time, which stay in cache
_MOST_SUMS = 2**22  # in a chunk


class Totals(NamedTuple):
    """Arrays whose last axis, or last two, run over the features."""

    means: np.ndarray
    covariance: np.ndarray  # of the means; only its diagonal unless the pooling was `full`
    units: np.ndarray
    samples: np.ndarray
    excluded: np.ndarray


def feature_summer(features: Callable[..., Sequence[np.ndarray]]) -> Summer:
    """The summer of arrays that `features` makes of the samples."""
    return partial(_sum_features, features)


def _sum_features(
    features: Callable[..., Sequence[np.ndarray]], starts: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    good = np.logical_and.reduce([np.isfinite(array) for array in arrays])
    if good.all():
        values = features(*arrays)
    else:
        values = [good * value for value in features(*(np.where(good, a, 0) for a in arrays))]
    if starts.size == 1:
        return np.stack([value.sum(axis=2, keepdims=True) for value in (good, *values)], axis=3)
    return np.stack([np.add.reduceat(v, starts, axis=2, dtype=float) for v in (good, *values)], 3)


def _slabs(shape: tuple[int, ...], weight: int) -> Iterator[tuple[slice, slice]]:
    height = max(_SLAB // (shape[2] + weight), 1)
    depth = max(height // shape[1], 1)
    for first in range(0, shape[0], depth):
        for row in range(0, shape[1], height):
            yield slice(first, first + depth), slice(row, row + height)


class _Pool(NamedTuple):
    """The two steps of a pooling, on chunks."""

    summer: Summer
    features: int
    stretches: int
    full: bool
    has_status: bool

    def unit_sums(self, *arrays: np.ndarray) -> np.ndarray:
        """(kept, particle, stretch, tallies + 1 + features) of samples (kept, particle, sample)."""
        present, starts = np.zeros(1, int), np.zeros(1, int)
        if self.stretches > 1:
            index, arrays = arrays[-1][0, 0], arrays[:-1]
            present = np.arange(index[0], index[-1] + 1, dtype=index.dtype)
            starts = np.searchsorted(index, present)
        out = np.zeros((*arrays[0].shape[:2], self.stretches, _TALLIES + 1 + self.features))
        out[:, :, present, 0] = np.diff(starts, append=arrays[0].shape[2])
        if self.has_status:
            status, arrays = arrays[-1], arrays[:-1]
            if status.dtype.kind == "f":  # masked by `where`
                status = np.nan_to_num(status).astype(np.uint8)
            for column, bit in enumerate(NAMES if status.any() else (), 1):
                out[:, :, 0, column] = (status & bit > 0).sum(axis=2)
        for slab in _slabs(arrays[0].shape, self.features // 8):
            out[(*slab, present, slice(_TALLIES, None))] = self.summer(
                starts, *(array[slab] for array in arrays)
            )
        return out

    def products(self, sums: np.ndarray) -> np.ndarray:
        """(kept, `width`) of unit sums (kept, particle, anything)."""
        sums = sums.reshape(*sums.shape[:2], self.stretches, -1)
        tallies, units = sums[..., :_TALLIES].sum(axis=(1, 2)), sums[..., _TALLIES - 1 :].copy()
        lost = sums[:, :, 0, 1 + list(NAMES).index(DIVERGED)] > 0
        units[lost] = 0  # its last finite samples are already wild
        units[..., 0] = units[..., 1] > 0
        units = units.reshape(len(units), -1, units.shape[-1])
        rows = (units if self.full else units[..., :2]).swapaxes(1, 2) @ units
        diagonal = np.einsum("kuf,kuf->kf", units, units)
        return np.hstack([tallies, diagonal, rows.reshape(len(rows), -1)])

    def both(self, *arrays: np.ndarray) -> np.ndarray:
        """Both steps, where a chunk holds whole units."""
        out = np.zeros((len(arrays[0]), self.width))
        for slab in _slabs(arrays[0].shape, self.stretches * self.features // 2):
            out[slab[0]] += self.products(self.unit_sums(*(array[slab] for array in arrays)))
        return out

    @property
    def width(self) -> int:
        size = self.features + 2
        return _TALLIES + size * (1 + (size if self.full else 2))


def pool(
    ds: xr.Dataset,
    pooling: Pooling,
    inputs: Sequence[xr.Variable],
    summer: Summer,
    features: int,
    *,
    full: bool = False,
) -> xr.Variable:
    """The sums that `totals_of` finishes, over the kept dimensions and a last one."""
    inputs, kept = list(inputs), pooling.kept(inputs)
    steps = _Pool(summer, features, pooling.stretches, full, "status" in ds)
    if steps.has_status:
        inputs.append(ds.variables["status"])
    if pooling.stretches > 1:
        ends = np.arange(pooling.stretches + 1) * ds.sizes["time"] // pooling.stretches
        index = np.repeat(np.arange(pooling.stretches, dtype=np.int8), np.diff(ends))
        inputs.append(chunked_like(xr.Variable("time", index), inputs[0]))
    groups, first = (kept, pooling.across, pooling.within), inputs[0]
    whole = all(
        len(variable.chunksizes.get(dim, "1")) == 1 and (variable.chunks or variable.nbytes < 1e7)
        for variable in inputs
        for dim in pooling.within
    )
    if whole:
        return summed(steps.both, inputs, groups, {"sums": steps.width})
    size = pooling.stretches * (_TALLIES + 1 + features)
    if max(first.chunksizes.get("particle", [0])) * size > _MOST_SUMS:
        inputs[0] = first.chunk({"particle": max(_MOST_SUMS // size, 1)})
    units = summed(steps.unit_sums, inputs, groups, {"unit": size}, kept_groups=2)
    return summed(steps.products, [units], (kept, pooling.across, ["unit"]), {"sums": steps.width})


def totals_of(sums: np.ndarray, features: int) -> Totals:
    """Finish the result of `pool`, and warn of all samples that were left out or are in doubt."""
    size = features + 2
    tallies, diagonal, rows = np.split(sums, [_TALLIES, _TALLIES + size], axis=-1)
    rows = rows.reshape(*rows.shape[:-1], -1, size)
    units, samples = rows[..., 0, 0], rows[..., 0, 1]
    report(tallies.reshape(-1, _TALLIES), samples.sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        means = rows[..., 0, 2:] / samples[..., None]
        weight = np.where(units > 1, units / (units - 1) / samples**2, math.nan)[..., None]
    centred = rows[..., 1, 2:] - means * rows[..., 1, 1, None] / 2
    if rows.shape[-2] == 2:
        covariance = (diagonal[..., 2:] - 2 * means * centred).clip(0) * weight
    else:
        cross = means[..., :, None] * centred[..., None, :]
        covariance = (rows[..., 2:, 2:] - cross - cross.swapaxes(-1, -2)) * weight[..., None]
    return Totals(means, covariance, units, samples, tallies[..., 0] - samples)


def report(tallies: np.ndarray, used: float) -> None:
    """Warn of samples that were left out, and of those whose status is in doubt."""
    total, shares = tallies[:, 0].sum(), (tallies[:, 1:] / tallies[:, :1]).max(axis=0)
    found = concerns(dict(zip(NAMES, shares[: len(NAMES)], strict=False)))
    notes = [f"particles {concern}" for concern in found.values()]
    if used < total:
        why = "" if DIVERGED in found else ", as they are NaN: masked, diverged or never written"
        notes.append(f"{total - used:,.0f} of {total:,.0f} samples are left out{why}")
    if notes:
        warn_from_task("; ".join(notes))
