"""Each particle's random modes, compiled."""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import inline, kernel, reduction
from redxr.kernels.random_numbers import Words, philox
from redxr.kernels.vectors import scaled_sincos_turns, sincos_turns

# The part of each plane wave that turns one way.

ALL, HELICITY, AXIAL, ROTATING = range(4)


@kernel
def keep_circular(
    sense: int,
    handedness: int,
    polar: np.ndarray,
    azimuth: np.ndarray,
    whole: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the phasors `whole` (3, 2, wave vectors), projected on (a + ib)/√2."""
    for j in range(whole.shape[2]):
        turn = float(handedness)
        a, b = (1.0, 0.0, 0.0), (0.0, turn, 0.0)
        if sense != ROTATING:
            if sense == AXIAL and polar[j] < 0.5:
                turn = -turn
            sine, cosine = sincos_turns(azimuth[j])
            up, across = 2.0 * polar[j] - 1.0, 2.0 * math.sqrt(polar[j] * (1.0 - polar[j]))
            a, b = (up * cosine, up * sine, -across), (-turn * sine, turn * cosine, 0.0)
        real = imag = 0.0
        for axis in range(3):
            real += 0.5 * (a[axis] * whole[axis, 0, j] + b[axis] * whole[axis, 1, j])
            imag += 0.5 * (a[axis] * whole[axis, 1, j] - b[axis] * whole[axis, 0, j])
        for axis in range(out.shape[0]):
            out[axis, 0, j] = a[axis] * real - b[axis] * imag
            out[axis, 1, j] = a[axis] * imag + b[axis] * real


# Each particle's random modes, from a counter-based generator.
#
# The counters and the use of their bits are frozen: a seed and a particle id name one field for
# good.

# Rows of a particle's draws. Averaged directions use SPIN and both PHASE rows as three phases.
POLAR, AZIMUTH, SPIN, PHASE, RADIUS, DRAW_ROWS = 0, 1, 2, 3, 5, 8
Angles = tuple[float, float, float, float, float]  # of one wave vector, in the order of the rows
Phasor = tuple[float, float]  # real and imaginary

_EVERY_PARTICLE = -1  # the id whose directions all particles use when they are shared
_ANGLE_STREAM, _RADIUS_STREAM = 0, 1


class Sampler(NamedTuple):
    """Everything but the particle id that decides a field."""

    key: np.uint64
    amplitude: np.ndarray  # of each wave vector
    grid: np.ndarray  # (2, wave vectors): POLAR and AZIMUTH; empty when they are random
    ring: int  # consecutive wave vectors of the grid that share one random turn; 0 for none
    shared: bool
    averaged: bool
    gaussian: bool
    sense: int = ALL  # in which one circular polarisation is kept
    handedness: int = 1


@inline
def _uniform(bits: np.uint64) -> float:
    """25 bits as the centre of one of 2²⁵ equal parts of (0, 1)."""
    return float(np.int32(bits)) * 2.0**-25 + 2.0**-26


@inline
def _angles(words: Words) -> Angles:
    """Five uniform numbers from 125 of the 128 bits."""
    (a, b, c, d), seven, six_bits = words, np.uint64(7), np.uint64(63)
    spare = (a & np.uint64(127)) << np.uint64(18) | (b & six_bits) << np.uint64(12)
    spare |= (c & six_bits) << np.uint64(6) | d & six_bits
    polar, azimuth, spin = _uniform(a >> seven), _uniform(b >> seven), _uniform(c >> seven)
    return polar, azimuth, spin, _uniform(d >> seven), _uniform(spare)


@kernel
def draw(sampler: Sampler, particle: int, draws: np.ndarray) -> None:
    """Fill `draws` (DRAW_ROWS, wave vectors) with uniform angles, and the amplitudes' factors."""
    count = draws.shape[1]
    for j in range(count):
        angles = _angles(philox(sampler.key, j, _ANGLE_STREAM, particle))
        draws[POLAR, j], draws[AZIMUTH, j], draws[SPIN, j] = angles[:PHASE]
        draws[PHASE, j], draws[PHASE + 1, j] = angles[PHASE:]
    if sampler.shared:
        for j in range(count):
            words = philox(sampler.key, j, _ANGLE_STREAM, _EVERY_PARTICLE)
            for row in range(PHASE):
                draws[row, j] = _uniform(words[row] >> np.uint64(7))
    turn = 0.0
    for j in range(sampler.grid.shape[1]):
        if sampler.ring > 0 and j % sampler.ring == 0:
            turn = draws[AZIMUTH, j]
        draws[POLAR, j] = sampler.grid[POLAR, j]
        draws[AZIMUTH, j] = sampler.grid[AZIMUTH, j] + turn
    if sampler.gaussian:
        for j in range(count):
            words = philox(sampler.key, j, _RADIUS_STREAM, particle)
            for row in range(3 if sampler.averaged else 2):
                draws[RADIUS + row, j] = math.sqrt(-math.log((words[row] + 0.5) * 2.0**-32))


@kernel
def new_draws(count: int) -> np.ndarray:
    """A buffer for `draw`, with the factors of fixed amplitudes."""
    return np.ones((DRAW_ROWS, count))


@inline
def _wave(angles: Angles, size1: float, size2: float) -> tuple[Phasor, Phasor, Phasor]:
    """The sum of two polarisations along x, y and z; unused axes are compiled away."""
    polar = angles[POLAR]
    sin_azimuth, cos_azimuth, azimuth_scale = scaled_sincos_turns(angles[AZIMUTH])
    sin_spin, cos_spin, spin_scale = scaled_sincos_turns(angles[SPIN])
    sin1, cos1, scale1 = scaled_sincos_turns(angles[PHASE])
    sin2, cos2, scale2 = scaled_sincos_turns(angles[PHASE + 1])
    unscale = 1.0 / ((azimuth_scale * spin_scale) * (scale1 * scale2))

    def along(south: float, east: float) -> Phasor:
        """An axis with these parts along the polar and azimuthal unit vectors."""
        first = (south * cos_spin + east * sin_spin) * (size1 * scale2)
        second = (east * cos_spin - south * sin_spin) * (size2 * scale1)
        return (first * cos1 + second * cos2) * unscale, (first * sin1 + second * sin2) * unscale

    cos_polar, sin_polar = 2.0 * polar - 1.0, 2.0 * math.sqrt(polar * (1.0 - polar))
    return (
        along(cos_polar * cos_azimuth, -sin_azimuth),
        along(cos_polar * sin_azimuth, cos_azimuth),
        along(-sin_polar * azimuth_scale, 0.0),
    )


@kernel
def _phasors(sampler: Sampler, draws: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (axes, 2, wave vectors) with Re c and Im c, where E = Re Σ c·exp(−iωt)."""
    amplitude, count = sampler.amplitude, draws.shape[1]
    if sampler.averaged:
        for axis in range(out.shape[0]):
            phase, radius = draws[SPIN + axis], draws[RADIUS + axis]
            real, imag = out[axis, 0], out[axis, 1]
            for j in range(count):
                sine, cosine = sincos_turns(phase[j])
                size = math.sqrt(2 / 3) * amplitude[j] * radius[j]
                real[j], imag[j] = size * cosine, size * sine
        return
    for j in range(count):
        angles = draws[0, j], draws[1, j], draws[2, j], draws[3, j], draws[4, j]
        size1, size2 = amplitude[j] * draws[RADIUS, j], amplitude[j] * draws[RADIUS + 1, j]
        wave = _wave(angles, size1, size2)
        for axis in range(3):
            if axis < out.shape[0]:
                out[axis, 0, j], out[axis, 1, j] = wave[axis]


@inline
def _plain_phasors(sampler: Sampler, particle: int, words: np.ndarray, out: np.ndarray) -> None:
    """`draw` and `_phasors` for the paper's field along x, straight from the generator's words."""
    for j in range(words.shape[1]):  # one loop for both would run out of registers
        drawn = philox(sampler.key, j, _ANGLE_STREAM, particle)
        words[0, j], words[1, j], words[2, j], words[3, j] = drawn
    for j in range(sampler.amplitude.size):
        angles = _angles((words[0, j], words[1, j], words[2, j], words[3, j]))
        out[0, 0, j], out[0, 1, j] = _wave(angles, sampler.amplitude[j], sampler.amplitude[j])[0]


@kernel
def _new_buffers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws, and words in whole vectors."""
    return new_draws(count), np.empty((4, count + -count % 16), np.uint32)


@inline
def _fill(
    sampler: Sampler, particle: int, buffers: tuple[np.ndarray, np.ndarray], out: np.ndarray
) -> None:
    """One particle's `_phasors`, of the polarisations that the field keeps."""
    draws, words = buffers
    varied = sampler.shared or sampler.averaged or sampler.gaussian or sampler.grid.size > 0
    if sampler.sense == ALL and out.shape[0] == 1 and not varied:
        _plain_phasors(sampler, particle, words, out)
        return
    draw(sampler, particle, draws)
    whole = out if sampler.sense == ALL else np.empty((3, 2, draws.shape[1]))
    _phasors(sampler, draws, whole)
    if sampler.sense != ALL:
        keep_circular(sampler.sense, sampler.handedness, draws[POLAR], draws[AZIMUTH], whole, out)


@kernel
def draw_phasors(sampler: Sampler, particles: np.ndarray, dimensions: int) -> np.ndarray:
    """The dipole field of `particles`: (particle, axis, real or imaginary, wave vector)."""
    buffers = _new_buffers(sampler.amplitude.size)
    out = np.empty((particles.size, dimensions, 2, sampler.amplitude.size))
    for i in range(particles.size):
        _fill(sampler, particles[i], buffers, out[i])
    return out


@reduction
def _inners(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[float, float]:
    """a·b and a·c, which share the loads of a."""
    first = second = 0.0
    for j in range(a.size):
        first += a[j] * b[j]
        second += a[j] * c[j]
    return first, second


@kernel
def draw_and_project(
    sampler: Sampler, particles: np.ndarray, dimensions: int, matrix: np.ndarray
) -> np.ndarray:
    """`draw_phasors`, cut into rows as long as `matrix`'s, times its transpose; all in cache."""
    buffers = _new_buffers(sampler.amplitude.size)
    phasors = np.empty((dimensions, 2, sampler.amplitude.size))
    groups = phasors.size // matrix.shape[1]
    rows = phasors.reshape((groups, matrix.shape[1]))
    out = np.empty((particles.size * groups, matrix.shape[0]))
    for i in range(particles.size):
        _fill(sampler, particles[i], buffers, phasors)
        for group in range(groups):
            row = out[i * groups + group]
            for one in range(0, row.size, 2):
                two = min(one + 1, row.size - 1)
                row[one], row[two] = _inners(rows[group], matrix[one], matrix[two])
    return out


# Each particle's field beside flat mirrors: its random waves, each with its image.


class Imaging(NamedTuple):
    """What mirrors make of the waves, whose polar axis is the mirrors' normal."""

    drawn_axis: np.ndarray  # for x, y and z, the axis of the drawn wave that lies along it
    delay: np.ndarray  # of the image of a wave along the normal, 2k·distance, in turns
    half_waves: np.ndarray  # in a cavity's gap, at each frequency; empty for one mirror
    gain: np.ndarray  # on the amplitude, over (axis, frequency)


@kernel
def fit_to_gap(half_waves: np.ndarray, polar: np.ndarray) -> None:
    """Turn uniform draws of (1 + cos ϑ)/2 into those of a cavity's modes, all equally likely."""
    for j in range(half_waves.size):
        last = math.floor(half_waves[j])
        order = math.floor(polar[j] * (2 * last + 1)) - last
        polar[j] = min(max(0.5 + 0.5 * order / half_waves[j], 0.0), 1.0)


@kernel
def draw_imaged_phasors(
    sampler: Sampler, imaging: Imaging, particles: np.ndarray, dimensions: int
) -> np.ndarray:
    """The field at the origin: (particle, axis, real or imaginary, frequency)."""
    count = sampler.amplitude.size
    draws, waves = new_draws(count), np.empty((3, 2, count))
    sines, cosines = np.zeros(count), np.zeros(count)  # averaged directions have no images
    out = np.empty((particles.size, dimensions, 2, count))
    for i in range(particles.size):
        draw(sampler, particles[i], draws)
        polar = draws[POLAR]
        if not sampler.averaged:
            fit_to_gap(imaging.half_waves, polar)
            for j in range(count):
                turns = imaging.delay[j] * (1.0 - 2.0 * polar[j])
                sines[j], cosines[j] = sincos_turns(turns - np.floor(turns))
        _phasors(sampler, draws, waves)
        for axis in range(dimensions):
            drawn, gain = imaging.drawn_axis[axis], imaging.gain[axis]
            sign = 1.0 if drawn == 2 else -1.0  # an image reverses the parallel components
            real, imag = waves[drawn, 0], waves[drawn, 1]
            out_real, out_imag = out[i, axis, 0], out[i, axis, 1]
            for j in range(count):
                a, b = gain[j] * (1.0 + sign * cosines[j]), gain[j] * sign * sines[j]
                out_real[j], out_imag[j] = a * real[j] - b * imag[j], a * imag[j] + b * real[j]
    return out
