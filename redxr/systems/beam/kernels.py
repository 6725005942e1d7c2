"""The compiled kicks and paths of a beam's particles, in units of ħ = c = slit width = 1.

`sum_kicks` adds up the modes' kicks along a straight path. `integrate_path` follows a relativistic
path through tabulated fields, with y in place of the time as the independent variable.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import kernel, reduction
from redxr.kernels.random_numbers import PER_CALL, fill_gaussians, philox

# The parts of a path's state. The delay is t − y/speed.
X, PX, PY, DELAY = range(4)


class KickTable(NamedTuple):
    """The kick of each Gaussian, as two parts that fall exponentially from a slit's edges."""

    edges: np.ndarray  # (slit, Gaussian, left or right): the parts at their own edges
    ends: np.ndarray  # of the groups of Gaussians that share a rate
    rates: np.ndarray  # of each group


@kernel
def uniforms(key: np.uint64, stream: int, particles: np.ndarray) -> np.ndarray:
    """Return two uniform random numbers in (0, 1) for each particle, over (2, particle)."""
    out = np.empty((2, particles.size))
    for i in range(particles.size):
        a, b, _, _ = philox(key, 0, stream, particles[i])
        out[0, i], out[1, i] = (a + 0.5) * 2.0**-32, (b + 0.5) * 2.0**-32
    return out


@kernel
def gaussians(key: np.uint64, stream: int, particle: int, count: int) -> np.ndarray:
    """Return `count` Gaussians: the real and imaginary parts of a particle's amplitudes in turn."""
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
    """Return each particle's kick for α = 1, at its offset from the centre of its slit."""
    out = np.empty(particles.size)
    for i in range(particles.size):
        draws = gaussians(key, stream, particles[i], table.edges.shape[1])
        edges = table.edges[slits[i]]
        total = 0.0
        start = np.uint64(0)
        for group in range(table.ends.size):
            left = 0.0
            right = 0.0
            end = np.uint64(table.ends[group])
            for j in range(start, end):
                left += draws[j] * edges[j, 0]
                right += draws[j] * edges[j, 1]
            rate = table.rates[group]
            start = end
            total += left * math.exp(-rate * (0.5 + offsets[i]))
            total += right * math.exp(-rate * (0.5 - offsets[i]))
        out[i] = total
    return out


class PathGrid(NamedTuple):
    """The steps along y that all paths share. Stations are their ends and middles."""

    y: np.ndarray  # (station)
    half_width: np.ndarray  # (station): of the strip in which the fields are known
    active: np.ndarray  # (station): the number of frequencies, from the lowest, that act there
    weights: np.ndarray  # (station, frequency, row): interpolate along y, and fade the field in
    k: np.ndarray  # (frequency)
    speed: float
    mass: float


@reduction
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the dot product of two arrays, summed in any order so as to vectorise."""
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@kernel
def _interpolate(
    path_grid: PathGrid, fields: np.ndarray, station: int, coefficients: np.ndarray
) -> None:
    """Fill `coefficients` with each frequency's Chebyshev series across the strip at a station."""
    side = 1 if path_grid.y[station] > 0 else 0
    for f in range(path_grid.active[station]):
        out = coefficients[f]
        for j in range(out.size):
            out[j] = 0.0
        for row in range(fields.shape[2]):
            weight = path_grid.weights[station, f, row]
            values = fields[side, f, row]
            for j in range(out.size):
                out[j] += weight * values[j]


@kernel
def _derivatives(
    path_grid: PathGrid, coefficients: np.ndarray, station: int, state: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with d(state)/dy under the Lorentz force, which is NaN outside the strip."""
    across = state[X] / path_grid.half_width[station]
    n = coefficients.shape[1] // 6
    if not (abs(across) <= 1 and state[PY] > 0):
        across = math.nan
    chebyshev = np.empty(n)
    chebyshev[0], chebyshev[1] = 1.0, across
    for j in range(2, n):
        chebyshev[j] = 2 * across * chebyshev[j - 1] - chebyshev[j - 2]
    time = state[DELAY] + path_grid.y[station] / path_grid.speed
    force = np.zeros(3)
    for f in range(path_grid.active[station]):
        cosine, sine = math.cos(path_grid.k[f] * time), math.sin(path_grid.k[f] * time)
        for part in range(3):  # Ex, Ey and Bz
            at = 2 * part * n
            force[part] += cosine * _dot(chebyshev, coefficients[f, at : at + n])
            force[part] += sine * _dot(chebyshev, coefficients[f, at + n : at + 2 * n])
    dt_dy = math.sqrt(path_grid.mass**2 + state[PX] ** 2 + state[PY] ** 2) / state[PY]
    out[X] = state[PX] / state[PY]
    out[PX] = force[0] * dt_dy + force[2]
    out[PY] = force[1] * dt_dy - force[2] * out[X]
    out[DELAY] = dt_dy - 1 / path_grid.speed


@kernel
def integrate_path(path_grid: PathGrid, fields: np.ndarray, state: np.ndarray) -> float:
    """Take `state` through all stations by classical Runge–Kutta steps.

    `fields` are over (side, frequency, row, column). A row holds Chebyshev coefficients across the
    strip, of the real and imaginary parts of each of Ex, Ey and Bz. The state becomes NaN if it
    leaves the strip.

    It returns an estimate of the momentum's error. That is the difference from the trapezoidal rule
    on the same stations, with the force that the next step finds at each step's end. It takes both
    px and py, as either difference alone may vanish by chance.
    """
    coefficients = np.zeros((fields.shape[1], fields.shape[3]))
    rates = np.zeros(4)
    trial = np.empty(4)
    total = np.empty(4)
    defect = np.zeros(4)
    last_step = 0.0
    for start in range(0, path_grid.y.size - 1, 2):
        step = path_grid.y[start + 2] - path_grid.y[start]
        for stage in range(4):
            ahead = (stage + 1) // 2  # stations from the start of the step: 0, 1, 1, 2
            if stage % 2 == 1 or start + stage == 0:
                _interpolate(path_grid, fields, start + ahead, coefficients)
            for j in range(4):
                trial[j] = state[j] + step * ahead / 2 * rates[j]
            _derivatives(path_grid, coefficients, start + ahead, trial, rates)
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
