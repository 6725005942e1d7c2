"""The quantum ground state of the atom, and the classical theory of one Kepler orbit.

The quantum results leave out relativity. The classical ones are an orbit's collapse, and its drift
and diffusion in the field.
"""

import itertools
import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from redxr.core.arguments import finite, finite_array, positive, shown
from redxr.core.units import HBAR
from redxr.model.results import Equilibrium, NotCoveredError, Quantity, printed
from redxr.systems.atom.harmonics import field_rates
from redxr.systems.atom.system import Atom

# Bounds on η = √(1 − e²).
_LINEAR_BELOW_ETA = 0.015  # below it the critical L is linear in E, and the sums lose digits
_LEAST_ETA = 0.002  # the Bessel functions' orders then reach 10¹⁰


def require_atom(system: object) -> None:
    """Raise if `system` is not an atom."""
    if not isinstance(system, Atom):
        raise TypeError(f"system={shown(system)} is no atom; give redxr.Atom()")


def _decay_length(system: Atom) -> float:
    """Return the length over which the ground state's wave function falls by e, in m."""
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
    """Return ⟨r⟩ in the quantum ground state, in m: 3/2 Bohr radii, or 1/2 in a plane."""
    return _decay_length(system) * system.dimensions / 2


def equilibrium(system: Atom) -> Equilibrium:
    """Return the widths and the energy of the quantum ground state."""
    return Equilibrium(*widths(system), float(levels(system, 1)[0]))


def widths(system: Atom) -> tuple[float, float]:
    """Return σₓ in m and σₚ in kg m/s, in the quantum ground state."""
    length = _decay_length(system)
    count = system.dimensions
    momentum = system.scales.momentum * system.bohr_radius / length
    return length * math.sqrt(count + 1) / 2, momentum / math.sqrt(count)


def levels(system: Atom, count: int) -> np.ndarray:
    """Return the lowest `count` energies in J, each as often as it has states, without spin."""
    in_space = system.dimensions == 3

    def states_of(n: int) -> list[float]:
        effective_n = n if in_space else n - 0.5
        degeneracy = n * n if in_space else 2 * n - 1
        return [-system.hartree / (2 * effective_n**2)] * degeneracy

    energies = itertools.chain.from_iterable(map(states_of, itertools.count(1)))
    return np.fromiter(energies, float, count)


class OrbitRates(NamedTuple):
    """What `orbit_rates` returns."""

    energy_drift: Annotated[float, Quantity("d⟨E⟩/dt", "W")]
    momentum_drift: Annotated[float, Quantity("d⟨L⟩/dt", "J")]
    energy_variance: Annotated[float, Quantity("d⟨δE²⟩/dt", "J²/s")]
    covariance: Annotated[float, Quantity("d⟨δE δL⟩/dt", "J²")]
    momentum_variance: Annotated[float, Quantity("d⟨δL²⟩/dt", "J² s")]

    def __repr__(self) -> str:
        return printed(self)


def collapse_time(
    system: Atom, *, semi_major_axis: float | None = None, eccentricity: float = 0.0
) -> float:
    """The time in which a radiating electron falls into the nucleus, without the zero-point field.

    Parameters
    ----------
    system : Atom
        It gives the nuclear charge, and whether radiation reaction acts.
    semi_major_axis : float, optional
        Of the orbit, in m. The default is ``system.bohr_radius``.
    eccentricity : float
        From 0 to below 1.

    Returns
    -------
    float
        In s. It is infinite without damping.

    Examples
    --------
    >>> import redxr
    >>> print(f"{redxr.theory.collapse_time(redxr.Atom()):.4g} s")
    1.556e-11 s
    """
    require_atom(system)
    a, e = system.shape_of(semi_major_axis, eccentricity)
    eta = math.sqrt(1 - e * e)
    tau = 2 / 3 * a**3 * eta**5 / (1 + eta) ** 2
    return tau * system.relaxation_time if system.damping else math.inf


def _natural_rates(system: Atom, a: float, eta: float, harmonics: float) -> OrbitRates:
    """Return an orbit's drift and diffusion in Bohr's units and the slow time τ."""
    found = field_rates(eta, harmonics)
    action = math.sqrt(a)
    # In space there are more orbits at a larger L, and the noise drifts towards them.
    spatial_drift = (system.dimensions - 2) / (2 * eta)
    drift_l = (found.drift_l + spatial_drift * found.ll) / action
    drift_i = (found.drift_i + spatial_drift * found.il - 1.5 * found.ii) / action
    if system.damping:
        drift_l -= 1 / eta**2
        drift_i -= (3 - eta * eta) / (2 * eta**5)
    rates = drift_i / a**1.5, drift_l, found.ii / a**3, found.il / a**1.5, found.ll
    return OrbitRates(*(rate / action**5 for rate in rates))


def orbit_rates(
    system: Atom,
    *,
    semi_major_axis: float | None = None,
    eccentricity: float = 0.0,
    harmonics: float | None = None,
) -> OrbitRates:
    """How fast the zero-point field and the radiation change a Kepler orbit, over many revolutions.

    The orbit's energy E and the size L of its angular momentum make a random walk. The drifts are
    the rates at which their means change. The other rates are those at which the products of their
    deviations δE and δL from the means grow.

    Parameters
    ----------
    system : Atom
        It gives the nuclear charge, the dimensions, and whether radiation reaction acts.
    semi_major_axis : float, optional
        Of the orbit, in m. The default is ``system.bohr_radius``.
    eccentricity : float
        From 0 to 0.999997.
    harmonics : float, optional
        The field ends at this multiple of the orbit's frequency, as for `OrbitAveraged`. None is
        the whole spectrum.

    Returns
    -------
    energy_drift : float
        d⟨E⟩/dt in W. This and the following are the fields of a named tuple.
    momentum_drift : float
        d⟨L⟩/dt in J.
    energy_variance : float
        d⟨δE²⟩/dt in J²/s.
    covariance : float
        d⟨δE δL⟩/dt in J².
    momentum_variance : float
        d⟨δL²⟩/dt in J² s.

    Notes
    -----
    `OrbitAveraged` steps by the same sums over the orbit's harmonics, so these rates are an
    independent check only of `Kepler`.

    Examples
    --------
    On average, the Bohr circle loses energy even in the field:

    >>> import redxr
    >>> atom = redxr.Atom()
    >>> round(redxr.theory.orbit_rates(atom).energy_drift * atom.relaxation_time / atom.hartree, 4)
    -0.5

    References
    ----------
    T. M. Nieuwenhuizen, "On the Stability of Classical Orbits of the Hydrogen Ground State in
    Stochastic Electrodynamics", Entropy 18, 135 (2016), averages the gain
    and loss of energy over an ellipse.
    """
    require_atom(system)
    a, e = system.shape_of(semi_major_axis, eccentricity)
    eta = math.sqrt(1 - e * e)
    if eta < _LEAST_ETA:
        raise NotCoveredError(f"eccentricity={e!r} has too many harmonics; give at most 0.999997")
    top = (
        math.inf if harmonics is None or harmonics == math.inf else positive("harmonics", harmonics)
    )
    units = system.hartree, HBAR, system.hartree**2, system.hartree * HBAR, HBAR**2
    rates = zip(_natural_rates(system, a, eta, top), units, strict=True)
    return OrbitRates(*(rate * unit / system.relaxation_time for rate, unit in rates))


def critical_angular_momentum(system: Atom, *, energy: float = 0.0) -> float:
    """The angular momentum below which an orbit gains more energy from the field than it radiates.

    It is where the drift of the energy in `orbit_rates` changes its sign.

    Parameters
    ----------
    system : Atom
        With damping.
    energy : float
        Of the orbit, in J and at most 0. A deeply bound orbit that has no such limit is refused.

    Returns
    -------
    float
        In J s. At zero energy and in three dimensions, it is 16ħ/(5π√3).

    Examples
    --------
    >>> import redxr
    >>> from scipy.constants import hbar
    >>> round(redxr.theory.critical_angular_momentum(redxr.Atom()) / hbar, 3)
    0.588

    References
    ----------
    T. M. Nieuwenhuizen, "On the Stability of Classical Orbits of the Hydrogen Ground State in
    Stochastic Electrodynamics", Entropy 18, 135 (2016), found that there is
    such a limit.
    """
    require_atom(system)
    natural = finite("energy", energy, "J") / system.hartree
    if natural > 0:
        raise ValueError(f"energy={energy!r} is not bound; give 0 or less, in J")
    if not system.damping:
        raise NotCoveredError("damping=False leaves no loss to balance the gain; give damping=True")
    low, high = (0.3, 0.7) if system.dimensions == 3 else (0.05, 0.15)
    linear_above = -0.5 * (_LINEAR_BELOW_ETA / low) ** 2
    if natural > linear_above:  # extrapolate from two lower energies
        near, far = (
            critical_angular_momentum(system, energy=n * linear_above * system.hartree)
            for n in (2, 3)
        )
        return near + (far - near) * (natural / linear_above - 2)
    action = 1 / math.sqrt(-2 * natural)
    low, high = min(low, 0.05 * action), min(high, action)

    def gain(momentum: float) -> float:
        eta = max(momentum / action, _LEAST_ETA)
        return _natural_rates(system, action**2, eta, math.inf).energy_drift * eta**8

    if gain(low) * gain(high) > 0:
        raise NotCoveredError(
            f"at energy={energy!r}, no L balances gain and loss; give one nearer to 0, in J"
        )
    return HBAR * brentq(gain, low, high, xtol=1e-9)
