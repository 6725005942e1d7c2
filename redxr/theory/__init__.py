"""What quantum mechanics and the classical theory predict, to compare a simulation with.

No path is computed from anything here, and the code that simulates may not import this package.
The analyses do use it: for reference values, and for the standard errors of few samples.

The reverse does not hold. Every function reads the same description of the system as a run does,
with the same constants, linewidth and thermal factor. Beyond that:

- `equilibrium`, `levels`, `evolve` and `weak_damping` evaluate the same built-in potentials and
  the same compiled `Force`. They search for the well and solve it with code of their own.
- `expectation` takes the simulation's table of modes, and the frequencies and decay rates of its
  free motion, which beside mirrors hold its Green function. So it tests the random numbers and the
  integrator, but not those.
  For `Dipoles` it takes their equation of motion too.
- `dispersion_energy` takes the sites' geometry, and has a Green tensor of its own.
- `angular_momentum_density` takes the same frequencies and decay rates.
- `orbit_rates` and `critical_angular_momentum` take the sums over harmonics by which
  `OrbitAveraged` steps, so they are an independent check only of `Kepler`.
- The others, `mirror_line` and `lindblad` among them, share nothing more.

A result with several parts is a named tuple, which prints each part with its SI unit. A system that
a function does not cover is refused with a ValueError, or a TypeError if it is of another kind.
"""

from redxr.model.results import Equilibrium
from redxr.systems.atom.theory import (
    collapse_time,
    critical_angular_momentum,
    orbit_rates,
    radial_density,
)
from redxr.systems.beam.theory import slit_pattern
from redxr.systems.oscillator.theory.angular_momentum import angular_momentum_density
from redxr.systems.oscillator.theory.densities import (
    boyer_moment,
    classical_density,
    gaussian_density,
    rayleigh_density,
)
from redxr.systems.oscillator.theory.finite_modes import Expectation
from redxr.systems.oscillator.theory.master_equation import lindblad, quadrature_variances
from redxr.systems.oscillator.theory.mirrors import mirror_line
from redxr.systems.oscillator.theory.schroedinger import Evolution, evolve
from redxr.systems.oscillator.theory.weak_damping import weak_damping
from redxr.theory.averages import expectation
from redxr.theory.dispersion import dispersion_energy
from redxr.theory.repetition import repetition_time
from redxr.theory.states import equilibrium, levels

__all__ = [
    "Equilibrium",
    "Evolution",
    "Expectation",
    "angular_momentum_density",
    "boyer_moment",
    "classical_density",
    "collapse_time",
    "critical_angular_momentum",
    "dispersion_energy",
    "equilibrium",
    "evolve",
    "expectation",
    "gaussian_density",
    "levels",
    "lindblad",
    "mirror_line",
    "orbit_rates",
    "quadrature_variances",
    "radial_density",
    "rayleigh_density",
    "repetition_time",
    "slit_pattern",
    "weak_damping",
]
