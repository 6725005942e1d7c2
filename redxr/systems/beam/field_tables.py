"""Tables of each mode's kick along a straight path, and of its fields around a slit."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from redxr.fields.slits.modes import (
    Fields,
    Frequency,
    Grid,
    fields_of,
    frequencies_of,
    gauss,
    guided_fields,
)
from redxr.fields.slits.scattering import Layout, Points, metal_between, solve, terms_for
from redxr.systems.beam.kernels import Course, KickTable

# Each mode's kick along a straight path, in units of ħ = c = width = 1 and for α = 1.
#
# A path picks out the part of a wave that goes as exp(ipy), with p = k/speed. That part cannot
# propagate: the metal's charges and currents make it, and it falls from there as exp(−Λ|x − x′|),
# with Λ² = p² − κ². So within a slit a kick is the sum of two exponentials, one from each edge.

_NODES, _GROWTH = 7, 4  # in a panel on the metal, and from one panel's end to the next
_DEPTH = 15  # decay lengths of metal that count
_PHASE = 5  # rad of a wave in a panel
_SLOPE = np.array([-1, 1])  # of the left and the right edge's exponential, over Λ


def _from_edge(first: float, last: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances and weights. The first panel is even in the root, as the charge goes as 1/√s."""
    ends = [min(first, last)]
    while ends[-1] < last:
        ends.append(min(ends[-1] * _GROWTH, ends[-1] + longest, last))
    roots, weights = gauss(0, math.sqrt(ends[0]), _NODES)
    panels = [(roots**2, 2 * roots * weights), *(gauss(*pair, _NODES) for pair in pairwise(ends))]
    distances, weights = np.hstack(panels)
    return distances, weights


def _metal(layout: Layout, k: float, p: float) -> tuple[np.ndarray, np.ndarray]:
    """Places on the metal, and their weights."""
    first, depth = min(0.3, 1 / p, 4 / k), _DEPTH / math.sqrt(p * p - k * k)
    pieces = [(layout[0] - 0.5, -1, depth), (layout[-1] + 0.5, 1, depth)]
    if len(layout) > 1:
        half = min(metal_between(layout) / 2, depth)
        pieces += [(layout[0] + 0.5, 1, half), (layout[1] - 0.5, -1, half)]
    found = []
    for edge, direction, last in pieces:
        distances, weights = _from_edge(first, last, _PHASE / k)
        found.append((edge + direction * distances, weights))
    places, weights = np.hstack(found)
    return places, weights


def _at_edges(
    beyond: np.ndarray, weights: np.ndarray, rate: float, values: np.ndarray
) -> np.ndarray:
    """The integrals of `values` over the metal beyond each edge, as (slit, mode, edge)."""
    return np.swapaxes((np.exp(-rate * abs(beyond)) * (beyond > 0) * weights) @ values, 1, 2)


@lru_cache(maxsize=16)
def kick_table(grid: Grid, speed: float) -> KickTable:
    """For a `speed` over c."""
    layout, groups, rates = grid.layout, [], []
    for k, cones, guided in frequencies_of(grid):
        p, terms = k / speed, terms_for(layout, k)
        x, weights = _metal(layout, k, p)
        points = Points(layout, terms, x, 0 * x)
        beyond = _SLOPE[:, None] * (x - np.array(layout)[:, None, None]) - 0.5
        for theta, phi, size in cones:
            kappa = k * math.sin(theta)
            rate = math.sqrt(p * p - kappa * kappa)
            tm, te = points.waves(solve(layout, terms, kappa, phi))
            factor = 1j * math.sqrt(2) * size * p / (k * kappa)
            charges = -math.cos(theta) * _SLOPE * _at_edges(beyond, weights, rate, tm.dy)
            currents = rate * _at_edges(beyond, weights, rate, te.u)
            groups.append(factor * np.concatenate([charges, currents], axis=1))
            rates.append(rate)
        if guided:
            charges = _at_edges(beyond, weights, p, guided_fields(layout, points).ey)
            groups.append(-guided / speed * _SLOPE * charges)
            rates.append(p)
    kicks = np.concatenate(groups, axis=1)
    edges = np.stack([kicks.real, -kicks.imag], axis=2).reshape(len(layout), -1, 2)
    ends = np.cumsum([2 * group.shape[1] for group in groups])
    return KickTable(np.ascontiguousarray(edges), ends, np.array(rates))


# Every mode's fields in a strip around the paths through one slit, for ħ = c = width = α = 1.
#
# Each frequency fades in and out over a length of its own. A field that was switched on at once
# would leave the particle's jitter behind as a kick.

# A fade takes this many rad of the phase that the particle sees, and leaves e⁻⁹ of the jitter.
_FADE = 6
_MIDDLE, _END = 3.5, 7  # of a fade, in its lengths from the slits
_FLARE = 0.05  # rad by which the strip widens, beside the entries' own slopes
_SPARE_SLOPE = 1.2  # times those slopes
_MIRRORED = np.array([1, -1, -1], np.float32)[:, None]  # Ex, Ey and Bz of a shaped mode, at y < 0


class Strip(NamedTuple):
    """All that decides the table."""

    grid: Grid
    speed: float
    margin: float  # of the entries from the edges
    slope: float  # their largest

    def fade(self, k: float) -> float:
        """The length over which a frequency fades."""
        return _FADE / (k / self.speed - k)

    @property
    def flare(self) -> float:
        """The angle at which each side of the strip opens, in rad."""
        return _FLARE + _SPARE_SLOPE * self.slope

    def half_width(self, y: np.ndarray) -> np.ndarray:
        """About the slit's centre."""
        return 0.5 - self.margin / 2 + self.flare * abs(y)

    def level(self, y: np.ndarray | float) -> np.ndarray:
        """A measure of |y| in which the fields are smooth: even near the slit, then logarithmic."""
        return np.arcsinh(2 * np.abs(y) / self.margin)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes along y and x."""
        top = self.grid.band[-1][1]
        phase = top * _END * self.fade(top)
        across = 5 / math.sqrt(self.margin) + 0.3 * top + self.flare * phase
        return math.ceil(26 + 1.3 * phase), math.ceil(across)

    @property
    def bytes(self) -> int:
        """The size of one slit's table."""
        directions = sum(cone.phi.size for f in frequencies_of(self.grid) for cone in f.cones)
        modes = 4 * directions  # TM and TE, each shaped and unshaped
        return modes * math.prod(self.shape) * len(_MIRRORED) * np.dtype(np.complex64).itemsize


class Tabulated(NamedTuple):
    """One frequency's modes for y > 0, over (mode, row · component · Chebyshev order)."""

    shaped: np.ndarray
    unshaped: np.ndarray


@lru_cache(maxsize=2)
def field_table(strip: Strip, slit: int) -> list[Tabulated]:
    """For each frequency."""
    return [_tabulate(strip, slit, frequency) for frequency in frequencies_of(strip.grid)]


def _to_orders(count: int) -> np.ndarray:
    """The matrix from values at Chebyshev's `count` nodes to the coefficients of his series."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


def _tabulate(strip: Strip, slit: int, frequency: Frequency) -> Tabulated:
    (k, cones, guided), layout, (rows, columns) = frequency, strip.grid.layout, strip.shape
    levels = strip.level(_END * strip.fade(k)) * (chebyshev.chebpts1(rows) + 1) / 2
    y, across = np.sinh(levels) * strip.margin / 2, chebyshev.chebpts1(columns)
    x = layout[slit] + np.outer(strip.half_width(y), across)
    terms, to_orders = terms_for(layout, k), _to_orders(columns)
    points = Points(layout, terms, x.ravel(), np.repeat(y, columns))

    def packed(size: float, fields: Fields) -> np.ndarray:
        values = np.array([fields.ex, fields.ey, fields.bz]).reshape(3, rows, columns, -1)
        orders = (size * to_orders @ values).transpose(3, 1, 0, 2)
        return orders.astype(np.complex64, order="C").reshape(len(orders), -1)

    shaped, unshaped = [], []
    for theta, phi, size in cones:
        kappa = k * math.sin(theta)
        waves = points.waves(solve(layout, terms, kappa, phi))
        shaped.append(packed(size, fields_of(k, theta, *waves)))
        unshaped.append(packed(size, fields_of(k, theta, *points.standing(kappa, phi))))
    if guided:
        shaped.append(packed(guided, guided_fields(layout, points)))
    return Tabulated(np.vstack(shaped), np.vstack(unshaped))


def particle_fields(
    strip: Strip, table: list[Tabulated], shaped: np.ndarray, unshaped: np.ndarray
) -> np.ndarray:
    """The sums over modes with these complex amplitudes, as `kernels.slit_paths.fly` takes them."""
    (rows, columns), sums = strip.shape, []
    for kind, amplitudes in enumerate((shaped, unshaped)):
        parts = np.split(amplitudes, np.cumsum([len(each[kind]) for each in table[:-1]]))
        found = [part @ each[kind] for part, each in zip(parts, table, strict=True)]
        sums.append(np.reshape(found, (len(table), rows, 3, columns)))
    # The unshaped modes have the opposite parity in y.
    sides = np.array([_MIRRORED * (sums[0] - sums[1]), sums[0] + sums[1]])
    pairs = np.stack([sides.real, sides.imag], axis=4)
    return pairs.reshape(2, len(table), rows, -1).astype(float)


@lru_cache(maxsize=4)
def course_of(strip: Strip, mass: float, steps_per_period: float) -> Course:
    """Steps that grow with |y|, as the higher frequencies fade."""
    k = np.array([frequency.k for frequency in frequencies_of(strip.grid)])
    fades, phase = np.array([strip.fade(each) for each in k]), 2 * math.pi / steps_per_period
    fastest = k[-1] * (1 / strip.speed + 1)  # the phase's rate, against a wave
    growth = phase / (fastest * fades[-1] * _MIDDLE)
    scale = phase * min(1 / fastest, strip.margin / 3) / growth
    count = math.ceil(math.asinh(_END * fades[0] / scale) / growth)
    ends = scale * np.sinh(growth * np.arange(-count, count + 1))
    y = np.interp(np.arange(4 * count + 1) / 2, np.arange(ends.size), ends)
    reach, rows = abs(y)[:, None] / fades, strip.shape[0]
    places = np.minimum(strip.level(y)[:, None] / strip.level(_END * fades), 1) * 2 - 1
    weights = chebyshev.chebvander(places, rows - 1) @ _to_orders(rows)
    weights *= special.erfc(reach - _MIDDLE)[..., None] / 2
    active = (reach < _END).sum(axis=1)
    weights = np.ascontiguousarray(weights)
    return Course(y, strip.half_width(y), active, weights, k, strip.speed, mass)
