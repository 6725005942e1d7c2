"""Quantum ground states, thermal states and levels, of whichever system has them."""

import numpy as np

from redxr.core.arguments import positive, whole
from redxr.model.results import Equilibrium, NotCoveredError
from redxr.systems.atom import theory as hydrogen
from redxr.systems.atom.system import Atom
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory import stationary


def equilibrium(system: Oscillator | Atom, temperature: float = 0.0) -> Equilibrium:
    """Return the expectation values of the quantum ground state, or of the thermal state.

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
        return hydrogen.equilibrium(system)
    return stationary.equilibrium(system, temperature)


def levels(system: Oscillator | Atom, count: int = 10) -> np.ndarray:
    """Return the lowest quantum energy levels.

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

    Warns
    -----
    ValidityWarning
        If a tunnel splitting is only rounding, as it is below about 10⁻¹² ħω₀.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> (redxr.theory.levels(atom, count=6) / atom.hartree).round(3)
    array([-0.5  , -0.125, -0.125, -0.125, -0.125, -0.056])
    """
    count = whole("count", count, 1, stationary.MOST_LEVELS)
    if isinstance(system, Atom):
        return hydrogen.levels(system, count)
    return stationary.levels(system, count)
