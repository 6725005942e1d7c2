"""Coupled dipoles in the units of the reference values, and their field from the textbook."""

import numpy as np
from scipy.constants import c, epsilon_0, hbar

import redxr
from redxr.studies.quantum.dipoles import corners, pair, sites_at

__all__ = ["corners", "pair", "sites_at"]

OMEGA = 1e16
LENGTH, ENERGY = c / OMEGA, hbar * OMEGA
FORCE = ENERGY / LENGTH
FIELD = redxr.VacuumField(n_modes=500)

# Three sites that share nothing.
UNLIKE = redxr.Dipoles(
    positions=np.array([(0.1, 0, 0), (0, 0.1, 0.25), (0.2, 0.2, 0.1)]) * LENGTH,
    omega0=[1e16, 0.9e16, 0.95e16],
    mass=["1 m_e", "3 m_e", "0.5 m_e"],
    charge=["120 e", "-200 e", "80 e"],
)


def dipole_field(offset, moment, rate, acceleration):
    """E of a point dipole, from its moment and two derivatives at the retarded time."""
    r = np.linalg.norm(offset)
    n = offset / r
    near = moment / r**3 + rate / (c * r**2)
    far = acceleration / (c**2 * r)
    along = (3 * near + far) @ n
    return (along[..., None] * n - near - far) / (4 * np.pi * epsilon_0)
