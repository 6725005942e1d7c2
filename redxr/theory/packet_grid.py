"""The grid that holds a wave packet, and what is measured on it. All is in natural units."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from redxr.forces import Modulation
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.light import lights_of
from redxr.theory.packet_start import Start
from redxr.theory.potentials import potential_of

_RIM = 0.1  # of a grid, at each end
_LEAK = 1e-5  # the share of a variance allowed in the rim
_HIGHEST = 1e100  # stands for an infinite wall


class Setting(NamedTuple):
    """The ends of each axis, its largest wave number, and the longest step."""

    low: np.ndarray
    high: np.ndarray
    top_momentum: np.ndarray
    step: float

    def shape(self) -> list[int]:
        """The number of points along each axis."""
        needed = (self.high - self.low) * self.top_momentum / math.pi
        return [fft.next_fast_len(math.ceil(count)) for count in needed]


class Leak(NamedTuple):
    """For each axis, whether the packet reached its low end, its high end or its top momentum."""

    low: np.ndarray
    high: np.ndarray
    momentum: np.ndarray
    time: float


def depends_on_time(system: Oscillator) -> bool:
    """Whether a `Force` does."""
    return any(force.potential and "t" in force.potential.used for force in users_forces(system))


class PacketGrid:
    """A periodic grid, and the terms of the Hamiltonian on it."""

    def __init__(self, system: Oscillator, start: Start, setting: Setting) -> None:
        self.system, self.start, self.step = system, start, setting.step
        ends = zip(setting.low, setting.high, setting.shape(), strict=True)
        self.axes = tuple(np.linspace(*each, endpoint=False) for each in ends)
        self.numbers = [2 * math.pi * fft.fftfreq(x.size, x[1] - x[0]) for x in self.axes]
        position, self.velocities = np.ix_(*self.axes), list(np.ix_(*self.numbers))
        self.gyration = linear_motion(system).gyration
        if self.gyration:
            self.velocities[1] = self.velocities[1] - self.gyration * (
                position[0] - start.centre[0]
            )
        self.potential, self.lights = potential_of(system), lights_of(system, position[0])
        modulated = any(isinstance(force, Modulation) for force in system.forces)
        self.fixed: np.ndarray | None = None
        if not (modulated or depends_on_time(system)):
            self.fixed = self.binding(0.0)

    def binding(self, t: float) -> np.ndarray:
        """The potential energy, without that of light."""
        if self.fixed is not None:
            return self.fixed
        with np.errstate(all="ignore"):
            values = self.potential(*np.ix_(*self.axes), t=t).clip(max=_HIGHEST)
        if not np.isfinite(values).all():
            raise NotCoveredError(
                "the potential is NaN or −∞ near the particle; make it finite, or widen its table"
            )
        return values

    def first_wave(self) -> np.ndarray:
        """The start, whose squares sum to one."""
        psi = self.start.wave(self.axes)
        return psi / np.linalg.norm(psi)

    def _marginal(self, psi: np.ndarray, axis: int) -> np.ndarray:
        density = psi.real**2 + psi.imag**2
        return density if psi.ndim == 1 else density.sum(axis=1 - axis)

    def leak(self, psi: np.ndarray, t: float) -> Leak | None:
        """Where the packet has reached the rim, if anywhere."""
        spectrum, found = fft.fftn(psi, norm="ortho"), []
        for axis, (x, k) in enumerate(zip(self.axes, self.numbers, strict=True)):
            over_x, over_k = self._marginal(psi, axis), self._marginal(spectrum, axis)
            in_x, in_k = over_x * (x - over_x @ x) ** 2, over_k * (k - over_k @ k) ** 2
            rim, middle = math.ceil(_RIM * x.size), x.size // 2
            ends = np.array([in_x[:rim].sum(), in_x[-rim:].sum()]) > _LEAK * in_x.sum()
            found.append((*ends, in_k[middle - rim : middle + rim].sum() > _LEAK * in_k.sum()))
        low, high, momentum = np.transpose(found)
        return Leak(low, high, momentum, t) if np.any(found) else None

    def moments(self, psi: np.ndarray, t: float) -> tuple[float, ...]:
        """`Evolution`'s values, and the kinetic energy."""
        spectra = [fft.fft(psi, axis=axis, norm="ortho") for axis in range(psi.ndim)]
        pairs = zip(spectra, self.velocities, strict=True)
        kinetic = sum((abs(spectrum * v) ** 2).sum() for spectrum, v in pairs) / 2
        row = []
        for values, wave in ((self.axes[0], psi), (self.numbers[0], spectra[0])):
            density = self._marginal(wave, 0)
            row += [mean := density @ values, math.sqrt(density @ (values - mean) ** 2)]
        return (*row, kinetic + (abs(psi) ** 2 * self.binding(t)).sum(), kinetic)
