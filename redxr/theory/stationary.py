"""Quantum ground and thermal states: closed forms, and diagonalisations for other wells."""

import math
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from redxr.arguments import positive, whole
from redxr.systems.atom.system import Atom
from redxr.systems.oscillator.forces import Force, MagneticField, Quartic
from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import AVERAGES, NotCoveredError, Quantity, printed
from redxr.theory import hydrogen
from redxr.theory.eigenstates import lowest_states
from redxr.theory.marginals import angular_moments
from redxr.theory.quantum_states import require_stable, states_of, stationary_state, well_of
from redxr.theory.scope import require_forces
from redxr.units import BOLTZMANN, HBAR, thermal_factor

_BASIS = 600
_TRUSTED = 150  # levels that this basis gives to many digits


class Equilibrium(NamedTuple):
    """The quantum expectation values that `equilibrium` returns.

    Each is named like the variable of ``ds.red.moments()`` or ``ds.red.angular_momentum()``.

    Attributes
    ----------
    sigma_x : float
        The standard deviation of the position along x, in m; infinite for a free particle.
    sigma_p : float
        That of mass × velocity along x, in kg m/s.
    energy : float
        In J. A free particle's motion along z is left out.
    angular_momentum : float
        ⟨x p_y − y pₓ⟩ in J s, with p = mass × velocity.
    angular_momentum_squared : float
        The mean square of the angular momentum about the origin, in J² s²; NaN in a magnetic field.
    magnetic_moment : float
        Along z, in J/T.

    Examples
    --------
    >>> import redxr
    >>> redxr.theory.equilibrium(redxr.Oscillator())
    Equilibrium
      sigma_x                   7.60814e-09 m
      sigma_p                   6.93055e-27 kg m/s
      energy                    5.27286e-19 J
      angular_momentum          0 J s
      angular_momentum_squared  0 J² s²
      magnetic_moment           0 J/T
    """

    sigma_x: Annotated[float, Quantity(*AVERAGES["sigma_x"])]
    sigma_p: Annotated[float, Quantity(*AVERAGES["sigma_p"])]
    energy: Annotated[float, Quantity(*AVERAGES["energy"])]
    angular_momentum: Annotated[float, Quantity(*AVERAGES["angular_momentum"])] = 0.0
    angular_momentum_squared: Annotated[float, Quantity(*AVERAGES["angular_momentum_squared"])] = (
        0.0
    )
    magnetic_moment: Annotated[float, Quantity(*AVERAGES["magnetic_moment"])] = 0.0

    def __repr__(self) -> str:
        return printed(self)


def equilibrium(system: Oscillator | Atom, temperature: float = 0.0) -> Equilibrium:
    """The quantum ground state, or the thermal state.

    A spring, a magnetic field and an atom have closed forms. Any other well is diagonalised.

    Parameters
    ----------
    system : Oscillator or Atom
        An oscillator with no force or a `MagneticField`. In one or two dimensions it may also have
        `Quartic` forces, and any `Force` with a potential of the position alone.
    temperature : float
        In K. An atom has no thermal state, as it would ionise.

    Returns
    -------
    Equilibrium
        The widths, the energy, the angular momentum and the magnetic moment.

    Notes
    -----
    The well is sought within 10⁴ √(ħ/mω₀) of the origin, for the mass m and the spring's frequency
    ω₀. The steps are 0.08% of the distance, or 5% in two dimensions, and a separate dip that is
    narrower can be missed. The basis grows until the error is about 1e-9 of the kinetic energy, or
    1e-5 in two dimensions; what has not reached 1e-4 in the largest basis is refused. A spring with
    only `Quartic` forces in one dimension has a fixed basis, and a temperature that fills more than
    150 of its levels is refused.

    Wells whose lowest levels differ by less than their error share the ground state, as symmetric
    ones do. Where the potential falls away or repeats beyond a barrier, as a pendulum's does, the
    state is that of the one well nearest the origin, and is refused if over 1e-6 of it lies beyond
    the barrier. A temperature T is refused unless the well is 18 kT deep above its ground state.

    Examples
    --------
    >>> import redxr
    >>> from scipy.constants import hbar
    >>> well = redxr.Oscillator(forces=[redxr.Quartic(beta=0.1)])
    >>> round(redxr.theory.equilibrium(well).energy / (hbar * well.omega0), 6)
    0.559146
    """
    temperature = positive("temperature", temperature, "K", or_zero=True)
    if isinstance(system, Atom):
        if temperature:
            raise NotCoveredError(f"temperature={temperature:g} leaves an atom no state; give 0")
        return Equilibrium(*hydrogen.widths(system), float(hydrogen.levels(system, 1)[0]))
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
    states = states[:, :_TRUSTED]
    x2, p2 = ((states * (matrix[kept] @ states)).sum(axis=0) for matrix in (square, kinetic))
    return energies[:_TRUSTED], x2, p2


def _quartic_levels(system: Oscillator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    require_stable(system)
    return _diagonalise(sum(force.beta for force in system.forces if isinstance(force, Quartic)))


def _anharmonic(system: Oscillator, temperature: float) -> Equilibrium:
    scales, (energies, x2, p2) = system.scales, _quartic_levels(system)
    weights = (energies == energies[0]).astype(float)
    if temperature:
        weights = np.exp((energies[0] - energies) * scales.energy / (BOLTZMANN * temperature))
    if weights[-1] > 1e-7:
        raise NotCoveredError(f"temperature={temperature:g} fills over {_TRUSTED} levels; lower it")
    weights /= weights.sum()
    return Equilibrium(
        scales.length * math.sqrt(weights @ x2),
        scales.momentum * math.sqrt(weights @ p2),
        scales.energy * float(weights @ energies),
    )


def levels(system: Oscillator | Atom, count: int = 10) -> np.ndarray:
    """The lowest quantum energy levels.

    Parameters
    ----------
    system : Oscillator or Atom
        An oscillator in one or two dimensions, with the forces and on the terms of `equilibrium`.
        An atom's levels are those without spin and relativity.
    count : int
        How many, up to 150. More than the well binds are refused.

    Returns
    -------
    numpy.ndarray
        In J, from the lowest up. A degenerate level is repeated.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> (redxr.theory.levels(atom, count=6) / atom.hartree).round(3)
    array([-0.5  , -0.125, -0.125, -0.125, -0.125, -0.056])
    """
    count = whole("count", count, 1, _TRUSTED)
    if isinstance(system, Atom):
        return hydrogen.levels(system, count)
    require_forces("levels", system, MagneticField, Quartic, Force)
    if _is_quartic_spring(system):
        energies = _quartic_levels(system)[0]
    else:
        well, gyration = well_of("levels", system), linear_motion(system).gyration
        energies = lowest_states(
            well, gyration, count, f"the last of count={count} levels"
        ).energies
    return system.scales.energy * energies[:count]
