"""Fourier sums: of 16 particles at once, and by FINUFFT."""

from functools import lru_cache
from typing import Any, NamedTuple

import finufft
import numpy as np

from redxr.kernels.compilation import inline, kernel
from redxr.kernels.simd import WIDTH, load_pack, store_pack

# Fourier sums of 16 particles at once, so that nothing is transposed on the way to the steps.
#
# A spectrum is flat over (point, real or imaginary, lane), in single or double precision.

POINT = 2 * WIDTH
_LEAF = 128  # points that are transformed within the first cache


class FFTPlan(NamedTuple):
    """Of a length that is a power of two."""

    places: np.ndarray  # where each point of the input stands: its index with the bits reversed
    twiddles: np.ndarray  # (point, cosine or minus sine)


@lru_cache(maxsize=16)
def transform_of(size: int, dtype: type) -> FFTPlan:
    """The tables for `size` points."""
    places = np.zeros(1, np.int64)
    while places.size < size:
        places = np.append(2 * places, 2 * places + 1)
    turns = np.exp(-2j * np.pi * np.arange(size) / size)
    return FFTPlan(places * POINT, turns.view(float).reshape(size, 2).astype(dtype))


def aligned(size: int, dtype: type) -> np.ndarray:
    """Zeros in which no pack straddles two lines of the cache."""
    spare: np.ndarray = np.zeros(size + WIDTH, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:size]


@inline
def _turned(data: np.ndarray, at: int, cosine: float, sine: float) -> Any:
    real, imag = load_pack(data, at), load_pack(data, at + WIDTH)
    return cosine * real - sine * imag, cosine * imag + sine * real


@inline
def _put(data: np.ndarray, at: int, real: Any, imag: Any) -> None:
    store_pack(data, at, real)
    store_pack(data, at + WIDTH, imag)


@inline
def _join_pairs(data: np.ndarray, start: int, stop: int) -> None:
    for at in range(start * POINT, stop * POINT, 2 * POINT):
        for part in (at, at + WIDTH):
            a, b = load_pack(data, part), load_pack(data, part + POINT)
            store_pack(data, part, a + b)
            store_pack(data, part + POINT, a - b)


@inline
def _join_fours(data: np.ndarray, twiddles: np.ndarray, start: int, stop: int, span: int) -> None:
    """Each four transforms of `span` points become one."""
    stride, gap = np.uint64(len(twiddles) // (4 * span)), span * POINT
    for first in range(start, stop, 4 * span):
        for point in range(span):
            at, once = (first + point) * POINT, np.uint64(point) * stride
            twice, thrice = once + once, once + once + once
            ar, ai = load_pack(data, at), load_pack(data, at + WIDTH)
            br, bi = _turned(data, at + gap, twiddles[twice, 0], twiddles[twice, 1])
            cr, ci = _turned(data, at + 2 * gap, twiddles[once, 0], twiddles[once, 1])
            dr, di = _turned(data, at + 3 * gap, twiddles[thrice, 0], twiddles[thrice, 1])
            ar, ai, br, bi = ar + br, ai + bi, ar - br, ai - bi
            cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
            _put(data, at, ar + cr, ai + ci)
            _put(data, at + gap, br + di, bi - dr)
            _put(data, at + 2 * gap, ar - cr, ai - ci)
            _put(data, at + 3 * gap, br - di, bi + dr)


@kernel
def transform(data: np.ndarray, twiddles: np.ndarray) -> None:
    """Σ data[m]·exp(−2πimn/size) for each n, in place, from an input in its `places`."""
    size = leaf = len(twiddles)
    while leaf > _LEAF:
        leaf //= 4
    least = leaf
    while least > 2:
        least //= 4
    for stop in range(leaf, size + 1, leaf):
        if least == 2:
            _join_pairs(data, stop - leaf, stop)
        span = least
        while span < size and stop % (4 * span) == 0:  # depth first, while it is in cache
            _join_fours(data, twiddles, stop - max(leaf, 4 * span), stop, span)
            span *= 4


class Spreading(NamedTuple):
    """How waves of any frequencies are put on a transform's points, and corrected afterwards."""

    first: np.ndarray  # point of each wave
    weights: np.ndarray  # (wave, point from the first on)
    gains: np.ndarray  # of each sample


@kernel
def sum_waves(
    phasors: np.ndarray,
    factors: np.ndarray,
    spreading: Spreading,
    tables: FFTPlan,
    data: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the flat `out` (sample, axis, real or imaginary, lane); `data` is scratch.

    `phasors` is (up to 16 particles, axis, real or imaginary, wave); `factors` multiply them.
    """
    (first, weights, gains), (places, twiddles) = spreading, tables
    axes, mask, wave = phasors.shape[1], np.uint64(places.size - 1), np.zeros(POINT, data.dtype)
    for axis in range(axes):
        data[:] = 0
        for j in range(first.size):
            for lane in range(phasors.shape[0]):
                wave[lane], wave[WIDTH + lane] = (
                    phasors[lane, axis, 0, j],
                    phasors[lane, axis, 1, j],
                )
            real, imag = _turned(wave, 0, factors[j].real, factors[j].imag)
            for tap in range(weights.shape[1]):
                at, weight = places[np.uint64(first[j] + tap) & mask], weights[j, tap]
                before = load_pack(data, at), load_pack(data, at + WIDTH)
                _put(data, at, before[0] + weight * real, before[1] + weight * imag)
        transform(data, twiddles)
        for sample in range(gains.size):
            at, gain = (
                (np.uint64(sample - gains.size // 2) & mask) * np.uint64(POINT),
                gains[sample],
            )
            real, imag = load_pack(data, at), load_pack(data, at + np.uint64(WIDTH))
            _put(out, (sample * axes + axis) * POINT, gain * real, gain * imag)


# From sums across the lanes to a row for each particle.

_TILE = 32  # samples that are transposed within the first cache


@kernel
def add_real_parts(sums: np.ndarray, carrier: np.ndarray, out: np.ndarray) -> None:
    """Add Re(carrier·sums) to `out` (lane, sample); `sums` is (sample, real or imaginary, lane)."""
    tile = np.empty((_TILE, sums.shape[2]))
    for start in range(0, carrier.size, _TILE):
        count = min(_TILE, carrier.size - start)
        for i in range(count):
            turn, parts = carrier[start + i], sums[start + i]
            for lane in range(sums.shape[2]):
                tile[i, lane] = turn.real * parts[0, lane] - turn.imag * parts[1, lane]
        for lane in range(len(out)):
            row = out[lane, start:]
            for i in range(count):
                row[i] += tile[i, lane]


# Sums of waves by FINUFFT, and how long one such transform may be.
#
# Rounding blurs a phase in proportion to its size. So FINUFFT cannot reach a given tolerance beyond
# a certain length, and refuses to try. Its memory also grows with that length. Every longer sum is
# cut into pieces, and only this file imports the library.

_ROUNDING = 0.448 * (1 + 1e-9) * np.finfo(float).eps  # for each rad, as FINUFFT 2.6 reckons
_MOST_TIMES = 2**20  # even times in one transform, which then takes about 50 MB


def most_even_times(tolerance: float) -> int:
    """Return how many evenly spaced times one transform can take at this relative tolerance."""
    return min(int(tolerance / _ROUNDING), _MOST_TIMES)


def fits_one_transform(omega: np.ndarray, times: np.ndarray, tolerance: float) -> bool:
    """Return True if one transform can take these frequencies to these uneven times."""
    return bool(_half_width(omega) * _half_width(times) * _ROUNDING <= tolerance)


def _half_width(values: np.ndarray) -> float:
    """Return how far the values reach from the origin that FINUFFT gives them."""
    low, high = values.min(), values.max()
    half, centre = (high - low) / 2, abs(high + low) / 2
    return half + centre if centre < 0.1 * half else half  # it leaves nearly centred values be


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
    sums, longest = np.empty(count), most_even_times(tolerance)
    for start in range(0, count, longest):
        size = min(longest, count - start)
        centred = weights * np.exp(1j * angles * (start + size // 2))
        piece = finufft.nufft1d1(angles, centred, size, eps=tolerance, nthreads=1)
        sums[start : start + size] = piece.real
    return sums
