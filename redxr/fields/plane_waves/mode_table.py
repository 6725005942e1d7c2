"""The part of a field that all particles share: frequencies, amplitudes and grids of directions."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.core.units import EPSILON_0, LIGHT_SPEED
from redxr.fields.bands import Interval
from redxr.fields.boundaries.base import VacuumSettings, require_plane_waves

_MAX_BOX_COLUMNS = 40_000_000  # along z, each of which is searched; some seconds' work


class Shell(NamedTuple):
    """The wave vectors of one interval of the band."""

    interval: Interval  # rad/s
    omega: np.ndarray  # rad/s, ascending
    volume: float  # m³
    grid: np.ndarray  # (2, wave vectors): (1 + cos ϑ)/2 and φ in turns; empty if they are random


class ModeTable(NamedTuple):
    """All wave vectors of a field, one shell after the other."""

    shells: tuple[Shell, ...]
    omega: np.ndarray  # rad/s
    amplitude: np.ndarray  # V/m


def _cube_difference(interval: Interval) -> float:
    low, high = interval
    return (high - low) * (high * high + high * low + low * low)  # keeps a narrow band's digits


def _shell_volume(interval: Interval) -> float:
    return 4 * math.pi / 3 * _cube_difference(interval) / LIGHT_SPEED**3


def _counts(field: VacuumSettings) -> list[int]:
    if field.shares:  # beyond the two ends that each interval has
        spare = field.n_modes - 2 * len(field.shares)
        ends = np.rint(spare * np.cumsum(field.shares) / sum(field.shares)).astype(int)
        return (2 + np.diff(ends, prepend=0)).tolist()
    each, extra = divmod(field.n_modes, len(field.intervals))
    return [each + (index < extra) for index in range(len(field.intervals))]


def _box_spacing(interval: Interval, count: int) -> float:
    """c·Δk of a cubic grid with about `count` points in the shell, in rad/s."""
    return LIGHT_SPEED * (_shell_volume(interval) / count) ** (1 / 3)


def frequency_gap(field: VacuumSettings, omega: float) -> float:
    """Δω at `omega`, or at the nearest frequency in the band, in rad/s."""
    interval, count = min(
        zip(field.intervals, _counts(field), strict=True),
        key=lambda shell: max(shell[0][0] - omega, omega - shell[0][1]),
    )
    omega = min(max(omega, interval[0]), interval[1])
    if field.sampling == "cubic":  # ω² is a whole multiple of the spacing's square
        return _box_spacing(interval, count) ** 2 / (2 * omega)
    return _cube_difference(interval) / (3 * (count - 1) * omega**2)


def _spherical_shell(field: VacuumSettings, interval: Interval, count: int) -> Shell:
    low = interval[0]
    growth = np.linspace(0, _cube_difference(interval) / low**3, count)
    omega = low + low * np.expm1(np.log1p(growth) / 3)  # ω³ is evenly spaced
    grid = np.empty((2, 0))
    if field.sampling == "spherical":
        polar, azimuthal = field.angles
        # Midpoints in cos ϑ: a grid that includes the poles is anisotropic at order 1/polar.
        cells = np.meshgrid(
            (np.arange(polar) + 0.5) / polar, np.arange(azimuthal) / azimuthal, indexing="ij"
        )
        grid = np.tile(np.reshape(cells, (2, -1)), count)
        omega = np.repeat(omega, polar * azimuthal)
    return Shell(interval, omega, (2 * math.pi) ** 3 * omega.size / _shell_volume(interval), grid)


def _cubic_shell(interval: Interval, count: int) -> Shell:
    spacing = _box_spacing(interval, count)
    inner, outer = (edge / spacing for edge in interval)
    if (2 * outer) ** 2 > _MAX_BOX_COLUMNS:
        raise ValueError(
            f"sampling='cubic' needs a box of {2 * outer:,.0f} points a side for this narrow "
            f"band; the limit is {math.isqrt(_MAX_BOX_COLUMNS):,}, so use sampling='random'"
        )
    side = np.arange(-math.floor(outer), math.floor(outer) + 1)
    rows = []
    for nx in side:
        flat = nx * nx + side * side
        first = np.ceil(np.sqrt((inner**2 - flat).clip(0))).astype(int)
        last = np.where(flat <= outer**2, np.sqrt((outer**2 - flat).clip(0)).astype(int), -1)
        lengths = (last - first + 1).clip(0)
        nz = np.arange(lengths.sum()) + np.repeat(first - np.cumsum(lengths) + lengths, lengths)
        upper = np.stack([np.full(nz.size, nx), np.repeat(side, lengths), nz], axis=1)
        rows += [upper, upper[nz > 0] * (1, 1, -1)]
    points = np.concatenate(rows)
    if not points.size:
        raise ValueError(f"n_modes={count} puts no point of a cubic box in the band; give more")
    points = points[np.argsort((points**2).sum(axis=1), kind="stable")]
    radius = np.sqrt((points**2).sum(axis=1))
    azimuth = np.arctan2(points[:, 1], points[:, 0]) / (2 * math.pi)
    grid = np.stack([(1 + points[:, 2] / radius) / 2, azimuth])
    return Shell(interval, spacing * radius, (2 * math.pi * LIGHT_SPEED / spacing) ** 3, grid)


@lru_cache(maxsize=16)
def mode_table(field: VacuumSettings) -> ModeTable:
    """The modes of a field whose band has been given."""
    require_plane_waves(field, "a sum of plane waves")
    shells = tuple(
        _cubic_shell(interval, count)
        if field.sampling == "cubic"
        else _spherical_shell(field, interval, count)
        for interval, count in zip(field.intervals, _counts(field), strict=True)
    )
    omega = np.concatenate([shell.omega for shell in shells])
    volume = np.concatenate([np.full(shell.omega.size, shell.volume) for shell in shells])
    energy = 2 * field.mode_energy(omega)  # that of a wave is ε₀E²V/2
    return ModeTable(shells, omega, np.sqrt(energy / (EPSILON_0 * volume)))


def frequencies_of(field: VacuumSettings, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency as its shell's carrier and the detuning from that, over `unit` rad/s."""
    carriers, detunings = [], []
    for (low, high), omega, _, _ in mode_table(field).shells:
        carrier = unit if low < unit < high else (low + high) / 2
        carriers.append(np.full(omega.size, carrier / unit))
        detunings.append((omega - carrier) / unit)
    return np.concatenate(carriers), np.concatenate(detunings)
