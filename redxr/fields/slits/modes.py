"""The modes of the vacuum at slits: their directions, their fields and their spectral density.

Lengths are in slit widths, and wave numbers in their inverse. Fields are given for y ≥ 0.

All particles share the modes, and each particle draws an amplitude for every one. So their order
must never change: frequency by frequency, each cone's TM and then its TE modes, and last the guided
mode.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from redxr.core.units import LIGHT_SPEED
from redxr.fields.base import ZERO_POINT, ModeEnergy, VacuumSettings
from redxr.fields.slits.description import OPENINGS, Slits
from redxr.fields.slits.scattering import Layout, Points, Wave, midpoint_angles, solve, terms_for
from redxr.kernels.random_numbers import SLIT_STREAMS

_GRAZING = 1e-3  # rad, over the largest phase k·r: below it, the waves have their limiting form

# The sizes of the grid at the default n_modes. Each grows with the square root of n_modes.
_DEFAULT_MODES = 2000
_FREQUENCIES = 26
_CONES = 13
_MAX_AZIMUTHS = 48

_STRETCH = 1.5  # of the cones' `polar_angles`; a larger one moves nodes away from grazing angles
_RIPPLE_PHASE = 30  # rad across two slits at the band's top, past which the frequencies are doubled
_KNEE = 1e-3  # of the band's top: frequencies are even in ln ω above, and in ω below


# Quadrature over the directions from which waves arrive.


@cache
def _legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss–Legendre nodes and weights on (−1, 1)."""
    return special.roots_legendre(count)


def gauss_legendre(low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` Gauss–Legendre nodes from `low` to `high`, and their weights."""
    nodes, weights = _legendre(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


def span_of(layout: Layout) -> float:
    """Return the distance between the outermost edges of the slits, in widths."""
    return layout[-1] - layout[0] + 1


def polar_angles(
    layout: Layout, k: float, reach: float, count: int, stretch: float
) -> Iterator[tuple[float, float]]:
    """Yield angles θ from the slits' direction with weights sin θ dθ, for points within `reach`.

    A weight counts π − θ too, whose field in the plane z = 0 differs only in signs. Waves nearly
    along the slits weigh dθ/(θ ln²θ), so the nodes are even in ln θ + `stretch`·θ, and the first
    stands for all below it.
    """
    lowest = _GRAZING / max(1.0, k * reach)
    capacity = 0.25 if len(layout) == 1 else math.sqrt(layout[1] - layout[0]) / 2
    log = -math.log(k * lowest * capacity / 2) - np.euler_gamma
    yield lowest, 4 / math.pi * lowest**2 * (log**2 + math.pi**2 / 4) * math.atan(math.pi / 2 / log)
    low, high = (math.log(stretch * end) + stretch * end for end in (lowest, math.pi / 2))
    nodes, weights = gauss_legendre(low, high, count)
    theta = special.wrightomega(nodes) / stretch
    yield from zip(theta, 2 * np.sin(theta) * weights * theta / (1 + stretch * theta), strict=True)


# The electromagnetic fields of the modes.


class Fields(NamedTuple):
    """E, and the part of B that acts within the xy plane, each over (point, mode)."""

    ex: np.ndarray
    ey: np.ndarray
    ez: np.ndarray
    bz: np.ndarray


def fields_of(k: float, theta: float, tm: Wave, te: Wave) -> Fields:
    """Return the fields of the TM and then the TE modes, at the angle `theta` to the slits."""
    sine = math.sin(theta)
    zero = np.zeros_like(tm.u)
    across = 1j / (k * sine)
    tilted = across * math.cos(theta)
    pairs = (
        (tilted * tm.dx, across * te.dy),
        (tilted * tm.dy, -across * te.dx),
        (sine * tm.u, zero),
        (zero, sine * te.u),
    )
    return Fields(*(math.sqrt(2) * np.hstack(pair) for pair in pairs))


def guided_fields(layout: Layout, points: Points) -> Fields:
    """Return the fields of the mode that runs along the strip between two slits.

    It is a TEM mode, so its shape is electrostatic.
    """
    inner, outer = layout[1] - 0.5, layout[1] + 0.5
    squared = (inner / outer) ** 2
    size = outer / (2 * math.sqrt(special.ellipk(squared) * special.ellipkm1(squared)))
    # Four roots, since the cut of one root of the product would cross the upper half-plane.
    place = points.x + 1j * points.y
    roots = math.prod(np.sqrt(place - edge) for edge in (-outer, -inner, inner, outer))
    field = np.asarray(1j * size / roots)
    zero = np.zeros(place.shape)
    return Fields(field.real, -field.imag, zero, zero)


def relative_density(
    layout: Layout, k: float, reach: float, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Return the local spectral density ⟨Eᵢ²⟩ relative to free space, over (point, axis).

    The points must lie within `reach` of every edge.
    """
    terms = terms_for(layout, k)
    phase = k * reach
    points = Points(layout, terms, x, abs(y))
    total = np.zeros((3, x.size))
    for theta, weight in polar_angles(layout, k, reach, 24 + math.ceil(phase), 2 + phase / 2):
        kappa = k * math.sin(theta)
        phi = midpoint_angles(math.ceil(1.1 * kappa * reach + 2 * (kappa * reach) ** (1 / 3)) + 3)
        # Waves of the other parity in y meet the conditions on the metal as they are.
        for waves in (points.waves(solve(layout, terms, kappa, phi)), points.standing(kappa, phi)):
            electric = np.array(fields_of(k, theta, *waves)[:3])
            total += 3 / 8 * weight * (electric.real**2 + electric.imag**2).sum(axis=2) / phi.size
    if len(layout) == 2:
        total += 3 * math.pi / k**2 * np.array(guided_fields(layout, points)[:3])[..., 0] ** 2
    return total.T


# The modes that all particles share.


class Grid(NamedTuple):
    """All that decides the modes."""

    layout: Layout
    band: tuple[tuple[float, float], ...]
    n_modes: int
    width: float  # in m; 0 in the cold vacuum, whose modes are the same at any width
    mode_energy: ModeEnergy


class Cone(NamedTuple):
    """The wave vectors of one frequency at one angle to the slits."""

    theta: float
    phi: np.ndarray  # the azimuths from the x axis, which have equal weights
    size: float  # of each mode: its force on a charge with α = 1 is Re(size · Gaussian · fields)


class Frequency(NamedTuple):
    """The modes of one wave number."""

    k: float
    cones: list[Cone]
    guided: float  # the guided mode's size; 0 at one slit, which has none


class Streams(NamedTuple):
    """The streams from which a particle's random numbers are drawn."""

    shaped: int  # amplitudes of the modes that the slits shape
    unshaped: int  # of those that pass as they are, and kick nothing at first order
    entry: int  # of where the particle enters


def streams_of(slits: Slits) -> Streams:
    """Return the random streams for this choice of open slits.

    Each choice has different ones, so that the errors of P₁, P₂ and P₁₂ are independent.
    """
    first = SLIT_STREAMS + 4 * OPENINGS.index(slits.open)
    return Streams(first, first + 1, first + 2)


def grid_of(field: VacuumSettings) -> Grid:
    """Return what decides the modes of a field at slits, whose band has been given."""
    slits = field.boundary
    assert isinstance(slits, Slits)
    unit = slits.width / LIGHT_SPEED
    band = tuple((low * unit, high * unit) for low, high in field.intervals)
    width = 0.0 if field.mode_energy == ZERO_POINT else slits.width
    return Grid(slits.layout, band, field.n_modes, width, field.mode_energy)


def wave_numbers(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the wave numbers of `grid` in rising order, and their weights in a quadrature."""
    fineness = math.sqrt(grid.n_modes / _DEFAULT_MODES)
    parts = []
    for low, high in grid.band:
        knee = _KNEE * high
        # Waves that pass from one slit to the other ripple the kicks' spectrum.
        is_rippled = len(grid.layout) == 2 and high * span_of(grid.layout) > _RIPPLE_PHASE
        count = math.ceil(_FREQUENCIES * fineness * (2 if is_rippled else 1))
        nodes, weights = gauss_legendre(math.log(low + knee), math.log(high + knee), count)
        parts.append([np.exp(nodes) - knee, np.exp(nodes) * weights])
    k, dk = np.hstack(parts)
    return k, dk


@lru_cache(maxsize=16)
def frequencies_of(grid: Grid) -> list[Frequency]:
    """Return the modes of `grid`, grouped by wave number in rising order."""
    fineness = math.sqrt(grid.n_modes / _DEFAULT_MODES)
    frequencies = []
    for k, dk in zip(*wave_numbers(grid), strict=True):
        omega = k * LIGHT_SPEED / (grid.width or 1)
        power = dk * grid.mode_energy.over_zero_point(omega)
        guided = math.sqrt(2 * k * power) if len(grid.layout) == 2 else 0.0
        frequencies.append(Frequency(k, _cones(grid.layout, k, power, fineness), guided))
    return frequencies


def _cones(layout: Layout, k: float, power: float, fineness: float) -> list[Cone]:
    """Return the cones of wave vectors at the wave number `k`.

    `power` is the quadrature weight of k times a mode's energy over ħω/2. `fineness` scales the
    numbers of angles.
    """
    span = span_of(layout)
    cones = []
    for theta, weight in polar_angles(layout, k, span, math.ceil(_CONES * fineness), _STRETCH):
        # Past the limit, only the faint interference between distant edges is sampled coarsely.
        needed = 2 + 3 * math.sin(theta) + 0.6 * k * math.sin(theta) * span
        count = math.ceil(min(needed * max(fineness, 1), _MAX_AZIMUTHS * fineness))
        size = math.sqrt(k**3 * power * weight / (4 * math.pi * count))
        cones.append(Cone(theta, midpoint_angles(count), size))
    return cones
