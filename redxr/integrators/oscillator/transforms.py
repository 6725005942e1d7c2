"""A response's steady part, summed over the frequencies of one carrier by a non-uniform FFT."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from redxr.integrators.fourier_sums import (
    fits_one_transform,
    most_even_times,
    plan_even,
    plan_uneven,
)
from redxr.integrators.oscillator.lane_sums import UPSAMPLING, plan_sums
from redxr.integrators.oscillator.response import Response
from redxr.kernels.lane_fft import POINT, aligned, sum_waves
from redxr.kernels.lane_rows import add_real_parts
from redxr.kernels.packs import WIDTH

_ROW_TOLERANCE = 3e-11
ROW_LENGTH = min(2**16, most_even_times(_ROW_TOLERANCE))  # times in a block, which stays in cache
_ROW_BATCH = 2**16  # values transformed at once, in cache
_LANE_TOLERANCE = 2e-12
_LANE_POINTS = 2**11, 2**14  # 0.5 MB, which stays in cache, and 4 MB for very many modes


class Transform(ABC):
    """For times a `step` apart, or any if that is 0. It keeps its plans from block to block."""

    def __init__(self, response: Response, carrier: float, step: float) -> None:
        first, last = np.flatnonzero(response.frequencies.carrier == carrier)[[0, -1]]
        self.modes, self.carrier, self.step = slice(first, last + 1), carrier, step
        self.detuning = np.ascontiguousarray(response.frequencies.detuning[self.modes])
        self.weights = response.weights[..., self.modes]
        self.plans: dict[Any, Any] = {}

    def reaches(self, times: np.ndarray) -> bool:
        """Return True if one block can span these `times` without losing accuracy."""
        offsets = times - times[times.size // 2]
        return bool(self.step) or fits_one_transform(self.detuning, offsets, _ROW_TOLERANCE)

    def move_to(self, times: np.ndarray) -> None:
        """Begin a block of `times`, which the plans count from the middle one."""
        middle = times[times.size // 2]
        self.offsets, self.turns = times - middle, np.exp(-1j * self.carrier * times)
        self.factors = np.ascontiguousarray(self.weights * np.exp(-1j * self.detuning * middle))
        if not self.step:
            self.plans.clear()

    @abstractmethod
    def batch(self, rows: int, length: int) -> int:
        """How many particles to `add` at once, if each has so many rows of this length."""

    @abstractmethod
    def add(self, phasors: np.ndarray, out: np.ndarray) -> None:
        """To `out` (output, row, time), from `phasors` (row, axis, real or imaginary, mode)."""


class RowByRow(Transform):
    """With FINUFFT, for few rows or uneven times."""

    def batch(self, rows: int, length: int) -> int:
        return _ROW_BATCH // (rows * length)

    def add(self, phasors: np.ndarray, out: np.ndarray) -> None:
        waves = phasors[:, :, 0, self.modes] + 1j * phasors[:, :, 1, self.modes]
        if (key := out.shape[1:]) not in self.plans:
            self.plans[key] = self._plan(*key)
        for factors, target in zip(self.factors, out, strict=True):
            sums = self.plans[key].execute((waves * factors).sum(axis=1))
            sums *= self.turns
            target += sums.real

    def _plan(self, rows: int, samples: int) -> Any:
        if self.step:
            return plan_even(self.detuning * self.step, samples, rows, _ROW_TOLERANCE)
        return plan_uneven(self.detuning, self.offsets, rows, _ROW_TOLERANCE)


def lane_length(modes: int) -> int:
    """The times in a block of `AcrossLanes`; they share the work of spreading the `modes`."""
    points = np.clip(2 ** math.ceil(math.log2(2 * modes)), *_LANE_POINTS)
    return int(points / UPSAMPLING)


class AcrossLanes(Transform):
    """With a row in each lane, for many rows at even times."""

    def batch(self, rows: int, length: int) -> int:
        return WIDTH

    def add(self, phasors: np.ndarray, out: np.ndarray) -> None:
        if (samples := out.shape[2]) not in self.plans:
            plan = plan_sums(self.detuning * self.step, samples, _LANE_TOLERANCE, np.float64)
            self.plans[samples] = (*plan, plan.scratch(), aligned(samples * POINT, np.float64))
        *tables, sums = self.plans[samples]
        for first, axis in np.ndindex(math.ceil(len(phasors) / WIDTH), phasors.shape[1]):
            rows = slice(first * WIDTH, (first + 1) * WIDTH)
            waves = np.ascontiguousarray(phasors[rows, axis, None, :, self.modes])
            for factors, target in zip(self.factors[:, axis], out[:, rows], strict=True):
                if factors.any():  # most outputs have no part in another axis's field
                    sum_waves(waves, factors, *tables, sums)
                    add_real_parts(sums.reshape(samples, 2, WIDTH), self.turns, target)
