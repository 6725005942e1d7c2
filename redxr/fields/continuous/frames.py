"""The continuous field of a few octaves, made from frames of random spectra.

Each frame is a period of Gaussian noise, under a window. The windows overlap, and their squares add
up to 1, so the sum is stationary. Its samples are the coefficients of a spline, which is the field.
It takes a tenth of the random numbers that octaves take, but each time is read at the band's top.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.core.units import vacuum_spectrum
from redxr.fields.bands import Band
from redxr.fields.base import ModeEnergy
from redxr.fields.carrier_spline import OVERSAMPLING, spline_response, spline_weights, taps_before
from redxr.fields.seeds import key_of
from redxr.kernels.frames import Spectrum, add_frames
from redxr.kernels.lane_fft import POINT, aligned, transform_of
from redxr.kernels.packs import WIDTH

TAPS = 6
_NARROWEST = 1 / 8  # of the carrier: the span for which a narrower band is sampled
_FEWEST_POINTS, _MOST_POINTS = 2**10, 2**15  # in a frame
_RESOLVED = 32  # frequencies of a frame below the lowest that matters
_DEEPEST = 1 / 16  # of the lowest interval's top; what lies below need not be resolved
_MARGIN = 5  # frequencies beyond each edge, past which the window's blur has 2e-4 of the power
_SEGMENT = 2**13  # samples that are made at once, roughly


class Frames(NamedTuple):
    """In SI."""

    spacing: float  # of the samples
    carrier: float
    points: int  # in a frame
    orders: np.ndarray  # its frequencies, over `resolution`
    powers: np.ndarray  # the share of each in one component's ⟨E²⟩

    @property
    def resolution(self) -> float:
        """In rad/s. The window blurs the spectrum by 0.58 of it, rms."""
        return 2 * math.pi / (self.points * self.spacing)

    @property
    def hop(self) -> int:
        """Samples from one frame to the next."""
        return 3 * self.points // 4

    @property
    def cells(self) -> int:
        """In a segment, which begins and ends in the middle of a frame."""
        return max(_SEGMENT // self.points - 1, 2) * self.hop


@lru_cache(maxsize=64)
def frames_of(band: Band, mode_energy: ModeEnergy) -> Frames:
    """Those whose spectrum is right throughout `band`, in rad/s."""
    carrier = (band[0][0] + band[-1][1]) / 2
    rate = OVERSAMPLING * max(band[-1][1] - band[0][0], _NARROWEST * carrier)
    wanted = rate * _RESOLVED / max(band[0][0], _DEEPEST * band[0][1])
    points = min(max(2 ** math.ceil(math.log2(wanted)), _FEWEST_POINTS), _MOST_POINTS)
    resolution = rate / points
    ends = np.rint(np.array(band) / resolution).astype(int)
    each = [np.arange(max(low - _MARGIN, 1), high + _MARGIN + 1) for low, high in ends]
    omega = (orders := np.unique(np.concatenate(each))) * resolution
    powers = vacuum_spectrum(omega) * mode_energy.over_zero_point(omega) * resolution
    return Frames(2 * math.pi / rate, carrier, points, orders, powers)


class Synthesis:
    """Makes segments of the samples, in a `unit` of V/m."""

    def __init__(self, frames: Frames, seed: int, unit: float, dtype: type) -> None:
        self._cells, self._tables = frames.cells, transform_of(frames.points, dtype)
        self._scratch = aligned(frames.points * POINT, dtype)
        detuning = (frames.orders * frames.resolution - frames.carrier) * frames.spacing
        sizes = np.sqrt(frames.powers) / (unit * spline_response(detuning, TAPS))
        ramp = np.sin(2 * np.pi * (np.arange(frames.points // 4) + 0.5) / frames.points)
        window = np.concatenate([ramp, np.ones(frames.points // 2), ramp[::-1]])
        places = self._tables.places[frames.orders % frames.points]
        key = np.uint64(key_of(seed))
        self._spectrum = Spectrum(
            key, places, sizes.astype(dtype), window.astype(dtype), frames.hop
        )

    def fill(self, particles: np.ndarray, segment: int, axes: int, out: np.ndarray) -> None:
        """The flat (sample, axis, real or imaginary, lane), for up to 16 `particles`."""
        first = segment * self._cells - taps_before(TAPS)
        add_frames(self._spectrum, self._tables, particles, axes, first, self._scratch, out)


def electric_of(frames: Frames, seed: int, particle: int, times: np.ndarray) -> np.ndarray:
    """In V/m over (time, 3), at `times` in s."""
    synthesis, out = Synthesis(frames, seed, 1.0, np.float64), np.empty((times.size, 3))
    cell, position = np.divmod(times / frames.spacing, 1)
    segments, cell = np.divmod(cell.astype(int), frames.cells)
    samples = np.empty((frames.cells + TAPS, 3, 2, WIDTH))
    for segment in np.unique(segments):
        synthesis.fill(np.array([particle]), segment, 3, samples.reshape(-1))
        chosen = segments == segment
        weights = spline_weights(position[chosen], frames.carrier * frames.spacing, TAPS)
        near = samples[..., 0][cell[chosen, None] + np.arange(TAPS)]
        out[chosen] = np.einsum("tkp,tkap->ta", weights, near)
    return out
