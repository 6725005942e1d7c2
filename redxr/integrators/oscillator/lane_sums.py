"""Sums of waves at evenly spaced times, by a non-uniform FFT across the lanes.

The kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg 2019).
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.lane_fft import POINT, FFTPlan, Spreading, aligned, transform_of

UPSAMPLING = 1.5  # the least; below it, correcting the ends would magnify the rounding
_SAFETY = 0.97  # of the kernel's cutoff


class SumPlan(NamedTuple):
    """The tables that `sum_waves` takes."""

    spreading: Spreading
    tables: FFTPlan

    def scratch(self) -> np.ndarray:
        """Its `data`."""
        return aligned(self.tables.places.size * POINT, self.tables.twiddles.dtype.type)


def plan_sums(angles: np.ndarray, samples: int, error: float, dtype: type) -> SumPlan:
    """For Σ exp(−i·angle·n), with n = 0 at the middle of the `samples`, to a relative `error`."""
    size = 2 ** math.ceil(math.log2(max(UPSAMPLING * samples, 32)))
    spare = 1 - min(samples / size, 1 / UPSAMPLING)
    width = min(math.ceil(1 - math.log(error) / (math.pi * math.sqrt(spare))), 20)
    steepness = _SAFETY * math.pi * width * (1 + spare) / 2

    def bump(offset: np.ndarray) -> np.ndarray:
        return np.exp(steepness * (np.sqrt((1 - (2 * offset / width) ** 2).clip(0)) - 1))

    turns = angles / (2 * np.pi)
    centres = (turns - np.rint(turns)) * size
    first = np.ceil(centres - width / 2)
    weights = bump((first - centres)[:, None] + np.arange(width))
    nodes, shares = np.polynomial.legendre.leggauss(2 * width + 8)
    nodes, orders = (nodes + 1) * width / 4, np.arange(samples // 2 + 1)
    response = np.cos(np.outer(2 * np.pi * orders / size, nodes)) @ (bump(nodes) * shares)
    gains = 2 / (width * response[abs(np.arange(samples) - samples // 2)])
    spreading = Spreading(first.astype(np.int64), weights.astype(dtype), gains.astype(dtype))
    return SumPlan(spreading, transform_of(size, dtype))
