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

Layout = tuple[float, ...]  # the slits' centres

_HALF = 0.5  # of a slit's width
_ABOVE = 1e-10  # y = 0 means the upper face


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
    """The width of the metal between two slits; infinite for one."""
    return layout[-1] - layout[0] - 1 if len(layout) > 1 else math.inf


def terms_for(layout: Layout, kappa: float) -> int:
    """The number of basis functions in each slit that serves up to `kappa`."""
    # They must follow the wave across a slit, and the field of a close neighbour's edge.
    return math.ceil(kappa / 2 + 7.5 + 1.5 / math.sqrt(metal_between(layout)))


def _source_nodes(terms: int) -> int:
    """Their number in each slit."""
    return 2 * terms + 4


def _angles(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) * math.pi / count


def _nodes(layout: Layout, count: int) -> np.ndarray:
    return np.add.outer(layout, _HALF * np.cos(_angles(count))).ravel()


class Points:
    """Places with y ≥ 0, and their geometry towards the nodes, which serves for any κ."""

    def __init__(self, layout: Layout, terms: int, x: np.ndarray, y: np.ndarray) -> None:
        count = _source_nodes(terms)
        self.x, self.y = x[:, None], np.maximum(y, _ABOVE)[:, None]
        self.offset = self.x - _nodes(layout, count) + 1j * self.y
        self.distance = abs(self.offset)
        # The kernel's logarithm is replaced by its Chebyshev series, which the nodes integrate
        # exactly however close the point is. These are the change, and its complex derivative.
        orders = np.arange(1, count)
        chebyshev = np.cos(np.outer(orders, _angles(count)))
        series, slopes = [], []
        for centre in layout:
            t = (self.x - centre + 1j * self.y) / _HALF
            root = np.sqrt(t - 1) * np.sqrt(t + 1)
            powers = np.cumprod(np.repeat(1 / (t + root), orders.size, axis=1), axis=1)
            series.append(np.log(abs(t + root) / 2) - (powers.real * (2 / orders)) @ chebyshev)
            slopes.append((1 + 2 * powers @ chebyshev) / (root * _HALF))
        self._change = (np.hstack(series) - np.log(self.distance / _HALF)) / (2 * math.pi)
        self._change_slope = (np.hstack(slopes) - 1 / self.offset) / (2 * math.pi)

    def green(self, kappa: float) -> np.ndarray:
        """(i/4)·H₀(κr) over (point, node), as the nodes integrate it."""
        z = kappa * self.distance
        return special.j0(z) * (0.25j - self._change) - special.y0(z) / 4

    def green_slopes(self, kappa: float) -> tuple[np.ndarray, np.ndarray]:
        """Its derivatives along x and y."""
        z = kappa * self.distance
        radial = special.y1(z) / 4 - special.j1(z) * (0.25j - self._change)
        radial *= kappa / self.distance
        change = special.j0(z) * self._change_slope
        return radial * self.offset.real - change.real, radial * self.offset.imag + change.imag

    def standing(self, kappa: float, phi: np.ndarray) -> tuple[Wave, Wave]:
        """The TM and TE waves at a wall without slits."""
        kx, ky = kappa * np.cos(phi), kappa * np.sin(phi)
        along = np.exp(1j * kx * self.x)
        sine, cosine = along * np.sin(ky * self.y), along * np.cos(ky * self.y)
        return Wave(sine, 1j * kx * sine, ky * cosine), Wave(cosine, 1j * kx * cosine, -ky * sine)

    def scattered(self, sources: Sources) -> tuple[Wave, Wave]:
        """What the slits add to them."""
        kappa, _, tm, slope, te = sources
        green, (dx, dy) = self.green(kappa), self.green_slopes(kappa)
        return (
            Wave(-2 * (dy @ tm), -2 * (dy @ slope), 2 * (kappa**2 * (green @ tm) + dx @ slope)),
            Wave(-2 * (green @ te), -2 * (dx @ te), -2 * (dy @ te)),
        )

    def waves(self, sources: Sources) -> tuple[Wave, Wave]:
        """The whole TM and TE waves."""
        pairs = zip(self.standing(sources.kappa, sources.phi), self.scattered(sources), strict=True)
        tm, te = (Wave(*map(np.add, *pair)) for pair in pairs)
        return tm, te


def _bases(layout: Layout, terms: int, count: int) -> list[np.ndarray]:
    """√(1 − t²)·Uₙ, its slope, and Tₙ/√(1 − t²), which have the edges' singularities; weighted."""
    angle, n = _angles(count)[:, None], np.arange(terms)
    shapes = (
        np.sin(angle) * np.sin((n + 1) * angle),
        -(n + 1) * np.cos((n + 1) * angle) / _HALF,
        np.cos(n * angle),
    )
    return [np.kron(np.eye(len(layout)), shape * (_HALF * math.pi / count)) for shape in shapes]


@lru_cache(maxsize=4)
def _equations(layout: Layout, terms: int) -> tuple[Points, list[np.ndarray], list[np.ndarray]]:
    """The points at which the equations are tested, the test functions, and the `_bases`."""
    count = _source_nodes(terms)
    x = _nodes(layout, count + 1)  # none of which is a source's node
    tests = [basis.T for basis in _bases(layout, terms, count + 1)]
    return Points(layout, terms, x, 0 * x), tests, _bases(layout, terms, count)


def solve(layout: Layout, terms: int, kappa: float, phi: np.ndarray) -> Sources:
    """The sources of the waves that arrive at the angles `phi` to the x axis."""
    points, tests, bases = _equations(layout, terms)
    green, along = points.green(kappa), np.exp(1j * kappa * np.cos(phi) * points.x)
    value, slope, singular = (2 * t @ green @ b for t, b in zip(tests, bases, strict=True))
    # Across a slit the even TM wave has no slope along y, and the odd TE wave vanishes.
    tm = np.linalg.solve(kappa**2 * value - slope, -kappa * np.sin(phi) * (tests[0] @ along))
    te = np.linalg.solve(singular, tests[2] @ along)
    return Sources(kappa, phi, bases[0] @ tm, bases[1] @ tm, bases[2] @ te)
