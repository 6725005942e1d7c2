"""The classical theory's own steady state in a one-dimensional well, for weak damping."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from redxr.core.arguments import positive
from redxr.core.units import BOLTZMANN, Scales
from redxr.fields.bands import Band, checked_band
from redxr.forces import Force, Quartic
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import AVERAGES, NotCoveredError, Quantity, printed
from redxr.theory.energy_diffusion import steady_state
from redxr.theory.orbit_densities import densities
from redxr.theory.orbits import Bath
from redxr.theory.potentials import Potential, potential_of, require_potentials, tabulated_interval
from redxr.theory.quantum_states import read_only
from redxr.theory.scope import require_forces
from redxr.theory.wells import find_well


class WeakDamping(NamedTuple):
    """What `weak_damping` returns."""

    energy: Annotated[float, Quantity(*AVERAGES["energy"])]
    mean_x: Annotated[float, Quantity(*AVERAGES["mean_x"])]
    sigma_x: Annotated[float, Quantity(*AVERAGES["sigma_x"])]
    sigma_p: Annotated[float, Quantity(*AVERAGES["sigma_p"])]
    excess_kurtosis: Annotated[float, Quantity(*AVERAGES["excess_kurtosis"])]
    x: Annotated[np.ndarray, Quantity("position", "m", "x")]
    x_density: Annotated[np.ndarray, Quantity("density of x", "1/m", "x")]
    p: Annotated[np.ndarray, Quantity("momentum", "kg m/s", "p")]
    p_density: Annotated[np.ndarray, Quantity("density of p", "1/(kg m/s)", "p", "s/(kg m)")]
    energies: Annotated[np.ndarray, Quantity("energy", "J", "energies")]
    energy_density: Annotated[np.ndarray, Quantity("density of the energy", "1/J", "energies")]

    def __repr__(self) -> str:
        return printed(self)


def weak_damping(system: Oscillator, temperature: float = 0.0, *, band: Any = None) -> WeakDamping:
    """The steady state that the classical theory reaches in a one-dimensional well.

    It holds for weak damping, when the particle makes many orbits before its energy E changes. The
    energy then diffuses slowly among the field-free orbits. An orbit of period P(E) radiates the
    power Wₙ at its harmonic ωₙ, where a mode of the field has the energy
    θₙ = (ħωₙ/2) coth(ħωₙ/2kT). With θ(E) = Σ θₙWₙ / Σ Wₙ, the density of the energy is proportional
    to P(E) exp(−∫dE/θ).

    Parameters
    ----------
    system : Oscillator
        In one dimension and damped, with any `Quartic`, and any `Force` of the position alone. One
        without a potential is integrated from the origin, and so counts in the energy here, though
        not in ``ds.red.energy()``.
    temperature : float
        The field's temperature T, in K.
    band : (low, high), several such pairs, or None
        The field's frequencies in rad/s. At a harmonic outside it, the particle radiates and gets
        nothing back. None is the whole spectrum, unlike the default of `VacuumField`.

    Returns
    -------
    energy : float
        The mean of the kinetic, the spring's and the forces' potential energy, in J. This and the
        following are the fields of a named tuple.
    mean_x, sigma_x : float
        The mean and the standard deviation of the position, in m.
    sigma_p : float
        The standard deviation of the momentum, in kg m/s.
    excess_kurtosis : float
        Of the position; 0 for a Gaussian.
    x, x_density : numpy.ndarray
        Positions in m, and their density in 1/m. All arrays are read-only, and the grids rise but
        may be uneven.
    p, p_density : numpy.ndarray
        Momenta in kg m/s, and their density in the inverse of that.
    energies, energy_density : numpy.ndarray
        Energies in J, and their density in 1/J.

    Notes
    -----
    The moments are converged to about 1e-4, and refused if not to 1e-3. Several basins share the
    particles as they would after any number of hops, which can take far longer than a run. Where
    the potential falls away or repeats beyond a barrier, the state is that of the well nearest the
    origin. A well is refused if over about 1e-5 of the particles reach its rim in a damping time.

    The result leaves out the jitter, which is the kinetic energy that the field's high frequencies
    give even to a free charge. It shares only the forces and their potentials with a simulation.

    Examples
    --------
    The classical theory gives a quartic well more energy than quantum mechanics does:

    >>> import redxr
    >>> well = redxr.Oscillator(forces=[redxr.Quartic(beta=0.1)])
    >>> round(redxr.theory.weak_damping(well).energy / redxr.theory.equilibrium(well).energy, 3)
    1.033
    """
    require_forces("weak_damping", system, Quartic, Force, dimensions=1)
    if not system.damping:
        raise NotCoveredError("damping=False leaves no steady state; give damping=True")
    temperature = positive("temperature", temperature, "K", or_zero=True)
    require_potentials("weak_damping", system, integrated=True)
    return _of_system(system, temperature, None if band is None else checked_band(band))


@lru_cache(maxsize=64)
def _of_system(system: Oscillator, temperature: float, band: Band | None) -> WeakDamping:
    interval = tabulated_interval(system)
    return weak_damping_in(potential_of(system), interval, system.scales, temperature, band=band)


def weak_damping_in(
    potential: Potential,
    interval: tuple[float, float] | None,
    scales: Scales,
    temperature: float = 0.0,
    *,
    band: Any = None,
) -> WeakDamping:
    """`weak_damping` in a potential that may be known only within `interval`.

    Parameters
    ----------
    potential : callable
        The whole potential, with the spring's, of an array of any shape. In natural units.
    interval : (low, high) or None
        In natural units. A state that reaches its ends is refused.
    scales : Scales
        The natural units.
    temperature : float
        In K.
    band : (low, high), several such pairs, or None
        In rad/s.
    """
    heat = BOLTZMANN * positive("temperature", temperature, "K", or_zero=True) / scales.energy
    if band is not None:
        band = tuple((low / scales.omega, high / scales.omega) for low, high in checked_band(band))
    rungs, moments = steady_state(find_well(potential, interval=interval), Bath(heat, band))
    x, over_x, p, over_p, energies, over_energy = densities(potential, rungs)
    length, momentum, energy = scales.length, scales.momentum, scales.energy
    return WeakDamping(
        energy * moments.energy,
        length * moments.mean_x,
        length * moments.sigma_x,
        momentum * moments.sigma_p,
        moments.excess_kurtosis,
        *read_only(x * length, over_x / length, p * momentum, over_p / momentum),
        *read_only(energies * energy, over_energy / energy),
    )
