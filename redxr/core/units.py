"""Constants, and the natural units in which the kernels work."""

import math
from typing import Any, NamedTuple

# CODATA 2022, fixed here so that a library's update cannot change the field of a seed.
LIGHT_SPEED = 299792458.0
HBAR = 6.62607015e-34 / (2 * math.pi)
BOLTZMANN = 1.380649e-23
ELEMENTARY_CHARGE = 1.602176634e-19
ELECTRON_MASS = 9.1093837139e-31
EPSILON_0 = 8.8541878188e-12


class Scales(NamedTuple):
    """The SI size of each natural unit: ħ = mass = omega = 1."""

    omega: float
    mass: float
    charge: float

    @property
    def length(self) -> float:
        """The unit of length √(ħ/mω), in m."""
        return math.sqrt(HBAR / (self.mass * self.omega))

    @property
    def velocity(self) -> float:
        """The unit of velocity √(ħω/m), in m/s."""
        return self.length * self.omega

    @property
    def momentum(self) -> float:
        """The unit of momentum √(ħmω), in kg m/s."""
        return self.mass * self.velocity

    @property
    def force(self) -> float:
        """The unit of force √(ħmω³), in N."""
        return self.momentum * self.omega

    @property
    def energy(self) -> float:
        """The unit of energy ħω, in J."""
        return HBAR * self.omega

    @property
    def field(self) -> float:
        """The unit of electric field, in V/m.

        It has the charge's sign, so that a field in natural units is an acceleration.
        """
        return self.force / self.charge

    @property
    def reaction(self) -> float:
        """The strength Γω of radiation reaction, a pure number, with Γ = q²/(6πε₀mc³)."""
        return self.omega * self.charge**2 / (6 * math.pi * EPSILON_0 * self.mass * LIGHT_SPEED**3)


def vacuum_spectrum(omega: Any) -> Any:
    """Return the one-sided spectral density of one component of the zero-point electric field.

    It is in V² s/m², for `omega` in rad/s.
    """
    return HBAR * omega**3 / (6 * math.pi**2 * EPSILON_0 * LIGHT_SPEED**3)


def thermal_factor(omega: float, temperature: float) -> float:
    """Return coth(ħω/2kT), for quantum references. A classical field has its `mode_energy`."""
    return 1 / math.tanh(HBAR * omega / (2 * BOLTZMANN * temperature)) if temperature else 1.0
