"""The quantum stationary state of any well, with its densities, for tables and pictures."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.core.arguments import positive, whole
from redxr.core.units import BOLTZMANN, Scales
from redxr.forces import Force, MagneticField, Quartic
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.eigenstates import States, occupied_states
from redxr.theory.marginals import densities, moments
from redxr.theory.potentials import (
    Potential,
    potential_of,
    require_potentials,
    tabulated_interval,
)
from redxr.theory.scope import require_forces
from redxr.theory.wells import Well, find_well


class StationaryState(NamedTuple):
    """A quantum ground or thermal state along one axis. Its arrays are read-only.

    Attributes
    ----------
    energy : float
        Of all axes, in J.
    mean_x, sigma_x : float
        In m.
    sigma_p : float
        Of mass × velocity, in kg m/s.
    excess_kurtosis : float
        Of the position.
    x, x_density : numpy.ndarray
        In m and 1/m.
    p, p_density : numpy.ndarray
        In kg m/s and its inverse.
    """

    energy: float
    mean_x: float
    sigma_x: float
    sigma_p: float
    excess_kurtosis: float
    x: np.ndarray
    x_density: np.ndarray
    p: np.ndarray
    p_density: np.ndarray


def stationary_state(
    system: Oscillator, temperature: float = 0.0, axis: int = 0
) -> StationaryState:
    """The state of `equilibrium` in one or two dimensions, along x (`axis` 0) or y (1).

    `temperature` is in K. The result is cached.
    """
    _require_covered("equilibrium", system)  # an archived Force equals a live one in the cache
    temperature = positive("temperature", temperature, "K", or_zero=True)
    return _along(system, temperature, whole("axis", axis, 0, system.dimensions - 1))


@lru_cache(maxsize=64)
def _along(system: Oscillator, temperature: float, axis: int) -> StationaryState:
    return _described(states_of(system, temperature), system.scales, axis)


def stationary_state_in(
    potential: Potential, interval: tuple[float, float], scales: Scales, temperature: float = 0.0
) -> StationaryState:
    """The state in a one-dimensional potential that is known only within `interval`.

    Parameters
    ----------
    potential : callable
        The whole potential, with the spring's, of an array of any shape. In natural units.
    interval : (low, high)
        In natural units. A state that reaches its ends is refused.
    scales : Scales
        The natural units.
    temperature : float
        In K.
    """
    states = _occupied(find_well(potential, interval=interval), 0.0, scales, temperature)
    return _described(states, scales, 0)


@lru_cache(maxsize=4)  # hot states take tens of megabytes
def states_of(system: Oscillator, temperature: float) -> States:
    """The states that count at `temperature` in K."""
    well = well_of("equilibrium", system)
    return _occupied(well, linear_motion(system).gyration, system.scales, temperature)


def well_of(purpose: str, system: Oscillator) -> Well:
    """The well of a system that can have stationary states."""
    _require_covered(purpose, system)
    return find_well(potential_of(system), system.dimensions, tabulated_interval(system))


def _require_covered(purpose: str, system: Oscillator) -> None:
    require_forces(purpose, system, MagneticField, Quartic, Force, dimensions=2)
    require_potentials(purpose, system)
    require_stable(system)


def require_stable(system: Oscillator) -> None:
    """Refuse a negative `Quartic` that no `Force` makes up for."""
    beta = sum(force.beta for force in system.forces if isinstance(force, Quartic))
    if beta < 0 and not users_forces(system):
        raise NotCoveredError(f"beta={beta} leaves no ground state; give 0 or more")


def _occupied(well: Well, gyration: float, scales: Scales, temperature: float) -> States:
    temperature = positive("temperature", temperature, "K", or_zero=True)
    asked = f"temperature={temperature:g}" if temperature else "the ground state"
    return occupied_states(well, gyration, BOLTZMANN * temperature / scales.energy, asked)


def read_only(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """The arrays, locked because a cache shares them."""
    for array in arrays:
        array.setflags(write=False)
    return arrays


def _described(states: States, scales: Scales, axis: int) -> StationaryState:
    x, over_x, p, over_p = densities(states, axis)
    mean, sigma, kurtosis = moments(x, over_x)
    length, momentum = scales.length, scales.momentum
    return StationaryState(
        scales.energy * float(np.average(states.energies, weights=states.weights)),
        length * mean,
        length * sigma,
        momentum * moments(p, over_p)[1],
        kurtosis,
        *read_only(x * length, over_x / length, p * momentum, over_p / momentum),
    )
