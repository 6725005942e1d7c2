"""The two ways to make a continuous field: filtered octaves, and frames of random spectra.

Octaves make a noise that is the field integrated twice, up to a constant, with the one-sided
spectrum 1/πω times a mode's energy over ħω/2. Octave j has a Gaussian every 2⁻ʲ s, in any band. A
spline repeats its frequencies faintly, mirrored about multiples of 2π rad per cell. Inside the
band, these spectral images are part of the spectrum. Above it they are removed, which takes finer
cells. The rough filters leave them, at a thousandth of the spectrum, and are quicker.

Frames serve a band of a few octaves. Each frame is a period of Gaussian noise, under a window. The
windows overlap, and their squares add up to 1, so the sum is stationary. Its complex samples are
the coefficients of a B-spline, and the field is that envelope times a carrier. Frames take a tenth
of the random numbers that octaves take, but each time is read at the rate of the band's top.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.fft import dct
from scipy.special import ndtr

from redxr.core.units import vacuum_spectrum
from redxr.fields.bands import Band, Line, joined
from redxr.fields.base import ModeEnergy
from redxr.fields.continuous.kernels import FILLED, LONGEST_REACH, SHORT_REACH, Spectrum, add_frames
from redxr.kernels.fourier_sums import POINT, aligned, fft_plan
from redxr.kernels.random_numbers import key_of
from redxr.kernels.simd import WIDTH

# The taps of one octave's filter, from the centre on. With the spline's response and its images,
# octaves of these add up to 1/πω within 6e-5. An orbit's drift feels the spectrum's slope, so a
# coarser fit will not do.
_OCTAVE_TAPS = np.array(
    [
        *(0.4775767, 0.0422680, -0.3030901, -0.0717060, 0.0289474, 0.0264414, 0.0389864),
        *(0.0186324, 0.0018517, -0.0086036, -0.0082025, -0.0045365, -0.0016180),
    ]
)
_PASSBAND = (0.3, math.pi)  # rad per cell; an octave has under 1e-5 of its power outside
_EDGE_WIDTH = 0.0125  # rad per cell; a band's edge is as sharp as the longest filter can make it
_EDGE_OFFSET = 4.0  # edge widths between a band and the middle of its edge
_SUBDIVISION = 8  # fine cells in a rough one
_IMAGE_CUTOFF = 1.35  # the multiple of the band's top above which images are removed
_IMAGE_CUTOFF_WIDTH = 0.04  # the width of that cutoff, in the same unit
_FIT_POINTS = 2048  # frequencies at which a filter's response is fitted
_TAP_PRECISION = 2.0**-22  # of the largest tap; rounding to it hides how a library has rounded

# The spline between complex samples.
OVERSAMPLING = 3.5  # a wave at the band's edge leaves an image of (2·3.5 − 1)^−taps: 2e-5 with six
TAPS = 6  # samples that enter each value of the frames' spline

# The size of a frame.
_MIN_RELATIVE_SPAN = 1 / 8  # of the carrier; a narrower band is sampled as if it were this wide
_MIN_POINTS = 2**10
_MAX_POINTS = 2**15
_FREQUENCIES_BELOW = 32  # how many of a frame's frequencies lie below the lowest that matters
_LOWEST_RESOLVED = 1 / 16  # of the lowest interval's top; what lies below need not be resolved
_MARGIN = 5  # frequencies beyond each edge, past which the window's blur has 2e-4 of the power
_BLUR_TIMES = 12  # in a hop, at which that blur is checked
_SEGMENT_SAMPLES = 2**13  # roughly how many samples are made at once


# The filters of the octaves.


class Filters(NamedTuple):
    """The filters of consecutive levels, each of which adds one octave."""

    octave: int  # of the coarsest level
    spread: int  # cells from one Gaussian to the next
    taps: np.ndarray  # over (level, cell), about the middle column
    reaches: np.ndarray  # the number of Gaussians on each side of each filter's centre

    @property
    def coarsest(self) -> int:
        """The index j of the first level, whose cells last 2⁻ʲ s."""
        return self.octave + self.spread.bit_length() - 1

    @property
    def finest(self) -> int:
        """The index j of the last level, whose cells last 2⁻ʲ s."""
        return self.coarsest + self.reaches.size - 1


def _response(taps: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Return the frequency response of a symmetric filter, at `angle` rad per cell.

    `taps` run from the filter's centre on.
    """
    return chebval(np.cos(angle), np.r_[taps[0], 2 * taps[1:]])


def _power(taps: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Return the fraction of the spectrum 1/πω that one level gives, at `angle` rad per cell."""
    return angle * (_response(taps, angle) * np.sinc(angle / (2 * math.pi)) ** 4) ** 2


def relative_spectrum(filters: Filters, omega: np.ndarray) -> np.ndarray:
    """Return the noise's spectrum divided by 1/πω, at `omega` in rad/s."""
    total = np.zeros(np.shape(omega))
    middle = filters.taps.shape[1] // 2
    for level, reach in enumerate(filters.reaches):
        taps = filters.taps[level, middle : middle + reach * filters.spread + 1].astype(float)
        total += _power(taps, omega * 2.0 ** -(filters.coarsest + level)) / filters.spread
    return total


def _fit_angles(spread: int) -> np.ndarray:
    """Return the frequencies at which a filter's response is fitted, in rad per cell."""
    return math.pi * (np.arange(spread * _FIT_POINTS) + 0.5) / (spread * _FIT_POINTS)


def _fit_taps(response: np.ndarray, spread: int) -> np.ndarray:
    """Return the taps, from the centre on, of the symmetric filter that has this `response`.

    The response is given at the `_fit_angles`. The filter reaches over a multiple of 4 Gaussians.
    """
    taps = dct(response)[: spread * LONGEST_REACH + 1] / (2 * response.size)
    precision = _TAP_PRECISION * 2.0 ** max(math.frexp(abs(taps).max())[1], 0)
    needed = max(np.flatnonzero(abs(taps) > precision).max(initial=0) / spread, SHORT_REACH)
    return np.round(taps[: 4 * spread * math.ceil(needed / 4) + 1] / precision) * precision


def _band_window(band: Band, omega: np.ndarray, level: int) -> np.ndarray:
    """Return a factor that is 1 in `band`, and falls smoothly to 0 outside it."""
    width = _EDGE_WIDTH * 2.0**level
    widened = joined(
        (low - _EDGE_OFFSET * width, high + _EDGE_OFFSET * width) for low, high in band
    )
    return sum(
        (ndtr((high - omega) / width) - ndtr((low - omega) / width) for low, high in widened),
        np.zeros(omega.shape),
    )


def _response_correction(band: Band, mode_energy: ModeEnergy, level: int) -> np.ndarray:
    """Return the factor that adapts an octave's response to the band and the spectrum.

    It is given at the `_fit_angles`. The standard filter counts on the images of the octaves below,
    which a band's edge or another spectrum changes.
    """
    omega = _fit_angles(1) * 2.0**level
    # Below its octave a filter passes nearly nothing, which Planck's 1/ω must not raise.
    floor = np.hypot(omega, _PASSBAND[0] * 2.0**level * np.exp(-((omega * 2.0**-level / 0.2) ** 2)))
    wanted = mode_energy.over_zero_point(floor)
    images = 0.0
    standard_images = 0.0
    for below in range(level - 4, level):
        angle = omega * 2.0**-below
        source = (abs((angle + math.pi) % (2 * math.pi) - math.pi) + 1e-9) * 2.0**below
        share = _power(_OCTAVE_TAPS, angle) * (angle > math.pi)
        gain = mode_energy.over_zero_point(np.maximum(source, _PASSBAND[0] * 2.0**below))
        images = images + share * gain * _band_window(band, source, below) ** 2
        standard_images = standard_images + share
    # Where a spectrum falls steeply, the images alone exceed it.
    own = np.maximum(wanted - images, 0.0) / (1 - standard_images)
    return np.sqrt(own) * _band_window(band, omega, level)


def _gain(band: Band, mode_energy: ModeEnergy, level: int) -> float:
    """Return a power of two near the size of a faint octave's response, and otherwise 1."""
    if mode_energy.is_quantum:
        return 1.0
    return 2.0 ** min(math.frexp(_response_correction(band, mode_energy, level).max())[1], 0)


def _rough_taps(band: Band, mode_energy: ModeEnergy, level: int, gain: float) -> np.ndarray:
    """Return the taps of one octave's rough filter over `gain`; the standard ones if they serve."""
    low, high = (angle * 2.0**level for angle in _PASSBAND)
    covered = any(start <= low / 2 and high <= stop for start, stop in joined(band))
    is_cold = mode_energy.is_quantum and mode_energy.over_zero_point(np.array(low / 2)) < 1 + 1e-6
    if covered and is_cold:
        return _OCTAVE_TAPS
    factor = _response_correction(band, mode_energy, level) / gain
    return _fit_taps(_response(_OCTAVE_TAPS, _fit_angles(1)) * factor, 1)


def _subdivided_taps(taps: np.ndarray, top: float) -> np.ndarray:
    """Return the taps that give the same spline in fine cells, without its images above `top`.

    `top` is in rad per rough cell.
    """
    fine = _fit_angles(_SUBDIVISION)
    angle = _SUBDIVISION * _fit_angles(_SUBDIVISION)
    subdivided = (
        _SUBDIVISION * (np.sinc(angle / (2 * math.pi)) / np.sinc(fine / (2 * math.pi))) ** 4
    )
    cutoff = ndtr((_IMAGE_CUTOFF - angle / top) / _IMAGE_CUTOFF_WIDTH)
    return _fit_taps(_response(taps, angle) * subdivided * cutoff, _SUBDIVISION)


@lru_cache(maxsize=64)
def filters_of(band: Band, mode_energy: ModeEnergy, *, rough: bool) -> Filters:
    """Return filters whose spectrum is right throughout `band`, in rad/s, and vanishes outside."""
    first = math.ceil(math.log2(band[0][0] / _PASSBAND[1]))
    top = band[-1][1]
    spread = 1
    octaves = range(first, math.floor(math.log2(top / _PASSBAND[0])) + 1)
    # Taps are rounded to a fixed precision, so those of a faint spectrum are fitted at full size.
    gains = [_gain(band, mode_energy, octave) for octave in octaves]
    halves = [_rough_taps(band, mode_energy, j, g) for j, g in zip(octaves, gains, strict=True)]
    if not rough:
        halves = [_subdivided_taps(t, top / 2.0**j) for t, j in zip(halves, octaves, strict=True)]
        spread = _SUBDIVISION
    halves = [half * gain for half, gain in zip(halves, gains, strict=True)]
    width = max(half.size for half in halves) + FILLED + 8 * spread  # a block's cells read beyond
    taps = [np.pad(np.r_[half[:0:-1], half], width - half.size) for half in halves]
    reaches = np.array([(half.size - 1) // spread for half in halves])
    return Filters(first, spread, np.array(taps, np.float32), reaches)


# A band's field between complex samples: a B-spline for the envelope, times the carrier.


def taps_before(taps: int) -> int:
    """Return how many of the `taps` samples that a cell reads lie before its start."""
    return taps // 2 - 1


def spline_weights(position: np.ndarray, turn: float, taps: int) -> np.ndarray:
    """Return the weights of the samples, over (position, tap, real or imaginary part).

    The `position` is a fraction of a cell, in which the carrier advances by `turn` rad.
    """
    distance = position[:, None] - (np.arange(taps) - taps_before(taps))
    reach = (taps / 2 - abs(distance))[..., None] - np.arange(taps // 2)
    terms = [(-1) ** j * math.comb(taps, j) / math.factorial(taps - 1) for j in range(taps // 2)]
    spline = (reach.clip(0) ** (taps - 1) * terms).sum(axis=-1)
    return (spline * np.exp(1j * turn * distance))[..., None].view(float)


def spline_response(angle: np.ndarray, taps: int) -> np.ndarray:
    """Return the spline's gain for a wave that is detuned by `angle` rad per cell."""
    return np.sinc(angle / (2 * np.pi)) ** taps


# The frames.


class Frames(NamedTuple):
    """The sampling and the spectrum of a field's frames."""

    spacing: float  # of the samples, in s
    carrier: float  # rad/s
    points: int  # in a frame
    orders: np.ndarray  # a frame's frequencies, as multiples of `frequency_spacing`
    powers: np.ndarray  # what each adds to one component's ⟨E²⟩, in V²/m²

    @property
    def frequency_spacing(self) -> float:
        """The spacing of a frame's frequencies, in rad/s.

        The window blurs each by 0.58 of this, rms.
        """
        return 2 * math.pi / (self.points * self.spacing)

    @property
    def hop(self) -> int:
        """The number of samples from one frame to the next."""
        return 3 * self.points // 4

    @property
    def cells(self) -> int:
        """The number of cells in a segment, which begins and ends in the middle of a frame."""
        return max(_SEGMENT_SAMPLES // self.points - 1, 2) * self.hop

    @property
    def window(self) -> np.ndarray:
        """The factor on each sample of a frame."""
        ramp = np.sin(2 * np.pi * (np.arange(self.points // 4) + 0.5) / self.points)
        return np.concatenate([ramp, np.ones(self.points // 2), ramp[::-1]])

    def weights_at(self, line: Line) -> tuple[np.ndarray, np.ndarray]:
        """Return the frames' frequencies, and how much each drives `line`, as (time, frequency).

        The window blurs the spectrum most where two frames overlap, so the times span one hop.
        """
        samples = np.arange(_BLUR_TIMES) * self.hop / _BLUR_TIMES
        ages = np.add.outer(np.arange(3) * self.hop, samples)  # of the three latest frames
        lags = (ages[..., None] - np.arange(self.points)) * self.spacing
        kicks = (
            self.window * (lags >= 0) * np.exp(-(1j * line.frequency + line.width / 2) * abs(lags))
        )
        powers = abs(np.fft.fft(kicks)[..., self.orders % self.points]) ** 2
        powers[-1] /= -math.expm1(-line.width * self.hop * self.spacing)  # with all earlier frames
        return self.orders * self.frequency_spacing, powers.sum(axis=0)


@lru_cache(maxsize=64)
def frames_of(band: Band, mode_energy: ModeEnergy) -> Frames:
    """Return frames whose spectrum is right throughout `band`, in rad/s."""
    carrier = (band[0][0] + band[-1][1]) / 2
    rate = OVERSAMPLING * max(band[-1][1] - band[0][0], _MIN_RELATIVE_SPAN * carrier)
    wanted = rate * _FREQUENCIES_BELOW / max(band[0][0], _LOWEST_RESOLVED * band[0][1])
    points = min(max(2 ** math.ceil(math.log2(wanted)), _MIN_POINTS), _MAX_POINTS)
    frequency_spacing = rate / points
    ends = np.rint(np.array(band) / frequency_spacing).astype(int)
    ranges = [np.arange(max(low - _MARGIN, 1), high + _MARGIN + 1) for low, high in ends]
    orders = np.unique(np.concatenate(ranges))
    omega = orders * frequency_spacing
    powers = vacuum_spectrum(omega) * mode_energy.over_zero_point(omega) * frequency_spacing
    return Frames(2 * math.pi / rate, carrier, points, orders, powers)


class Synthesis:
    """A generator of segments of the field's complex samples, in multiples of `unit` V/m."""

    def __init__(self, frames: Frames, seed: int, unit: float, dtype: type) -> None:
        self._cells = frames.cells
        self._tables = fft_plan(frames.points, dtype)
        self._scratch = aligned(frames.points * POINT, dtype)
        detuning = (frames.orders * frames.frequency_spacing - frames.carrier) * frames.spacing
        sizes = np.sqrt(frames.powers) / (unit * spline_response(detuning, TAPS))
        places = self._tables.places[frames.orders % frames.points]
        key = np.uint64(key_of(seed))
        self._spectrum = Spectrum(
            key, places, sizes.astype(dtype), frames.window.astype(dtype), frames.hop
        )

    def fill(self, particles: np.ndarray, segment: int, axes: int, out: np.ndarray) -> None:
        """Fill `out` with one `segment` of the samples, for up to 16 `particles`.

        `out` is flat, in the order (sample, axis, real or imaginary, lane).
        """
        first = segment * self._cells - taps_before(TAPS)
        add_frames(self._spectrum, self._tables, particles, axes, first, self._scratch, out)


def electric_of(frames: Frames, seed: int, particle: int, times: np.ndarray) -> np.ndarray:
    """Return one particle's electric field in V/m, over (time, 3), at `times` in s."""
    synthesis = Synthesis(frames, seed, 1.0, np.float64)
    out = np.empty((times.size, 3))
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
