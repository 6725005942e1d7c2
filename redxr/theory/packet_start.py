"""The wave packet with which `evolve` starts, in natural units."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.eigenstates import occupied_states
from redxr.theory.marginals import densities, moments
from redxr.theory.potentials import potential_of, tabulated_interval
from redxr.theory.wells import find_well

_WIDTHS = 10  # σ that a first grid spans to each side; a Gaussian's tail is then far inside its rim


class Start(NamedTuple):
    """A packet, and the room that it takes along each axis.

    In a magnetic field, `wave` has the gauge A = (0, gyration · (x − centre[0])).
    """

    wave: Callable[[tuple[np.ndarray, ...]], np.ndarray]  # on a grid, not normalised
    centre: np.ndarray
    half_width: np.ndarray
    top_momentum: np.ndarray


def start_of(system: Oscillator, x0: np.ndarray, p0: np.ndarray) -> Start:
    """The spring's ground state, or without a spring the well's, displaced by `x0` and `p0`."""
    gyration = linear_motion(system).gyration
    rest = _on_spring(system.dimensions, gyration) if system.omega0 else _in_well(system, gyration)

    def wave(grid: tuple[np.ndarray, ...]) -> np.ndarray:
        moved = tuple(axis - shift for axis, shift in zip(grid, x0, strict=True))
        phase = sum(p * axis for p, axis in zip(p0, np.ix_(*moved), strict=True))
        if gyration:  # from the symmetric gauge
            phase += gyration / 2 * np.outer(moved[0] - rest.centre[0], moved[1] - rest.centre[1])
        return rest.wave(moved) * np.exp(1j * phase)

    return Start(wave, rest.centre + x0, rest.half_width, rest.top_momentum + abs(p0))


def _on_spring(dimensions: int, gyration: float) -> Start:
    frequency, ones = math.hypot(1, gyration / 2), np.ones(dimensions)
    return Start(
        lambda grid: np.exp(-frequency / 2 * sum(axis**2 for axis in np.ix_(*grid))),
        0 * ones,
        _WIDTHS / math.sqrt(2 * frequency) * ones,
        _WIDTHS * math.sqrt((frequency**2 + gyration**2 / 4) / (2 * frequency)) * ones,
    )


def _in_well(system: Oscillator, gyration: float) -> Start:
    well = find_well(potential_of(system), system.dimensions, tabulated_interval(system))
    states = occupied_states(well, gyration, 0.0, "the ground state")
    if len(states.vectors) > 1:
        raise NotCoveredError("omega0=0 leaves several ground states to start from; give omega0")
    sigma_p = [moments(*densities(states, axis)[2:])[1] for axis in range(system.dimensions)]
    return Start(
        lambda grid: states.basis.at(states.vectors[0], grid),
        states.basis.centre,
        0.75 * states.basis.lengths,  # which keeps the box clear of the grid's rim
        _WIDTHS * np.array(sigma_p),
    )
