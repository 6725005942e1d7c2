"""Plane waves beside a `Mirror` or in a `Cavity`: each mode is (a wave + its image)/√2."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from redxr.core.units import LIGHT_SPEED
from redxr.fields.boundaries.base import VacuumSettings
from redxr.fields.boundaries.mirrors import Cavity, mirrors_of
from redxr.fields.plane_waves.mode_table import mode_table
from redxr.kernels.imaged_modes import Imaging

if TYPE_CHECKING:
    from redxr.fields.plane_waves.particle_modes import Waves

_ROUNDING = 1e-9  # of the distance, by which a point on a mirror may lie behind it


def _edge_shares(field: VacuumSettings) -> np.ndarray:
    """1 for each frequency, and ½ where two intervals meet, as both have a mode there.

    One axis's broad line may lie on the edge of another's narrow interval.
    """
    shells = mode_table(field).shells
    shares = [np.ones(shell.omega.size) for shell in shells]
    for index in range(1, len(shells)):
        if shells[index - 1].interval[1] == shells[index].interval[0]:
            shares[index - 1][-1] = shares[index][0] = 0.5
    return np.concatenate(shares)


@lru_cache(maxsize=16)
def power_factors(field: VacuumSettings) -> np.ndarray:
    """The mean power at the origin over that in free space, as (axis, frequency)."""
    mirrors = mirrors_of(field)
    assert mirrors is not None
    return mirrors.density(mode_table(field).omega) * _edge_shares(field)


@lru_cache(maxsize=16)
def imaging_of(field: VacuumSettings) -> Imaging:
    """What the kernels need beside the sampler."""
    mirrors, omega = mirrors_of(field), mode_table(field).omega
    assert mirrors is not None
    delay, half_waves = omega * mirrors.distance / (math.pi * LIGHT_SPEED), np.empty(0)
    if field.directions == "averaged":
        return Imaging(np.arange(3), delay, half_waves, np.sqrt(power_factors(field)))
    power = _edge_shares(field) / 2
    if isinstance(mirrors, Cavity):
        # The one mode that is drawn stands for all, which are 1/half_waves apart in cos ϑ.
        half_waves = omega / mirrors.cutoff
        power = power * (np.floor(half_waves) + 0.5) / half_waves
    drawn_axis = (np.arange(3) + 2 - mirrors.axis) % 3
    return Imaging(drawn_axis, delay, half_waves, np.tile(np.sqrt(power), (3, 1)))


def with_images(field: VacuumSettings, waves: "Waves") -> "Waves":
    """The drawn `waves` turned to the mirrors' normal, and after them their images."""
    mirrors, imaging = mirrors_of(field), imaging_of(field)
    assert mirrors is not None
    if field.directions == "averaged":
        return waves._replace(amplitude=waves.amplitude * imaging.gain.T.ravel())
    k, polarization = waves.k[:, imaging.drawn_axis], waves.polarization[:, imaging.drawn_axis]
    flip = np.where(np.arange(3) == mirrors.axis, -1.0, 1.0)
    delayed = (waves.phase - 2 * k[:, mirrors.axis] * mirrors.distance) % (2 * math.pi)
    return waves._replace(
        omega=np.tile(waves.omega, 2),
        amplitude=np.tile(waves.amplitude * np.repeat(imaging.gain[0], 2), 2),
        phase=np.concatenate([waves.phase, delayed]),
        k=np.concatenate([k, k * flip]),
        polarization=np.concatenate([polarization, -polarization * flip]),
    )


def check_places(field: VacuumSettings, places: np.ndarray) -> None:
    """Refuse `places` (point, 3) in m at which the waves are not the field beside the mirrors."""
    if not (mirrors := mirrors_of(field)):
        return
    if field.directions == "averaged" and places.any():
        raise ValueError(
            f"directions='averaged' gives the field beside {mirrors!r} at the origin alone; give "
            "position=(0, 0, 0), or simulate with directions='per_particle'"
        )
    (low, high), along = mirrors.interior, places[:, mirrors.axis]
    outside = (along < low * (1 + _ROUNDING)) | (along > high * (1 + _ROUNDING))
    if outside.any():
        raise ValueError(
            f"position has {mirrors.normal} = {along[outside][0]:g} m, which is behind a mirror; "
            f"give {mirrors.normal} from {low:g} to {high:g} m, as the particle is at the origin"
        )
