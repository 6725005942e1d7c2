"""Tables of each mode's kick along a straight path, and of its fields around a slit.

The units are ħ = c = slit width = 1, and the charge has α = 1.

`kick_table` serves `FirstOrder`. A path picks out the part of a wave that goes as exp(ipy), with
p = k/speed. That part cannot propagate: the metal's charges and currents make it, and it falls from
there as exp(−Λ|x − x′|), with Λ² = p² − κ². So within a slit a kick is the sum of two exponentials,
one from each edge.

`field_table` serves `Trajectories`, with every mode's fields in a strip around the paths through
one slit. Each frequency fades in and out over a length of its own. A field that was switched on at
once would leave the particle's jitter behind as a kick.
"""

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
    gauss_legendre,
    guided_fields,
)
from redxr.fields.slits.scattering import Layout, Points, metal_between, solve, terms_for
from redxr.systems.beam.kernels import KickTable, PathGrid

# The Gauss–Legendre integrals over the metal. More or shorter panels are more exact, and slower.
_PANEL_NODES = 7
_PANEL_GROWTH = 4  # the most by which the distance from the edge grows across a panel
_PANEL_PHASE = 5  # the most rad of a wave in a panel
_DECAY_LENGTHS = 15  # of metal that count, which leaves out e⁻¹⁵
_EDGE_SIGNS = np.array([-1, 1])  # the slopes of the left and the right edge's exponential, over Λ

# A fade takes this many rad of the phase that the particle sees, and leaves e⁻⁹ of the jitter.
_FADE_PHASE = 6
_FADE_MIDDLE = 3.5  # fade lengths from the slits, at which a frequency has half its amplitude
_FADE_END = 7  # fade lengths from the slits, at which it is dropped

# The strip widens by this angle in rad, plus this multiple of the steepest entry's slope. A wider
# strip loses fewer particles, and needs a larger table.
_FLARE = 0.05
_SLOPE_FACTOR = 1.2

_PARITY = np.array([1, -1, -1], np.float32)[:, None]  # in y, of a shaped mode's Ex, Ey and Bz


def _quadrature_from_edge(
    first: float, last: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of an integral over the distance s from an edge, up to `last`.

    The first panel ends at `first`, and is even in √s, as the charge goes as 1/√s. The later ones
    grow, but are no longer than `longest`.
    """
    ends = [min(first, last)]
    while ends[-1] < last:
        ends.append(min(ends[-1] * _PANEL_GROWTH, ends[-1] + longest, last))
    roots, weights = gauss_legendre(0, math.sqrt(ends[0]), _PANEL_NODES)
    panels = [
        (roots**2, 2 * roots * weights),
        *(gauss_legendre(*pair, _PANEL_NODES) for pair in pairwise(ends)),
    ]
    distances, weights = np.hstack(panels)
    return distances, weights


def _quadrature_on_metal(layout: Layout, k: float, p: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the places x and the weights of an integral over all the metal near the edges."""
    first = min(0.3, 1 / p, 4 / k)
    depth = _DECAY_LENGTHS / math.sqrt(p * p - k * k)
    pieces = [(layout[0] - 0.5, -1, depth), (layout[-1] + 0.5, 1, depth)]
    if len(layout) > 1:
        half = min(metal_between(layout) / 2, depth)
        pieces += [(layout[0] + 0.5, 1, half), (layout[1] - 0.5, -1, half)]
    found = []
    for edge, direction, last in pieces:
        distances, weights = _quadrature_from_edge(first, last, _PANEL_PHASE / k)
        found.append((edge + direction * distances, weights))
    places, weights = np.hstack(found)
    return places, weights


def _edge_integrals(
    beyond: np.ndarray, weights: np.ndarray, rate: float, values: np.ndarray
) -> np.ndarray:
    """Return the integrals of `values` over the metal beyond each edge, as (slit, mode, edge).

    They are weighted by exp(−rate · distance), where `beyond` holds each place's signed distance.
    """
    return np.swapaxes((np.exp(-rate * abs(beyond)) * (beyond > 0) * weights) @ values, 1, 2)


@lru_cache(maxsize=16)
def kick_table(grid: Grid, speed: float) -> KickTable:
    """Return every mode's kick at the edges of each slit, for a `speed` in units of c."""
    layout = grid.layout
    groups = []
    rates = []
    for k, cones, guided in frequencies_of(grid):
        p = k / speed
        terms = terms_for(layout, k)
        x, weights = _quadrature_on_metal(layout, k, p)
        points = Points(layout, terms, x, 0 * x)
        beyond = _EDGE_SIGNS[:, None] * (x - np.array(layout)[:, None, None]) - 0.5
        for theta, phi, size in cones:
            kappa = k * math.sin(theta)
            decay_rate = math.sqrt(p * p - kappa * kappa)
            tm, te = points.waves(solve(layout, terms, kappa, phi))
            factor = 1j * math.sqrt(2) * size * p / (k * kappa)
            charges = (
                -math.cos(theta) * _EDGE_SIGNS * _edge_integrals(beyond, weights, decay_rate, tm.dy)
            )
            currents = decay_rate * _edge_integrals(beyond, weights, decay_rate, te.u)
            groups.append(factor * np.concatenate([charges, currents], axis=1))
            rates.append(decay_rate)
        if guided:
            charges = _edge_integrals(beyond, weights, p, guided_fields(layout, points).ey)
            groups.append(-guided / speed * _EDGE_SIGNS * charges)
            rates.append(p)
    kicks = np.concatenate(groups, axis=1)
    edges = np.stack([kicks.real, -kicks.imag], axis=2).reshape(len(layout), -1, 2)
    ends = np.cumsum([2 * group.shape[1] for group in groups])
    return KickTable(np.ascontiguousarray(edges), ends, np.array(rates))


class Strip(NamedTuple):
    """The region around the paths in which the fields are tabulated, and the modes."""

    grid: Grid
    speed: float
    margin: float  # the least distance of an entry from an edge
    slope: float  # the largest size of an entry's slope

    def fade_length(self, k: float) -> float:
        """Return the length over which the wave number `k` fades in and out."""
        return _FADE_PHASE / (k / self.speed - k)

    @property
    def flare(self) -> float:
        """The angle at which each side of the strip opens, in rad."""
        return _FLARE + _SLOPE_FACTOR * self.slope

    def half_width(self, y: np.ndarray) -> np.ndarray:
        """Return the distance from the slit's centre to each side of the strip, at `y`."""
        return 0.5 - self.margin / 2 + self.flare * abs(y)

    def stretched_y(self, y: np.ndarray | float) -> np.ndarray:
        """Return a measure of |y| in which the fields are smooth: linear, and then logarithmic."""
        return np.arcsinh(2 * np.abs(y) / self.margin)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes along y and x."""
        top = self.grid.band[-1][1]
        phase = top * _FADE_END * self.fade_length(top)
        across = 5 / math.sqrt(self.margin) + 0.3 * top + self.flare * phase
        return math.ceil(26 + 1.3 * phase), math.ceil(across)

    @property
    def bytes(self) -> int:
        """The size of one slit's table, in bytes."""
        directions = sum(cone.phi.size for f in frequencies_of(self.grid) for cone in f.cones)
        modes = 4 * directions  # TM and TE, each shaped and unshaped
        return modes * math.prod(self.shape) * len(_PARITY) * np.dtype(np.complex64).itemsize


class ModeFields(NamedTuple):
    """One frequency's modes for y > 0, over (mode, row · component · Chebyshev order)."""

    shaped: np.ndarray
    unshaped: np.ndarray


@lru_cache(maxsize=2)
def field_table(strip: Strip, slit: int) -> list[ModeFields]:
    """Return the modes' fields in the strip through this `slit`, for each frequency."""
    return [_tabulate(strip, slit, frequency) for frequency in frequencies_of(strip.grid)]


def _chebyshev_transform(count: int) -> np.ndarray:
    """Return the matrix from values at `count` Chebyshev nodes to the series' coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


def _tabulate(strip: Strip, slit: int, frequency: Frequency) -> ModeFields:
    """Return the fields of one frequency's modes, as Chebyshev series across each row in y."""
    k, cones, guided = frequency
    layout = strip.grid.layout
    rows, columns = strip.shape
    stretched = (
        strip.stretched_y(_FADE_END * strip.fade_length(k)) * (chebyshev.chebpts1(rows) + 1) / 2
    )
    y = np.sinh(stretched) * strip.margin / 2
    across = chebyshev.chebpts1(columns)
    x = layout[slit] + np.outer(strip.half_width(y), across)
    terms = terms_for(layout, k)
    transform = _chebyshev_transform(columns)
    points = Points(layout, terms, x.ravel(), np.repeat(y, columns))

    def packed(size: float, fields: Fields) -> np.ndarray:
        values = np.array([fields.ex, fields.ey, fields.bz]).reshape(3, rows, columns, -1)
        orders = (size * transform @ values).transpose(3, 1, 0, 2)
        return orders.astype(np.complex64, order="C").reshape(len(orders), -1)

    shaped = []
    unshaped = []
    for theta, phi, size in cones:
        kappa = k * math.sin(theta)
        waves = points.waves(solve(layout, terms, kappa, phi))
        shaped.append(packed(size, fields_of(k, theta, *waves)))
        unshaped.append(packed(size, fields_of(k, theta, *points.standing(kappa, phi))))
    if guided:
        shaped.append(packed(guided, guided_fields(layout, points)))
    return ModeFields(np.vstack(shaped), np.vstack(unshaped))


def particle_fields(
    strip: Strip, table: list[ModeFields], shaped: np.ndarray, unshaped: np.ndarray
) -> np.ndarray:
    """Return the sums over modes with these complex amplitudes, as `integrate_path` takes them."""
    rows, columns = strip.shape
    sums = []
    for kind, amplitudes in enumerate((shaped, unshaped)):
        parts = np.split(amplitudes, np.cumsum([len(each[kind]) for each in table[:-1]]))
        found = [part @ each[kind] for part, each in zip(parts, table, strict=True)]
        sums.append(np.reshape(found, (len(table), rows, 3, columns)))
    # The unshaped modes have the opposite parity in y.
    sides = np.array([_PARITY * (sums[0] - sums[1]), sums[0] + sums[1]])
    pairs = np.stack([sides.real, sides.imag], axis=4)
    return pairs.reshape(2, len(table), rows, -1).astype(float)


@lru_cache(maxsize=4)
def path_grid_of(strip: Strip, mass: float, steps_per_period: float) -> PathGrid:
    """Return the steps along y, which grow with |y| as the higher frequencies fade."""
    k = np.array([frequency.k for frequency in frequencies_of(strip.grid)])
    fades = np.array([strip.fade_length(each) for each in k])
    phase = 2 * math.pi / steps_per_period
    fastest = k[-1] * (1 / strip.speed + 1)  # the phase's rate, against a wave
    growth = phase / (fastest * fades[-1] * _FADE_MIDDLE)
    scale = phase * min(1 / fastest, strip.margin / 3) / growth
    count = math.ceil(math.asinh(_FADE_END * fades[0] / scale) / growth)
    ends = scale * np.sinh(growth * np.arange(-count, count + 1))
    y = np.interp(np.arange(4 * count + 1) / 2, np.arange(ends.size), ends)
    reach = abs(y)[:, None] / fades
    rows = strip.shape[0]
    places = (
        np.minimum(strip.stretched_y(y)[:, None] / strip.stretched_y(_FADE_END * fades), 1) * 2 - 1
    )
    weights = chebyshev.chebvander(places, rows - 1) @ _chebyshev_transform(rows)
    weights *= special.erfc(reach - _FADE_MIDDLE)[..., None] / 2
    active = (reach < _FADE_END).sum(axis=1)
    weights = np.ascontiguousarray(weights)
    return PathGrid(y, strip.half_width(y), active, weights, k, strip.speed, mass)
