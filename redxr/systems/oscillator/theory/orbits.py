"""The closed orbits of a one-dimensional well, and the bath that each feels, in natural units.

The orbits are field-free, and fall into families, called branches, which meet at separatrices. An
orbit feels the effective temperature θ, which is the mean energy of the field's modes at its
harmonics, weighted by the power that it radiates at each. The steady density in phase space is
proportional to exp(−∫dE/θ).

Throughout, `energy_scale` is the typical size of the energies above the well's bottom.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from redxr.fields.bands import Band
from redxr.fields.base import ModeEnergy
from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.theory.potentials import Potential, SampledWell, Well, rounding_error

# The branches.
_RIPPLE = 1e-6  # of the energy scale; a lower barrier is a spline's ripple, and parts no basins
_MOST_BRANCHES = 127  # as many as 64 basins have
# Each zoom narrows an extremum's place twentyfold, even at a kink.
_ZOOMS = 8
_ZOOM_POINTS = 41

# One orbit.
_BISECTIONS = 40  # they take a turning point from the grid's spacing down to rounding
# The step of the force's difference quotient, over amplitude/nodes. It blurs less than the nodes.
_DIFFERENCE_STEP = 0.1
_LEAST_ENERGY = 1e4  # times the potential's rounding error; a smaller orbit is given this energy
_LEAST_KINETIC = 1e-8  # of a harmonic orbit's kinetic energy; rounding must not stop the particle

# The Gauss–Legendre rule on each panel of energy.
_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))  # values to coefficients
_RUNNING = legendre.legval(_NODES, legendre.legint(_TO_SERIES, lbnd=-1))  # ∫ up to each node

# The choice of panels, which trades time against accuracy.
_TOLERANCE = 1e-5  # of a panel's effect on the probabilities
_MOST_PANELS = 300
_LAST_EXPONENT = 45.0  # the ∫dE/θ at which the outermost branch ends
_LEAST_THETA = 1e-6  # of the energy scale; a lower θ means that the field does not drive the orbit
_NARROWEST_PANEL = 1e-11  # of the energy scale; it resolves a jump to the least θ


# The branches of a well.


class Branch(NamedTuple):
    """The orbits round one basin, or round all those of two other branches.

    Attributes
    ----------
    x, values : numpy.ndarray
        The potential between the barriers that enclose the branch.
    low, high : float
        Its energies: from the basin's bottom or a separatrix, to the next separatrix or the
        well's `safe_energy`.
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
        """True if the branch's smallest orbit is a point, and not a separatrix."""
        return self.low <= self.values.min()


def branches_of(sampled: SampledWell, energy_scale: float) -> list[Branch]:
    """Return the well's branches of orbits, each after its parent."""
    well = sampled.well
    (x,) = sampled.axes
    first, last = np.flatnonzero(sampled.values < well.safe_energy)[[0, -1]]
    kept = slice(max(first - 1, 0), last + 2)
    branches: list[Branch] = []
    pending: list[tuple[np.ndarray, np.ndarray, float, int | None]]
    pending = [(x[kept], sampled.values[kept], well.safe_energy, None)]
    while pending:
        if len(branches) == _MOST_BRANCHES:
            raise NotCoveredError("the potential has over 64 basins; give a smoother one")
        x, values, high, parent = pending.pop()
        sides = np.minimum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
        is_barrier = values - np.maximum(*sides) > _RIPPLE * energy_scale + rounding_error(
            values, [x]
        )
        if not is_barrier.any():
            x, values, index = _refine_extremum(well, x, values, int(values.argmin()), 1)
            branches.append(Branch(x, values, values[index], high, parent))
            continue
        index = int(np.where(is_barrier, values, -np.inf).argmax())
        if values[index] >= well.safe_energy:
            raise NotCoveredError(
                "the potential's basins are joined only over its rim, so their shares depend on "
                "the start; give one basin, or a barrier that is lower than the outer walls"
            )
        x, values, index = _refine_extremum(well, x, values, index, -1)
        low = min(values[index], high)  # equal barriers differ by rounding
        halves = slice(index + 1), slice(index, None)
        pending += [(x[half], values[half], low, len(branches)) for half in halves]
        branches.append(Branch(x, values, low, high, parent))
    return branches


def _refine_extremum(
    well: Well, x: np.ndarray, values: np.ndarray, index: int, sign: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Refine the minimum of `sign` × potential next to the sample at `index`.

    Return copies of `x` and `values` in which that sample has moved there, and its index.
    """
    x, values = x.copy(), values.copy()
    ends = x[[index - 1, index + 1]]
    for _ in range(_ZOOMS):
        positions = np.linspace(ends[0], ends[1], _ZOOM_POINTS)
        found = well.potential(positions)
        best = 1 + (sign * found[1:-1]).argmin()
        ends = positions[[best - 1, best + 1]]
        if sign * found[best] < sign * values[index]:
            x[index] = positions[best]
            values[index] = found[best]
    return x, values, index


# Single orbits, and their effective temperature.


class Bath(NamedTuple):
    """The field as a heat bath: its spectrum, and the frequencies that it holds or None for all."""

    mode_energy: ModeEnergy
    band: Band | None

    def energies(self, omega: np.ndarray) -> np.ndarray:
        """Return each mode's mean energy within the band, and 0 outside."""
        if self.band is None:
            return self.mode_energy(omega)
        inside = np.any([(low <= omega) & (omega <= high) for low, high in self.band], axis=0)
        each = np.zeros(omega.shape)
        each[inside] = self.mode_energy(omega[inside])
        return each


class Orbits(NamedTuple):
    """Orbits at several energies, with the time averages ⟨(x − middle)ⁿ⟩ and ⟨p²⟩ of each.

    `theta` is the effective temperature θ, and `middle` lies halfway between the turning points.
    """

    period: np.ndarray
    theta: np.ndarray
    middle: np.ndarray
    powers: np.ndarray  # n = 1 to 4, along the last axis
    p_squared: np.ndarray


def turning_points(potential: Potential, branch: Branch, energies: np.ndarray) -> np.ndarray:
    """Return the left and the right turning point at each energy, as two rows."""
    outer, inner = np.empty((2, 2, energies.size))
    for side, inwards in enumerate((slice(None), slice(None, None, -1))):
        x = branch.x[inwards]
        lowest = np.minimum.accumulate(branch.values[inwards])
        index = np.searchsorted(-lowest, -energies).clip(1, x.size - 1)
        outer[side] = x[index - 1]
        inner[side] = x[index]
    # SciPy's vectorised root finder has several times this loop's overhead.
    for _ in range(_BISECTIONS):
        middle = (outer + inner) / 2
        allowed = potential(middle) < energies
        outer, inner = np.where(allowed, outer, middle), np.where(allowed, middle, inner)
    return inner


def orbits_at(
    potential: Potential, branch: Branch, energies: np.ndarray, bath: Bath, nodes: int
) -> Orbits:
    """Return the orbit at each energy, by the midpoint rule with `nodes` points on half of it."""
    floor = branch.values + _LEAST_ENERGY * rounding_error(branch.values, [branch.x])
    energies = energies.clip(floor[branch.values.argmin()])
    left, right = turning_points(potential, branch, energies)[..., None]
    middle, amplitude = (left + right) / 2, (right - left) / 2
    shares = (np.arange(nodes) + 0.5) / nodes
    # With x = middle − amplitude · cos φ, dt/dφ has no singularity at the turning points.
    offsets = -amplitude * np.cos(math.pi * shares)
    sine = np.sin(math.pi * shares)
    least = _LEAST_KINETIC * (energies[:, None] - branch.values.min()) * sine**2
    kinetic = np.maximum(abs(energies[:, None] - potential(middle + offsets)), least)
    time_spent = amplitude * sine * (math.pi / nodes) / np.sqrt(2 * kinetic)
    period = 2 * time_spent.sum(axis=1)
    time_spent *= 2 / period[:, None]

    # The harmonics of the force, from its values at evenly spaced times.
    elapsed = np.pad(time_spent.cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.linspace(0, 1, nodes + 1)
    angles = math.pi * np.array([np.interp(shares, times, edges) for times in elapsed])
    x = middle - amplitude * np.cos(angles)
    step = _DIFFERENCE_STEP * amplitude / nodes
    power = fft.dct(potential(x - step) - potential(x + step))[:, 1:] ** 2
    power[~power.any(axis=1), 0] = 1  # on a flat floor, no node may have met the walls
    harmonics = np.outer(2 * math.pi / period, np.arange(1, nodes))
    theta = (bath.energies(harmonics) * power).sum(axis=1) / power.sum(axis=1)

    weighted = time_spent
    powers = []
    for _ in range(4):
        weighted = weighted * offsets
        powers.append(weighted.sum(axis=1))
    return Orbits(
        period, theta, middle[:, 0], np.transpose(powers), 2 * (time_spent * kinetic).sum(1)
    )


# The integral ∫dE/θ along one branch.


class EnergyGrid(NamedTuple):
    """A branch's orbits at rising energies, with the integral ∫dE/θ along them.

    Attributes
    ----------
    energies, widths : numpy.ndarray
        The nodes and weights of a quadrature.
    orbits : Orbits
        The orbit at each node.
    exponents : numpy.ndarray
        ∫dE/θ from the branch's lowest energy to each.
    total, top : float
        The whole integral, and the energy at which it ends.
    is_undriven : numpy.ndarray
        True where the field holds none of the orbit's harmonics.
    error : float
        An estimate of the relative error that is left in the probabilities.
    """

    energies: np.ndarray
    widths: np.ndarray
    orbits: Orbits
    exponents: np.ndarray
    total: float
    top: float
    is_undriven: np.ndarray
    error: float


def integrate_branch(
    orbits_at: Callable[[np.ndarray], Orbits], branch: Branch, energy_scale: float
) -> EnergyGrid:
    """Integrate ∫dE/θ along a branch, on Gauss–Legendre panels that are halved where it matters.

    Every orbit serves both this running integral and the averages that it weights, which SciPy's
    quadratures cannot share.
    """
    # Narrower panels would differ by rounding alone.
    narrowest = max(_NARROWEST_PANEL * energy_scale, 1e-12 * abs(branch.low))
    known: dict[tuple[float, float], Orbits] = {}
    edges = np.array([branch.low, min(branch.low + energy_scale, branch.high)])
    while True:
        panels = list(pairwise(edges))
        new = [panel for panel in panels if panel not in known]
        found = orbits_at(_nodes(*np.transpose(new)).ravel())
        for index, panel in enumerate(new):
            known[panel] = Orbits(*(part[index * _ORDER : (index + 1) * _ORDER] for part in found))
        orbits = Orbits(*map(np.concatenate, zip(*(known[p] for p in panels), strict=True)))
        grid, errors = _grid_on_panels(edges, orbits, energy_scale, outermost=branch.parent is None)
        if grid.top < branch.high and (branch.parent is not None or grid.total < _LAST_EXPONENT):
            if len(panels) >= _MOST_PANELS:
                return grid
            edges = np.append(edges, min(2 * grid.top - branch.low, branch.high))
            continue
        errors[np.diff(edges) < narrowest] = 0
        needs_halving = errors > max(_TOLERANCE, errors.max() / 100)
        if not needs_halving.any() or len(panels) >= _MOST_PANELS:
            return grid
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[needs_halving] / 2)


def _nodes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the Gauss–Legendre nodes of the panels from `low` to `high`, over (panel, node)."""
    return low[:, None] + np.outer(high - low, (_NODES + 1) / 2)


def _panel_errors(values: np.ndarray) -> np.ndarray:
    """Estimate each panel's error by the size of its last two Legendre coefficients."""
    return abs(values @ _TO_SERIES[-2:].T).sum(axis=1)


def _grid_on_panels(
    edges: np.ndarray, orbits: Orbits, energy_scale: float, *, outermost: bool
) -> tuple[EnergyGrid, np.ndarray]:
    """Return the energy grid on the panels between `edges`, and the error of each panel."""
    half_widths = np.diff(edges)[:, None] / 2
    is_undriven = orbits.theta < _LEAST_THETA * energy_scale
    rates = half_widths / orbits.theta.clip(_LEAST_THETA * energy_scale).reshape(-1, _ORDER)
    steps = rates @ _WEIGHTS
    before = steps.cumsum() - steps
    exponents = before[:, None] + (rates @ _RUNNING).clip(0, steps[:, None])
    periods = half_widths * orbits.period.reshape(-1, _ORDER)
    density = periods * np.exp(exponents.min() - exponents)
    norm = (density @ _WEIGHTS).sum()
    # An error in the integral moves all that lies above it, and so other branches altogether.
    above = np.ones(steps.size)
    if outermost:
        at_most = periods @ _WEIGHTS * np.exp((exponents.min() - before).clip(max=0))
        above = (at_most[::-1].cumsum()[::-1] / norm).clip(max=1)
    errors = above * _panel_errors(rates).clip(max=1) + _panel_errors(density) / norm
    grid = EnergyGrid(
        _nodes(edges[:-1], edges[1:]).ravel(),
        (half_widths * _WEIGHTS).ravel(),
        orbits,
        exponents.ravel(),
        float(steps.sum()),
        float(edges[-1]),
        is_undriven,
        float(errors.sum()),
    )
    return grid, errors
