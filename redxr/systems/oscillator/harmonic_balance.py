"""Where an oscillator resonates, estimated along each axis by harmonic balance.

Harmonic balance takes the orbit as x = centre + amplitude·cos ωt, and balances the mean and the
first harmonic of the force along it. It works in natural units.

The estimate is exact for a spring in a magnetic field. Archives of format 1 have their steps from
it, so its numbers must stay; the survey corrects them for a new run.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.fields.bands import Line
from redxr.fields.base import FAINTEST, ZERO_POINT, Field, ModeEnergy
from redxr.systems.oscillator.linear import BoundCharge
from redxr.systems.oscillator.motion import laws_of, linear_motion, random_forces

# The search for orbits.
_ANGLES = (np.arange(12) + 0.5) * np.pi / 12  # half a cycle suffices for a force of position
_SMALL_LENGTH = 1e-4  # a length at which any force is linear
_SEARCH_RADIUS = 60  # the distance from the origin within which an equilibrium is sought
_AMPLITUDE_RATIO = 1.1  # the ratio of one amplitude to the last

# The energies that the estimate covers.
COVERED_ENERGIES = 12  # mean energies; the particle is below that all but e⁻¹² of the time
USUAL_ENERGIES = 4  # mean energies, below which the particle is all but 2% of the time
_PER_FURTHER_AXIS = 1.5  # mean energies, by which each further axis lengthens the energy's tail
_NO_STIFFNESS = 1e-6  # below this, an extra stiffness is due to the smallest orbit's amplitude


class Orbit(NamedTuple):
    """A periodic motion along one axis."""

    energy: float
    extent: float  # its greatest distance from the origin
    extra_stiffness: float  # the force's share of the squared frequency
    harmonic_power: tuple[float, float]  # radiated at 2ω and 3ω, relative to ω


def _equilibrium(total_force: Callable[[float], float]) -> float | None:
    """Return a point close to the stable equilibrium nearest to the origin, or None."""
    grid = np.linspace(-_SEARCH_RADIUS, _SEARCH_RADIUS, 1200)
    force = np.array([total_force(x) for x in grid])
    crossings = (grid[:-1] + grid[1:])[(force[:-1] > 0) & (force[1:] <= 0)] / 2
    return float(crossings[np.argmin(abs(crossings))]) if crossings.size else None


def orbits_up_to(
    top_energy: float, force: Callable[[float], float], stiffness: float
) -> list[Orbit]:
    """Return orbits of growing amplitude, up to `top_energy` or as far as the well holds them."""
    from scipy.optimize import root_scalar  # slow to import, and linear systems never need it

    def along_orbit(centre: float, amplitude: float) -> np.ndarray:
        return np.array([force(x) for x in centre + amplitude * np.cos(_ANGLES)])

    def balanced_centre(guess: float, amplitude: float) -> float | None:
        """Return the centre at which the mean force vanishes, or None if it is unstable."""

        def mean_force(centre: float) -> float:
            return along_orbit(centre, amplitude).mean() - stiffness * centre

        def slope(centre: float) -> float:
            found = (mean_force(centre + _SMALL_LENGTH) - mean_force(centre)) / _SMALL_LENGTH
            return found if found < 0 else math.nan

        found = root_scalar(mean_force, x0=guess, fprime=slope, xtol=1e-9, maxiter=20)
        return found.root if found.converged and slope(found.root) < 0 else None

    orbits: list[Orbit] = []
    centre = _equilibrium(lambda x: force(x) - stiffness * x)
    amplitude = _SMALL_LENGTH
    while centre is not None and amplitude < 1e6:
        centre = balanced_centre(centre, amplitude)
        if centre is None:
            break
        samples = along_orbit(centre, amplitude) / amplitude
        first, second, third = (2 * np.mean(samples * np.cos(n * _ANGLES)) for n in (1, 2, 3))
        square = stiffness - first
        if not square > 0:
            break
        power = ((4 * second / (3 * square)) ** 2, (9 * third / (8 * square)) ** 2)
        extent = float(abs(centre) + amplitude)
        orbits.append(Orbit(square * amplitude**2 / 2, extent, float(-first), power))
        if orbits[-1].energy >= top_energy:
            break
        amplitude = max(amplitude * _AMPLITUDE_RATIO, 0.1 / math.sqrt(math.sqrt(square)))
    return orbits


class StiffnessRange(NamedTuple):
    """How far nonlinear and changing forces move the spring's stiffness, in natural units."""

    least: float = 0.0
    most: float = 0.0
    shares: tuple[float, ...] = (0.0, 0.0)  # of the power, radiated at 2ω and 3ω

    def harmonics(self, least: float) -> list[int]:
        """Return the orders of the harmonics that radiate more than the share `least`."""
        return [n for n, share in enumerate(self.shares, 2) if share > least]


def _range_over(orbits: list[Orbit], mean_energy: float, top_energy: float) -> StiffnessRange:
    """Return the range of stiffness over the `orbits` with energies up to `top_energy`."""
    energy = np.array([orbit.energy for orbit in orbits])
    stiffness = np.array([orbit.extra_stiffness for orbit in orbits])
    reached = [stiffness[0], *stiffness[energy < top_energy]]
    reached.append(np.interp(top_energy, np.maximum.accumulate(energy), stiffness))
    power = energy * np.exp(-energy / mean_energy) * np.diff(energy, prepend=0).clip(0)
    share = power @ np.array([orbit.harmonic_power for orbit in orbits]) / power.sum()
    return StiffnessRange(float(min(reached)), float(max(reached)), tuple(share.tolist()))


@lru_cache(maxsize=256)
def _orbits(system: BoundCharge, top_energy: float) -> list[list[Orbit]]:
    """Return the orbits along each axis under the forces that shape the well, if any do."""
    # Each worker makes the estimate again, and noise would give each its own step.
    noisy = [force.law(system.scales, system.dimensions) for force in random_forces(system)]
    laws = [law for law in laws_of(system) if law.role == "well" and law not in noisy]

    def along(axis: int) -> list[Orbit]:
        def force(x: float) -> float:
            position = (x * (axis == 0), x * (axis == 1), x * (axis == 2))
            return sum(law.static_force(position)[axis] for law in laws)

        with np.errstate(all="ignore"):  # a user's force may overflow far out
            return orbits_up_to(top_energy, force, linear_motion(system).stiffness)

    return [along(axis) for axis in range(system.dimensions)] if laws else []


class Estimate:
    """The resonances at rest, and at the energies that the field gives the particle."""

    def __init__(self, system: BoundCharge, mode_energy: ModeEnergy, reaction: float) -> None:
        self.system = system
        self.scales = system.scales
        self.motion = linear_motion(system)._replace(reaction=reaction)
        at_rest = [orbits[0].extra_stiffness for orbits in _orbits(system, 0) if orbits]
        self.is_bound = all(_orbits(system, 0))
        frequency = math.sqrt(1 + max([*at_rest, 0]))
        self._mean_energy = (
            frequency / 2 * mode_energy.over_zero_point(frequency * self.scales.omega)
        )
        top = COVERED_ENERGIES + 2 * _PER_FURTHER_AXIS * (system.dimensions - 1)
        self._orbits = [orbits for orbits in _orbits(system, top * self._mean_energy) if orbits]
        softest = min(at_rest, default=0.0)
        lines = self.lines_at(softest if abs(softest) > _NO_STIFFNESS else 0.0)
        self.lines = tuple(line for line in lines if line.frequency)  # of small motions
        self.extent = max((orbits[-1].extent for orbits in self._orbits), default=0.0)

    def lines_at(self, extra_stiffness: float) -> list[Line]:
        """Return the resonances with a stiffer or softer spring, in rad/s and 1/s; 0 if free."""
        damped = self.motion._replace(stiffness=max(self.motion.stiffness + extra_stiffness, 0.0))
        pairs = zip(damped._replace(reaction=0.0).lines(), damped.lines(), strict=True)
        omega = self.scales.omega
        return [Line(free.frequency * omega, line.width * omega) for free, line in pairs]

    def stiffness(self, energies: float, *, lasting: bool = False) -> StiffnessRange:
        """Return how far the stiffness moves while the energy is under `energies` means."""
        system = self.system
        mean = self._mean_energy
        energies += _PER_FURTHER_AXIS * (system.dimensions - 1)
        ranges = [_range_over(orbits, mean, energies * mean) for orbits in self._orbits]
        if not ranges or any(law.uses_time and law.role == "well" for law in laws_of(system)):
            ranges.append(StiffnessRange())
        forces = (force for force in system.forces if not (lasting and force.passes))
        slow = sum(force.slow_stiffness(self.scales) for force in forces)
        return StiffnessRange(
            min(each.least for each in ranges) - slow,
            max(each.most for each in ranges) + slow,
            tuple(map(max, zip(*(each.shares for each in ranges), strict=True))),
        )

    def ranges(self, energies: float, *, lasting: bool = False) -> list[tuple[Line, Line]]:
        """Return the lowest and highest position of each resonance, up to `energies` means.

        With `lasting`, a force that only passes is left out.
        """
        least, most, _ = self.stiffness(energies, lasting=lasting)
        pairs = zip(self.lines_at(least), self.lines_at(most), strict=True)
        return [(low if low.frequency else high, high) for low, high in pairs if high.frequency]


_cached_estimate = lru_cache(maxsize=256)(Estimate)


def estimate_in(system: BoundCharge, field: Field | None) -> Estimate:
    """Return the estimate in `field`, or at zero temperature in free space if there is none."""
    if field is None:
        return _cached_estimate(system, ZERO_POINT, system.scales.reaction)
    reaction = field.reaction(system.scales) or system.scales.reaction
    return _cached_estimate(system, field.mode_energy.extended(FAINTEST), reaction)
