"""The two ways to make a continuous field: filtered octaves, and frames of random spectra."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.fft import dct
from scipy.special import ndtr

from redxr.core.units import vacuum_spectrum
from redxr.fields.bands import Band, joined
from redxr.fields.base import ModeEnergy
from redxr.fields.continuous.kernels import FILLED, LONGEST_REACH, SHORT_REACH, Spectrum, add_frames
from redxr.kernels.fourier_sums import POINT, aligned, transform_of
from redxr.kernels.random_numbers import key_of
from redxr.kernels.simd import WIDTH

# The filter of each octave, and the spectrum that they make together.
#
# The noise is the field integrated twice, up to a constant, with the one-sided spectrum
# coth(ħω/2kT)/πω. Octave j has a Gaussian every 2⁻ʲ s, whatever the system and the band.
#
# A spline repeats its frequencies faintly, mirrored about multiples of 2π a cell. Inside the band,
# these images are part of the spectrum. Above it they are removed, which takes finer cells. The
# rough filters leave them, at a thousandth of the spectrum, and are quicker.

# From the centre. With the spline's own response and its images, octaves of these add up to 1/πω
# within 6e-5. An orbit's drift feels the spectrum's slope, so a coarser fit will not do.
_OCTAVE = np.array(
    [
        *(0.4775767, 0.0422680, -0.3030901, -0.0717060, 0.0289474, 0.0264414, 0.0389864),
        *(0.0186324, 0.0018517, -0.0086036, -0.0082025, -0.0045365, -0.0016180),
    ]
)
_PASSES = (0.3, math.pi)  # rad in a cell; an octave has under 1e-5 of the power beyond
_EDGE = 0.0125  # rad in a cell: the width of a band's edge, as sharp as the longest filter makes it
_FLAT = 4.0  # of those widths lie between a band and the middle of its edge
_SPREAD = 8  # fine cells in a rough one
_CEILING, _CEILING_EDGE = 1.35, 0.04  # of the band's top: where images end, and how sharply
_POINTS = 2048  # at which a response is fitted
_GRAIN = 2.0**-22  # of the largest tap; rounding to it hides how a library has rounded


class Filters(NamedTuple):
    """Those of consecutive levels."""

    octave: int  # of the coarsest level
    spread: int  # cells from one Gaussian to the next
    taps: np.ndarray  # over (level, cell), about the middle column
    reaches: np.ndarray  # in Gaussians

    @property
    def coarsest(self) -> int:
        """The first level, whose cells last 2 to the minus this, in s."""
        return self.octave + self.spread.bit_length() - 1

    @property
    def finest(self) -> int:
        """The last level."""
        return self.coarsest + self.reaches.size - 1


def _response(taps: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return chebval(np.cos(angle), np.r_[taps[0], 2 * taps[1:]])


def _power(taps: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """One level's share of 1/πω, at `angle` rad in a cell."""
    return angle * (_response(taps, angle) * np.sinc(angle / (2 * math.pi)) ** 4) ** 2


def relative_spectrum(filters: Filters, omega: np.ndarray) -> np.ndarray:
    """The noise's spectrum over 1/πω, at `omega` in rad/s."""
    total, middle = np.zeros(np.shape(omega)), filters.taps.shape[1] // 2
    for level, reach in enumerate(filters.reaches):
        taps = filters.taps[level, middle : middle + reach * filters.spread + 1].astype(float)
        total += _power(taps, omega * 2.0 ** -(filters.coarsest + level)) / filters.spread
    return total


def _angles(spread: int) -> np.ndarray:
    """Those at which a response is fitted."""
    return math.pi * (np.arange(spread * _POINTS) + 0.5) / (spread * _POINTS)


def _fitted(response: np.ndarray, spread: int) -> np.ndarray:
    """The taps from the centre on, over a multiple of 4 Gaussians."""
    taps = dct(response)[: spread * LONGEST_REACH + 1] / (2 * response.size)
    grain = _GRAIN * 2.0 ** max(math.frexp(abs(taps).max())[1], 0)
    needed = max(np.flatnonzero(abs(taps) > grain).max(initial=0) / spread, SHORT_REACH)
    return np.round(taps[: 4 * spread * math.ceil(needed / 4) + 1] / grain) * grain


def _window(band: Band, omega: np.ndarray, level: int) -> np.ndarray:
    """1 in the band, and falling smoothly outside."""
    width = _EDGE * 2.0**level
    widened = joined((low - _FLAT * width, high + _FLAT * width) for low, high in band)
    return sum(
        (ndtr((high - omega) / width) - ndtr((low - omega) / width) for low, high in widened),
        np.zeros(omega.shape),
    )


def _with_images_allowed_for(band: Band, mode_energy: ModeEnergy, level: int) -> np.ndarray:
    """The factor on one octave's response, at the fitted points.

    The short filter counts on the images of the octaves below, which a band or heat changes.
    """
    omega = _angles(1) * 2.0**level
    # Below its octave a filter passes nearly nothing, which Planck's 1/ω must not raise.
    floor = np.hypot(omega, _PASSES[0] * 2.0**level * np.exp(-((omega * 2.0**-level / 0.2) ** 2)))
    wanted, images, usual = mode_energy.over_zero_point(floor), 0.0, 0.0
    for below in range(level - 4, level):
        angle = omega * 2.0**-below
        source = (abs((angle + math.pi) % (2 * math.pi) - math.pi) + 1e-9) * 2.0**below
        share = _power(_OCTAVE, angle) * (angle > math.pi)
        gain = mode_energy.over_zero_point(np.maximum(source, _PASSES[0] * 2.0**below))
        images, usual = images + share * gain * _window(band, source, below) ** 2, usual + share
    return np.sqrt((wanted - images) / (1 - usual)) * _window(band, omega, level)


def _taps(band: Band, mode_energy: ModeEnergy, level: int) -> np.ndarray:
    low, high = (angle * 2.0**level for angle in _PASSES)
    covered = any(start <= low / 2 and high <= stop for start, stop in joined(band))
    if covered and mode_energy.over_zero_point(np.array(low / 2)) < 1 + 1e-6:
        return _OCTAVE
    factor = _with_images_allowed_for(band, mode_energy, level)
    return _fitted(_response(_OCTAVE, _angles(1)) * factor, 1)


def _refined(taps: np.ndarray, top: float) -> np.ndarray:
    """The same spline in fine cells, without its images above `top`, in rad a rough cell."""
    fine, angle = _angles(_SPREAD), _SPREAD * _angles(_SPREAD)
    subdivided = _SPREAD * (np.sinc(angle / (2 * math.pi)) / np.sinc(fine / (2 * math.pi))) ** 4
    ceiling = ndtr((_CEILING - angle / top) / _CEILING_EDGE)
    return _fitted(_response(taps, angle) * subdivided * ceiling, _SPREAD)


@lru_cache(maxsize=64)
def filters_of(band: Band, mode_energy: ModeEnergy, *, rough: bool) -> Filters:
    """Those whose spectrum is right throughout `band`, in rad/s, and falls to nothing outside."""
    first, top, spread = math.ceil(math.log2(band[0][0] / _PASSES[1])), band[-1][1], 1
    octaves = range(first, math.floor(math.log2(top / _PASSES[0])) + 1)
    each = [_taps(band, mode_energy, octave) for octave in octaves]
    if not rough:
        each, spread = (
            [_refined(t, top / 2.0**j) for t, j in zip(each, octaves, strict=True)],
            _SPREAD,
        )
    width = max(own.size for own in each) + FILLED + 8 * spread  # a block's cells read beyond
    taps = [np.pad(np.r_[own[:0:-1], own], width - own.size) for own in each]
    reaches = np.array([(own.size - 1) // spread for own in each])
    return Filters(first, spread, np.array(taps, np.float32), reaches)


# A band's field between complex samples: a B-spline for the envelope, times the carrier.

OVERSAMPLING = 3.5  # a wave at the band's edge leaves an image of (2·3.5 − 1)^−taps: 2e-5 with six


def taps_before(taps: int) -> int:
    """How many of a cell's samples lie before its start."""
    return taps // 2 - 1


def spline_weights(position: np.ndarray, turn: float, taps: int) -> np.ndarray:
    """Factors of the samples over (position, tap, real or imaginary part).

    The `position` is a share of a cell, in which the carrier advances by `turn` rad.
    """
    distance = position[:, None] - (np.arange(taps) - taps_before(taps))
    reach = (taps / 2 - abs(distance))[..., None] - np.arange(taps // 2)
    terms = [(-1) ** j * math.comb(taps, j) / math.factorial(taps - 1) for j in range(taps // 2)]
    spline = (reach.clip(0) ** (taps - 1) * terms).sum(axis=-1)
    return (spline * np.exp(1j * turn * distance))[..., None].view(float)


def spline_response(angle: np.ndarray, taps: int) -> np.ndarray:
    """What the spline leaves of a wave that gains `angle` rad a cell on the carrier."""
    return np.sinc(angle / (2 * np.pi)) ** taps


# The continuous field of a few octaves, made from frames of random spectra.
#
# Each frame is a period of Gaussian noise, under a window. The windows overlap, and their squares
# add up to 1, so the sum is stationary. Its samples are the coefficients of a spline, which is the
# field. It takes a tenth of the random numbers that octaves take, but each time is read at the
# band's top.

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
