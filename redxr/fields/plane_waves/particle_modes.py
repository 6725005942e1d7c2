"""One particle's field as plane waves."""

from typing import NamedTuple

import numpy as np

from redxr.core.units import LIGHT_SPEED
from redxr.fields.boundaries.base import VacuumSettings
from redxr.fields.boundaries.mirrors import mirrors_of
from redxr.fields.plane_waves.circular import SENSES, kept_vectors
from redxr.fields.plane_waves.imaged import imaging_of, with_images
from redxr.fields.plane_waves.mode_table import mode_table
from redxr.fields.seeds import key_of
from redxr.kernels import modes
from redxr.kernels.imaged_modes import fit_to_gap


class Waves(NamedTuple):
    """E = Σ amplitude · polarization · cos(k·r − ωt + phase), in SI."""

    omega: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray
    k: np.ndarray
    polarization: np.ndarray

    def fields(self, position: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E in V/m and B in T, each (point, 3), at `position` (point, 3) and `time` (point)."""
        magnetic = np.cross(self.k, self.polarization) / self.omega[:, None]
        vectors = self.amplitude[:, None] * np.hstack([self.polarization, magnetic])
        both = np.empty((time.size, 6))
        batch = max(1, 2**21 // self.omega.size)
        for start in range(0, time.size, batch):
            part = slice(start, start + batch)
            angle = position[part] @ self.k.T - np.outer(time[part], self.omega) + self.phase
            both[part] = np.cos(angle) @ vectors
        return both[:, :3], both[:, 3:]


def sampler_of(field: VacuumSettings, seed: int, unit: float) -> modes.Sampler:
    """What the kernels need to draw `field`, with amplitudes in multiples of `unit` V/m."""
    table = mode_table(field)
    return modes.Sampler(
        key=np.uint64(key_of(seed)),
        amplitude=table.amplitude / unit,
        grid=np.ascontiguousarray(np.hstack([shell.grid for shell in table.shells])),
        ring=field.angles[1] if field.sampling == "spherical" else 0,
        shared=field.directions == "shared",
        averaged=field.directions == "averaged",
        gaussian=field.amplitudes == "gaussian",
        sense=SENSES[field.polarization],
        handedness=field.handedness,
    )


def waves_of(field: VacuumSettings, seed: int, particle: int) -> Waves:
    """The modes that drive `particle`: each wave vector with its polarisations in turn."""
    table = mode_table(field)
    draws = modes.new_draws(table.omega.size)
    modes.draw(sampler_of(field, seed, 1.0), particle, draws)
    if mirrors_of(field):
        fit_to_gap(imaging_of(field).half_waves, draws[modes.POLAR])
    if field.directions == "averaged":
        each, size, phases = 3, np.sqrt(2 / 3), draws[modes.SPIN : modes.SPIN + 3]
        polarization = np.tile(np.eye(3), (table.omega.size, 1))
        heading = np.roll(polarization, 1, axis=1)  # any transverse one: it is never used
    else:
        each, size, phases = 2, 1.0, draws[modes.PHASE : modes.PHASE + 2]
        heading, polarization = _directions(draws)
    omega = np.repeat(table.omega, each)
    amplitude = size * table.amplitude * draws[modes.RADIUS : modes.RADIUS + each]
    k = omega[:, None] / LIGHT_SPEED * heading
    waves = Waves(omega, amplitude.T.ravel(), 2 * np.pi * phases.T.ravel(), k, polarization)
    if mirrors_of(field):
        return with_images(field, waves)
    return waves if field.is_complete else _circular_part(field, waves, each)


def _circular_part(field: VacuumSettings, waves: Waves, each: int) -> Waves:
    """What is kept of each wave vector, as two linear modes a quarter of a turn apart."""
    omega, amplitude, phase, k, linear = (a.reshape(-1, each, *a.shape[1:]) for a in waves)
    kept = kept_vectors(field, linear[:, 0], linear[:, 1])
    size = np.einsum("ja,jna,jn->j", kept.conj(), linear, amplitude * np.exp(1j * phase))
    return Waves(
        omega[:, :2].ravel(),
        np.repeat(abs(size) / np.sqrt(2), 2),
        np.add.outer(np.angle(size), [0, np.pi / 2]).ravel() % (2 * np.pi),
        k[:, :2].reshape(-1, 3),
        np.sqrt(2) * np.stack([kept.real, kept.imag], axis=1).reshape(-1, 3),
    )


def _directions(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit wave vectors and polarisations, each (mode, 3)."""
    cos_polar = 2 * draws[modes.POLAR] - 1
    sin_polar = np.sqrt(1 - cos_polar**2)
    azimuth, spin = 2 * np.pi * draws[modes.AZIMUTH], 2 * np.pi * draws[modes.SPIN]
    outward = np.array([sin_polar * np.cos(azimuth), sin_polar * np.sin(azimuth), cos_polar])
    south = np.array([cos_polar * np.cos(azimuth), cos_polar * np.sin(azimuth), -sin_polar])
    east = np.array([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    first = np.cos(spin) * south + np.sin(spin) * east
    second = np.cos(spin) * east - np.sin(spin) * south
    return np.repeat(outward.T, 2, axis=0), np.stack([first.T, second.T], axis=1).reshape(-1, 3)
