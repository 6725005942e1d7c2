"""Compiled Gaussian noise in a band, from frames of random spectra or octave by octave.

Frames are stretches of noise that fade into one another. Each is the Fourier transform of a random
spectrum.

Octaves give noise with equal power in each octave, which can be read at any time, in any order.
They form a pyramid of levels, each a cubic B-spline with half the spacing of the one before. A
level's coefficients are one octave of filtered white noise, plus the level before, subdivided
exactly. So a level holds all frequencies up to that octave. One block of each level is cached, and
is refilled on demand.

The random generator's counters must never change: a seed, a particle id and a band name one field
for good.
"""

from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import kernel, strict, strict_inline, strict_kernel
from redxr.kernels.fourier_sums import POINT, FFTPlan, copy_point, transform
from redxr.kernels.random_numbers import FRAME_STREAMS, OCTAVE_STREAMS, PER_CALL, fill_gaussians
from redxr.kernels.simd import WIDTH, align_stack

# A filter's reach is the number of Gaussians on each side of its centre.
SHORT_REACH = 12
LONGEST_REACH = 320

# The layout of a block of spline coefficients. A cell is the interval between two knots.
CELLS = 68  # in a block; with the spline's 3 more and a short filter, they take 96 Gaussians
FILLED = CELLS + 4  # coefficients that are computed for each axis
ROW = FILLED + 2 * SHORT_REACH  # the stride from one axis to the next
BLOCK = 3 * ROW
NO_BLOCK = -(2**40)  # the index that stands for an empty slot of the cache

_FIRST_COUNTER = 256  # the counter of the cell at t = 0; a filter reaches before it
_LEVEL_SHIFT = 22  # the bit at which a level's number enters the number of its stream

Weights = tuple[float, float, float, float]


# Frames.


class Spectrum(NamedTuple):
    """Everything but the particle id and the frame's number that decides a frame."""

    key: np.uint64
    places: np.ndarray  # the index of each frequency in the transform's input
    sizes: np.ndarray  # the rms of each frequency's real part, and of its imaginary part
    window: np.ndarray  # over the frame's samples
    hop: int  # samples from one frame's middle to the next


@kernel
def add_frames(
    spectrum: Spectrum,
    tables: FFTPlan,
    particles: np.ndarray,
    axes: int,
    first_sample: int,
    data: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the sum of the windowed frames, from the sample `first_sample` on.

    `out` is flat, in the order (sample, axis, real or imaginary, lane). `data` is scratch.
    """
    align_stack()
    key, places, sizes, window, hop = spectrum
    half = window.size // 2
    count = out.size // (axes * POINT)
    calls = (2 * sizes.size + PER_CALL - 1) // PER_CALL
    noise = np.empty(calls * PER_CALL, np.float32)
    lanes = np.zeros(sizes.size * POINT, data.dtype)
    out[:] = 0
    for frame in range(
        (first_sample - half) // hop + 1, (first_sample + count + half - 1) // hop + 1
    ):
        start = frame * hop - half - first_sample
        for axis in range(axes):
            stream = FRAME_STREAMS | axis << 20
            for lane in range(particles.size):
                fill_gaussians(key, particles[lane], stream, frame * calls, 1, calls, noise)
                for part in range(2 * sizes.size):
                    lanes[np.uint64(part * WIDTH + lane)] = noise[part]
            data[:] = 0
            for index in range(sizes.size):
                copy_point(data, places[index], sizes[index], lanes, index * POINT, None)
            transform(data, tables.twiddles)
            for sample in range(max(-start, 0), min(window.size, count - start)):
                at = ((start + sample) * axes + axis) * POINT
                copy_point(out, at, window[sample], data, sample * POINT, True)


# Octaves.


class Pyramid(NamedTuple):
    """Everything but the particle id that decides the noise."""

    key: np.uint64
    name: int  # the number of the coarsest level's stream, below 512; the others follow it
    axes: int
    spread: int  # cells from one Gaussian to the next
    taps: np.ndarray  # float32 over (level, cell), about the middle column and padded with zeros
    reaches: np.ndarray  # of each level's filter; multiples of 4, from SHORT_REACH up


class BlockCache(NamedTuple):
    """A cache of one block of coefficients, for each particle and each of its levels in turn."""

    blocks: np.ndarray  # flat, with BLOCK values for each
    held: np.ndarray  # the index of the block in each slot
    noise: np.ndarray  # scratch


def new_block_cache(pyramid: Pyramid, particles: int) -> BlockCache:
    """Return an empty cache of blocks for this number of `particles`."""
    count = particles * pyramid.reaches.size
    return BlockCache(
        np.zeros(count * BLOCK, np.float32),
        np.full(count, NO_BLOCK),
        np.zeros(3 * (FILLED + 2 * LONGEST_REACH + PER_CALL), np.float32),
    )


@strict_inline
def _filter_short(taps: np.ndarray, noise: np.ndarray, axes: int, out: np.ndarray) -> None:
    """Fill `out` with `noise` convolved with a symmetric filter of the short reach.

    One loop runs over all axes, and so also fills the unused ends of their rows.
    """
    for cell in range((axes - 1) * ROW + FILLED + 8):  # a whole number of vectors
        centre = cell + SHORT_REACH
        total = taps[0] * noise[centre]
        for tap in range(1, SHORT_REACH + 1):
            total += taps[tap] * (noise[centre - tap] + noise[centre + tap])
        out[cell] = total


@strict_inline
def _filter_any(
    taps: np.ndarray, spread: int, count: int, noise: np.ndarray, axes: int, out: np.ndarray
) -> None:
    """Fill `out` with `noise` convolved with a filter of any reach.

    Each axis has `count` Gaussians, which are `spread` cells apart. `taps` begins with the weight
    of the last Gaussian in the first cell.
    """
    for axis in range(axes):
        row = out[axis * ROW :]
        row[:FILLED] = 0
        for index in range(count):
            value = noise[axis * count + index]
            first = (count - 1 - index) * spread
            for cell in range(FILLED):
                row[cell] += value * taps[np.uint64(first + cell)]


@strict_inline
def _fill_octave(
    pyramid: Pyramid, noise: np.ndarray, particle: int, level: int, block: int, out: np.ndarray
) -> None:
    """Fill `out` with one block of a level's octave, which is filtered white noise.

    Gaussian n is centred on the knot n − 1 of the Gaussians' spacing, and coefficient n on the knot
    n − 1 of the cells'.
    """
    spread = pyramid.spread
    reach = pyramid.reaches[level]
    cell = block * CELLS
    first = (cell // spread - reach) // PER_CALL
    calls = ((cell + FILLED - 2) // spread + 1 + reach) // PER_CALL + 1 - first
    stream = OCTAVE_STREAMS | (pyramid.name + level) << _LEVEL_SHIFT
    fill_gaussians(
        pyramid.key, particle, stream, _FIRST_COUNTER + first, pyramid.axes, calls, noise
    )
    middle = pyramid.taps.shape[1] // 2
    if spread == 1 and reach == SHORT_REACH:
        _filter_short(pyramid.taps[level, middle:], noise, pyramid.axes, out)
    else:
        last = PER_CALL * (first + calls) - 1
        taps = pyramid.taps[level, middle + cell - 1 - (last - 1) * spread :]
        _filter_any(taps, spread, PER_CALL * calls, noise, pyramid.axes, out)


@strict_inline
def _add_subdivided(coarse: np.ndarray, axes: int, out: np.ndarray) -> None:
    """Add the cubic B-spline `coarse` to `out`, whose knots are twice as dense."""
    half, eighth, six = np.float32(0.5), np.float32(0.125), np.float32(6)
    for axis in range(axes):
        for cell in range(FILLED // 2 + 4):  # a whole number of vectors
            here, there = axis * ROW + cell, axis * ROW + 2 * cell
            out[there] += half * (coarse[here] + coarse[here + 1])
            out[there + 1] += eighth * ((coarse[here] + coarse[here + 2]) + six * coarse[here + 1])


@strict
def refill(
    pyramid: Pyramid, block_cache: BlockCache, particle: int, base: int, level: int, block: int
) -> None:
    """Compute a `block` of a `level` into the cache, with any coarser blocks that it needs.

    `base` is the slot of the particle's coarsest level.
    """
    coarsest = level
    while coarsest and block_cache.held[base + coarsest - 1] != block >> (level - coarsest + 1):
        coarsest -= 1
    for current in range(coarsest, level + 1):
        index = block >> (level - current)
        start = (base + current) * BLOCK
        out = block_cache.blocks[start : start + BLOCK]
        _fill_octave(pyramid, block_cache.noise, particle, current, index, out)
        if current:
            coarse = block_cache.blocks[start - BLOCK + (index & 1) * (CELLS // 2) : start]
            _add_subdivided(coarse, pyramid.axes, out)
        block_cache.held[base + current] = index


@strict_inline
def spline_weights(u: float, order: int) -> Weights:
    """Return the weights of a cubic B-spline's four coefficients at the fraction `u` of a cell.

    They give the spline's derivative of this `order`, which is 0, 1 or 2.
    """
    v = 1 - u
    if order == 2:
        return v, 3 * u - 2, 3 * v - 2, u
    if order == 1:
        return -0.5 * v * v, u * (1.5 * u - 2), v * (2 - 1.5 * v), 0.5 * u * u
    uu, vv = u * u, v * v
    return (
        vv * v * (1 / 6),
        2 / 3 + uu * (0.5 * u - 1),
        2 / 3 + vv * (0.5 * v - 1),
        uu * u * (1 / 6),
    )


@strict_inline
def weighted_sum(blocks: np.ndarray, place: int, weights: Weights) -> float:
    """Return the weighted sum of the four coefficients from the index `place` on."""
    a, b = blocks[np.uint64(place)], blocks[np.uint64(place + 1)]
    c, d = blocks[np.uint64(place + 2)], blocks[np.uint64(place + 3)]
    return (weights[0] * a + weights[1] * b) + (weights[2] * c + weights[3] * d)


@strict_kernel
def read_finest(
    pyramid: Pyramid,
    block_cache: BlockCache,
    particles: np.ndarray,
    positions: np.ndarray,
    order: int,
    out: np.ndarray,
) -> None:
    """Fill `out` (particle, time, axis) with the noise's derivative of this `order`.

    `positions` are the times, in cells of the finest level.
    """
    level = pyramid.reaches.size - 1
    blocks = block_cache.blocks
    held = block_cache.held
    for index, particle in enumerate(particles):
        held[:] = NO_BLOCK
        for time, position in enumerate(positions):
            cell = int(position)
            if held[level] != cell // CELLS:
                refill(pyramid, block_cache, particle, 0, level, cell // CELLS)
            weights = spline_weights(position - cell, order)
            place = level * BLOCK + cell % CELLS
            for axis in range(pyramid.axes):
                out[index, time, axis] = weighted_sum(blocks, place + axis * ROW, weights)
