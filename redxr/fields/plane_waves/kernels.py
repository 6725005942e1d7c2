"""Compiled draws of each particle's random modes, in free space and beside flat mirrors.

The draws come from the counter-based generator Philox (Salmon et al., Proceedings of SC11, 2011).
The counters and the use of their bits must never change: a seed and a particle id name one field
for good.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from redxr.kernels.compilation import inline, kernel, reduction
from redxr.kernels.random_numbers import Words, philox
from redxr.kernels.vectors import scaled_sincos_turns, sincos_turns

# Which circular polarisation is kept, as in `VacuumField.polarization`.
ALL, HELICITY, AXIAL, ROTATING = range(4)

# The rows of a particle's draws. Averaged directions use CHI and both PHASE rows as three phases.
POLAR = 0  # (1 + cos ϑ)/2 of the wave vector
AZIMUTH = 1  # its φ, in turns
CHI = 2  # the angle χ by which the two polarisations are turned about it, in turns
PHASE = 3  # two rows: the phase of each polarisation, in turns
RADIUS = 5  # three rows: the factor on each polarisation's amplitude
DRAW_ROWS = 8

_EVERY_PARTICLE = -1  # the id whose directions all particles use when they are shared
_ANGLE_STREAM = 0
_RADIUS_STREAM = 1

Angles = tuple[float, float, float, float, float]  # of one wave vector, in the order of the rows
Phasor = tuple[float, float]  # real and imaginary


@kernel
def keep_circular(
    sense: int,
    handedness: int,
    polar: np.ndarray,
    azimuth: np.ndarray,
    whole: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the part of each wave that has one circular polarisation.

    The phasors `whole` (3, 2, wave vectors) are projected on the unit vector (a + ib)/√2 that
    `sense` and `handedness` select.
    """
    for j in range(whole.shape[2]):
        sign = float(handedness)
        a, b = (1.0, 0.0, 0.0), (0.0, sign, 0.0)
        if sense != ROTATING:
            if sense == AXIAL and polar[j] < 0.5:
                sign = -sign
            sine, cosine = sincos_turns(azimuth[j])
            cos_polar = 2.0 * polar[j] - 1.0
            sin_polar = 2.0 * math.sqrt(polar[j] * (1.0 - polar[j]))
            a = (cos_polar * cosine, cos_polar * sine, -sin_polar)
            b = (-sign * sine, sign * cosine, 0.0)
        real = imag = 0.0
        for axis in range(3):
            real += 0.5 * (a[axis] * whole[axis, 0, j] + b[axis] * whole[axis, 1, j])
            imag += 0.5 * (a[axis] * whole[axis, 1, j] - b[axis] * whole[axis, 0, j])
        for axis in range(out.shape[0]):
            out[axis, 0, j] = a[axis] * real - b[axis] * imag
            out[axis, 1, j] = a[axis] * imag + b[axis] * real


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

    @property
    def has_options(self) -> bool:
        """False if all angles are the particle's own, and the waves are whole and of fixed size."""
        return (
            self.shared or self.averaged or self.gaussian or self.grid.size > 0 or self.sense != ALL
        )


@inline
def _uniform(bits: np.uint64) -> float:
    """Return the centre of the one of 2²⁵ equal parts of (0, 1) that 25 `bits` select."""
    return float(np.int32(bits)) * 2.0**-25 + 2.0**-26


@inline
def _uniform_angles(words: Words) -> Angles:
    """Return five uniform numbers in (0, 1), from 125 of the generator's 128 bits."""
    a, b, c, d = words
    seven = np.uint64(7)
    six_bits = np.uint64(63)
    spare = (a & np.uint64(127)) << np.uint64(18) | (b & six_bits) << np.uint64(12)
    spare |= (c & six_bits) << np.uint64(6) | d & six_bits
    polar, azimuth, chi = _uniform(a >> seven), _uniform(b >> seven), _uniform(c >> seven)
    return polar, azimuth, chi, _uniform(d >> seven), _uniform(spare)


@kernel
def draw(sampler: Sampler, particle: int, draws: np.ndarray) -> None:
    """Fill `draws` (DRAW_ROWS, wave vectors) with uniform angles, and the amplitudes' factors."""
    count = draws.shape[1]
    for j in range(count):
        angles = _uniform_angles(philox(sampler.key, j, _ANGLE_STREAM, particle))
        draws[POLAR, j], draws[AZIMUTH, j], draws[CHI, j] = angles[:PHASE]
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


@inline
def new_draws(count: int) -> np.ndarray:
    """Return a buffer for `draw`, filled with ones, which are the factors of fixed amplitudes."""
    return np.ones((DRAW_ROWS, count))


@inline
def _wave_phasors(angles: Angles, size1: float, size2: float) -> tuple[Phasor, Phasor, Phasor]:
    """Return the phasors along x, y and z of one wave vector's two polarisations together.

    `size1` and `size2` are their amplitudes. The compiler removes the axes that are not used.
    """
    polar = angles[POLAR]
    sin_azimuth, cos_azimuth, azimuth_scale = scaled_sincos_turns(angles[AZIMUTH])
    sin_chi, cos_chi, chi_scale = scaled_sincos_turns(angles[CHI])
    sin1, cos1, scale1 = scaled_sincos_turns(angles[PHASE])
    sin2, cos2, scale2 = scaled_sincos_turns(angles[PHASE + 1])
    unscale = 1.0 / ((azimuth_scale * chi_scale) * (scale1 * scale2))

    def along(south: float, east: float) -> Phasor:
        """Return the phasor along an axis with these components along the ϑ and φ directions."""
        first = (south * cos_chi + east * sin_chi) * (size1 * scale2)
        second = (east * cos_chi - south * sin_chi) * (size2 * scale1)
        return (first * cos1 + second * cos2) * unscale, (first * sin1 + second * sin2) * unscale

    cos_polar, sin_polar = 2.0 * polar - 1.0, 2.0 * math.sqrt(polar * (1.0 - polar))
    return (
        along(cos_polar * cos_azimuth, -sin_azimuth),
        along(cos_polar * sin_azimuth, cos_azimuth),
        along(-sin_polar * azimuth_scale, 0.0),
    )


@kernel
def fill_phasors(sampler: Sampler, draws: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (axes, 2, wave vectors) with Re c and Im c, where E = Re Σ c·exp(−iωt)."""
    amplitude = sampler.amplitude
    count = draws.shape[1]
    if sampler.averaged:
        for axis in range(out.shape[0]):
            phase = draws[CHI + axis]
            radius = draws[RADIUS + axis]
            real, imag = out[axis, 0], out[axis, 1]
            for j in range(count):
                sine, cosine = sincos_turns(phase[j])
                size = math.sqrt(2 / 3) * amplitude[j] * radius[j]
                real[j], imag[j] = size * cosine, size * sine
        return
    for j in range(count):
        angles = draws[0, j], draws[1, j], draws[2, j], draws[3, j], draws[4, j]
        size1, size2 = amplitude[j] * draws[RADIUS, j], amplitude[j] * draws[RADIUS + 1, j]
        wave = _wave_phasors(angles, size1, size2)
        for axis in range(3):
            if axis < out.shape[0]:
                out[axis, 0, j], out[axis, 1, j] = wave[axis]


@inline
def _phasors_with_options(
    sampler: Sampler, particle: int, draws: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with one particle's phasors, of the polarisations that the field keeps."""
    draw(sampler, particle, draws)
    whole = out if sampler.sense == ALL else np.empty((3, 2, draws.shape[1]))
    fill_phasors(sampler, draws, whole)
    if sampler.sense != ALL:
        keep_circular(sampler.sense, sampler.handedness, draws[POLAR], draws[AZIMUTH], whole, out)


@reduction
def _two_dot_products(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[float, float]:
    """Return the dot products a·b and a·c, which share the loads of a."""
    first = second = 0.0
    for j in range(a.size):
        first += a[j] * b[j]
        second += a[j] * c[j]
    return first, second


@kernel
def _draw_and_project(
    sampler: Sampler,
    draws: np.ndarray | None,
    words: np.ndarray | None,
    axes: tuple[int, ...],
    phasors: np.ndarray,
    rows: np.ndarray,
    matrix: np.ndarray,
    particles: np.ndarray,
    out: np.ndarray,
) -> None:
    """Draw the particles into `phasors`, in a cycle, and project their `rows` into `out`.

    A field with options needs the buffer `draws`, and any other needs `words`. Numba compiles
    nothing for the one that is None, and only as many axes as `axes` has entries.
    """
    key, amplitude = sampler.key, sampler.amplitude
    for i in range(particles.size):
        particle, place = particles[i], i % phasors.shape[0]
        own = phasors[place]
        if draws is not None:
            _phasors_with_options(sampler, particle, draws, own)
        if words is not None:  # `draw` and `fill_phasors` in one, straight from the generator
            for j in range(words.shape[1]):  # one loop for both would run out of registers
                drawn = philox(key, j, _ANGLE_STREAM, particle)
                words[0, j], words[1, j], words[2, j], words[3, j] = drawn
            for j in range(amplitude.size):
                angles = _uniform_angles((words[0, j], words[1, j], words[2, j], words[3, j]))
                wave = _wave_phasors(angles, amplitude[j], amplitude[j])
                for axis in range(len(axes)):
                    own[axis, 0, j], own[axis, 1, j] = wave[axis]
        for row in range(rows.shape[1]):
            for one in range(0, matrix.shape[0], 2):
                two = one + 1 if one + 1 < matrix.shape[0] else one
                products = _two_dot_products(rows[place, row], matrix[one], matrix[two])
                out[i, row, one], out[i, row, two] = products


class Projector:
    """The means to draw particles' phasors, and to multiply them by the transpose of `matrix`.

    Each particle's phasors are cut into rows as long as the matrix's. `phasors` keeps those of a
    call's particles, over (particle, axis, real or imaginary, wave vector), if it has `room` for
    them all. With room for one, they stay in the processor's cache.
    """

    def __init__(
        self, sampler: Sampler, dimensions: int, room: int, matrix: np.ndarray | None = None
    ) -> None:
        count = sampler.amplitude.size
        self.phasors = np.empty((room, dimensions, 2, count))
        matrix = np.empty((0, count)) if matrix is None else matrix
        groups = 2 * dimensions * count // matrix.shape[1]
        rows = self.phasors.reshape(room, groups, matrix.shape[1])
        buffers: tuple[Any, ...]
        if sampler.has_options:
            buffers = new_draws(count), None, ()
        else:  # the words are padded to whole SIMD vectors
            buffers = None, np.empty((4, count + -count % 16), np.uint32), (0,) * dimensions
        self._arguments = sampler, *buffers, self.phasors, rows, matrix
        self._shape = groups, len(matrix)

    def draw(self, particles: np.ndarray) -> np.ndarray:
        """Draw the `particles`, and return the products over (particle, row, matrix's row)."""
        out = np.empty((particles.size, *self._shape))
        _draw_and_project(*self._arguments, particles, out)
        return out


def draw_phasors(sampler: Sampler, particles: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the phasors at the origin, over (particle, axis, real or imaginary, wave vector)."""
    projector = Projector(sampler, dimensions, particles.size)
    projector.draw(particles)
    return projector.phasors


# Each particle's field beside flat mirrors: its random waves, each with its image.


class Imaging(NamedTuple):
    """What the kernels need to add each wave's image. The polar axis is the mirrors' normal."""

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
    """Return the phasors of the waves plus their images, at the origin.

    They are over (particle, axis, real or imaginary, frequency).
    """
    count = sampler.amplitude.size
    draws = new_draws(count)
    waves = np.empty((3, 2, count))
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
        fill_phasors(sampler, draws, waves)
        for axis in range(dimensions):
            drawn = imaging.drawn_axis[axis]
            gain = imaging.gain[axis]
            sign = 1.0 if drawn == 2 else -1.0  # an image reverses the parallel components
            real, imag = waves[drawn, 0], waves[drawn, 1]
            out_real, out_imag = out[i, axis, 0], out[i, axis, 1]
            for j in range(count):
                a, b = gain[j] * (1.0 + sign * cosines[j]), gain[j] * sign * sines[j]
                out_real[j], out_imag[j] = a * real[j] - b * imag[j], a * imag[j] + b * real[j]
    return out
