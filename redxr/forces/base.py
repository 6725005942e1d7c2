"""What integrators, bands and analyses need to know of any force."""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

from redxr.core.description import Description
from redxr.core.units import Scales
from redxr.fields.bands import Line
from redxr.forces.kernels import Law

__all__ = ["ForceTerm", "Law", "Tone"]


class Tone(NamedTuple):
    """A uniform force Re(phasor · exp(−i·frequency·t)), in natural units."""

    frequency: float
    phasor: tuple[complex, complex, complex]


class Quiver(NamedTuple):
    """Bounds on what light does to a free particle, in natural units."""

    force: float = 0.0
    speed: float = 0.0
    distance: float = 0.0  # from the path of its drift; infinite if there is no bound
    end: float = math.inf  # the time from which the light is off


@dataclasses.dataclass(frozen=True, kw_only=True)
class ForceTerm(Description):
    """Base of all forces. Its members are for the package; a force overrides those that apply."""

    linear: ClassVar[bool] = False  # whether `magnetic_field` and `tones` say all about it
    passes: ClassVar[bool] = False  # whether the line is sharp before and after `slow_stiffness`
    units: ClassVar[dict[str, str]] = {}  # of the numeric arguments

    def resolved(self) -> "ForceTerm":
        """Return the force that a system holds in place of this one, which is usually the same."""
        return self

    def check(self, omega0: float, dimensions: int) -> None:
        """Raise if the force makes no sense in a system with this frequency and dimensions."""

    def verify(self, scales: Scales, dimensions: int) -> None:
        """Raise, before a run, if the force cannot be compiled or contradicts itself."""

    def law(self, scales: Scales, dimensions: int) -> Law | None:
        """Return the force as the stepping kernels take it; None if only a `magnetic_field`."""
        return None

    def planning_law(self, scales: Scales, dimensions: int) -> Law | None:
        """Return the law on which the well is measured, and the band and the step are chosen."""
        return self.law(scales, dimensions)

    @property
    def magnetic_field(self) -> float:
        """The uniform magnetic field along z that the force stands for, in T."""
        return 0.0

    @property
    def shapes_well(self) -> bool:
        """True if the force moves the resonances or adds harmonics, which must then be measured."""
        return False

    def tones(self, scales: Scales) -> list[Tone]:
        """Return the force as a sum of uniform harmonic forces, for the closed-form solution."""
        return []

    def quiver(self, scales: Scales, dimensions: int) -> Quiver:
        """Return how much light shakes a particle that has left the well."""
        return Quiver()

    @property
    def top_frequency(self) -> float:
        """The fastest change in time that a step must resolve, in rad/s."""
        return 0.0

    def passing_frequency(self, speed: float, scales: Scales) -> float:
        """Return the frequency that steps must resolve as a particle crosses the force's pattern.

        The frequency and the particle's `speed` are in natural units.
        """
        return 0.0

    @property
    def switch_times(self) -> tuple[float, ...]:
        """The times at which the force jumps, in s. Steps end there."""
        return ()

    @property
    def last_change(self) -> float:
        """The time at which the force last starts a transient, in s."""
        return max(self.switch_times, default=0.0)

    def driven_amplitude(
        self, amplitude: float, duration: float, line: Line, scales: Scales
    ) -> float:
        """Estimate the amplitude to which the force drives a motion of `amplitude` at a resonance.

        All but `scales` is in natural units. Histograms take their edges from it.
        """
        return amplitude

    def slow_stiffness(self, scales: Scales) -> float:
        """Return how far the force moves the stiffness for whole periods, in natural units."""
        return 0.0

    def potential_energy(self, radius_squared: Any, time: Any, scales: Scales) -> Any:
        """Return the force's part of the particle's energy in J, from arrays in m² and s."""
        return 0.0

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        """Return warnings that the arguments may not be what was meant, each with its remedy."""
        return []

    def band_warnings(self, scales: Scales) -> list[str]:
        """Return the warnings that matter only if the system is driven by a field."""
        return []

    @classmethod
    def coordinate(cls, argument: str) -> str:
        """Return the name that a numeric argument has as a coordinate of a Dataset."""
        return f"{cls.label}_{argument}" if len(cls.units) > 1 else argument

    def coordinates(self) -> dict[str, tuple[float, str]]:
        """Return the values and units of the numeric arguments, by their coordinates' names."""
        values = {name: (getattr(self, name), unit) for name, unit in self.units.items()}
        return {self.coordinate(name): pair for name, pair in values.items() if pair[0] is not None}


def hertz_warnings(name: str, omega: float, scales: Scales) -> list[str]:
    """Return a warning if `omega` is the resonance or a harmonic only when multiplied by 2π."""
    # Within the rounding of a frequency that was written with three digits.
    multiple = omega * math.tau / scales.omega
    if any(abs(multiple - n) < 2e-3 for n in (1, 2, 3)):
        return [f"{name} omega={omega:.4g} looks like hertz: multiply it by 2π for rad/s"]
    return []
