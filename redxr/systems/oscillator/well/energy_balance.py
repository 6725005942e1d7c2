"""The frequencies at which orbits radiate, and what each adds to the energy at weak damping."""

from abc import ABC, abstractmethod
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from redxr.fields.bands import Band
from redxr.fields.base import ModeEnergy

# The frequencies at which orbits radiate.

_FAINT = 1e-9  # of an orbit's power; fainter bins together hold less than a ten-thousandth of θ
_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)  # a window that leaks below 1e-9 in power


class Spectra(NamedTuple):
    """The components of several orbits, one after the other."""

    orbit: np.ndarray
    frequency: np.ndarray
    power: np.ndarray  # an orbit's add up to its mean squared acceleration
    is_high: np.ndarray  # whether it is in the last octave that the samples resolve

    def total(self, weight: np.ndarray | float, orbits: int) -> np.ndarray:
        """Each orbit's sum of power × weight."""
        return np.bincount(self.orbit, self.power * weight, orbits)

    def strongest(self, exponent: float, orbits: int) -> np.ndarray:
        """Each orbit's frequency with the most power × frequency**exponent; NaN without any."""
        order = np.lexsort((self.power * self.frequency**exponent, self.orbit))
        found = np.full(orbits, np.nan)
        last = order[np.flatnonzero(np.diff(self.orbit[order], append=-1))]
        found[self.orbit[last]] = self.frequency[last]
        return found

    @classmethod
    def pooled(cls, parts: list["Spectra"]) -> "Spectra":
        """Several as one, in which all the orbits of a part count as one orbit."""
        counted = [
            part._replace(orbit=np.full_like(part.orbit, index)) for index, part in enumerate(parts)
        ]
        return cls(*map(np.concatenate, zip(*counted, strict=True)))


@cache
def _windows(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The window, and its slope in the angle that runs once round over the record."""
    angle = 2 * np.pi * np.arange(count) / count
    orders = np.arange(len(_NUTTALL))
    turns = np.outer(angle, orders)
    return np.cos(turns) @ _NUTTALL, -np.sin(turns) @ (orders * _NUTTALL)


def spectra_of(acceleration: np.ndarray, step: np.ndarray) -> Spectra:
    """Of records (orbit, axis, sample).

    Each bin's power is put at its instantaneous frequency (Auger and Flandrin's reassignment), so
    that a short record gives sharp lines, which lie on the right side of a band's edge.
    """
    count = acceleration.shape[-1]
    window, slope = _windows(count)
    plain, sloped = fft.rfft(acceleration * window), fft.rfft(acceleration * slope)
    power = (plain.real**2 + plain.imag**2).sum(axis=1)
    orbit, index = np.nonzero(power > _FAINT * power.sum(axis=1, keepdims=True))
    cross = (sloped[orbit, :, index] * plain[orbit, :, index].conj()).imag.sum(axis=1)
    place = index - (cross / power[orbit, index]).clip(-len(_NUTTALL), len(_NUTTALL))
    found = Spectra(
        orbit,
        2 * np.pi * place / (count * step[orbit]),
        2 * power[orbit, index] / (count * (window**2).sum()),
        index > count / 4,
    )
    return Spectra(*(column[place > 1] for column in found))  # slower than the record is no line


# How much each frequency of the field adds to the energy, at weak damping.
#
# The field at ω acts as a bath of temperature θ = (ω/2) coth(ω/2kT). An orbit feels the mean of θ
# over the power that it radiates, counting 0 outside the band. Its energy then has the density g(E)
# exp(−∫dE/θ), with the density of states g from equipartition. In several dimensions this takes the
# orbits of one energy to mix, which is good enough to choose a band by.

_SLACK = 1e-5  # of a frequency: the error of the orbits
_FINE = 600  # energies, between which the orbits' are interpolated
_COLDEST = 1e-6  # of θ, for an orbit that the band misses altogether
_NUDGE = 1e-3  # of θ, to take the energy's slope


class Balance(ABC):
    """What a band must cover."""

    spectra: Spectra

    def covered(self, band: Band) -> np.ndarray:
        """Whether each component lies in `band`."""
        edges = np.array(band).reshape(-1, 2) * (1 - _SLACK, 1 + _SLACK)
        opened = np.searchsorted(edges[:, 0], self.spectra.frequency)
        return opened > np.searchsorted(edges[:, 1], self.spectra.frequency)

    @abstractmethod
    def loss(self, band: Band) -> float:
        """The share of the energy that `band` loses, beside a complete one."""

    @abstractmethod
    def importance(self) -> np.ndarray:
        """Roughly the share of the energy that hangs on each component."""

    @abstractmethod
    def orbit_weights(self) -> np.ndarray:
        """The share of the time that each orbit stands for."""

    def top_frequency(self, derivative: int, tail: float) -> float:
        """Above which lies a share `tail` of the mean square of x (0), v (1) or the force (2)."""
        orbit, frequency, power, _ = self.spectra
        order = np.argsort(-frequency)
        shares = np.cumsum(
            (self.orbit_weights()[orbit] * power * frequency ** (2 * derivative - 4))[order]
        )
        return float(frequency[order][np.searchsorted(shares, tail * shares[-1])])

    def roughness(self) -> float:
        """The share that hangs on the last octave of the spectra; it is large if a force jumps."""
        return float(self.importance()[self.spectra.is_high].sum())


class Shares(Balance):
    """For a trap with no energy to diffuse in: each component kicks the action as power/ω."""

    def __init__(self, spectra: Spectra, weights: np.ndarray, mode_energy: ModeEnergy) -> None:
        self.spectra = spectra
        self._weights = weights
        kicks = mode_energy(spectra.frequency) / spectra.frequency**2
        totals = spectra.total(kicks, weights.size)
        shares = spectra.power * kicks * (weights / np.maximum(totals, 1e-300))[spectra.orbit]
        self._shares = shares / shares.sum()

    def loss(self, band: Band) -> float:
        return float(self._shares[~self.covered(band)].sum())

    def importance(self) -> np.ndarray:
        return self._shares

    def orbit_weights(self) -> np.ndarray:
        return self._weights


class Diffusion(Balance):
    """For a static well, from spectra whose `orbit` counts the rungs of a ladder of energies."""

    def __init__(
        self,
        spectra: Spectra,
        energies: np.ndarray,
        kinetic: np.ndarray,
        axes: int,
        mode_energy: ModeEnergy,
    ) -> None:
        self.spectra = spectra
        self._rungs = np.log(energies)
        self._bath = mode_energy(spectra.frequency)
        self._radiated = spectra.total(1.0, energies.size)
        self._warmth = spectra.total(self._bath, energies.size) / self._radiated
        self._logs = np.linspace(self._rungs[0], self._rungs[-1], _FINE)
        self.energies = np.exp(self._logs)
        growth = self._fine(axes * energies / (2 * kinetic))  # d ln(volume)/d ln E
        self._states = np.log(growth) + self._integral(growth)
        self.shares = self._shares(self._warmth)  # of the time, at each of `energies`
        self.mean_energy = float(self.shares @ self.energies)

    def _fine(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(self._logs, self._rungs, np.log(values)))

    def _integral(self, slopes: np.ndarray) -> np.ndarray:
        steps = (slopes[1:] + slopes[:-1]) / 2 * np.diff(self._logs)
        return np.append(0, np.cumsum(steps))

    def _shares(self, warmth: np.ndarray) -> np.ndarray:
        exponent = self._states - self._integral(self.energies / self._fine(warmth))
        shares = np.exp(exponent - exponent.max())
        return shares / shares.sum()

    def loss(self, band: Band) -> float:
        felt = (
            self.spectra.total(self._bath * self.covered(band), self._rungs.size) / self._radiated
        )
        shares = self._shares(np.maximum(felt, _COLDEST * self._warmth))
        return 1 - float(shares @ self.energies) / self.mean_energy

    def importance(self) -> np.ndarray:
        cooled = self._warmth * (1 - _NUDGE * np.eye(self._rungs.size))
        means = np.array([self._shares(warmth) @ self.energies for warmth in cooled])
        each = (1 - means / self.mean_energy) / _NUDGE / (self._warmth * self._radiated)
        return self.spectra.power * self._bath * each[self.spectra.orbit]

    def orbit_weights(self) -> np.ndarray:
        return np.interp(self._rungs, self._logs, self.shares) * np.gradient(self._rungs)

    def energy_below(self, tail: float) -> float:
        """That which is exceeded only a share `tail` of the time."""
        return float(self.energies[np.count_nonzero(np.cumsum(self.shares[::-1]) > tail) - 1])

    def _resistances(self) -> np.ndarray:
        """Of each step in energy to a flow of probability, times Γ."""
        spread = self._fine(self._radiated * self._warmth)
        return (self.energies * (self._logs[1] - self._logs[0])) ** 2 / (
            spread * np.maximum(self.shares, 1e-200)
        )

    def relaxation_time(self) -> float:
        """The integral of the energy's autocorrelation, times Γ; 1/ω² for a spring."""
        excess = (self.energies - self.mean_energy) * self.shares
        flow = np.cumsum(excess[::-1])[::-1]  # from above, which keeps the tail's digits
        flow = np.where(self.energies < self.mean_energy, np.cumsum(excess), flow)
        return float(flow**2 @ self._resistances() / (excess @ self.energies))

    def climbing_time(self, barrier: float) -> float:
        """The mean time from the bottom to the energy `barrier`, times Γ."""
        return float((np.cumsum(self.shares) * self._resistances())[self.energies < barrier].sum())
