"""Quantum ground and thermal states: closed forms, and diagonalisations for other wells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.core.arguments import positive, whole
from redxr.core.errors import warn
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

_BASIS = 600  # number states in which a spring with a `Quartic` is diagonalised
MOST_LEVELS = 150  # levels that this basis gives to many digits


# The state of any well, with its densities, for tables and pictures.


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
    """Return the state of `equilibrium` in one or two dimensions, along x (`axis` 0) or y (1).

    `temperature` is in K. The result is cached.
    """
    _require_covered("equilibrium", system)  # an archived Force equals a live one in the cache
    temperature = positive("temperature", temperature, "K", or_zero=True)
    return _cached_state(system, temperature, whole("axis", axis, 0, system.dimensions - 1))


@lru_cache(maxsize=64)
def _cached_state(system: Oscillator, temperature: float, axis: int) -> StationaryState:
    """Return `stationary_state` for arguments that have been checked."""
    return _state_in_si(states_of(system, temperature), system.scales, axis)


def stationary_state_in(
    potential: Potential, interval: tuple[float, float], scales: Scales, temperature: float = 0.0
) -> StationaryState:
    """Return the quantum state in a 1D potential that is known only within `interval`.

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
    states = _occupied_at(find_well(potential, interval=interval), 0.0, scales, temperature)
    return _state_in_si(states, scales, 0)


@lru_cache(maxsize=4)  # hot states take tens of megabytes
def states_of(system: Oscillator, temperature: float) -> States:
    """Return the system's eigenstates that are occupied at `temperature` in K."""
    well = well_of("equilibrium", system)
    return _occupied_at(well, linear_motion(system).gyration, system.scales, temperature)


def well_of(purpose: str, system: Oscillator) -> Well:
    """Return the system's well, or raise if it can have no stationary states."""
    _require_covered(purpose, system)
    return find_well(potential_of(system), system.dimensions, tabulated_interval(system))


def _require_covered(purpose: str, system: Oscillator) -> None:
    """Raise unless the system is one whose stationary states can be found by diagonalisation."""
    require_forces(purpose, system, MagneticField, Quartic, Force, dimensions=2)
    require_potentials(purpose, system)
    require_stable(system)


def require_stable(system: Oscillator) -> None:
    """Raise if the system has a negative `Quartic`, and no `Force` that may make up for it."""
    beta = sum(force.beta for force in system.forces if isinstance(force, Quartic))
    if beta < 0 and not users_forces(system):
        raise NotCoveredError(f"beta={beta} leaves no ground state; give 0 or more")


def _occupied_at(well: Well, gyration: float, scales: Scales, temperature: float) -> States:
    """Return a well's eigenstates that are occupied at `temperature` in K."""
    temperature = positive("temperature", temperature, "K", or_zero=True)
    request = f"temperature={temperature:g}" if temperature else "the ground state"
    return occupied_states(well, gyration, BOLTZMANN * temperature / scales.energy, request)


def read_only(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Make the arrays read-only, because a cache shares them, and return them."""
    for array in arrays:
        array.setflags(write=False)
    return arrays


def _state_in_si(states: States, scales: Scales, axis: int) -> StationaryState:
    """Return the moments and densities of a mixture of eigenstates along `axis`, in SI."""
    x, x_density, p, p_density = densities(states, axis)
    mean, sigma, kurtosis = moments(x, x_density)
    length, momentum = scales.length, scales.momentum
    return StationaryState(
        scales.energy * float(np.average(states.energies, weights=states.weights)),
        length * mean,
        length * sigma,
        momentum * moments(p, p_density)[1],
        kurtosis,
        *read_only(x * length, x_density / length, p * momentum, p_density / momentum),
    )


# Widths, energies and levels, in closed form where there is one.


def gaussian_widths(
    stiffness: np.ndarray, scales: Scales, temperature: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return σₓ (m), σₚ (kg m/s) and the energy (J) along each axis of coupled springs.

    The `stiffness` matrix is in natural units. This quantum state is also the classical theory's.
    """
    squares, modes = np.linalg.eigh((stiffness + stiffness.T) / 2)
    frequencies = np.sqrt(squares)
    energies = (
        frequencies / 2 * [thermal_factor(f * scales.omega, temperature) for f in frequencies]
    )
    x2, p2 = modes**2 @ (energies / squares), modes**2 @ energies
    return scales.length * np.sqrt(x2), scales.momentum * np.sqrt(p2), scales.energy * p2


def equilibrium(system: Oscillator, temperature: float) -> Equilibrium:
    """Return an oscillator's quantum state at `temperature` K, as `theory.equilibrium` does."""
    require_forces("equilibrium", system, MagneticField, Quartic, Force)
    if all(isinstance(force, MagneticField) for force in system.forces):
        return _harmonic_equilibrium(system, temperature)
    if _is_quartic_spring(system):
        return _quartic_equilibrium(system, temperature)
    return _general_equilibrium(system, temperature)


def _is_quartic_spring(system: Oscillator) -> bool:
    """Return True for a spring in one dimension with no force but `Quartic`."""
    only_quartic = all(isinstance(force, Quartic) for force in system.forces)
    return only_quartic and system.dimensions == 1 and system.omega0 > 0


def _general_equilibrium(system: Oscillator, temperature: float) -> Equilibrium:
    """Return the equilibrium in any well, by diagonalisation among the standing waves of a box."""
    state = stationary_state(system, temperature)
    if system.dimensions == 1:
        return Equilibrium(state.sigma_x, state.sigma_p, state.energy)
    states = states_of(system, temperature)
    angular_momentum, square = angular_moments(states)
    return Equilibrium(
        state.sigma_x,
        state.sigma_p,
        state.energy,
        HBAR * angular_momentum,
        math.nan if states.gyration else HBAR**2 * square,
        system.charge * HBAR * angular_momentum / (2 * system.mass),
    )


def _harmonic_equilibrium(system: Oscillator, temperature: float) -> Equilibrium:
    """Return the equilibrium of a spring in a magnetic field or none, in closed form.

    The motion in the plane has a fast and a slow circular mode (the Fock–Darwin spectrum).
    """
    scales = system.scales
    motion = linear_motion(system)
    larmor = abs(motion.gyration) / 2
    middle = math.sqrt(motion.stiffness + larmor**2)
    fast, slow = middle + larmor, motion.stiffness / (middle + larmor)
    # A free particle's guiding centre stands still, and never comes to a temperature.
    coth_fast, coth_slow, coth_spring = (
        thermal_factor(omega * scales.omega, temperature) if omega else 0.0
        for omega in (fast, slow, motion.stiffness)
    )
    in_plane = min(system.dimensions, 2)
    energy = in_plane * (fast * coth_fast + slow * coth_slow) / 4
    energy += (system.dimensions - in_plane) * coth_spring / 2
    angular_momentum = math.copysign(fast * coth_fast - slow * coth_slow, -motion.gyration) / (
        2 * middle
    )
    pairs = math.comb(system.dimensions, 2)
    return Equilibrium(
        scales.length * math.sqrt((coth_fast + coth_slow) / (4 * middle)) if slow else math.inf,
        scales.momentum * math.sqrt((fast**2 * coth_fast + slow**2 * coth_slow) / (4 * middle)),
        scales.energy * energy,
        HBAR * angular_momentum,
        math.nan if larmor else HBAR**2 * pairs * (coth_spring**2 - 1) / 2,
        system.charge * HBAR * angular_momentum / (2 * system.mass),
    )


@lru_cache(maxsize=64)
def _diagonalise(beta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each level's energy, ⟨x²⟩ and ⟨p²⟩ in the well x²/2 + βx⁴, in natural units."""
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
    """Return each level's energy, ⟨x²⟩ and ⟨p²⟩ of a spring with `Quartic`s, in natural units."""
    require_stable(system)
    return _diagonalise(sum(force.beta for force in system.forces if isinstance(force, Quartic)))


def _quartic_equilibrium(system: Oscillator, temperature: float) -> Equilibrium:
    """Return the equilibrium of a spring with `Quartic`s, as a Boltzmann average of its levels."""
    scales = system.scales
    (energies, x2, p2) = _quartic_levels(system)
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
        well = well_of("levels", system)
        gyration = linear_motion(system).gyration
        request = f"the last of count={count} levels"
        states = lowest_states(well, gyration, count, request)
        _warn_of_lost_splittings(states, system.scales.energy)
        energies = states.energies
    return system.scales.energy * energies[:count]


def _warn_of_lost_splittings(states: States, joules: float) -> None:
    """Warn of levels that cannot be degenerate, and are closer than the calculation resolves."""
    gaps = np.diff(states.energies)
    if len(states.basis.counts) > 1:  # where symmetry may repeat any level but a nodeless lowest
        gaps = gaps[: 0 if states.gyration else 1]
    if (lost := np.flatnonzero(gaps < states.resolution)).size:
        pairs = ", ".join(f"{index} and {index + 1}" for index in lost[:3])
        warn(
            f"the splitting of the levels {pairs}{', …' * (lost.size > 3)} is under "
            f"{states.resolution * joules:.1e} J, so their difference is only rounding or the "
            "error of the basis; lower the barrier, or take the splitting from the WKB formula"
        )
