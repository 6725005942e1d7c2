"""The modes of the vacuum at slits: their directions, their fields and their spectral density."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from redxr.core.units import LIGHT_SPEED
from redxr.fields.base import ModeEnergy, VacuumSettings
from redxr.fields.slits.description import OPENINGS, Slits
from redxr.fields.slits.scattering import Layout, Points, Wave, solve, terms_for
from redxr.kernels.random_numbers import SLIT_STREAMS

# Quadrature over the directions from which waves arrive.

_GRAZING = 1e-3  # rad, over the largest phase k·r: below it, the waves have their limiting form


@cache
def _legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    return special.roots_legendre(count)


def gauss(low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights."""
    nodes, weights = _legendre(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


def span_of(layout: Layout) -> float:
    """The distance between the outermost edges."""
    return layout[-1] - layout[0] + 1


def polar_angles(
    layout: Layout, k: float, reach: float, count: int, stretch: float
) -> Iterator[tuple[float, float]]:
    """θ from the slits' direction, and its weight sin θ dθ, for places within `reach`.

    A weight counts π − θ too, whose field in the plane z = 0 differs only in signs. Waves nearly
    along the slits weigh dθ/(θ ln²θ), so the nodes are even in ln θ + `stretch`·θ, and the first
    stands for all below it.
    """
    least = _GRAZING / max(1.0, k * reach)
    capacity = 0.25 if len(layout) == 1 else math.sqrt(layout[1] - layout[0]) / 2
    log = -math.log(k * least * capacity / 2) - np.euler_gamma
    yield least, 4 / math.pi * least**2 * (log**2 + math.pi**2 / 4) * math.atan(math.pi / 2 / log)
    low, high = (math.log(stretch * end) + stretch * end for end in (least, math.pi / 2))
    nodes, weights = gauss(low, high, count)
    theta = special.wrightomega(nodes) / stretch
    yield from zip(theta, 2 * np.sin(theta) * weights * theta / (1 + stretch * theta), strict=True)


def azimuths(count: int) -> np.ndarray:
    """φ from the x axis. Each has the weight π/`count`."""
    return (np.arange(count) + 0.5) * math.pi / count


# The electromagnetic fields of the modes, for y ≥ 0.


class Fields(NamedTuple):
    """E, and the part of B that acts within the xy plane, each over (point, mode)."""

    ex: np.ndarray
    ey: np.ndarray
    ez: np.ndarray
    bz: np.ndarray


def fields_of(k: float, theta: float, tm: Wave, te: Wave) -> Fields:
    """Those of the TM modes and then the TE modes, at the angle `theta` to the slits."""
    sine, zero = math.sin(theta), np.zeros_like(tm.u)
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
    """The mode that runs along the strip between two slits. Its shape is electrostatic."""
    inner, outer = layout[1] - 0.5, layout[1] + 0.5
    squared = (inner / outer) ** 2
    size = outer / (2 * math.sqrt(special.ellipk(squared) * special.ellipkm1(squared)))
    # Four roots, since the cut of one root of the product would cross the upper half-plane.
    place = points.x + 1j * points.y
    roots = math.prod(np.sqrt(place - edge) for edge in (-outer, -inner, inner, outer))
    field, zero = np.asarray(1j * size / roots), np.zeros(place.shape)
    return Fields(field.real, -field.imag, zero, zero)


# The local spectral density of the electric field.


def relative_density(
    layout: Layout, k: float, reach: float, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """⟨Eᵢ²⟩ over that in free space, as (point, axis), at places within `reach` of every edge."""
    terms, phase = terms_for(layout, k), k * reach
    points, total = Points(layout, terms, x, abs(y)), np.zeros((3, x.size))
    for theta, weight in polar_angles(layout, k, reach, 24 + math.ceil(phase), 2 + phase / 2):
        kappa = k * math.sin(theta)
        phi = azimuths(math.ceil(1.1 * kappa * reach + 2 * (kappa * reach) ** (1 / 3)) + 3)
        # Waves of the other parity in y meet the conditions on the metal as they are.
        for waves in (points.waves(solve(layout, terms, kappa, phi)), points.standing(kappa, phi)):
            electric = np.array(fields_of(k, theta, *waves)[:3])
            total += 3 / 8 * weight * (electric.real**2 + electric.imag**2).sum(axis=2) / phi.size
    if len(layout) == 2:
        total += 3 * math.pi / k**2 * np.array(guided_fields(layout, points)[:3])[..., 0] ** 2
    return total.T


# The modes that all particles share. Each particle draws its own amplitude for every one.
#
# Their order is frozen: frequency by frequency, each cone's TM and then its TE modes, and last the
# guided mode.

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
