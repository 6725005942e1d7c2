"""A system's potential energy as a function of arrays, in natural units."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from redxr.forces import Force
from redxr.forces.kernels import along_paths
from redxr.kernels.compilation import kernel
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.wells import search_axes

Potential = Callable[..., np.ndarray]  # of one array for each axis; they broadcast

# Far up an exponential wall the force overflows. Its integral must stay finite.
_STRONGEST = 1e100
_OPEN_SIDE = 200.0  # how far a table with only one end is followed the other way


def require_potentials(
    purpose: str, system: Oscillator, *, timed: bool = False, integrated: bool = False
) -> None:
    """Refuse a `Force` that gives no potential of the position alone.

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
    """V(x, t=0) or V(x, y, t=0): the spring's and every force's, without that of light."""
    scales, stiffness = system.scales, linear_motion(system).stiffness
    own = users_forces(system)
    laws = [force.energy_law(scales, system.dimensions) for force in own if force.potential]
    works = [_work_against(force, system) for force in own if not force.potential]

    def potential(*position: np.ndarray, t: float = 0.0) -> np.ndarray:
        square = sum((axis**2 for axis in position[1:]), position[0] ** 2)
        total = stiffness / 2 * square
        for force in system.forces:
            joules = force.potential_energy(square * scales.length**2, t / scales.omega, scales)
            total = total + joules / scales.energy
        for law in laws:
            total = total + _sampled(*law, position, t)
        return sum((work(position[0]) for work in works), total)

    return potential


def tabulated_interval(system: Oscillator) -> tuple[float, float] | None:
    """Within which a one-dimensional potential is known, if a force's table ends."""
    if system.dimensions > 1 or not (own := users_forces(system)):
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
            for force in own
        )

    if not (ends_at(first - 1) or ends_at(stop)):
        return None
    low = x[first] if ends_at(first - 1) else max(x[first], min(x[stop - 1], 0) - _OPEN_SIDE)
    high = x[stop - 1] if ends_at(stop) else min(x[stop - 1], max(low, 0) + _OPEN_SIDE)
    return float(low), float(high)


def _sampled(
    function: Callable[..., float], values: Any, position: tuple[np.ndarray, ...], t: float
) -> np.ndarray:
    points = np.zeros((*np.broadcast(*position).shape, 3))
    for index, axis in enumerate(position):
        points[..., index] = axis
    paths = points.reshape(-1, 1, 3)  # they serve as the velocities too, which nothing reads
    return along_paths(function, values, paths, paths, np.full(1, t)).reshape(points.shape[:-1])


@cache
def _along_x(force: Callable[..., Any]) -> Callable[..., float]:
    return kernel(lambda x, v, t, values: force(x, v, t, values)[0], variant=None)


def _work_against(force: Force, system: Oscillator) -> Potential:
    """−∫F dx from the origin or the nearest end of a table, in one dimension."""
    from scipy.interpolate import CubicHermiteSpline

    law, (x,) = force.law(system.scales, 1), search_axes(1)
    at_nodes, between = (
        -_sampled(_along_x(law.force), law.parameters, (at,), 0.0).clip(-_STRONGEST, _STRONGEST)
        for at in (x, (x[1:] + x[:-1]) / 2)
    )
    cells = np.diff(x) * (at_nodes[1:] + 4 * between + at_nodes[:-1]) / 6
    # Summed outwards, so that a wall's huge values cannot round the well away.
    left, right = np.split(cells, [np.where(np.isnan(at_nodes), np.inf, abs(x)).argmin()])
    work = np.concatenate([-left[::-1].cumsum()[::-1], [0], right.cumsum()])
    known = np.isfinite(work)
    return CubicHermiteSpline(x[known], work[known], at_nodes[known], extrapolate=False)
