"""A uniform, oscillating electric field."""

import cmath
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from redxr.core.arguments import finite, positive
from redxr.core.units import Scales
from redxr.fields.bands import Line
from redxr.forces.base import ForceTerm, Law, Quiver, Tone, hertz_warnings
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector


@inline
def _force(x: Vector, v: Vector, t: float, parameters: tuple[float, float, float]) -> Vector:
    """Return the force of the uniform field along x, in natural units."""
    strength, omega, phase = parameters
    return strength * np.cos(omega * t - phase), 0.0, 0.0


@dataclass(frozen=True, kw_only=True)
class Drive(ForceTerm):
    """A uniform electric field along x that oscillates, as a force on an `Oscillator`.

    The field is amplitude · cos(ωt − phase), and is switched on at the time t = 0. Like other
    light, it has no share in the energy. The motion stays linear, so `Exact` solves it.

    Parameters
    ----------
    omega : float
        The angular frequency ω, in rad/s. 0 gives a static field, which needs a spring.
    amplitude : float
        In V/m.
    phase : float, default 0
        In rad.

    Notes
    -----
    A run has the coordinates ``drive_omega``, ``drive_amplitude`` and ``drive_phase``.

    Examples
    --------
    Without the vacuum, a static field E moves the equilibrium of a charge q to qE/mω₀².

    >>> import redxr
    >>> system = redxr.Oscillator(forces=[redxr.Drive(omega=0, amplitude=1e9)])
    >>> ds = redxr.simulate(system, None, duration=20 * system.transient_time).compute()
    >>> expected = system.charge * 1e9 / (system.mass * system.omega0**2)
    >>> print(f"{ds.x.item():.4g} m, {expected:.4g} m")
    1.759e-08 m, 1.759e-08 m
    """

    omega: float
    amplitude: float
    phase: float = 0.0

    label = "drive"
    _always_written = ("omega", "amplitude", "phase")
    linear = True
    units: ClassVar = {"omega": "rad/s", "amplitude": "V/m", "phase": "rad"}

    def __post_init__(self) -> None:
        self._settle(
            omega=positive("omega", self.omega, "rad/s", or_zero=True),
            amplitude=finite("amplitude", self.amplitude, "V/m"),
            phase=finite("phase", self.phase, "rad"),
        )

    def check(self, omega0: float, dimensions: int) -> None:
        if omega0 == 0 and self.omega == 0:
            raise ValueError("a Drive with omega=0 sweeps a free particle away; give omega0 > 0")

    def law(self, scales: Scales, dimensions: int) -> Law:
        parameters = (self.amplitude / scales.field, self.omega / scales.omega, self.phase)
        return Law(_force, parameters, role="external", uses_time=True)

    def tones(self, scales: Scales) -> list[Tone]:
        phasor = self.amplitude / scales.field * cmath.exp(1j * self.phase)
        return [Tone(self.omega / scales.omega, (phasor, 0, 0))]

    def quiver(self, scales: Scales, dimensions: int) -> Quiver:
        force = abs(self.amplitude / scales.field)
        omega = self.omega / scales.omega
        # A static field is part of the well.
        return Quiver(force, force / omega, force / omega**2) if omega else Quiver()

    @property
    def top_frequency(self) -> float:
        return self.omega

    def driven_amplitude(
        self, amplitude: float, duration: float, line: Line, scales: Scales
    ) -> float:
        omega = self.omega / scales.omega
        limiting_rate = max(abs(omega - line.frequency) / 2, line.width / 2, 1 / max(duration, 1))
        return (
            amplitude
            + abs(self.amplitude / scales.field) / (omega + line.frequency) / limiting_rate
        )

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        return hertz_warnings("Drive", self.omega, scales)
