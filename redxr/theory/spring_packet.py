"""A wave packet on a spring in one dimension, by a split-operator method that is exact for it."""

import math

import numpy as np
from scipy import fft

from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.light import lights_of

_GRIDS = (128, 512, 2048, 8192)
_LEAK = 1e-9  # of the probability, in the outer tenth of the grid


def follow_on_spring(
    system: Oscillator, x0: float, p0: float, times: np.ndarray, step: float
) -> np.ndarray:
    """A row of `Evolution`'s values for each time. All is in natural units."""
    for size in _GRIDS:
        if rows := _Grid(system, size).follow(x0, p0, times, step):
            return np.array(rows)
    raise NotCoveredError("the state outgrows the largest grid; weaken the forces or shorten times")


class _Grid:
    """Positions and momenta that span the same range, in natural units."""

    def __init__(self, system: Oscillator, size: int) -> None:
        self.system, self.scales = system, system.scales
        self.x = self.p = fft.fftfreq(size) * math.sqrt(2 * math.pi * size)
        self.rim = abs(self.x) > 0.9 * self.x.max()
        self.lights = lights_of(system, self.x)

    def binding(self, t: float) -> np.ndarray:
        """The potential energy beside the spring's."""
        square, seconds = (self.x * self.scales.length) ** 2, t / self.scales.omega
        parts = (f.potential_energy(square, seconds, self.scales) for f in self.system.forces)
        return sum(parts, 0 * self.x) / self.scales.energy

    def advance(self, psi: np.ndarray, start: float, stop: float, longest: float) -> np.ndarray:
        """Kick, drift, kick; with tan and sin in place of the step, the spring is exact."""
        count = math.ceil((stop - start) / longest)
        h = (stop - start) / max(count, 1)
        drift, spring = np.exp(-0.5j * math.sin(h) * self.p**2), math.tan(h / 2) * self.x**2
        for index in range(count + 1 if count else 0):
            t = min(max(start + index * h, start + 1e-9), stop - 1e-9)  # a force may jump there
            rest = sum((light(t) for light in self.lights), self.binding(t))
            psi = psi * np.exp((-1j if 0 < index < count else -0.5j) * (spring + h * rest))
            if index < count:
                psi = fft.ifft(drift * fft.fft(psi))
        return psi

    def follow(
        self, x0: float, p0: float, times: np.ndarray, step: float
    ) -> list[tuple[float, ...]] | None:
        """The moments at `times`, or None if the state reaches the rim."""
        if math.hypot(x0, p0) > 0.7 * self.x.max():
            return None
        psi = np.exp(-((self.x - x0) ** 2) / 2 + 1j * p0 * self.x)
        psi /= np.linalg.norm(psi)
        jumps = [t * self.scales.omega for f in self.system.forces for t in f.switch_times]
        checks = np.append(np.arange(0, times[-1], 5.0), jumps)
        moments, now = {}, 0.0
        for stop in np.union1d(times, checks[checks < times[-1]]):
            psi, now = self.advance(psi, now, stop, step), stop
            over_x, over_p = abs(psi) ** 2, abs(fft.fft(psi, norm="ortho")) ** 2
            if (over_x + over_p)[self.rim].sum() > _LEAK:
                return None
            x, p = over_x @ self.x, over_p @ self.p
            x2, p2 = over_x @ self.x**2, over_p @ self.p**2
            energy = (x2 + p2) / 2 + over_x @ self.binding(now)
            moments[stop] = (x, math.sqrt(x2 - x * x), p, math.sqrt(p2 - p * p), energy)
        return [moments[time] for time in times]
