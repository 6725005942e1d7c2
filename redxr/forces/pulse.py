"""A Gaussian light pulse, taken at the particle's position."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from redxr.core.arguments import finite, positive
from redxr.core.units import LIGHT_SPEED, Scales
from redxr.fields.bands import Line
from redxr.forces.base import ForceTerm, Law, Quiver, hertz_warnings
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import (
    TURNS_PER_RADIAN,
    Vector,
    add,
    cross,
    gaussian,
    scale,
    sincos_turns,
)

Parameters = tuple[float, float, float, float, float, float, float]


@inline
def _electric(x: Vector, v: Vector, t: float, parameters: Parameters) -> Vector:
    """Return the pulse's electric force at the particle, in natural units."""
    strength, omega, rate, center, inverse_c, sine, cosine = parameters
    lag = inverse_c * sine * x[0] + inverse_c * cosine * x[2]
    delay = t - center - lag
    # Whole turns are dropped before the position enters, which may be in single precision.
    turns = omega * TURNS_PER_RADIAN * (t - center)
    sin_phase, cos_phase = sincos_turns(turns - np.rint(turns) - omega * TURNS_PER_RADIAN * lag)
    slope = omega * sin_phase + 2 * rate * rate * delay * cos_phase
    return scale(slope * gaussian(rate * delay), (strength * cosine, 0.0, -strength * sine))


@inline
def _lorentz(x: Vector, v: Vector, t: float, parameters: Parameters) -> Vector:
    """Return the pulse's electric and magnetic force at the particle, in natural units."""
    inverse_c, sine, cosine = parameters[4:]
    electric = _electric(x, v, t, parameters)
    return add(electric, cross(v, cross((inverse_c * sine, 0.0, inverse_c * cosine), electric)))


@dataclass(frozen=True, kw_only=True)
class Pulse(ForceTerm):
    """A Gaussian pulse of light, as a force on an `Oscillator`.

    The pulse is a plane wave with the vector potential amplitude · ε cos(ωu) exp(−u²/duration²).
    It travels along the unit vector n = (sin angle, 0, cos angle), and is polarised along
    ε = (cos angle, 0, −sin angle). At the time t and the position r, its own time is
    u = t − center − n·r/c.

    The particle feels the Lorentz force at its own position. So a pulse at two or three times the
    oscillator's frequency can excite it too, once the vacuum has set it in motion. Like other
    light, the pulse has no share in the energy.

    Parameters
    ----------
    omega : float
        The carrier's angular frequency ω, in rad/s.
    amplitude : float, default 1.5e-9
        The peak of the vector potential, in V s/m. The electric field's is about ω times that.
    duration : float, default 1e-14
        The time from the peak in which the amplitude falls by a factor of e, in s.
    center : float, optional
        The time at which the peak passes the origin, in s. The default is five durations.
    angle : float, default π/4
        Between the direction of travel and the z axis, in rad. At 0 the phase does not depend on x,
        and a motion along x is excited at no harmonic.

    Notes
    -----
    Each argument that has a value is a coordinate of the run, such as ``pulse_omega``.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Discrete Excitation Spectrum of a Classical Harmonic Oscillator
    in Zero-Point Radiation", Found. Phys. 45, 333 (2015).

    Examples
    --------
    Without the vacuum, a particle at rest takes energy from a pulse at its own frequency, and none
    from one at twice that.

    >>> import redxr
    >>> from scipy.constants import hbar
    >>> for omega in (1e16, 2e16):
    ...     system = redxr.Oscillator(forces=[redxr.Pulse(omega=omega)])
    ...     energy = redxr.simulate(system, None, duration="100 fs").red.energy().compute()
    ...     print(f"{energy.item() / (hbar * system.omega0):.1f}")
    0.9
    0.0
    """

    omega: float
    amplitude: float = 1.5e-9
    duration: float = 1e-14
    center: float | None = None
    angle: float = math.pi / 4

    label = "pulse"
    _always_written = ("omega", "amplitude", "duration", "center", "angle")
    units: ClassVar = {
        "omega": "rad/s",
        "amplitude": "V s/m",
        "duration": "s",
        "center": "s",
        "angle": "rad",
    }

    def __post_init__(self) -> None:
        self._settle(
            omega=positive("omega", self.omega, "rad/s"),
            amplitude=finite("amplitude", self.amplitude, "V s/m"),
            duration=positive("duration", self.duration, "s"),
            center=None if self.center is None else finite("center", self.center, "s"),
            angle=finite("angle", self.angle, "rad"),
        )

    @property
    def peak_time(self) -> float:
        """The time at which the peak passes the origin, in s: `center`, or its default."""
        return 5 * self.duration if self.center is None else self.center

    def law(self, scales: Scales, dimensions: int) -> Law:
        parameters = (
            scales.charge * self.amplitude / scales.momentum,
            self.omega / scales.omega,
            1 / (self.duration * scales.omega),
            self.peak_time * scales.omega,
            scales.velocity / LIGHT_SPEED,
            math.sin(self.angle),
            math.cos(self.angle),
        )
        # B is along y, so v × B moves only a particle that is free along z.
        force: Callable[..., Vector] = _lorentz if dimensions == 3 else _electric
        return Law(force, parameters, "external", uses_time=True, uses_velocity=dimensions == 3)

    def quiver(self, scales: Scales, dimensions: int) -> Quiver:
        omega = self.omega / scales.omega
        length = self.duration * scales.omega
        speed = abs(scales.charge * self.amplitude / scales.momentum)
        # Radiation pressure moves it along the beam, of which only x counts in a line or a plane.
        along = 1.0 if dimensions == 3 else abs(math.sin(self.angle))
        pressure_drift = along * speed**2 * length * scales.velocity / LIGHT_SPEED / 2
        distance = speed * min(2 / omega, length) + pressure_drift
        end = max(self.peak_time * scales.omega + 5 * length, 0.0)
        return Quiver(speed * (omega + 1 / length), speed, distance, end)

    @property
    def top_frequency(self) -> float:
        return self.omega + 2 / self.duration

    @property
    def last_change(self) -> float:
        return self.peak_time + 3 * self.duration

    def driven_amplitude(
        self, amplitude: float, duration: float, line: Line, scales: Scales
    ) -> float:
        omega = self.omega / scales.omega
        length = self.duration * scales.omega
        detuning = min(abs(omega - n * line.frequency) for n in (1, 2, 3))
        quiver = abs(scales.charge * self.amplitude * math.cos(self.angle) / scales.momentum)
        return amplitude + quiver * (1 + length * math.exp(-((detuning * length / 2) ** 2)))

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        messages = hertz_warnings("Pulse", self.omega, scales)
        if abs(self.angle) > math.tau:
            messages.append(f"Pulse angle={self.angle:g} looks like degrees: give radians")
        if self.peak_time - 3 * self.duration > duration or self.duration > 100 * duration:
            messages.append(
                f"the Pulse with center={self.peak_time:.4g} s and duration={self.duration:.4g} s "
                f"hardly touches a run of {duration:.4g} s: give seconds, or a longer run"
            )
        return messages
