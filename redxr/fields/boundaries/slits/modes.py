"""The modes that all particles share. Each particle draws its own amplitude for every one.

Their order is frozen: frequency by frequency, each cone's TM and then its TE modes, and last the
guided mode.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.core.units import LIGHT_SPEED
from redxr.fields.base import ModeEnergy
from redxr.fields.boundaries.base import VacuumSettings
from redxr.fields.boundaries.slits.description import OPENINGS, Slits
from redxr.fields.boundaries.slits.directions import azimuths, gauss, polar_angles, span_of
from redxr.fields.boundaries.slits.scattering import Layout
from redxr.kernels.philox import SLIT_STREAMS

# The counts at the default n_modes. Each grows with its square root.
_USUAL_MODES, _FREQUENCIES, _CONES, _MOST_AZIMUTHS = 2000, 26, 13, 48
_STRETCH = 1.5
_RIPPLED = 30  # rad across two slits at the band's top, past which the frequencies are doubled
_KNEE = 1e-3  # of the band's top: frequencies are even in ln ω above, and in ω below


class Grid(NamedTuple):
    """All that decides the modes."""

    layout: Layout
    band: tuple[tuple[float, float], ...]
    n_modes: int
    width: float  # m, at a temperature; else 0
    mode_energy: ModeEnergy


class Cone(NamedTuple):
    """The wave vectors of one frequency at one angle to the slits."""

    theta: float
    phi: np.ndarray
    size: float  # of each mode: its force on a charge with α = 1 is Re(size · Gaussian · fields)


class Frequency(NamedTuple):
    """The modes of one wave number."""

    k: float
    cones: list[Cone]
    guided: float  # the guided mode's size; 0 at one slit, which has none


class Streams(NamedTuple):
    """Of a particle's random numbers."""

    shaped: int  # amplitudes of the modes that the slits shape
    unshaped: int  # of those that pass as they are, and kick nothing at first order
    entry: int


def streams_of(slits: Slits) -> Streams:
    """Each opening has its own, so that the errors of P₁, P₂ and P₁₂ are independent."""
    first = SLIT_STREAMS + 4 * OPENINGS.index(slits.open)
    return Streams(first, first + 1, first + 2)


def grid_of(field: VacuumSettings) -> Grid:
    """That of a field at slits, whose band has been given."""
    slits = field.boundary
    assert isinstance(slits, Slits)
    unit = slits.width / LIGHT_SPEED
    band = tuple((low * unit, high * unit) for low, high in field.intervals)
    warm = bool(field.temperature)
    return Grid(slits.layout, band, field.n_modes, slits.width * warm, field.mode_energy)


@lru_cache(maxsize=16)
def frequencies_of(grid: Grid) -> list[Frequency]:
    """In rising order."""
    fineness, found = math.sqrt(grid.n_modes / _USUAL_MODES), []
    for low, high in grid.band:
        knee = _KNEE * high
        # Waves that pass from one slit to the other ripple the kicks' spectrum.
        is_rippled = len(grid.layout) == 2 and high * span_of(grid.layout) > _RIPPLED
        count = math.ceil(_FREQUENCIES * fineness * (1 + is_rippled))
        nodes, weights = gauss(math.log(low + knee), math.log(high + knee), count)
        for k, dk in zip(np.exp(nodes) - knee, np.exp(nodes) * weights, strict=True):
            omega = k * LIGHT_SPEED / (grid.width or 1)
            power = dk * grid.mode_energy.over_zero_point(omega)
            guided = math.sqrt(2 * k * power) * (len(grid.layout) == 2)
            found.append(Frequency(k, _cones(grid.layout, k, power, fineness), guided))
    return found


def _cones(layout: Layout, k: float, power: float, fineness: float) -> list[Cone]:
    span, cones = span_of(layout), []
    for theta, weight in polar_angles(layout, k, span, math.ceil(_CONES * fineness), _STRETCH):
        # Beyond the most, only the faint interference between distant edges is sampled coarsely.
        needed = 2 + 3 * math.sin(theta) + 0.6 * k * math.sin(theta) * span
        count = math.ceil(min(needed * max(fineness, 1), _MOST_AZIMUTHS * fineness))
        size = math.sqrt(k**3 * power * weight / (4 * math.pi * count))
        cones.append(Cone(theta, azimuths(count), size))
    return cones
