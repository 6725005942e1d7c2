"""Quantum ground and thermal states: closed forms, and diagonalisations for other wells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.core.arguments import positive, whole
from redxr.core.units import BOLTZMANN, HBAR, Scales, thermal_factor
from redxr.forces import Force, MagneticField, Quartic
from redxr.model.results import Equilibrium, NotCoveredError
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.eigenstates import (
    States,
    angular_moments,
    densities,
    lowest_states,
    moments,
    occupied_states,
)
from redxr.systems.oscillator.theory.potentials import (
    Potential,
    Well,
    find_well,
    potential_of,
    require_forces,
    require_potentials,
    tabulated_interval,
)

# The quantum stationary state of any well, with its densities, for tables and pictures.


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


# The quantum state of coupled springs, which is also the classical theory's.


def gaussian_widths(
    stiffness: np.ndarray, scales: Scales, temperature: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """σₓ (m), σₚ (kg m/s) and the energy (J) along each axis, of a natural `stiffness` matrix."""
    squares, modes = np.linalg.eigh((stiffness + stiffness.T) / 2)
    frequencies = np.sqrt(squares)
    energies = (
        frequencies / 2 * [thermal_factor(f * scales.omega, temperature) for f in frequencies]
    )
    x2, p2 = modes**2 @ (energies / squares), modes**2 @ energies
    return scales.length * np.sqrt(x2), scales.momentum * np.sqrt(p2), scales.energy * p2


_BASIS = 600
MOST_LEVELS = 150  # levels that this basis gives to many digits


def equilibrium(system: Oscillator, temperature: float) -> Equilibrium:
    """Return an oscillator's quantum state at `temperature` K, as `theory.equilibrium` does."""
    require_forces("equilibrium", system, MagneticField, Quartic, Force)
    if all(isinstance(force, MagneticField) for force in system.forces):
        return _harmonic(system, temperature)
    if _is_quartic_spring(system):
        return _anharmonic(system, temperature)
    return _in_any_well(system, temperature)


def _is_quartic_spring(system: Oscillator) -> bool:
    only_quartic = all(isinstance(force, Quartic) for force in system.forces)
    return only_quartic and system.dimensions == 1 and system.omega0 > 0


def _in_any_well(system: Oscillator, temperature: float) -> Equilibrium:
    state = stationary_state(system, temperature)
    if system.dimensions == 1:
        return Equilibrium(state.sigma_x, state.sigma_p, state.energy)
    states = states_of(system, temperature)
    turning, square = angular_moments(states)
    return Equilibrium(
        state.sigma_x,
        state.sigma_p,
        state.energy,
        HBAR * turning,
        math.nan if states.gyration else HBAR**2 * square,
        system.charge * HBAR * turning / (2 * system.mass),
    )


def _harmonic(system: Oscillator, temperature: float) -> Equilibrium:
    scales, motion = system.scales, linear_motion(system)
    larmor = abs(motion.gyration) / 2
    middle = math.sqrt(motion.stiffness + larmor**2)
    fast, slow = middle + larmor, motion.stiffness / (middle + larmor)
    # A free particle's guiding centre stands still, and never comes to a temperature.
    hot_fast, hot_slow, hot = (
        thermal_factor(omega * scales.omega, temperature) if omega else 0.0
        for omega in (fast, slow, motion.stiffness)
    )
    in_plane = min(system.dimensions, 2)
    energy = in_plane * (fast * hot_fast + slow * hot_slow) / 4
    energy += (system.dimensions - in_plane) * hot / 2
    turning = math.copysign(fast * hot_fast - slow * hot_slow, -motion.gyration) / (2 * middle)
    pairs = math.comb(system.dimensions, 2)
    return Equilibrium(
        scales.length * math.sqrt((hot_fast + hot_slow) / (4 * middle)) if slow else math.inf,
        scales.momentum * math.sqrt((fast**2 * hot_fast + slow**2 * hot_slow) / (4 * middle)),
        scales.energy * energy,
        HBAR * turning,
        math.nan if larmor else HBAR**2 * pairs * (hot**2 - 1) / 2,
        system.charge * HBAR * turning / (2 * system.mass),
    )


@lru_cache(maxsize=64)
def _diagonalise(beta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each level's energy, ⟨x²⟩ and ⟨p²⟩ in natural units."""
    frequency = (1 + 200 * beta) ** (1 / 3)  # of the basis, suited to the middle levels
    lowering = np.diag(np.sqrt(np.arange(1, _BASIS + 4)), 1)
    square = np.linalg.matrix_power(lowering + lowering.T, 2) / (2 * frequency)
    kinetic = -np.linalg.matrix_power(lowering - lowering.T, 2) * frequency / 2
    kept = (slice(_BASIS),) * 2
    energies, states = np.linalg.eigh((kinetic / 2 + square / 2 + beta * square @ square)[kept])
    states = states[:, :MOST_LEVELS]
    x2, p2 = ((states * (matrix[kept] @ states)).sum(axis=0) for matrix in (square, kinetic))
    return energies[:MOST_LEVELS], x2, p2


def _quartic_levels(system: Oscillator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    require_stable(system)
    return _diagonalise(sum(force.beta for force in system.forces if isinstance(force, Quartic)))


def _anharmonic(system: Oscillator, temperature: float) -> Equilibrium:
    scales, (energies, x2, p2) = system.scales, _quartic_levels(system)
    weights = (energies == energies[0]).astype(float)
    if temperature:
        weights = np.exp((energies[0] - energies) * scales.energy / (BOLTZMANN * temperature))
    if weights[-1] > 1e-7:
        raise NotCoveredError(
            f"temperature={temperature:g} fills over {MOST_LEVELS} levels; lower it"
        )
    weights /= weights.sum()
    return Equilibrium(
        scales.length * math.sqrt(weights @ x2),
        scales.momentum * math.sqrt(weights @ p2),
        scales.energy * float(weights @ energies),
    )


def levels(system: Oscillator, count: int) -> np.ndarray:
    """Return an oscillator's lowest `count` levels in J, as `theory.levels` does."""
    require_forces("levels", system, MagneticField, Quartic, Force)
    if _is_quartic_spring(system):
        energies = _quartic_levels(system)[0]
    else:
        well, gyration = well_of("levels", system), linear_motion(system).gyration
        energies = lowest_states(
            well, gyration, count, f"the last of count={count} levels"
        ).energies
    return system.scales.energy * energies[:count]
