"""The compiled kicks and paths of a beam's particles."""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import kernel, reduction
from redxr.kernels.random_numbers import PER_CALL, fill_gaussians, philox

# A particle's entry into a slit, its modes' amplitudes, and the sum of their kicks.


class KickTable(NamedTuple):
    """The kick of each Gaussian, as two parts that fall exponentially from a slit's edges."""

    edges: np.ndarray  # (slit, Gaussian, left or right): the parts at their own edges
    ends: np.ndarray  # of the groups of Gaussians that share a rate
    rates: np.ndarray  # of each group


@kernel
def uniforms(key: np.uint64, stream: int, particles: np.ndarray) -> np.ndarray:
    """Two numbers in (0, 1) for each particle."""
    out = np.empty((2, particles.size))
    for i in range(particles.size):
        a, b, _, _ = philox(key, 0, stream, particles[i])
        out[0, i], out[1, i] = (a + 0.5) * 2.0**-32, (b + 0.5) * 2.0**-32
    return out


@kernel
def gaussians(key: np.uint64, stream: int, particle: int, count: int) -> np.ndarray:
    """The real and imaginary parts of a particle's amplitudes, in turn."""
    calls = (count + PER_CALL - 1) // PER_CALL
    out = np.empty(calls * PER_CALL, np.float32)
    fill_gaussians(key, particle, stream, 0, 1, calls, out)
    return out[:count]


@kernel
def sum_kicks(
    table: KickTable,
    key: np.uint64,
    stream: int,
    particles: np.ndarray,
    slits: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    """Each particle's kick, at its offset from the centre of its slit."""
    out = np.empty(particles.size)
    for i in range(particles.size):
        draws = gaussians(key, stream, particles[i], table.edges.shape[1])
        edges, total, start = table.edges[slits[i]], 0.0, np.uint64(0)
        for group in range(table.ends.size):
            left, right, end = 0.0, 0.0, np.uint64(table.ends[group])
            for j in range(start, end):
                left += draws[j] * edges[j, 0]
                right += draws[j] * edges[j, 1]
            rate, start = table.rates[group], end
            total += left * math.exp(-rate * (0.5 + offsets[i]))
            total += right * math.exp(-rate * (0.5 - offsets[i]))
        out[i] = total
    return out


# A relativistic path through tabulated fields, with y as the clock, in units of ħ = c = width.

X, PX, PY, DELAY = 0, 1, 2, 3  # of a state; the delay is t − y/speed


class Course(NamedTuple):
    """What all paths share. Stations are the steps' ends and middles."""

    y: np.ndarray  # (station)
    half_width: np.ndarray  # (station): of the strip in which the fields are known
    active: np.ndarray  # (station): the number of frequencies, from the lowest, that act there
    weights: np.ndarray  # (station, frequency, row): interpolate along y, and fade the field in
    k: np.ndarray  # (frequency)
    speed: float
    mass: float


@reduction
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@kernel
def _interpolate(course: Course, fields: np.ndarray, station: int, local: np.ndarray) -> None:
    side = 1 if course.y[station] > 0 else 0
    for f in range(course.active[station]):
        out = local[f]
        for j in range(out.size):
            out[j] = 0.0
        for row in range(fields.shape[2]):
            weight, values = course.weights[station, f, row], fields[side, f, row]
            for j in range(out.size):
                out[j] += weight * values[j]


@kernel
def _rates(
    course: Course, local: np.ndarray, station: int, state: np.ndarray, out: np.ndarray
) -> None:
    place, n = state[X] / course.half_width[station], local.shape[1] // 6
    if not (abs(place) <= 1 and state[PY] > 0):
        place = math.nan
    chebyshev = np.empty(n)
    chebyshev[0], chebyshev[1] = 1.0, place
    for j in range(2, n):
        chebyshev[j] = 2 * place * chebyshev[j - 1] - chebyshev[j - 2]
    time, force = state[DELAY] + course.y[station] / course.speed, np.zeros(3)
    for f in range(course.active[station]):
        cosine, sine = math.cos(course.k[f] * time), math.sin(course.k[f] * time)
        for part in range(3):  # Ex, Ey and Bz
            at = 2 * part * n
            force[part] += cosine * _dot(chebyshev, local[f, at : at + n])
            force[part] += sine * _dot(chebyshev, local[f, at + n : at + 2 * n])
    slowness = math.sqrt(course.mass**2 + state[PX] ** 2 + state[PY] ** 2) / state[PY]
    out[X] = state[PX] / state[PY]
    out[PX] = force[0] * slowness + force[2]
    out[PY] = force[1] * slowness - force[2] * out[X]
    out[DELAY] = slowness - 1 / course.speed


@kernel
def fly(course: Course, fields: np.ndarray, state: np.ndarray) -> float:
    """Take `state` through all stations by Runge–Kutta steps; it is NaN if it leaves the strip.

    `fields` are over (side, frequency, row, column). A row holds Chebyshev coefficients across the
    strip, of the real and imaginary parts of each of Ex, Ey and Bz.

    It returns an estimate of the momentum's error. That is the difference from the trapezoidal rule
    on the same stations, with the force that the next step finds at each step's end. It takes both
    px and py, as either difference alone may vanish by chance.
    """
    local = np.zeros((fields.shape[1], fields.shape[3]))
    rates, trial, total = np.zeros(4), np.empty(4), np.empty(4)
    defect, last_step = np.zeros(4), 0.0
    for start in range(0, course.y.size - 1, 2):
        step = course.y[start + 2] - course.y[start]
        for stage in range(4):
            ahead = (stage + 1) // 2
            if stage % 2 == 1 or start + stage == 0:
                _interpolate(course, fields, start + ahead, local)
            for j in range(4):
                trial[j] = state[j] + step * ahead / 2 * rates[j]
            _rates(course, local, start + ahead, trial, rates)
            for j in range(4):
                total[j] = rates[j] if stage == 0 else total[j] + rates[j] * (1 + ahead % 2)
            weight = (step + last_step, step, step, 0.0)[stage] / 4
            for j in range(4):
                defect[j] -= weight * rates[j]
        for j in range(4):
            state[j] += step / 6 * total[j]
            defect[j] += step / 6 * total[j]
        last_step = step
    defect -= last_step / 4 * rates
    return math.hypot(defect[PX], defect[PY])
