"""An oscillator's potential as a function of arrays, its well, and the room that states need.

The checks of which systems a theory covers are here too. All numbers are in natural units.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import shown
from redxr.forces import Force
from redxr.forces.kernels import along_paths
from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator

Potential = Callable[..., np.ndarray]  # of one array for each axis; they broadcast
Box = tuple[tuple[float, float], ...]  # the ends of each axis

# How far from the origin a well is sought. A spring that a force cancels leaves rounding errors
# of 1e-16 x², which are still harmless here.
_SEARCH_RADIUS = 1e4
# By dimension: the number of points along an axis, and the distance beyond which their spacing
# grows in proportion to it. The spacing is then 0.08% and 5% of the distance.
_SEARCH = {1: (40_001, 1e-3), 2: (601, 1e-2)}
# The share of the depth by which the safe energy lies under a barrier. It exceeds the error of a
# sampled barrier, so a lattice's equal barriers all close.
_MARGIN = 0.01
_TAIL_SHARE = 0.02  # the share of points, at each end, that shows how the potential goes on
_INFINITE_POTENTIAL = 1e250  # stands for infinity, with room for arithmetic
_MOST_MINIMA = 100  # that are tried in turn, in case rounding has pitted a plateau

# Far up an exponential wall the force overflows. It is capped, so that its integral stays finite.
_STRONGEST_FORCE = 1e100
_OPEN_SIDE = 200.0  # how far a table with only one end is followed the other way

# By dimension: a box ends where a wave function has decayed by this many powers of e.
_DECAY = {1: 14.0, 2: 10.0}
_ZOOM_POINTS = {1: 8001, 2: 201}  # by dimension: the points added along each axis of a box
_MOST_ZOOMS = 8  # each can narrow the box a hundredfold


def require_forces(purpose: str, system: Any, *kinds: type, dimensions: int = 3) -> None:
    """Raise unless `system` is an oscillator with only these forces, in at most `dimensions`."""
    if not isinstance(system, Oscillator):
        raise TypeError(f"system={shown(system)} is not one for {purpose}; give redxr.Oscillator()")
    for force in system.forces:
        if not isinstance(force, kinds):
            known = ", ".join(kind.__name__ for kind in kinds)
            raise NotCoveredError(
                f"{purpose} does not cover {force!r}; give a system with only {known}"
            )
    if system.dimensions > dimensions:
        raise NotCoveredError(
            f"{purpose} does not cover dimensions={system.dimensions} with these forces; "
            f"give dimensions={dimensions}"
        )


# Where a potential holds a particle, and up to which energy.


class Well(NamedTuple):
    """A potential that holds a particle.

    Attributes
    ----------
    potential : callable
        Of one array for each axis.
    axes : tuple of numpy.ndarray
        The grid on which it was sampled.
    escape_energy : float
        The energy from which a particle leaves the well, or the sampled region.
    safe_energy : float
        An energy a little under `escape_energy`, at which orbits are surely closed.
    inside : numpy.ndarray or None
        The points of the grid that belong to a metastable well; None if all count.
    """

    potential: Callable[..., np.ndarray]
    axes: tuple[np.ndarray, ...]
    escape_energy: float
    safe_energy: float
    inside: np.ndarray | None

    def sample(self, axes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the potential on a grid, and a mask of the points at which it was raised.

        Beyond a metastable well's barrier it is raised to `safe_energy`, so that no state lies
        there.
        """
        values = _on_grid(self.potential, axes)
        if self.inside is None:
            return values, np.zeros(values.shape, bool)
        nearest = (
            np.searchsorted((known[1:] + known[:-1]) / 2, axis)
            for known, axis in zip(self.axes, axes, strict=True)
        )
        filled = ~self.inside[np.ix_(*nearest)] & (values < self.safe_energy)
        return np.where(filled, self.safe_energy, values), filled


def search_axes(dimensions: int) -> tuple[np.ndarray, ...]:
    """Return the axes of a grid that is symmetric about the origin, and finest there."""
    count, core = _SEARCH[dimensions]
    half = core * np.sinh(np.linspace(0, np.arcsinh(_SEARCH_RADIUS / core), count // 2 + 1))
    return (np.concatenate([-half[:0:-1], half]),) * dimensions


def _on_grid(potential: Callable[..., np.ndarray], axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the potential on a grid, with huge finite values in place of ±∞ and NaN."""
    with np.errstate(all="ignore"):
        values = potential(*np.ix_(*axes))
    # Far up a wall, ∞ − ∞ gives NaN.
    return np.where(np.isnan(values), _INFINITE_POTENTIAL, values).clip(
        -_INFINITE_POTENTIAL, _INFINITE_POTENTIAL
    )


def rounding_error(values: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return a generous bound on the rounding errors of a potential whose spring may cancel."""
    return 1e-14 * (abs(values) + sum(axis**2 for axis in np.ix_(*axes)))


def find_well(
    potential: Callable[..., np.ndarray],
    dimensions: int = 1,
    interval: tuple[float, float] | None = None,
) -> Well:
    """Return the well of a potential, sought within `interval` if it is known only there.

    If it falls away or repeats beyond a barrier, the well is the one nearest the origin.
    """
    from scipy import ndimage

    axes = (np.linspace(*interval, _SEARCH[1][0]),) if interval else search_axes(dimensions)
    values = _on_grid(potential, axes)
    seed, barrier = _nearest_minimum(values, axes)
    bottom = values[_connected_region(values < barrier, seed)].min()
    if bottom == -_INFINITE_POTENTIAL:
        raise NotCoveredError("the potential falls to −∞ inside the well; give a finite one")
    safe_energy = barrier - _MARGIN * (barrier - bottom)
    basin = _connected_region(values <= max(safe_energy, values[seed]), seed)
    tail = _border(values.shape, round(_TAIL_SHARE * len(values)))
    beyond = values[tail & ~basin].min(initial=barrier)
    if beyond < (bottom + barrier) / 2:  # the well is metastable
        return Well(
            potential,
            axes,
            safe_energy,
            safe_energy,
            ndimage.binary_dilation(basin, np.ones((3,) * basin.ndim)),
        )
    escape_energy = min(barrier, beyond)
    return Well(
        potential,
        axes,
        escape_energy,
        escape_energy - _MARGIN * (escape_energy - values.min()),
        None,
    )


def _border(shape: tuple[int, ...], width: int) -> np.ndarray:
    """Return a mask of the points within `width` points of an array's edge."""
    return np.pad(np.zeros([size - 2 * width for size in shape], bool), width, constant_values=True)


def _connected_region(low: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
    """Return the part of the mask `low` that is connected with the point `seed`."""
    from scipy import ndimage

    labels, _ = ndimage.label(low, np.ones((3,) * low.ndim))
    return low & (labels == labels[seed])


def _nearest_minimum(
    values: np.ndarray, axes: Sequence[np.ndarray]
) -> tuple[tuple[int, ...], float]:
    """Return the index of the minimum nearest the origin, and the energy that frees a particle.

    From that energy on, the region around the minimum reaches the grid's edge.
    """
    from scipy import ndimage

    edge = _border(values.shape, 1)
    levels = np.unique(values)
    distance = sum(axis**2 for axis in np.ix_(*axes))
    noise = rounding_error(values, axes)
    minima = (values == ndimage.minimum_filter(values, 3)) & ~edge & (values < _INFINITE_POTENTIAL)
    for _ in range(_MOST_MINIMA):
        if not minima.any():
            break
        seed = tuple(
            map(int, np.unravel_index(np.where(minima, distance, np.inf).argmin(), minima.shape))
        )
        plateau = _connected_region(values - noise <= values[seed] + noise[seed], seed)
        if not plateau[edge].any():
            spill = bisect_left(
                levels, True, key=lambda e: _connected_region(values <= e, seed)[edge].any()
            )
            return seed, float(levels[spill])
        minima &= ~(plateau & (values + noise >= values[seed] - noise[seed]))
    raise NotCoveredError(
        f"the potential has no well between {axes[0][0]:.3g} and {axes[0][-1]:.3g} times "
        "√(ħ/mω₀), so nothing is bound; check the forces' signs and SI units"
    )


# A system's potential energy as a function of arrays.


def require_potentials(
    purpose: str, system: Oscillator, *, timed: bool = False, integrated: bool = False
) -> None:
    """Raise if a `Force` gives no potential of the position alone.

    `timed` allows it to depend on time, and `integrated` allows it to come without a potential.
    """
    for force in users_forces(system):
        codes = [code for code in (force.function, force.potential) if code]
        used = {name for code in codes for name in code.used}
        refusal = f"{purpose} does not cover {force!r}, which"
        if "v" in used:
            raise NotCoveredError(
                f"{refusal} depends on the velocity; give a force of the position, and a "
                "uniform magnetic field as redxr.MagneticField"
            )
        if "t" in used and not timed:
            raise NotCoveredError(
                f"{refusal} depends on time and so has no stationary state; give a force "
                "without t, or use theory.evolve"
            )
        if force.potential is None and not integrated:
            raise NotCoveredError(
                f"{refusal} has no potential; give Force(function, potential=...) in J"
            )
        if any(code.payload is None for code in codes):
            raise NotCoveredError(
                f"{refusal} was read from an archive and is only text; define the function "
                "again, and give an Oscillator with forces=[redxr.Force(function, potential=...)]"
            )
        force.verify(system.scales, system.dimensions)


def potential_of(system: Oscillator) -> Potential:
    """Return the function V(x, t=0) or V(x, y, t=0) of the spring and every force but light."""
    scales = system.scales
    stiffness = linear_motion(system).stiffness
    custom_forces = users_forces(system)
    given = [force for force in custom_forces if force.potential]
    records = [force.potential_record(scales, system.dimensions) for force in given]
    integrated = [_work_against(force, system) for force in custom_forces if not force.potential]

    def potential(*position: np.ndarray, t: float = 0.0) -> np.ndarray:
        square = sum((axis**2 for axis in position[1:]), position[0] ** 2)
        total = stiffness / 2 * square
        for force in system.forces:
            joules = force.potential_energy(square * scales.length**2, t / scales.omega, scales)
            total = total + joules / scales.energy
        for record in records:
            total = total + _evaluate(record, position, t)
        return sum((integral(position[0]) for integral in integrated), total)

    return potential


def tabulated_interval(system: Oscillator) -> tuple[float, float] | None:
    """Return the interval in which a 1D potential is known, or None unless a force's table ends."""
    if system.dimensions > 1:
        return None
    custom_forces = users_forces(system)
    if not custom_forces:
        return None
    with np.errstate(all="ignore"):
        (x,) = search_axes(1)
        known = np.concatenate([[False], ~np.isnan(potential_of(system)(x)), [False]])
    stretches = np.flatnonzero(np.diff(known)).reshape(-1, 2)
    if not stretches.size:
        return None
    first, stop = stretches[np.diff(stretches).argmax()]

    def ends_at(index: int) -> bool:
        return 0 <= index < x.size and any(
            force.failure(
                "potential" if force.potential else "function", system.scales, 1, [x[index]]
            )
            for force in custom_forces
        )

    if not (ends_at(first - 1) or ends_at(stop)):
        return None
    low = x[first] if ends_at(first - 1) else max(x[first], min(x[stop - 1], 0) - _OPEN_SIDE)
    high = x[stop - 1] if ends_at(stop) else min(x[stop - 1], max(low, 0) + _OPEN_SIDE)
    return float(low), float(high)


def _evaluate(record: Any, position: tuple[np.ndarray, ...], t: float) -> np.ndarray:
    """Evaluate a user's potential, or force along x, at arrays of positions."""
    points = np.zeros((*np.broadcast(*position).shape, 3))
    for index, axis in enumerate(position):
        points[..., index] = axis
    paths = points.reshape(-1, 1, 3)  # they serve as the velocities too, which nothing reads
    return along_paths(record, paths, paths, np.full(1, float(t))).reshape(points.shape[:-1])


def _work_against(force: Force, system: Oscillator) -> Potential:
    """Return the potential −∫F dx of a force in one dimension, as a spline.

    It is zero at the origin, or at the nearest end of a table that does not reach the origin.
    """
    from scipy.interpolate import CubicHermiteSpline

    law = force.law(system.scales, 1)
    (x,) = search_axes(1)
    at_nodes, between = (
        -_evaluate(law.parameters, (at,), 0.0).clip(-_STRONGEST_FORCE, _STRONGEST_FORCE)
        for at in (x, (x[1:] + x[:-1]) / 2)
    )
    # Simpson's rule on each cell.
    cells = np.diff(x) * (at_nodes[1:] + 4 * between + at_nodes[:-1]) / 6
    # Summed outwards, so that a wall's huge values cannot round the well away.
    left, right = np.split(cells, [np.where(np.isnan(at_nodes), np.inf, abs(x)).argmin()])
    work = np.concatenate([-left[::-1].cumsum()[::-1], [0], right.cumsum()])
    known = np.isfinite(work)
    return CubicHermiteSpline(x[known], work[known], at_nodes[known], extrapolate=False)


# How much room the quantum states of a well need.


class SampledWell:
    """A well's potential on its search grid, with more points in the region of interest."""

    def __init__(self, well: Well) -> None:
        self.well = well
        self.axes = well.axes
        self.values = well.sample(self.axes)[0]
        self.zoomed_box: Box | None = None

    @property
    def bottom(self) -> float:
        """The lowest value of the potential that has been sampled."""
        return float(self.values.min())

    def energy_holding(self, count: float) -> float:
        """Return the energy below which phase space holds `count` states, at most `safe_energy`."""
        for _ in range(_MOST_ZOOMS):
            energy = self._semiclassical_energy(count)
            if not self._zoom(self._wkb_box(energy)):
                break
        return energy

    def box(self, energy: float) -> Box:
        """Return a box that holds every state up to `energy`, as far as the search grid reaches."""
        for _ in range(_MOST_ZOOMS):
            box = self._wkb_box(energy)
            if not self._zoom(box):
                break
        return box

    def _zoom(self, box: Box) -> bool:
        """Add points in `box` and return True, unless much the same box has them already."""
        if self.zoomed_box and all(
            max(abs(low - old[0]), abs(high - old[1])) < (high - low) / 4
            for (low, high), old in zip(box, self.zoomed_box, strict=True)
        ):
            return False
        count = _ZOOM_POINTS[len(box)]
        self.axes = tuple(
            np.union1d(axis, np.linspace(*ends, count))
            for axis, ends in zip(self.well.axes, box, strict=True)
        )
        self.values = self.well.sample(self.axes)[0]
        self.zoomed_box = box
        return True

    def _semiclassical_energy(self, count: float) -> float:
        """Return `energy_holding` on the present grid, by Weyl's law for the number of states."""
        from scipy.optimize import brentq

        low = self.values < self.well.safe_energy
        cells = math.prod(np.ix_(*map(np.gradient, self.axes)), start=np.ones(()))[low]
        heights = self.values[low] - self.bottom

        def surplus(logarithm: float) -> float:
            kinetic = (math.exp(logarithm) - heights).clip(0)
            states = np.sqrt(2 * kinetic) if low.ndim == 1 else kinetic / 2
            return math.log(cells @ states / math.pi / count)

        top = math.log(self.well.safe_energy - self.bottom)
        if surplus(top) <= 0:
            return self.well.safe_energy
        return self.bottom + math.exp(brentq(surplus, -100, top, xtol=1e-3))

    def _wkb_box(self, energy: float) -> Box:
        """Return the box in which states up to `energy` decay, by the WKB approximation.

        Along each axis it takes the lowest potential across that axis, so the box is wide if
        anything.
        """
        ends = []
        for index, axis in enumerate(self.axes):
            lowest = np.moveaxis(self.values, index, 0).reshape(axis.size, -1).min(axis=1)
            first, last = np.flatnonzero(lowest <= max(energy, self.bottom))[[0, -1]]
            rates = np.sqrt(2 * (lowest - energy).clip(0))
            decay = _DECAY[len(self.axes)]
            low = _decay_point(axis[first::-1], rates[first::-1], decay)
            high = _decay_point(axis[last:], rates[last:], decay)
            least, most = self._limits(index)
            ends.append((max(low, least), min(high, most)))
        return tuple(ends)

    def _limits(self, index: int) -> tuple[float, float]:
        """Return the limits of a box along one axis: half a metastable well's width beyond it.

        A state that gets so far is refused anyway. Other wells set no limit.
        """
        if self.well.inside is None:
            return -math.inf, math.inf
        held = self.well.axes[index][np.nonzero(self.well.inside)[index]]
        return held.min() - np.ptp(held) / 2, held.max() + np.ptp(held) / 2


def _decay_point(outwards: np.ndarray, rates: np.ndarray, decay: float) -> float:
    """Return the first of the positions `outwards` beyond which ∫ rate dx has reached `decay`."""
    # Each step takes the rate at its inner end, which is the lower one on a rising wall.
    decayed = np.cumsum(abs(np.diff(outwards)) * rates[:-1])
    return float(outwards[min(int(np.searchsorted(decayed, decay)) + 1, outwards.size - 1)])
