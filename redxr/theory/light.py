"""The light that falls on the particle, as a potential along x."""

import math
from collections.abc import Callable

import numpy as np

from redxr.core.units import LIGHT_SPEED, Scales
from redxr.forces import Drive, Pulse, StandingWave
from redxr.forces.base import ForceTerm
from redxr.systems.oscillator.system import Oscillator

Light = Callable[[float], np.ndarray]


def lights_of(system: Oscillator, x: np.ndarray) -> list[Light]:
    """The potential at `x` of each `Drive`, `Pulse` and `StandingWave` in time; natural units."""
    lights = (_light(force, x, system.scales) for force in system.forces)
    return [light for light in lights if light]


def recoil_of(system: Oscillator) -> float:
    """The largest momentum that a `StandingWave` gives at once, in natural units; else 0."""
    waves = (force for force in system.forces if isinstance(force, StandingWave))
    return max((wave.wavenumber * system.scales.length for wave in waves), default=0.0)


def _light(force: ForceTerm, x: np.ndarray, scales: Scales) -> Light | None:
    """−q∫Eₓ dx: in the xy plane, such light's vector potential is a pure gauge."""
    if isinstance(force, Drive):
        slope = -force.amplitude / scales.field * x
        return lambda t: slope * math.cos(force.omega * t / scales.omega - force.phase)
    if isinstance(force, StandingWave):
        lattice = force.depth / scales.energy * np.cos(force.wavenumber * scales.length * x)
        return lambda t: lattice * force.swing(t / scales.omega)
    if not isinstance(force, Pulse):
        return None
    # A pulse along z is the limit of a slight tilt.
    lag = (math.sin(force.angle) or 1e-7) * scales.velocity / LIGHT_SPEED
    strength = scales.charge * force.amplitude * math.cos(force.angle) / scales.momentum
    omega, length = force.omega / scales.omega, force.duration * scales.omega
    delays = force.peak_time * scales.omega + lag * x

    def potential(t: float) -> np.ndarray:
        wave = np.cos(omega * (t - delays)) * np.exp(-(((t - delays) / length) ** 2))
        return strength / lag * (wave[0] - wave)

    return potential
