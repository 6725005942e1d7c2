"""Fourier sums: by an FFT of 16 particles at once, and by FINUFFT.

The FFT works on packs (see `simd`), so that nothing is transposed on the way to the integrator's
steps. Its data are flat over (point, real or imaginary, lane), in single or double precision.

FINUFFT cannot reach a given tolerance beyond a certain length, and refuses to try, because rounding
blurs a phase in proportion to its size. Its memory also grows with that length. So every longer sum
is cut into pieces, and only this file imports the library.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import finufft
import numpy as np

from redxr.kernels.compilation import kernel
from redxr.kernels.simd import WIDTH, Memory, align_stack, loop, traced

POINT = 2 * WIDTH  # numbers in one point of the FFT: a pack of real and a pack of imaginary parts
_LEAF = 128  # points that are transformed within the L1 cache
_TILE = 32  # samples that are transposed within the L1 cache

# The error of a phase for each rad of its size, as FINUFFT 2.6 estimates it.
_PHASE_ROUNDING = 0.448 * (1 + 1e-9) * np.finfo(float).eps
_MAX_EVEN_TIMES = 2**20  # even times in one transform by FINUFFT, which then takes about 50 MB


# The FFT of 16 particles at once.


class FFTPlan(NamedTuple):
    """The tables for an FFT whose length is a power of two."""

    places: np.ndarray  # where each point of the input stands: its index with the bits reversed
    twiddles: np.ndarray  # the roots of unity, exp(−2πin/size)


@lru_cache(maxsize=16)
def fft_plan(size: int, dtype: type) -> FFTPlan:
    """Return the tables for an FFT of `size` points, a power of two."""
    places = np.zeros(1, np.int64)
    while places.size < size:
        places = np.append(2 * places, 2 * places + 1)
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    return FFTPlan(places * POINT, roots.astype(np.result_type(dtype, np.complex64)))


def aligned(size: int, dtype: type) -> np.ndarray:
    """Return an array of zeros that starts at the beginning of a 64-byte cache line."""
    spare: np.ndarray = np.zeros(size + WIDTH, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:size]


def _rotated(data: Memory, at: Any, factor: Any) -> Any:
    """Return the real and imaginary packs of the point at `at`, times a complex `factor`."""
    cosine, sine = factor
    real, imag = data.packs[at], data.packs[at + WIDTH]
    return cosine * real - sine * imag, sine * real + cosine * imag


@traced
def _rotate(data: Memory, at: Any, factor: Any) -> None:
    data.packs[at], data.packs[at + WIDTH] = _rotated(data, at, factor)


@traced
def copy_point(target: Memory, to: Any, factor: Any, source: Memory, at: Any, adds: Any) -> None:
    """Write a real `factor` times a point into `target`, or add it unless `adds` is None."""
    for part in (0, WIDTH):
        value = factor * source.packs[at + part]
        target.packs[to + part] = value if adds is None else target.packs[to + part] + value


@traced
def _butterfly_2(data: Memory, at: Any) -> None:
    """Replace the two points from `at` on by their sum and their difference."""
    packs = data.starting_at(at).packs
    for part in (0, WIDTH):
        a, b = packs[part], packs[part + POINT]
        packs[part], packs[part + POINT] = a + b, a - b


@traced
def _butterfly_4(data: Memory, at: Any, gap: Any, once: Any, twice: Any, thrice: Any) -> None:
    """Combine four points that are a `gap` apart, with the twiddle factors w, w² and w³."""
    # In this order the packs fit into the 16 registers of AVX2.
    cr, ci = _rotated(data, at + 2 * gap, once)
    dr, di = _rotated(data, at + 3 * gap, thrice)
    cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
    br, bi = _rotated(data, at + gap, twice)
    packs = data.starting_at(at).packs
    a = packs[0]
    packs[0], packs[2 * gap] = a + br + cr, a + br - cr
    packs[gap], packs[3 * gap] = a - br + di, a - br - di
    packs = packs.starting_at(WIDTH)
    a = packs[0]
    packs[0], packs[2 * gap] = a + bi + ci, a + bi - ci
    packs[gap], packs[3 * gap] = a - bi - dr, a - bi + dr


@partial(kernel, _nrt=False)
def transform(data: np.ndarray, twiddles: np.ndarray) -> None:
    """Replace `data` by Σ data[m]·exp(−2πimn/size) for each n.

    This is the Cooley–Tukey FFT in radix 4, by decimation in time. The input must stand in
    bit-reversed order, as `FFTPlan.places` gives it.
    """
    align_stack()
    size = leaf = len(twiddles)
    while leaf > _LEAF:
        leaf //= 4
    first_span = leaf
    while first_span > 2:
        first_span //= 4
    for stop in range(leaf, size + 1, leaf):
        if first_span == 2:  # one pass in radix 2
            for pair in range((stop - leaf) * POINT, stop * POINT, 2 * POINT):
                _butterfly_2(data, pair)
        span = first_span
        while span < size and stop % (4 * span) == 0:  # depth first, while it is in cache
            # Combine each four transforms of `span` points into one.
            stride, gap = size // (4 * span), span * POINT
            for first in range(stop - (leaf if leaf > 4 * span else 4 * span), stop, 4 * span):
                for point in range(span):
                    turn = np.uint64(point * stride)
                    factors = twiddles[turn], twiddles[turn + turn], twiddles[turn + turn + turn]
                    _butterfly_4(data, (first + point) * POINT, gap, *factors)
            span *= 4


class Spreading(NamedTuple):
    """How waves of any frequencies are put on a transform's points, and corrected afterwards.

    The weights are a sparse matrix over (point, wave), in compressed rows.
    """

    places: np.ndarray  # of each row's point, as in `FFTPlan`
    starts: np.ndarray  # of each row's terms, and then the end of the last
    waves: np.ndarray  # of each term
    weights: np.ndarray  # of each term
    gains: np.ndarray  # the factor that corrects each sample for the spreading


class SumPlan(NamedTuple):
    """The tables that `sum_waves` takes."""

    spreading: Spreading
    twiddles: np.ndarray  # of the `FFTPlan`

    def scratch(self) -> np.ndarray:
        """Return room for the transform's points, and for one for each wave."""
        points = self.twiddles.size + int(self.spreading.waves.max()) + 1
        return aligned(points * POINT, self.spreading.gains.dtype.type)


@traced
def _gather(data: Memory, first: Any, phasors: Memory, axis: Any) -> None:
    """Write each wave's phasors along an `axis` as one point, from the point `first` on."""
    particles, axes, _, waves = phasors.shape
    for wave in loop(waves):
        point = data.starting_at((first + wave) * POINT)
        point.packs[0] = point.packs[WIDTH] = 0.0
        for lane in loop(particles):
            at = (lane * axes + axis) * 2 * waves + wave
            point[lane], point[WIDTH + lane] = phasors[at], phasors[at + waves]


@traced
def _spread(data: Memory, spreading: Any) -> None:
    """Fill the transform's points from the waves, which stand behind them."""
    places, starts, waves, weights, _ = spreading
    total = Memory.on_stack(data.builder, data.element, POINT).packs
    for row in loop(places.shape[0]):  # each point is written once, as the stores limit the speed
        total[0] = total[WIDTH] = 0.0
        for index in loop(starts[row + 1] - starts[row]):
            term = starts[row] + index
            wave = data.starting_at((places.shape[0] + waves[term]) * POINT).packs
            for part in (0, WIDTH):
                total[part] += weights[term] * wave[part]
        point = data.starting_at(places[row]).packs
        point[0], point[WIDTH] = total[0], total[WIDTH]


@partial(kernel, _nrt=False)
def sum_waves(
    phasors: np.ndarray,
    factors: np.ndarray,
    spreading: Spreading,
    twiddles: np.ndarray,
    data: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sum waves of any frequencies at even times, by a non-uniform FFT of type 1.

    `phasors` is (up to 16 particles, axis, real or imaginary, wave), and `factors` multiply them.
    The sums fill the flat `out` (sample, axis, real or imaginary, lane). `data` is the plan's
    `scratch`.
    """
    align_stack()
    gains, size, axes = spreading.gains, twiddles.size, phasors.shape[1]
    for axis in range(axes):
        _gather(data, size, phasors, axis)
        for wave in range(factors.size):  # apart, as loading a pack waits for its lanes' stores
            _rotate(data, (size + wave) * POINT, factors[wave])
        _spread(data, spreading)
        transform(data, twiddles)
        for sample in range(gains.size):
            at = ((sample - gains.size // 2) & (size - 1)) * POINT
            copy_point(out, (sample * axes + axis) * POINT, gains[sample], data, at, None)


@kernel
def add_real_parts(sums: np.ndarray, carrier: np.ndarray, out: np.ndarray) -> None:
    """Add Re(carrier·sums) to `out` (lane, sample); `sums` is (sample, real or imaginary, lane)."""
    tile = np.empty((_TILE, sums.shape[2]))
    for start in range(0, carrier.size, _TILE):
        count = min(_TILE, carrier.size - start)
        for i in range(count):
            phasor = carrier[start + i]
            parts = sums[start + i]
            for lane in range(sums.shape[2]):
                tile[i, lane] = phasor.real * parts[0, lane] - phasor.imag * parts[1, lane]
        for lane in range(len(out)):
            row = out[lane, start:]
            for i in range(count):
                row[i] += tile[i, lane]


# Sums of waves by FINUFFT.


def most_even_times(tolerance: float) -> int:
    """Return how many evenly spaced times one transform can take at this relative tolerance."""
    return min(int(tolerance / _PHASE_ROUNDING), _MAX_EVEN_TIMES)


def fits_one_transform(omega: np.ndarray, times: np.ndarray, tolerance: float) -> bool:
    """Return True if one transform can take these frequencies to these uneven times."""
    return bool(_half_width(omega) * _half_width(times) * _PHASE_ROUNDING <= tolerance)


def _half_width(values: np.ndarray) -> float:
    """Return how far the values reach from the origin that FINUFFT gives them."""
    low, high = values.min(), values.max()
    half = (high - low) / 2
    centre = abs(high + low) / 2
    # FINUFFT does not shift values that are nearly centred on zero.
    return half + centre if centre < 0.1 * half else half


def plan_even(angles: np.ndarray, samples: int, rows: int, tolerance: float) -> Any:
    """Plan Σ c·exp(−i·angle·n), with n = 0 at the middle of up to `most_even_times` samples."""
    plan = finufft.Plan(1, (samples,), rows, tolerance, -1, nthreads=1, upsampfac=2.0)
    plan.setpts(angles - 2 * np.pi * np.rint(angles / (2 * np.pi)))
    return plan


def plan_uneven(omega: np.ndarray, times: np.ndarray, rows: int, tolerance: float) -> Any:
    """Plan Σ c·exp(−iωt), for frequencies and times that pass `fits_one_transform`."""
    plan = finufft.Plan(3, 1, rows, tolerance, -1, nthreads=1, upsampfac=2.0)
    plan.setpts(omega, s=times)
    return plan


def cosine_sums(
    weights: np.ndarray, angles: np.ndarray, count: int, tolerance: float
) -> np.ndarray:
    """Return Σ weight·cos(angle·n) for each n from 0 to `count` − 1, however many those are."""
    angles = (angles + np.pi) % (2 * np.pi) - np.pi
    sums = np.empty(count)
    longest = most_even_times(tolerance)
    for start in range(0, count, longest):
        size = min(longest, count - start)
        centred = weights * np.exp(1j * angles * (start + size // 2))
        piece = finufft.nufft1d1(angles, centred, size, eps=tolerance, nthreads=1)
        sums[start : start + size] = piece.real
    return sums
