"""The ponderomotive force of two light pulses that meet head on."""

import math
from dataclasses import dataclass
from typing import ClassVar

from redxr.core.arguments import finite, positive
from redxr.core.units import Scales
from redxr.fields.bands import Line
from redxr.forces.base import ForceTerm, Law, Quiver, hertz_warnings
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import TURNS_PER_RADIAN, Vector, gaussian, sincos_turns

Parameters = tuple[float, float, float, float, float]

_REACH = 3  # durations from the peak, where the envelope is 1.5e-8
_MAX_STIFFNESS = 0.7  # over the spring's; a wave that rivals the spring makes further wells
_BRIEF_DURATION = 0.002  # γ · duration; a band that misses so brief a wave loses under 0.5%
_SATURATION = 6.0  # K·amplitude, a little beyond the zero of J₂ at which the pumping stops


@inline
def _force(x: Vector, v: Vector, t: float, parameters: Parameters) -> Vector:
    """Return the standing wave's force along x, in natural units."""
    strength, wavenumber, omega, rate, center = parameters
    slope = sincos_turns(wavenumber * TURNS_PER_RADIAN * x[0])[0]
    beat = sincos_turns(omega * TURNS_PER_RADIAN * (t - center))[1]
    return (strength * slope * beat * gaussian(rate * (t - center)), 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class StandingWave(ForceTerm):
    """The force on an `Oscillator` of two light pulses that meet head on.

    Averaged over the light's own period, the pulses make the potential
    depth · cos(Kx) cos(ωu) exp(−2u²/duration²). Here K is the `wavenumber`, ω is the frequency at
    which the pulses beat, and u = t − center is the time from their peak. When ω is twice the
    oscillator's frequency, the wave splits the ground state into two packets, which is the
    Kapitza–Dirac cat state. Like other light, it has no share in the energy. It needs a spring.

    Parameters
    ----------
    depth : float
        The peak of the potential, in J.
    wavenumber : float
        K, which is 2π over the potential's period along x, in 1/m.
    omega : float
        The beat's angular frequency ω, in rad/s. 0 gives a lattice that only rises and falls.
    duration : float
        The time from the peak in which the potential falls by a factor of e², in s.
    center : float, optional
        The time of the peak, in s. The default is 2.5 durations.

    Notes
    -----
    Each argument that has a value is a coordinate of the run, such as ``standing_wave_depth``.
    `redxr.theory.lindblad` gives the quantum state in the same wave.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Testing Quantum Coherence in Stochastic Electrodynamics with
    Squeezed Schrödinger Cat States", Atoms 7, 42 (2019).

    Examples
    --------
    This wave raises the mean energy from half of ħω₀ to about eight times ħω₀.

    >>> import redxr
    >>> from scipy.constants import hbar
    >>> wave = redxr.StandingWave(depth="1.78 eV", wavenumber=8.6e7, omega=2e16, duration="5 fs")
    >>> system = redxr.Oscillator(forces=[wave])
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=200, seed=1, initial="steady", duration="23 fs"
    ... )
    >>> round(float(ds.red.energy().mean()) / (hbar * system.omega0))
    8
    """

    depth: float
    wavenumber: float
    omega: float
    duration: float
    center: float | None = None

    label = "standing_wave"
    passes = True
    units: ClassVar = {
        "depth": "J",
        "wavenumber": "1/m",
        "omega": "rad/s",
        "duration": "s",
        "center": "s",
    }

    def __post_init__(self) -> None:
        self._settle(
            depth=finite("depth", self.depth, "J"),
            wavenumber=positive("wavenumber", self.wavenumber, "1/m"),
            omega=positive("omega", self.omega, "rad/s", or_zero=True),
            duration=positive("duration", self.duration, "s"),
            center=None if self.center is None else finite("center", self.center, "s"),
        )

    @property
    def peak_time(self) -> float:
        """The time of the peak, in s: `center`, or its default."""
        return 2.5 * self.duration if self.center is None else self.center

    @property
    def window(self) -> tuple[float, float]:
        """The times between which the wave acts, in s."""
        return self.peak_time - _REACH * self.duration, self.peak_time + _REACH * self.duration

    def swing(self, time: float) -> float:
        """Return the potential at x = 0 as a fraction of `depth`, at `time` in s."""
        delay = time - self.peak_time
        return math.cos(self.omega * delay) * math.exp(-2 * (delay / self.duration) ** 2)

    def _stiffness(self, scales: Scales) -> float:
        """Return the potential's peak curvature, depth · K², over the spring's stiffness."""
        return abs(self.depth) / scales.energy * (self.wavenumber * scales.length) ** 2

    def _feels_field(self, scales: Scales) -> bool:
        """Return True if the field gives enough energy during the wave for the band to matter."""
        return scales.reaction * scales.omega * self.duration > _BRIEF_DURATION

    def check(self, omega0: float, dimensions: int) -> None:
        if omega0 == 0:
            raise ValueError(
                "a StandingWave acts on a spring, and omega0=0 has none; give omega0, or write the "
                "wave as a Force"
            )

    def law(self, scales: Scales, dimensions: int) -> Law:
        parameters = (
            self.depth * self.wavenumber / scales.force,
            self.wavenumber * scales.length,
            self.omega / scales.omega,
            math.sqrt(2) / (self.duration * scales.omega),
            self.peak_time * scales.omega,
        )
        return Law(_force, parameters, "external", uses_time=True)

    def quiver(self, scales: Scales, dimensions: int) -> Quiver:
        # Unlike uniform light, it can reflect a free particle.
        return Quiver(abs(self.depth) * self.wavenumber / scales.force, distance=math.inf)

    @property
    def top_frequency(self) -> float:
        return self.omega + 3 / self.duration

    def passing_frequency(self, speed: float, scales: Scales) -> float:
        wavenumber = self.wavenumber * scales.length
        passing = max(
            wavenumber * speed, min(wavenumber * self._amplified(scales, speed), _SATURATION)
        )
        # Crests are passed that fast only at the peak speed, and half of it keeps a path to 1e-3.
        return (self.top_frequency / scales.omega + passing) / 2 + self._stiffness(scales) ** 0.5

    @property
    def last_change(self) -> float:
        return self.window[1]

    def _amplified(self, scales: Scales, amplitude: float) -> float:
        """Return the most that parametric resonance makes of `amplitude`, if nothing saturates."""
        exponent = self._stiffness(scales) / 4 * self.duration * scales.omega * math.pi**0.5
        return amplitude * math.exp(min(exponent, 50))

    def driven_amplitude(
        self, amplitude: float, duration: float, line: Line, scales: Scales
    ) -> float:
        # A resonance at a higher beat frequency stops at a later zero.
        stop = max(_SATURATION, 1.5 * self.omega / scales.omega) / (self.wavenumber * scales.length)
        return min(self._amplified(scales, amplitude), amplitude + stop)

    def slow_stiffness(self, scales: Scales) -> float:
        if not self._feels_field(scales):
            return 0.0
        # A fast beat pumps at a quarter of the stiffness, which spreads the line as far as a
        # steady half of it would move it.
        return min(self._stiffness(scales), _MAX_STIFFNESS) / (
            1 if self.omega < scales.omega else 2
        )

    def band_warnings(self, scales: Scales) -> list[str]:
        messages = []
        stiffness = self._stiffness(scales)
        if stiffness > _MAX_STIFFNESS and self._feels_field(scales):
            messages.append(
                f"the StandingWave's depth × wavenumber² is {stiffness:.3g} of the spring's "
                "stiffness, and the default band does not follow so strong a wave: give J and "
                "1/m, or check the result in a wider band"
            )
        return messages

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        messages = hertz_warnings("StandingWave", self.omega, scales)
        if self.window[0] > duration or self.window[1] < 0 or self.duration > 100 * duration:
            messages.append(
                f"the StandingWave with center={self.peak_time:.4g} s and duration="
                f"{self.duration:.4g} s hardly touches a run of {duration:.4g} s: give seconds, "
                "or a longer run"
            )
        return messages
