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

from redxr.analysis.packing import Packing
from redxr.analysis.reduction import chunked_like, summed
from redxr.analysis.sampling import Pooling
from redxr.analysis.tallies import flag_counts, report
from redxr.ensemble.dataset import RunData
from redxr.model.integrator import Flag

# summer(starts, *arrays) takes (kept, particle, sample), and gives (kept, particle, stretch,
# 1 + features): the count of finite samples and the features' sums, from each start to the next.
Summer = Callable[..., np.ndarray]

_ONE, _SAMPLES, _FEATURES = 0, 1, slice(2, None)  # the parts of u
_SLAB = 2**16  # samples at a time, which stay in cache
_MOST_SUMS = 2**22  # in a chunk
_WHOLE_BYTES = 1e7  # an array in memory that is smaller is not cut into chunks


class Totals(NamedTuple):
    """Arrays whose last axis, or last two, run over the features."""

    means: np.ndarray
    covariance: np.ndarray  # of the means; only its diagonal unless the pooling was `full`
    with_first: np.ndarray  # each mean's covariance with the first, if the pooling was `led`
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


class Pool(NamedTuple):
    """The steps of a pooling: sums over each unit, their products, and the totals."""

    summer: Summer
    features: int
    stretches: int
    flags: tuple[Flag, ...]  # none if there is no status
    full: bool = False  # whether the features' covariances are wanted
    led: bool = False  # whether those with the first feature are

    @property
    def _rows(self) -> int:
        return self.features + 2 if self.full else 2 + self.led

    @property
    def _of_unit(self) -> Packing:
        return Packing(all=(), flagged=(len(self.flags),), summed=(1 + self.features,))

    @property
    def _of_all(self) -> Packing:
        size = self.features + 2
        return Packing(
            all=(), flagged=(len(self.flags),), diagonal=(size,), rows=(self._rows, size)
        )

    def _unit_sums(self, *arrays: np.ndarray) -> np.ndarray:
        """(kept, particle, stretch, `_of_unit`) of samples (kept, particle, sample)."""
        present, starts, parts = np.zeros(1, int), np.zeros(1, int), self._of_unit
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
        """(kept, `_of_all`) of unit sums (kept, particle, anything)."""
        unit_sums = unit_sums.reshape(*unit_sums.shape[:2], self.stretches, -1)
        every, flagged, sums = (
            self._of_unit.part(unit_sums, name) for name in ("all", "flagged", "summed")
        )
        units = np.concatenate([sums[..., :1] > 0, sums], axis=-1)
        failures = np.array([flag.kind == "failure" for flag in self.flags], bool)
        units[flagged[:, :, 0, failures].any(axis=-1)] = 0  # its last finite samples are wild
        units = units.reshape(len(units), -1, units.shape[-1])
        return self._of_all.pack(
            all=every.sum(axis=(1, 2)),
            flagged=flagged.sum(axis=(1, 2)),
            diagonal=np.einsum("kuf,kuf->kf", units, units),
            rows=units[..., : self._rows].swapaxes(1, 2) @ units,
        )

    def _both(self, *arrays: np.ndarray) -> np.ndarray:
        """Both steps, where a chunk holds whole units."""
        out = np.zeros((len(arrays[0]), self._of_all.size))
        for slab in _slabs(arrays[0].shape, self.stretches * self.features // 2):
            out[slab[0]] += self._products(self._unit_sums(*(array[slab] for array in arrays)))
        return out

    def sums(self, data: RunData, pooling: Pooling, inputs: Sequence[xr.Variable]) -> xr.Variable:
        """What `totals` finishes, over the kept dimensions and a last one."""
        inputs, kept, ds = list(inputs), pooling.kept(inputs), data.ds
        if self.flags:
            inputs.append(ds.variables["status"])
        if self.stretches > 1:
            ends = np.arange(self.stretches + 1) * ds.sizes["time"] // self.stretches
            index = np.repeat(np.arange(self.stretches, dtype=np.int8), np.diff(ends))
            inputs.append(chunked_like(xr.Variable("time", index), inputs[0]))
        groups, first, new = (kept, pooling.across, pooling.within), inputs[0], self._of_all.size
        whole = all(
            len(variable.chunksizes.get(dim, "1")) == 1
            and (variable.chunks or variable.nbytes < _WHOLE_BYTES)
            for variable in inputs
            for dim in pooling.within
        )
        if whole:
            return pooling.checked(summed(self._both, inputs, groups, {"sums": new}))
        size = self.stretches * self._of_unit.size
        if max(first.chunksizes.get("particle", [0])) * size > _MOST_SUMS:
            inputs[0] = first.chunk({"particle": max(_MOST_SUMS // size, 1)})
        units = summed(self._unit_sums, inputs, groups, {"unit": size}, kept_groups=2)
        sums = summed(self._products, [units], (kept, pooling.across, ["unit"]), {"sums": new})
        return pooling.checked(sums)

    def totals(self, sums: np.ndarray) -> Totals:
        """Finish `sums`, and warn of all samples that were left out or are in doubt."""
        every, flagged, diagonal, rows = (
            self._of_all.part(sums, name) for name in ("all", "flagged", "diagonal", "rows")
        )
        units, samples = rows[..., _ONE, _ONE], rows[..., _ONE, _SAMPLES]
        report(self.flags, every, flagged, samples)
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
        with_first = np.zeros(0)
        if self.led:
            cross = means[..., :1] * centred + means * centred[..., :1]
            with_first = (rows[..., _FEATURES.start, _FEATURES] - cross) * weight
        return Totals(means, covariance, with_first, units, samples, every - samples)
