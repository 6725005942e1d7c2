"""Scalar waves at the slits, by Galerkin's method.

A wave that goes as exp(i·k_z·z) solves Helmholtz's equation in x and y, with the wave number κ.
The TM wave vanishes on the metal and is even in y. The TE wave has no normal slope there, and is
odd. Each is a standing wave, plus what sources in the slits radiate.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

Layout = tuple[float, ...]  # the slits' centres, in slit widths like every length here

_HALF_WIDTH = 0.5
_MIN_Y = 1e-10  # y = 0 means the conductor's upper face


class Wave(NamedTuple):
    """A scalar wave and its slopes, each over (point, direction)."""

    u: np.ndarray
    dx: np.ndarray
    dy: np.ndarray


class Sources(NamedTuple):
    """Densities in the slits times their quadrature weights, over (node, direction)."""

    kappa: float
    phi: np.ndarray
    tm: np.ndarray  # the TM wave's value
    tm_slope: np.ndarray  # its slope along x
    te: np.ndarray  # the TE wave's slope along y


def metal_between(layout: Layout) -> float:
    """Return the width of the metal between two slits, in slit widths; infinite for one slit."""
    return layout[-1] - layout[0] - 1 if len(layout) > 1 else math.inf


def terms_for(layout: Layout, kappa: float) -> int:
    """Return the number of basis functions in each slit for wave numbers up to `kappa`."""
    # They must follow the wave across a slit, and the field of a close neighbour's edge.
    return math.ceil(kappa / 2 + 7.5 + 1.5 / math.sqrt(metal_between(layout)))


def _source_node_count(terms: int) -> int:
    """Return the number of quadrature nodes in each slit, for this number of basis functions."""
    return 2 * terms + 4


def midpoint_angles(count: int) -> np.ndarray:
    """Return the midpoints of `count` equal parts of (0, π). Each has the weight π/`count`."""
    return (np.arange(count) + 0.5) * math.pi / count


def _nodes(layout: Layout, count: int) -> np.ndarray:
    """Return the x of `count` Gauss–Chebyshev nodes in each slit."""
    return np.add.outer(layout, _HALF_WIDTH * np.cos(midpoint_angles(count))).ravel()


class Points:
    """Points with y ≥ 0, and their geometry relative to the sources' nodes, for any κ."""

    def __init__(self, layout: Layout, terms: int, x: np.ndarray, y: np.ndarray) -> None:
        count = _source_node_count(terms)
        self.x, self.y = x[:, None], np.maximum(y, _MIN_Y)[:, None]
        self.offset = self.x - _nodes(layout, count) + 1j * self.y
        self.distance = abs(self.offset)
        # The kernel's logarithm is replaced by its Chebyshev series, which the nodes integrate
        # exactly however close the point is. That gives a correction, with a complex derivative.
        orders = np.arange(1, count)
        chebyshev = np.cos(np.outer(orders, midpoint_angles(count)))
        series, slopes = [], []
        for centre in layout:
            t = (self.x - centre + 1j * self.y) / _HALF_WIDTH
            root = np.sqrt(t - 1) * np.sqrt(t + 1)
            powers = np.cumprod(np.repeat(1 / (t + root), orders.size, axis=1), axis=1)
            series.append(np.log(abs(t + root) / 2) - (powers.real * (2 / orders)) @ chebyshev)
            slopes.append((1 + 2 * powers @ chebyshev) / (root * _HALF_WIDTH))
        self._correction = (np.hstack(series) - np.log(self.distance / _HALF_WIDTH)) / (2 * math.pi)
        self._correction_slope = (np.hstack(slopes) - 1 / self.offset) / (2 * math.pi)

    def green(self, kappa: float) -> np.ndarray:
        """Return the Green function (i/4)·H₀(κr) over (point, node), as the nodes integrate it."""
        z = kappa * self.distance
        return special.j0(z) * (0.25j - self._correction) - special.y0(z) / 4

    def green_slopes(self, kappa: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the Green function's derivatives along x and y, each over (point, node)."""
        z = kappa * self.distance
        radial = special.y1(z) / 4 - special.j1(z) * (0.25j - self._correction)
        radial *= kappa / self.distance
        change = special.j0(z) * self._correction_slope
        return radial * self.offset.real - change.real, radial * self.offset.imag + change.imag

    def standing(self, kappa: float, phi: np.ndarray) -> tuple[Wave, Wave]:
        """Return the standing TM and TE waves at a wall without slits."""
        kx, ky = kappa * np.cos(phi), kappa * np.sin(phi)
        along = np.exp(1j * kx * self.x)
        sine, cosine = along * np.sin(ky * self.y), along * np.cos(ky * self.y)
        return Wave(sine, 1j * kx * sine, ky * cosine), Wave(cosine, 1j * kx * cosine, -ky * sine)

    def scattered(self, sources: Sources) -> tuple[Wave, Wave]:
        """Return the TM and TE waves that the `sources` in the slits radiate."""
        kappa, _, tm, slope, te = sources
        green = self.green(kappa)
        dx, dy = self.green_slopes(kappa)
        return (
            Wave(-2 * (dy @ tm), -2 * (dy @ slope), 2 * (kappa**2 * (green @ tm) + dx @ slope)),
            Wave(-2 * (green @ te), -2 * (dx @ te), -2 * (dy @ te)),
        )

    def waves(self, sources: Sources) -> tuple[Wave, Wave]:
        """Return the total TM and TE waves: the standing ones plus the scattered ones."""
        pairs = zip(self.standing(sources.kappa, sources.phi), self.scattered(sources), strict=True)
        tm, te = (Wave(*map(np.add, *pair)) for pair in pairs)
        return tm, te


def _bases(layout: Layout, terms: int, count: int) -> list[np.ndarray]:
    """Return three sets of basis functions at `count` nodes in each slit, times their weights.

    They are √(1 − t²)·Uₙ(t), its slope, and Tₙ(t)/√(1 − t²), with Chebyshev's polynomials. These
    have the singularities that the waves have at the edges.
    """
    angle = midpoint_angles(count)[:, None]
    n = np.arange(terms)
    shapes = (
        np.sin(angle) * np.sin((n + 1) * angle),
        -(n + 1) * np.cos((n + 1) * angle) / _HALF_WIDTH,
        np.cos(n * angle),
    )
    return [
        np.kron(np.eye(len(layout)), shape * (_HALF_WIDTH * math.pi / count)) for shape in shapes
    ]


@lru_cache(maxsize=4)
def _equations(layout: Layout, terms: int) -> tuple[Points, list[np.ndarray], list[np.ndarray]]:
    """Return the points at which the equations are tested, the test functions and the `_bases`."""
    count = _source_node_count(terms)
    x = _nodes(layout, count + 1)  # none of which is a source's node
    tests = [basis.T for basis in _bases(layout, terms, count + 1)]
    return Points(layout, terms, x, 0 * x), tests, _bases(layout, terms, count)


def solve(layout: Layout, terms: int, kappa: float, phi: np.ndarray) -> Sources:
    """Return the sources in the slits, for waves that arrive at the angles `phi` to the x axis."""
    points, tests, bases = _equations(layout, terms)
    green = points.green(kappa)
    along = np.exp(1j * kappa * np.cos(phi) * points.x)
    value, slope, singular = (2 * t @ green @ b for t, b in zip(tests, bases, strict=True))
    # Across a slit the even TM wave has no slope along y, and the odd TE wave vanishes.
    tm = np.linalg.solve(kappa**2 * value - slope, -kappa * np.sin(phi) * (tests[0] @ along))
    te = np.linalg.solve(singular, tests[2] @ along)
    return Sources(kappa, phi, bases[0] @ tm, bases[1] @ tm, bases[2] @ te)
