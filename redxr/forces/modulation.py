"""A spring whose stiffness oscillates."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from redxr.core.arguments import finite, positive
from redxr.core.units import Scales
from redxr.fields.bands import Line
from redxr.forces.base import ForceTerm, Law, hertz_warnings
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, scale, shift

Parameters = tuple[float, float, float, float]

_NEGLIGIBLE_DEPTH = 0.03  # up to this depth, the sidebands hold under a thousandth of the energy


@inline
def _force(x: Vector, v: Vector, t: float, parameters: Parameters) -> Vector:
    """Return the force of the stiffness's modulation, in natural units."""
    depth, omega, start, stop = parameters
    return scale(-depth * ((start <= t) & (t < stop)) * np.cos(omega * t), x)


@inline
def _with_reaction(
    x: Vector, v: Vector, t: float, parameters: Parameters, reaction: float
) -> Vector:
    """Return F + Γ·dF/dt along the motion, where Γ is `reaction`, in natural units."""
    depth, omega, start, stop = parameters
    change = depth * ((start <= t) & (t < stop)) * omega * np.sin(omega * t)
    return shift(_force(shift(x, reaction, v), v, t, parameters), reaction * change, x)


@dataclass(frozen=True, kw_only=True)
class Modulation(ForceTerm):
    """A spring whose stiffness oscillates, as a force on an `Oscillator`.

    From `start` to `stop`, the squared frequency ω₀² becomes ω₀² (1 + depth · cos ωt) along every
    axis. The time t counts from the beginning of the run. At ω = 2ω₀ this is a parametric
    resonance, which stretches one quadrature of the motion and squeezes the other. The changed
    spring counts in the energy, and the radiation reaction follows it.

    Parameters
    ----------
    depth : float
        The relative change of the stiffness, between −1 and 1.
    omega : float
        The angular frequency ω, in rad/s. 0 gives a sudden change of the spring.
    start : float, default 0
        In s.
    stop : float, optional
        In s. By default the modulation never stops.

    Notes
    -----
    Each argument that has a value is a coordinate of the run, such as ``modulation_depth``.

    Examples
    --------
    Within 10 fs, the variances of the two quadratures become about 1/e and e times the vacuum's.

    >>> import redxr
    >>> system = redxr.Oscillator(forces=[redxr.Modulation(depth=0.02, omega=2e16)])
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=400, seed=1, initial="steady", duration="10 fs"
    ... )
    >>> found = ds.red.quadratures().compute()
    >>> print(f"{found.squeezed.item():.1f}, {found.stretched.item():.1f}")
    0.4, 2.6
    """

    depth: float
    omega: float
    start: float = 0.0
    stop: float | None = None

    label = "modulation"
    _always_written = ("depth", "omega", "start", "stop")
    units: ClassVar = {"depth": "1", "omega": "rad/s", "start": "s", "stop": "s"}

    def __post_init__(self) -> None:
        self._settle(
            depth=finite("depth", self.depth),
            omega=positive("omega", self.omega, "rad/s", or_zero=True),
            start=positive("start", self.start, "s", or_zero=True),
            stop=None if self.stop is None else positive("stop", self.stop, "s"),
        )
        if abs(self.depth) >= 1:
            raise ValueError(f"depth={self.depth} undoes the spring; give one between -1 and 1")
        if self._end <= self.start:
            raise ValueError(f"stop={self.stop} is not after start={self.start}; give a later stop")

    @property
    def _end(self) -> float:
        """The time at which the modulation stops, in s; infinite if it never does."""
        return math.inf if self.stop is None else self.stop

    def check(self, omega0: float, dimensions: int) -> None:
        if omega0 == 0:
            raise ValueError("a Modulation changes the spring, and omega0=0 has none; give omega0")

    @property
    def shapes_well(self) -> bool:
        return self.stop is None and self.omega > 0 and abs(self.depth) > _NEGLIGIBLE_DEPTH

    def law(self, scales: Scales, dimensions: int) -> Law:
        window = (self.start * scales.omega, self._end * scales.omega)
        parameters = (self.depth, self.omega / scales.omega, *window)
        return Law(
            _force, parameters, role="parametric", with_reaction=_with_reaction, uses_time=True
        )

    @property
    def top_frequency(self) -> float:
        return self.omega

    @property
    def switch_times(self) -> tuple[float, ...]:
        return (self.start,) if self.stop is None else (self.start, self.stop)

    def driven_amplitude(
        self, amplitude: float, duration: float, line: Line, scales: Scales
    ) -> float:
        lasting = max(min(self._end * scales.omega, duration) - self.start * scales.omega, 0)
        detuning = self.omega / scales.omega / 2 - line.frequency
        rate = math.sqrt(max((self.depth / 4) ** 2 - detuning**2, 0)) - line.width / 2
        return amplitude * math.exp(min(max(rate, 0) * lasting, 50)) / (1 - abs(self.depth)) ** 0.5

    def slow_stiffness(self, scales: Scales) -> float:
        return abs(self.depth) if self.omega < scales.omega else 0.0

    def potential_energy(self, radius_squared: Any, time: Any, scales: Scales) -> Any:
        depth = self.depth * ((self.start <= time) & (time < self._end)) * np.cos(self.omega * time)
        return scales.mass * scales.omega**2 / 2 * radius_squared * depth

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        messages = hertz_warnings("Modulation", self.omega, scales)
        if self.start > duration:
            messages.append(
                f"Modulation start={self.start:.4g} s is after the run's end at {duration:.4g} s: "
                "give seconds, or a longer run"
            )
        return messages
