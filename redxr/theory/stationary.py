"""Quantum ground and thermal states: closed forms, and diagonalisations for other wells."""

import math
from functools import lru_cache

import numpy as np

from redxr.core.units import BOLTZMANN, HBAR, thermal_factor
from redxr.forces import Force, MagneticField, Quartic
from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import Equilibrium, NotCoveredError
from redxr.theory.eigenstates import lowest_states
from redxr.theory.marginals import angular_moments
from redxr.theory.quantum_states import require_stable, states_of, stationary_state, well_of
from redxr.theory.scope import require_forces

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
