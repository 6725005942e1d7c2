"""Each particle's plane waves, and their field at every site."""

import math

import numpy as np

from redxr.fields.plane_waves.kernels import (
    AZIMUTH,
    POLAR,
    Sampler,
    draw,
    fill_phasors,
    new_draws,
)
from redxr.kernels.compilation import kernel, reduction
from redxr.kernels.vectors import sincos_turns


@kernel
def draw_waves(sampler: Sampler, particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the waves' phasors at the origin and their directions.

    They are over (particle, axis, real or imaginary, wave) and (particle, axis, wave).
    """
    count = sampler.amplitude.size
    draws = new_draws(count)
    phasors = np.empty((particles.size, 3, 2, count))
    directions = np.empty((particles.size, 3, count))
    for i in range(particles.size):
        draw(sampler, particles[i], draws)
        fill_phasors(sampler, draws, phasors[i])
        polar, azimuth = draws[POLAR], draws[AZIMUTH]
        x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
        for j in range(count):
            sine, cosine = sincos_turns(azimuth[j])
            sin_polar = 2.0 * math.sqrt(polar[j] * (1.0 - polar[j]))
            x[j], y[j], z[j] = sin_polar * cosine, sin_polar * sine, 2.0 * polar[j] - 1.0
    return phasors, directions


@kernel
def field_at_sites(
    phasors: np.ndarray, directions: np.ndarray, first: int, k: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Return the phasors at the `places`, over (particle, site, axis, real or imaginary, wave).

    The waves are those from the `first` on, with the wave numbers `k`.
    """
    part = slice(first, first + k.size)
    out = np.empty((len(phasors), len(places), 3, 2, k.size))
    sines, cosines = np.empty(k.size), np.empty(k.size)
    for i in range(len(phasors)):
        x, y, z = directions[i, 0][part], directions[i, 1][part], directions[i, 2][part]
        for site in range(len(places)):
            a, b, c = places[site, 0], places[site, 1], places[site, 2]
            for j in range(k.size):
                turns = k[j] * (x[j] * a + y[j] * b + z[j] * c) * (0.5 / math.pi)
                sines[j], cosines[j] = sincos_turns(turns)
            for axis in range(3):
                real, imag = phasors[i, axis, 0][part], phasors[i, axis, 1][part]
                out_real, out_imag = out[i, site, axis, 0], out[i, site, axis, 1]
                for j in range(k.size):
                    out_real[j] = real[j] * cosines[j] - imag[j] * sines[j]
                    out_imag[j] = real[j] * sines[j] + imag[j] * cosines[j]
    return out


@reduction
def _gradient_of(
    field: np.ndarray, slopes: np.ndarray, directions: np.ndarray
) -> tuple[float, float, float]:
    """Return the sum over waves of Re(field · slope) times the wave's direction."""
    x = y = z = 0.0
    for j in range(field.shape[1]):
        size = field[0, j] * slopes[0, j] - field[1, j] * slopes[1, j]
        x += size * directions[0, j]
        y += size * directions[1, j]
        z += size * directions[2, j]
    return x, y, z


@kernel
def incident_gradient(fields: np.ndarray, slopes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return ∇E over (particle, time, site, the gradient's axis, the field's axis).

    `fields` is from `field_at_sites`, and `slopes` is ik·exp(−iωt) over (time, 2, wave).
    """
    particles, sites = fields.shape[:2]
    out = np.empty((particles, len(slopes), sites, 3, 3))
    for i in range(particles):
        for time in range(len(slopes)):
            for site in range(sites):
                for axis in range(3):
                    found = _gradient_of(fields[i, site, axis], slopes[time], directions[i])
                    for along in range(3):
                        out[i, time, site, along, axis] = found[along]
    return out
