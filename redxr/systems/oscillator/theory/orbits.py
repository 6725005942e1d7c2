"""The closed orbits of a one-dimensional well, and the bath that each feels, in natural units."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from redxr.fields.bands import Band
from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.theory.potentials import Potential, Survey, Well, rounding

# The families of closed orbits in a one-dimensional well, in natural units.

_RIPPLE = 1e-6  # of the typical energy: a lower barrier is a spline's ripple, and parts nothing
_MOST_BRANCHES = 127  # of 64 basins
_ZOOMS, _ZOOM_POINTS = 8, 41  # each narrows an extremum's place twentyfold, even at a kink


class Branch(NamedTuple):
    """The orbits round one basin, or round all those of two other branches.

    Attributes
    ----------
    x, values : numpy.ndarray
        The potential between the barriers that enclose the branch.
    low, high : float
        Its energies: from the basin's bottom or a separatrix, to the next separatrix or the brim.
    parent : int or None
        The index of the branch into which it opens at `high`.
    """

    x: np.ndarray
    values: np.ndarray
    low: float
    high: float
    parent: int | None

    @property
    def is_basin(self) -> bool:
        """Whether its smallest orbit is a point."""
        return self.low <= self.values.min()


def branches_of(survey: Survey, typical: float) -> list[Branch]:
    """Each after its parent. `typical` is the size of the energies above the bottom."""
    well, (x,) = survey.well, survey.axes
    first, last = np.flatnonzero(survey.values < well.brim)[[0, -1]]
    kept = slice(max(first - 1, 0), last + 2)
    branches: list[Branch] = []
    pending: list[tuple[np.ndarray, np.ndarray, float, int | None]]
    pending = [(x[kept], survey.values[kept], well.brim, None)]
    while pending:
        if len(branches) == _MOST_BRANCHES:
            raise NotCoveredError("the potential has over 64 basins; give a smoother one")
        x, values, high, parent = pending.pop()
        sides = np.minimum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
        raised = values - np.maximum(*sides) > _RIPPLE * typical + rounding(values, [x])
        if not raised.any():
            x, values, index = _with_extremum(well, x, values, int(values.argmin()), 1)
            branches.append(Branch(x, values, values[index], high, parent))
            continue
        index = int(np.where(raised, values, -np.inf).argmax())
        if values[index] >= well.brim:
            raise NotCoveredError(
                "the potential's basins are joined only over its rim, so their shares depend on "
                "the start; give one basin, or a barrier that is lower than the outer walls"
            )
        x, values, index = _with_extremum(well, x, values, index, -1)
        low = min(values[index], high)  # equal barriers differ by rounding
        halves = slice(index + 1), slice(index, None)
        pending += [(x[half], values[half], low, len(branches)) for half in halves]
        branches.append(Branch(x, values, low, high, parent))
    return branches


def _with_extremum(
    well: Well, x: np.ndarray, values: np.ndarray, index: int, sign: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The samples with the one at `index` moved to the minimum of `sign` × potential next to it."""
    x, values, ends = x.copy(), values.copy(), x[[index - 1, index + 1]]
    for _ in range(_ZOOMS):
        places = np.linspace(ends[0], ends[1], _ZOOM_POINTS)
        found = well.potential(places)
        best = 1 + (sign * found[1:-1]).argmin()
        ends = places[[best - 1, best + 1]]
        if sign * found[best] < sign * values[index]:
            x[index], values[index] = places[best], found[best]
    return x, values, index


# Field-free orbits in one dimension, and the bath that each feels. All is in natural units.

_BISECTIONS = 40  # from the survey's spacing down to rounding
_DIFFERENCE = 0.1  # of amplitude/nodes: the force's difference quotient blurs less than they do
_SMALLEST = 1e4  # times the potential's rounding: a smaller orbit is taken for one of this energy
_SLOWEST = 1e-8  # of a harmonic orbit's kinetic energy; rounding must not stop the particle


class Bath(NamedTuple):
    """The field: kT, and the frequencies that it holds, or None for all."""

    heat: float
    band: Band | None

    def energies(self, omega: np.ndarray) -> np.ndarray:
        """(ω/2) coth(ω/2kT) within the band, and 0 outside."""
        each = omega / 2 / (np.tanh(omega / (2 * self.heat)) if self.heat else 1)
        if self.band is None:
            return each
        return each * np.any([(low <= omega) & (omega <= high) for low, high in self.band], axis=0)


class Orbits(NamedTuple):
    """For each energy: the period, θ, the middle, and over time ⟨(x − middle)ⁿ⟩ and ⟨p²⟩."""

    period: np.ndarray
    theta: np.ndarray
    middle: np.ndarray
    powers: np.ndarray  # n = 1 to 4, along the last axis
    p_squared: np.ndarray


def turning_points(potential: Potential, branch: Branch, energies: np.ndarray) -> np.ndarray:
    """The left and the right end of each orbit, as two rows."""
    outer, inner = np.empty((2, 2, energies.size))
    for side, inwards in enumerate((slice(None), slice(None, None, -1))):
        x, lowest = branch.x[inwards], np.minimum.accumulate(branch.values[inwards])
        index = np.searchsorted(-lowest, -energies).clip(1, x.size - 1)
        outer[side], inner[side] = x[index - 1], x[index]
    # SciPy's vectorised root finder has several times this loop's overhead.
    for _ in range(_BISECTIONS):
        middle = (outer + inner) / 2
        allowed = potential(middle) < energies
        outer, inner = np.where(allowed, outer, middle), np.where(allowed, middle, inner)
    return inner


def orbits_at(
    potential: Potential, branch: Branch, energies: np.ndarray, bath: Bath, nodes: int
) -> Orbits:
    """Each orbit from `nodes` points on the way between its turning points."""
    floor = branch.values + _SMALLEST * rounding(branch.values, [branch.x])
    energies = energies.clip(floor[branch.values.argmin()])
    left, right = turning_points(potential, branch, energies)[..., None]
    middle, amplitude = (left + right) / 2, (right - left) / 2
    shares = (np.arange(nodes) + 0.5) / nodes
    # With x = middle − amplitude · cos φ, dt/dφ has no singularity at the turning points.
    offsets, sine = -amplitude * np.cos(math.pi * shares), np.sin(math.pi * shares)
    least = _SLOWEST * (energies[:, None] - branch.values.min()) * sine**2
    kinetic = np.maximum(abs(energies[:, None] - potential(middle + offsets)), least)
    dwell = amplitude * sine * (math.pi / nodes) / np.sqrt(2 * kinetic)
    period = 2 * dwell.sum(axis=1)
    dwell *= 2 / period[:, None]

    clocks, edges = np.pad(dwell.cumsum(axis=1), ((0, 0), (1, 0))), np.linspace(0, 1, nodes + 1)
    angles = math.pi * np.array([np.interp(shares, clock, edges) for clock in clocks])
    x, step = middle - amplitude * np.cos(angles), _DIFFERENCE * amplitude / nodes  # at even times
    power = fft.dct(potential(x - step) - potential(x + step))[:, 1:] ** 2
    power[:, 0] += ~power.any(axis=1)  # on a flat floor, no node may have met the walls
    harmonics = np.outer(2 * math.pi / period, np.arange(1, nodes))
    theta = (bath.energies(harmonics) * power).sum(axis=1) / power.sum(axis=1)

    powers = [(weighted := dwell * offsets).sum(axis=1)]
    powers += [(weighted := weighted * offsets).sum(axis=1) for _ in range(3)]
    return Orbits(period, theta, middle[:, 0], np.transpose(powers), 2 * (dwell * kinetic).sum(1))


# ∫dE/θ along one branch of orbits, on panels of energy that are halved where it matters.
#
# Every orbit serves this running integral and the averages that it weights, which SciPy's
# quadratures cannot share. All is in natural units.

_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_RUNNING = legendre.legval(_NODES, legendre.legint(_TO_SERIES, lbnd=-1))  # ∫ up to each node

_TOLERANCE = 1e-5  # of a panel's effect on the probabilities
_MOST_PANELS = 300
_NEGLIGIBLE = 45.0  # ∫dE/θ at which the outermost branch ends
_COLDEST = 1e-6  # of the typical energy: a lower θ means that the field does not reach the orbit
_NARROWEST = 1e-11  # of the typical energy; it resolves a jump to the coldest θ


class Ladder(NamedTuple):
    """A branch at rising energies.

    Attributes
    ----------
    energies, widths : numpy.ndarray
        The nodes and weights of a quadrature.
    falls : numpy.ndarray
        ∫dE/θ from the branch's lowest energy to each.
    total, top : float
        The whole integral, and the energy at which it ends.
    cold : numpy.ndarray
        Whether the field misses the orbit.
    error : float
        An estimate of the relative error that is left in the probabilities.
    """

    energies: np.ndarray
    widths: np.ndarray
    orbits: Orbits
    falls: np.ndarray
    total: float
    top: float
    cold: np.ndarray
    error: float


def climb(orbits_at: Callable[[np.ndarray], Orbits], branch: Branch, typical: float) -> Ladder:
    """The ladder of `branch`. `typical` is the size of the energies above the bottom."""
    # Narrower panels would differ by rounding alone.
    narrowest = max(_NARROWEST * typical, 1e-12 * abs(branch.low))
    known: dict[tuple[float, float], Orbits] = {}
    edges = np.array([branch.low, min(branch.low + typical, branch.high)])
    while True:
        panels = list(pairwise(edges))
        new = [panel for panel in panels if panel not in known]
        found = orbits_at(_nodes(*np.transpose(new)).ravel())
        for index, panel in enumerate(new):
            known[panel] = Orbits(*(part[index * _ORDER : (index + 1) * _ORDER] for part in found))
        orbits = Orbits(*map(np.concatenate, zip(*(known[p] for p in panels), strict=True)))
        ladder, errors = _assemble(edges, orbits, typical, outermost=branch.parent is None)
        if ladder.top < branch.high and (branch.parent is not None or ladder.total < _NEGLIGIBLE):
            if len(panels) >= _MOST_PANELS:
                return ladder
            edges = np.append(edges, min(2 * ladder.top - branch.low, branch.high))
            continue
        errors[np.diff(edges) < narrowest] = 0
        rough = errors > max(_TOLERANCE, errors.max() / 100)
        if not rough.any() or len(panels) >= _MOST_PANELS:
            return ladder
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)


def _nodes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return low[:, None] + np.outer(high - low, (_NODES + 1) / 2)


def _roughness(values: np.ndarray) -> np.ndarray:
    """The size of each panel's last two Legendre coefficients."""
    return abs(values @ _TO_SERIES[-2:].T).sum(axis=1)


def _assemble(
    edges: np.ndarray, orbits: Orbits, typical: float, *, outermost: bool
) -> tuple[Ladder, np.ndarray]:
    """The ladder on these panels, and the error of each."""
    halves, cold = np.diff(edges)[:, None] / 2, orbits.theta < _COLDEST * typical
    rates = halves / orbits.theta.clip(_COLDEST * typical).reshape(-1, _ORDER)
    steps = rates @ _WEIGHTS
    before = steps.cumsum() - steps
    falls = before[:, None] + (rates @ _RUNNING).clip(0, steps[:, None])
    periods = halves * orbits.period.reshape(-1, _ORDER)
    density = periods * np.exp(falls.min() - falls)
    whole = (density @ _WEIGHTS).sum()
    # An error in the integral moves all that lies above it, and so other branches altogether.
    above = np.ones(steps.size)
    if outermost:
        at_most = periods @ _WEIGHTS * np.exp((falls.min() - before).clip(max=0))
        above = (at_most[::-1].cumsum()[::-1] / whole).clip(max=1)
    errors = above * _roughness(rates).clip(max=1) + _roughness(density) / whole
    ladder = Ladder(
        _nodes(edges[:-1], edges[1:]).ravel(),
        (halves * _WEIGHTS).ravel(),
        orbits,
        falls.ravel(),
        float(steps.sum()),
        float(edges[-1]),
        cold,
        float(errors.sum()),
    )
    return ladder, errors
