"""The atom in quantum mechanics, without relativity."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, shown
from redxr.systems.atom.system import Atom


def require_atom(system: object) -> None:
    """Refuse any other system than an atom."""
    if not isinstance(system, Atom):
        raise TypeError(f"system={shown(system)} is no atom; give redxr.Atom()")


def _decay_length(system: Atom) -> float:
    """Of the ground state's wave function, in m."""
    require_atom(system)
    return system.bohr_radius * (system.dimensions - 1) / 2


def radial_density(system: Atom, values: ArrayLike) -> np.ndarray:
    """The density of the electron's distance r from the nucleus, in the quantum ground state.

    Parameters
    ----------
    system : Atom
        In three dimensions the state is 1s. With r in units of ``system.bohr_radius``, its density
        is 4r² exp(−2r) and its mean radius 3/2. In two they are 16r exp(−4r) and 1/2.
    values : array_like
        Radii in m.

    Returns
    -------
    numpy.ndarray
        In 1/m, shaped like `values`.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> a = atom.bohr_radius
    >>> (redxr.theory.radial_density(atom, [a / 2, a, 2 * a]) * a).round(3)
    array([0.368, 0.541, 0.293])
    """
    rate = 2 / _decay_length(system)
    u = rate * finite_array("values", values, "m", "any").clip(0)
    return rate * u ** (system.dimensions - 1) * np.exp(-u) / math.factorial(system.dimensions - 1)


def mean_radius(system: Atom) -> float:
    """⟨r⟩ in the quantum ground state, in m: 3/2 Bohr radii, or 1/2 in a plane."""
    return _decay_length(system) * system.dimensions / 2


def widths(system: Atom) -> tuple[float, float]:
    """σₓ in m and σₚ in kg m/s, in the ground state."""
    length, count = _decay_length(system), system.dimensions
    momentum = system.scales.momentum * system.bohr_radius / length
    return length * math.sqrt(count + 1) / 2, momentum / math.sqrt(count)


def levels(system: Atom, count: int) -> np.ndarray:
    """The lowest energies in J, each as often as it has states, without spin."""
    in_space = system.dimensions == 3
    each = (
        [-system.hartree / (2 * (n if in_space else n - 0.5) ** 2)]
        * (n * n if in_space else 2 * n - 1)
        for n in itertools.count(1)
    )
    return np.fromiter(itertools.chain.from_iterable(each), float, count)
